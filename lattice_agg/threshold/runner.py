"""Share the workers among tasks, in slices short enough to save, report and stop between."""

import collections
import dataclasses
from collections.abc import Callable, Generator, Iterable
from typing import Any, Generic, TypeVar

import numpy as np

from lattice_agg.base.checks import LARGEST_COUNT
from lattice_agg.execution.cluster import ClusterWorkers
from lattice_agg.execution.workers import LocalWorkers
from lattice_agg.space.lattice import Lattice
from lattice_agg.threshold.criterion import UNDECIDED
from lattice_agg.threshold.job import Done, Job, Unit

T = TypeVar("T")
Task = Generator[Unit, Done, T]  # yields each unit that it needs run, and is sent the result
Workers = LocalWorkers | ClusterWorkers

SLICE_SECONDS = 0.5
FIRST_SLICE_WORK = 4e8  # densities times dispersal steps
MOST_GROWTH = 4  # of a slice over the one before, as one quick unit says little
RUNS_SHARING_A_POOL = 16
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

    @property
    def lanes(self) -> int:
        """How many single runs are worth having under way."""
        return self.workers.count * (RUNS_SHARING_A_POOL if self.job.backend.vectorised else 1)

    def in_order(self, tasks: Iterable[Task[T] | None], lanes: int) -> Generator[T, None, None]:
        """The tasks' results, with up to `lanes` tasks under way.

        `tasks` may give None for "no more just now". Closing this drops the tasks under way.
        """
        upcoming = iter(tasks)
        started: collections.deque[_Started[T]] = collections.deque()
        waiting: list[tuple[_Started[T], Unit]] = []
        running: dict[Any, list[tuple[_Started[T], Unit]]] = {}

        def advance(entry: _Started[T], done: Done | None) -> None:
            try:
                unit = next(entry.task) if done is None else entry.task.send(done)
            except StopIteration as ended:
                entry.result.append(ended.value)
                return
            waiting.append((entry, unit._replace(pause=self._pause(unit))))
            if not self._shares_pool(unit):
                submit([waiting.pop()])

        def submit(group: list[tuple[_Started[T], Unit]]) -> None:
            units = tuple(unit for _, unit in group)
            running[self.workers.submit(self.job, units, SLICE_SECONDS)] = group

        try:
            while True:
                room = len(waiting) + sum(map(len, running.values())) < lanes
                room &= len(started) < lanes + FINISHED_PER_WORKER * self.workers.count
                if started and started[0].result:
                    yield started.popleft().result[0]
                elif room and (task := next(upcoming, None)) is not None:
                    started.append(_Started(task, []))
                    advance(started[-1], None)
                elif waiting and (idle := self.workers.count - len(running)) > 0:
                    waiting.sort(key=lambda pair: pair[1].k)  # a pool takes its largest k's steps
                    submit([waiting.pop() for _ in range(-(-len(waiting) // idle))])
                elif not running:
                    return
                else:
                    for future in self.workers.finished(running):
                        results = zip(running.pop(future), self.workers.result(future), strict=True)
                        for (entry, unit), done in results:
                            self._learn_pace(unit, done)
                            advance(entry, done)
                            self._on_slice(unit, done)
        finally:
            for future in running:
                future.cancel()

    def one(self, task: Task[T]) -> T:
        (result,) = self.in_order([task], lanes=1)
        return result

    def _shares_pool(self, unit: Unit) -> bool:
        """On a network each k may have a matrix of its own."""
        on_lattice = isinstance(self.job.system.space, Lattice)
        return unit.alone and self.job.backend.vectorised and on_lattice

    def _pause(self, unit: Unit) -> int:
        return max(1, min(LARGEST_COUNT, int(self._slice_work / self.work(unit.k))))

    def _learn_pace(self, unit: Unit, done: Done) -> None:
        if UNDECIDED not in done.outcomes:
            return
        if self.job.backend.vectorised:  # a pool also stops by the clock
            self._slice_work = min(MOST_GROWTH * self._slice_work, LARGEST_COUNT**2)
            return
        run = done.generations - np.array([standing.age for standing in unit.standings] or 0)
        work = float(run.sum(dtype=float)) * self.work(unit.k)
        by_clock = work * SLICE_SECONDS / done.seconds
        self._slice_work = min(by_clock, MOST_GROWTH * self._slice_work)

    def work(self, k: int) -> int:
        """Of one generation of one member."""
        return self.job.system.work(k)
