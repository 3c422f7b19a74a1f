"""A large lattice as tiles, each small enough to stay in a core's cache.

A tile is simulated with a rim of extra cells. Errors from its false edges travel only as fast
as migrants do, so its own cells stay exact for some generations. Then the rim is refreshed from
the neighbouring tiles.
"""

import dataclasses
import itertools
import math
from typing import NamedTuple

import jax
import numpy as np

from lattice_agg.base.types import Device
from lattice_agg.engine.advance import LONGEST_STRETCH, advance
from lattice_agg.engine.engine import build_engine, compiled
from lattice_agg.execution.backend import Backend
from lattice_agg.execution.workers import LocalWorkers, PerDevice
from lattice_agg.space.lattice import Lattice
from lattice_agg.systems.local import map_per_cell
from lattice_agg.systems.spatial import SpatialSystem

TILE_BYTES = 480_000  # of one species, without the rim
RIMS_PER_SIDE = 8  # a wider rim repeats more work, and a narrower one is refreshed more often
FEWEST_REACHES_PER_SIDE = 12  # a reach is how far a migrant can get in one generation
CELLS_WORTH_SHARING, CELLS_BEYOND_CACHE = 200_000, 1_000_000


class _Span(NamedTuple):
    """A tile's extent along one axis."""

    own: slice
    window: slice | np.ndarray  # its own cells and its rim; indices if it wraps round
    own_in_window: slice


@dataclasses.dataclass(frozen=True)
class _Tile:
    rows: _Span
    columns: _Span
    cells: int
    engines: PerDevice


def worth_tiling(system: SpatialSystem, members: int, backend: Backend) -> bool:
    """Rims are extra work, which pays if it saves trips to memory or employs idle cores."""
    space = system.space
    if not isinstance(space, Lattice) or backend.vectorised:
        return False
    idle_cores = 2 * members <= backend.workers
    large = space.habitat.size >= (CELLS_WORTH_SHARING if idle_cores else CELLS_BEYOND_CACHE)
    return large and any(len(spans) > 1 for spans in _cut(space, system.k, backend)[0])


class Tiles:
    """The interface of `Ensemble`, for lattices that are `worth_tiling`."""

    def __init__(
        self, system: SpatialSystem, states: np.ndarray, backend: Backend, *, variance: bool
    ) -> None:
        assert isinstance(system.space, Lattice)
        self.states, self._variance = states, variance
        spans, self._stretch = _cut(system.space, system.k, backend)
        self._tiles = [
            _tile(system, system.space, backend, rows, columns)
            for rows, columns in itertools.product(*spans)
            if system.space.habitat[rows.own, columns.own].any()
        ]

    def advance(self, generations: int, workers: LocalWorkers) -> np.ndarray:
        states, records = self.states, []
        in_turn = [np.zeros(states.shape, states.dtype) for _ in range(2)]
        for turn, done in enumerate(range(0, generations, self._stretch)):
            steps, after = min(self._stretch, generations - done), in_turn[turn % 2]
            futures = [
                [workers.submit(self._advance_tile, tile, *member, steps) for tile in self._tiles]
                for member in zip(states, after, strict=True)
            ]
            records.append([self._pooled([tile.result() for tile in member]) for member in futures])
            states = after
        self.states = states
        return np.concatenate(records, axis=1)

    def _advance_tile(
        self, device: Device, tile: _Tile, before: np.ndarray, after: np.ndarray, steps: int
    ) -> np.ndarray:
        engine, rows, columns = tile.engines.on(device), tile.rows, tile.columns
        window = jax.device_put(_window(before, rows, columns)[None], device)
        states, record = compiled(advance, engine, "variance")(
            engine, window, np.int32(1), np.int32(steps), variance=self._variance
        )
        own = np.asarray(states)[0, :, rows.own_in_window, columns.own_in_window]
        after[:, rows.own, columns.own] = own
        return np.asarray(record)[0, :steps]

    def _pooled(self, by_tile: list[np.ndarray]) -> np.ndarray:
        """The whole lattice's record from the tiles': V is the variance within plus between."""
        records = np.stack(by_tile)
        with np.errstate(all="ignore"):  # the status reports an explosion
            if not self._variance:
                return records.sum(axis=0)
            cells = np.array([tile.cells for tile in self._tiles])
            totals = records[..., :-1].sum(axis=0)
            offsets = records[..., :-1] / cells[:, None, None] - totals / cells.sum()
            spread = np.average(records[..., -1] + (offsets**2).sum(axis=2), axis=0, weights=cells)
        return np.column_stack([totals, spread])


def _cut(lattice: Lattice, k: int, backend: Backend) -> tuple[list[list[_Span]], int]:
    """The spans along each axis, and the generations for which their rims suffice."""
    reach = k * (max(lattice.kernel.shape) // 2)
    side = math.isqrt(TILE_BYTES // np.dtype(backend.dtype).itemsize)
    side = max(side, FEWEST_REACHES_PER_SIDE * reach)
    stretch = min(side // (RIMS_PER_SIDE * reach), LONGEST_STRETCH)
    periodic = lattice.boundary == "periodic"
    counts = [max(1, round(length / side)) for length in lattice.shape]
    return [
        _spans(length, count, stretch * reach, periodic)
        for length, count in zip(lattice.shape, counts, strict=True)
    ], stretch


def _spans(length: int, count: int, rim: int, periodic: bool) -> list[_Span]:
    side = -(-length // count)
    # Windows of one size share one compiled program.
    size = side + rim * (0 if count == 1 else 1 if count == 2 and not periodic else 2)
    spans = []
    for first in range(0, length, side):
        own = slice(first, min(first + side, length))
        low = first - rim if periodic and count > 1 else min(max(first - rim, 0), length - size)
        wraps = low < 0 or low + size > length
        window = np.arange(low, low + size) % length if wraps else slice(low, low + size)
        spans.append(_Span(own, window, slice(own.start - low, own.stop - low)))
    return spans


def _window(field: np.ndarray, rows: _Span, columns: _Span) -> np.ndarray:
    if isinstance(rows.window, slice):  # slice first, so that indexing copies the least
        return field[..., rows.window, :][..., columns.window]
    return field[..., columns.window][..., rows.window, :]


def _tile(
    system: SpatialSystem, lattice: Lattice, backend: Backend, rows: _Span, columns: _Span
) -> _Tile:
    cut_out = lambda field: _window(field, rows, columns)
    habitat = cut_out(lattice.habitat)
    drift = None if lattice.drift is None else cut_out(lattice.drift)
    part = Lattice(habitat.shape, lattice.boundary, habitat, kernel=lattice.kernel, drift=drift)
    counted = np.zeros(part.shape, bool)
    counted[rows.own_in_window, columns.own_in_window] = lattice.habitat[rows.own, columns.own]
    local = map_per_cell(cut_out, system.local)
    piece = type(system)(local, part, system.mobility, system.k, system.order)
    engine = build_engine(piece, backend, counted=counted)
    return _Tile(rows, columns, int(counted.sum()), PerDevice(engine))
