"""The complete model against the aggregated one, as the fast process gets faster."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import numpy as np

from lattice_agg.base.checks import whole_number
from lattice_agg.base.errors import InputError
from lattice_agg.kinds.aggregate import aggregate
from lattice_agg.kinds.metapopulation.starts import Starts
from lattice_agg.kinds.nonlinear.manifold import OnManifold
from lattice_agg.kinds.simulate import simulate
from lattice_agg.storage.result_file import Result
from lattice_agg.systems.arguments import checked_eps
from lattice_agg.systems.spatial import Metapopulation

if TYPE_CHECKING:
    import xarray

DEFAULT_VALUES = {"k": (1, 4, 16, 64, 256), "eps": (0.04, 0.02, 0.01, 0.005)}
SMALL_SYSTEM_K = (1, 2, 5, 10, 20)
DEFAULT_GENERATIONS, DEFAULT_DURATION = 20, 10.0


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """`complete` and `aggregated` hold totals, of shape (values, times, species).

    Attributes:
        parameter: "k" or "eps".
        values: the values of it that were run.
    """

    parameter: str
    values: np.ndarray
    times: np.ndarray
    complete: np.ndarray
    aggregated: np.ndarray
    species: tuple[str, ...]
    settings: dict[str, Any]

    kind: ClassVar[str] = "comparison"

    @property
    def error(self) -> np.ndarray:
        """Per value, the largest difference in any total at any time."""
        with np.errstate(invalid="ignore"):
            return np.abs(self.complete - self.aggregated).max(axis=(1, 2))

    @property
    def relative_error(self) -> np.ndarray:
        """The same, with each total measured against its largest size in the aggregated model."""
        size = np.abs(self.aggregated).max(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            return (np.abs(self.complete - self.aggregated) / np.where(size > 0, size, 1)).max(
                (1, 2)
            )

    @property
    def slope(self) -> float | None:
        """Of log error against log eps: 1 is expected at order 0, and 2 at order 1."""
        usable = np.isfinite(self.error) & (self.error > 0)
        if self.parameter != "eps" or len(set(self.values[usable])) < 2:
            return None
        return float(np.polyfit(np.log(self.values[usable]), np.log(self.error[usable]), 1)[0])

    def __repr__(self) -> str:
        pairs = (f"{v:g}: {error:.3g}" for v, error in zip(self.values, self.error, strict=True))
        return f"Comparison(error at {self.parameter} = {', '.join(pairs)})"

    def to_dataset(self) -> xarray.Dataset:
        time = "generation" if self.times.dtype.kind == "i" else "time"
        axes = (self.parameter, time, "species")
        variables = {
            "complete": (axes, self.complete),
            "aggregated": (axes, self.aggregated),
            "error": (self.parameter, self.error),
            "relative_error": (self.parameter, self.relative_error),
            "slope": ((), np.nan if self.slope is None else self.slope),
        }
        coords = {self.parameter: self.values, time: self.times, "species": list(self.species)}
        return self._dataset(variables, coords)


def compare(
    system: Any,
    start: Any = None,
    generations: int | None = None,
    *,
    k: int | Iterable[int] | None = None,
    eps: float | Iterable[float] | None = None,
    order: int = 0,
    seed: int = 0,
    **options: Any,
) -> Comparison:
    """Simulate both models from one start, for several k or, if the system has one, eps.

    Args:
        start: one state of the complete model, as for `simulate`. By default "uniform" for a
            `Metapopulation`, and the system's own state otherwise. A nonlinear system's own
            state is first settled by the fast process, since an initial layer would hide
            the gain from order 1.
        generations: 20 by default. In continuous time, `duration` is 10 by default.
        order: of the aggregated model.
        options: passed to `simulate`.
    """
    reduced = aggregate(system, order)
    parameter, values = _values(system, k, eps)
    length: dict[str, Any] = {
        "generations": DEFAULT_GENERATIONS if generations is None else generations
    }
    if getattr(system, "continuous", False) and generations is None:
        length = {} if {"duration", "times"} & set(options) else {"duration": DEFAULT_DURATION}
    if getattr(system, "transition", None) is not None:
        options["seed"] = seed
    start, drawn = _shared_start(system, reduced, start, seed, options)
    versions = [eqx.tree_at(lambda s: getattr(s, parameter), system, value) for value in values]
    runs = [simulate(version, start, **length, **options) for version in versions]
    complete, last = np.array([run.totals for run in runs]), runs[-1]
    if isinstance(system, Metapopulation):
        by_part = simulate(reduced, reduced.totals_of(start), **length).totals
        small = by_part.reshape(len(by_part), -1, len(last.species)).sum(axis=1)
    else:  # the aggregated model may depend on eps, but never on k
        needed = versions if parameter == "eps" else versions[:1]
        models = [eqx.tree_at(lambda model: model.system, reduced, version) for version in needed]
        small = np.array([simulate(model, start, **length, **options).totals for model in models])
    settings: dict[str, Any] = (
        last.settings | drawn | {parameter: values, "aggregation_order": order}
    )
    if not isinstance(system, Metapopulation):
        del settings["parameters"][parameter]
    aggregated = np.broadcast_to(small, complete.shape)
    return Comparison(
        parameter, np.array(values), last.times, complete, aggregated, last.species, settings
    )


def _shared_start(
    system: Any, reduced: Any, start: Any, seed: int, options: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """One state for both models, and the settings that it was drawn with."""
    if isinstance(system, Metapopulation):
        starts = Starts(system, "uniform" if start is None else start, seed)
        if starts.many_given or "members" in options:
            raise InputError("compare follows one start. Give a single state.")
        return starts.block(0, 1)[0], starts.settings()
    if start is None and isinstance(reduced, OnManifold):
        start = reduced.fast_equilibrium(reduced.state)
    return start, {}


def _values(system: Any, k: Any, eps: Any) -> tuple[str, list[Any]]:
    parameter = "k" if getattr(system, "eps", None) is None else "eps"
    given, other = (k, eps) if parameter == "k" else (eps, k)
    if other is not None:
        raise InputError(f"This system's speed is set by {parameter}, so give values of that.")
    if given is None:
        small = parameter == "k" and not isinstance(system, Metapopulation)
        given = SMALL_SYSTEM_K if small else DEFAULT_VALUES[parameter]
    values = list(given) if isinstance(given, Iterable) else [given]
    if not values:
        raise InputError(f"Give at least one value of {parameter}.")
    return parameter, [whole_number("k", v) if parameter == "k" else checked_eps(v) for v in values]
