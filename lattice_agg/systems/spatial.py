"""A local model in every cell of a space, joined by dispersal: what the engine runs."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import whole_number
from lattice_agg.base.errors import InputError
from lattice_agg.base.identity import identify
from lattice_agg.base.precision import cast, driver, follows_input
from lattice_agg.base.types import DType, Settings, StateFunction
from lattice_agg.space import mixing
from lattice_agg.space.base import Space
from lattice_agg.space.conv import Conv
from lattice_agg.space.dispersal import choose_method
from lattice_agg.storage.release_0_1 import CATALOGUE
from lattice_agg.systems.arguments import AS_K
from lattice_agg.systems.balance import positive_equilibrium
from lattice_agg.systems.describe import name_of, plain
from lattice_agg.systems.generation import DifferentiableGeneration
from lattice_agg.systems.local import (
    average_cell,
    is_shipped,
    map_per_cell,
    program_of,
    species_names,
    varies_by_cell,
)
from lattice_agg.systems.parameters import parameters
from lattice_agg.systems.system import System


class SpatialSystem(System):
    """A kind adds a constructor that takes these fields, and how it is simulated and aggregated."""

    local: StateFunction
    space: Space = eqx.field(static=True)
    mobility: np.ndarray
    k: int = eqx.field(metadata=AS_K)
    order: str = eqx.field(static=True)
    signed: bool = eqx.field(static=True)

    @property
    def species(self) -> tuple[str, ...]:
        return species_names(self.local, len(self.mobility))

    @property
    def state_shape(self) -> tuple[int, ...]:
        return (len(self.mobility), *self.space.shape)

    @follows_input
    def __call__(self, state: jax.Array, *, method: str | None = None) -> jax.Array:
        if state.shape != self.state_shape:
            raise InputError(f"The state has shape {state.shape}; it must be {self.state_shape}.")
        platform = jax.default_backend()
        dispersal = self.space.dispersal(choose_method(method, platform))
        if isinstance(dispersal, Conv) and platform == "gpu" and state.dtype != np.float64:
            raise InputError(
                f"On a GPU, a convolution in {state.dtype} may be taken by FFT, which gives "
                "negative densities. Leave out method, or use float64."
            )
        generation = DifferentiableGeneration(
            cast(map_per_cell(dispersal.lay_out, self.local), state.dtype),
            dispersal,
            jnp.asarray(self.mobility, state.dtype),
            self.k,
            self.order == "grow-first",
        )
        return generation.unload(generation.advance(generation.load(state), generation.rates()))

    def rechecked(self) -> Self:
        return type(self)(
            self.local, self.space, self.mobility, self.k, self.order, signed=self.signed
        )

    def with_k(self, k: int) -> Self:
        """The same system with another number of dispersal steps."""
        return eqx.tree_at(lambda system: system.k, self, whole_number("k", k))

    def on_space(self) -> Self:
        return self

    names = property(lambda self: self.species)
    model_name = property(lambda self: name_of(self.local))
    local_model = property(lambda self: self.local)

    @property
    def variables(self) -> tuple[str, ...]:
        cells = [",".join(map(str, cell)) for cell in np.ndindex(self.space.shape)]
        return tuple(f"{name}[{cell}]" for name in self.species for cell in cells)

    def typical_state(self) -> np.ndarray | None:
        return typical_in_space(self.local, self.space, len(self.mobility))

    def program(self, dtype: DType) -> object:
        return program_of(average_cell(self.local, self.space.habitat), len(self.mobility), dtype)

    @driver
    def identity(self) -> str:
        """Of the local model. The rest is told in plain values, and k may differ on resuming."""
        identity = identify(self.program(np.float64), jax.tree.leaves(self.local))
        return CATALOGUE + identity if is_shipped(self.local) else identity

    def describe(self) -> Settings:
        values = {name: plain(value) for name, value in parameters(self.local).items()}
        named = {"model": self.model_name, "identity": self.identity(), "parameters": values}
        moves = {"mobility": plain(self.mobility), "k": int(self.k), "order": self.order}
        return named | self.space.settings() | moves | self.sign_setting()

    def why_never_uniform(self) -> str | None:
        """What keeps the cells from ever moving as one; None if nothing does."""
        if self.space.loses_migrants:
            return "absorbing edges drain the border, so the state is never uniform"
        if varies_by_cell(self.local):
            return "a parameter varies by cell, so no uniform state exists"
        if not mixing.keeps_uniform_state(self.space):
            return "dispersal gathers migrants in some cells, so no uniform state exists"
        if (parts := len(mixing.components(self.space))) > 1:
            return f"the space has {parts} separate parts, which dispersal cannot bring into step"
        return None


def typical_in_space(local: StateFunction, space: Space, species: int) -> np.ndarray | None:
    """The average cell's equilibrium, in every cell."""
    densities = positive_equilibrium(average_cell(local, space.habitat), species)
    return None if densities is None else np.multiply.outer(densities, space.habitat)
