"""The averages over a cycle, differentiated by the implicit function theorem."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from lattice_agg.base.tracing import nan_unless
from lattice_agg.kinds.averaged.shooting import (
    Cycle,
    finest,
    follow,
    least_squares,
    total_normals,
)
from lattice_agg.kinds.averaged.turn import Field, turn

# A search for equilibria asks at many totals that have no cycle, so a refusal must be quick.
RESOLUTION, EFFORT = 0.04, 400.0


@jax.custom_jvp
def averages(field: Field, totals: jax.Array, known: Cycle) -> jax.Array:
    """The cycle's point, mean slow rate and mean state, end to end; NaN if it is not reached."""
    cycle, reached = follow(field, known, totals, RESOLUTION, EFFORT)
    return nan_unless(reached, jnp.concatenate([cycle.point, cycle.rate, cycle.mean]))


def _averages_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    """The whole Jacobian is formed in forward mode, as a loop of unknown length has no reverse."""
    values = averages(*primals)
    leaves, structure = jax.tree.flatten(primals[:2])
    moves = jax.tree.leaves(tangents[:2])
    varied = [i for i, move in enumerate(moves) if not isinstance(move, SymbolicZero)]
    varied = [i for i in varied if jnp.issubdtype(moves[i].dtype, jnp.floating)]
    if not varied:
        return values, 0 * values
    inputs, unravel = ravel_pytree([leaves[i] for i in varied])
    field, size, one = primals[0], len(primals[0].scale), jnp.ones((), values.dtype)
    point = values[: size + 1]
    sizes = lax.stop_gradient(total_normals(field, point[:-1], one)[1])
    probe = np.random.default_rng(0).uniform(0.5, 1, (1, size)).astype(values.dtype)

    def equations(unknowns: jax.Array) -> jax.Array:
        changed = dict(zip(varied, unravel(unknowns[size + 1 :]), strict=True))
        field, totals = jax.tree.unflatten(
            structure, [changed.get(i, old) for i, old in enumerate(leaves)]
        )
        z, period = unknowns[:size], jnp.exp(unknowns[size])
        orbit = turn(field, z, period, one, jnp.asarray(probe), finest(values.dtype))
        miss = (field.totals(field.state(z), one) - totals) / sizes
        return jnp.concatenate([orbit.end - z, miss, orbit.rate, orbit.mean])

    with jax.default_matmul_precision("highest"):
        jacobian = jax.jacfwd(equations)(jnp.append(point, inputs))
        closing, means = jnp.split(jacobian, [size + len(sizes)])
        along = field.slope(point[:-1], one)
        phase = jnp.pad(along / jnp.linalg.norm(along), (0, 1 + len(inputs)))
        closing = jnp.vstack([closing, phase])
        shift = -least_squares(closing[:, : size + 1], closing[:, size + 1 :])
        whole = jnp.vstack([shift, means[:, : size + 1] @ shift + means[:, size + 1 :]])
        return values, whole @ jnp.concatenate([jnp.ravel(moves[i]) for i in varied])


averages.defjvp(_averages_jvp, symbolic_zeros=True)
