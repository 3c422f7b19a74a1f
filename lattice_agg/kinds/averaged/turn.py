"""One turn of the fast flow, with its sensitivities and its time averages.

Each slope of an averaged model takes dozens of turns, inside a loop that is itself differentiated.
So the Runge-Kutta loop is a bare one, on SciPy's tableau: one evaluation of the field to compile.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lattice_agg.base.tracing import Staged
from lattice_agg.base.types import Array, Scalar

FEWEST_STEPS, MOST_STEPS = 8, 20_000


class Field(NamedTuple):
    """A system in the coordinates z = log(x / scale) where `logged`, and x / scale elsewhere.

    The functions take a state and a `share`, which leads from the parameter values at which a
    cycle is known (0) to the present ones (1).
    """

    fast: Staged
    totals: Staged
    slow_rate: Staged  # two rows: of the totals, and the same without cancellation
    scale: Array
    logged: Array

    def state(self, z: Array) -> jax.Array:
        return jnp.where(self.logged, jnp.exp(jnp.where(self.logged, z, 0)), z) * self.scale

    def slope(self, z: Array, share: Array) -> jax.Array:
        state = self.state(z)
        return self.fast(state, share) / jnp.where(self.logged, state, self.scale)


class Turn(NamedTuple):
    end: jax.Array  # NaN if the steps ran out
    tangents: jax.Array  # rows, carried along by the linearised flow
    rate: jax.Array  # the mean slow rate of the totals
    mean: jax.Array  # the mean state
    amplitude: jax.Array  # the largest standard deviation of a coordinate
    steps: jax.Array


def turn(
    field: Field, z: jax.Array, period: Array, share: Array, tangents: Array, tolerance: Scalar
) -> Turn:
    """Follow the fast flow from `z` for one `period`. It can be forward-differentiated."""
    size, gross = len(z), field.slow_rate(field.state(z), share)[1]
    cuts = np.cumsum([size, tangents.size, len(gross), size, size])

    def slope(values: jax.Array) -> jax.Array:
        here, carried = values[:size], values[size : cuts[1]].reshape(-1, size)
        change, linear = jax.linearize(lambda z: period * field.slope(z, share), here)
        state = field.state(here)
        means = [field.slow_rate(state, share)[0], state, here - z, (here - z) ** 2]
        return jnp.concatenate([change, jax.vmap(linear)(carried).ravel(), *means])

    first = jnp.concatenate([z, tangents.ravel(), jnp.zeros(len(gross) + 3 * size, z.dtype)])
    # The tangents count too, or a fast direction in which the cycle is at rest would go unseen.
    slack = np.repeat([1, 1e3, 10, np.inf], [size, tangents.size, len(gross), 3 * size])
    floor = jnp.ones_like(first).at[cuts[1] : cuts[2]].set(gross + jnp.finfo(z.dtype).tiny ** 0.5)
    last, steps = _integrate(slope, first, floor, tolerance * slack.astype(z.dtype))
    end, carried, rate, mean, shift, square = jnp.split(last, cuts)
    amplitude = jnp.sqrt(jnp.abs(lax.stop_gradient(square - shift**2)).max())
    return Turn(end, carried.reshape(-1, size), rate, mean, amplitude, steps)


def _integrate(
    slope: Callable[[jax.Array], jax.Array], first: jax.Array, floor: jax.Array, tolerance: Array
) -> tuple[jax.Array, jax.Array]:
    """From time 0 to 1 by Dormand and Prince's method of order 8, and the number of steps."""
    from scipy.integrate import DOP853

    tableau, count = jnp.asarray(DOP853.A, first.dtype), DOP853.n_stages
    outputs = np.array([DOP853.B, DOP853.E5[:count], DOP853.E3[:count]], first.dtype)

    def step(carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        values, left, width, steps = carry
        width = jnp.minimum(width, left)
        stage = lambda i, slopes: slopes.at[i].set(
            slope(values + width * (tableau[i][:, None] * slopes).sum(axis=0))
        )
        slopes = lax.fori_loop(0, count, stage, jnp.zeros((count, len(first)), first.dtype))
        moves = width * (outputs[:, :, None] * slopes).sum(axis=1)
        unit = tolerance * (floor + jnp.abs(values) + jnp.abs(moves[0]))
        fifth, third = lax.stop_gradient(jnp.abs(moves[1:] / unit).max(axis=1))
        error = jnp.where(fifth == 0, 0, fifth**2 / jnp.hypot(fifth, 0.1 * third))
        factor = jnp.where(jnp.isnan(error), 0.2, jnp.clip(0.8 * error**-0.125, 0.2, 4))
        return (
            jnp.where(error <= 1, values + moves[0], values),
            jnp.where(error <= 1, left - width, left),
            jnp.minimum(width * factor, 1 / FEWEST_STEPS),
            steps + 1,
        )

    busy = lambda carry: (carry[1] > 0) & (carry[2] > 1e-15) & (carry[3] < MOST_STEPS)
    one = jnp.ones((), first.dtype)
    begun: tuple[jax.Array, ...] = (first, one, one / (2 * FEWEST_STEPS), jnp.int32(0))
    last, left, _, steps = lax.while_loop(busy, step, begun)
    return last * jnp.where(left > 0, jnp.nan, one), steps
