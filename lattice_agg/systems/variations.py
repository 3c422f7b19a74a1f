"""What a generation may have besides fixed mobilities and a local map."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.types import Array, DType, StateFunction
from lattice_agg.space.gaussian import GaussianField
from lattice_agg.space.walk import Walk
from lattice_agg.systems.local import in_every_cell
from lattice_agg.systems.occasion import Occasion, at, needs
from lattice_agg.systems.parameters import PerCell

MOVES, CELLS, WEATHER, BIRTHS = range(4)  # each draws from a stream of its own


class Weather(eqx.Module):
    """A `Noise` on one space."""

    sd: Array
    field: GaussianField
    noisy: tuple[bool, ...] = eqx.field(static=True)

    def factors(self, occasion: Occasion, dtype: DType) -> list[jax.Array]:
        """Per species, in the shape of the space."""
        draw = lambda index: self.field.draw(
            jax.random.fold_in(stream(occasion, WEATHER), index), dtype
        )
        return [
            jnp.exp(jnp.asarray(self.sd, dtype)[index] * draw(index))
            if noisy
            else jnp.ones(self.field.shape, dtype)
            for index, noisy in enumerate(self.noisy)
        ]


class Variations(eqx.Module):
    """Maps are laid out like the cells."""

    leaving: StateFunction | None  # the mobilities of a cell in a given state
    weather: Weather | None
    walk: Walk | None  # for individuals
    numbers: np.ndarray | None  # of each cell in the space, if the local model takes a key
    births: str | None = eqx.field(static=True)


def stream(occasion: Occasion, purpose: int) -> jax.Array:
    assert isinstance(occasion.key, jax.Array)
    return jax.random.fold_in(occasion.key, purpose)


def in_cells_at(local: StateFunction, occasion: Occasion, numbers: Array | None) -> StateFunction:
    """The model on this occasion, with a key of its own for each of the numbered cells."""
    if "key" not in needs(local):
        return at(local, occasion)
    assert numbers is not None
    keys = jax.vmap(jax.random.fold_in, (None, 0))(stream(occasion, CELLS), jnp.ravel(numbers))
    return at(local, Occasion(occasion.t, PerCell(keys.reshape(numbers.shape))))


def shares_leaving(
    leaving: StateFunction, densities: Sequence[jax.Array], most: float = 1
) -> list[jax.Array]:
    """NaN where an occupied cell's share is not within 0 to `most`."""
    shares = in_every_cell(leaving, densities)
    return [
        jnp.where((share >= 0) & (share <= most), share, jnp.where(density == 0, 0, jnp.nan))
        for share, density in zip(shares, densities, strict=True)
    ]
