"""The growth rate of a matrix model under `jit`, `vmap` and `grad`."""

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.types import Array
from lattice_agg.kinds.linear.roots import singular_point


def periodic_rate(matrices: jax.Array) -> jax.Array:
    """Per step, for matrices that act in turn."""

    def step(product: jax.Array, matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
        product = matrix @ product
        size = jax.lax.stop_gradient(jnp.abs(product).max())
        size = jnp.where(size > 0, size, 1)
        return product / size, jnp.log(size)

    identity = jnp.eye(matrices.shape[-1], dtype=matrices.dtype)
    cycle, logs = jax.lax.scan(step, identity, matrices)
    root = singular_point(lambda z: cycle - z * identity, _dominant, cycle)
    return jnp.abs(root) ** (1 / len(matrices)) * jnp.exp(logs.mean())


def log_growth(matrices: Array, path: np.ndarray) -> jax.Array:
    """The log of the growth in each step along a path of environments."""

    def step(state: jax.Array, environment: jax.Array) -> tuple[jax.Array, jax.Array]:
        state = jnp.asarray(matrices)[environment] @ state
        return state / jnp.abs(state).sum(), jnp.log(jnp.abs(state).sum())

    return jax.lax.scan(step, jnp.ones(matrices.shape[-1]), jnp.asarray(path))[1]


def _dominant(matrix: np.ndarray) -> complex:
    """Of eigenvalues with one modulus, the positive one, which stays ahead if entries grow."""
    values = np.linalg.eigvals(matrix)
    return complex(values[np.argmax(np.abs(values) + 1e-6 * values.real)])
