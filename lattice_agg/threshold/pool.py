"""Runs side by side under one `vmap`, as an accelerator needs them.

The compiled program takes one block of generations and never waits for the host. Between
blocks, waiting runs take the slots of those decided, and the pool narrows as it empties.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lattice_agg.base.types import Array, Device
from lattice_agg.engine.by_k import EnginesByK
from lattice_agg.engine.engine import Engine, compiled
from lattice_agg.engine.ensemble import padded
from lattice_agg.execution.backend import batch_capacity
from lattice_agg.threshold.criterion import UNDECIDED, Outcome
from lattice_agg.threshold.decide import Members, Tests, held_steps

BLOCK = 16  # generations
WIDTH_RATIO = 4  # between pools; each width is a program to compile
RUNS_PER_SLOT = 2
FILLING_BYTES = 2**27  # of states; a wider pool gains nothing, and makes a block slow to stop
NARROW = 16  # slots, up to which a card idles anyway, so that spare steps cost less than compiling
BLOCKS_PER_WAIT, WAIT_SECONDS = 8, 0.05  # at most


class Runs(NamedTuple):
    """Each has a k, a horizon and a streak of synchrony of its own."""

    members: Members
    ks: Array
    horizons: Array
    streaks_needed: Array


def widest_pool(state_bytes: int, device: Device) -> int:
    """The most slots that the device has room and use for."""
    room = batch_capacity(RUNS_PER_SLOT * state_bytes, device)
    slots = 1
    while slots * WIDTH_RATIO <= min(room, FILLING_BYTES // state_bytes):
        slots *= WIDTH_RATIO
    return slots


def width_for(runs: int, widest: int) -> int:
    """More than half of the slots are in use, and no run waits for more than one turn."""
    slots = 1
    while runs > RUNS_PER_SLOT * slots and slots < widest:
        slots *= WIDTH_RATIO
    return slots


def block(engine: Engine, tests: Tests, runs: Runs, mixed: bool) -> tuple[Runs, jax.Array]:
    """Advances the first undecided runs, one per slot. Also returns how many are left in all.

    Unless they are `mixed`, all runs have the engine's k.
    """
    slots = len(runs.ks) // RUNS_PER_SLOT
    rank = jnp.cumsum(runs.members.outcomes == UNDECIDED, dtype=np.int32)
    wanted = jnp.arange(1, slots + 1, dtype=np.int32)
    places = jnp.searchsorted(rank, wanted, method="scan_unrolled")  # past the end if none is left
    chosen = jax.tree.map(lambda array: jnp.take(array, places, axis=0, mode="clip"), runs)

    def advance(run: Runs) -> Members:
        own = eqx.tree_at(lambda engine: engine.k, engine, run.ks) if mixed else engine
        limits = tests._replace(horizon=run.horizons, synchrony_generations=run.streaks_needed)
        return held_steps(own, limits, run.members, BLOCK)

    advanced = jax.vmap(advance)(chosen)
    # Each run fetches its result, since a scatter could compile to atomic operations.
    ran = (runs.members.outcomes == UNDECIDED) & (rank <= slots)
    fetch = lambda old, new: jax.vmap(lax.select)(ran, jnp.take(new, rank - 1, 0, mode="clip"), old)
    members = jax.tree.map(fetch, runs.members, advanced)
    return runs._replace(members=members), jnp.sum(members.outcomes == UNDECIDED, dtype=np.int32)


class Pool:
    """Advances `runs`, which are on the host, in place."""

    def __init__(self, engines: EnginesByK, device: Device, tests: Tests, runs: Runs) -> None:
        self._engines, self._device, self._runs = engines, device, runs
        self._tests = jax.device_put(tests, device)
        self._widest = widest_pool(runs.members.states[0].nbytes, device)
        self.computed = 0  # member-generations, idle slots included
        self._generations = 0

    def run(self, generations: int, seconds: float, *, until_thinned: bool) -> None:
        """Until all are decided, either limit is reached, or the first pool is half empty."""
        deadline = time.perf_counter() + seconds
        in_time = lambda: self._generations < generations and time.perf_counter() < deadline
        while len(left := np.flatnonzero(self._runs.members.outcomes == UNDECIDED)):
            slots = width_for(len(left), self._widest)
            places = left[: RUNS_PER_SLOT * slots]
            self._round(
                places, slots, slots - 1 if len(places) < len(left) else slots // 2, in_time
            )
            if until_thinned or not in_time():
                return

    def _round(
        self, places: np.ndarray, slots: int, too_few: int, in_time: Callable[[], bool]
    ) -> None:
        ks = self._runs.ks[places]
        runs = jax.tree.map(lambda array: padded(array[places], RUNS_PER_SLOT * slots), self._runs)
        runs.members.outcomes[len(places) :] = Outcome.EXTINCT
        runs = jax.device_put(runs, self._device)
        mixed = bool(ks.min() < ks.max()) or (slots <= NARROW and self._engines.count_steps)
        engine = self._engines.at(int(ks.max()), self._device, rounded_up=mixed)
        kernel = compiled(block, engine, "mixed")
        left, calm, blocks = len(places), 0, 1
        while True:
            began = time.perf_counter()
            for _ in range(blocks):
                runs, count = kernel(engine, self._tests, runs, mixed=mixed)
            left, calm = int(count), calm + blocks if int(count) == left else 0
            self._generations += blocks * BLOCK
            self.computed += blocks * BLOCK * slots
            if left <= too_few or not in_time():
                break
            # While nothing happens, the host looks less often.
            by_clock = int(WAIT_SECONDS * blocks / (time.perf_counter() - began))
            blocks = max(1, min(calm // BLOCKS_PER_WAIT, BLOCKS_PER_WAIT, by_clock))
        for on_host, array in zip(
            *map(jax.tree.leaves, (self._runs.members, runs.members)), strict=True
        ):
            on_host[places] = np.asarray(array)[: len(places)]
