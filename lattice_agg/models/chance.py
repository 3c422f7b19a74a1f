"""Models with seasons, noise or individuals."""

import jax
import jax.numpy as jnp

from lattice_agg.base.precision import follows_input
from lattice_agg.base.types import Scalar
from lattice_agg.models.entry import Entry
from lattice_agg.models.nicholson_bailey import NicholsonBailey
from lattice_agg.systems.local import LocalModel
from lattice_agg.systems.noise import Noise
from lattice_agg.systems.parameters import Parameter, parameter


class SeasonalRicker(LocalModel):
    """n' = n exp(r (1 + amplitude sin(2 pi t / period) - n/K)), where t is the generation."""

    r: Parameter = parameter(1.0)
    K: Parameter = parameter(50.0)
    amplitude: Parameter = parameter(0.5)
    period: Parameter = parameter(12.0)

    criterion = "synchrony"
    positive = ("K", "period")
    species = property(lambda self: ("density",))

    @follows_input
    def __call__(self, state: jax.Array, *, t: Scalar) -> jax.Array:
        season = jnp.sin(2 * jnp.pi * jnp.asarray(t, state.dtype) / self.period)
        return state * jnp.exp(self.r * (1 + self.amplitude * season - state / self.K))


class NoisyGompertz(LocalModel):
    """ln(n'/K) = b ln(n/K) + e, where e is noise with sd 0.3 and the correlation exp(-distance/2).

    Without dispersal the cells' logarithms have the correlation of the noise (Moran 1953).
    """

    b: Parameter = parameter(0.6)
    K: Parameter = parameter(1.0)

    noise = Noise(0.3, scale=2.0)
    mobility = (0.1,)
    positive = ("K",)
    species = property(lambda self: ("density",))

    @follows_input
    def __call__(self, state: jax.Array) -> jax.Array:
        return self.K * (state / self.K) ** self.b


class SolitaryNicholsonBailey(NicholsonBailey):
    """E ~ Binomial(n, exp(-a p)),  n' ~ Poisson(lam E),  p' ~ Binomial(n - E, c).

    Whole hosts and parasitoids, each of which moves at random. At most one parasitoid emerges
    from a host.
    """

    individuals = "solitary"
    mobility = (0.2, 0.5)


ENTRIES = (
    Entry(
        "seasonal-ricker",
        "local",
        SeasonalRicker,
        "One species whose growth follows the seasons",
        "after Ricker 1954",
        "illustrative",
    ),
    Entry(
        "noisy-gompertz",
        "local",
        NoisyGompertz,
        "One species in weather that nearby cells share",
        "after Moran 1953",
        "illustrative",
    ),
    Entry(
        "solitary-nicholson-bailey",
        "local",
        SolitaryNicholsonBailey,
        "Hosts and parasitoids as individuals, who can die out",
        "after Wilson and Hassell 1997",
        "illustrative",
    ),
)
