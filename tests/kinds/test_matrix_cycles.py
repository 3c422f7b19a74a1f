"""Fast matrices that cycle or have transient states."""

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag, expm

import lattice_agg as la
from lattice_agg.kinds.linear.blocks import blocks_of_rates, settled

EVEN, ODD, MEAN_OF_POWERS = 1.3457581680, 1.3595361171, 1.3568237750
MODEL = la.models.build("commuters")
SLOW, FAST = MODEL.slow, MODEL.fast
DRAINING = np.array([[-3.0, 0, 0, 0], [1, -2, 1, 0], [0, 2, -1, 0], [2, 0, 0, 0]])
radius = lambda matrix: np.abs(np.linalg.eigvals(matrix)).max()
power = np.linalg.matrix_power


def random_fast(rng):
    """Up to three closed classes of period 1 to 3 and some transient states, shuffled."""
    blocks = []
    for period in rng.integers(1, 4, rng.integers(1, 4)):
        width = rng.integers(1, 3)
        cycle = np.kron(np.roll(np.eye(period), 1, axis=0), np.ones((width, width)))
        blocks.append(cycle * rng.uniform(0.2, 1, cycle.shape))
    passing = rng.integers(0, 3)
    fast = block_diag(np.zeros((passing, passing)), *blocks)
    fast[:, :passing] = rng.uniform(size=(len(fast), passing))
    order = rng.permutation(len(fast))
    return (fast / fast.sum(axis=0))[order][:, order]


def test_the_totals_of_the_worked_example():
    reduced = la.aggregate(MODEL)
    weights = [[0.2, 1, 0, 0, 0], [0.4, 0, 1, 1, 0], [0.4, 0, 0, 0, 1]]
    np.testing.assert_allclose(reduced.U, weights, atol=1e-15)
    expected = [[0.94, 0.35, 0.08], [0.08, 1.075, 0.16], [0.08, 0.7, 0.66]]
    np.testing.assert_allclose(reduced.U @ SLOW @ reduced.V, expected, atol=1e-14)
    np.testing.assert_allclose(reduced.permutation, reduced.U @ FAST @ reduced.V, atol=1e-14)
    assert (reduced.period, reduced.phase, reduced.error_rate) == (2, 0, pytest.approx(0.5))
    assert [one.margin for one in reduced.conditions()][-1] == pytest.approx(0.5)


@pytest.mark.slow
def test_each_k_gets_its_own_model():
    for k, complete, small in [(10, 1.3449841027, EVEN), (11, 1.3591841254, ODD)]:
        reduced = la.with_parameters(la.aggregate(MODEL), k=k)
        assert reduced.system.growth_rate() == pytest.approx(complete, abs=1e-9)
        assert reduced.growth_rate() == pytest.approx(small, abs=1e-9)
        assert abs(reduced.growth_rate() - MEAN_OF_POWERS) > 1e-3
        assert f"period=2, phase={k % 2}" in repr(reduced)
    assert la.with_parameters(MODEL, k=20).growth_rate() == pytest.approx(1.3457574121, abs=1e-9)


def test_smallest_k_holds_each_k_against_its_own_model():
    gaps = [abs(radius(SLOW @ power(FAST, k)) - (EVEN, ODD)[k % 2]) for k in range(40)]
    assert la.aggregate(MODEL).smallest_k(1e-5) == np.flatnonzero(np.array(gaps) > 1e-5)[-1] + 1


@pytest.mark.parametrize("seed", range(30))
def test_high_powers_of_any_fast_matrix_are_v_c_u(seed):
    fast = random_fast(np.random.default_rng(seed))
    reduced = la.aggregate(la.SlowFastMatrix(np.ones_like(fast), fast))
    for k in (600, 601, 605):
        limit = reduced.V @ power(reduced.permutation, k % reduced.period) @ reduced.U
        np.testing.assert_allclose(limit, power(fast, k), atol=1e-11)


@pytest.mark.slow
def test_compare_converges_at_odd_and_even_k():
    result = la.compare(MODEL, k=[20, 21, 22, 23], generations=5)
    np.testing.assert_allclose(result.error[2:] / result.error[:2], 0.5**2, rtol=1e-3)
    assert result.relative_error.max() < 1e-4 and result.settings["phase"] == [0, 1, 0, 1]
    assert la.simulate(la.aggregate(la.with_parameters(MODEL, k=3))).settings["phase"] == 1


