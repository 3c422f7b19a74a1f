"""Rigorous bounds on the error of an aggregated matrix model."""

import numpy as np
import pytest

import lattice_agg as la
from tests.kinds.test_matrix_cycles import power, radius, random_fast

LESLIE = la.models.build("two-patch-leslie")
SLOW, FAST = LESLIE.slow, LESLIE.fast


def at(slow, fast, k):
    return la.aggregate(la.SlowFastMatrix(slow, fast, k))


def run_error(reduced, weights, start, t):
    """The weighted error, and the weighted aggregated totals."""
    slow, k, totals = reduced.slow, reduced.system.k, reduced.U
    small = totals @ slow @ reduced.V @ power(reduced.permutation, k)
    complete = totals @ power(slow @ power(reduced.fast, k), t) @ start
    aggregated = power(small, t) @ totals @ start
    return weights @ np.abs(complete - aggregated), weights @ aggregated


@pytest.mark.parametrize(
    ("k", "expected", "error"),
    [
        (2, (1.3447647, 1.3920416, 2.909347e-2, 5.584865), 1.653387),
        (5, (1.3733672, 1.3746437, 7.855236e-4, 0.1373264), 0.03870629),
    ],
)
def test_the_bounds_of_the_leslie_model(k, expected, error):
    reduced, start = at(SLOW, FAST, k), np.array([1.0, 0, 0, 0])
    found = reduced.error_bounds(10, start)
    np.testing.assert_allclose(found.weights, [1, 1.9036787], rtol=1e-7)
    assert (found.lower, found.upper, found.delta, found.run_error) == pytest.approx(expected, 1e-6)
    assert run_error(reduced, found.weights, start, 10)[0] == pytest.approx(error, rel=1e-6)


def test_the_bounds_fall_at_the_error_rate():
    first, second = (at(SLOW, FAST, k).error_bounds().delta for k in (14, 15))
    assert second / first == pytest.approx(0.3, rel=1e-3)


@pytest.mark.parametrize("seed", range(25))
def test_the_bounds_and_the_guarantee_hold_on_random_models(seed):
    rng = np.random.default_rng(seed)
    fast = random_fast(rng)
    slow, start = rng.uniform(size=fast.shape) ** 4, rng.uniform(size=len(fast)) ** 4
    reduced = at(slow, fast, int(rng.integers(1, 8)))
    found = reduced.error_bounds(6, start)
    assert found.lower <= radius(slow @ power(fast, found.k)) <= found.upper
    error, size = run_error(reduced, found.weights, start, 6)
    assert error <= found.run_error == pytest.approx(found.relative_run_error * size)

    def width(k):
        found = at(slow, fast, k).error_bounds()
        assert found.lower <= radius(slow @ power(fast, k)) <= found.upper
        return max(found.upper - found.growth_rate, found.growth_rate - found.lower)

    least = reduced.guaranteed_k(1e-4)
    assert max(map(width, range(least, least + 7))) <= 1e-4
    assert least == 1 or width(least - 1) > 1e-4
    assert reduced.smallest_k(1e-4) <= least


def test_the_guarantee_for_a_run_with_totals_left_out():
    beetle = lambda k: la.aggregate(la.models.build("beetle", k=k))
    least = beetle(1).guaranteed_k(0.01, generations=20)
    before, found = (beetle(k).error_bounds(20) for k in (least - 1, least))
    assert before.relative_run_error > 0.01 >= found.relative_run_error
    error, size = run_error(beetle(least), found.weights, np.ones(12), 20)
    assert error < 0.01 * size


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (la.SlowFastMatrix(SLOW, FAST, eps=0.1), "not eps"),
        (la.SlowFastMatrix([SLOW, SLOW], FAST), "constant matrices"),
        (la.SlowFastMatrix(SLOW - 0.01, FAST), "no negative entry"),
        (la.SlowFastMatrix([[2, 0], [1, 0.5]], np.eye(2)), "n2 adds nothing"),
        (la.SlowFastMatrix([[1, 0], [1, 1]], np.eye(2)), "n2 adds nothing"),
        (la.SlowFastMatrix([[0, 0], [1, 0]], np.eye(2)), "positive growth rate"),
    ],
)
def test_a_failed_hypothesis_is_named(system, message):
    reduced = la.aggregate(system)
    for ask in (reduced.error_bounds, lambda: reduced.guaranteed_k(0.1)):
        with pytest.raises(la.AggregationError, match=message):
            ask()


def test_a_negative_start_is_refused():
    with pytest.raises(la.InputError, match="no negative entry"):
        la.aggregate(LESLIE).error_bounds(3, [2, -1, 0, 0])
