"""The aggregate of an ODE, on the slow manifold to order 0 or 1 in eps."""

from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from lattice_agg.base.types import Settings
from lattice_agg.kinds.nonlinear.manifold import OnManifold
from lattice_agg.kinds.ode.jumps.simulation import simulate_reduced
from lattice_agg.kinds.ode.simulation import Flow

if TYPE_CHECKING:
    from lattice_agg.kinds.ode.system import SlowFastODE


class AggregatedODE(OnManifold, Flow):
    """The ODE of the totals of a `SlowFastODE`. Call it on totals, (totals,), for their slope.

        Y' = g(h0) + eps Dg(h0) h1, where x = h0(Y) + eps h1(Y) is the slow manifold

    h0 is the fast equilibrium, and g(x) is the rate at which the slow part changes the totals.
    At order 0 the terms in eps are left out.

    Attributes:
        system: the complete model.
        order: 0 or 1.
        names: of the totals.
    """

    system: "SlowFastODE"
    order: int = eqx.field(static=True)

    simulate = simulate_reduced

    def reduction(self) -> Settings:
        return {"aggregated": True, "order": self.order}

    @property
    def advice_on_a_centre(self) -> str:
        fragile = " A centre is fragile, so order 0 cannot tell what the complete model does"
        return "" if self.order else f"{fragile}: use order 1."

    def advance(self, totals: jax.Array) -> jax.Array:
        state = self.equilibrium(totals)
        if self.order == 0:
            return self._slow_rate(state)
        rate, change = jax.jvp(self._slow_rate, (state,), (self._correction(state, totals),))
        return rate + self.system.eps * change

    def lift(self, totals: jax.Array) -> jax.Array:
        state = self.equilibrium(totals)
        return state + self.system.eps * self._correction(state, totals) if self.order else state

    def _slow_rate(self, state: jax.Array) -> jax.Array:
        return jax.jvp(self.totals_of, (state,), (self.system.slow_change(state),))[1]

    def _correction(self, state: jax.Array, totals: jax.Array) -> jax.Array:
        """h1. The manifold is invariant if Dfast h1 = Dh0 g - slow, and h1 adds to no total."""
        frozen, near = lax.stop_gradient((self, state))
        scale = frozen.scale(frozen.guess(lax.stop_gradient(totals)))
        flow = self.pinned_flow(frozen, near, scale)
        jacobian = jax.jacfwd(flow)(state / scale, totals)
        pushed = jax.jvp(
            lambda totals: flow(state / scale, totals), (totals,), (self._slow_rate(state),)
        )
        along_manifold = -jnp.linalg.solve(jacobian, pushed[1])
        lag = along_manifold - self.system.slow_change(state) / scale
        return scale * jnp.linalg.solve(jacobian, lag) / frozen.fastest_rate(near, scale)
