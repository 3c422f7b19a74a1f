"""Spatial synchrony: how alike two cells' series are, against the distance between them."""

from __future__ import annotations

import dataclasses
import os
import warnings
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from scipy.special import stdtrit

from lattice_agg.analysis.pairs import Classes, pairs_in
from lattice_agg.base.checks import finite
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import ArrayLike, Dataset, PathLike, Settings
from lattice_agg.storage.result_file import Result, Variables, load, settings_of
from lattice_agg.systems.run import Run

if TYPE_CHECKING:
    import xarray

TRANSIENT = 0.2  # of the run
BLOCKS, FEWEST_FRAMES = 10, 30
MOST_DRIFT = (
    0.4  # share of a cell's variance that may lie between blocks, for them to be independent
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Correlogram(Result):
    """The mean correlation over time of two cells, in each class of distance.

    Attributes:
        species: their names.
        unit: of the distances.
        distance: (classes,), the mean distance in each.
        edges: (classes,), the upper limit of each.
        pairs: (classes,), the number of pairs of habitat cells in each.
        correlation: (species, classes). NaN if no pair varies.
        low: (species, classes), the lower end of its 95% interval.
        high: the upper end.
        noise: per class, the same mean of the `Noise`'s exp(-distance / scale), if there is one.
        log: per species, whether the series are logarithms of the densities.
        members: per species, those that were used: it neither died out nor exploded in them.
        still: per species, the cells of those members that never varied, and were left out.
        settings: those of the run, with the transient and the classes.
    """

    species: tuple[str, ...]
    unit: str
    distance: np.ndarray
    edges: np.ndarray
    pairs: np.ndarray
    correlation: np.ndarray
    low: np.ndarray
    high: np.ndarray
    noise: np.ndarray | None
    log: np.ndarray
    members: np.ndarray
    still: np.ndarray
    settings: Settings

    kind: ClassVar[str] = "correlogram"

    def _facts(self) -> dict[str, object]:
        return {
            "species": self.species,
            "log": self.log,
            "discard": self.settings["discard"],
            "distance": self.distance.tolist(),
            "correlation": self.correlation.tolist(),
        }

    def to_dataset(self) -> xarray.Dataset:
        layout = {
            ("species", "distance"): ("correlation", "low", "high"),
            ("distance",): ("edges", "pairs") + ("noise",) * (self.noise is not None),
            ("species",): ("log", "members", "still"),
        }
        variables: Variables = {
            n: (axes, getattr(self, n)) for axes, own in layout.items() for n in own
        }
        coords = {"species": list(self.species), "distance": self.distance}
        return self._dataset(variables, coords, unit=self.unit)


def spatial_synchrony(
    run: Run | Dataset | PathLike,
    *,
    discard: float | None = None,
    edges: ArrayLike | None = None,
    log: bool | None = None,
) -> Correlogram:
    """Measure how alike two cells' fluctuations are, against the distance between them.

        rho(d) = the mean, over the pairs of cells at distance d, of their correlation over time

    Distances are those of `Noise`. The interval comes from the spread between members; for a
    single run, from leaving out each tenth of it in turn. It also spans the bias of a short series.

    Args:
        run: a simulation on a lattice or a network with `snapshots`, or its file. At least 30
            snapshots must lie after the transient.
        discard: the generations, or the time, to leave out as a transient; by default a fifth.
        edges: the upper limits of the classes. By default they widen with distance.
        log: whether to take logarithms. By default, for each species that is always above 0.

    Returns:
        A `Correlogram`, whose `correlation` has shape (species, classes).

    Example:
        >>> import lattice_agg as la
        >>> system = la.Metapopulation(la.models.build("noisy-gompertz"), la.Lattice(10), 0)
        >>> run = la.simulate(system, "uniform", 500, snapshots=1)
        >>> la.analysis.spatial_synchrony(run, edges=[1, 2]).correlation.round(1)
        array([[0.6, 0.4]])
    """
    dataset = _with_snapshots(run)
    times, habitat = dataset["frame"].values, dataset["habitat"].values.astype(bool)
    discard, first = transient(times, discard)
    pairs, settings = pairs_in(dataset), settings_of(dataset)
    classes = Classes(
        pairs, pairs.edges() if edges is None else _checked(edges), int(habitat.sum())
    )
    if not len(classes.edges):
        raise InputError(
            "No two cells are within the classes of distance. Give wider edges, or a space with "
            "several cells that have positions or links."
        )
    frames = dataset["snapshots"].values
    frames = (frames if "member" in dataset.dims else frames[None])[:, first:]
    rounding = max(1e3 * np.finfo(frames.dtype).eps, 1e-10, 10 * settings.get("tolerance", 0))
    species = tuple(map(str, dataset["species"].values))
    each = [
        _of_species(name, frames[:, :, index], habitat, classes, log, rounding)
        for index, name in enumerate(species)
    ]
    own = {name: np.array([getattr(one, name) for one in each]) for name in _Species._fields}
    if np.isnan(own["correlation"]).all():
        raise InputError(
            f"After time {discard:g} no two cells vary: each species has settled, died out or "
            "exploded. Add noise, or use a model that keeps moving."
        )
    settings |= {"discard": discard, "frames": len(times) - first, "log": own["log"].tolist()}
    return Correlogram(
        species=species,
        unit=pairs.unit,
        distance=classes.mean_of(classes.distances),
        edges=classes.edges,
        pairs=(classes.sizes // 2).astype(np.int64),
        noise=_of_noise(settings, classes),
        settings=settings | {"edges": classes.edges.tolist()},
        **own,
    )


def _with_snapshots(run: Run | Dataset | PathLike) -> Dataset:
    opened = load(run) if isinstance(run, str | os.PathLike) else run
    dataset = opened.to_dataset() if isinstance(opened, Result) else opened
    if getattr(dataset, "attrs", {}).get("kind") != Run.kind or "habitat" not in dataset.coords:
        raise InputError(
            "Synchrony between cells needs a simulation of the complete model on a lattice or a "
            "network. Give such a run, or its file."
        )
    if "snapshots" not in dataset:
        raise InputError("This run kept no states. Simulate it with --snapshots 1 (snapshots=1).")
    return dataset


def transient(times: np.ndarray, discard: float | None) -> tuple[float, int]:
    """With the first frame that is kept."""
    given = TRANSIENT * times[-1] if discard is None else finite("discard", discard, minimum=0)
    if np.ndim(given):
        raise InputError("discard must be one number: the length of the transient.")
    first = int(np.searchsorted(times, given))
    if len(times) - first < FEWEST_FRAMES:
        raise InputError(
            f"Only {len(times) - first} snapshots lie after time {given:g}, and a correlation with "
            f"its interval needs {FEWEST_FRAMES}. Run longer, keep more snapshots, or discard less."
        )
    return times[first].item(), first


def _checked(edges: ArrayLike) -> np.ndarray:
    limits = np.atleast_1d(finite("edges", edges, minimum=0))
    if limits.ndim > 1 or (np.diff(limits) <= 0).any():
        raise InputError("edges must increase: each is the upper limit of a class of distance.")
    return limits


def _of_noise(settings: Settings, classes: Classes) -> np.ndarray | None:
    if "noise" not in settings:
        return None
    scale = float(settings["noise"]["scale"].split()[0])  # it is stored with its unit
    return classes.mean_of(np.exp(-classes.distances / scale) if scale else 0 * classes.distances)


class _Species(NamedTuple):
    correlation: np.ndarray
    low: np.ndarray
    high: np.ndarray
    log: bool
    members: int
    still: int


def _of_species(
    name: str,
    frames: np.ndarray,
    habitat: np.ndarray,
    classes: Classes,
    log: bool | None,
    rounding: float,
) -> _Species:
    """`frames` has the shape (members, times, *space)."""
    # A crash to 0 everywhere at once would pass for synchrony.
    usable = [own for own in frames if np.isfinite(own).all() and own[-1].any()]
    if len(usable) < len(frames):
        warnings.warn(
            f"In {len(frames) - len(usable)} of {len(frames)} member(s), {name} died out or "
            "exploded. Those are left out.",
            stacklevel=3,
        )
    if not usable:
        nothing = np.full(len(classes.edges), np.nan)
        return _Species(nothing, nothing, nothing, False, 0, 0)
    positive = all((own.min(axis=0) > 0)[habitat].all() for own in usable)
    if log and not positive:
        raise InputError(
            f"Some densities of {name} are 0 or less, and have no logarithm. Leave out log."
        )
    log = positive if log is None else bool(log)
    each = [_of_member(own[:, habitat].astype(float), classes, log, rounding) for own in usable]
    values, biases, errors, drifts, still = map(np.array, zip(*each, strict=True))
    if (drift := np.ma.masked_invalid(drifts).mean()) > MOST_DRIFT:
        warnings.warn(
            f"{drift:.0%} of the variation in {name} is slower than a tenth of the series: a "
            "trend, or a long memory. Its synchrony is then not to be trusted. Run longer, or "
            "discard more.",
            stacklevel=3,
        )
    values, biases = np.ma.masked_invalid(values), np.ma.masked_invalid(biases)
    mean, bias, count = values.mean(axis=0), biases.mean(axis=0), values.count(axis=0)
    if len(usable) == 1:
        margin = stdtrit(BLOCKS - 1, 0.975) * errors[0]
    else:
        margin = stdtrit(count - 1, 0.975) * np.ma.sqrt(
            values.var(axis=0) / np.maximum(count - 1, 1)
        )
    ends = mean, mean - np.ma.maximum(bias, 0) - margin, mean - np.ma.minimum(bias, 0) + margin
    middle, low, high = (np.clip(end.filled(np.nan), -1, 1) for end in ends)
    return _Species(middle, low, high, log, len(usable), int(still.sum()))


def _of_member(
    series: np.ndarray, classes: Classes, log: bool, rounding: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, int]:
    """The correlations, their jackknife bias and standard error, the drift, and the still cells."""
    # Relative to each cell's peak, so that no square overflows and `rounding` suits all cells.
    peaks = np.abs(series).max(axis=0)
    series = np.log(series) if log else series / np.where(peaks > 0, peaks, 1)
    scores, varies = _standardised(series, rounding)
    whole = classes.mean_product(scores, varies)
    blocks = np.array_split(np.arange(len(series)), BLOCKS)
    between = sum(len(block) * (scores[block].mean(axis=0) ** 2).sum() for block in blocks)
    drift = between / len(series) / varies.sum() if varies.any() else np.nan
    less = lambda block: _standardised(np.delete(series, block, axis=0), rounding)
    parts = np.array([classes.mean_product(*less(block)) for block in blocks])
    bias, error = (
        (BLOCKS - 1) * (parts.mean(axis=0) - whole),
        np.sqrt((BLOCKS - 1) * parts.var(axis=0)),
    )
    return whole, bias, error, drift, int((~varies).sum())


def _standardised(series: np.ndarray, rounding: float) -> tuple[np.ndarray, np.ndarray]:
    """With which cells vary. The others are 0."""
    spread = series.std(axis=0)
    varies = spread > rounding
    return (series - series.mean(axis=0)) / np.where(varies, spread, np.inf), varies
