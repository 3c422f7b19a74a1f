"""One large lattice on several cores: a band of rows each.

A band is simulated with extra rows on both sides. Errors from its false edges travel only as
fast as migrants do, so its own rows stay exact for some generations. Then the extra rows are
refreshed from the neighbouring bands.
"""

import dataclasses
from typing import Any

import jax
import numpy as np

from lattice_agg.simulation.advance import LONGEST_STRETCH, advance
from lattice_agg.simulation.backend import Backend
from lattice_agg.simulation.engine import build_engine, compiled
from lattice_agg.simulation.workers import LocalWorkers, PerDevice
from lattice_agg.space.lattice import Lattice
from lattice_agg.systems.local import map_per_cell
from lattice_agg.systems.metapopulation import Metapopulation

FEWEST_CELLS_PER_BAND = 50_000  # below this, the exchange costs more than a core saves
ROWS_PER_EXTRA_ROW = 12


def band_count(system: Metapopulation, backend: Backend) -> int:
    """How many bands pay off; 1 if the lattice is best left whole."""
    space = system.space
    if not isinstance(space, Lattice) or backend.vectorised:
        return 1
    by_reach = space.shape[0] // (4 * _rows_per_generation(space, system.k))
    return max(1, min(backend.workers, space.cells // FEWEST_CELLS_PER_BAND, by_reach))


@dataclasses.dataclass(frozen=True)
class _Band:
    own: slice  # rows of the lattice
    window: np.ndarray  # those and the extra rows
    own_in_window: slice
    cells: int
    engines: PerDevice


class Bands:
    """The interface of `Ensemble`, for a single member."""

    def __init__(
        self, system: Metapopulation, states: np.ndarray, backend: Backend, *, variance: bool
    ) -> None:
        assert isinstance(system.space, Lattice)
        self.states, self._variance = states, variance
        rows, reach = system.space.shape[0], _rows_per_generation(system.space, system.k)
        height = -(-rows // band_count(system, backend))
        self._stretch = int(np.clip(height // (ROWS_PER_EXTRA_ROW * reach), 1, LONGEST_STRETCH))
        owns = [slice(top, min(top + height, rows)) for top in range(0, rows, height)]
        self._bands = [
            _band(system, system.space, backend, own, height, self._stretch * reach)
            for own in owns
            if system.space.habitat[own].any()
        ]

    def advance(self, generations: int, workers: LocalWorkers) -> np.ndarray:
        states, records = self.states, []
        for done in range(0, generations, self._stretch):
            steps, after = (
                min(self._stretch, generations - done),
                np.zeros(states.shape, states.dtype),
            )
            futures = [
                workers.submit(self._advance_band, band, states, after, steps)
                for band in self._bands
            ]
            records.append(self._pooled(np.stack([future.result() for future in futures])))
            states = after
        self.states = states
        return np.concatenate(records)[None]

    def _advance_band(
        self, device: Any, band: _Band, before: np.ndarray, after: np.ndarray, steps: int
    ) -> np.ndarray:
        engine = band.engines.on(device)
        window = jax.device_put(np.take(before, band.window, axis=2), device)
        states, record = compiled(advance, engine, "variance")(
            engine, window, np.int32(1), np.int32(steps), variance=self._variance
        )
        after[:, :, band.own] = np.asarray(states)[:, :, band.own_in_window]
        return np.asarray(record)[0, :steps]

    def _pooled(self, records: np.ndarray) -> np.ndarray:
        """The whole lattice's record from the bands': V is the variance within plus between."""
        if not self._variance:
            return records.sum(axis=0)
        cells = np.array([band.cells for band in self._bands])
        totals = records[..., :-1].sum(axis=0)
        with np.errstate(all="ignore"):
            offsets = records[..., :-1] / cells[:, None, None] - totals / cells.sum()
            spread = np.average(records[..., -1] + (offsets**2).sum(axis=2), axis=0, weights=cells)
        return np.column_stack([totals, spread])


def _rows_per_generation(lattice: Lattice, k: int) -> int:
    return k * max(1, lattice.kernel.shape[0] // 2)


def _band(
    system: Metapopulation, lattice: Lattice, backend: Backend, own: slice, height: int, extra: int
) -> _Band:
    # Windows of one height share one compiled program.
    rows, top = lattice.shape[0], own.start - extra
    size = height + 2 * extra
    if lattice.boundary != "periodic":
        size = min(rows, height + extra * (1 if 2 * height >= rows else 2))
        top = int(np.clip(top, 0, rows - size))
    window = np.arange(top, top + size) % rows
    own_in_window = slice(own.start - top, own.stop - top)
    drift = None if lattice.drift is None else lattice.drift[window]
    part = Lattice(
        (size, lattice.shape[1]),
        lattice.boundary,
        lattice.habitat[window],
        kernel=lattice.kernel,
        drift=drift,
    )
    counted = np.zeros(part.shape, bool)
    counted[own_in_window] = lattice.habitat[own]
    local = map_per_cell(lambda values: values[window], system.local)
    piece = Metapopulation(local, part, system.mobility, system.k, system.order)
    engine = build_engine(piece, backend, counted=counted)
    return _Band(own, window, own_in_window, int(counted.sum()), PerDevice(engine))
