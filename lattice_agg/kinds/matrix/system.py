"""Matrix population models with a fast and a slow part."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import HIGHEST, is_traced
from lattice_agg.base.tracing import nan_unless
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.linear.blocks import block_totals
from lattice_agg.kinds.matrix.aggregated import AggregatedMatrix, aggregate_matrix
from lattice_agg.kinds.matrix.projection import Projection
from lattice_agg.systems.arguments import (
    AS_EPS_OF_A_MAP,
    AS_K,
    square,
    steps_or_eps,
    variable_names,
    vector,
)
from lattice_agg.systems.parameters import NOT_A_PARAMETER
from lattice_agg.systems.system import Conserved, only_order_zero


class SlowFastMatrix(Projection):
    """A matrix population model with a fast and a slow part.

        n' = slow @ fast^k @ n                       with k fast steps per slow one
        n' = (eps slow + (1 - eps) I) @ fast @ n     in fast time units

    Entry `[i, j]` of each matrix is what one individual in state j adds to state i.

    Args:
        slow: a matrix (variables, variables), or a sequence of them that repeats. Pass it and
            `fast` by name.
        fast: a matrix whose columns sum to 1, or a converging sequence of them, one per step.
            The last of the sequence is its limit, and holds from then on.
        k: fast steps per slow step; 1 by default.
        eps: given in place of k, it selects the form in fast time units. Above 0, and at most 1.
        transition: makes the sequence of slow matrices a Markov chain. Entry `[i, j]` is the
            probability that matrix j follows matrix i.
        state: (variables,), the default start of simulations; ones otherwise.
        names: one per variable; by default n1, n2, ...

    Example:
        >>> import lattice_agg as la
        >>> moves = [[0.75, 0.25], [0.25, 0.75]]
        >>> system = la.SlowFastMatrix(slow=[[2, 0], [0, 0.5]], fast=moves, k=5)
        >>> round(system.growth_rate(), 3), round(la.aggregate(system).growth_rate(), 3)
        (1.264, 1.25)
    """

    slow: np.ndarray
    fast: np.ndarray
    k: int | None = eqx.field(metadata=AS_K)
    eps: float | None = eqx.field(metadata=AS_EPS_OF_A_MAP)
    transition: np.ndarray | None = eqx.field(metadata=NOT_A_PARAMETER)
    state: np.ndarray = eqx.field(metadata=NOT_A_PARAMETER)
    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        slow: ArrayLike,
        fast: ArrayLike,
        k: int | None = None,
        *,
        eps: float | None = None,
        transition: ArrayLike | None = None,
        state: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self.slow = square("slow", slow, stacked=True)
        size = self.slow.shape[-1]
        self.fast = square("fast", fast, size, stacked=True)
        self.k, self.eps = steps_or_eps(k, eps)
        self.transition = None if transition is None else _checked_chain(transition, self.slow)
        self.state, self.names = vector("state", state, size), variable_names(names, size, "n")

    def aggregate(self, order: int = 0) -> AggregatedMatrix:
        only_order_zero(order)
        return aggregate_matrix(self)

    def conserved(self) -> Conserved | None:
        return block_totals(self.aggregate)

    def conserved_traced(self) -> Conserved | None:
        if (found := self.conserved()) is None:
            return None
        valid = self.aggregate().keeps_the_same()
        return found._replace(of=lambda states: nan_unless(valid, jnp.asarray(found.of(states))))

    def combine(self, slow: jax.Array, fast: jax.Array) -> jax.Array:
        product = lambda left, right: jnp.matmul(left, right, precision=HIGHEST)
        if self.eps is not None:
            return self.eps * product(slow, fast) + (1 - self.eps) * fast
        if is_traced(self.k):
            return jax.lax.fori_loop(0, self.k, lambda _, matrix: product(matrix, fast), slow)
        with jax.default_matmul_precision("highest"):
            return product(slow, jnp.linalg.matrix_power(fast, int(self.k or 1)))


def _checked_chain(transition: ArrayLike, slow: np.ndarray) -> np.ndarray:
    chain = finite("transition", transition, minimum=0)
    count = len(slow) if slow.ndim > 2 else 1
    if chain.shape != (count, count) or not np.allclose(chain.sum(axis=1), 1, rtol=0, atol=1e-9):
        raise InputError(
            f"transition must be {count} by {count}, one row per slow matrix, each summing to 1."
        )
    return chain
