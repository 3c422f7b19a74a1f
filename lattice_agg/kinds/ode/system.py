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
from lattice_agg.systems.aggregated import Aggregated
from lattice_agg.systems.arguments import AS_EPS, checked_eps


class SlowFastODE(Nonlinear, Flow):
    """Differential equations with a fast and a slow part.

        x' = fast(x) / eps + slow(x)

    Calling it on a state gives the slope. Pass `fast` and `slow` by name, since the kinds differ
    in which comes first.

    Args:
        fast: a JAX function from the state, (variables,), to its rates of change; or a matrix.
            Keyword arguments with numeric defaults become named parameters.
        slow: likewise. Its rates set the unit of time.
        eps: the ratio of the two time scales; the smaller, the faster the fast part.
        state: (variables,), a typical state. It is the default start, and where the fast part is
            examined.
        totals: what the fast part conserves: a matrix with a row per total, or a function.
            By default `aggregate` finds the linear ones.
        names: one per variable; by default x1, x2, ...
        signed: whether the state may be negative. Otherwise a run that turns so is flagged.

    Example:
        >>> import lattice_agg as la
        >>> logistic = lambda n, r=1.0, K=10.0: r * n * (1 - n / K)
        >>> system = la.SlowFastODE(fast=[[-2, 1], [2, -1]], slow=logistic, eps=0.1, state=[3, 6])
        >>> system([3.0, 6.0]).round(3)  # the moves balance here, so only growth is left
        array([2.1, 2.4])
        >>> system([4.0, 5.0]).round(3)
        array([-27.6,  32.5])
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

    def aggregate_over_cycle(self, order: int = 0) -> Aggregated:
        from lattice_agg.kinds.averaged.build import averaged  # which imports this module

        return averaged(self, order)

    def fast_change(self, state: jax.Array) -> jax.Array:
        return self._part(self.fast, state)

    def slow_change(self, state: jax.Array) -> jax.Array:
        return self._part(self.slow, state)

    @follows_input
    def __call__(self, state: jax.Array) -> jax.Array:
        return self.fast_change(state) / cast(self.eps, state.dtype) + self.slow_change(state)
