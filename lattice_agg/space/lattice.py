"""A rectangular grid of cells."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from lattice_agg.base.checks import finite, numbers, one_of, require_memory, whole_number
from lattice_agg.base.digest import digest
from lattice_agg.base.display import Displayed
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import ArrayLike, Settings
from lattice_agg.space.base import Space, read_only
from lattice_agg.space.conv import Conv
from lattice_agg.space.dispersal import Dispersal
from lattice_agg.space.stencil import FlatGrid, Move, Stencil
from lattice_agg.space.striped import StripedStencil

BOUNDARIES = ("reflecting", "periodic", "absorbing")
NEIGHBOURHOODS = {8: [[1, 1, 1], [1, 0, 1], [1, 1, 1]], 4: [[0, 1, 0], [1, 0, 1], [0, 1, 0]]}
WIDEST_KERNEL = 11
BYTES_PER_CELL = 64


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Georeference(Displayed):
    """Map coordinates of the cell centres, and the projection as WKT ("" if unknown)."""

    x: np.ndarray
    y: np.ndarray
    crs: str = ""


class Lattice(Space):
    """A grid on which one step is x' = (1 - mu) x + mu * (kernel-weighted sum of neighbours).

    Args:
        shape: (rows, columns), or one number for a square.
        boundary: the fate of a migrant who would leave the grid or enter a cell that is not
            habitat. "reflecting": it stays. "absorbing": it is lost. "periodic": it wraps
            round the grid, and stays if the target is not habitat.
        habitat: booleans of that shape; all true by default.
        kernel: 8 or 4 equal neighbours, or weights with odd sides, centred on the migrant's
            own cell. They are scaled to sum to 1.
        drift: a map of attractiveness. A move that lowers it by d is made with probability
            exp(-d), so a symmetric kernel settles to a density proportional to exp(drift).
        georeference: coordinates to keep in result files, as `read_landscape` gives them.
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
            coords["spatial_ref"] = ((), 0, {"crs_wkt": place.crs})
        return coords

    @functools.cached_property
    def transfer(self) -> scipy.sparse.csr_array:
        number = np.cumsum(self.habitat).reshape(self.shape) - 1
        entries = [(self._blocked[self.habitat], number[self.habitat], number[self.habitat])]
        for move in self._moves:
            share = move[2] * self._accepted(move)
            used = share > 0
            entries.append((share[used], self._at_target(number, move)[used], number[used]))
        shares, targets, sources = map(np.concatenate, zip(*entries, strict=True))
        matrix = scipy.sparse.csr_array((shares, (targets, sources)), shape=(self.cells,) * 2)
        matrix.eliminate_zeros()
        return matrix

    # Cached by equality, since scripts tend to build the same lattice again for each run.
    @functools.lru_cache(maxsize=4)  # noqa: B019
    def dispersal(self, method: str) -> Dispersal:
        return self._conv() if method == "conv" else self._stencil(Stencil, self._grid(1))

    @functools.lru_cache(maxsize=8)  # noqa: B019
    def striped(self, lanes: int) -> Dispersal:
        """The stencil in up to `lanes` strips; the plain one if the grid is too small for any."""
        grid = self._grid(lanes)
        # Wrapping round needs strips of exactly equal length.
        uneven = grid.periodic and grid.size != self.habitat.size
        if not uneven and grid.size > grid.margin:
            return self._stencil(StripedStencil, grid)
        return self.striped(lanes // 2) if lanes > 1 else self.dispersal("stencil")

    @functools.cached_property
    def _moves(self) -> tuple[Move, ...]:
        middle = np.array(self.kernel.shape) // 2
        return tuple(
            (int(row - middle[0]), int(column - middle[1]), float(self.kernel[row, column]))
            for row, column in np.argwhere(self.kernel)
            if (row, column) != tuple(middle)
        )

    @functools.cached_property
    def _blocked(self) -> np.ndarray:
        rows, columns = self.kernel.shape
        blocked = np.full(self.shape, self.kernel[rows // 2, columns // 2])
        for move in self._moves:
            survives = self._at_target(self.habitat, move) if self.loses_migrants else 1.0
            blocked += move[2] * (survives - self._accepted(move))
        return blocked * self.habitat

    def _at_target(self, values: np.ndarray, move: Move) -> np.ndarray:
        """For each cell, the value where the move leads; zero off the grid."""
        down, right, _ = move
        rows, columns = self.shape
        mode: Any = "wrap" if self.boundary == "periodic" else "constant"
        padded = np.pad(values, ((abs(down),) * 2, (abs(right),) * 2), mode=mode)
        return padded[abs(down) + down :, abs(right) + right :][:rows, :columns]

    def _accepted(self, move: Move) -> np.ndarray:
        """For each cell, the share of attempts at the move that succeed."""
        possible = (self.habitat & self._at_target(self.habitat, move)).astype(float)
        if self.drift is None:
            return possible
        return possible * np.exp(np.minimum(0, self._at_target(self.drift, move) - self.drift))

    def _grid(self, lanes: int) -> FlatGrid:
        return FlatGrid(self.shape, self._moves, self.boundary == "periodic", lanes)

    def _stencil(self, kind: type[Stencil], grid: FlatGrid) -> Stencil:
        accepted, wraps = None, {}
        if self.drift is not None:
            accepted = [
                grid.lay_out(self._at_target(self._accepted(move), (-move[0], -move[1], 0)))
                for move in self._moves
            ]
        if grid.periodic:
            for right in {move[1] for move in self._moves} - {0}:
                source = np.indices(self.shape)[1] - np.fmod(right, self.shape[1])
                wraps[right] = grid.lay_out((source < 0) | (source >= self.shape[1]))
        return kind(grid.lay_out(self.habitat), grid.lay_out(self._blocked), grid, accepted, wraps)

    def _conv(self) -> Conv:
        filters = np.zeros((len(self._moves), *self.kernel.shape))
        middle = np.array(self.kernel.shape) // 2
        for channel, (down, right, share) in enumerate(self._moves):
            filters[channel, middle[0] - down, middle[1] - right] = share
        if self.drift is None:
            filters, accepted = filters.sum(axis=0, keepdims=True), None
        else:
            accepted = np.stack([self._accepted(move) for move in self._moves])
        return Conv(self.habitat, self._blocked, filters, accepted, self.boundary == "periodic")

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
