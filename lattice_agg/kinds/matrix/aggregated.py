"""The aggregate of a matrix model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite
from lattice_agg.base.errors import AggregationError, ConvergenceError, InputError
from lattice_agg.base.precision import follows_input, is_traced
from lattice_agg.base.tracing import known, nan_unless
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.linear.blocks import (
    blocks_of_steps,
    conserves,
    known_fast,
    settled,
    total_names,
)
from lattice_agg.kinds.matrix.projection import Projection
from lattice_agg.systems.aggregated import Aggregated
from lattice_agg.systems.parameters import NOT_A_PARAMETER

if TYPE_CHECKING:
    from lattice_agg.kinds.matrix.system import SlowFastMatrix

LARGEST_K = 100_000
CONVERGED_WITHIN = 1e-6


class AggregatedMatrix(Aggregated, Projection):
    """Y' = U slow V Y, for the totals Y = U n of the fast matrix's blocks.

    Totals that nothing feeds and that feed nothing are left out.
    """

    system: SlowFastMatrix
    blocks: np.ndarray = eqx.field(metadata=NOT_A_PARAMETER)
    kept: np.ndarray = eqx.field(metadata=NOT_A_PARAMETER)
    names: tuple[str, ...] = eqx.field(static=True)

    model_name = property(lambda self: self.system.model_name)
    slow = property(lambda self: self.system.slow)
    fast = property(lambda self: self.system.fast)
    transition = property(lambda self: self.system.transition)
    state = property(lambda self: self.U @ self.system.state)

    @property
    def U(self) -> np.ndarray:
        return self.blocks[self.kept]

    @property
    def V(self) -> np.ndarray:
        """A column per total: its share in each state, once the fast process has settled."""
        return settled(self.blocks, self._limit - np.eye(len(self._limit)))[:, self.kept]

    def rechecked(self) -> AggregatedMatrix:
        """New values may link other states."""
        return self.system.aggregate()

    def growth_figures(self) -> dict[str, float]:
        return super().growth_figures() | {"error_rate": self.error_rate}

    def matrices(self) -> jax.Array:
        if not is_traced((self.slow, self.fast)):
            return super().matrices()
        change = self.fast - np.eye(self.fast.shape[-1])
        return nan_unless(conserves(self.blocks, change), super().matrices())

    def while_valid_traced(self, states: jax.Array) -> jax.Array:
        return nan_unless(self.keeps_the_same(), states)

    def keeps_the_same(self) -> ArrayLike:
        """Whether a traced slow matrix leaves the totals in use, and no others, linked."""
        if self.system.eps is not None or known(self.slow) is not None:
            return True
        flows = jnp.abs(self.slow).reshape(-1, *self._limit.shape).sum(axis=0)
        links = self.blocks @ flows @ self.blocks.T
        linked = links.any(axis=0) | links.any(axis=1)
        return (linked == np.isin(np.arange(len(linked)), self.kept)).all() | ~linked.any()

    def combine(self, slow: jax.Array, fast: jax.Array) -> jax.Array:
        with jax.default_matmul_precision("highest"):
            shares = settled(self.blocks, fast - jnp.eye(len(fast), dtype=fast.dtype))
            matrix = (jnp.asarray(self.blocks, fast.dtype) @ slow @ shares)[self.kept][:, self.kept]
        eps = self.system.eps
        return matrix if eps is None else eps * matrix + (1 - eps) * jnp.eye(len(matrix))

    @follows_input
    def totals_of(self, state: jax.Array) -> jax.Array:
        return (jnp.asarray(self.blocks, state.dtype)[self.kept] * state).sum(axis=1)

    @follows_input
    def expand(self, totals: jax.Array) -> jax.Array:
        return (jnp.asarray(self.V, totals.dtype) * totals).sum(axis=1)

    @property
    def error_rate(self) -> float:
        """The factor by which the error falls with each further fast step, in the long run."""
        rest = self._limit - self._settled_limit
        return float(np.abs(np.linalg.eigvals(rest)).max())

    def smallest_k(self, tolerance: float) -> int:
        """The least k from which the two growth rates stay within `tolerance` of each other."""
        if finite("tolerance", tolerance) < 1e-12:
            raise InputError("tolerance must be at least 1e-12, or rounding decides the answer.")
        if self.system.eps is not None or self.transition is not None:
            raise InputError(
                "smallest_k needs a model with k fast steps and no random environment."
            )
        slows = self.slow.reshape(-1, *self._limit.shape)

        def growth(mixed: np.ndarray) -> float:
            cycle = np.linalg.multi_dot([np.eye(len(mixed)), *(slows @ mixed)[::-1]])
            return float(np.abs(np.linalg.eigvals(cycle)).max() ** (1 / len(slows)))

        limit, rest = self._settled_limit, self._limit - self._settled_limit
        target, last_miss, remainder = growth(limit), 0, rest
        for k in range(1, LARGEST_K):
            if abs(growth(limit + remainder) - target) > tolerance:
                last_miss = k
            # The gap need not fall steadily, so go on until the fast process has all but settled.
            elif np.abs(slows).sum() * np.abs(remainder).max() < 1e-3 * tolerance:
                return last_miss + 1
            remainder = remainder @ rest
        raise ConvergenceError(
            f"The fast process has not settled by k = {LARGEST_K}: it is too slow."
        )

    @property
    def _limit(self) -> np.ndarray:
        return self.fast if self.fast.ndim == 2 else self.fast[-1]

    @property
    def _settled_limit(self) -> np.ndarray:
        return settled(self.blocks, self._limit - np.eye(len(self._limit))) @ self.blocks


def aggregate_matrix(system: SlowFastMatrix) -> AggregatedMatrix:
    size = len(system.names)
    sequence = known_fast("fast", system.fast).reshape(-1, size, size)
    blocks = blocks_of_steps(sequence[-1])
    if (
        len(sequence) > 1
        and (change := np.abs(sequence[-1] - sequence[-2]).max()) > CONVERGED_WITHIN
    ):
        raise AggregationError(
            f"The sequence of fast matrices does not settle: its last two differ by {change:.2g}. "
            "Extend it, or end it with its limit twice."
        )
    for step, fast in enumerate(sequence[:-1]):
        if not np.array_equal(blocks_of_steps(fast), blocks):
            raise AggregationError(
                f"Fast matrix {step} does not conserve the same totals as the last one. "
                "All of the sequence must have the same blocks."
            )
    kept = np.arange(len(blocks))
    if system.eps is None and (slow := known(system.slow)) is not None:
        links = blocks @ np.abs(slow).reshape(-1, size, size).sum(axis=0) @ blocks.T
        kept = np.flatnonzero(links.any(axis=0) | links.any(axis=1)) if links.any() else kept
    names = total_names(blocks[kept], system.names)
    return AggregatedMatrix(system, blocks, kept, names)
