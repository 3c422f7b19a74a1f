"""Prey and predators in continuous time, for an ODE in every cell."""

import jax
import jax.numpy as jnp

from lattice_agg.base.precision import follows_input
from lattice_agg.models.entry import Entry
from lattice_agg.systems.local import LocalModel
from lattice_agg.systems.parameters import Parameter, parameter


class RosenzweigMacArthur(LocalModel):
    """dn/dt = n (1 - n/K) - n p / (1 + n),  dp/dt = b n p / (1 + n) - d p - q p^2.

    At q = 0 it is the model of Rosenzweig and MacArthur (1963), which cycles if K is large. At the
    defaults one cell is stable, and slow prey form Turing spots on a lattice.
    """

    K: Parameter = parameter(10.0)
    b: Parameter = parameter(2.0)
    d: Parameter = parameter(0.55)
    q: Parameter = parameter(0.25)

    continuous = True
    mobility = (0.02, 1.0)
    positive = ("K",)
    species = property(lambda self: ("prey", "predators"))

    @follows_input
    def __call__(self, state: jax.Array) -> jax.Array:
        n, p = state
        eaten = n * p / (1 + n)
        return jnp.stack([n * (1 - n / self.K) - eaten, self.b * eaten - (self.d + self.q * p) * p])


ENTRIES = (
    Entry(
        "rosenzweig-macarthur",
        "local",
        RosenzweigMacArthur,
        "Prey and predators in continuous time, with Turing spots",
        "after Rosenzweig and MacArthur 1963",
        "illustrative",
    ),
)
