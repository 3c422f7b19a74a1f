"""Stream the members of one k through the workers, in order and in bounded blocks."""

import collections
from collections.abc import Callable
from typing import Any

from lattice_agg.simulation.cluster import ClusterWorkers
from lattice_agg.simulation.workers import LocalWorkers
from lattice_agg.threshold.job import STARTS_PER_SLOT, Job, Unit
from lattice_agg.threshold.ledger import Ledger

Workers = LocalWorkers | ClusterWorkers

UNIT_SECONDS = 0.25  # long beside a scheduler's overhead, short beside a person's patience
LARGEST_UNIT = 4096
UNITS_PER_WORKER = 3


def run_k(
    job: Job,
    workers: Workers,
    ledger: Ledger,
    *,
    k: int,
    horizon: int,
    members: int,
    stop_after: int | None,
    batch_size: int | None,
    on_progress: Callable[[], None],
) -> int:
    """Fill the ledger at k until the stopping rule is met; return the members that count.

    Blocks are sized by the clock, which is safe because no outcome depends on its block.
    """
    pending: collections.deque[Any] = collections.deque()
    submitted = len(ledger.outcomes(k))
    smallest = _smallest_unit(job, workers)
    size = smallest
    try:
        while (counted := ledger.counted(k, members, stop_after)) is None:
            wanted = _likely_needed(ledger, k, members, stop_after)
            while submitted < members and len(pending) < UNITS_PER_WORKER * workers.count:
                if submitted >= wanted and len(pending) >= workers.count:
                    break
                # Blocks shrink towards the end, so that the workers finish together.
                fair = (wanted - submitted) // (2 * workers.count)
                count = min(batch_size or max(smallest, min(size, fair)), members - submitted)
                pending.append(workers.submit(job, Unit(k, horizon, submitted, count)))
                submitted += count
            done = workers.result(pending.popleft())
            ledger.append(k, done.outcomes, done.generations)
            by_clock = int(UNIT_SECONDS * len(done.outcomes) / done.seconds)
            size = min(by_clock, 2 * max(size, smallest), LARGEST_UNIT)
            on_progress()
    finally:
        for future in pending:
            future.cancel()
    return counted


def _likely_needed(ledger: Ledger, k: int, members: int, stop_after: int | None) -> int:
    """A guess at where the run will stop, so that little is computed beyond it."""
    if stop_after is None:
        return members
    found, run = len(ledger.survivors(k, members)), len(ledger.outcomes(k))
    return min(members, run + (stop_after - found) * (run + 1) // (found + 1))


def _smallest_unit(job: Job, workers: Workers) -> int:
    """A `vmap` costs as much half empty as full."""
    if not job.backend.vectorised:
        return 1
    if isinstance(workers, ClusterWorkers) and job.backend.platform != "cpu":
        return LARGEST_UNIT
    return job.slots(job.backend.devices()[0]) * STARTS_PER_SLOT
