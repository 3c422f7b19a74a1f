"""The compiled kernels of `simulate`: a batch of members, a stretch of generations."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lattice_agg.base.types import Count
from lattice_agg.engine.engine import Engine
from lattice_agg.engine.native.calls import Limits, Spread
from lattice_agg.systems.generation import Fields
from lattice_agg.systems.occasion import Occasion

LONGEST_STRETCH = 256
LONGEST_BLOCK = 32


class Advanced(NamedTuple):
    """Per member."""

    states: jax.Array
    record: jax.Array  # per generation the totals, followed by V if it is asked for
    negative: jax.Array  # whether a density was so in any generation


class Origin(NamedTuple):
    """Where a batch begins, for a model that depends on time or chance."""

    member: Count = 0
    generation: Count = 0


def advance_in_turn(
    engine: Engine,
    states: jax.Array,
    members: jax.Array,
    generations: jax.Array,
    origin: Origin | None,
    variance: bool,
) -> Advanced:
    """One member after another, so that each stays in the cache.

    Only the first `members` states and `generations` records count. Both are traced, so one
    program serves every size of ensemble and length of run.
    """
    rates = engine.rates()
    empty = jnp.zeros((LONGEST_STRETCH, states.shape[1] + variance), engine.sum_dtype)

    def generation(index: Count, t: jax.Array, carry: tuple) -> tuple:
        fields, record, before = carry
        fields = engine.advance(fields, rates, _occasion(engine, origin, index, t))
        row, negative = _observe(engine, fields, variance)
        return fields, lax.dynamic_update_index_in_dim(record, row, t, 0), before | negative

    def member(index: Count, state: jax.Array) -> Advanced:
        spread = Spread.ABSOLUTE if variance else Spread.NONE
        if ran := engine.natively(state, Limits(generations), spread, recorded=LONGEST_STRETCH):
            return Advanced(ran.state, ran.record, ran.negative > 0)
        first = (engine.load(state), empty, False)
        step = functools.partial(generation, index)
        fields, record, negative = lax.fori_loop(0, generations, step, first)
        return Advanced(engine.unload(fields), record, negative)

    if len(states) == 1:
        return jax.tree.map(lambda array: array[None], member(0, states[0]))

    def in_turn(index: jax.Array, carry: Advanced) -> Advanced:
        update = lambda array, value: lax.dynamic_update_index_in_dim(array, value, index, 0)
        return jax.tree.map(update, carry, member(index, states[index]))

    records = jnp.broadcast_to(empty, (len(states), *empty.shape))
    blank = Advanced(jnp.zeros_like(states), records, jnp.zeros(len(states), bool))
    return lax.fori_loop(0, members, in_turn, blank)


def advance_side_by_side(
    engine: Engine,
    states: jax.Array,
    generations: int,
    variance: bool,
    origin: Origin | None = None,
) -> Advanced:
    """All under one `vmap`. With `generations` compiled in, a GPU never waits for the host."""
    rates = engine.rates()

    def member(index: jax.Array, state: jax.Array) -> Advanced:
        def generation(fields: Fields, t: jax.Array) -> tuple[Fields, tuple[jax.Array, jax.Array]]:
            fields = engine.advance(fields, rates, _occasion(engine, origin, index, t))
            return fields, _observe(engine, fields, variance)

        times = jnp.arange(generations, dtype=np.int32)
        fields, seen = lax.scan(generation, engine.load(state), times)  # type: ignore[arg-type, var-annotated]
        return Advanced(engine.unload(fields), seen[0], seen[1].any())

    return jax.vmap(member)(jnp.arange(len(states), dtype=np.int32), states)


def _occasion(engine: Engine, origin: Origin | None, member: Count, t: Count) -> Occasion:
    if origin is None:
        return Occasion()
    return engine.occasion(origin.member + member, origin.generation + t)


def _observe(engine: Engine, fields: Fields, variance: bool) -> tuple[jax.Array, jax.Array]:
    row = totals = engine.totals(fields)
    if variance:
        spread = engine.variances(fields, totals / engine.cells, jnp.ones_like(totals))
        row = jnp.append(totals, spread.sum())
    return row, engine.any_negative(fields, totals / engine.cells)
