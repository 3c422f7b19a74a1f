"""Estimate k~, the number of dispersal steps from which spatial patterns vanish."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from lattice_agg.base.checks import require_memory, whole_number
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import driver
from lattice_agg.io.checkpoint import Checkpoint
from lattice_agg.io.result_file import PathLike
from lattice_agg.simulation.backend import WORKING_COPIES, Backend
from lattice_agg.simulation.cluster import ClusterWorkers
from lattice_agg.simulation.starts import StartLike, Starts
from lattice_agg.simulation.workers import LocalWorkers, Progress
from lattice_agg.systems.describe import describe, probe
from lattice_agg.systems.metapopulation import Metapopulation
from lattice_agg.threshold import search
from lattice_agg.threshold.criterion import (
    Criterion,
    Outcome,
    criterion_for,
    criterion_settings,
    horizon,
)
from lattice_agg.threshold.intervals import share_interval
from lattice_agg.threshold.job import Job
from lattice_agg.threshold.ledger import Ledger
from lattice_agg.threshold.ramp import begin_ramp, raise_by_one, saved_ramp
from lattice_agg.threshold.result import CurvePoint, Threshold
from lattice_agg.threshold.stream import Workers, run_k

if TYPE_CHECKING:
    import xarray

DEFAULT_MEMBERS = 2000
MOST_K_VALUES = 10_000
BYTES_PER_OUTCOME = 20  # five, held up to four times while saving
# These choose which outcomes are wanted and change none, so saved work serves any value of them.
EXTENDABLE = ("members", "k", "max_k", "stop_after")


@driver
def estimate_threshold(
    system: Metapopulation,
    members: int | None = None,
    *,
    start: StartLike = "point",
    seed: int = 0,
    k: int | Iterable[int] | None = None,
    criterion: Criterion | str | None = None,
    generations: int | None = None,
    max_k: int = 256,
    stop_after: int = 16,
    ramp: bool = False,
    method: str | None = None,
    dtype: Any = "float64",
    device: str | None = None,
    workers: int | None = None,
    batch_size: int | None = None,
    client: Any = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Threshold:
    """Find k~: some member persists at k~ - 1, and none does at k~, k~ + 1 or k~ + 2.

    The system's own k is ignored. On one CPU machine the outcomes depend on the seed, and not
    on `workers`, `batch_size` or interruptions.

    Args:
        members: random starts per k; 2000, or as many as `start` holds.
        start: "point", "uniform", "spiral", "near-equilibrium", a `Start`, an array of states,
            or a function from a NumPy `Generator` to a state.
        k: values at which to run every member. Without it, k~ is searched for up to `max_k`,
            and a k is left once `stop_after` members have persisted.
        criterion: "extinction", "synchrony" or a `Criterion`.
        generations: the horizon. By default 2000, plus ten mixing times for synchrony.
        ramp: also raise persistent patterns one k at a time, for a sharper bound.
        method, dtype, device, workers: as for `simulate`.
        batch_size: members per unit of work; by default what takes a quarter of a second.
        client: a Dask client or scheduler address, to run the units on a cluster.
        out: a NetCDF file in which work is saved as it goes, and from which it is resumed.
        overwrite: replace `out` if it holds work that cannot be continued.
        progress: called with (label, done, total).
    """
    if not isinstance(system, Metapopulation):
        raise InputError("k~ needs a Metapopulation: a local model on a lattice or a network.")
    backend = Backend.choose(method, dtype, device, workers, remote=client is not None)
    criterion = criterion_for(system, criterion, backend.dtype)
    ks = _checked_ks(k)
    max_k, stop_after = whole_number("max_k", max_k), whole_number("stop_after", stop_after)
    batch_size = None if batch_size is None else whole_number("batch_size", batch_size)
    horizon(system, criterion, 1, generations)
    _check_memory(
        system,
        whole_number("members", DEFAULT_MEMBERS if members is None else members),
        ks,
        1 if client else backend.workers,
    )
    starts = Starts(system, start, seed)
    settings = {
        **describe(system),
        "model_probe": probe(system),
        **starts.settings(),
        **criterion_settings(criterion, generations),
        **backend.settings(),
        "members": starts.count(members, DEFAULT_MEMBERS),
        "k": ks or "search",
        **({} if ks else {"max_k": max_k, "stop_after": stop_after}),
    }
    job = Job(system, criterion, starts, backend)
    checkpoint = Checkpoint(
        out, Threshold.kind, settings, may_differ=EXTENDABLE, overwrite=overwrite
    )
    pool = LocalWorkers(backend) if client is None else ClusterWorkers(client, backend)
    with checkpoint, pool:
        study = _Study(job, pool, checkpoint, settings, generations, batch_size, progress)
        try:
            if ks:
                for value in ks:
                    study.measure(value, None)
            else:
                while (following := search.next_k(study.persists(), max_k)) is not None:
                    study.measure(following, stop_after)
            if ramp:
                study.climb(max_k)
            study.finished = True
        finally:
            checkpoint.save(study.to_dataset)
    return study.result(with_ramp=ramp)


class _Study:
    """The work in progress."""

    def __init__(
        self,
        job: Job,
        workers: Workers,
        checkpoint: Checkpoint,
        settings: dict[str, Any],
        generations: int | None,
        batch_size: int | None,
        progress: Progress | None,
    ) -> None:
        self._job, self._workers, self._checkpoint = job, workers, checkpoint
        self._settings, self._batch_size = settings, batch_size
        self._horizon = lambda k: horizon(job.system, job.criterion, k, generations)
        self._progress = progress or (lambda *_: None)
        self._ledger, self._ramp = (
            Ledger.from_dataset(checkpoint.saved),
            saved_ramp(checkpoint.saved),
        )
        self._saved = self._ledger.lengths()
        self._curve: dict[int, CurvePoint] = {}
        self.finished = False

    def persists(self) -> dict[int, bool]:
        return {k: point.persistent > 0 for k, point in self._curve.items()}

    def measure(self, k: int, stop_after: int | None) -> None:
        members, generations = self._settings["members"], self._horizon(k)

        def on_progress() -> None:
            self._checkpoint.offer(self.to_dataset)
            share = len(self._ledger.outcomes(k)) / members
            if stop_after is None:
                self._progress("all k", len(self._curve) + share, len(self._settings["k"]))
            else:
                found = len(self._ledger.survivors(k, members))
                self._progress(f"k = {k}", min(1, max(share, found / stop_after)), 1)

        counted = run_k(
            self._job,
            self._workers,
            self._ledger,
            k=k,
            horizon=generations,
            members=members,
            stop_after=stop_after,
            batch_size=self._batch_size,
            on_progress=on_progress,
        )
        counts = np.bincount(self._ledger.outcomes(k)[:counted], minlength=len(Outcome)).tolist()
        persistent = counts[Outcome.PERSISTENT]
        low, high = share_interval(persistent, counted, stopped=persistent == stop_after)
        others = (
            counts[kind] for kind in (Outcome.EXTINCT, Outcome.EXPLODED, Outcome.SYNCHRONISED)
        )
        self._curve[k] = CurvePoint(k, counted, persistent, low, high, *others, generations)  # type: ignore[call-arg]

    def climb(self, limit: int) -> None:
        witness = self.result(with_ramp=False).witness
        origin = () if witness is None else (witness.k, witness.member)
        if self._ramp is None or self._ramp._origin != origin:
            self._ramp = begin_ramp(self._job, origin)
        while higher := raise_by_one(self._ramp, self._job, self._workers, self._horizon, limit):
            self._ramp = higher
            self._checkpoint.offer(self.to_dataset)
            self._progress("ramp", int((higher.next_k == 0).sum()), len(higher.next_k))

    def result(self, *, with_ramp: bool) -> Threshold:
        # Members past a stop are there by an accident of timing. Those saved earlier are kept.
        lengths = self._ledger.lengths()
        for k, point in self._curve.items():
            lengths[k] = max(point.members, self._saved.get(k, 0))
        curve = [self._curve[k] for k in sorted(self._curve)]
        ramp = self._ramp if with_ramp else None
        return Threshold(curve, ramp, self._settings, self._job, self._ledger.trimmed(lengths))

    def to_dataset(self) -> xarray.Dataset:
        dataset = self.result(with_ramp=True).to_dataset()
        return dataset.assign_attrs(finished=int(self.finished))


def _checked_ks(k: int | Iterable[int] | None) -> list[int]:
    if k is None:
        return []
    values = list(itertools.islice(k, MOST_K_VALUES + 1)) if isinstance(k, Iterable) else [k]
    if not 0 < len(values) <= MOST_K_VALUES:
        raise InputError(f"Give from 1 to {MOST_K_VALUES} values of k, or none to search.")
    return sorted({whole_number("k", value) for value in values})


def _check_memory(system: Metapopulation, members: int, ks: list[int], workers: int) -> None:
    state = 8 * math.prod(system.state_shape)
    require_memory(
        WORKING_COPIES * state * workers + BYTES_PER_OUTCOME * members * (len(ks) or 8),
        f"A study of {members} members with {workers} worker(s)",
        "Use fewer members or workers, or a smaller space.",
    )
