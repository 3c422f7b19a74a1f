import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lattice_agg as la

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def plankton():
    return la.aggregate(la.models.build("plankton-cycle"), average=True)


def circle(state, fold=0.0, drag=0.0):
    """r' = r (y + fold r^2 - r^4), and angle' = 2 - drag y sin(angle) r."""
    u, v, y = state
    square = u**2 + v**2
    growth, turning = y + fold * square - square**2, 2 - drag * y * v
    return jnp.stack([growth * u - turning * v, growth * v + turning * u, 0 * y])


@pytest.fixture(scope="module")
def ring():
    """y' = push - u^2, so the averaged slope is push - r^2 / 2."""
    drift = lambda x, push=0.0: jnp.array([0, 0, 1]) * (push - x[0] ** 2)
    system = la.SlowFastODE(fast=circle, slow=drift, state=[1, 0.1, 1], signed=True)
    return la.aggregate(system, average=True)


def test_what_cannot_be_averaged_is_refused():
    with pytest.raises(la.InputError, match="no order 1"):
        la.aggregate(la.models.build("plankton-cycle"), order=1, average=True)
    with pytest.raises(la.InputError, match="SlowFastODE"):
        la.aggregate(la.models.build("juvenile-adult"), average=True)


def test_the_flag_needs_the_aggregated_model(command):
    for name in ("simulate", "stability"):
        assert "--aggregated" in command.error(f"{name} --model plankton-cycle --average")


@slow
def test_the_error_suggests_averaging():
    with pytest.raises(la.AggregationError, match="average=True"):
        la.aggregate(la.models.build("plankton-cycle"))


@slow
def test_the_reference_cycle(plankton):
    assert plankton.period([6]) == pytest.approx(4.3555267, abs=1e-7)
    assert plankton.expand([6])[1] == pytest.approx(1.2952001, abs=1e-7)
    assert plankton.multipliers([6]) == pytest.approx([0.3131151], abs=1e-7)
    assert plankton([6]) == pytest.approx([0.5047999], abs=1e-7)
    assert abs(plankton([6])[0] - 0.8) > 0.25  # what the unstable fast equilibrium would give
    assert plankton.conditions()[-1].margin == pytest.approx(1 - 0.3131151, abs=1e-7)
    assert la.simulate(plankton, [6], times=[2]).final == pytest.approx([6.7527844], abs=1e-6)


@slow
def test_the_averaged_equilibrium(plankton):
    (point,) = la.stability(plankton).equilibria
    assert point.state == pytest.approx([7.5918816], abs=1e-6)
    assert point.eigenvalues == pytest.approx([-0.3270332], abs=1e-6)


@slow
def test_the_error_is_of_first_order(command):
    found = command.json("compare --model plankton-cycle --average --duration 2")
    assert found["error"] == pytest.approx([0.1526, 0.07945, 0.04078, 0.02072], rel=2e-2)
    assert found["settings"]["average"] is True
    complete = la.simulate(la.models.build("plankton-cycle", eps=0.01), duration=2)
    assert complete.totals[-1] == pytest.approx([6.7522518], abs=1e-6)


@slow
def test_other_parameters_against_a_long_run(plankton):
    for u, g, total in np.random.default_rng(0).uniform([0.9, 1.9, 8], [1.3, 2.5, 14], (2, 3)):

        def fast(_, x, u=u, g=g):
            uptake, grazing = u * x[0] * x[1], g * x[1] * x[2] / (1 + x[1])
            return [x[2] - uptake, uptake - grazing, grazing - x[2], x[1]]

        crossing = lambda _, x, g=g: x[1] - 1 / (g - 1)
        start = [total - 2, 1, 1, 0]
        run = solve_ivp(fast, (0, 150), start, "DOP853", events=crossing, rtol=1e-10, atol=1e-13)
        period = run.t_events[0][-1] - run.t_events[0][-3]
        algae = (run.y_events[0][-1, 3] - run.y_events[0][-3, 3]) / period
        changed = la.with_parameters(plankton, u=u, g=g)
        assert changed.period([total]) == pytest.approx(period, rel=1e-7)
        assert changed([total]) == pytest.approx([1.8 - algae], abs=1e-6)


@slow
def test_a_run_stops_at_the_hopf_point(plankton):
    with pytest.raises(la.AggregationError, match=r"At \[5\.0.*Hopf"):
        plankton([4.5])
    with pytest.warns(UserWarning, match="Hopf"):
        run = la.simulate(la.with_parameters(plankton, inflow=0.5), duration=3)
    assert run.status == "invalid"
    assert np.nanmin(run.totals) == pytest.approx(5, abs=0.01)


@slow
def test_a_fold_of_cycles_and_a_diverging_period(ring):
    with pytest.raises(la.AggregationError, match=r"At \[-0\.(25|2499).*fold of cycles"):
        la.with_parameters(ring, fold=1.0)([-0.3])
    # The angle comes to rest where y r = 2 / drag, and r^4 = y.
    dragged = la.with_parameters(ring, drag=1.0, push=2.0)
    assert dragged.period([1.5]) == pytest.approx(2 * np.pi / (4 - 1.5**2.5) ** 0.5, rel=1e-9)
    with pytest.warns(UserWarning, match="diverging period"):
        run = la.simulate(dragged, [1.7], duration=0.1)
    # A run stops where d log(period) / d log(y) passes 100, which is 0.3% short of the end.
    assert 0.996 * 2**0.8 < np.nanmax(run.totals) < 2**0.8


@slow
def test_derivatives_in_reverse_mode(ring):
    def slope(y, fold, push):
        return la.with_parameters(ring, fold=fold, push=push)(y[None])[0]

    exact = lambda y, fold, push: push - (fold + jnp.sqrt(fold**2 + 4 * y)) / 4
    with jax.enable_x64(True):
        at = tuple(jnp.array([2.0, 0.3, 1.0]))
        found, expected = (np.array(jax.jit(jax.grad(f, (0, 1, 2)))(*at)) for f in (slope, exact))
    assert found == pytest.approx(expected, rel=1e-8)


@slow
def test_neutral_cycles_are_refused():
    volterra = lambda x: jnp.stack([x[0] * (x[2] - x[1]), x[1] * (x[0] - 1), 0 * x[2]])
    system = la.SlowFastODE(fast=volterra, slow=-np.eye(3), state=[2, 1, 1])
    with pytest.raises(la.AggregationError, match="no attracting limit cycle"):
        la.aggregate(system, average=True)


@slow
def test_a_fast_equilibrium_gives_the_usual_model():
    system = la.SlowFastODE(fast=[[-2, 1], [2, -1]], slow=np.diag([0.3, -0.6]), state=[1, 1])
    with pytest.warns(UserWarning, match="no cycle"):
        reduced = la.aggregate(system, average=True)
    assert reduced([3]) == pytest.approx([-0.9])
    assert "average" not in reduced.reduction()
