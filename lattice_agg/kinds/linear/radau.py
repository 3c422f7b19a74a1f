"""Three-stage Radau collocation for linear equations: order 5, and as cheap at any stiffness."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from lattice_agg.base.small_solves import solve_each
from lattice_agg.base.types import Array, ArrayT

NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
# Row i integrates, from 0 to node i, the parabola through values at the nodes.
INTEGRALS = (NODES[:, None] ** [1, 2, 3] / [1, 2, 3]) @ np.linalg.inv(NODES[:, None] ** [0, 1, 2])
WEIGHTS = INTEGRALS[-1]


def stage_matrix(generators: ArrayT, steps: Array) -> ArrayT:
    """M such that M @ stages = the start, repeated, for x' = L x.

    `generators` holds L at the nodes of each step, (steps, 3, n, n). M is (steps, 3n, 3n).
    """
    size = 3 * generators.shape[-1]
    xp: Any = np if isinstance(generators, np.ndarray) else jnp
    coupling = xp.einsum("s,ij,sjab->siajb", steps, INTEGRALS, generators)
    return np.eye(size) - coupling.reshape(-1, size, size)


def propagators(generators: ArrayT, steps: Array) -> ArrayT:
    """The matrices from the start of each step to its nodes, the last being its end."""
    size = generators.shape[-1]
    repeated = np.tile(np.eye(size), (3, 1))[None]
    return solve_each(stage_matrix(generators, steps), repeated).reshape(-1, 3, size, size)


def graded(start: float, width: float) -> np.ndarray:
    """Points that crowd towards `start`, to resolve a layer of any thickness at a fixed cost."""
    return start + width * 0.8 ** np.arange(80)
