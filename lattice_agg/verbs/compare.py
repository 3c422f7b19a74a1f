"""The complete model against the aggregated one, as the fast process gets faster."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, cast

import equinox as eqx
import numpy as np

from lattice_agg.base.checks import whole_number
from lattice_agg.base.display import Rows
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import Settings
from lattice_agg.storage.result_file import Result
from lattice_agg.systems.arguments import checked_eps
from lattice_agg.systems.system import System
from lattice_agg.verbs.aggregate import aggregate
from lattice_agg.verbs.simulate import AnyStart, simulate

if TYPE_CHECKING:
    import xarray

DEFAULT_EPS = (0.04, 0.02, 0.01, 0.005)
DEFAULT_GENERATIONS, DEFAULT_DURATION = 20, 10.0


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """What `compare` returns. See `error`, `relative_error` and `slope`.

    Attributes:
        parameter: "k" or "eps".
        values: (values,), those of it that were run.
        times: (times,), generations, or the times of a model in continuous time.
        complete: (values, times, species), the complete model's totals.
        aggregated: the aggregated model's, of the same shape.
        species: the names of the totals.
        settings: the model, the start and the order of aggregation.
    """

    parameter: str
    values: np.ndarray
    times: np.ndarray
    complete: np.ndarray
    aggregated: np.ndarray
    species: tuple[str, ...]
    settings: Settings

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

    def _table(self) -> Rows:
        rows = zip(self.values, self.error, self.relative_error, strict=True)
        return (self.parameter, "error", "relative error"), rows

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
    system: System,
    start: AnyStart | None = None,
    generations: int | None = None,
    *,
    k: int | Iterable[int] | None = None,
    eps: float | Iterable[float] | None = None,
    order: int = 0,
    average: bool = False,
    seed: int = 0,
    **options: Any,
) -> Comparison:
    """Measure the aggregated model's error, as the fast process gets faster.

    Both models are simulated from one start, for several k or, if the system has one, eps.
    Where the aggregated model itself depends on k or eps, each value gets its own.

        error = the largest |complete total - aggregated total|, over all totals and times

    Args:
        system: a `Metapopulation`, or one of the `SlowFast` systems.
        start: one state of the complete model, as for `simulate`. By default "uniform" for a
            `Metapopulation`, and the system's own state otherwise. A nonlinear system's own
            state is first settled by the fast process, since an initial layer would hide
            the gain from order 1.
        generations: 20 by default. In continuous time, `duration` is 10 by default.
        k: the numbers of fast steps to try. By default 1, 4, 16, 64 and 256 for a
            `Metapopulation`, and otherwise 1, 2, 5, 10 and 20.
        eps: the values to try, if the system has an eps; by default 0.04, 0.02, 0.01 and 0.005.
        order: 1 adds the first correction in eps, as for `aggregate`.
        average: average over a fast limit cycle, as for `aggregate`.
        seed: of a random start, and of any chance in the model.
        **options: passed to `simulate`, such as `duration` or `times`; but not `members`.

    Returns:
        A `Comparison`, with both runs' totals, and the `error` and `relative_error` per value.

    Example:
        >>> import lattice_agg as la
        >>> system = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(10))
        >>> la.compare(system, generations=10, k=[1, 16, 64]).relative_error.round(4).tolist()
        [0.0523, 0.0046, 0.0003]
    """
    reduced = aggregate(system, order, average=average)
    parameter, values = _values(system, k, eps)
    length: dict[str, Any] = {
        "generations": DEFAULT_GENERATIONS if generations is None else generations
    }
    if system.continuous and generations is None:
        length = {} if {"duration", "times"} & set(options) else {"duration": DEFAULT_DURATION}
    if "members" in options:
        raise InputError("compare follows one start. Give a single state.")
    options |= length | ({"seed": seed} if system.random else {})
    first, drawn = system.shared_start(reduced, start, seed)
    versions = [eqx.tree_at(lambda s: getattr(s, parameter), system, value) for value in values]
    runs = [simulate(version, cast(AnyStart, first), **options) for version in versions]
    complete, last = np.array([run.totals for run in runs]), runs[-1]
    species, weights = last.species, getattr(reduced, "U", None)
    if weights is not None and system.conserved() is None:  # the runs hold each variable
        complete, species = complete @ weights.T, reduced.names
    varies = parameter == "eps" or reduced.depends_on_k
    needed = versions if varies else versions[:1]
    small = np.array([reduced.totals_beside(version, first, **options) for version in needed])
    settings: Settings = last.settings | drawn | {parameter: values, "aggregation_order": order}
    settings |= {"average": True} if reduced.reduction().get("average") else {}
    if period := reduced.reduction().get("period"):
        settings["period"] = period
        settings |= {"phase": [k % period for k in values]} if parameter == "k" else {}
    if parameter not in last.settings:
        del settings["parameters"][parameter]
    aggregated = np.broadcast_to(small, complete.shape)
    return Comparison(
        parameter, np.array(values), last.times, complete, aggregated, species, settings
    )


def _values(
    system: System, k: int | Iterable[int] | None, eps: float | Iterable[float] | None
) -> tuple[str, list[float]]:
    if (parameter := system.speed) is None:
        raise InputError("This system has no k and no eps, so there is nothing to vary.")
    given, other = (k, eps) if parameter == "k" else (eps, k)
    if other is not None:
        raise InputError(f"This system's speed is set by {parameter}, so give values of that.")
    if given is None:
        given = system.default_ks if parameter == "k" else DEFAULT_EPS
    values = list(given) if isinstance(given, Iterable) else [given]
    if not values:
        raise InputError(f"Give at least one value of {parameter}.")
    return parameter, [whole_number("k", v) if parameter == "k" else checked_eps(v) for v in values]
