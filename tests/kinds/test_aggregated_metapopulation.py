import numpy as np
import pytest

import lattice_agg as la
from tests import reference

LOGISTIC = la.models.LogisticNicholsonBailey()


def test_the_totals_follow_the_local_map_with_rescaled_parameters():
    reduced = la.aggregate(la.Metapopulation(LOGISTIC, la.Lattice(30)))
    n, p, a, capacity = 9000.0, 4000.0, 0.2 / 900, 50 * 900
    expected = [n * np.exp(2.6 * (1 - n / capacity) - a * p), 0.4 * n * (1 - np.exp(-a * p))]
    np.testing.assert_allclose(reduced([n, p]), expected, rtol=1e-13)


@pytest.mark.medium
def test_uneven_parameters_are_summed_over_an_uneven_distribution():
    rng = np.random.default_rng(0)
    drift, capacity = rng.normal(size=(4, 5)), rng.uniform(30, 60, (4, 5))
    system = la.Metapopulation(
        la.models.LogisticNicholsonBailey(K=capacity), la.Lattice((4, 5), drift=drift)
    )
    shares = np.exp(drift) / np.exp(drift).sum()
    expected = np.sum(reference.logistic(300 * shares, 90 * shares, capacity), axis=(1, 2))
    np.testing.assert_allclose(la.aggregate(system)([300, 90]), expected, rtol=1e-12)
    error = la.compare(system, generations=5, k=[1, 16, 600]).relative_error
    assert error[0] > error[1] > 1e-4 and error[2] < 1e-9


def test_a_disconnected_space_has_one_total_per_component():
    system = la.Metapopulation(LOGISTIC, la.Lattice((1, 6), habitat=[[1, 1, 0, 1, 1, 1]]))
    expected = [2 * np.array(reference.logistic(5, 2)), 3 * np.array(reference.logistic(10, 1))]
    np.testing.assert_allclose(la.aggregate(system)([[10, 4], [30, 3]]), expected, rtol=1e-13)
    assert la.compare(system, generations=3, k=600).error[0] < 1e-9


@pytest.mark.parametrize(
    ("space", "mobility", "message"),
    [
        (la.Lattice(4, "absorbing", kernel=4), (1, 1), "periodic"),
        (la.Network.ring(4), (1, 0.5), "periodic"),
        (la.Lattice(4), (0, 0), "every mobility is 0"),
        (la.Network([[1, 0, 0], [1, 0, 1], [0, 0, 1]]), (1, 1), "2 separate sinks"),
    ],
)
def test_a_failed_condition_is_named(space, mobility, message):
    with pytest.raises(la.AggregationError, match=message):
        la.aggregate(la.Metapopulation(LOGISTIC, space, mobility))


@pytest.mark.medium
def test_the_error_vanishes_when_growth_comes_first():
    local = la.models.build("stable-nicholson-bailey")
    errors = la.compare(la.Metapopulation(local, la.Lattice(4), order="grow-first"), k=[1, 400])
    assert errors.relative_error[0] > 1e-3 and errors.relative_error[1] < 1e-10
