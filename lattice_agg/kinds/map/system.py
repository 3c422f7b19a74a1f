"""A nonlinear map with a fast and a slow part."""

from collections.abc import Sequence

import equinox as eqx
import jax

from lattice_agg.base.precision import cast, follows_input
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.map.aggregated import AggregatedMap
from lattice_agg.kinds.map.simulation import Map
from lattice_agg.kinds.nonlinear.parts import Part
from lattice_agg.kinds.nonlinear.system import Nonlinear
from lattice_agg.kinds.nonlinear.traced import aggregate_on_manifold
from lattice_agg.systems.arguments import AS_EPS_OF_A_MAP, AS_K, steps_or_eps
from lattice_agg.systems.system import only_order_zero


class SlowFastMap(Nonlinear, Map):
    """A nonlinear model in discrete time, with a fast and a slow part.

        n' = slow(fast^k(n))                               with k fast steps per slow one
        n' = f + eps (slow(f) - f), where f = fast(n)      in fast time units

    Calling it on a state gives the next. Pass `slow` and `fast` by name, since the kinds differ in
    which comes first.

    Args:
        slow: a JAX function from the state, (variables,), to the next state; or a matrix.
            Keyword arguments with numeric defaults become named parameters.
        fast: likewise, for one fast step.
        k: fast steps per slow step; 1 by default.
        state: (variables,), a typical state. It is the default start, and where the fast part is
            examined.
        totals: what the fast part conserves: a matrix with a row per total, or a function.
            By default `aggregate` finds the linear ones.
        eps: given in place of k, it selects the form in fast time units. Above 0, and at most 1.
        names: one per variable; by default x1, x2, ...
        signed: whether the state may be negative. Otherwise a run that turns so is flagged.

    Example:
        >>> import lattice_agg as la
        >>> births = lambda n, R=2.0, K=10.0: R * n / (1 + n / K)
        >>> moves = [[0.75, 0.25], [0.25, 0.75]]
        >>> system = la.SlowFastMap(slow=births, fast=moves, k=2, state=[16, 4])
        >>> system([16.0, 0.0]).round(3)  # 10 and 6 after the moves
        array([10. ,  7.5])
    """

    k: int | None = eqx.field(metadata=AS_K)
    eps: float | None = eqx.field(metadata=AS_EPS_OF_A_MAP)

    def __init__(
        self,
        slow: Part,
        fast: Part,
        k: int | None = None,
        *,
        state: ArrayLike,
        totals: Part | None = None,
        eps: float | None = None,
        names: Sequence[str] | None = None,
        signed: bool = False,
    ) -> None:
        self._set_parts(fast, slow, state, totals, names, signed)
        self.k, self.eps = steps_or_eps(k, eps)

    def aggregate(self, order: int = 0) -> AggregatedMap:
        only_order_zero(order)
        return aggregate_on_manifold(AggregatedMap, self)

    def fast_change(self, state: jax.Array) -> jax.Array:
        return self._part(self.fast, state) - state

    def slow_step(self, state: jax.Array) -> jax.Array:
        return self._part(self.slow, state)

    @follows_input
    def __call__(self, state: jax.Array) -> jax.Array:
        if self.eps is not None:
            moved = self._part(self.fast, state)
            return moved + cast(self.eps, state.dtype) * (self.slow_step(moved) - moved)
        step = lambda _, state: self._part(self.fast, state)
        return self.slow_step(jax.lax.fori_loop(0, self.k, step, state))
