"""The aggregate of a nonlinear map."""

from typing import TYPE_CHECKING

import jax

from lattice_agg.kinds.map.simulation import Map
from lattice_agg.kinds.nonlinear.manifold import OnManifold

if TYPE_CHECKING:
    from lattice_agg.kinds.map.system import SlowFastMap


class AggregatedMap(OnManifold, Map):
    """The map of the totals of a `SlowFastMap`. Call it on totals, (totals,), for the next ones.

        Y' = G(slow(E(Y))), with G the totals and E the fast equilibrium that has them

    Attributes:
        system: the complete model.
        names: of the totals.
    """

    system: "SlowFastMap"

    def advance(self, totals: jax.Array) -> jax.Array:
        settled = self.equilibrium(totals)
        grown = self.system.slow_step(settled)
        if self.system.eps is None:
            return self.totals_of(grown)
        return self.totals_of(settled + self.system.eps * (grown - settled))
