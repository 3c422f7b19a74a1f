"""Growth rates under a trace: NumPy finds the root, and its derivatives are implicit."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.errors import LatticeAggError
from lattice_agg.base.tracing import nan_unless
from lattice_agg.base.types import Array


def singular_point(
    matrix_at: Callable[[jax.Array], jax.Array], find: Callable[..., complex], *arrays: Array
) -> jax.Array:
    """The complex z = find(*arrays), at which `matrix_at(z)` is singular; NaN if `find` fails.

    Only the root in question must be simple, where JAX's own eigenvalues need that of them all.
    """
    dtype = jnp.result_type(float)

    def on_host(*values: Array) -> np.ndarray:
        try:
            root = complex(find(*(np.asarray(value, np.float64) for value in values)))
        except (LatticeAggError, np.linalg.LinAlgError, ValueError):
            root = complex(np.nan, np.nan)
        # As bytes, since the callback may run on a thread where float64 is not enabled.
        return np.array([root.real, root.imag], dtype).view(np.uint8).reshape(2, -1)

    shape = jax.ShapeDtypeStruct((2, dtype.itemsize), np.uint8)
    frozen = jax.lax.stop_gradient([jnp.asarray(array, dtype) for array in arrays])
    packed = [jax.lax.bitcast_convert_type(array, np.uint8) for array in frozen]
    unpacked = lambda *raw: on_host(*(np.array(part).view(dtype)[..., 0] for part in raw))
    found = jax.pure_callback(unpacked, shape, *packed, vmap_method="sequential")
    root = jax.lax.complex(*jax.lax.bitcast_convert_type(found, dtype))
    singular = jax.lax.stop_gradient(matrix_at(root))
    null = jnp.linalg.svd(jnp.nan_to_num(singular))[2][-1].conj()
    apart = lambda values: jnp.concatenate([values.real, values.imag])

    def misses(parts: jax.Array) -> jax.Array:
        values = jax.lax.complex(*parts.reshape(2, -1))
        z, vector = values[-1], values[:-1]
        return apart(jnp.append(matrix_at(z) @ vector, jnp.vdot(null, vector) - 1))

    tangent_solve = lambda linear, right: jnp.linalg.solve(jax.jacfwd(linear)(right), right)
    parts = jax.lax.custom_root(
        misses, apart(jnp.append(null, root)), lambda _, x: x, tangent_solve
    )
    return nan_unless(jnp.isfinite(root), jax.lax.complex(*parts.reshape(2, -1)[:, -1]))
