"""Follow a flow to the equilibrium that attracts it, under `jit` and with implicit gradients."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

MOST_STEPS = 400
LONGEST_MOVE = 0.5  # of a variable's own size, in one step


def settle(flow: Callable[[jax.Array], jax.Array], start: jax.Array) -> jax.Array:
    """The rest point of x' = flow(x) that `start` leads to, or NaN if none is reached.

    The variables and the fastest rate should be scaled to about 1.
    """
    tangent_solve = lambda linear, right: jnp.linalg.solve(jax.jacfwd(linear)(right), right)
    return lax.custom_root(flow, start, _follow, tangent_solve)


def _follow(flow: Callable[[jax.Array], jax.Array], start: jax.Array) -> jax.Array:
    """Implicit Euler steps that lengthen until they are Newton's.

    Newton's method alone is as happy with an equilibrium that repels as with one that attracts.
    """
    eps = float(jnp.finfo(start.dtype).eps)
    identity = jnp.eye(len(start), dtype=start.dtype)

    def step(carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        x, dt, count, _ = carry
        slope, jacobian = flow(x), jax.jacfwd(flow)(x)
        lu, pivots = jax.scipy.linalg.lu_factor(identity / dt - jacobian)
        move = jax.scipy.linalg.lu_solve((lu, pivots), slope)
        size = jnp.max(jnp.abs(move) / jnp.maximum(jnp.abs(x), 1))
        # A negative determinant means that the step outruns a growing mode, and runs against it.
        flips = jnp.sum(pivots != jnp.arange(len(x))) + jnp.sum(jnp.diag(lu) < 0)
        # A long step may not jump over zero, which is often a barrier that the flow cannot cross.
        jumps_zero = (dt > 1) & jnp.any((x > 0) & (x + move < -(eps**0.4)))
        accepted = (size <= LONGEST_MOVE) & (flips % 2 == 0) & ~jumps_zero
        at_rest = jnp.all(jnp.abs(slope) <= eps * jnp.abs(jacobian) @ jnp.abs(x))
        converged = at_rest | (accepted & (size < eps**0.6) & (dt > eps**-0.5))
        longer = jnp.minimum(dt * jnp.where(size < 0.05, 16, 2), eps**-2)
        x = jnp.where(accepted & ~at_rest, x + move, x)
        return x, jnp.where(accepted, longer, dt / 3), count + 1, converged

    busy = lambda carry: ~carry[3] & (carry[2] < MOST_STEPS) & (carry[1] > 1e-12)
    first: tuple[jax.Array, ...] = (
        start,
        jnp.ones((), start.dtype),
        jnp.int32(0),
        jnp.bool_(False),
    )
    x, _, _, converged = lax.while_loop(busy, step, first)
    return jnp.where(converged, x, jnp.nan)
