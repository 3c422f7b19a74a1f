"""Move an ensemble of states forward, on all workers or with each lattice sharded."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from lattice_agg.base.errors import InputError
from lattice_agg.base.types import Array, Device
from lattice_agg.engine.advance import (
    LONGEST_BLOCK,
    LONGEST_STRETCH,
    Origin,
    advance_in_turn,
    advance_side_by_side,
)
from lattice_agg.engine.engine import Engine, build_engine, compiled
from lattice_agg.execution.backend import Backend, batch_capacity
from lattice_agg.execution.workers import LocalWorkers, PerDevice
from lattice_agg.space.lattice import Lattice
from lattice_agg.systems.spatial import SpatialSystem


class Ensemble:
    """Holds `states`, of shape (members, species, *space), and advances them.

    `in_place` spares a copy of them all, but an interrupt then leaves them at mixed generations.
    """

    def __init__(
        self,
        system: SpatialSystem,
        states: np.ndarray,
        backend: Backend,
        *,
        variance: bool,
        shard: bool,
        in_place: bool,
        seed: int,
        origin: Origin,
    ) -> None:
        self.states, self._in_place, self._origin = states, in_place, origin
        self.negative = np.zeros(len(states), bool)  # per member, whether a density turned so
        self._variance, self._workers = variance, backend.workers
        threads = max(1, self._workers // len(states))
        engine = build_engine(system, backend, seed=seed, threads=threads)
        self.engine_name = engine.name
        self._capacity = batch_capacity(states[0].nbytes, backend.devices()[0])
        self._engines = PerDevice(engine)
        self._sharding = None
        if shard:
            self._sharding, self._sharded_engine = _by_rows(system, engine, backend)
            self._capacity = 1
        elif backend.vectorised:  # under vmap, an empty slot costs as much as a full one
            self._capacity = min(self._capacity, -(-len(states) // self._workers))

    @property
    def rounds(self) -> int:
        """How many batches each worker runs in turn."""
        return max(1, len(self.states) // (self._capacity * self._workers))

    def advance(self, generations: int, workers: LocalWorkers) -> np.ndarray:
        """The record of each generation: (members, generations, species [+ 1 for V])."""
        after = self.states if self._in_place else np.empty_like(self.states, order="C")
        negative = self.negative.copy()
        member, t = self._origin
        batches = [
            (self.states[b], after[b], negative[b], generations, Origin(member + b.start, t))
            for b in self._batches()
        ]
        if self._sharding is not None:
            records = [self._advance_batch(None, *batch) for batch in batches]
        else:
            futures = [workers.submit(self._advance_batch, *batch) for batch in batches]
            records = [future.result() for future in futures]
        # Replaced whole and only now, so that an interrupt leaves a consistent ensemble.
        self.states, self.negative, self._origin = after, negative, Origin(member, t + generations)
        return np.concatenate(records)

    def _batches(self) -> Iterator[slice]:
        """They shrink towards the end, so that the workers finish together."""
        first, members = 0, len(self.states)
        smallest = max(1, members // (16 * self._workers))
        while first < members:
            size = self._capacity
            if not self._engines.on_host.vectorised:
                size = min(size, max(smallest, (members - first) // (2 * self._workers)))
            yield slice(first, first := first + size)

    def _advance_batch(
        self,
        device: Device,
        batch: np.ndarray,
        after: np.ndarray,
        negative: np.ndarray,
        generations: int,
        origin: Origin,
    ) -> np.ndarray:
        count = len(batch)
        engine = self._engines.on(device) if self._sharding is None else self._sharded_engine
        states: Array = padded(batch, self._capacity)
        if engine.vectorised:
            states = jax.device_put(states, self._sharding or device)
        records = []
        for steps in _lengths(generations, engine.vectorised):
            now = None if engine.seed is None else jax.tree.map(np.int32, origin)
            origin = origin._replace(generation=origin.generation + steps)
            if engine.vectorised:
                kernel = compiled(advance_side_by_side, engine, "generations", "variance")
                ran = kernel(engine, states, generations=steps, variance=self._variance, origin=now)
            else:
                counts = np.int32(count), np.int32(steps)
                kernel = compiled(advance_in_turn, engine, "variance")
                on_host = np.asarray(states)  # no copy here, and quicker than `device_put`
                ran = kernel(engine, on_host, *counts, now, variance=self._variance)
            states = ran.states
            records.append((ran.record, steps))
            if engine.noise is not None:
                negative |= np.asarray(ran.negative)[:count]
        after[:] = np.asarray(states)[:count]
        return np.concatenate([np.asarray(part)[:count, :steps] for part, steps in records], axis=1)


def _lengths(generations: int, compiled_in: bool) -> list[int]:
    """Of the calls that make up a run. Where each length is a program, there are only two."""
    longest = LONGEST_BLOCK if compiled_in else LONGEST_STRETCH
    whole, rest = divmod(generations, longest)
    return [longest] * whole + ([1] * rest if compiled_in else [rest] * bool(rest))


def padded(batch: np.ndarray, capacity: int) -> np.ndarray:
    """`batch` followed by empty states, since a compiled program takes one shape."""
    if len(batch) == capacity:
        return batch
    full = np.zeros((capacity, *batch.shape[1:]), batch.dtype)
    full[: len(batch)] = batch
    return full


def _by_rows(system: SpatialSystem, engine: Engine, backend: Backend) -> tuple[NamedSharding, Any]:
    """The sharding of the states, and the engine with its maps sharded to match."""
    devices, shape = backend.devices(), system.space.shape
    if not isinstance(system.space, Lattice) or backend.method == "stencil":
        raise InputError("Sharding needs a lattice and the method 'conv' or 'slices'.")
    if system.individuals:
        raise InputError("Individuals cannot be sharded. Leave out shard.")
    if len(devices) < 2:
        raise InputError("Sharding needs several devices, and JAX sees one. Leave out shard.")
    if shape[0] % len(devices):
        raise InputError(
            f"{shape[0]} rows cannot be shared equally among {len(devices)} devices. "
            "Add rows that are not habitat, or change the size."
        )
    mesh = Mesh(np.array(devices), ("rows",))

    def sharding(dimensions: tuple[int, ...]) -> NamedSharding:
        leading = [None] * (len(dimensions) - 2)
        split = PartitionSpec(*leading, "rows") if dimensions[-2:] == shape else PartitionSpec()
        return NamedSharding(mesh, split)

    placed = jax.tree.map(lambda leaf: jax.device_put(leaf, sharding(np.shape(leaf))), engine)
    return sharding((1, *system.state_shape)), placed
