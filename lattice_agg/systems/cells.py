"""A model on a space as arrays over its habitat cells, (species, cells), and sparse Jacobians."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

from lattice_agg.base.types import Array, StateFunction
from lattice_agg.space.base import Space
from lattice_agg.systems.local import in_every_cell, map_per_cell

CellFunction = Callable[[jax.Array], jax.Array]


def on_habitat(model: StateFunction, space: Space) -> StateFunction:
    return map_per_cell(lambda values: values[space.habitat], model)


def each_cell(model: StateFunction, densities: jax.Array) -> jax.Array:
    return jnp.stack(in_every_cell(model, list(densities)))


def outflow(mobility: StateFunction | Array, densities: jax.Array) -> jax.Array:
    shares = each_cell(mobility, densities) if callable(mobility) else mobility[:, None]
    return jnp.where(jnp.isfinite(shares) | (densities != 0), shares, 0) * densities


def blocks(function: CellFunction, densities: jax.Array) -> jax.Array:
    """(cells, species, species): the Jacobian of a function that treats each cell alone."""
    nudges = jnp.eye(len(densities), dtype=densities.dtype)[:, :, None] * jnp.ones_like(densities)
    return jax.vmap(lambda nudge: jax.jvp(function, (densities,), (nudge,))[1])(nudges).T


def as_sparse(cell_blocks: Array) -> scipy.sparse.csr_array:
    """Over the flattened densities."""
    values = np.asarray(cell_blocks)
    cell, row, column = np.nonzero(values)
    places = (row * len(values) + cell, column * len(values) + cell)
    return scipy.sparse.csr_array((values[cell, row, column], places), (values[..., 0].size,) * 2)


def net_arrivals(spaces: Sequence[Space]) -> scipy.sparse.csr_array:
    """T - I for each species: from the flattened outflows to the change that they make."""
    transfer = scipy.sparse.block_diag([space.transfer for space in spaces])
    return scipy.sparse.csr_array(transfer - scipy.sparse.eye_array(transfer.shape[0]))
