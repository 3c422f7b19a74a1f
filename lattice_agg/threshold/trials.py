"""Single runs, remembered: each is computed once, saved part-way, and never repeated on resuming.

A trial is named by what decides its outcome: its origin, its k and its horizon. So a search
that is run again asks for the same trials, and finds them done.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lattice_agg.storage.result_file import Variables
from lattice_agg.threshold.criterion import UNDECIDED, Outcome
from lattice_agg.threshold.job import Standing, Unit
from lattice_agg.threshold.runner import Runner, Task

if TYPE_CHECKING:
    import xarray

SOURCES = ("member", "seed", "earlier")  # their order is part of the file format
COLUMNS = ("parent", "source", "number", "k", "horizon", "outcome", "age", "streak", "counted")


class Source(NamedTuple):
    """A member's start, one of the ramp's seeds, or the pattern of a ramp of release 0.1.0."""

    kind: str
    number: int


class Trial(NamedTuple):
    origin: Source | Trial  # a trial stands for its last state
    k: int
    horizon: int

    @property
    def lineage(self) -> list[Trial]:
        """The trials that lead to this one, and then itself."""
        return [*self.origin.lineage, self] if isinstance(self.origin, Trial) else [self]

    @property
    def source(self) -> Source:
        return self.origin.source if isinstance(self.origin, Trial) else self.origin


class Trials:
    """`sources` gives, for each kind of `Source`, the state that has a given number.

    `patience` gives that of a `Unit` at each k.
    """

    def __init__(
        self, sources: Mapping[str, Callable[[int], np.ndarray]], patience: Callable[[int], int]
    ) -> None:
        self._sources, self._patience = sources, patience
        self._table: dict[tuple[Source | Trial, int], dict[int, Standing]] = {}
        # Others were begun in case they were needed, so they depend on the number of workers.
        self._counted: set[Trial] = set()

    def __getitem__(self, trial: Trial) -> Standing:
        return self._table.get(trial[:2], {}).get(trial.horizon, Standing())

    def __setitem__(self, trial: Trial, standing: Standing) -> None:
        self._table.setdefault(trial[:2], {})[trial.horizon] = standing

    def __iter__(self) -> Iterator[Trial]:
        return (Trial(*key, horizon) for key, runs in self._table.items() for horizon in runs)

    def forget(self, trial: Trial) -> None:
        if trial not in self._counted and trial.horizon in self._table.get(trial[:2], ()):
            del self._table[trial[:2]][trial.horizon]

    def run(self, trial: Trial, *, with_state: bool = False) -> Task[Standing]:
        """Decide the trial. A last state that was not kept is computed again on request."""
        standing = self._furthest(trial, with_state)
        if standing.outcome == UNDECIDED and standing.state is None:
            standing = Standing(state=(yield from self.state_of(trial.origin)))
        while standing.outcome == UNDECIDED:
            unit = Unit(trial.k, trial.horizon, 0, 1, (standing,), alone=True)
            done = yield unit._replace(
                patience=self._patience(trial.k), numbers=(trial.source.number,)
            )
            standing = self[trial] = done.standing(0)
        useful = with_state or standing.outcome == Outcome.PERSISTENT
        self[trial] = standing if useful else standing._replace(state=None)
        return standing

    def passes(self, trial: Trial) -> Task[bool]:
        """Whether the trial reaches its horizon."""
        standing = yield from self.run(trial)
        self._counted.add(trial)
        return standing.outcome == Outcome.PERSISTENT

    def state_of(self, origin: Source | Trial) -> Task[np.ndarray]:
        if isinstance(origin, Source):
            return self._sources[origin.kind](origin.number)
        state = (yield from self.run(origin, with_state=True)).state
        assert state is not None
        return state

    def until_one_passes(self, runner: Runner, trials: list[Trial]) -> list[Trial]:
        """Run the trials in order. Returns them up to the first that passes, or else all."""
        failed: list[Trial] = []

        def tasks() -> Iterator[Task[Standing] | None]:
            for count, trial in enumerate(trials):
                # A pool could hold them all, but one that passes makes the rest wasted work.
                spare = lambda horizon=trial.horizon: sum(self[t].age for t in failed) // horizon
                while runner.job.backend.vectorised and count > len(failed) + spare():
                    yield None
                yield self.run(trial)

        with contextlib.closing(runner.in_order(tasks(), runner.lanes)) as standings:
            for count, (trial, standing) in enumerate(zip(trials, standings, strict=True), 1):
                self._counted.add(trial)
                if standing.outcome == Outcome.PERSISTENT:
                    return trials[:count]
                failed.append(trial)
        return trials

    def passed(self, trial: Trial) -> bool:
        return self[trial].outcome == Outcome.PERSISTENT

    def settle(self, with_states: Collection[Trial]) -> None:
        """At the end of a study, drop the trials that did not count, and most of the states."""
        for trial in list(self):
            self.forget(trial)
        for trial in self._counted.difference(with_states):
            self[trial] = self[trial]._replace(state=None)

    def variables(self, axes: tuple[str, ...]) -> Variables:
        order = lambda trial: (trial.source, [step[1:] for step in trial.lineage])
        trials = sorted(_with_ancestors(self), key=order)
        if not trials:
            return {}
        row = {trial: index for index, trial in enumerate(trials)}
        table = [
            (
                row[trial.origin] if isinstance(trial.origin, Trial) else -1,
                *(SOURCES.index(trial.source.kind), trial.source.number, trial.k, trial.horizon),
                *self[trial][:3],
                trial in self._counted,
            )
            for trial in trials
        ]
        columns = zip(COLUMNS, np.array(table, np.int32).T, strict=True)
        variables: Variables = {f"trial_{name}": ("trial", column) for name, column in columns}
        if held := [trial for trial in trials if self[trial].state is not None]:
            states = np.array([self[trial].state for trial in held])
            variables["held_trial"] = ("held", np.array([row[trial] for trial in held], np.int32))
            variables["held_state"] = (("held", "species", *axes), states)
        return variables

    def restore(self, saved: xarray.Dataset | None) -> None:
        if saved is None or "trial_k" not in saved:
            return
        states = {}
        if "held_state" in saved:
            states = dict(zip(saved["held_trial"].values, saved["held_state"].values, strict=True))
        trials: list[Trial] = []
        rows = zip(*(saved[f"trial_{name}"].values.tolist() for name in COLUMNS), strict=True)
        for parent, source, number, k, horizon, outcome, age, streak, counted in rows:
            origin = trials[parent] if parent >= 0 else Source(SOURCES[source], number)
            trial = Trial(origin, k, horizon)
            self[trial] = Standing(outcome, age, streak, states.get(len(trials)))
            trials.append(trial)
            if counted:
                self._counted.add(trial)

    def _furthest(self, trial: Trial, with_state: bool) -> Standing:
        """The most that is known, from the trial itself or from the same run to another horizon."""
        furthest = Standing()
        for known in self._table.get(trial[:2], {}).values():
            alive = known.outcome in (UNDECIDED, Outcome.PERSISTENT)
            if alive and known.age < trial.horizon:
                if known.state is not None and known.age > furthest.age:
                    furthest = known._replace(outcome=UNDECIDED)
            elif known.age <= trial.horizon and (known.state is not None or not with_state):
                return known._replace(outcome=Outcome.PERSISTENT) if alive else known
        return furthest


def _with_ancestors(trials: Iterable[Trial]) -> set[Trial]:
    return {step for trial in trials for step in trial.lineage}
