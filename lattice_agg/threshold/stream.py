"""Stream the members of one k to the first horizon, in order and in bounded blocks."""

import contextlib
import functools
from collections.abc import Callable, Iterator

import numpy as np

from lattice_agg.execution.backend import CPU_BATCH_MEMBERS
from lattice_agg.execution.cluster import ClusterWorkers
from lattice_agg.threshold.criterion import UNDECIDED
from lattice_agg.threshold.job import Done, Standing, Unit
from lattice_agg.threshold.ledger import Ledger
from lattice_agg.threshold.pool import FILLING_BYTES, RUNS_PER_SLOT, widest_pool
from lattice_agg.threshold.runner import Runner, Task
from lattice_agg.threshold.trials import Source, Trial, Trials

UNIT_SECONDS = 0.25  # long beside a scheduler's overhead, short beside a person's patience
LARGEST_UNIT = 4096
SMALLEST_UNIT_WORK = 300_000  # densities times dispersal steps, per generation
UNITS_PER_WORKER = 3


def run_k(
    runner: Runner,
    ledger: Ledger,
    trials: Trials,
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
    vectorised, size = runner.job.backend.vectorised, _smallest_unit(runner, k)
    trial = lambda member: Trial(Source("member", member), k, horizon)
    submitted, under_way = len(ledger.outcomes(k)), 0

    def blocks() -> Iterator[Task[tuple[Unit, Done]] | None]:
        nonlocal submitted, under_way
        while submitted < members:
            wanted, workers = _likely_needed(ledger, k, members, stop_after), runner.workers.count
            if submitted >= wanted and under_way >= (1 if vectorised else workers):
                yield None
                continue
            if vectorised:  # an equal share for each card, which narrows its pool by itself
                share = -(-(wanted - len(ledger.outcomes(k))) // workers)
                count = max(1, min(share, wanted - submitted, _largest_pooled_unit(runner)))
            else:  # blocks shrink towards the end, so that the workers finish together
                fair = (wanted - submitted) // (2 * workers)
                count = max(_smallest_unit(runner, k), min(size, fair))
            count = min(batch_size or count, members - submitted)
            submitted, under_way = submitted + count, under_way + 1
            yield block(Unit(k, horizon, submitted - count, count))

    def block(unit: Unit) -> Task[tuple[Unit, Done]]:
        nonlocal under_way
        runs = [trial(member) for member in range(unit.first, unit.first + unit.count)]
        done = yield from _decide_block(runner, trials, unit, runs, functools.partial(enter, unit))
        under_way -= 1
        return unit, done

    def enter(unit: Unit, done: Done) -> bool:
        """Takes the outcomes that the ledger is next to need. Returns whether it has enough."""
        known = len(ledger.outcomes(k))
        decided = np.argmax(np.append(done.outcomes == UNDECIDED, True))
        if unit.first <= known < unit.first + decided:
            new = slice(known - unit.first, decided)
            ledger.append(k, done.outcomes[new], done.generations[new])
            for member in range(known, unit.first + decided):
                trials.forget(trial(member))
        on_progress()
        return ledger.counted(k, members, stop_after) is not None

    lanes = runner.workers.count * (1 if vectorised else UNITS_PER_WORKER)
    with contextlib.closing(runner.in_order(blocks(), lanes)) as results:
        while (counted := ledger.counted(k, members, stop_after)) is None:
            unit, done = next(results)
            enter(unit, done)
            by_clock = int(UNIT_SECONDS * unit.count / done.seconds)
            size = min(by_clock, 2 * max(size, 1), LARGEST_UNIT)
    return counted


def _decide_block(
    runner: Runner, trials: Trials, unit: Unit, runs: list[Trial], enough: Callable[[Done], bool]
) -> Task[Done]:
    """Members that outlast a slice wait in `trials`, where a save finds them."""
    if any(trials[run].age for run in runs):
        starts = runner.job.starts.block(unit.first, unit.count)
        standings = [
            trials[run] if trials[run].age else Standing(state=start)
            for run, start in zip(runs, starts, strict=True)
        ]
        seconds = UNIT_SECONDS  # what is left of a resumed block says nothing of a fresh one
    else:
        done = yield unit
        if not done.states:
            return done
        standings, seconds = [done.standing(place) for place in range(unit.count)], done.seconds
    while True:
        for run, standing in zip(runs, standings, strict=True):
            if standing.age and trials[run].outcome == UNDECIDED:
                trials[run] = standing
        left = [place for place, standing in enumerate(standings) if standing.outcome == UNDECIDED]
        if not left or enough(Done.of(standings, seconds)):
            return Done.of(standings, seconds)
        done = yield unit._replace(
            count=len(left),
            standings=tuple(standings[place] for place in left),
            numbers=tuple(unit.first + place for place in left),
        )
        seconds += done.seconds
        for index, place in enumerate(left):
            standings[place] = done.standing(index)


def _likely_needed(ledger: Ledger, k: int, members: int, stop_after: int | None) -> int:
    """A guess at where the run will stop, so that little is computed beyond it."""
    if stop_after is None:
        return members
    found, run = len(ledger.survivors(k, members)), len(ledger.outcomes(k))
    return min(members, run + (stop_after - found) * (run + 1) // (found + 1))


def _smallest_unit(runner: Runner, k: int) -> int:
    """Enough to outweigh the cost of a call."""
    return int(np.clip(SMALLEST_UNIT_WORK // runner.work(k), 1, CPU_BATCH_MEMBERS))


def _largest_pooled_unit(runner: Runner) -> int:
    """Enough to refill the widest pool several times. A cluster's cards cannot be asked."""
    job = runner.job
    slots = max(1, FILLING_BYTES // job.state_bytes)
    if not isinstance(runner.workers, ClusterWorkers):
        slots = widest_pool(job.state_bytes, job.backend.devices()[0])
    return min(LARGEST_UNIT, 2 * RUNS_PER_SLOT * slots)
