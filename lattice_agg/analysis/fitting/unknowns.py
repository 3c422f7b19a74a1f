"""The parameters to estimate: their bounds, their ties, and the transform that removes bounds."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logit

from lattice_agg.analysis.varied import across
from lattice_agg.base.checks import one_of
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import Array, ArrayLike, Settings
from lattice_agg.systems.local import LocalModel
from lattice_agg.systems.parameters import bare, entry_of, is_per_cell, parameters, with_parameters
from lattice_agg.systems.system import System

GUESS_SPREAD = 1.0  # in the transformed coordinates: a factor e for a positive parameter


@dataclasses.dataclass(frozen=True)
class _Entry:
    label: str
    name: str
    index: tuple[int, ...]
    value: float
    low: float
    high: float


class Unknowns:
    """`free` names parameters, or single entries as in "mobility[0]", and may give each bounds."""

    def __init__(
        self, model: System, free: Iterable[str] | Mapping[str, Any] | None, tied: Mapping[str, str]
    ) -> None:
        self._model, self._known, self._tied = model, parameters(model), dict(tied)
        for name in [*tied, *tied.values()]:
            one_of("parameter", name, self._known)
        if chained := set(tied) & set(tied.values()):
            raise InputError(
                f"{chained.pop()} is tied, and is tied to. Tie both to one free parameter."
            )
        if free is None:
            free = [
                n for n, v in self._known.items() if n not in tied and n != "eps" and _is_real(v)
            ]
        free = [free] if isinstance(free, str) else free
        bounds = free if isinstance(free, Mapping) else dict.fromkeys(free)
        self._entries = [entry for label in bounds for entry in self._expand(label, bounds[label])]
        self.labels = [entry.label for entry in self._entries]
        if not self.labels or len(set(self.labels)) < len(self.labels):
            raise InputError(
                "Name at least one free parameter, and each once. The model has: "
                f"{', '.join(self._known) or 'none'}."
            )
        self._low, self._high, self._values = (
            np.array([getattr(entry, part) for entry in self._entries])
            for part in ("low", "high", "value")
        )
        # Beyond a bound that is infinite, the model's own value stands in for the check.
        ends = np.where(np.isfinite([self._low, self._high]), [self._low, self._high], self._values)
        ends[1] = np.where(np.isinf(self._high), np.maximum(ends[1], ends[0] + 1), ends[1])
        across(model, dict(zip(self.labels, ends.T, strict=True)))
        self._unit = np.where(self._values == 0, 1, np.abs(self._values))

    def natural(self, raw: Array) -> jax.Array:
        """From unbounded coordinates to values within the bounds."""
        values = []
        for x, low, high, unit in zip(raw, self._low, self._high, self._unit, strict=True):
            if math.isinf(low):
                values.append(unit * x if math.isinf(high) else high - jnp.exp(x))
            else:
                values.append(
                    low + (jnp.exp(x) if math.isinf(high) else (high - low) * jax.nn.sigmoid(x))
                )
        return jnp.stack(values)

    def guesses(self, count: int, seed: int) -> np.ndarray:
        """The model's own values first, then a scatter round them. In unbounded coordinates."""
        centres, own = [], []
        for value, low, high, unit in zip(
            self._values, self._low, self._high, self._unit, strict=True
        ):
            if math.isinf(low) and math.isinf(high):
                own.append(value / unit)
            elif math.isinf(low) or math.isinf(high):
                room = high - value if math.isinf(low) else value - low
                own.append(math.log(room if room > 0 else 0.1 * unit))
            else:
                own.append(logit(np.clip((value - low) / (high - low), 0.05, 0.95)))
            centres.append(0 if math.isfinite(high - low) else own[-1])
        scatter = GUESS_SPREAD * np.random.default_rng(seed).normal(size=(count - 1, len(own)))
        return np.vstack([own, np.array(centres) + scatter])

    def model(self, values: Array) -> System:
        changed: dict[str, Any] = {}
        for entry, value in zip(self._entries, values, strict=True):
            whole = jnp.asarray(changed.get(entry.name, bare(self._known[entry.name])))
            changed[entry.name] = whole.at[entry.index].set(value) if entry.index else value
        for name, leader in self._tied.items():
            changed[name] = changed.get(leader, self._known[leader])
        return with_parameters(self._model, **changed)

    def at_bounds(self, values: np.ndarray) -> np.ndarray:
        width = np.where(np.isfinite(self._high - self._low), self._high - self._low, self._unit)
        return np.minimum(values - self._low, self._high - values) < 1e-5 * width

    def settings(self) -> Settings:
        bounds = {entry.label: f"{entry.low:g}:{entry.high:g}" for entry in self._entries}
        return {"free": bounds, "tied": self._tied}

    def _expand(self, label: str, bounds: Sequence[float] | None) -> list[_Entry]:
        name, index = entry_of(label, self._known)
        values = np.asarray(bare(self._known[name]))
        if name in self._tied or values.dtype.kind != "f":
            raise InputError(f"{name} cannot be free: it is tied, or a count.")
        space = getattr(self._model, "space", None) if is_per_cell(self._known[name]) else None
        every = np.argwhere(np.ones(values.shape) if space is None else space.habitat).tolist()
        indices = list(map(tuple, every)) if index is None else [index]
        moves = name == "mobility" and self._model.on_space() is not None
        share = name == "mobility" and not self._model.continuous  # in continuous time, a rate
        default = (
            (0, 1)
            if share
            else (0, math.inf)
            if moves or values.min() > 0 or isinstance(self._model.local_model, LocalModel)
            else (-math.inf, math.inf)
        )
        low, high = default if bounds is None else map(float, bounds)
        if not low < high or ((share or moves) and low < 0) or (share and high > 1):
            raise InputError(
                f"The bounds of {label} must be (low, high)"
                + (
                    "; for a mobility, within 0 to 1."
                    if share
                    else ", from 0 up."
                    if moves
                    else "."
                )
            )
        written = lambda index: f"{name}[{','.join(map(str, index))}]" if index else name
        return [_Entry(written(i), name, i, float(values[i]), low, high) for i in indices]


def _is_real(value: ArrayLike) -> bool:
    return not is_per_cell(value) and np.ndim(value) <= 1 and np.asarray(value).dtype.kind == "f"
