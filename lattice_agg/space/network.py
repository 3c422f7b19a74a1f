"""Patches joined by any pattern of links."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

from lattice_agg.base.checks import finite, whole_number
from lattice_agg.base.digest import digest
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import HIGHEST
from lattice_agg.base.types import ArrayLike, Settings
from lattice_agg.space.base import RealSpectrum, Space, read_only
from lattice_agg.space.dispersal import Dispersal, Rates, Stepwise

ROUNDED_SUM = 1e-3  # by which shares that were rounded may exceed 1; they are scaled down
DENSE_FROM = 0.1  # share of non-zero links from which a matrix product beats a gather


class Network(Space):
    """Patches joined by any pattern of links.

    Emigrants from i go to j in proportion to `connectivity[i, j]`. With mobility mu, a step is

        x'[j] = (1 - mu) x[j] + mu * (the sum over i of share[i, j] x[i])

    For the shares, each row is scaled to sum to 1, and the emigrants of a patch with no link stay.
    With `losses`, rows are kept as given, and what is missing from 1 dies.

    Args:
        connectivity: (patches, patches), non-negative, dense or SciPy sparse. Rows are sources.
        names: a label per patch, kept in result files.
        positions: (patches, 2) coordinates, for maps and for the distances of `Noise`.
        degrees: whether those are longitude and latitude. Distances are then in km.
        losses: whether entries are the shares that arrive, as of larvae that settle.

    Example:
        >>> import lattice_agg as la
        >>> la.Network([[0, 3, 1], [3, 0, 0], [1, 0, 0]], names=["wood", "hedge", "copse"])
        Network(3 patches, 2 links)
        >>> la.Network([[0.1, 0.4], [0.25, 0]], losses=True).lost
        array([0.5 , 0.75])
    """

    axes = ("patch",)

    def __init__(
        self,
        connectivity: ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix,
        *,
        names: Sequence[object] | np.ndarray | None = None,
        positions: ArrayLike | None = None,
        degrees: bool = False,
        losses: bool = False,
    ) -> None:
        if not isinstance(connectivity, scipy.sparse.sparray | scipy.sparse.spmatrix):
            connectivity = finite("connectivity", connectivity, minimum=0, copy=False)
        shape = connectivity.shape
        if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
            raise InputError(f"connectivity has shape {shape}. Give a square matrix.")
        self._links = scipy.sparse.csr_array(connectivity, dtype=np.float64, copy=True)
        self._links.sum_duplicates()
        self._links.eliminate_zeros()
        finite("Each weight in connectivity", self._links.data, minimum=0)
        self.shape = shape[:1]
        self.habitat = read_only(np.ones(self.shape, bool))
        self.names = None if names is None else tuple(map(str, names))
        self.positions = None if positions is None else read_only(finite("positions", positions))
        if self.names is not None and len(self.names) != self.cells:
            raise InputError(f"Give {self.cells} names, one per patch, not {len(self.names)}.")
        if self.positions is not None and self.positions.shape != (self.cells, 2):
            raise InputError(f"positions must have shape ({self.cells}, 2): x and y per patch.")
        self.degrees, self.losses = bool(degrees), bool(losses)
        if self.losses and (sums := self._links.sum(axis=1)).max() > 1 + ROUNDED_SUM:
            patch = int(np.argmax(sums))
            raise InputError(
                f"With losses, a row holds the shares of a patch's emigrants that arrive, but that "
                f"of patch {self.names[patch] if self.names else patch} sums to {sums[patch]:.6g}. "
                "Give shares, not counts or percentages, with the sources as rows."
            )

    @classmethod
    def ring(cls, patches: int) -> "Network":
        """A closed loop of so many `patches`: half of the emigrants go each way."""
        here = np.arange(whole_number("patches", patches))
        return cls._both_ways(here, (here + 1) % patches, patches)

    @classmethod
    def chain(cls, patches: int) -> "Network":
        """A line of `patches`: half the emigrants go each way, and stay if that is off an end."""
        here = np.arange(whole_number("patches", patches))
        ends = scipy.sparse.diags_array(1.0 * (here == 0) + (here == patches - 1))
        return cls(cls._both_ways(here[:-1], here[1:], patches)._links + ends)

    @classmethod
    def _both_ways(cls, sources: np.ndarray, targets: np.ndarray, patches: int) -> "Network":
        links = scipy.sparse.coo_array(
            (np.ones(len(sources)), (sources, targets)), shape=(patches, patches)
        )
        return cls(links + links.T)

    def __repr__(self) -> str:
        return f"Network({self.cells} patches, {self.links} links{', with losses' * self.losses})"

    @property
    def links(self) -> int:
        """The number of pairs of patches with a link in either direction."""
        return int(scipy.sparse.triu(self._links + self._links.T, k=1).nnz)

    @property
    def lost(self) -> np.ndarray:
        """Per patch, the share of its emigrants that die on the way."""
        missing = 1 - self._links.sum(axis=1)
        return np.where(self.losses & (missing > 1e-12), missing, 0)

    @property
    def loses_migrants(self) -> bool:
        return bool(self.lost.any())

    def settings(self) -> Settings:
        links = self._links
        known = {"patches": self.cells, "links": digest(links.indptr, links.indices, links.data)}
        return known | ({"losses": True} if self.losses else {})

    def coords(self) -> dict[str, object]:
        links = self.transfer.tocoo()
        coords = super().coords() | {
            "link_from": ("link", links.col),
            "link_to": ("link", links.row),
            "link_share": ("link", links.data),
        }
        if self.names is not None:
            coords["patch"] = list(self.names)
        if self.positions is not None:
            for axis, values, way in zip("xy", self.positions.T, ("east", "north"), strict=True):
                coords[axis] = (
                    "patch",
                    values,
                    {"units": f"degrees_{way}"} if self.degrees else {},
                )
        return coords

    @functools.cached_property
    def transfer(self) -> scipy.sparse.csr_array:
        if self.losses:
            return scipy.sparse.csr_array(self._links.T / np.maximum(self._links.sum(axis=1), 1))
        links = (
            self._links + scipy.sparse.diags_array(1.0 * (self._links.sum(axis=1) == 0))
        ).tocoo()
        # Divide, since the reciprocal of a far patch's tiny sum would overflow.
        shares = links.data / links.sum(axis=1)[links.row]
        matrix = scipy.sparse.csr_array((shares, (links.col, links.row)), shape=links.shape)
        matrix.eliminate_zeros()
        return matrix

    @property
    def is_dense(self) -> bool:
        return self.transfer.nnz >= DENSE_FROM * self.cells**2

    def real_spectrum(self) -> RealSpectrum | None:
        links = self.transfer if self.losses else self._links
        if (links != links.T).nnz:
            return None
        settled = np.ones(self.cells) if self.losses else self._links.sum(axis=1)
        settled[settled == 0] = settled.max() or 1  # any scale suits a patch with no link
        return RealSpectrum(
            2 * self.transfer.diagonal().min() - 1, np.sqrt(settled.min() / settled)
        )

    def dispersal(self, method: str) -> Dispersal:
        """The same product serves every method; they differ only in how members are batched."""
        if self.is_dense:
            return _DenseLinks(self.habitat, np.zeros(()), self.transfer.toarray())
        return _SparseLinks.of(self.habitat, self.transfer)


class _DenseLinks(Stepwise):
    transfer: np.ndarray

    def step(self, cells: jax.Array, rates: Rates) -> jax.Array:
        move, stay = rates
        transfer = jnp.asarray(self.transfer, cells.dtype)
        return move * jnp.matmul(transfer, cells, precision=HIGHEST) + stay * cells


class _SparseLinks(Stepwise):
    """Each patch gathers from a padded row of its sources.

    Scattering would need atomic additions on a GPU, whose order varies from run to run. Patches
    are grouped by their number of links, so that one hub does not widen every row.
    """

    shares: list[np.ndarray]  # per group, (links, patches)
    sources: list[np.ndarray]
    places: np.ndarray  # of each patch, among the groups end to end

    @classmethod
    def of(cls, habitat: np.ndarray, transfer: scipy.sparse.csr_array) -> "_SparseLinks":
        links, patches = np.diff(transfer.indptr), len(habitat)
        groups = np.ceil(np.log2(np.maximum(links, 1)))
        # The last entry is the padding: no share, from a patch that does not exist.
        data, indices = np.append(transfer.data, 0), np.append(transfer.indices, patches)
        shares, sources = [], []
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            column = np.arange(max(1, links[rows].max()))[:, None]
            used = column < links[rows]
            entries = np.where(used, transfer.indptr[rows] + column, -1)
            shares.append(data[entries])
            sources.append(indices[entries].astype(np.int32))
        places = np.argsort(np.argsort(groups, kind="stable")).astype(np.int32)
        return cls(habitat, np.zeros(()), shares, sources, places)

    def step(self, cells: jax.Array, rates: Rates) -> jax.Array:
        move, stay = rates
        sums = [
            (jnp.asarray(shares, cells.dtype) * jnp.take(cells, sources, fill_value=0)).sum(axis=0)
            for shares, sources in zip(self.shares, self.sources, strict=True)
        ]
        return move * jnp.take(jnp.concatenate(sums), self.places, mode="clip") + stay * cells
