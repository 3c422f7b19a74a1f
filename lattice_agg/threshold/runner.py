"""Share the workers among tasks, in slices short enough to save, report and stop between."""

import collections
import dataclasses
import math
from collections.abc import Callable, Generator, Iterable
from typing import Any, Generic, TypeVar

import numpy as np

from lattice_agg.base.checks import LARGEST_COUNT
from lattice_agg.execution.cluster import ClusterWorkers
from lattice_agg.execution.workers import LocalWorkers
from lattice_agg.threshold.criterion import UNDECIDED
from lattice_agg.threshold.job import Done, Job, Unit

T = TypeVar("T")
Task = Generator[Unit, Done, T]  # yields each unit that it needs run, and is sent the result
Workers = LocalWorkers | ClusterWorkers

SLICE_SECONDS = 0.5
STEPS_PER_LOCAL_STEP = 4  # the cost of a local step, in dispersal steps
FIRST_SLICE_WORK = 4e8  # densities times dispersal steps
MOST_GROWTH = 4  # of a slice over the one before, as one quick unit says little
FINISHED_PER_WORKER = 16  # results that may wait for an earlier task


@dataclasses.dataclass
class _Started(Generic[T]):
    task: Task[T]
    result: list[T]  # empty until the task has ended


class Runner:
    """Slices are sized by the clock, which is safe because no outcome depends on them.

    `on_slice` is called once a task has taken in a unit's result.
    """

    def __init__(self, job: Job, workers: Workers, on_slice: Callable[[Unit, Done], None]) -> None:
        self.job, self.workers, self._on_slice = job, workers, on_slice
        self._slice_work = FIRST_SLICE_WORK

    def in_order(self, tasks: Iterable[Task[T] | None], depth: int = 1) -> Generator[T, None, None]:
        """The tasks' results, with up to `depth` tasks per worker under way.

        `tasks` may give None for "no more just now". Closing this drops the tasks under way.
        """
        upcoming = iter(tasks)
        started: collections.deque[_Started[T]] = collections.deque()
        running: dict[Any, tuple[_Started[T], Unit]] = {}

        def advance(entry: _Started[T], done: Done | None) -> None:
            try:
                unit = next(entry.task) if done is None else entry.task.send(done)
            except StopIteration as ended:
                entry.result.append(ended.value)
                return
            unit = unit._replace(pause=self._pause(unit))
            running[self.workers.submit(self.job, unit)] = (entry, unit)

        try:
            while True:
                workers = self.workers.count
                room = len(running) < depth * workers
                room &= len(started) < (depth + FINISHED_PER_WORKER) * workers
                if started and started[0].result:
                    yield started.popleft().result[0]
                elif room and (task := next(upcoming, None)) is not None:
                    started.append(_Started(task, []))
                    advance(started[-1], None)
                elif not running:
                    return
                else:
                    for future in self.workers.finished(running):
                        entry, unit = running.pop(future)
                        done = self.workers.result(future)
                        self._learn_pace(unit, done)
                        advance(entry, done)
                        self._on_slice(unit, done)
        finally:
            for future in running:
                future.cancel()

    def one(self, task: Task[T]) -> T:
        (result,) = self.in_order([task])
        return result

    def _pause(self, unit: Unit) -> int:
        return max(1, min(LARGEST_COUNT, int(self._slice_work / self.work(unit.k))))

    def _learn_pace(self, unit: Unit, done: Done) -> None:
        if UNDECIDED not in done.outcomes:
            return
        run = done.generations - np.array([standing.age for standing in unit.standings] or 0)
        side_by_side = self.job.backend.vectorised and not unit.alone
        work = float(run.max() if side_by_side else run.sum(dtype=float)) * self.work(unit.k)
        by_clock = work * SLICE_SECONDS / done.seconds
        self._slice_work = min(by_clock, MOST_GROWTH * self._slice_work)

    def work(self, k: int) -> int:
        """Of one generation of one member."""
        return math.prod(self.job.system.state_shape) * (k + STEPS_PER_LOCAL_STEP)
