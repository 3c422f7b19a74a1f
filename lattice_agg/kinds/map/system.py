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
    """n' = slow(fast^k(n)) or, in fast time units, n' = f + eps (slow(f) - f) with f = fast(n).

    The arguments are those of `SlowFastODE`, but `slow` and `fast` return the next state.
    Pass both by name, since the kinds differ in which comes first.
    Give k (1 by default), or eps for the form in fast time units.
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
