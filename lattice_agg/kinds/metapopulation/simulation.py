"""`simulate` for a metapopulation: segments, progress and resuming."""

from __future__ import annotations

import math
import time
import warnings

import numpy as np

from lattice_agg.base.checks import require_memory, whole_number
from lattice_agg.base.precision import driver
from lattice_agg.base.types import DType, PathLike, Progress
from lattice_agg.engine.advance import Origin
from lattice_agg.engine.ensemble import Ensemble
from lattice_agg.execution.backend import WORKING_COPIES, Backend, on_chosen_device
from lattice_agg.execution.progress import reporter
from lattice_agg.execution.workers import LocalWorkers
from lattice_agg.kinds.metapopulation.record import Record
from lattice_agg.kinds.metapopulation.starts import StartLike, Starts
from lattice_agg.storage.checkpoint import Checkpoint, with_engine
from lattice_agg.systems.run import Run
from lattice_agg.systems.spatial import SpatialSystem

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
    member: int | None = None,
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
    first, count = starts.chosen(members, member)
    _check_memory(system, backend, count, generations, stride)
    settings = {
        **system.describe(),
        **starts.settings(),
        **starts.identity(first + count),
        **backend.settings(),
        **starts.ensemble(members, member),
        "generations": generations,
        "variance": bool(variance),
        "snapshots": stride,
    }
    states = starts.block(first, count).astype(backend.dtype, copy=False)
    record = Record(system, states, settings, np.arange(generations + 1))
    del states  # or the start would be held beside every later state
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
            seed=starts.seed,
            origin=Origin(first, record.latest[0]),
        )
        settings |= with_engine(checkpoint.saved_settings, ensemble.engine_name)
        # With nothing to save or report, Ctrl-C need only be heeded between batches.
        rounds = ensemble.rounds if out is None and not progress else 1
        work = count / rounds * system.work(system.k or 1)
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
    run = record.finished()
    if system.leaving and (lost := int(np.isnan(run.totals).any(axis=(-2, -1)).sum())):
        warnings.warn(
            f"{lost} of {count} member(s) turned NaN: a mobility left the range from 0 to 1, or "
            "the densities overflowed. To bound a mobility, use jnp.clip(share, 0, 1).",
            stacklevel=3,
        )
    return run


def _check_memory(
    system: SpatialSystem, backend: Backend, members: int, generations: int, stride: int | None
) -> None:
    state = math.prod(system.state_shape) * np.dtype(backend.dtype).itemsize
    frames = generations // stride + 1 if stride else 0
    totals = 8 * (generations + 1) * (len(system.species) + 1)
    working = WORKING_COPIES * state * min(members, backend.workers)
    require_memory(
        members * (state * (4 + frames) + 2 * totals) + working,
        f"Simulating {members} member(s) for {generations} generations",
        "Use fewer members, generations or snapshots, a smaller space, or float32.",
    )
