"""The two parts of an ODE at one state, for solvers that run on the host."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.identity import identify
from lattice_agg.base.precision import cast
from lattice_agg.kinds.nonlinear.manifold import OnManifold

NEWTON_STEPS = 12
SAMPLES = 3


class Pinned(NamedTuple):
    """The scaled equations weights @ fast - normals.T @ (miss in the totals / sizes) = 0."""

    matrix: np.ndarray  # their Jacobian
    weights: np.ndarray
    normals: np.ndarray
    sizes: np.ndarray


class Point(NamedTuple):
    state: np.ndarray
    fast: np.ndarray
    slow: np.ndarray
    scale: np.ndarray  # a typical size for each variable at these totals
    totals: np.ndarray
    jacobian: np.ndarray  # of the fast part
    gradients: np.ndarray  # of the totals

    def scaled(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In the `free` variables over their scales: the Jacobian, and each total's gradient as
        a direction and a size."""
        scale = self.scale[free]
        gradients = self.gradients[:, free] * scale
        sizes = np.abs(gradients).max(axis=1, initial=0)
        sizes[sizes == 0] = 1
        jacobian = self.jacobian[free][:, free] * scale / scale[:, None]
        return jacobian, gradients / sizes[:, None], sizes

    def restricted(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scaled Jacobian, and a basis of the directions that keep the totals."""
        jacobian, normals, _ = self.scaled(free)
        return jacobian, _keeping(normals)

    def pinned(self, free: np.ndarray) -> Pinned:
        jacobian, normals, sizes = self.scaled(free)
        along = _keeping(normals)
        # Across the totals the fast process has only rounding errors, which must not be scaled up.
        weights = along @ along.T
        weights /= rate_of(weights @ jacobian)
        return Pinned(weights @ jacobian - normals.T @ normals, weights, normals, sizes)

    def leading(self, free: np.ndarray) -> complex:
        """The least stable fast eigenvalue, with all but the `free` variables held."""
        jacobian, along = self.restricted(free)
        return rightmost(along.T @ jacobian @ along)

    def push(self, free: np.ndarray, slow: np.ndarray) -> np.ndarray:
        """A scaled change of the `free` variables that alters the totals as `slow` does.

        What flows into any other variable is at once passed on by the fast process.
        """
        push = slow[free] / self.scale[free]
        if not slow[~free].any():
            return push
        _, normals, sizes = self.scaled(free)
        return push + np.linalg.lstsq(normals, self.gradients[:, ~free] @ slow[~free] / sizes)[0]

    def distance(self, state: np.ndarray) -> float:
        return float(np.abs((state - self.state) / self.scale).max())


def _keeping(normals: np.ndarray) -> np.ndarray:
    _, strengths, directions = np.linalg.svd(normals)
    return directions[np.count_nonzero(strengths > 1e-13) :].T


def rightmost(matrix: np.ndarray) -> complex:
    if len(matrix) < 2:
        return complex(matrix[0, 0] if len(matrix) else -np.inf)
    values = np.linalg.eigvals(matrix)
    return complex(values[np.argmax(values.real)])


def rate_of(jacobian: np.ndarray) -> float:
    return float(np.abs(jacobian).max(initial=0)) or 1.0


class Field:
    """Use inside a `driver`."""

    def __init__(self, model: OnManifold) -> None:
        leaves, structure = jax.tree.flatten(cast(model, np.float64))
        self._leaves = [jnp.asarray(leaf) for leaf in leaves]
        self._packed = _compiled(identify(model.program(np.float64)), structure)
        self.variables, self.total_count = len(model.anchor), len(model.names)
        self._floor = np.zeros(self.variables)

    def at(self, state: np.ndarray) -> Point:
        packed, n = np.asarray(self._packed(self._leaves, state)), self.variables
        rows, totals = packed[self.total_count :].reshape(-1, n), packed[: self.total_count]
        scale = np.maximum(rows[2], self._floor)
        return Point(state, rows[0], rows[1], scale, totals, rows[3 : 3 + n], rows[3 + n :])

    def set_least_scale(self, scale: np.ndarray) -> None:
        """For use where a total passes through 0, and so is no guide to its variables' sizes."""
        self._floor[:] = scale[: self.variables]

    def extended(self, state: np.ndarray) -> np.ndarray:
        """A state of the model, with any variables that this field adds."""
        return state

    def rest(self, state: np.ndarray, totals: np.ndarray, free: np.ndarray) -> Point | None:
        """The equilibrium with these totals that Newton's method finds, if it does."""
        for _ in range(NEWTON_STEPS):
            point = self.at(state)
            (matrix, weights, normals, sizes), scale = point.pinned(free), point.scale[free]
            miss = weights @ (point.fast[free] / scale) - (point.totals - totals) / sizes @ normals
            try:
                move = -np.linalg.solve(matrix, miss)
            except np.linalg.LinAlgError:
                return None
            if not (size := np.abs(move).max(initial=0)) < 1e3:
                return None
            state = state.copy()
            state[free] += scale * move
            if size < 1e-9:
                return self.at(state)
        return None

    def samples(self, point: Point, zero: np.ndarray) -> np.ndarray:
        """States within about a tenth of this one, in which just the variables `zero` are 0."""
        factors = np.exp(np.random.default_rng(0).normal(0, 0.1, (SAMPLES, len(zero))))
        small = np.abs(point.state) < 1e-6 * point.scale
        return np.where(zero, 0, np.where(small, 0.1 * point.scale, point.state) * factors)

    def staying_zero(self, point: Point, zero: np.ndarray) -> np.ndarray:
        """The largest set among `zero` that the fast process cannot lift from 0."""
        while zero.any():
            lifted = np.any([self.at(state).fast != 0 for state in self.samples(point, zero)], 0)
            if not (zero & lifted).any():
                break
            zero = zero & ~lifted
        return zero


@functools.lru_cache(maxsize=32)
def _compiled(
    identity: str, structure: jax.tree_util.PyTreeDef
) -> Callable[[list[jax.Array], np.ndarray], jax.Array]:
    """As `jit_by_identity`, less its cost per call, which is many times that of the work here."""

    def packed(leaves: list[jax.Array], state: jax.Array) -> jax.Array:
        model = jax.tree.unflatten(structure, leaves)
        fast, totals = model.system.fast_change, model.totals_of(state)
        scale = jnp.maximum(model.scale(model.guess(totals)), jnp.abs(state))
        parts = (totals, fast(state), model.system.slow_change(state), scale)
        slopes = (jax.jacfwd(fast)(state), jax.jacfwd(model.totals_of)(state))
        return jnp.concatenate([part.ravel() for part in parts + slopes])

    return jax.jit(packed)
