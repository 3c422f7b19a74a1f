"""An ODE, carried from one observation to the next."""

import copy
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite
from lattice_agg.base.errors import InputError
from lattice_agg.base.tracing import nan_unless
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.ode import solver
from lattice_agg.kinds.ode.simulation import fastest_rate, is_stiff
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.system import System

TOLERANCE = 1e-9
MOST_STEPS = 100_000  # over the whole series, so that a wild guess cannot take long
FEWEST_STEPS = 50  # at rest, longer steps would suit the state but not its derivatives
SOLVED_OFTEN = 3  # so implicit steps, slow to compile, pay sooner than in one simulation


class Intervals:
    def __init__(self, dynamics: Dynamics, start: np.ndarray, times: np.ndarray) -> None:
        self._span, self._tolerance = float(times[-1] - times[0]), TOLERANCE
        self._stiff = False
        if not dynamics.model.aggregated:
            stiffness = SOLVED_OFTEN * fastest_rate(dynamics, start) * self._span
            self._stiff = is_stiff(stiffness, start.size)
        self._most_steps = 1000 + int(MOST_STEPS * np.diff(times).max() / self._span)

    def finer(self) -> Self:
        other = copy.copy(self)
        other._tolerance, other._most_steps = self._tolerance / 100, 10 * self._most_steps
        return other

    def advance(
        self, model: System, state: jax.Array, begin: jax.Array, end: jax.Array
    ) -> jax.Array:
        """NaN if the solver fails."""
        slope, plain = solver.slope_of(model), np.zeros(state.shape, bool)
        alive = jnp.isfinite(state).all()
        state = jnp.where(alive, state, 1)
        states, finished = solver.solve(
            lambda t, state: jnp.where(alive, slope(begin + t, state), 0),
            *solver.coordinates(state, plain),
            plain,
            (end - begin)[None],
            tolerance=self._tolerance,
            stiff=self._stiff,
            most_steps=self._most_steps,
            longest_step=self._span / (solver.FORCED_STEPS if model.needs else FEWEST_STEPS),
        )
        return nan_unless(alive & finished, states[0])


def row_times(times: ArrayLike | None, rows: int, continuous: bool) -> np.ndarray:
    if times is None:
        return np.arange(rows, dtype=float if continuous else int)
    if not continuous:
        raise InputError(
            "times is for a model in continuous time. If the function gives a slope, add "
            "continuous=True. For a map, give a row per generation, with NaN where one is missing."
        )
    if np.asarray(times).dtype.kind in "mM":
        raise InputError(
            "times holds dates or durations. Give numbers, in the model's unit of time."
        )
    values = finite("times", times)
    if values.shape != (rows,) or (np.diff(values) <= 0).any():
        raise InputError(f"times must be {rows} increasing numbers, one per row of observations.")
    return values
