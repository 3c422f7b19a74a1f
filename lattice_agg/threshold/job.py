"""The one unit of work, a k and a block of members, for threads, devices and clusters alike."""

import dataclasses
import functools
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from lattice_agg.simulation.backend import Backend, batch_capacity
from lattice_agg.simulation.engine import build_engine, compiled
from lattice_agg.simulation.ensemble import padded
from lattice_agg.simulation.starts import Starts
from lattice_agg.simulation.workers import PerDevice
from lattice_agg.systems.metapopulation import Metapopulation
from lattice_agg.threshold.criterion import Criterion
from lattice_agg.threshold.decide import Decided, Tests, decide_in_turn, decide_side_by_side

STARTS_PER_SLOT = 4


class Unit(NamedTuple):
    """Members `first` to `first + count - 1`, or else the `states` given."""

    k: int
    horizon: int
    first: int
    count: int  # type: ignore[assignment]
    states: np.ndarray | None = None


class Done(NamedTuple):
    outcomes: np.ndarray
    generations: np.ndarray
    finals: np.ndarray | None  # only for states that were given
    seconds: float


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    system: Metapopulation
    criterion: Criterion
    starts: Starts
    backend: Backend

    def __call__(self, device: Any, unit: Unit) -> Done:
        began = time.perf_counter()
        engine = eqx.tree_at(lambda engine: engine.k, self._engines.on(device), np.int32(unit.k))
        tests = Tests.of(self.criterion, unit.horizon, engine.sum_dtype)
        slots = self.slots(device)
        kernel: Callable[..., Decided]
        if engine.vectorised:
            kernel = functools.partial(compiled(decide_side_by_side, engine, "slots"), slots=slots)
            capacity = slots * STARTS_PER_SLOT
        else:
            kernel, capacity = compiled(decide_in_turn, engine), slots
        outcomes, generations, finals = [], [], []
        for offset in range(0, unit.count, capacity):
            count = min(capacity, unit.count - offset)
            if unit.states is None:
                states = self.starts.block(unit.first + offset, count)
            else:
                states = unit.states[offset : offset + count]
            states = padded(states.astype(self.backend.dtype, copy=False), capacity)
            decided = kernel(engine, tests, jax.device_put(states, device), np.int32(count))
            outcomes.append(np.asarray(decided.outcomes)[:count].astype(np.int8))
            generations.append(np.array(decided.generations)[:count])
            if unit.states is not None:
                finals.append(np.array(decided.finals)[:count])
        return Done(
            np.concatenate(outcomes),
            np.concatenate(generations),
            np.concatenate(finals) if finals else None,
            time.perf_counter() - began,
        )

    def slots(self, device: Any) -> int:
        """Members per call, or under one `vmap`."""
        state_bytes = math.prod(self.system.state_shape) * np.dtype(self.backend.dtype).itemsize
        if self.backend.vectorised:
            state_bytes *= 2  # the waiting starts and their final states need room too
        return batch_capacity(state_bytes, device)

    @functools.cached_property
    def _engines(self) -> PerDevice:
        return PerDevice(build_engine(self.system, self.backend))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_engines"}
