"""`simulate` for an ODE, complete or aggregated, through diffrax."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite
from lattice_agg.base.errors import ConvergenceError, InputError
from lattice_agg.base.precision import driver
from lattice_agg.base.tracing import known
from lattice_agg.base.types import Array, ArrayLike, Scalar
from lattice_agg.kinds.nonlinear.conserved import interior
from lattice_agg.kinds.ode import solver
from lattice_agg.kinds.ode.solver import TOLERANCE
from lattice_agg.kinds.ode.traced import traced_states
from lattice_agg.kinds.small import checked_times, small_run
from lattice_agg.kinds.traced import traced_run, traced_start
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.run import Run
from lattice_agg.systems.signs import NOISE
from lattice_agg.systems.system import System, jit_by_identity

MOST_STEPS = 500_000
STIFF_FROM = 3e4  # the fastest rate times the duration; below it, explicit steps are cheaper
EXPLICIT_UP_TO = 1.2e6  # the same, for as many explicit steps as are allowed
SMALL = 100  # variables, up to which a dense Jacobian costs little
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
    check_tolerance(tolerance)
    solver.refuse_key(model)
    dynamics = Dynamics(model)
    state = model.checked_start(start)
    check_log(log, state)
    aggregated = model.aggregated
    # An aggregated model also tells here if there is no fast equilibrium to begin from.
    model.check_defined(state, solver.slope_of(model)(0.0, jnp.asarray(state)))
    logged = np.full(state.shape, log)
    if log is None:
        logged = stays_positive(dynamics.model, state, times[-1])
    rate = 0 if aggregated else fastest_rate(dynamics, state)
    stiff = is_stiff(rate * times[-1], state.size) if stiff is None else stiff
    # Dividing by a tiny eps magnifies rounding, and no step can be more accurate than that.
    tolerance = max(tolerance, min(ROUNDING * rate, 1e-5))
    solve = functools.partial(integrate, dynamics.model, state, times, tolerance=tolerance)
    states, finished = solve(logged=logged, stiff=stiff)
    implicit = stiff or state.size <= 5 * SMALL
    if not finished and not aggregated and (implicit != stiff or (log is None and logged.any())):
        states, finished = solve(logged=logged & (log is True), stiff=implicit)
    elif log is None and logged.any() and _recovers(np.asarray(states), state == 0):
        seeded = _seeded(dynamics.model, state, 1e-12 * times[-1])
        again = integrate(
            dynamics.model, seeded, times, logged=seeded > 0, stiff=stiff, tolerance=tolerance
        )
        if again[1]:
            states = np.where((times == 0).reshape(-1, *[1] * state.ndim), state, again[0])
    states = np.where(np.isfinite(states), states, np.nan)
    states, lost = model.while_valid(times, states)
    if not finished and not lost:
        reached = times[np.isfinite(states).reshape(len(times), -1).all(axis=1)].max(initial=0)
        raise ConvergenceError(
            f"The integration stalled after time {reached:.6g}: the solution blows up, or needs "
            f"over {MOST_STEPS} steps. Use a shorter duration or a looser tolerance"
            + ("." if implicit else ", or stiff=True.")
        )
    settings = {"duration": float(times[-1]), "tolerance": tolerance, "start": state.tolist()}
    settings |= model.reduction()
    noise = solver_noise(tolerance)
    return small_run(dynamics.model, times, states, settings, lost_attraction=lost, noise=noise)


class Flow(System):
    """Base of the small systems that give a slope when they are called."""

    continuous = True

    simulate = simulate_ode

    def simulate_traced(
        self,
        start: ArrayLike | None = None,
        *,
        duration: float | None = None,
        times: ArrayLike | None = None,
        log: bool | None = None,
        stiff: bool | None = None,
        tolerance: float = TOLERANCE,
    ) -> Run:
        times, state = checked_times(duration, times), traced_start(self, start)
        check_tolerance(tolerance)
        if stiff is None:  # the solver must be chosen before the rates are known
            eps = known(self.eps) if self.speed == "eps" and not self.aggregated else None  # type: ignore[attr-defined]
            stiff = eps is not None and state.size <= SMALL and times[-1] / eps > STIFF_FROM / 3
        states = traced_states(self, state, times, tolerance=tolerance, stiff=bool(stiff), log=log)
        return traced_run(self, times, self.while_valid_traced(states))


def check_tolerance(tolerance: float) -> None:
    if not 1e-14 <= finite("tolerance", tolerance) < 1:
        raise InputError(f"tolerance must lie between 1e-14 and 1, not {tolerance}.")


def _recovers(states: np.ndarray, unlogged: np.ndarray) -> bool:
    """Whether a variable that began at 0 came back from below the solver's absolute error."""
    sizes = np.abs(states[1:, unlogged])
    peak = sizes.max(axis=0, initial=0)
    sunk = np.logical_or.accumulate(sizes < 1e-9 * peak)
    return bool((sunk & (sizes > 1e-3 * peak)).any())


