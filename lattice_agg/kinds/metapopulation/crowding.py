"""Where dispersal settles when the mobility depends on the cell's state.

Each species' outflow is then c pi, where pi is the settled share at a fixed mobility, and c one
number for each part of the space.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax import lax
from scipy.sparse import linalg

from lattice_agg.base.errors import ConvergenceError
from lattice_agg.base.small_solves import solve_each
from lattice_agg.base.types import Array, StateFunction
from lattice_agg.space.base import Space
from lattice_agg.systems import cells

MOST_STEPS = 200
DENSE_UP_TO = 1000  # densities


def settled_densities(
    leaving: StateFunction,
    unbiased: jax.Array,
    shares: Array,
    parts: Array,
    count: int,
    moving: np.ndarray,
) -> jax.Array:
    """NaN where there are none. `unbiased` has the right totals, and the `moving` species' are
    spread in the `shares` pi, over `count` parts. The unknown is the logarithm of the bias.
    """
    by_part = lambda values: jax.ops.segment_sum(values, parts, count)
    biased = lambda densities, logs: densities.at[moving].set(densities[moving] * jnp.exp(logs))

    def newton(logs: jax.Array, leaving: StateFunction, unbiased: jax.Array) -> jax.Array:
        def outflow(logs: jax.Array) -> jax.Array:
            return logs + jnp.log(cells.each_cell(leaving, biased(unbiased, logs))[moving])

        # Cells meet only through c, so the step takes one small solve per cell and one per part.
        inverse = solve_each(cells.blocks(outflow, logs), np.eye(len(moving)))
        weights = (shares * jnp.exp(logs)).T
        own, sums = jnp.einsum("cab,bc->ca", inverse, outflow(logs)), by_part(weights)
        wanted = by_part(weights * own) - sums * jnp.log(sums)
        level = solve_each(by_part(weights[..., None] * inverse), wanted[..., None])
        return ((inverse @ level[parts])[..., 0] - own).T

    def step(carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        move = newton(carry[0], *lax.stop_gradient((leaving, unbiased)))
        size = jnp.abs(move).max()
        return carry[0] + move / jnp.maximum(size, 1), size, carry[2] + 1

    close = jnp.finfo(unbiased.dtype).eps ** 0.5
    first: tuple[jax.Array, ...] = (
        jnp.zeros(np.shape(shares), unbiased.dtype),
        jnp.ones((), unbiased.dtype),
        jnp.int32(0),
    )
    logs, size, _ = lax.while_loop(lambda c: (c[1] > close) & (c[2] < MOST_STEPS), step, first)
    # From the root, two more steps carry its first three derivatives.
    again = lambda logs, _: (logs + newton(logs, leaving, unbiased), None)
    logs = lax.scan(again, logs, length=2)[0]
    return jnp.where(size <= close, biased(unbiased, logs), jnp.nan)


def surely_attracts(outflow: np.ndarray, continuous: bool) -> bool:
    """From the blocks of the outflow's Jacobian among the species that move.

    If none heeds a species that heeds it in turn, each is a random walk of its own.
    """
    own = np.einsum("caa->ca", outflow)
    heeds = (outflow != 0).any(axis=0) & ~np.eye(own.shape[1], dtype=bool)
    one_way = not np.linalg.matrix_power(heeds, len(heeds)).any()
    return bool(one_way and own.min() > 0 and (continuous or own.max() < 1))


def fast_margin(
    outflow: np.ndarray, spaces: Sequence[Space], slots: np.ndarray, continuous: bool
) -> float:
    """1 less the largest modulus, or the slowest rate of return, where no total changes."""
    change = cells.net_arrivals(spaces) @ cells.as_sparse(outflow)
    labels = np.unique(slots, return_inverse=True)[1].ravel()
    sizes, fastest = np.bincount(labels), float(abs(change).sum(axis=0).max())
    if len(sizes) == len(labels):
        return np.inf
    sums = scipy.sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))
    even = lambda values: sums.T @ ((sums @ values).T / sizes).T
    # The totals' own eigenvalues are moved out of the way: far to the left, or to 0.
    apply = lambda v: change @ v - 2 * fastest * even(v) if continuous else change @ v + v - even(v)
    if len(labels) <= DENSE_UP_TO:
        values = np.linalg.eigvals(apply(np.eye(len(labels))))
    else:
        start = np.random.default_rng(0).normal(size=len(labels))
        operator = linalg.LinearOperator(change.shape, apply, dtype=float)
        try:
            values = linalg.eigs(
                operator, 4, which="LR" if continuous else "LM", v0=start, ncv=80, tol=1e-9
            )[0]
        except linalg.ArpackError as error:
            raise ConvergenceError(
                "Whether dispersal settles could not be told on this space. Use a smaller one."
            ) from error
    return float(-values.real.max() if continuous else 1 - np.abs(values).max())
