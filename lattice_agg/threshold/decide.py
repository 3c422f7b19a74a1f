"""The compiled kernels of the threshold job: run each member until its outcome is known."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lattice_agg.base.types import Array, Count, DType
from lattice_agg.engine.engine import Engine
from lattice_agg.engine.native.calls import Limits, Spread
from lattice_agg.space.dispersal import Rates
from lattice_agg.systems.generation import Fields
from lattice_agg.systems.signs import noise_in
from lattice_agg.threshold.criterion import UNDECIDED, Criterion, Outcome

RUNNING = -2  # on the device only: a member that is paused comes back UNDECIDED


class Tests(NamedTuple):
    """A criterion, a horizon, and the generations after which to pause, as traced values."""

    extinct_below: Array
    exploded_above: Array
    synchrony_below: Array | None  # None if synchrony is not tested
    synchrony_generations: Count
    horizon: Count
    pause: Count

    @classmethod
    def of(
        cls, criterion: Criterion, horizon: int, pause: int, dtype: DType, patience: int = 0
    ) -> "Tests":
        levels = (criterion.extinct_below, criterion.exploded_above, criterion.synchrony_below)
        low, high, even = (np.asarray(level, dtype) for level in levels)
        counts = (max(criterion.synchrony_generations, patience), horizon, pause)
        return cls(
            low, high, even if criterion.kind == "synchrony" else None, *map(np.int32, counts)
        )


class Members(NamedTuple):
    """What goes into a kernel, and what comes out. Each array has a row per member."""

    states: Array
    ages: Array
    streaks: Array  # generations in a row in synchrony
    outcomes: Array
    numbers: Array | None = None  # whose draws each takes, if the model needs an occasion


class _Live(NamedTuple):
    fields: Fields
    age: jax.Array
    streak: jax.Array
    outcome: jax.Array
    until_pause: jax.Array
    number: Array | None


def decide_in_turn(engine: Engine, tests: Tests, waiting: Members, count: jax.Array) -> Members:
    """One member after another, so that each stays in cache and stops when it is decided."""
    rates = engine.rates()

    def run(index: jax.Array, decided: Members) -> Members:
        member = jax.tree.map(lambda array: array[index], waiting)
        if (after := _natively(engine, tests, member)) is None:
            running = lambda live: live.outcome == RUNNING
            step = lambda live: _step(engine, tests, rates, live)
            after = _rest(engine, lax.while_loop(running, step, _wake(engine, tests, member)))
        update = lambda array, value: lax.dynamic_update_index_in_dim(array, value, index, 0)
        return jax.tree.map(update, decided, after)

    return lax.fori_loop(0, count, run, jax.tree.map(jnp.zeros_like, waiting))


def held_steps(engine: Engine, tests: Tests, member: Members, generations: int) -> Members:
    """So many generations, whatever happens. A member that is decided stays as it was then."""
    rates = engine.rates()

    def step(_: jax.Array, live: _Live) -> _Live:
        keep = lambda old, new: jnp.where(live.outcome == RUNNING, new, old)
        return jax.tree.map(keep, live, _step(engine, tests, rates, live))

    woken = _wake(engine, tests._replace(pause=np.int32(generations)), member)
    return _rest(engine, lax.fori_loop(0, generations, step, woken))


def _natively(engine: Engine, tests: Tests, member: Members) -> Members | None:
    """The kernel stops at the first generation for which `_outcome` has a verdict."""
    limits = Limits(
        jnp.maximum(1, jnp.minimum(tests.pause, tests.horizon - member.ages)),
        tests.synchrony_generations,
        -np.inf if engine.signed else tests.extinct_below,
        tests.exploded_above,
        np.nan if tests.synchrony_below is None else tests.synchrony_below,
        tests.extinct_below,
    )
    spread = Spread.NONE if tests.synchrony_below is None else Spread.RELATIVE
    if (ran := engine.natively(member.states, limits, spread, streak=member.streaks)) is None:
        return None
    means, age = ran.record[0, : len(ran.state)] / engine.cells, member.ages + ran.generations
    outcome = _outcome(engine, tests, means, ran.negative > 0, age, ran.streak, paused=True)
    return Members(ran.state, age, ran.streak, outcome)


def _wake(engine: Engine, tests: Tests, member: Members) -> _Live:
    age, streak = jnp.asarray(member.ages), jnp.asarray(member.streaks)
    fields = engine.load(jnp.asarray(member.states))
    return _Live(fields, age, streak, jnp.int32(RUNNING), jnp.asarray(tests.pause), member.numbers)


def _rest(engine: Engine, member: _Live) -> Members:
    return Members(
        engine.unload(member.fields), member.age, member.streak, member.outcome, member.number
    )


def _step(engine: Engine, tests: Tests, rates: list[Rates], member: _Live) -> _Live:
    fields = engine.advance(member.fields, rates, engine.occasion(member.number, member.age))
    age, streak = member.age + 1, member.streak
    means = engine.totals(fields) / engine.cells
    if tests.synchrony_below is not None:
        units = jnp.maximum(jnp.abs(means), tests.extinct_below)  # a signed mean may be 0
        even = engine.variances(fields, means, units).sum() < tests.synchrony_below
        streak = jnp.where(even, streak + 1, 0)
    negative = engine.any_negative(fields, means)
    outcome = _outcome(engine, tests, means, negative, age, streak, paused=member.until_pause <= 1)
    return _Live(fields, age, streak, outcome, member.until_pause - 1, member.number)


def _outcome(
    engine: Engine,
    tests: Tests,
    means: jax.Array,
    negative: Array,
    age: Array,
    streak: Array,
    paused: Array | bool,
) -> jax.Array:
    outcome, rounding = jnp.int32(RUNNING), noise_in(engine.mobility.dtype) * jnp.abs(means).max()
    for met, verdict in (  # a later line overrules an earlier one
        (paused, UNDECIDED),
        (age >= tests.horizon, Outcome.PERSISTENT),
        (streak >= tests.synchrony_generations, Outcome.SYNCHRONISED),
        (not engine.signed and (means < tests.extinct_below).any(), Outcome.EXTINCT),
        (not engine.signed and (negative | (means < -rounding).any()), Outcome.NEGATIVE),
        (~(jnp.abs(means) <= tests.exploded_above).all(), Outcome.EXPLODED),
    ):
        outcome = jnp.where(met, np.int32(verdict), outcome)
    return outcome
