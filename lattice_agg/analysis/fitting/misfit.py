"""How far a model's predictions are from the observations."""

import copy
import math
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.analysis.fitting.flow import Intervals, row_times
from lattice_agg.base.checks import finite, numbers, one_of
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import Array, ArrayLike
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.local import evaluate
from lattice_agg.systems.occasion import Occasion, at
from lattice_agg.systems.system import Conserved, System

LOSSES = ("trajectory", "one-step")


class Misfit:
    """Row i is observed in generation i, or at `times[i]`. Row 0 is the start, and not scored."""

    def __init__(
        self,
        dynamics: Dynamics,
        observed: ArrayLike,
        start: ArrayLike | None,
        loss: str,
        log: bool,
        times: ArrayLike | None = None,
    ) -> None:
        self._dynamics, self._spatial = dynamics, dynamics.model.on_space()
        self._one_step = one_of("loss", loss, LOSSES) == "one-step"
        self._log = log
        data = numbers("The observations", observed)
        data = data[:, None] if data.ndim == 1 else data
        in_space = self._spatial is not None
        self.sums_cells = in_space and data.shape[1:] == dynamics.shape[:1]
        self.conserved = _observed_totals(dynamics, data)
        summed = self.sums_cells or self.conserved is not None
        if data.ndim < 2 or len(data) < 2 or not (summed or data.shape[1:] == dynamics.shape):
            totals = f", or (rows, {dynamics.shape[0]}) for totals" if in_space else ""
            raise InputError(
                f"The observations have shape {data.shape}. Give at least two rows of "
                f"shape {dynamics.shape}{totals}."
            )
        if np.isinf(data).any() or ((data < 0).any() and self._log):
            raise InputError(
                "The observations hold an infinite or negative value. Use NaN for a missing one."
            )
        if self._spatial is not None and not self.sums_cells:
            data[:, :, ~self._spatial.space.habitat] = np.nan
        if summed and (self._one_step or start is None):
            raise InputError(
                "Totals do not fix the state of a complete model. Give a start and the "
                "'trajectory' loss, or observe maps, or fit the aggregated model."
            )
        self.observed = data
        self.start = self._checked_start(
            data[0] if start is None else start, given=start is not None
        )
        self.times = row_times(times, len(data), dynamics.continuous)
        first = at(dynamics.model, Occasion(jnp.asarray(self.times[0])))
        dynamics.model.check_defined(self.start, evaluate(first, jnp.asarray(self.start)).ravel())
        self._flow = Intervals(dynamics, self.start, self.times) if dynamics.continuous else None
        self._scored = np.isfinite(data[1:])
        if self._log and (zeros := int((data[1:] == 0).sum())):
            warnings.warn(
                f"{zeros} observation(s) of zero have no logarithm, and are treated as missing.",
                stacklevel=2,
            )
            self._scored &= data[1:] != 0
        self.count = int(self._scored.sum())

    def total(self, model: System) -> jax.Array:
        """The sum of squares. Its gradient stores about 2 sqrt(generations) states."""
        steps = len(self._scored)
        block = math.isqrt(steps - 1) + 1
        padded = lambda part, mode: np.pad(
            part, [(0, -steps % block)] + [(0, 0)] * (part.ndim - 1), mode
        )
        values, scored, ends = self._rows()
        rows = [padded(values, "constant"), padded(scored, "constant"), padded(ends, "edge")]
        rows.append(padded(np.ones(steps, bool), "constant"))
        blocks = [part.reshape(-1, block, *part.shape[1:]) for part in rows]

        @jax.checkpoint
        def step(state: jax.Array, row: list[jax.Array]) -> tuple[jax.Array, jax.Array]:
            following, (_, residuals) = self._step(model, state, row[:-1])
            return jnp.where(row[-1], following, state), (residuals**2).sum()

        run_block = jax.checkpoint(lambda state, rows: jax.lax.scan(step, state, rows))
        return jax.lax.scan(run_block, jnp.asarray(self.start), blocks)[1].sum()

    def predictions_and_residuals(self, model: System) -> tuple[jax.Array, jax.Array]:
        step = lambda state, row: self._step(model, state, row)
        return jax.lax.scan(step, jnp.asarray(self.start), self._rows())[1]

    def finer(self, times: np.ndarray) -> "Misfit":
        """The same for an ODE, solved more accurately, at its own times and perhaps others."""
        other = copy.copy(self)
        other._flow, other.times = self._flow and self._flow.finer(), times
        rows = np.searchsorted(times, self.times)
        other.observed = np.full((len(times), *self.observed.shape[1:]), np.nan)
        other._scored = np.zeros(other.observed[1:].shape, bool)
        other.observed[rows], other._scored[rows[1:] - 1] = self.observed, self._scored
        return other

    def measured(self, state: Array) -> Array:
        """What is observed of a state."""
        if self.conserved is not None:
            return self.conserved.of(state[None])[0]  # type: ignore[arg-type]
        return state.reshape(len(state), -1).sum(axis=1) if self.sums_cells else state

    def _rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        ends = np.column_stack([self.times[:-1], self.times[1:]])
        return np.nan_to_num(self.observed[1:]), self._scored, ends

    def _step(
        self, model: System, state: jax.Array, row: Sequence[jax.Array]
    ) -> tuple[jax.Array, Any]:
        values, scored, (begin, end) = row
        if self._flow is None:
            state = evaluate(at(model, Occasion(begin)), state)
        else:
            state = self._flow.advance(model, state, begin, end)
        predicted = self.measured(state)
        safe = jnp.where(scored, predicted, 1), jnp.where(scored, values, 1)
        ours, theirs = (jnp.log(jnp.maximum(part, 1e-100)) for part in safe) if self._log else safe
        # Where an observation is missing, the next step starts from the prediction instead.
        return jnp.where(scored, values, state) if self._one_step else state, (
            predicted,
            ours - theirs,
        )

    def _checked_start(self, start: ArrayLike, *, given: bool) -> np.ndarray:
        state, model = numbers("start", start), self._spatial
        if state.shape != self._dynamics.shape:
            raise InputError(f"The start has shape {state.shape}. Give {self._dynamics.shape}.")
        if model is not None:
            if np.nan_to_num(state[:, ~model.space.habitat]).any():
                raise InputError(
                    "The start places population outside the habitat. Set those cells to 0."
                )
            state[:, ~model.space.habitat] = 0
        if not given and np.isnan(state).any():
            raise InputError(
                "The first row is the start, and has a missing value. Drop it, or give a start."
            )
        return finite("start", state)


def _observed_totals(dynamics: Dynamics, data: np.ndarray) -> Conserved | None:
    """The totals of a small complete model, if the columns are those and not its variables."""
    if data.ndim != 2 or len(dynamics.shape) != 1 or data.shape[1] >= dynamics.size:
        return None
    conserved = dynamics.model.conserved()
    return conserved if conserved and len(conserved.names) == data.shape[1] else None
