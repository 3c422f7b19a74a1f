"""The compiled kernels of the threshold job: run each member until its outcome is known."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lattice_agg.simulation.engine import Engine
from lattice_agg.space.dispersal import Rates
from lattice_agg.systems.generation import Buffers
from lattice_agg.threshold.criterion import Criterion, Outcome

UNDECIDED = -1
GENERATIONS_PER_CHUNK = 16


class Tests(eqx.Module):
    """A criterion and a horizon, as traced values."""

    extinct_below: Any
    exploded_above: Any
    synchrony_below: Any
    synchrony_generations: Any
    horizon: Any
    synchrony: bool = eqx.field(static=True)

    @classmethod
    def of(cls, criterion: Criterion, horizon: int, dtype: Any) -> "Tests":
        levels = (criterion.extinct_below, criterion.exploded_above, criterion.synchrony_below)
        low, high, even = (np.asarray(level, dtype) for level in levels)
        streak = np.int32(criterion.synchrony_generations)
        return cls(low, high, even, streak, np.int32(horizon), criterion.kind == "synchrony")


class Member(NamedTuple):
    buffers: Buffers
    age: jax.Array
    streak: jax.Array  # generations in a row in synchrony
    outcome: jax.Array


class Decided(NamedTuple):
    outcomes: jax.Array
    generations: jax.Array
    finals: jax.Array


def decide_in_turn(engine: Engine, tests: Tests, starts: jax.Array, count: jax.Array) -> Decided:
    """One member after another, so that each stays in cache and stops when it is decided."""
    rates = engine.rates()

    def run(index: jax.Array, decided: Decided) -> Decided:
        born = _born(engine, starts[index])
        undecided = lambda member: member.outcome == UNDECIDED
        step = lambda member: _step(engine, tests, rates, member)
        member = engine.fused(lambda: lax.while_loop(undecided, step, born))
        update = lambda array, value: lax.dynamic_update_index_in_dim(array, value, index, 0)
        found = Decided(member.outcome, member.age, engine.unload(member.buffers))
        return jax.tree.map(update, decided, found)

    return lax.fori_loop(0, count, run, _nothing_decided(starts))


def decide_side_by_side(
    engine: Engine, tests: Tests, starts: jax.Array, count: jax.Array, slots: int
) -> Decided:
    """`slots` members under `vmap`. Between chunks, waiting starts replace those decided.

    All of it stays on the device: the host hears back once, when every member is decided.
    """
    rates = engine.rates()
    born = jax.vmap(lambda state: _born(engine, state))

    def held_step(member: Member) -> Member:
        keep = lambda old, new: jnp.where(member.outcome == UNDECIDED, new, old)
        return jax.tree.map(keep, member, _step(engine, tests, rates, member))

    def chunk(carry: tuple) -> tuple:
        members, index, admitted, decided = carry
        step = lambda _, members: jax.vmap(held_step)(members)
        members = lax.fori_loop(0, GENERATIONS_PER_CHUNK, step, members)
        done = members.outcome != UNDECIDED
        place = jnp.where(done & (index < count), index, len(starts))
        found = Decided(members.outcome, members.age, jax.vmap(engine.unload)(members.buffers))
        decided = jax.tree.map(lambda old, new: old.at[place].set(new, mode="drop"), decided, found)
        index = jnp.where(done, admitted + jnp.cumsum(done, dtype=np.int32) - 1, index)
        fresh = born(jnp.take(starts, index, axis=0, mode="clip"))
        members = jax.tree.map(jax.vmap(jnp.where), _like(members, done), fresh, members)
        return members, index, admitted + done.sum(dtype=np.int32), decided

    first = (born(starts[:slots]), jnp.arange(slots, dtype=np.int32), np.int32(slots))
    busy = lambda carry: (carry[1] < count).any()
    return lax.while_loop(busy, chunk, (*first, _nothing_decided(starts)))[-1]


def _like(tree: Any, value: jax.Array) -> Any:
    return jax.tree.map(lambda _: value, tree)


def _nothing_decided(starts: jax.Array) -> Decided:
    zeros = jnp.zeros(len(starts), np.int32)
    return Decided(zeros + UNDECIDED, zeros, jnp.zeros_like(starts))


def _born(engine: Engine, state: jax.Array) -> Member:
    zero = jnp.int32(0)
    return Member(engine.load(state), zero, zero, zero + UNDECIDED)


def _step(engine: Engine, tests: Tests, rates: list[Rates], member: Member) -> Member:
    buffers, age, streak = engine.advance(member.buffers, rates), member.age + 1, member.streak
    means = engine.totals(buffers) / engine.cells
    if tests.synchrony:
        even = engine.variances(buffers, means, units=means).sum() < tests.synchrony_below
        streak = jnp.where(even, streak + 1, 0)
    outcome = jnp.int32(UNDECIDED)
    for met, verdict in (  # a later line overrules an earlier one
        (age >= tests.horizon, Outcome.PERSISTENT),
        (streak >= tests.synchrony_generations, Outcome.SYNCHRONISED),
        ((means < tests.extinct_below).any(), Outcome.EXTINCT),
        (~(jnp.abs(means) <= tests.exploded_above).all(), Outcome.EXPLODED),
    ):
        outcome = jnp.where(met, np.int32(verdict), outcome)
    return Member(buffers, age, streak, outcome)
