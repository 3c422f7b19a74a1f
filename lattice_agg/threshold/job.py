"""The one unit of work, a k and a block of members, for threads, devices and clusters alike."""

import dataclasses
import functools
import math
import time
from typing import Any, NamedTuple

import jax
import numpy as np

from lattice_agg.base.checks import LARGEST_COUNT
from lattice_agg.base.types import Device
from lattice_agg.engine.by_k import EnginesByK
from lattice_agg.engine.engine import compiled
from lattice_agg.engine.ensemble import padded
from lattice_agg.execution.backend import Backend, batch_capacity
from lattice_agg.kinds.metapopulation.starts import Starts
from lattice_agg.systems.spatial import SpatialSystem
from lattice_agg.threshold.criterion import UNDECIDED, Criterion
from lattice_agg.threshold.decide import Members, Tests, decide_in_turn
from lattice_agg.threshold.pool import Pool, Runs


class Standing(NamedTuple):
    """How far one run has come. With its `state` it can go on exactly as if unbroken."""

    outcome: int = UNDECIDED
    age: int = 0
    streak: int = 0
    state: np.ndarray | None = None


class Unit(NamedTuple):
    """Members `first` to `first + count - 1`, or else the runs in `standings`.

    Each goes on until it is decided, or for `pause` generations. A run that is `alone` is the
    only one of its unit, and its state comes back whatever its outcome.
    """

    k: int
    horizon: int
    first: int
    count: int  # type: ignore[assignment]
    standings: tuple[Standing, ...] = ()
    alone: bool = False
    pause: int = LARGEST_COUNT
    patience: int = 0  # generations of synchrony needed, if more than the criterion's
    numbers: tuple[int, ...] = ()  # per standing, the member whose random draws it takes


class Done(NamedTuple):
    outcomes: np.ndarray
    generations: np.ndarray
    streaks: np.ndarray
    states: dict[int, np.ndarray]  # by place in the unit, for runs that are paused or alone
    seconds: float
    engine: str = ""

    @classmethod
    def of(cls, standings: list[Standing], seconds: float) -> "Done":
        outcomes, ages, streaks = np.array([standing[:3] for standing in standings], np.int32).T
        return cls(outcomes.astype(np.int8), ages, streaks, {}, seconds)

    def standing(self, place: int) -> Standing:
        outcome, age, streak = (
            int(array[place]) for array in (self.outcomes, self.generations, self.streaks)
        )
        return Standing(outcome, age, streak, self.states.get(place))


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    system: SpatialSystem
    criterion: Criterion
    starts: Starts
    backend: Backend

    def __call__(self, device: Device, units: tuple[Unit, ...], seconds: float) -> list[Done]:
        """Several units must all be `alone`. A pool pauses after about so many `seconds`."""
        if self.backend.vectorised:
            return self._side_by_side(device, units, seconds)
        return [self._in_turn(device, unit) for unit in units]

    def _in_turn(self, device: Device, unit: Unit) -> Done:
        began = time.perf_counter()
        engine = self._engines.at(unit.k, device)
        tests = Tests.of(self.criterion, unit.horizon, unit.pause, engine.sum_dtype, unit.patience)
        kernel = compiled(decide_in_turn, engine)
        capacity = batch_capacity(self.state_bytes, device)
        parts, states = [], {}
        for offset in range(0, unit.count, capacity):
            count = min(capacity, unit.count - offset)
            waiting = jax.tree.map(
                lambda a: padded(a, capacity), self._waiting(unit, offset, count)
            )
            decided = kernel(engine, tests, waiting, np.int32(count))
            ages, streaks, outcomes = (np.array(array)[:count] for array in decided[1:4])
            parts.append((outcomes.astype(np.int8), ages, streaks))
            for place in np.flatnonzero((outcomes == UNDECIDED) | unit.alone):
                states[offset + int(place)] = np.asarray(decided.states)[place].copy()
        outcomes, ages, streaks = map(np.concatenate, zip(*parts, strict=True))
        return Done(outcomes, ages, streaks, states, time.perf_counter() - began, engine.name)

    def _side_by_side(self, device: Device, units: tuple[Unit, ...], seconds: float) -> list[Done]:
        began, counts = time.perf_counter(), [unit.count for unit in units]
        waiting = (self._waiting(unit, 0, unit.count) for unit in units)
        members = jax.tree.map(lambda *parts: np.concatenate(parts), *waiting)
        streak = self.criterion.synchrony_generations
        own = [(unit.k, unit.horizon, max(streak, unit.patience)) for unit in units]
        runs = Runs(members, *np.repeat(np.array(own, np.int32), counts, axis=0).T)
        engine = self._engines.at(units[0].k, device)
        pool = Pool(self._engines, device, Tests.of(self.criterion, 1, 1, engine.sum_dtype), runs)
        # Long runs that have ended may have successors, which should join those still running.
        pool.run(min(unit.pause for unit in units), seconds, until_thinned=units[0].alone)
        took, results = time.perf_counter() - began, []
        for unit, end in zip(units, np.cumsum(counts), strict=True):
            states, ages, streaks, outcomes = (
                np.asarray(a[end - unit.count : end]) for a in members[:4]
            )
            kept = np.flatnonzero((outcomes == UNDECIDED) | unit.alone).tolist()
            held = {place: states[place].copy() for place in kept}
            results.append(Done(outcomes.astype(np.int8), ages, streaks, held, took, engine.name))
        return results

    def _waiting(self, unit: Unit, offset: int, count: int) -> Members:
        ages, streaks, outcomes = np.full((count, 3), (0, 0, UNDECIDED), np.int32).T.copy()
        if unit.standings:
            _, ages[:], streaks[:], given = zip(*unit.standings[offset:][:count], strict=True)
            states = np.stack(given)
        else:
            states = self.starts.block(unit.first + offset, count)
        numbers = None
        if self._needs_numbers:
            own = unit.numbers or range(unit.first, unit.first + unit.count)
            numbers = np.array(own[offset : offset + count], np.int32)
        states = states.astype(self.backend.dtype, copy=False)
        return Members(states, ages, streaks, outcomes, numbers)

    @functools.cached_property
    def _needs_numbers(self) -> bool:
        return bool(self.system.needs)

    @property
    def state_bytes(self) -> int:
        return math.prod(self.system.state_shape) * np.dtype(self.backend.dtype).itemsize

    @functools.cached_property
    def _engines(self) -> EnginesByK:
        return EnginesByK(self.system, self.backend, self.starts.seed)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_engines"}
