"""The compiled kernels of `simulate`: a batch of members, a stretch of generations."""

import jax
import jax.numpy as jnp
from jax import lax

from lattice_agg.engine.engine import Engine
from lattice_agg.engine.native.calls import Limits, Spread
from lattice_agg.systems.generation import Fields

LONGEST_STRETCH = 256
LONGEST_BLOCK = 32


def advance_in_turn(
    engine: Engine, states: jax.Array, members: jax.Array, generations: jax.Array, variance: bool
) -> tuple[jax.Array, jax.Array]:
    """The final states, and per generation the totals (followed by V if `variance`).

    Only the first `members` states and `generations` records count. Both are traced, so one
    program serves every size of ensemble and length of run.
    """
    rates = engine.rates()
    empty = jnp.zeros((LONGEST_STRETCH, states.shape[1] + variance), engine.sum_dtype)

    def generation(t: jax.Array, carry: tuple[Fields, jax.Array]) -> tuple[Fields, jax.Array]:
        fields = engine.advance(carry[0], rates)
        row = _record(engine, fields, variance)
        return fields, lax.dynamic_update_index_in_dim(carry[1], row, t, 0)

    def member(state: jax.Array) -> tuple[jax.Array, jax.Array]:
        spread = Spread.ABSOLUTE if variance else Spread.NONE
        if ran := engine.natively(state, Limits(generations), spread, recorded=LONGEST_STRETCH):
            return ran.state, ran.record
        fields, record = lax.fori_loop(0, generations, generation, (engine.load(state), empty))
        return engine.unload(fields), record

    if len(states) == 1:
        return jax.tree.map(lambda array: array[None], member(states[0]))

    def in_turn(index: jax.Array, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        update = lambda array, value: lax.dynamic_update_index_in_dim(array, value, index, 0)
        return jax.tree.map(update, carry, member(states[index]))

    records = jnp.broadcast_to(empty, (len(states), *empty.shape))
    return lax.fori_loop(0, members, in_turn, (jnp.zeros_like(states), records))


def advance_side_by_side(
    engine: Engine, states: jax.Array, generations: int, variance: bool
) -> tuple[jax.Array, jax.Array]:
    """The same under `vmap`. With `generations` compiled in, a GPU never waits for the host."""
    rates = engine.rates()

    def generation(fields: Fields, _: None) -> tuple[Fields, jax.Array]:
        fields = engine.advance(fields, rates)
        return fields, _record(engine, fields, variance)

    def member(state: jax.Array) -> tuple[jax.Array, jax.Array]:
        fields, record = lax.scan(generation, engine.load(state), length=generations)
        return engine.unload(fields), record

    return jax.vmap(member)(states)


def _record(engine: Engine, fields: Fields, variance: bool) -> jax.Array:
    totals = engine.totals(fields)
    if not variance:
        return totals
    spread = engine.variances(fields, totals / engine.cells, jnp.ones_like(totals))
    return jnp.append(totals, spread.sum())
