"""`simulate` for a metapopulation: records, snapshots, and resuming."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING

import numpy as np

from lattice_agg.base.checks import require_memory, whole_number
from lattice_agg.base.precision import driver
from lattice_agg.base.types import DType, PathLike, Progress, Settings
from lattice_agg.engine.ensemble import Ensemble
from lattice_agg.execution.backend import WORKING_COPIES, Backend, on_chosen_device
from lattice_agg.execution.progress import reporter
from lattice_agg.execution.workers import LocalWorkers
from lattice_agg.kinds.metapopulation.coords import space_coords
from lattice_agg.kinds.metapopulation.starts import StartLike, Starts
from lattice_agg.storage.checkpoint import Checkpoint, with_engine
from lattice_agg.systems.run import Run
from lattice_agg.systems.signs import noise_in, warn_negative
from lattice_agg.systems.spatial import SpatialSystem

if TYPE_CHECKING:
    import xarray

SEGMENT_SECONDS = 2.0  # between chances to save, to report progress and to heed Ctrl-C
FIRST_SEGMENT_CELL_STEPS = 2e9


@driver
@on_chosen_device
def simulate_metapopulation(
    system: SpatialSystem,
    start: StartLike = "point",
    generations: int = 200,
    *,
    members: int | None = None,
    seed: int = 0,
    variance: bool = False,
    snapshots: int | None = None,
    method: str | None = None,
    dtype: DType = "float64",
    device: str | None = None,
    workers: int | None = None,
    shard: bool = False,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | bool | None = None,
) -> Run:
    generations = whole_number("generations", generations, minimum=0)
    stride = None if snapshots is None else whole_number("snapshots", snapshots)
    backend = Backend.choose(method or ("conv" if shard else None), dtype, device, workers)
    _check_memory(
        system,
        backend,
        whole_number("members", 1 if members is None else members),
        generations,
        stride,
    )
    starts = Starts(system, start, seed, borrowed=generations > 0)
    count = starts.count(members, default=1)
    _check_memory(system, backend, count, generations, stride)
    settings = {
        **system.describe(),
        **starts.settings(),
        **starts.identity(count),
        **backend.settings(),
        "members": count if members is not None or starts.many_given else None,
        "generations": generations,
        "variance": bool(variance),
        "snapshots": stride,
    }
    record = _Record(system, starts.block(0, count).astype(backend.dtype, copy=False), settings)
    checkpoint = Checkpoint(
        out,
        Run.kind,
        settings,
        may_differ=["generations", *backend.may_differ],
        overwrite=overwrite,
    )
    with checkpoint, LocalWorkers(backend) as pool, reporter(progress) as report:
        if checkpoint.saved is not None and checkpoint.saved.sizes["generation"] > generations + 1:
            done = checkpoint.saved.sizes["generation"] - 1
            checkpoint.reject(f"{out} already holds {done} generations, more than {generations}.")
        if checkpoint.saved is not None:
            record.resume(checkpoint.saved)
        ensemble = Ensemble(
            system,
            record.latest[1],
            backend,
            variance=bool(variance),
            shard=shard,
            in_place=out is None and starts.drawn,
        )
        settings |= with_engine(checkpoint.saved_settings, ensemble.engine_name)
        # With nothing to save or report, Ctrl-C need only be heeded between batches.
        rounds = ensemble.rounds if out is None and not progress else 1
        work = count / rounds * math.prod(system.state_shape) * (system.k + 4)
        length = max(1, int(FIRST_SEGMENT_CELL_STEPS / work / (10 if backend.vectorised else 1)))
        try:
            while (done := record.latest[0]) < generations:
                steps = min(
                    length, generations - done, stride - done % stride if stride else length
                )
                began = time.perf_counter()
                record.extend(ensemble.advance(steps, pool), ensemble.states, ensemble.negative)
                pace = (time.perf_counter() - began) / steps / rounds
                length = int(np.clip(SEGMENT_SECONDS / pace, 1, 8 * length))
                checkpoint.offer(record.to_dataset)
                report("generations", done + steps, generations)
        finally:
            checkpoint.save(record.to_dataset)
    if negative := record.negative.sum():
        warn_negative(f"Densities are negative in {negative} of {count} member(s)")
    return record.to_run()


class _Record:
    """Everything recorded so far. `latest`, (generation, states), is replaced in one step."""

    def __init__(self, system: SpatialSystem, states: np.ndarray, settings: Settings) -> None:
        self._system, self._settings, self._stride = system, settings, settings["snapshots"]
        members, self._species = states.shape[:2]
        length = settings["generations"] + 1
        self._rows = np.empty((members, length, self._species + settings["variance"]))
        fields = states.reshape(members, self._species, -1)
        with np.errstate(over="ignore"):  # the status reports it
            self._rows[:, 0, : self._species] = fields.sum(axis=2, dtype=np.float64)
        if settings["variance"]:
            on_habitat = fields[:, :, system.space.habitat.ravel()]
            self._rows[:, 0, -1] = on_habitat.var(axis=2).sum(axis=1)
        if self._stride:
            frames = (length - 1) // self._stride + 1
            self._frames = np.empty((members, frames, *states.shape[1:]), states.dtype)
            self._frames[:, 0] = states
        self.negative = np.zeros(members, bool)
        if not system.signed:
            means = np.abs(self._rows[:, 0, : self._species]).max(axis=1) / system.space.cells
            self.negative = fields.min(axis=(1, 2)) < -noise_in(states.dtype) * means
        self.latest = (0, states)

    def extend(self, rows: np.ndarray, states: np.ndarray, negative: np.ndarray) -> None:
        self.negative = self.negative | negative
        done = self.latest[0] + rows.shape[1]
        self._rows[:, self.latest[0] + 1 : done + 1] = rows
        if self._stride and done % self._stride == 0:
            self._frames[:, done // self._stride] = states
        self.latest = (done, states)

    def resume(self, saved: xarray.Dataset) -> None:
        saved = saved if "member" in saved.dims else saved.expand_dims("member")
        length = saved.sizes["generation"]
        self._rows[:, :length, : self._species] = saved["totals"].values
        if self._settings["variance"]:
            self._rows[:, :length, -1] = saved["variance"].values
        if self._stride:
            self._frames[:, : saved.sizes["frame"]] = saved["snapshots"].values
        if "negative" in saved:
            self.negative = saved["negative"].values.astype(bool)
        self.latest = (length - 1, saved["final"].values)

    def to_run(self) -> Run:
        done, states = self.latest
        members = slice(None) if self._settings["members"] else 0
        rows = self._rows[members, : done + 1]
        taken = np.arange(0, done + 1, self._stride) if self._stride else None
        return Run(
            times=np.arange(done + 1),
            totals=rows[..., : self._species],
            final=states[members],
            species=self._system.species,
            settings=self._settings,
            variance=rows[..., -1] if self._settings["variance"] else None,
            snapshots=None if taken is None else self._frames[members, : len(taken)],
            snapshot_times=taken,
            _state_axes=("species", *self._system.space.axes),
            _coords=space_coords(self._system),
            _negative=self.negative[members],
        )

    def to_dataset(self) -> xarray.Dataset:
        finished = self.latest[0] == self._settings["generations"]
        return self.to_run().to_dataset().assign_attrs(finished=int(finished))


def _check_memory(
    system: SpatialSystem, backend: Backend, members: int, generations: int, stride: int | None
) -> None:
    state = math.prod(system.state_shape) * np.dtype(backend.dtype).itemsize
    frames = generations // stride + 1 if stride else 0
    totals = 8 * (generations + 1) * (len(system.mobility) + 1)
    working = WORKING_COPIES * state * min(members, backend.workers)
    require_memory(
        members * (state * (4 + frames) + 2 * totals) + working,
        f"Simulating {members} member(s) for {generations} generations",
        "Use fewer members, generations or snapshots, a smaller space, or float32.",
    )