@pytest.mark.slow
def test_seasons_chance_and_fast_time_units():
    for transition in (None, [[0.5, 0.5], [0.2, 0.8]]):
        system = la.SlowFastMatrix([SLOW, SLOW.T], FAST, k=41, transition=transition)
        assert la.compare(system, k=[40, 41]).relative_error.max() < 1e-10
    systems = [la.SlowFastMatrix(SLOW, FAST, eps=eps) for eps in (2e-3, 1e-3)]
    gaps = [one.growth_rate() - la.aggregate(one).growth_rate() for one in systems]
    assert gaps[0] / gaps[1] == pytest.approx(4, rel=0.02)
    assert la.compare(systems[0], eps=[2e-5, 1e-5]).slope == pytest.approx(1, abs=0.01)


def test_a_cycle_is_kept_whole_when_only_part_of_it_breeds():
    fast = block_diag([[0, 1], [1, 0]], 1)
    reduced = la.aggregate(la.SlowFastMatrix(np.diag([2.0, 0, 0]), fast, k=2))
    assert reduced.names == ("n1", "n2")


def test_a_sequence_must_split_its_transient_states_alike():
    early = la.models.build("commuters", resident=0.9).fast
    with pytest.raises(la.AggregationError, match="split transient states alike"):
        la.aggregate(la.SlowFastMatrix(SLOW, [early, FAST, FAST]))


@pytest.mark.slow
def test_gradients_follow_the_weights_and_a_traced_k_its_phase():
    nudge = np.zeros((5, 5))
    nudge[[1, 4], 0] = -1, 1
    reduced = la.aggregate(la.with_parameters(MODEL, k=61))
    exact = lambda h: radius(SLOW @ power(FAST + h * nudge, 61))

    @jax.jit
    def matrix(fast, k):
        return la.with_parameters(reduced, fast=fast, k=k).matrices()[0, 0]

    with jax.enable_x64(True):
        value, change = jax.jvp(lambda fast: matrix(fast, 61), (FAST,), (nudge,))
        slope = (radius(value + 1e-6 * change) - radius(value - 1e-6 * change)) / 2e-6
        assert slope == pytest.approx((exact(1e-6) - exact(-1e-6)) / 2e-6, rel=1e-6)
        assert [radius(matrix(FAST, k)) for k in (2, 3)] == pytest.approx([EVEN, ODD], abs=1e-9)
        assert np.isnan(matrix((FAST + np.eye(5)) / 2, 2)).all()


def test_a_generator_whose_first_site_drains_two_ways():
    totals = blocks_of_rates(DRAINING)
    np.testing.assert_allclose(settled(totals, DRAINING) @ totals, expm(40 * DRAINING), atol=1e-11)


@pytest.mark.slow
def test_delay_and_age_models_with_a_transient_site():
    delay = lambda migration: la.SlowFastDelay(
        migration, -np.diag([0.9, 0.1, 0.5, 0.3]), delayed={1.0: np.full((4, 4), 0.1)}, eps=0.01
    )
    assert la.compare(delay(DRAINING), eps=[0.01, 0.005]).slope == pytest.approx(1, abs=0.1)
    with pytest.raises(la.InputError, match="transient site"):
        jax.grad(lambda rate: la.aggregate(delay(rate * DRAINING)).growth_rate())(1.0)
    age = la.SlowFastAge(
        lambda a: (1 + a) * DRAINING,
        lambda a: np.array([0.5, 0.1, 0.3, 0.2]),
        lambda a: np.array([0.0, 0.5, 0.6, 0.4]),
        max_age=5.0,
        eps=1e-4,
    )
    assert la.aggregate(age).growth_rate() == pytest.approx(age.growth_rate(), abs=1e-4)


@pytest.mark.medium
def test_a_complete_run_reports_each_variable_and_compare_the_totals():
    system = la.models.build("commuters", k=40)
    assert la.simulate(system, generations=3).species == system.names
    compared = la.compare(system, k=[40, 41], generations=3)
    assert compared.species == la.aggregate(system).names
    assert compared.relative_error.max() < 1e-10


def test_equilibria_are_not_held_against_the_aggregate_of_another_k():
    with pytest.raises(la.InputError, match="its own aggregated"):
        la.analysis.equilibrium_convergence(la.models.build("leaky-reserve"), [10, 40])
