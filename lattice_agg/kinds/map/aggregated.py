"""The aggregate of a nonlinear map."""

from typing import TYPE_CHECKING

import jax

from lattice_agg.kinds.map.simulation import Map
from lattice_agg.kinds.nonlinear.manifold import OnManifold

if TYPE_CHECKING:
    from lattice_agg.kinds.map.system import SlowFastMap


class AggregatedMap(OnManifold, Map):
    """Y' = G(slow(E(Y))), with G the totals and E the fast equilibrium that has them."""

    system: "SlowFastMap"

    def advance(self, totals: jax.Array) -> jax.Array:
        settled = self.equilibrium(totals)
        grown = self.system.slow_step(settled)
        if self.system.eps is None:
            return self.totals_of(grown)
        return self.totals_of(settled + self.system.eps * (grown - settled))
