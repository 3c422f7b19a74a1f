"""One population on two patches (Auger et al. 2008, Examples 1, 2 and 4)."""

from typing import ClassVar

import jax
import jax.numpy as jnp

from lattice_agg.models.entry import ODEModel, ode_entry
from lattice_agg.systems.parameters import Parameter, parameter


class EmergenceLogistic(ODEModel):
    """Logistic growth on two patches, which stays logistic when aggregated.

    X1' = (m2 X2 - m1 X1) / eps + r X1 (1 - X1/K), and likewise for X2.
    """

    m1: Parameter = parameter(2.0)
    m2: Parameter = parameter(1.0)
    r: Parameter = parameter(1.0)
    K: Parameter = parameter(10.0)

    names: ClassVar[tuple[str, ...]] = ("X1", "X2")
    start: ClassVar[tuple[float, ...]] = (1 / 3, 2 / 3)

    def fast(self, state: jax.Array) -> jax.Array:
        flow = self.m2 * state[1] - self.m1 * state[0]
        return jnp.stack([flow, -flow])

    def slow(self, state: jax.Array) -> jax.Array:
        return self.r * state * (1 - state / self.K)


class EmergenceCrowding(ODEModel):
    """Linear growth and flight from crowding, from which regulation emerges.

    X1' = (m2 X2 - alpha X1^2) / eps + r1 X1,  X2' = (alpha X1^2 - m2 X2) / eps + r2 X2.
    A positive equilibrium exists when r1 r2 < 0, and is stable when r2 < 0 < r1.
    """

    alpha: Parameter = parameter(0.5)
    m2: Parameter = parameter(1.0)
    r1: Parameter = parameter(1.0)
    r2: Parameter = parameter(-0.5)

    names: ClassVar[tuple[str, ...]] = ("X1", "X2")
    start: ClassVar[tuple[float, ...]] = (2.0, 2.0)

    def fast(self, state: jax.Array) -> jax.Array:
        flow = self.m2 * state[1] - self.alpha * state[0] ** 2
        return jnp.stack([flow, -flow])

    def slow(self, state: jax.Array) -> jax.Array:
        return jnp.stack([self.r1 * state[0], self.r2 * state[1]])


ENTRIES = (
    ode_entry(
        "emergence-logistic", EmergenceLogistic, "Auger et al. 2008, Example 1", "illustrative"
    ),
    ode_entry(
        "emergence-crowding", EmergenceCrowding, "Auger et al. 2008, Example 2", "illustrative"
    ),
)
