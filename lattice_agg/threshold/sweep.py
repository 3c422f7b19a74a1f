"""k~ over a grid of sizes and parameter values, as one labelled dataset."""

from __future__ import annotations

import dataclasses
import itertools
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from lattice_agg.base.digest import digest
from lattice_agg.base.display import Rows
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import PathLike, Settings
from lattice_agg.execution.progress import reporter
from lattice_agg.kinds.plain import needs_space
from lattice_agg.storage.checkpoint import Checkpoint, differences
from lattice_agg.storage.result_file import Result, settings_of
from lattice_agg.systems.spatial import SpatialSystem
from lattice_agg.threshold.estimate import estimate_threshold
from lattice_agg.threshold.result import Threshold

if TYPE_CHECKING:
    import xarray

THRESHOLDS = ("k_tilde", "k_tilde_any_start")
CURVE = ("members", "persistent", "low", "high", "lasting")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    """What `sweep_threshold` returns.

    Attributes:
        axes: {name: values} that were swept.
        results: {combination of those values, as a tuple: its `Threshold`}.
    """

    axes: dict[str, list[Any]]
    results: dict[tuple[Any, ...], Threshold]

    kind: ClassVar[str] = "sweep"

    @property
    def settings(self) -> Settings:  # type: ignore[override]
        cases = [result.settings for result in self.results.values()]
        return {"sweep": list(self.axes), "cases": cases}

    @property
    def k_tilde(self) -> np.ndarray:
        """An axis per swept name; NaN where no threshold was found."""
        return self._per_case("k_tilde")

    @property
    def k_tilde_any_start(self) -> np.ndarray:
        """Shaped like `k_tilde`."""
        return self._per_case("k_tilde_any_start")

    def _facts(self) -> dict[str, object]:
        return {"axes": self.axes} | {name: self._per_case(name) for name in THRESHOLDS}

    def _table(self) -> Rows:
        rows = [(*case, r.k_tilde, r.k_tilde_any_start) for case, r in self.results.items()]
        return (*self.axes, *THRESHOLDS), rows

    def _per_case(self, name: str) -> np.ndarray:
        found = [getattr(result, name) or np.nan for result in self.results.values()]
        return np.array(found, float).reshape([len(values) for values in self.axes.values()])

    def to_dataset(self) -> xarray.Dataset:
        ks = sorted({point.k for result in self.results.values() for point in result.curve})
        variables: dict[str, Any] = {
            name: (tuple(self.axes), self._per_case(name)) for name in THRESHOLDS
        }
        for name in CURVE:
            table = np.full((len(self.results), len(ks)), np.nan)
            for row, result in zip(table, self.results.values(), strict=True):
                for point in result.curve:
                    row[ks.index(point.k)] = getattr(point, name)
            variables[name] = ((*self.axes, "k"), table.reshape(*self.k_tilde.shape, -1))
        return self._dataset(variables, {**self.axes, "k": ks})


def sweep_threshold(
    build: Callable[..., SpatialSystem],
    axes: Mapping[str, Sequence[Any]],
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Sweep:
    """Estimate k~ for every combination of sizes or parameter values.

    Each case is `estimate_threshold(build(**case), **options)`.

    Args:
        build: a function that takes the names in `axes` by keyword, and gives a `Metapopulation`.
        axes: {name: distinct values}. k cannot be swept.
        out: a NetCDF file for the result. Each case then keeps its own resumable file in the
            folder `out` + ".cases".
        overwrite: replace files that hold work which cannot be continued.
        **options: any other argument of `estimate_threshold`, such as `members` or `generations`.

    Returns:
        A `Sweep`, whose `k_tilde` has an axis per name, with NaN where none was found.

    Example:
        >>> import lattice_agg as la
        >>> build = lambda size: la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(size))
        >>> rough = {"members": 200, "generations": 500, "ramp": False}
        >>> la.sweep_threshold(build, {"size": [10, 20]}, **rough).k_tilde
        array([1., 2.])
    """
    grid = {name: [np.asarray(value).item() for value in values] for name, values in axes.items()}
    if not grid or any(not values or len(set(values)) < len(values) for values in grid.values()):
        raise InputError("A sweep needs at least one name, each with distinct values.")
    if taken := {"k", *THRESHOLDS, *CURVE} & set(grid):
        raise InputError(f"{taken.pop()} cannot be swept. Sweep size, or a model parameter.")
    # All are built first, so that a bad value fails before any work is done.
    case_of = lambda values: build(**dict(zip(grid, values, strict=True)))
    cases = list(itertools.product(*grid.values()))
    built = {case: _with_identity(case_of(case)) for case in cases}
    header = {"sweep": list(grid)}
    checkpoint = Checkpoint(out, Sweep.kind, header, may_differ=["cases"], overwrite=overwrite)
    with reporter(options.pop("progress", None)) as progress, checkpoint:
        if checkpoint.saved is not None:
            _check_same_model(checkpoint, checkpoint.saved, list(grid), case_of)
        results = {}
        for case, (system, identity) in built.items():
            if system.identity() != identity:  # building a later case has changed a global
                system = case_of(case)
            name = digest(repr(sorted(zip(grid, map(str, case), strict=True))))
            path = None if out is None else Path(f"{out}.cases", f"{name}.nc")
            results[case] = estimate_threshold(
                system, out=path, overwrite=overwrite, progress=progress, **options
            )
        sweep = Sweep(grid, results)
        checkpoint.save(sweep.to_dataset)
    return sweep


def _with_identity(system: SpatialSystem) -> tuple[SpatialSystem, str]:
    return system, needs_space(system, "k~").identity()


def _check_same_model(
    checkpoint: Checkpoint,
    saved: xarray.Dataset,
    names: list[str],
    case_of: Callable[[list[object]], SpatialSystem],
) -> None:
    """The new cases may all differ from the saved ones, so the first of those is built again."""
    before = settings_of(saved)["cases"][0]
    try:
        now = json.loads(
            json.dumps(case_of([saved[name].values.tolist()[0] for name in names]).describe())
        )
    except (InputError, LookupError) as error:
        checkpoint.reject(f"{checkpoint.path} holds a case that cannot be built now ({error}).")
        return
    if changes := differences(before, before | now, may_differ=["k"]):
        checkpoint.reject(f"{checkpoint.path} holds work with other settings: {changes}.")
