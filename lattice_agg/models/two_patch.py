"""Prey and predators on two patches (Auger et al. 2008)."""

from typing import ClassVar

import jax
import jax.numpy as jnp

from lattice_agg.models.entry import ODEModel, ode_entry
from lattice_agg.systems.parameters import Parameter, parameter


class Refuge(ODEModel):
    """Prey with a refuge; order 0 is a centre, and order 1 finds the damping.

    n1' = (m2 n2 - m1 n1) / eps + n1 (r1 - a p),  n2' = (m1 n1 - m2 n2) / eps + r2 n2,
    p' = p (b n1 - d).
    """

    m1: Parameter = parameter(2.0)
    m2: Parameter = parameter(1.0)
    r1: Parameter = parameter(1.0)
    r2: Parameter = parameter(2.0)
    a: Parameter = parameter(1.0)
    b: Parameter = parameter(0.9)
    d: Parameter = parameter(2.0)

    names: ClassVar[tuple[str, ...]] = ("n1", "n2", "p")
    start: ClassVar[tuple[float, ...]] = (5 / 3, 10 / 3, 4.0)

    def fast(self, state: jax.Array) -> jax.Array:
        n1, n2, _ = state
        flow = self.m2 * n2 - self.m1 * n1
        return jnp.array([flow, -flow, 0])

    def slow(self, state: jax.Array) -> jax.Array:
        n1, n2, p = state
        return jnp.stack([n1 * (self.r1 - self.a * p), self.r2 * n2, p * (self.b * n1 - self.d)])


class PredatorsFollow(ODEModel):
    """Predators that stay where prey is plentiful; a supercritical Hopf point in Kp.

    Prey flow to patch 1 at k12 n2 - k21 n1, and predators leave patch i at 1 / (k0 + k n_i).
    In each patch n' = r n (1 - n/Kp) - a n p and p' = p (b n - mu).
    """

    k12: Parameter = parameter(3.0)
    k21: Parameter = parameter(1.0)
    k0: Parameter = parameter(1.0)
    k: Parameter = parameter(1.0)
    r1: Parameter = parameter(1.0)
    r2: Parameter = parameter(0.8)
    a1: Parameter = parameter(0.2)
    a2: Parameter = parameter(3.0)
    b1: Parameter = parameter(0.1)
    b2: Parameter = parameter(1.5)
    mu1: Parameter = parameter(0.6)
    mu2: Parameter = parameter(0.4)
    Kp: Parameter = parameter(10.0)

    names: ClassVar[tuple[str, ...]] = ("n1", "n2", "p1", "p2")
    start: ClassVar[tuple[float, ...]] = (1.5, 0.5, 0.625, 0.375)

    def fast(self, state: jax.Array) -> jax.Array:
        n1, n2, p1, p2 = state
        prey = self.k12 * n2 - self.k21 * n1
        predators = p2 / (self.k0 + self.k * n2) - p1 / (self.k0 + self.k * n1)
        return jnp.stack([prey, -prey, predators, -predators])

    def slow(self, state: jax.Array) -> jax.Array:
        n1, n2, p1, p2 = state
        return jnp.stack(
            [
                self.r1 * n1 * (1 - n1 / self.Kp) - self.a1 * n1 * p1,
                self.r2 * n2 * (1 - n2 / self.Kp) - self.a2 * n2 * p2,
                p1 * (self.b1 * n1 - self.mu1),
                p2 * (self.b2 * n2 - self.mu2),
            ]
        )


class PreyFlee(ODEModel):
    """Prey that flee predators; a degenerate Hopf point at beta = alpha m12 / m21.

    Prey leave patch 1 at alpha0 + alpha p1 and patch 2 at alpha0 + beta p2. Predators flow to
    patch 1 at m12 p2 - m21 p1. In each patch n' = n (r - a p) and p' = p (b n - mu).
    """

    alpha0: Parameter = parameter(1.0)
    alpha: Parameter = parameter(1.0)
    beta: Parameter = parameter(0.5)
    m12: Parameter = parameter(2.0)
    m21: Parameter = parameter(1.0)
    r1: Parameter = parameter(1.1)
    r2: Parameter = parameter(1.2)
    a1: Parameter = parameter(1.0)
    a2: Parameter = parameter(0.9)
    b1: Parameter = parameter(1.0)
    b2: Parameter = parameter(1.0)
    mu1: Parameter = parameter(0.9)
    mu2: Parameter = parameter(0.8)

    names: ClassVar[tuple[str, ...]] = ("n1", "n2", "p1", "p2")
    start: ClassVar[tuple[float, ...]] = (7 / 17, 10 / 17, 2 / 3, 1 / 3)

    def fast(self, state: jax.Array) -> jax.Array:
        n1, n2, p1, p2 = state
        prey = (self.alpha0 + self.beta * p2) * n2 - (self.alpha0 + self.alpha * p1) * n1
        predators = self.m12 * p2 - self.m21 * p1
        return jnp.stack([prey, -prey, predators, -predators])

    def slow(self, state: jax.Array) -> jax.Array:
        n1, n2, p1, p2 = state
        return jnp.stack(
            [
                n1 * (self.r1 - self.a1 * p1),
                n2 * (self.r2 - self.a2 * p2),
                p1 * (self.b1 * n1 - self.mu1),
                p2 * (self.b2 * n2 - self.mu2),
            ]
        )


ENTRIES = (
    ode_entry("refuge", Refuge, "Auger et al. 2008, eq. 5.7-5.15", "published"),
    ode_entry(
        "predators-follow", PredatorsFollow, "Auger et al. 2008, eq. 5.49-5.52", "illustrative"
    ),
    ode_entry("prey-flee", PreyFlee, "Auger et al. 2008, eq. 5.53-5.56", "published"),
)
