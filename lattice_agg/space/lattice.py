"""A rectangular grid of cells."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse

from lattice_agg.base.checks import finite, numbers, one_of, require_memory, whole_number
from lattice_agg.base.digest import digest
from lattice_agg.base.display import Displayed
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import ArrayLike, Settings
from lattice_agg.space.base import RealSpectrum, Space, read_only
from lattice_agg.space.conv import Conv
from lattice_agg.space.dispersal import Dispersal
from lattice_agg.space.moves import Moves
from lattice_agg.space.slices import Slices
from lattice_agg.space.stencil import FlatGrid, Stencil

BOUNDARIES = ("reflecting", "periodic", "absorbing")
NEIGHBOURHOODS = {8: [[1, 1, 1], [1, 0, 1], [1, 1, 1]], 4: [[0, 1, 0], [1, 0, 1], [0, 1, 0]]}
UNKNOWN_CRS = 'LOCAL_CS["unknown",UNIT["unknown",1]]'  # GDAL takes no transform without a CRS
WIDEST_KERNEL = 11
BYTES_PER_CELL = 64


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Georeference(Displayed):
    """Map coordinates of the cell centres, and the projection as WKT ("" if unknown)."""

    x: np.ndarray
    y: np.ndarray
    crs: str = ""
    cell_size: tuple[float, float] | None = None  # width and height

    def for_gdal(self) -> dict[str, str]:
        """The attributes by which GDAL places a map in a NetCDF file."""
        steps = [np.diff(self.x)[:1], np.diff(self.y)[:1]]
        sizes = (self.cell_size[0], -self.cell_size[1]) if self.cell_size else (1.0, -1.0)
        across, down = (
            float(s[0]) if len(s) else size for s, size in zip(steps, sizes, strict=True)
        )
        corner = (float(self.x[0] - across / 2), across, 0, float(self.y[0] - down / 2), 0, down)
        transform = " ".join(map(repr, corner))
        return {
            "crs_wkt": self.crs,
            "spatial_ref": self.crs or UNKNOWN_CRS,
            "GeoTransform": transform,
        }


class Lattice(Space):
    """A rectangular grid of cells.

    With mobility mu, one dispersal step on it is

        x' = (1 - mu) x + mu * (the kernel-weighted sum of the neighbours)

    Args:
        shape: (rows, columns), or one number for a square.
        boundary: the fate of a migrant who would leave the grid or enter a cell that is not
            habitat. "reflecting": it stays. "absorbing": it is lost. "periodic": it wraps
            round the grid, and stays if the target is not habitat.
        habitat: booleans of that shape; all true by default.
        kernel: 8 or 4 equal neighbours, or weights with odd sides of at most 11, centred on the
            migrant's own cell. They are scaled to sum to 1.
        drift: a map of attractiveness. A move that lowers it by d is made with probability
            exp(-d), so a symmetric kernel settles to a density proportional to exp(drift).
        georeference: coordinates to keep in result files, as `read_landscape` gives them.

    Example:
        >>> import lattice_agg as la
        >>> la.Lattice((2, 3), habitat=[[1, 1, 0], [1, 1, 1]]).cells
        5
        >>> only_moves = la.Metapopulation(lambda n: n, la.Lattice(3, kernel=4), mobility=[0.4])
        >>> only_moves([[[0, 0, 0], [0, 100.0, 0], [0, 0, 0]]]).round().tolist()
        [[[0.0, 10.0, 0.0], [10.0, 60.0, 10.0], [0.0, 10.0, 0.0]]]
    """

    axes = ("row", "column")
    shape: tuple[int, int]

    def __init__(
        self,
        shape: int | Sequence[int],
        boundary: str = "reflecting",
        habitat: ArrayLike | None = None,
        *,
        kernel: ArrayLike = 8,
        drift: ArrayLike | None = None,
        georeference: Georeference | None = None,
    ) -> None:
        self.shape = _checked_shape(shape)
        self.boundary = one_of("boundary", boundary, BOUNDARIES)
        self.habitat = read_only(self._checked_habitat(habitat))
        self.kernel = read_only(_checked_kernel(kernel))
        self.drift = None
        if drift is not None:
            on_habitat = np.where(self.habitat, self._same_shape("drift", drift), 0)
            self.drift = read_only(finite("drift", on_habitat))
        self.georeference = georeference

    def __repr__(self) -> str:
        return f"Lattice({self.shape}, boundary={self.boundary!r}, {self.cells} habitat cells)"

    @property
    def loses_migrants(self) -> bool:
        return self.boundary == "absorbing"

    @property
    def is_plain_torus(self) -> bool:
        return self.boundary == "periodic" and self.drift is None and bool(self.habitat.all())

    def settings(self) -> Settings:
        named = [
            count
            for count, weights in NEIGHBOURHOODS.items()
            if np.array_equal(self.kernel * count, weights)
        ]
        return {
            "size": "x".join(map(str, self.shape)),
            "boundary": self.boundary,
            "habitat": "all" if self.habitat.all() else digest(self.habitat),
            "kernel": named[0] if named else self.kernel.tolist(),
            "drift": "none" if self.drift is None else digest(self.drift),
        }

    def coords(self) -> dict[str, object]:
        coords = super().coords()
        if self.drift is not None:
            coords["drift"] = (self.axes, self.drift)
        if (place := self.georeference) is not None:
            coords |= {"x": ("column", place.x), "y": ("row", place.y)}
            coords["spatial_ref"] = ((), 0, place.for_gdal())
        return coords

    @functools.cached_property
    def transfer(self) -> scipy.sparse.csr_array:
        number = np.cumsum(self.habitat).reshape(self.shape) - 1
        moves = Moves.of(self)
        entries = [(moves.blocked[self.habitat], number[self.habitat], number[self.habitat])]
        for move in moves.all:
            share = move.share * moves.accepted(move)
            used = share > 0
            entries.append((share[used], moves.at_target(number, move)[used], number[used]))
        shares, targets, sources = map(np.concatenate, zip(*entries, strict=True))
        matrix = scipy.sparse.csr_array((shares, (targets, sources)), shape=(self.cells,) * 2)
        matrix.eliminate_zeros()
        return matrix

    # Cached by equality, since scripts tend to build the same lattice again for each run.
    @functools.lru_cache(maxsize=4)  # noqa: B019
    def dispersal(self, method: str) -> Dispersal:
        build = {"stencil": self._stencil, "slices": self._slices, "conv": self._conv}[method]
        return build(Moves.of(self))

    def real_spectrum(self) -> RealSpectrum | None:
        if not np.array_equal(self.kernel, self.kernel[::-1, ::-1]):
            return None
        scales = None
        if self.drift is not None:
            lowest = self.drift[self.habitat].min()
            scales = np.exp(np.minimum(lowest - self.drift, 0) / 2)
        return RealSpectrum(Moves.of(self).lowest_eigenvalue(), scales)

    def _stencil(self, moves: Moves) -> Stencil:
        grid, accepted, wraps = FlatGrid(self.shape, moves.all, moves.periodic), None, {}
        if self.drift is not None:
            accepted = [grid.lay_out(moves.accepted_at_target(move)) for move in moves.all]
        if grid.periodic:
            for right in {move.right for move in moves.all} - {0}:
                source = np.indices(self.shape)[1] - np.fmod(right, self.shape[1])
                wraps[right] = grid.lay_out((source < 0) | (source >= self.shape[1]))
        valid, blocked = grid.lay_out(self.habitat), grid.lay_out(moves.blocked)
        return Stencil(valid, blocked, grid, accepted, wraps)

    def _slices(self, moves: Moves) -> Slices:
        accepted = None if self.drift is None else list(map(moves.accepted_at_target, moves.all))
        return Slices(self.habitat, moves.blocked, moves.all, accepted, moves.periodic)

    def _conv(self, moves: Moves) -> Conv:
        # cuDNN may take a filter of one row or column by FFT, even in float64.
        sides = np.maximum(self.kernel.shape, 3)
        filters, middle = np.zeros((len(moves.all), *sides)), sides // 2
        for channel, (down, right, share) in enumerate(moves.all):
            filters[channel, middle[0] - down, middle[1] - right] = share
        if self.drift is None:
            filters, accepted = filters.sum(axis=0, keepdims=True), None
        else:
            accepted = np.stack([moves.accepted(move) for move in moves.all])
        return Conv(self.habitat, moves.blocked, filters, accepted, moves.periodic)

    def _same_shape(self, name: str, layer: ArrayLike) -> np.ndarray:
        values = numbers(name, layer)
        if values.shape != self.shape:
            raise InputError(
                f"{name} has shape {values.shape}; give it the lattice's, {self.shape}."
            )
        return values

    def _checked_habitat(self, habitat: ArrayLike | None) -> np.ndarray:
        if habitat is None:
            return np.ones(self.shape, bool)
        values = self._same_shape("habitat", habitat)
        if not np.isin(values, (0, 1)).all():
            raise InputError("habitat must be true or false in each cell, for example quality > 0.")
        if not values.any():
            raise InputError("habitat is false everywhere. Mark at least one cell as habitat.")
        return values.astype(bool)


def _checked_shape(shape: int | Sequence[int]) -> tuple[int, int]:
    sides = tuple(shape) if isinstance(shape, Iterable) and np.ndim(shape) else (shape, shape)
    if len(sides) != 2:
        raise InputError(f"A lattice's shape is (rows, columns), not {shape!r}.")
    rows, columns = whole_number("rows", sides[0]), whole_number("columns", sides[1])
    require_memory(
        rows * columns * BYTES_PER_CELL, f"A {rows}x{columns} lattice", "Use a smaller size."
    )
    return rows, columns


def _checked_kernel(kernel: ArrayLike) -> np.ndarray:
    if np.ndim(kernel) == 0:
        if (count := np.asarray(kernel).item()) not in NEIGHBOURHOODS:
            raise InputError(f"kernel must be 8, 4 or an array of weights, not {kernel!r}.")
        kernel = NEIGHBOURHOODS[count]
    weights = finite("kernel", kernel, minimum=0)
    if weights.ndim != 2 or any(side % 2 == 0 or side > WIDEST_KERNEL for side in weights.shape):
        raise InputError(
            f"kernel has shape {weights.shape}. It needs odd sides of at most {WIDEST_KERNEL}, "
            "with the migrant's own cell in the middle. For longer moves use a Network."
        )
    if weights.sum() == weights[weights.shape[0] // 2, weights.shape[1] // 2]:
        raise InputError("kernel moves nobody. Give a positive weight to some other cell.")
    return weights / weights.sum()
