"""An ODE with a fast and a slow part."""

from collections.abc import Sequence

import equinox as eqx
import jax

from lattice_agg.base.precision import cast, follows_input
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.nonlinear.parts import Part
from lattice_agg.kinds.nonlinear.system import Nonlinear
from lattice_agg.kinds.nonlinear.traced import aggregate_on_manifold
from lattice_agg.kinds.ode.aggregated import AggregatedODE
from lattice_agg.kinds.ode.simulation import Flow
from lattice_agg.systems.arguments import AS_EPS, checked_eps


class SlowFastODE(Nonlinear, Flow):
    """x' = fast(x) / eps + slow(x). Calling it on a state gives the slope.

    Args:
        fast, slow: JAX functions of the state, or matrices. Keyword arguments with numeric
            defaults become named parameters. Pass both by name, since the kinds differ in
            which comes first.
        eps: the ratio of the two time scales.
        state: a typical state. It is the default start, and where the fast part is examined.
        totals: what the fast part conserves: a matrix with a row per total, or a function.
            By default `aggregate` finds the linear ones.
        names: one per variable.
        signed: whether the state may be negative. Otherwise a run that turns so is flagged.
    """

    eps: float = eqx.field(metadata=AS_EPS)

    def __init__(
        self,
        fast: Part,
        slow: Part,
        eps: float = 0.1,
        *,
        state: ArrayLike,
        totals: Part | None = None,
        names: Sequence[str] | None = None,
        signed: bool = False,
    ) -> None:
        self._set_parts(fast, slow, state, totals, names, signed)
        self.eps = checked_eps(eps)

    def aggregate(self, order: int = 0) -> AggregatedODE:
        return aggregate_on_manifold(AggregatedODE, self, order=order)

    def fast_change(self, state: jax.Array) -> jax.Array:
        return self._part(self.fast, state)

    def slow_change(self, state: jax.Array) -> jax.Array:
        return self._part(self.slow, state)

    @follows_input
    def __call__(self, state: jax.Array) -> jax.Array:
        return self.fast_change(state) / cast(self.eps, state.dtype) + self.slow_change(state)
