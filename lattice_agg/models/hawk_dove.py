"""Predators that fight over their prey (Auger et al. 2008, eq. 5.57-5.60)."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from lattice_agg.models.entry import ODEModel, ode_entry
from lattice_agg.systems.parameters import Parameter, parameter


class HawkDove(ODEModel):
    """Predators that play hawk or dove over captured prey.

    A predator is searching (S), holding prey (F) or in a dispute (D), as a hawk (H) or a
    dove (V). A dispute gains gamma, a fight costs delta, and tactics change by replicator
    dynamics at rate c. The share of hawks settles at min(1, gamma / delta).
    """

    a: Parameter = parameter(0.8)
    b: Parameter = parameter(1.2)
    beta: Parameter = parameter(1.5)
    gamma: Parameter = parameter(2.0)
    delta: Parameter = parameter(8.0)
    c: Parameter = parameter(3.0)
    alpha: Parameter = parameter(0.5)
    mu: Parameter = parameter(0.35)
    r: Parameter = parameter(1.0)
    K: Parameter = parameter(6.0)

    names: ClassVar[tuple[str, ...]] = ("n", "SH", "SV", "FH", "FV", "DH", "DV")
    start: ClassVar[tuple[float, ...]] = (
        2.0,
        0.22639925,
        0.22639925,
        0.17727625,
        0.17727625,
        0.0963245,
        0.0963245,
    )

    def fast(self, state: jax.Array) -> jax.Array:
        n, (S, F, D) = state[0], state[1:].reshape(3, 2)
        gains, mean_gain = self._gains(D)
        found = self.b * F.sum() * S  # searchers who come upon a holder
        disturbed = self.b * S.sum() * F
        caught = self.a * n * S - self.beta * F
        return jnp.concatenate(
            [
                jnp.zeros_like(state[:1]),
                self.gamma * D - found - caught,
                caught - disturbed,
                found + disturbed - self.gamma * D + self.c * D * (gains - mean_gain),
            ]
        )

    def slow(self, state: jax.Array) -> jax.Array:
        n, (S, F, D) = state[0], state[1:].reshape(3, 2)
        births = self.alpha * (self.beta * F + self._gains(D)[0] * D)
        prey = self.r * n * (1 - n / self.K) - self.a * n * S.sum()
        return jnp.concatenate([prey[None], births - self.mu * S, -self.mu * F, -self.mu * D])

    def _gains(self, disputing: jax.Array) -> tuple[Any, Any]:
        """The gain of each tactic, and their mean. With no dispute they multiply zero."""
        total = disputing.sum()
        hawks, doves = shares = disputing / jnp.where(total == 0, 1, total)
        as_hawk = hawks * (self.gamma - self.delta) / 2 + doves * self.gamma
        gains = jnp.stack([as_hawk, doves * self.gamma / 2])
        return gains, (shares * gains).sum()


ENTRIES = (ode_entry("hawk-dove", HawkDove, "Auger et al. 2008, eq. 5.57-5.60", "illustrative"),)
