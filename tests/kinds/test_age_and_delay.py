import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import lambertw

import lattice_agg as la

MIGRATION = np.array([[-2.0, 1], [2, -1]])


def constant_rates(eps):
    return la.SlowFastAge(
        lambda a: MIGRATION, lambda a: [0.2, 0.4], lambda a: [0.9, 0.3], max_age=80, eps=eps
    )


def test_growth_with_constant_rates():
    assert la.aggregate(constant_rates(0.1)).growth_rate() == pytest.approx(1 / 6, abs=1e-9)
    assert constant_rates(0.1).growth_rate() == pytest.approx(0.1714491560, abs=1e-9)
    assert constant_rates(0.01).growth_rate() == pytest.approx(0.1671411618, abs=1e-9)
    ages = np.linspace(0, 10, 7)
    stable = la.aggregate(constant_rates(0.1)).stable_age_distribution(ages)[:, 0]
    np.testing.assert_allclose(stable, 0.5 * np.exp(-0.5 * ages), rtol=1e-4)


@pytest.mark.medium
def test_growth_with_rates_that_depend_on_age():
    reduced = la.aggregate(la.models.build("two-site-age"))
    assert reduced.net_reproductive_rate() == pytest.approx(2.2915490, abs=1e-6)
    assert reduced.growth_rate() == pytest.approx(0.2665524, abs=1e-6)
    rates = [
        la.models.build("two-site-age", eps=eps).growth_rate() for eps in (0.1, 0.01, 0.001, 1e-7)
    ]
    np.testing.assert_allclose(rates, [0.2681197, 0.2667080, 0.2665679, 0.2665524], atol=1e-6)


def test_a_jump_in_fertility_written_in_plain_python():
    fertility = lambda age: 1.3 if age > 2.345 else 0.0
    system = la.SlowFastAge(lambda a: MIGRATION, lambda a: 0.2, fertility, max_age=7)
    lotka = lambda rate: quad(lambda a: 1.3 * np.exp(-(rate + 0.2) * a), 2.345, 7)[0] - 1
    assert system.growth_rate() == pytest.approx(brentq(lotka, 0, 1), abs=1e-9)


@pytest.mark.parametrize("eps", [0.1, 1e-6])
def test_a_simulated_stable_population_grows_at_the_growth_rate_to_second_order(eps):
    system = la.models.build("two-site-age", eps=eps)

    def error(classes):
        start = system.stable_age_distribution((np.arange(classes) + 0.5) * 10 / classes)
        totals = la.simulate(system, start, times=[20, 30], age_classes=classes).totals[:, 0]
        return abs(np.log(totals[1] / totals[0]) / 10 - system.growth_rate())

    assert error(500) < 2e-5 and error(100) / error(200) > 3


def test_the_age_models_error_is_of_first_order():
    assert la.compare(la.models.build("two-site-age")).slope == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("eps", "adults", "root"),
    [
        (0.1, (5.9682582, 6.0721967, 9.6822861, 20.3561803), 0.148510708),
        (0.01, (5.9499478, 5.9352424, 9.4259938, 19.5017328), 0.145309057),
        (1e-8, (5.9478618, 5.9197090, 9.3978523, 19.4091562), None),
        (None, (5.9478618, 5.9197090, 9.3978523, 19.4091562), 0.144956266),
    ],
)
def test_adults_on_two_sites(eps, adults, root):
    model = (
        la.models.build("juvenile-adult", eps=eps)
        if eps
        else la.aggregate(la.models.build("juvenile-adult"))
    )
    np.testing.assert_allclose(
        la.simulate(model, [3, 1], times=[1, 2, 5, 10]).totals[:, 0], adults, rtol=1e-6
    )
    assert root is None or model.growth_rate() == pytest.approx(root, abs=1e-8)


def test_a_summed_history_is_another_start():
    reduced = la.aggregate(la.models.build("juvenile-adult"))
    assert la.simulate(reduced, [4], times=[1]).totals[0, 0] == pytest.approx(4.895, abs=1e-3)


def test_an_oscillating_root_and_a_history_that_varies():
    system = la.SlowFastDelay([[0]], [[0]], {1: [[-np.pi / 2]]})
    wave = lambda t: np.cos(np.pi * t / 2)
    run = la.simulate(system, wave, duration=6)
    np.testing.assert_allclose(run.totals[:, 0], wave(run.times), atol=1e-7)
    assert la.SlowFastDelay([[0]], [[0]], {1: [[-3]]}).growth_rate() == pytest.approx(
        lambertw(-3).real, abs=1e-10
    )


def test_migration_that_loses_individuals_is_refused():
    with pytest.warns(UserWarning, match="do not sum to 0"):
        system = la.SlowFastDelay([[-2, 1], [1, -1]], np.eye(2), {1: np.eye(2)})
    with pytest.raises(la.AggregationError, match="does not conserve"):
        la.aggregate(system)


def test_a_life_table_and_birth_pulses_narrower_than_an_age_class():
    table = np.linspace(0.1, 0.3, 20)
    pulses = lambda age: 40.0 if age > 1 and age % 1 < 0.013 else 0.0
    system = la.SlowFastAge(lambda a: MIGRATION, lambda a: table[int(a)], pulses, max_age=20)
    early, late = la.simulate(system, times=[40, 60]).totals[:, 0]
    # Births are timed to within half a class, 0.02, and the youngest parents are 1.
    assert np.log(late / early) / 20 == pytest.approx(system.growth_rate(), rel=0.02)
