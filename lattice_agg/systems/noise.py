"""Environmental noise on a space."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite, numbers
from lattice_agg.base.digest import digest
from lattice_agg.base.errors import InputError
from lattice_agg.base.module import Module
from lattice_agg.base.precision import is_traced
from lattice_agg.base.types import Array, ArrayLike, Settings
from lattice_agg.space.base import Space
from lattice_agg.space.gaussian import gaussian_field, unit_of
from lattice_agg.systems.describe import plain


class Noise(Module):
    """Environmental noise: good and bad years, shared by cells that lie near each other.

    After each local step,

        x -> x exp(e),  with cov(e_i, e_j) = sd^2 exp(-distance_ij / scale)

    e is Gaussian with mean 0, new in each generation, and independent between species. So the
    mean factor is exp(sd^2 / 2), not 1.

    Args:
        sd: of the logarithm of the factor. One number, or one per species; 0 spares a species.
        scale: in cells on a lattice. On a network, in the units of its positions, or in links if
            it has none. 0 makes cells independent, and `inf` gives all the same noise.

    Example:
        >>> import lattice_agg as la
        >>> import numpy as np
        >>> system = la.Metapopulation(lambda n: n, la.Lattice(10), [0], noise=la.Noise(sd=0.3))
        >>> after = la.simulate(system, np.ones((1, 10, 10)), 1).final
        >>> print(np.log(after).std().round(1))
        0.3
    """

    sd: Array
    scale: float = eqx.field(static=True)

    def __init__(self, sd: ArrayLike, scale: float = 0.0) -> None:
        self.sd = jnp.asarray(sd) if is_traced(sd) else finite("The noise's sd", sd, minimum=0)
        length = np.nan if is_traced(scale) else numbers("The noise's scale", scale)
        if np.ndim(length) or not length >= 0:
            raise InputError(
                f"The noise's scale must be one fixed distance of 0 or more, not {scale}."
            )
        self.scale = float(length)

    def noisy(self) -> tuple[bool, ...]:
        """Per species, whether its sd may be above 0."""
        return tuple([True] * len(self.sd) if is_traced(self.sd) else (self.sd > 0).tolist())

    def settings(self, space: Space) -> Settings:
        told = {"sd": plain(self.sd), "scale": f"{self.scale!r} {unit_of(space)}"}
        positions = getattr(space, "positions", None)
        return told | ({} if positions is None else {"positions": digest(positions)})


def checked_noise(noise: object, space: Space, species: int) -> Noise | None:
    """With an sd per species; None if all are 0."""
    if noise is None:
        return None
    if not isinstance(noise, Noise):
        raise InputError(f"noise must be a Noise, as in la.Noise(sd=0.3, scale=2), not {noise!r}.")
    if np.shape(noise.sd) not in ((), (species,)):
        raise InputError(f"Give the noise one sd, or {species}: one per species.")
    noise = Noise(noise.sd * np.ones(species, noise.sd.dtype), noise.scale)
    if not any(noise.noisy()):
        return None
    gaussian_field(space, noise.scale)
    return noise
