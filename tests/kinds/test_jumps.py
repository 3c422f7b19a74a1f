"""Several slow manifolds, against closed forms and plain SciPy runs of the complete models."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import lattice_agg as la

slow = pytest.mark.slow
FOLD, DELAY = la.models.build("relaxation"), la.models.build("delayed-outbreak")
PERIOD = 8 / 3 * np.log(1.6) - 2 / 3 * np.log(2)


@functools.cache
def reduced(system):
    return la.aggregate(system)


def close(actual, expected, atol=1e-7):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol)


def run_of(fast, slow, state, duration, **options):
    system = la.SlowFastODE(fast, slow, state=state, **options)
    return la.simulate(la.aggregate(system), duration=duration)


def crossings(slope, start, end, level):
    level.direction = 1
    run = solve_ivp(slope, (0, end), start, "LSODA", rtol=1e-10, atol=1e-12, events=level)
    return run.t_events[0], run.y_events[0]


@pytest.mark.medium
def test_the_relaxation_cycle_and_its_rate_of_convergence():
    run = la.simulate(reduced(FOLD), duration=1.2)
    up, down, again = run.jumps
    assert {jump.kind for jump in run.jumps} == {"fold"} and run.status == "ok"
    close([*up.totals, *up.before, *up.after], [5, 1, 4, 2.5, 2.5])
    close([*down.totals, *down.before, *down.after], [4, 2, 2, 0.5, 3.5])
    close(again.time - up.time, PERIOD)

    def period(eps):
        def slope(_, x):
            inflow = (x[1] - x[0] * (2 * x[0] ** 2 - 9 * x[0] + 11)) / eps
            return [inflow - 2 * x[0], x[1] - inflow]

        return np.diff(crossings(slope, [0.5, 3.5], 2.2, lambda _, x: x[0] - 1.5)[0])[-1]

    eps = np.array([1e-3, 1e-4, 1e-5])
    periods = np.array([period(value) for value in eps])
    close(periods, [0.8342962, 0.8008561, 0.7933541], 1e-6)
    excess = (periods - (again.time - up.time)) / eps ** (2 / 3)
    assert (np.diff(excess) > 0).all() and excess[-1] == pytest.approx(4.632, rel=0.02)


def test_the_start_chooses_the_branch():
    """The middle branch, at x1 = 1.5, parts the basins."""
    rng = np.random.default_rng(0)
    for x1 in (1.499, 1.501, *rng.uniform(0, 4.5, 2)):
        run = la.simulate(reduced(FOLD), [x1, 4.5 - x1], times=[0, 0.25])
        assert run.jumps[0].totals == pytest.approx([5 if x1 < 1.5 else 4])
        assert run.settings["start"] == [x1, 4.5 - x1]
    with pytest.raises(la.AggregationError, match="does not attract"):
        la.simulate(reduced(FOLD), [1.5, 3], duration=1)


def test_totals_alone_say_which_branch():
    lower = 1.5 - 3**0.5 / 2
    close(reduced(FOLD).branches([4.5])[:, 0], [lower, 3 - lower])
    with pytest.warns(UserWarning, match=r"several branches.*is for \[0.633975"):
        close(reduced(FOLD)([4.5]), 4.5 - 3 * lower)
    with pytest.warns(UserWarning, match=r"assumed to start on the branch at \[0.633975"):
        run = la.simulate(reduced(FOLD), [4.5], duration=0.1)
    close(run.settings["assumed_start"], [lower, 4.5 - lower])
    kept, attracts, single = reduced(FOLD).conditions()
    assert kept.margin > 0 > single.margin and attracts.margin == pytest.approx(4.5)


@pytest.mark.medium
def test_the_delayed_exchange_and_its_rate_of_convergence():
    (jump,) = la.simulate(reduced(DELAY), duration=2).jumps
    assert jump.kind == "exchange"
    close([*jump.totals, *jump.before, *jump.after], [1.7564312] * 2 + [0, 1, 0.7564312])

    def regained(eps):
        slope = lambda _, y: [y[0], (y[0] - np.exp(y[1]) - 1) / eps]
        return crossings(slope, [0.5, np.log(0.1)], 1.5, lambda _, y: y[1] - np.log(0.1))[1][0, 0]

    totals = np.array([regained(eps) for eps in (1e-2, 1e-3, 1e-4)])
    close(totals, [1.764099, 1.757185, 1.756506], 1e-5)
    close(np.diff(np.log10(totals - jump.totals)), -1, 0.02)

    absent = la.simulate(reduced(DELAY), [0.5, 0], duration=2)
    assert not absent.jumps and not absent.to_dataset()["fast_state"][:, 1].any()
    with pytest.warns(UserWarning, match="only just arrived"):
        close(la.simulate(reduced(DELAY), [0.5], duration=2).jumps[0].time, jump.time)


def test_the_delay_at_random_parameters():
    for beta, gamma, r in np.random.default_rng(1).uniform(0.7, 1.3, (3, 3)):
        model = la.with_parameters(reduced(DELAY), beta=beta, gamma=gamma, r=r)
        depth = lambda t: beta * 0.5 * np.expm1(r * t) / r - gamma * t  # noqa: B023
        close(la.simulate(model, times=[5]).jumps[0].time, brentq(depth, 1e-3, 5))


@slow
def test_stability_says_which_branch():
    with pytest.warns(UserWarning, match="several branches"):
        la.stability(reduced(FOLD))


@slow
def test_compare_works_across_folds():
    result = la.compare(FOLD, duration=0.6, eps=[4e-4, 1e-4], tolerance=1e-8)
    assert result.slope == pytest.approx(2 / 3, abs=0.05)


@slow
def test_immigration_ends_the_delay():
    run = run_of(DELAY.fast, lambda x: jnp.array([x.sum() - 0.1, 0.1]), [0.4, 0.1], 2)
    assert not run.jumps
    close(run.to_dataset()["fast_state"][:, 1], np.maximum(run.totals[:, 0] - 1, 0), 2e-5)


@slow
def test_a_mutant_is_never_rarer_than_its_source():
    """Its own growth rate, 3 Y - 3.3, overtakes the source's, Y - 1.5, at Y = 0.9."""

    def fast(x):
        first, second = (x[0] - 1.5) * x[1], (3 * x[0] - 3.3) * x[2]
        return jnp.array([-first - second, first, second])

    run = run_of(fast, lambda x: jnp.array([x.sum(), -x[1], x[1]]), [0.4, 0.1, 0], 1.5)
    depth = lambda y: 0.4 - 1.5 * np.log(1.8) + 3 * (y - 0.9) - 3.3 * np.log(y / 0.9)
    total = brentq(depth, 1.1, 5)
    close(run.jumps[0].after, [1.1, 0, total - 1.1], 1e-6)


