"""Many small linear systems at once, without LAPACK.

On a CPU, jaxlib 0.10 shares a large batch among its threads, and blocks one of them to wait for the
rest. As many such batches at once as there are cores then wait for each other for ever.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lattice_agg.base.precision import HIGHEST
from lattice_agg.base.types import Array, ArrayT


def solve_each(matrices: ArrayT, right: Array) -> ArrayT:
    """For shapes (..., n, n) and (..., n, m). NumPy matrices are left to NumPy."""
    if isinstance(matrices, np.ndarray):
        return np.linalg.solve(matrices, right)
    if matrices.ndim == 2:  # no batch, and perhaps large
        return jnp.linalg.solve(matrices, right)
    each = jnp.vectorize(_solve, signature="(n,n),(n,m)->(n,m)")
    return each(matrices, jnp.asarray(right, matrices.dtype))


def _solve(matrix: jax.Array, right: jax.Array) -> jax.Array:
    def solver(known: jax.Array) -> Callable[[object, jax.Array], jax.Array]:
        return lambda _, right: _eliminate(lax.stop_gradient(known), right)

    product = lambda unknown: jnp.matmul(matrix, unknown, precision=HIGHEST)
    return lax.custom_linear_solve(product, right, solver(matrix), solver(matrix.T))


def _eliminate(matrix: jax.Array, right: jax.Array) -> jax.Array:
    """Gaussian elimination with partial pivoting."""
    size = len(matrix)
    rows = jnp.arange(size)

    def clear_below(column: jax.Array, table: jax.Array) -> jax.Array:
        best = jnp.argmax(jnp.where(rows >= column, jnp.abs(table[:, column]), -1))
        pivot = table[best] / table[best, column]
        table = jnp.where((rows == best)[:, None], table[column], table)
        table -= jnp.where(rows > column, table[:, column], 0)[:, None] * pivot
        return jnp.where((rows == column)[:, None], pivot, table)

    table = lax.fori_loop(0, size, clear_below, jnp.hstack([matrix, right]))

    def clear_above(done: jax.Array, unknown: jax.Array) -> jax.Array:
        column = size - 1 - done
        return unknown - jnp.where(rows < column, table[:, column], 0)[:, None] * unknown[column]

    return lax.fori_loop(0, size, clear_above, table[:, size:])
