"""A study in progress: the search, the following of survivors, the probes and the ramp."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from lattice_agg.base.types import Progress, Settings
from lattice_agg.execution.cluster import ClusterWorkers
from lattice_agg.execution.progress import reporter
from lattice_agg.execution.workers import LocalWorkers
from lattice_agg.storage.checkpoint import OTHER_STARTS, Checkpoint, with_engine
from lattice_agg.storage.result_file import settings_of
from lattice_agg.systems.spatial import SpatialSystem
from lattice_agg.threshold import search
from lattice_agg.threshold.criterion import Outcome
from lattice_agg.threshold.curve import CurvePoint, ends_near_horizon
from lattice_agg.threshold.intervals import share_interval
from lattice_agg.threshold.job import Done, Job, Unit
from lattice_agg.threshold.ledger import Ledger
from lattice_agg.threshold.plan import EXTENDABLE, Plan, doubled, ramp_wanted
from lattice_agg.threshold.probes import Outlook
from lattice_agg.threshold.ramp import Climb, Ramp, earlier_pattern
from lattice_agg.threshold.result import Threshold, Witness
from lattice_agg.threshold.runner import Runner, Workers
from lattice_agg.threshold.seeds import Seeds
from lattice_agg.threshold.stream import run_k
from lattice_agg.threshold.trials import Source, Trial, Trials

if TYPE_CHECKING:
    import xarray

SURVIVORS_CARRIED = 3  # besides the witness


def run_study(system: SpatialSystem, plan: Plan) -> Threshold:
    settings = system.describe() | plan.settings()
    job, client = Job(system, plan.criterion, plan.starts, plan.backend), plan.client
    checkpoint = Checkpoint(
        plan.out,
        Threshold.kind,
        settings,
        may_differ=[*EXTENDABLE, *plan.backend.may_differ],
        overwrite=plan.overwrite,
    )
    workers = LocalWorkers(plan.backend) if client is None else ClusterWorkers(client, plan.backend)
    with reporter(plan.progress) as progress, checkpoint, workers:
        if checkpoint.saved is not None:
            settings |= _checked_starts(plan, checkpoint, settings_of(checkpoint.saved))
        settings |= with_engine(checkpoint.saved_settings)
        return _Study(job, plan, settings, workers, checkpoint, progress).run()


def _checked_starts(plan: Plan, checkpoint: Checkpoint, before: Settings) -> Settings:
    """The identity to save, which covers the members in the file even if fewer are asked for."""
    if (known := before.get("start_identity")) is None:
        return {}
    identity = plan.starts.identity(known["members"])
    if identity != {"start_identity": known}:
        checkpoint.reject(f"{checkpoint.path} holds work with other settings: {OTHER_STARTS}.")
    return identity if checkpoint.saved is not None and known["members"] > plan.members else {}


class _Study:
    def __init__(
        self,
        job: Job,
        plan: Plan,
        settings: Settings,
        workers: Workers,
        checkpoint: Checkpoint,
        progress: Progress,
    ) -> None:
        self._job, self._plan, self._settings = job, plan, settings
        self._checkpoint, self._progress = checkpoint, progress
        self._tests_synchrony = plan.criterion.kind == "synchrony"
        self._runner = Runner(job, workers, self._on_slice)
        self._ledger = Ledger.from_dataset(checkpoint.saved)
        self._saved_lengths = self._ledger.lengths()
        self._earlier = earlier = earlier_pattern(checkpoint.saved)
        self._trials = Trials(
            {
                "member": lambda member: job.starts.block(member, 1)[0],
                "seed": Seeds(job.system, job.starts),
                **({"earlier": lambda _: earlier[1]} if earlier else {}),
            },
            lambda k: self._look_ahead().patience(k) if self._tests_synchrony else 0,
        )
        self._trials.restore(checkpoint.saved)
        self._curve: dict[int, CurvePoint] = {}
        self._asked: dict[int, tuple[int, int | None]] = {}  # per k, the members and the stop
        self._outlook: Outlook | None = None
        self._ramp: Ramp | None = None
        self._stage, self._finished = "following", False

    def run(self) -> Threshold:
        plan = self._plan
        try:
            if plan.backend.vectorised and plan.follows:
                self._follow_together()
            for k in plan.ks:
                self._measure(k, plan.members, None)
            found = bool(plan.ks) or self._search()
            needed = self._run_witnesses_on() if found else []
            if ramp_wanted(plan.ramp, plan.ks, found=found):
                needed += self._climb()
            if self._tests_synchrony:
                self._look_ahead()
            self._trials.settle(needed)
            self._finished = True
        finally:
            self._checkpoint.save(self._to_dataset)
        return self._result()

    def _follow_together(self) -> None:
        """Takes the first survivor at each k to the long horizon, all in one pool.

        These k are the ones that the search will visit if all those survivors last.
        """
        plan, firsts = self._plan, []
        alive: dict[int, bool] = {}
        for k in plan.ks or iter(lambda: search.next_k(alive, plan.max_k), None):
            counted = self._stream(k, plan.members, None if plan.ks else plan.stop_after)
            survivors, (first, long) = self._ledger.survivors(k, counted), self._horizons(k)
            alive[k] = len(survivors) > 0
            firsts += [self._member(k, member, long) for member in survivors[:1] if long > first]
        list(self._runner.in_order(map(self._trials.run, firsts), self._runner.lanes))

    def _search(self) -> bool:
        """Whether patterns vanish below the search limit."""
        plan = self._plan
        while True:
            lasts = search.known(self._curve.values(), plan.members)
            if (k := search.next_k(lasts, plan.max_k)) is not None:
                self._measure(k, plan.members, plan.stop_after)
            elif (k_tilde := search.k_tilde(lasts)) is None:
                return False
            elif not self._probe(k_tilde):
                return True

    def _probe(self, k_tilde: int) -> bool:
        """Whether a pattern lasts at some larger k."""
        plan, above = self._plan, k_tilde + search.EMPTY_VALUES_NEEDED - 1
        probes = self._look_ahead().probes(
            k_tilde, above, plan.members, self._job.system.space.cells
        )
        for k, members in probes.items():
            if k not in self._curve or self._curve[k].members < members:
                self._measure(k, members, plan.stop_after)
            if self._curve[k].lasting:
                return True
        return False

    def _look_ahead(self) -> Outlook:
        if self._outlook is None:
            self._outlook = Outlook.of(self._job.system, self._tests_synchrony)
        return self._outlook

    def _measure(self, k: int, members: int, stop_after: int | None) -> None:
        """Run members until enough persist and one of those lasts, or until none is left."""
        first, long = self._horizons(k)
        while True:
            counted = self._stream(k, members, stop_after)
            survivors = [self._member(k, n, long) for n in self._ledger.survivors(k, counted)]
            followed = self._trials.until_one_passes(
                self._runner, survivors if long > first else []
            )
            lasting = sum(map(self._trials.passed, followed)) if long > first else len(survivors)
            if lasting or counted == members or stop_after is None:
                break
            # The interval stays exact: whether survivors last says nothing of their spacing.
            stop_after *= 2
        counts = np.bincount(self._ledger.outcomes(k)[:counted], minlength=len(Outcome)).tolist()
        lifetimes = tuple(self._trials[trial].age for trial in followed)
        unfollowed = self._ledger.generations(k)[:counted]
        if long > first:
            unfollowed = unfollowed[self._ledger.outcomes(k)[:counted] != Outcome.PERSISTENT]
        low, high = share_interval(len(survivors), counted, stopped=len(survivors) == stop_after)
        self._curve[k] = CurvePoint(
            k=k,
            members=counted,
            low=low,
            high=high,
            **{outcome.name.lower(): counts[outcome] for outcome in Outcome},
            horizon=first,
            followed=len(followed),
            lasting=lasting,
            lifetimes=lifetimes,
            long_horizon=long,
            marginal=ends_near_horizon(np.append(unfollowed, lifetimes), lasting, long),
        )

    def _stream(self, k: int, members: int, stop_after: int | None) -> int:
        def on_progress() -> None:
            self._checkpoint.offer(self._to_dataset)
            share = len(self._ledger.outcomes(k)) / members
            if stop_after is None:
                self._progress("all k", self._plan.ks.index(k) + share, len(self._plan.ks))
            else:
                found = len(self._ledger.survivors(k, members))
                self._progress(f"k = {k}", min(1, max(share, found / stop_after)), 1)

        self._asked[k] = (members, stop_after)
        return run_k(
            self._runner,
            self._ledger,
            self._trials,
            k=k,
            horizon=self._horizons(k)[0],
            members=members,
            stop_after=stop_after,
            batch_size=self._plan.batch_size,
            on_progress=on_progress,
        )

    def _run_witnesses_on(self) -> list[Trial]:
        """One lasting member cannot tell an attractor from a long transient, but its fate can.

        So it runs as long again: at the last such k, and wherever others ended late.
        """
        witnesses = [(p, self._witness_at(p.k)) for p in self._points() if p.lasting]
        for point, witness in witnesses if self._plan.follows else []:
            if point.marginal or point is witnesses[-1][0]:
                twice = witness._replace(horizon=doubled(witness.horizon))
                ended = not self._runner.one(self._trials.passes(twice))
                self._curve[point.k] = dataclasses.replace(point, marginal=ended)
        return [witness for _, witness in witnesses]

    def _climb(self) -> list[Trial]:
        points, witness = self._points(), None
        if last := max((point.k for point in points if point.lasting), default=0):
            witness = self._witness_at(last)
        survivors = []
        if k := last or max((point.k for point in points if point.persistent), default=0):
            members = self._ledger.survivors(k, self._curve[k].members)
            others = [self._member(k, n, self._horizons(k)[0]) for n in members]
            after = max(1, self._curve[k].followed) if witness else 0
            survivors = others[after:][:SURVIVORS_CARRIED]
        if self._earlier:
            k = self._earlier[0]
            survivors.append(Trial(Source("earlier", 0), k, self._horizons(k)[0]))
        self._stage = "ramp"
        climb = Climb(self._runner, self._trials, self._plan, self._look_ahead())
        self._ramp = climb.run(witness, survivors)
        return climb.needed_states

    def _witness_at(self, k: int) -> Trial:
        point = self._curve[k]
        return self._member(k, self._ledger.witness(point), point.long_horizon)

    def _member(self, k: int, member: int, horizon: int) -> Trial:
        return Trial(Source("member", int(member)), k, horizon)

    def _horizons(self, k: int) -> tuple[int, int]:
        return self._plan.first_horizon(k), self._plan.long_horizon(k)

    def _points(self) -> list[CurvePoint]:
        return [self._curve[k] for k in sorted(self._curve)]

    def _on_slice(self, unit: Unit, done: Done) -> None:
        self._settings |= with_engine(self._settings, done.engine)
        if done.states:
            self._checkpoint.offer(self._to_dataset)
        if unit.alone:
            self._progress(f"{self._stage}, k = {unit.k}", int(done.generations[0]), unit.horizon)

    def _result(self) -> Threshold:
        # Members past a stop are there by an accident of timing. Those saved earlier are kept.
        kept = [self._saved_lengths, {k: point.members for k, point in self._curve.items()}]
        if not self._finished:
            so_far = lambda k: (
                self._ledger.counted(k, *self._asked[k]) or len(self._ledger.outcomes(k))
            )
            kept.append({k: so_far(k) for k in self._asked})
        lengths = {k: max(part.get(k, 0) for part in kept) for k in set().union(*kept)}
        axes, saved = self._job.system.space.axes, self._checkpoint.saved
        work = self._trials.variables(axes)
        if self._earlier:
            work["earlier_state"] = (("species", *axes), self._earlier[1], {"k": self._earlier[0]})
        if self._ramp is None and saved is not None:
            work |= {str(name): saved[name].variable for name in saved if "ramp_" in str(name)}
        ledger = self._ledger.trimmed(lengths)
        witness, points = None, self._points()
        if last := next((point for point in reversed(points) if point.lasting), None):
            member = self._ledger.witness(last)
            witness = Witness(last.k, member, np.array(self._job.starts.block(member, 1)[0]))
        found = (points, self._ramp, self._settings, witness)
        return Threshold(*found, self._job.system, ledger, self._outlook, work)

    def _to_dataset(self) -> xarray.Dataset:
        dataset = self._result().to_dataset()
        if not self._finished:  # a probe may yet overturn it
            dataset["k_tilde"] = np.nan
        return dataset.assign_attrs(finished=int(self._finished))
