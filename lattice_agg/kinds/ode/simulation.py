"""`simulate` for an ODE, complete or aggregated, through diffrax."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite
from lattice_agg.base.errors import ConvergenceError, InputError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import Array, ArrayLike, Scalar
from lattice_agg.kinds.nonlinear.conserved import interior
from lattice_agg.kinds.small import checked_times, small_run
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.local import evaluate
from lattice_agg.systems.run import Run
from lattice_agg.systems.signs import NOISE
from lattice_agg.systems.system import System, jit_by_identity

MOST_STEPS = 500_000
STIFF_FROM = 3e4  # the fastest rate times the duration; below it, explicit steps are cheaper
TOLERANCE = 1e-10
LOWEST_LOG = -500.0
ROUNDING = 3e-17


@driver
def simulate_ode(
    model: System,
    start: ArrayLike | None = None,
    *,
    duration: float | None = None,
    times: ArrayLike | None = None,
    log: bool | None = None,
    stiff: bool | None = None,
    tolerance: float = TOLERANCE,
) -> Run:
    times = checked_times(duration, times)
    if not 1e-14 <= finite("tolerance", tolerance) < 1:
        raise InputError(f"tolerance must lie between 1e-14 and 1, not {tolerance}.")
    dynamics = Dynamics(model)
    state = model.checked_start(start)
    if log and state.min() <= 0:
        raise InputError("Log coordinates need a positive start. Use log=False.")
    aggregated = model.aggregated
    # An aggregated model also tells here if there is no fast equilibrium to begin from.
    model.check_defined(state, dynamics.apply(model, jnp.asarray(state)))
    logged = stays_positive(dynamics.model, state) if log is None else np.full(len(state), log)
    rate = 0 if aggregated else fastest_rate(dynamics, state)
    stiff = rate * times[-1] > STIFF_FROM if stiff is None else stiff
    # Dividing by a tiny eps magnifies rounding, and no step can be more accurate than that.
    tolerance = max(tolerance, min(ROUNDING * rate, 1e-5))
    solve = functools.partial(integrate, dynamics.model, state, times, tolerance=tolerance)
    states, finished = solve(logged=logged, stiff=stiff)
    if not finished and not aggregated and (not stiff or (log is None and logged.any())):
        states, finished = solve(logged=logged & (log is True), stiff=True)
    states = np.where(np.isfinite(states), states, np.nan)
    states, lost = model.while_valid(times, states)
    if not finished and not lost:
        reached = times[np.isfinite(states).all(axis=1)].max(initial=0)
        raise ConvergenceError(
            f"The integration stalled after time {reached:.6g}: the solution blows up, or needs "
            f"over {MOST_STEPS} steps. Use a shorter duration or a looser tolerance."
        )
    settings = {"duration": float(times[-1]), "tolerance": tolerance, "start": state.tolist()}
    settings |= model.reduction()
    noise = max(NOISE, 1e3 * tolerance)  # a solver may overshoot zero by its own error
    return small_run(dynamics.model, times, states, settings, lost_attraction=lost, noise=noise)


class Flow(System):
    """Base of the small systems that give a slope when they are called."""

    continuous = True

    simulate = simulate_ode


def integrate(
    model: System,
    start: Array,
    times: Array,
    *,
    logged: Array,
    stiff: bool,
    tolerance: float,
) -> tuple[Any, Any]:
    """The states at `times`, and whether the end was reached. It can be forward-differentiated."""
    begun = jnp.where(logged, jnp.log(jnp.where(logged, start, 1)), start)
    # An absolute error in a logarithm is a relative error in the population.
    size = jax.lax.stop_gradient(jnp.abs(start))
    floor = jnp.where(logged, 1, 0.01 * jnp.where(size > 0, size, size.max() + (size.max() == 0)))
    return _solve(model, begun, times, logged, tolerance, floor, stiff=stiff)


def _solution(
    model: System,
    begun: Array,
    times: jax.Array,
    logged: Array,
    tolerance: float,
    floor: Array,
    stiff: bool,
) -> tuple[jax.Array, jax.Array]:
    import diffrax

    def natural(coordinates: jax.Array) -> jax.Array:
        return jnp.where(logged, jnp.exp(jnp.where(logged, coordinates, 0)), coordinates)

    def slope(_: Scalar, coordinates: jax.Array, model: System) -> jax.Array:
        # Growth per head no longer changes down there, and the population would underflow.
        state = natural(
            jnp.where(logged, jnp.maximum(coordinates, LOWEST_LOG), coordinates * floor)
        )
        return evaluate(model, state) / (jnp.where(logged, state, 1) * floor)

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(slope),
        diffrax.Kvaerno5() if stiff else diffrax.Tsit5(),
        t0=0.0,
        t1=times[-1],
        dt0=1e-6 * times[-1],
        y0=begun / floor,
        args=model,
        saveat=diffrax.SaveAt(ts=times),
        stepsize_controller=diffrax.PIDController(
            rtol=tolerance, atol=tolerance, dtmin=1e-15 * times[-1], force_dtmin=False
        ),
        adjoint=diffrax.ForwardMode(),
        max_steps=MOST_STEPS,
        throw=False,
    )
    return natural(solution.ys * floor), solution.result == diffrax.RESULTS.successful


def stays_positive(model: System, state: np.ndarray) -> np.ndarray:
    """The positive variables, if trial states show that the flow pushes none below zero."""
    if model.is_signed:
        return np.zeros(len(state), bool)
    factors = np.exp(np.random.default_rng(0).normal(0, 1, (4, 1, len(state))))
    near_faces = interior(state) * factors * np.where(np.eye(len(state)), 1e-9, 1)
    slopes = np.array([[_slope(model, trial) for trial in trials] for trials in near_faces])
    per_head = np.einsum("tii->ti", slopes) / (1e-9 * interior(state))
    return (state > 0) & (state.min() >= 0) & (per_head > -1e7).all()


def fastest_rate(dynamics: Dynamics, state: np.ndarray) -> float:
    return float(np.abs(np.nan_to_num(dynamics.linearise(state)[1])).sum(axis=0).max())


_solve = jit_by_identity(_solution, "stiff")
_slope = jit_by_identity(evaluate)
