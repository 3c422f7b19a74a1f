"""The compiled kernels of `simulate`: a batch of members, a stretch of generations."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from lattice_agg.engine.engine import Engine
from lattice_agg.engine.native.calls import Limits, Spread
from lattice_agg.systems.generation import Fields

LONGEST_STRETCH = 256
LONGEST_BLOCK = 32


class Advanced(NamedTuple):
    """Per member."""

    states: jax.Array
    record: jax.Array  # per generation the totals, followed by V if it is asked for
    negative: jax.Array  # whether a density was so in any generation


def advance_in_turn(
    engine: Engine, states: jax.Array, members: jax.Array, generations: jax.Array, variance: bool
) -> Advanced:
    """One member after another, so that each stays in the cache.

    Only the first `members` states and `generations` records count. Both are traced, so one
    program serves every size of ensemble and length of run.
    """
    rates = engine.rates()
    empty = jnp.zeros((LONGEST_STRETCH, states.shape[1] + variance), engine.sum_dtype)

    def generation(t: jax.Array, carry: tuple) -> tuple:
        fields, record, before = carry
        fields = engine.advance(fields, rates)
        row, negative = _observe(engine, fields, variance)
        return fields, lax.dynamic_update_index_in_dim(record, row, t, 0), before | negative

    def member(state: jax.Array) -> Advanced:
        spread = Spread.ABSOLUTE if variance else Spread.NONE
        if ran := engine.natively(state, Limits(generations), spread, recorded=LONGEST_STRETCH):
            return Advanced(ran.state, ran.record, ran.negative > 0)
        first = (engine.load(state), empty, False)
        fields, record, negative = lax.fori_loop(0, generations, generation, first)
        return Advanced(engine.unload(fields), record, negative)

    if len(states) == 1:
        return jax.tree.map(lambda array: array[None], member(states[0]))

    def in_turn(index: jax.Array, carry: Advanced) -> Advanced:
        update = lambda array, value: lax.dynamic_update_index_in_dim(array, value, index, 0)
        return jax.tree.map(update, carry, member(states[index]))

    records = jnp.broadcast_to(empty, (len(states), *empty.shape))
    blank = Advanced(jnp.zeros_like(states), records, jnp.zeros(len(states), bool))
    return lax.fori_loop(0, members, in_turn, blank)


def advance_side_by_side(
    engine: Engine, states: jax.Array, generations: int, variance: bool
) -> Advanced:
    """All under one `vmap`. With `generations` compiled in, a GPU never waits for the host."""
    rates = engine.rates()

    def generation(fields: Fields, _: None) -> tuple[Fields, tuple[jax.Array, jax.Array]]:
        fields = engine.advance(fields, rates)
        return fields, _observe(engine, fields, variance)

    def member(state: jax.Array) -> Advanced:
        fields, (record, negative) = lax.scan(generation, engine.load(state), length=generations)
        return Advanced(engine.unload(fields), record, negative.any())

    return jax.vmap(member)(states)


def _observe(engine: Engine, fields: Fields, variance: bool) -> tuple[jax.Array, jax.Array]:
    row = totals = engine.totals(fields)
    if variance:
        spread = engine.variances(fields, totals / engine.cells, jnp.ones_like(totals))
        row = jnp.append(totals, spread.sum())
    return row, engine.any_negative(fields, totals / engine.cells)
