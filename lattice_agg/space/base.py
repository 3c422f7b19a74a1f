"""What lattices and networks have in common."""

import abc
import functools
import json
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from lattice_agg.base.display import html_table
from lattice_agg.base.types import Settings
from lattice_agg.space.dispersal import Dispersal


class RealSpectrum(NamedTuple):
    """Of a `transfer` that is symmetric once densities are multiplied by `scales`."""

    lowest: float  # no eigenvalue is below this, nor above 1
    scales: np.ndarray | None  # per cell, at most 1; None if all are equal


class Space(abc.ABC):
    """Cells, and where their emigrants go. Immutable, and equal when the contents are."""

    shape: tuple[int, ...]
    habitat: np.ndarray
    axes: tuple[str, ...]

    @functools.cached_property
    def cells(self) -> int:
        """The number of habitat cells."""
        return int(self.habitat.sum())

    @property
    def is_plain_torus(self) -> bool:
        """Whether it looks the same from every cell."""
        return False

    @property
    @abc.abstractmethod
    def loses_migrants(self) -> bool:
        """Whether dispersal lowers the totals."""

    @property
    @abc.abstractmethod
    def transfer(self) -> scipy.sparse.csr_array:
        """T[to, from] over the habitat cells in row order. A step is (1 - mu) I + mu T."""

    @abc.abstractmethod
    def dispersal(self, method: str) -> Dispersal:
        """The operator of one dispersal step, for one of `METHODS`."""

    @abc.abstractmethod
    def real_spectrum(self) -> RealSpectrum | None:
        """None for a wind or one-way links."""

    @abc.abstractmethod
    def settings(self) -> Settings:
        """Plain values that tell this space from any other."""

    def coords(self) -> dict[str, object]:
        """Its habitat, maps and positions, as they stand in a result file."""
        return {"habitat": (self.axes, self.habitat)}

    @functools.cached_property
    def _identity(self) -> str:
        return json.dumps(self.settings())

    def _repr_html_(self) -> str:
        facts = {**self.settings(), "habitat cells": self.cells}
        return html_table(type(self).__name__, (("", ""), facts.items()))

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what a cluster's workers can rebuild."""
        return {name: value for name, value in vars(self).items() if name != "transfer"}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Space) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)


def read_only(array: np.ndarray) -> np.ndarray:
    copy = np.array(array)
    copy.flags.writeable = False
    return copy
