"""The pairs of a saved space's cells, in classes of distance."""

import abc

import numpy as np
import scipy.fft
import scipy.sparse

from lattice_agg.base.types import Dataset
from lattice_agg.space.distances import distance_unit, patch_distances
from lattice_agg.storage.result_file import settings_of

CLASSES = 14
CHUNK = 2**21  # numbers transformed at once


class Pairs(abc.ABC):
    """Ordered pairs of habitat cells, in groups that are each at one distance."""

    distances: np.ndarray  # per group; inf for a cell and itself, or for two with no path
    unit: str

    @abc.abstractmethod
    def products(self, rows: np.ndarray) -> np.ndarray:
        """Per group, the sum of row[i] row[j] over its pairs and over all (rows, cells)."""

    @abc.abstractmethod
    def edges(self) -> np.ndarray:
        """The upper limits of the classes that suit it."""

    def counts(self, cells: np.ndarray) -> np.ndarray:
        """Per group, the pairs among the cells of a mask."""
        return self.products(cells[None].astype(float)).round()


class _Offsets(Pairs):
    """On a lattice a group is an offset, and one FFT of a field serves all of them."""

    unit = "cells"

    def __init__(self, habitat: np.ndarray, periodic: bool) -> None:
        self._habitat = habitat
        padded = tuple(scipy.fft.next_fast_len(2 * side - 1, real=True) for side in habitat.shape)
        self._torus = habitat.shape if periodic else padded
        down, right = (np.minimum(np.arange(side), side - np.arange(side)) for side in self._torus)
        self.distances = np.hypot(down[:, None], right).ravel()
        self.distances[0] = np.inf

    def products(self, rows: np.ndarray) -> np.ndarray:
        power = np.zeros((self._torus[0], self._torus[1] // 2 + 1))
        for part in np.array_split(rows, min(len(rows), len(rows) * power.size // CHUNK + 1)):
            fields = np.zeros((len(part), *self._habitat.shape))
            fields[:, self._habitat] = part
            waves = scipy.fft.rfft2(fields, self._torus)
            power += (waves.real**2 + waves.imag**2).sum(axis=0)
        return scipy.fft.irfft2(power, self._torus).ravel()

    def edges(self) -> np.ndarray:
        """Neighbours by a side and by a corner each have a class of their own."""
        rings = np.floor(np.geomspace(3, max(3, np.hypot(*self._habitat.shape)), CLASSES)) + 0.5
        return np.unique([1, 1.5, 2, 2.5, *rings])


class _Patches(Pairs):
    """On a network each pair is a group."""

    def __init__(self, dataset: Dataset) -> None:
        patches, placed = dataset.sizes["patch"], "x" in dataset.coords
        positions = np.column_stack([dataset["x"], dataset["y"]]) if placed else None
        degrees = placed and dataset["x"].attrs.get("units") == "degrees_east"
        ends = dataset["link_from"].values, dataset["link_to"].values
        links = scipy.sparse.csr_array((np.ones(len(ends[0])), ends), shape=(patches, patches))
        distances = patch_distances(links, positions, degrees)
        np.fill_diagonal(distances, np.inf)
        self.distances, self.unit = distances.ravel(), distance_unit(positions, degrees)

    def products(self, rows: np.ndarray) -> np.ndarray:
        return (rows.T @ rows).ravel()

    def edges(self) -> np.ndarray:
        known = self.distances[np.isfinite(self.distances)]
        if len(each := np.unique(known)) <= CLASSES:
            return each
        if self.unit == "links":
            return np.unique(np.geomspace(1, each[-1], CLASSES).round())
        # Rings of about equal width, however the patches cluster.
        return np.unique(
            np.quantile(known, np.linspace(0, 1, CLASSES + 1)[1:] ** 2, method="higher")
        )


def pairs_in(dataset: Dataset) -> Pairs:
    """Distances are those of `Noise`, which follows the first species' space."""
    if "patch" in dataset.dims:
        return _Patches(dataset)
    boundary = settings_of(dataset)["boundary"]
    first = next(iter(boundary.values())) if isinstance(boundary, dict) else boundary
    return _Offsets(dataset["habitat"].values.astype(bool), first == "periodic")


class Classes:
    """A class holds the distances above the edge before it, up to its own. None is empty."""

    def __init__(self, pairs: Pairs, edges: np.ndarray, cells: int) -> None:
        self._pairs, self._counts = pairs, pairs.counts(np.ones(cells, bool))
        # Equal distances that rounding has parted stay together.
        classes = np.searchsorted(edges * (1 + 1e-9), pairs.distances)
        self._used = (classes < len(edges)) & (self._counts > 0) & np.isfinite(pairs.distances)
        kept, self._classes = np.unique(classes[self._used], return_inverse=True)
        self.edges, self.sizes = edges[kept], self._sums(self._counts)
        self.distances = pairs.distances[self._used]  # per group

    def mean_of(self, values: np.ndarray) -> np.ndarray:
        """Over each class's pairs, of a value for each of `distances`."""
        return np.bincount(self._classes, values * self._counts[self._used]) / self.sizes

    def mean_product(self, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Over the pairs among the cells of a mask, outside which the rows are 0. NaN if none."""
        sizes = self.sizes if cells.all() else self._sums(self._pairs.counts(cells))
        return (
            self._sums(self._pairs.products(rows)) / np.where(sizes > 0, sizes, np.nan) / len(rows)
        )

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._classes, values[self._used])
