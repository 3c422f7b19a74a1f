"""Prey with a refuge and predators with a den (Auger, El Abdllaoui and Mchich 2006)."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from lattice_agg.models.entry import ODEModel, ode_entry
from lattice_agg.systems.parameters import Parameter, parameter


class ThreeSiteConstant(ODEModel):
    """Prey and predators that meet on the middle one of three sites.

    Prey leave the refuge at alpha and return at beta. Predators leave the den at gamma and
    return at delta. On site 2 prey grow logistically and are eaten.
    """

    a: Parameter = parameter(0.8)
    alpha: Parameter = parameter(0.2)
    beta: Parameter = parameter(0.1)
    gamma: Parameter = parameter(0.6)
    delta: Parameter = parameter(0.3)
    m: Parameter = parameter(0.15)
    b: Parameter = parameter(0.5)
    phi: Parameter = parameter(0.3)
    K2: Parameter = parameter(1000.0)
    r2: Parameter = parameter(0.2)
    mu2: Parameter = parameter(0.3)
    mu3: Parameter = parameter(0.4)

    names: ClassVar[tuple[str, ...]] = ("n1", "n2", "p2", "p3")
    start: ClassVar[tuple[float, ...]] = (2 / 3, 4 / 3, 2 / 3, 1 / 3)

    def return_rates(self, n2: jax.Array, p2: jax.Array) -> tuple[Any, Any]:
        return self.beta, self.delta

    def fast(self, state: jax.Array) -> jax.Array:
        n1, n2, p2, p3 = state
        to_refuge, to_den = self.return_rates(n2, p2)
        prey, predators = to_refuge * n2 - self.alpha * n1, self.gamma * p3 - to_den * p2
        return jnp.stack([prey, -prey, predators, -predators])

    def slow(self, state: jax.Array) -> jax.Array:
        n1, n2, p2, p3 = state
        return jnp.stack(
            [
                -self.m * n1,
                self.r2 * n2 * (1 - n2 / self.K2) - self.a * n2 * p2,
                self.phi * self.b * n2 * p2 - self.mu2 * p2,
                (1 - self.phi) * self.b * n2 * p2 - self.mu3 * p3,
            ]
        )


class ThreeSiteDensity(ThreeSiteConstant):
    """The same with prey that hide from predators, and predators that go home when fed.

    The return rates are beta p2 and delta n2. There are two Hopf points in delta.
    """

    start: ClassVar[tuple[float, ...]] = (0.4384472, 1.5615528, 0.5615528, 0.4384472)

    def return_rates(self, n2: jax.Array, p2: jax.Array) -> tuple[Any, Any]:
        return self.beta * p2, self.delta * n2


SOURCE = "Auger, El Abdllaoui and Mchich 2006"
ENTRIES = (
    ode_entry("three-site-constant", ThreeSiteConstant, SOURCE, "published"),
    ode_entry("three-site-density", ThreeSiteDensity, SOURCE, "published"),
)
