"""A food chain whose fast part cycles."""

from typing import ClassVar

import jax
import jax.numpy as jnp

from lattice_agg.models.entry import ODEModel, ode_entry
from lattice_agg.systems.parameters import Parameter, parameter


class PlanktonCycle(ODEModel):
    """Nutrient, algae and grazers cycle fast, while the total nutrient changes slowly.

    N' = (d Z - u N A) / eps + inflow
    A' = (u N A - g A Z / (1 + A)) / eps - sinking A
    Z' = (g A Z / (1 + A) - d Z) / eps

    At the defaults the fast part cycles if N + A + Z > 5. Aggregate it with average=True.
    """

    u: Parameter = parameter(1.0)
    g: Parameter = parameter(2.0)
    d: Parameter = parameter(1.0)
    inflow: Parameter = parameter(1.8)
    sinking: Parameter = parameter(1.0)

    names: ClassVar[tuple[str, ...]] = ("N", "A", "Z")
    start: ClassVar[tuple[float, ...]] = (4.0, 1.0, 1.0)

    def fast(self, state: jax.Array) -> jax.Array:
        nutrient, algae, grazers = state
        uptake, grazing = self.u * nutrient * algae, self.g * algae * grazers / (1 + algae)
        return jnp.stack([self.d * grazers - uptake, uptake - grazing, grazing - self.d * grazers])

    def slow(self, state: jax.Array) -> jax.Array:
        return jnp.stack([self.inflow, -self.sinking * state[1], 0 * state[2]])


ENTRIES = (
    ode_entry("plankton-cycle", PlanktonCycle, "Auger et al. 2008, section 5.2.4", "illustrative"),
)