@slow
def test_a_share_that_is_fixed_at_0_and_at_1_in_turn():
    """Selection is cos t + 0.1, and its integral since the last switch must return to 0."""
    fast = lambda x: jnp.array([x[0] * (1 - x[0]) * (x[1] + 0.1), 0, 0])
    run = run_of(fast, lambda x: jnp.array([0, -x[2], x[1]]), [0.5, 1, 0], 6, signed=True)
    gain = lambda t: np.sin(t) + 0.1 * t
    close([jump.time for jump in run.jumps], [brentq(gain, 2, 4), brentq(gain, 5, 6)], 1e-6)
    close([jump.after[0] for jump in run.jumps], [0, 1])


@slow
def test_a_canard_is_refused_and_a_near_miss_is_not():
    drift = lambda x, level=1.0: jnp.array([0, level - x[0]])
    model = la.aggregate(la.SlowFastODE(FOLD.fast, drift, state=FOLD.state))
    with pytest.raises(la.AggregationError, match=r"canard point at time 3\.75 "):
        la.simulate(model, duration=4)
    assert len(la.simulate(la.with_parameters(model, level=1.02), duration=4).jumps) == 1


@slow
def test_a_cycle_after_a_jump_suggests_averaging():
    def fast(x):
        growth = x[0] - (x[1] - 2) ** 2 - (x[2] - 2) ** 2
        turn = growth * (x[1:3] - 2) + jnp.array([2 - x[2], x[1] - 2]) + 0.01 * x[0]
        return jnp.array([x[3] + x[0] - x[0] ** 3, *turn, 0])

    with pytest.raises(la.AggregationError, match=r"after a fold.*average=True"):
        run_of(fast, lambda x: jnp.array([0, 0, 0, 1.0]), [-1, 2, 2, 0.1], 1, signed=True)


@slow
def test_order_one_stops_at_a_jump():
    with pytest.raises(la.AggregationError, match="Order 1 does not hold across the fold"):
        la.simulate(la.aggregate(FOLD, order=1), duration=1)


@slow
def test_a_traced_run_is_right_or_stops():
    with jax.enable_x64(True), pytest.warns(UserWarning, match="traced run"):
        run = jax.vmap(lambda x: la.simulate(reduced(DELAY), x, times=[0.5, 1]).totals[:, 0])
        totals = np.asarray(run(jnp.array([[0.4, 0.1], [2, 0], [1, 1]])))
    growth = np.exp([0.5, 1])
    close(totals, [[0.5 * growth[0], np.nan], [np.nan] * 2, 2 * growth])


@slow
def test_a_map_stops_where_it_would_change_branch():
    fast = lambda x: x + 0.02 * FOLD.fast(x)
    model = la.aggregate(la.SlowFastMap(lambda x: 0.97 * x, fast, state=[0.5, 3.5]))
    with pytest.raises(la.AggregationError, match="another branch"):
        la.simulate(model, [2.4, 2.1], 5)
    with pytest.warns(UserWarning, match="another branch"):
        run = la.simulate(model, [3, 3], 20)
    assert run.status == "invalid" and 4 < np.nanmin(run.totals) < 5


@slow
def test_the_command_lists_saves_and_draws_the_jumps(command):
    line = "simulate --model relaxation --aggregated --duration 0.9"
    assert "jumps 2 times" in command.text(f"{line} --out run.nc")
    jumps, stored = command.json(line)["jumps"], la.load("run.nc")
    close([jump["time"] for jump in jumps], [PERIOD / 2, PERIOD])
    for name in jumps[0]:
        assert stored[f"jump_{name}"].values.tolist() == [jump[name] for jump in jumps]
    arrows = la.plot.draw("run.nc").axes[-1].texts
    close([arrow.xy for arrow in arrows], [(5, 2.5), (4, 0.5)])
