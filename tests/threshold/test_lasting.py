"""Lasting patterns against transients, on models whose lifetimes have a closed form."""

import jax.numpy as jnp
import numpy as np
import pytest

import lattice_agg as la

# The second density counts down by one each generation, so a start of n - 0.5 lives n generations.
COUNTDOWN = la.Metapopulation(
    lambda x: jnp.stack([x[0], jnp.maximum(x[1] - 1, 0)]), la.Network.ring(1), (1, 1)
)
LOGISTIC = la.models.LogisticNicholsonBailey()


def living(*lifetimes, **options):
    starts = np.array([[[1], [n - 0.5]] for n in lifetimes])
    return la.estimate_threshold(COUNTDOWN, start=starts, **{"k": 1, **options})


def test_survivors_are_followed_in_order_until_one_lasts():
    result = living(5, 2001, 1999, 7000, 900_000, 3000, 800_000)
    (point,) = result.curve
    assert (point.persistent, point.followed, point.lasting) == (5, 3, 1)
    assert point.lifetimes == (2001, 7000, 50_000) and point.long_horizon == 50_000
    assert result.witness.member == 4 and not point.marginal
    assert result.decided_at[1].tolist() == [5, 2000, 1999, 2000, 2000, 2000, 2000]


def test_transients_do_not_set_the_threshold():
    result = living(2500, 9000, k=[1, 2, 3])
    assert [(p.persistent, p.followed, p.lasting) for p in result.curve] == [(2, 2, 0)] * 3
    assert result.k_tilde == 1 and result.witness is None and result.k_tilde_any_start is None
    assert "marginal" not in result.verdict


def test_a_search_goes_on_past_its_stop_while_all_survivors_are_transients():
    result = living(*[2500] * 5, 10**6, *[2500] * 9, k=None, stop_after=2, max_k=1)
    (point,) = result.curve
    assert (point.members, point.persistent, point.followed, point.lasting) == (8, 8, 6, 1)


def test_the_user_chooses_the_horizons():
    (alone,) = living(2500, 9000, generations=2000).curve
    assert (alone.lasting, alone.followed, alone.long_horizon) == (2, 0, 2000)
    shorter = living(2500, 9000, lasts=3000)
    assert shorter.curve[0].lifetimes == (2500, 3000) and shorter.settings["lasts"] == 3000
    (both,) = living(15, 25, 900, generations=20, lasts=100).curve
    assert (both.persistent, both.lifetimes) == (2, (25, 100))
    with pytest.raises(la.InputError, match="before the first horizon, 2000"):
        living(5, lasts=1000)


def test_a_slow_mixing_space_gets_twice_its_first_horizon():
    system = la.Metapopulation(LOGISTIC, la.Network.ring(2), 1e-4)
    (point,) = la.estimate_threshold(system, 1, k=1).curve
    assert point.horizon == int(np.ceil(2000 - 10 / np.log(1 - 2e-4)))
    assert point.long_horizon == 2 * point.horizon > 50_000


@pytest.mark.parametrize(
    ("lifetimes", "marginal"),
    [
        ((3000, 24_000), False),
        ((3000, 26_000), True),
        ((60_000,), True),
        ((40_000, 45_000, 200_000), False),
    ],
)
def test_a_k_is_marginal_if_half_or_twice_the_horizon_changes_its_verdict(lifetimes, marginal):
    result = living(*lifetimes)
    assert result.marginal == [1] * marginal
    assert ("k = 1 is marginal" in result.verdict) == marginal


@pytest.mark.medium
@pytest.mark.parametrize(("size", "k", "marginal"), [(30, 1, [1]), (50, 2, [])])
def test_logistic_spirals_are_long_transients_on_30_and_an_attractor_on_50(size, k, marginal):
    system = la.Metapopulation(LOGISTIC, la.Lattice(size))
    assert la.estimate_threshold(system, 6, start="spiral", k=k).marginal == marginal


@pytest.mark.slow
def test_patterns_that_appear_only_at_higher_k_are_found_and_the_gap_is_told():
    """Parasitoids that outrun their hosts destabilise the uniform state, once k lets them."""
    system = la.Metapopulation(la.models.LogisticNicholsonBailey(K=18), la.Lattice(4), (3e-4, 0.03))
    result = la.estimate_threshold(system, 4, start="near-equilibrium", generations=1500, max_k=64)
    assert result.k_tilde is None and result.k_tilde_any_start is None
    assert result.gaps[0][0] == 1 and "There is a gap: no member lasts at k = 1" in result.verdict


def window(low, high):
    """Hosts live on only while the marker that reaches the second patch lies in a narrow range."""

    def local(state):
        _, marker, home = state
        arrived = -jnp.log1p(-2 * jnp.minimum(marker, 0.499)) / -np.log1p(-2e-3)  # this is k
        right = (arrived > low - 0.5) & (arrived < high + 0.5)
        return jnp.stack([jnp.where((home == 0) & right, 1.0, 0), home, home])

    system = la.Metapopulation(local, la.Network.ring(2), (0, 1e-3, 0))
    return system, np.array([[[1, 1], [1, 0], [1, 0]]])


def test_probes_find_a_window_where_no_uniform_state_is_known():
    system, start = window(40, 50)
    result = la.estimate_threshold(system, start=start, generations=5, ramp=False)
    assert result.k_tilde == 51 and result.gaps == [(1, 32)]
    assert result.curve[-1].k == np.ceil(3 / -np.log(1 - 2e-3))
    system, start = window(500, 800)
    beyond = la.estimate_threshold(system, start=start, generations=5)
    assert beyond.k_tilde is None and "patterns last at k = 512" in beyond.verdict


@pytest.mark.slow
def test_an_unstable_mode_is_told_though_it_grows_too_slowly_to_be_seen():
    system = la.Metapopulation(la.models.LogisticNicholsonBailey(K=18), la.Lattice(4), (3e-4, 0.03))
    even = np.multiply.outer([[12, 4]], np.ones((4, 4)))
    result = la.estimate_threshold(system, start=even, generations=60, ramp=False)
    assert result.k_tilde == 1
    low, high = map(int, result.verdict.split("Beware k = ")[1].split(":")[0].split(" to "))
    equilibrium = la.simulate(system.local, [12, 4], 2000).final
    growth = lambda k: la.analysis.mode_spectrum(system.with_k(k), equilibrium).growth.max()
    assert growth(low - 1) < 1 < min(growth(low), growth(high)) and growth(int(1.08 * high)) < 1
