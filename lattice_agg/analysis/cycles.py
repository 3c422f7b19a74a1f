"""Limit cycles of an ODE, by shooting."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from lattice_agg.analysis.level import held, without_neutral
from lattice_agg.analysis.validity import check_dispersal_settles
from lattice_agg.base.display import Displayed
from lattice_agg.base.errors import ConvergenceError, InputError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import Array, ArrayLike
from lattice_agg.kinds.ode.simulation import (
    STIFF_FROM,
    TOLERANCE,
    fastest_rate,
    integrate,
    stays_positive,
)
from lattice_agg.kinds.plain import Model, dynamics_of, whole
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.system import System

SAMPLES = 4001
TURNS = 3  # to be seen before shooting
ATTEMPTS = 7
FAR = 1e3  # the mismatch of a shot that fails


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Cycle(Displayed):
    """One turn of a limit cycle.

    Attributes:
        period: in the model's unit of time.
        minimum: (variables,), the lowest value of each on the cycle.
        maximum: (variables,), the highest.
        multipliers: the Floquet multipliers, by which one turn scales small disturbances. The
            multiplier 1 along the cycle itself is left out, as are those of conserved totals.
        times: (times,), from 0 to the period.
        states: (times, variables).
    """

    period: float
    minimum: np.ndarray
    maximum: np.ndarray
    multipliers: np.ndarray
    times: np.ndarray
    states: np.ndarray

    @property
    def stable(self) -> bool:
        """Whether every multiplier has a modulus below 1."""
        return bool((np.abs(self.multipliers) < 1 - 1e-7).all())


@driver
def limit_cycle(model: Model, start: ArrayLike | None = None) -> Cycle:
    """Find the limit cycle of an ODE that lies near the trajectory from a start.

        x(t + period) = x(t)

    Args:
        model: an ODE, its aggregate, or a plain function that gives the slope.
        start: (variables,); by default the model's own state.

    Returns:
        A `Cycle`, with its `period`, each variable's range, and whether it is `stable`.

    Raises:
        ConvergenceError: the trajectory settles on an equilibrium, blows up, or never repeats.

    Example:
        >>> import lattice_agg as la
        >>> cell = la.models.build("rosenzweig-macarthur", K=2, b=20, d=2, q=0)
        >>> cycle = la.analysis.limit_cycle(cell, [0.2, 1.0])
        >>> round(cycle.period, 2), cycle.stable
        (15.27, True)
    """
    dynamics = dynamics_of(model, like=start, continuous=whole(model) is None)
    if not dynamics.continuous:
        raise InputError("Limit cycles are for an ODE. For a map, use orbit_diagram.")
    check_flat(dynamics)
    state = dynamics.model.checked_start(start)
    dynamics.model.check_defined(state, dynamics.linearise(state)[0])
    return CycleFinder(held(dynamics, state)).find(dynamics.model, state)


def check_flat(dynamics: Dynamics) -> None:
    if dynamics.model.on_space():
        raise InputError(
            "Limit cycles are found for one cell, or for the aggregated model. To learn whether "
            "the cells keep in step on one, use cycle_synchrony (stability --synchrony)."
        )
    if len(dynamics.shape) > 1:
        raise InputError("Each separate part of the space has its own cycle. Take one at a time.")


class CycleFinder:
    """Compiled once, for any parameter values."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._shoot = jax.jit(jax.jacfwd(self._mismatch, has_aux=True), static_argnums=4)

    def find(self, model: System, state: np.ndarray) -> Cycle:
        logged = stays_positive(model, state)
        rates = np.abs(np.linalg.eigvals(np.nan_to_num(self._dynamics.linearise(state, model)[1])))
        duration = 100 / np.clip(np.median(rates), 1e-6, 1e6)
        fastest = 0 if model.aggregated else fastest_rate(self._dynamics, state)
        for _ in range(ATTEMPTS):
            stiff = bool(fastest * duration > 10 * STIFF_FROM)
            times, states = self._sample(model, state, duration, logged, stiff)
            late = np.where(logged, np.log(np.where(logged, states, 1)), states)[SAMPLES // 2 :]
            sizes = np.where(logged, 1, np.abs(states).max(axis=0) + 1e-300)
            if (np.ptp(late, axis=0) / sizes).max() < 1e-7:
                raise ConvergenceError(
                    "The trajectory settles on an equilibrium: no cycle is near."
                )
            watched = late[:, np.argmax(np.ptp(late, axis=0))]
            level = (watched.min() + watched.max()) / 2
            rises = np.flatnonzero((watched[:-1] < level) & (watched[1:] >= level)) + SAMPLES // 2
            if len(rises) >= TURNS:
                period = float(np.diff(times[rises]).mean())
                if cycle := self._refine(model, states[rises[-1]], period, logged, stiff):
                    check_dispersal_settles(model, cycle.states)
                    return cycle
            state, duration = states[-1], duration * (2.5 if len(rises) < 40 else 1)
        raise ConvergenceError(
            "No limit cycle was found: the trajectory may be chaotic, or spiral slowly into an "
            "equilibrium. Start nearer the cycle."
        )

    def _sample(
        self, model: System, state: np.ndarray, duration: float, logged: np.ndarray, stiff: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        times = np.linspace(0, duration, SAMPLES)
        states, finished = integrate(
            model, state, times, logged=logged, stiff=stiff, tolerance=TOLERANCE / 10
        )
        if not finished or not np.isfinite(states).all():
            raise ConvergenceError("The trajectory blows up or stalls, so it leads to no cycle.")
        return times, np.asarray(states)

    def _mismatch(
        self, unknowns: jax.Array, model: System, first: Array, logged: Array, stiff: bool
    ) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        """`unknowns` are a shift from `first`, relative where logged, and the log of the period."""
        unit = jnp.where(logged, 1, jnp.abs(first).max())
        shifted = lambda shift: jnp.where(logged, first * jnp.exp(shift), first + unit * shift)
        speed = lambda state: self._dynamics.apply(model, state) / jnp.where(logged, state, unit)
        state, period = shifted(unknowns[:-1]), jnp.exp(unknowns[-1])
        end = integrate(
            model, state, period[None], logged=logged, stiff=stiff, tolerance=TOLERANCE / 10
        )[0][0]
        gap = jnp.where(logged, jnp.log(jnp.where(logged, end / state, 1)), (end - state) / unit)
        # Dividing by the speed rules out the equilibrium, which also returns to itself.
        off_level = self._dynamics.off_level(state) / jnp.where(logged, state, unit)
        closing = (gap - off_level) / (jnp.linalg.norm(speed(state)) * period)
        phase = unknowns[:-1] @ speed(first) / jnp.linalg.norm(speed(first))
        mismatch = jnp.append(closing, phase)
        return jnp.append(mismatch, gap), (mismatch, state)

    def _refine(
        self, model: System, first: np.ndarray, period: float, logged: np.ndarray, stiff: bool
    ) -> Cycle | None:
        size, guess = len(first), np.append(np.zeros(len(first)), np.log(period))
        shoot = lambda offsets: self._shoot(guess + offsets, model, first, logged, stiff)

        def equations(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if np.abs(offsets).max() > 20 or abs(offsets[-1]) > 2:
                return np.full(size + 1, FAR), np.eye(size + 1)
            jacobian, (mismatch, _) = shoot(offsets)
            return np.where(np.isfinite(mismatch), mismatch, FAR), np.asarray(jacobian)[: size + 1]

        options = {"maxfev": 60, "factor": 0.3, "diag": np.ones(size + 1)}
        root = scipy.optimize.root(equations, 0 * guess, jac=True, tol=1e-11, options=options).x
        jacobian, (mismatch, state) = shoot(root)
        if not np.abs(mismatch).max() < 1e-8:
            return None
        period *= float(np.exp(root[-1]))
        multipliers = np.linalg.eigvals(np.asarray(jacobian)[size + 1 :, :size]) + 1
        multipliers = without_neutral(multipliers, 1 + len(self._dynamics.conserved))
        times, states = self._sample(model, np.asarray(state), period, logged, stiff)
        if not self._closes(model, states, period, logged):
            return None
        extremes = [
            _extremes(times, values, log) for values, log in zip(states.T, logged, strict=True)
        ]
        lowest, highest = np.transpose(extremes)
        return Cycle(period, lowest, highest, multipliers, times, states)

    def _closes(self, model: System, states: np.ndarray, period: float, logged: np.ndarray) -> bool:
        """Whether another integrator also comes back, to within a share of the orbit's own size."""
        orbit = np.where(logged, np.log(np.where(logged, states, 1)), states)
        sizes = np.where(logged, 1, np.abs(orbit).max(axis=0) + 1e-300)

        def slope(_: float, y: np.ndarray) -> np.ndarray:
            state = np.where(logged, np.exp(np.where(logged, y, 0)), y)
            return Dynamics.linearise(self._dynamics, state, model)[0] / np.where(logged, state, 1)

        end = solve_ivp(slope, (0, period), orbit[0], "LSODA", rtol=1e-10, atol=1e-11 * sizes).y[
            :, -1
        ]
        extent = (np.ptp(orbit, axis=0) / sizes).max()
        return bool(extent > 1e-6 and (np.abs(end - orbit[0]) / sizes).max() < 1e-3 * extent)


def _extremes(times: np.ndarray, values: np.ndarray, logged: bool) -> np.ndarray:
    spline = CubicSpline(times, np.log(values) if logged else values)
    turning = np.nan_to_num(spline.derivative().roots(extrapolate=False))
    candidates = spline(np.append(turning, 0))
    both = np.array([candidates.min(), candidates.max()])
    return np.exp(both) if logged else both