def _seeded(model: System, state: np.ndarray, moment: float) -> np.ndarray:
    """Zeros replaced by what flows into them in a moment, so that they have logarithms."""
    for _ in range(3):
        inflow = np.maximum(_slope(model, state, 0.0), 0)
        state = np.where(state == 0, moment * inflow, state)
    return state


def solver_noise(tolerance: float) -> float:
    """A solver may overshoot zero by its own error."""
    return max(NOISE, 1e3 * tolerance)


def check_log(log: bool | None, start: np.ndarray) -> None:
    if log and start.min() <= 0:
        raise InputError("Log coordinates need a positive start. Use log=False.")


def is_stiff(stiffness: float, size: int) -> bool:
    """An implicit step factors a dense matrix, so in a large system it must save more steps."""
    return stiffness > min(STIFF_FROM * max(1, size / SMALL) ** 2, EXPLICIT_UP_TO)


def integrate(
    model: System,
    start: Array,
    times: Array,
    *,
    logged: Array,
    stiff: bool,
    tolerance: float,
    shortest: float = 0.0,
) -> tuple[Any, Any]:
    """The states at `times`, and whether the end was reached. It can be forward-differentiated."""
    begun, floor = solver.coordinates(start, logged)
    return _solve(model, begun, times, logged, tolerance, floor, float(shortest), stiff=stiff)


def _solution(
    model: System,
    begun: Array,
    times: jax.Array,
    logged: Array,
    tolerance: float,
    floor: Array,
    shortest: float,
    stiff: bool,
) -> tuple[jax.Array, jax.Array]:
    return solver.solve(
        solver.slope_of(model),
        begun,
        floor,
        logged,
        times,
        tolerance=tolerance,
        stiff=stiff,
        most_steps=MOST_STEPS,
        shortest_step=shortest,
        longest_step=times[-1] / solver.FORCED_STEPS if model.needs else None,
    )


def stays_positive(model: System, state: np.ndarray, duration: float = 0.0) -> np.ndarray:
    """The positive variables, if trial states show that the flow pushes none below zero."""
    if model.is_signed:
        return np.zeros(state.shape, bool)
    (factors, near), inside = solver.face_trials(state.shape), interior(state)
    trials = zip(inside * factors, np.linspace(0, duration, len(near)), strict=True)
    slopes = np.array([_slope(model, trial, t) for trial, t in trials])
    return np.asarray(solver.kept_positive(state, inside, slopes, near))


def fastest_rate(dynamics: Dynamics, state: np.ndarray) -> float:
    """At time 0."""
    if dynamics.size > SMALL or dynamics.model.needs:
        return float(_largest_rate(dynamics.model, state.reshape(dynamics.shape)))
    return float(np.abs(np.nan_to_num(dynamics.linearise(state.ravel())[1])).sum(axis=0).max())


@jit_by_identity
def _largest_rate(model: System, state: jax.Array) -> jax.Array:
    return solver.largest_rate(functools.partial(solver.slope_of(model), 0.0), state)


@jit_by_identity
def _slope(model: System, state: jax.Array, t: Scalar) -> jax.Array:
    return solver.slope_of(model)(t, state)


_solve = jit_by_identity(_solution, "stiff")
