"""A population that loses migrants over the edge of its habitat."""

import jax
import jax.numpy as jnp

from lattice_agg.base.precision import follows_input
from lattice_agg.kinds.metapopulation.system import Metapopulation
from lattice_agg.models.entry import Entry
from lattice_agg.space.lattice import Lattice
from lattice_agg.systems.local import LocalModel
from lattice_agg.systems.parameters import Parameter, parameter


class BevertonHolt(LocalModel):
    R: Parameter = parameter(20.0)
    K: Parameter = parameter(100.0)

    positive = ("K",)
    species = property(lambda self: ("fish",))

    @follows_input
    def __call__(self, state: jax.Array) -> jax.Array:
        return jnp.stack([self.R * state[0] / (1 + self.R * state[0] / self.K)])


def leaky_reserve(
    *, size: int = 9, R: float = 20.0, K: float = 100.0, mobility: float = 0.5, k: int = 40
) -> Metapopulation:
    """n' = R n / (1 + R n / K) in a square reserve. Fish that swim over its edge are caught.

    They persist if R times the survival along the leading mode of dispersal exceeds 1.
    """
    return Metapopulation(BevertonHolt(R=R, K=K), Lattice(size, "absorbing"), mobility, k)


ENTRIES = (
    Entry(
        "leaky-reserve",
        "metapopulation",
        leaky_reserve,
        "A reserve whose edges absorb: aggregated along the leading mode of dispersal",
        "a Beverton-Holt model",
        "illustrative",
    ),
)
