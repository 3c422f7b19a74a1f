"""Fast processes with several branches of equilibria (Auger et al. 2008, section 5.2.4)."""

from typing import ClassVar

import jax
import jax.numpy as jnp

from lattice_agg.models.entry import ODEModel, ode_entry
from lattice_agg.systems.parameters import Parameter, parameter

SOURCE = "after Auger et al. 2008, section 5.2.4"


class Relaxation(ODEModel):
    """A population that crowds into a poor patch and out again, in a cycle of jumps.

    F = x2 - x1 (a x1^2 - b x1 + c),  x1' = F / eps - d x1,  x2' = -F / eps + r x2.
    Patch 1 holds a group of middling size best, so for totals from 4 to 5 it may be nearly
    empty or crowded. The total grows while it is the one, and shrinks while it is the other.
    """

    a: Parameter = parameter(2.0)
    b: Parameter = parameter(9.0)
    c: Parameter = parameter(11.0)
    d: Parameter = parameter(2.0)
    r: Parameter = parameter(1.0)

    names: ClassVar[tuple[str, ...]] = ("x1", "x2")
    start: ClassVar[tuple[float, ...]] = (0.5, 3.5)

    def fast(self, state: jax.Array) -> jax.Array:
        x1, x2 = state
        inflow = x2 - x1 * (self.a * x1**2 - self.b * x1 + self.c)
        return jnp.stack([inflow, -inflow])

    def slow(self, state: jax.Array) -> jax.Array:
        return jnp.stack([-self.d * state[0], self.r * state[1]])


class DelayedOutbreak(ODEModel):
    """A fast infection in a growing population, which breaks out long after its threshold.

    S' = (gamma I - beta S I) / eps + r (S + I),  I' = (beta S I - gamma I) / eps.
    The infection can spread once S + I passes gamma / beta, but by then it is so rare that it
    needs as long to come back as it took to fade.
    """

    beta: Parameter = parameter(1.0)
    gamma: Parameter = parameter(1.0)
    r: Parameter = parameter(1.0)

    names: ClassVar[tuple[str, ...]] = ("S", "I")
    start: ClassVar[tuple[float, ...]] = (0.4, 0.1)

    def fast(self, state: jax.Array) -> jax.Array:
        infections = (self.beta * state[0] - self.gamma) * state[1]
        return jnp.stack([-infections, infections])

    def slow(self, state: jax.Array) -> jax.Array:
        return jnp.stack([self.r * state.sum(), jnp.zeros_like(state[1])])


ENTRIES = (
    ode_entry("relaxation", Relaxation, SOURCE, "illustrative"),
    ode_entry("delayed-outbreak", DelayedOutbreak, SOURCE, "illustrative"),
)
