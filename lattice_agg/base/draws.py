"""Binomial and Poisson counts in float64, for whole fields at once.

JAX's own take new random numbers at each turn of a loop, and its Poisson works in float32. Most
counts here are small, and inverting the distribution needs only one number for each.
"""

from collections.abc import Callable
from typing import NoReturn

import jax
import jax.numpy as jnp
from jax import lax

from lattice_agg.base.errors import InputError

INVERTED_BELOW = 200.0  # a mean; the chance of 0 must not underflow
NORMAL_FROM = 1e10  # a mean; rejection tests lose their digits, and the skew is below 1e-5


def binomial(key: jax.Array, trials: jax.Array, chance: jax.Array) -> jax.Array:
    """NaN unless `trials` is a whole number and `chance` lies in 0 to 1."""
    trials, chance = _no_derivative(*jnp.broadcast_arrays(trials, chance))
    valid = (trials >= 0) & (trials == jnp.round(trials)) & (chance >= 0) & (chance <= 1)
    valid &= jnp.isfinite(trials)
    n, p = jnp.where(valid, trials, 0), jnp.where(valid, jnp.minimum(chance, 1 - chance), 0)
    odds = p / (1 - p)
    count = _by_size(
        key,
        n * p,
        n * p * (1 - p),
        n * jnp.log1p(-p),
        lambda count: (n - count) * odds,
        lambda key, used: jax.random.binomial(key, jnp.where(used, n, 0), p, dtype=n.dtype),
    )
    count = jnp.minimum(count, n)
    count = jnp.where(chance > 0.5, n - count, count)
    return jnp.where(valid, count, jnp.where(trials == 0, 0, jnp.nan))


def poisson(key: jax.Array, mean: jax.Array) -> jax.Array:
    """NaN for a negative mean."""
    (mean,) = _no_derivative(mean)
    usable = jnp.where((mean >= 0) & jnp.isfinite(mean), mean, 0)
    large = lambda key, used: _by_rejection(key, jnp.where(used, usable, INVERTED_BELOW))
    count = _by_size(key, usable, usable, -usable, lambda _: usable, large)
    return jnp.where(usable == mean, count, jnp.where(mean > 0, mean, jnp.nan))


def _by_size(
    key: jax.Array,
    mean: jax.Array,
    variance: jax.Array,
    log_of_none: jax.Array,
    rise: Callable[[jax.Array], jax.Array],
    draw_large: Callable[[jax.Array, jax.Array], jax.Array],
) -> jax.Array:
    """The chance of count + 1 is that of count, times rise(count) / (count + 1)."""
    small = mean < INVERTED_BELOW
    last = jnp.where(small, mean + 10 * jnp.sqrt(mean) + 30, 0)  # in case rounding leaves a rest

    def step(carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        count, chance, rest, found = carry
        found, chance = (
            found + ((rest > 0) & (count < last)),
            chance * rise(count) * (1 / (count + 1)),
        )
        return count + 1, chance, rest - chance, found

    none = jnp.exp(log_of_none)
    first: tuple[jax.Array, ...] = (
        jnp.zeros((), mean.dtype),
        none,
        jax.random.uniform(key, mean.shape, mean.dtype) - none,
        jnp.zeros_like(mean),
    )
    found = lax.while_loop(lambda c: ((c[2] > 0) & (c[0] < last)).any(), step, first)[3]

    def with_large() -> jax.Array:
        keys, huge = jax.random.split(key), mean > NORMAL_FROM
        normal = mean + jnp.sqrt(variance) * jax.random.normal(keys[0], mean.shape, mean.dtype)
        large = jnp.where(huge, jnp.round(normal), draw_large(keys[1], ~small & ~huge))
        return jnp.where(small, found, large)

    return lax.cond(small.all(), lambda: found, with_large)


def _by_rejection(key: jax.Array, mean: jax.Array) -> jax.Array:
    """Transformed rejection, with the constants of Hoermann (1993)."""
    b = 0.931 + 2.53 * jnp.sqrt(mean)
    a, hat = 0.02483 * b - 0.059, 1.1239 + 1.1328 / (b - 3.4)

    def attempt(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        key, own = jax.random.split(carry[0])
        place, height = jax.random.uniform(own, (2, *mean.shape), mean.dtype)
        edge = 0.5 - jnp.abs(place - 0.5)
        count = jnp.floor((2 * a / edge + b) * (place - 0.5) + mean + 0.43)
        log_chance = count * jnp.log(mean) - mean - lax.lgamma(count + 1)
        accepted = (count >= 0) & (jnp.log(height * hat / (a / edge**2 + b)) <= log_chance)
        return key, jnp.where((carry[1] < 0) & accepted, count, carry[1])

    return lax.while_loop(lambda c: (c[1] < 0).any(), attempt, (key, -jnp.ones_like(mean)))[1]


@jax.custom_jvp
def _no_derivative(*values: jax.Array) -> tuple[jax.Array, ...]:
    return values


@_no_derivative.defjvp
def _refuse(*_: object) -> NoReturn:
    raise InputError(
        "Whole numbers have no derivative, so individuals=True cannot be differentiated. "
        "Leave it out."
    )
