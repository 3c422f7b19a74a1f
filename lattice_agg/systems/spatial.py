"""A local model in every cell of a space, joined by dispersal: what the engine runs."""

import math
from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite, numbers, one_of, whole_number
from lattice_agg.base.errors import InputError
from lattice_agg.base.identity import identify
from lattice_agg.base.precision import cast, driver, follows_input, is_traced
from lattice_agg.base.types import (
    DType,
    Settings,
    StateFunction,
)
from lattice_agg.space import mixing
from lattice_agg.space.base import Space
from lattice_agg.space.dispersal import choose_method
from lattice_agg.storage.release_0_1 import CATALOGUE
from lattice_agg.systems.arguments import AS_K
from lattice_agg.systems.balance import positive_equilibrium
from lattice_agg.systems.describe import name_of, plain
from lattice_agg.systems.generation import DifferentiableGeneration
from lattice_agg.systems.local import (
    LocalModel,
    average_cell,
    count_species,
    fault,
    is_shipped,
    map_per_cell,
    program_of,
    species_names,
    varies_by_cell,
)
from lattice_agg.systems.parameters import (
    PerCell,
    is_per_cell,
    parameters,
    parametrised,
    with_parameters,
)
from lattice_agg.systems.system import System

ORDERS = ("disperse-first", "grow-first")


class SpatialSystem(System):
    """The fields and their checks. A kind adds how it is simulated and aggregated."""

    local: Any
    space: Space = eqx.field(static=True)
    mobility: Any
    k: Any = eqx.field(metadata=AS_K)
    order: str = eqx.field(static=True)

    def __init__(
        self,
        local: Callable[..., Any],
        space: Space,
        mobility: Any = None,
        k: int = 1,
        order: str = "disperse-first",
    ) -> None:
        if not isinstance(space, Space):
            raise InputError(f"space must be a Lattice or a Network, not {type(space).__name__}.")
        self.space = space
        self.k = k if is_traced(k) else whole_number("k", k)
        self.order = one_of("order", order, ORDERS)
        if mobility is None:
            mobility = getattr(local, "mobility", None)
        if mobility is not None:
            mobility = _checked_mobility(mobility)
        given = None if mobility is None or mobility.ndim == 0 else len(mobility)
        self.local, species = _checked_local(parametrised(local), space, given)
        self.mobility = (
            mobility if given else (1.0 if mobility is None else mobility) * np.ones(species)
        )

    @property
    def species(self) -> tuple[str, ...]:
        return species_names(self.local, len(self.mobility))

    @property
    def state_shape(self) -> tuple[int, ...]:
        return (len(self.mobility), *self.space.shape)

    @follows_input
    def __call__(self, state: Any, *, method: str | None = None) -> Any:
        if state.shape != self.state_shape:
            raise InputError(f"The state has shape {state.shape}; it must be {self.state_shape}.")
        dispersal = self.space.dispersal(choose_method(method, jax.default_backend()))
        generation = DifferentiableGeneration(
            cast(map_per_cell(dispersal.lay_out, self.local), state.dtype),
            dispersal,
            jnp.asarray(self.mobility, state.dtype),
            self.k,
            self.order == "grow-first",
        )
        return generation.unload(generation.advance(generation.load(state), generation.rates()))

    def rechecked(self) -> Self:
        return type(self)(self.local, self.space, self.mobility, self.k, self.order)

    def with_k(self, k: int) -> Self:
        """The same system with another number of dispersal steps."""
        return eqx.tree_at(lambda system: system.k, self, whole_number("k", k))

    def on_space(self) -> Self:
        return self

    names = property(lambda self: self.species)
    variables = property(lambda self: species_names(self, math.prod(self.state_shape)))
    model_name = property(lambda self: name_of(self.local))
    local_model = property(lambda self: self.local)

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
        return named | self.space.settings() | moves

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


def _checked_mobility(mobility: Any) -> Any:
    if is_traced(mobility):
        return jnp.asarray(mobility)
    values = numbers("mobility", mobility)
    if values.ndim > 1 or values.size == 0 or not ((values >= 0) & (values <= 1)).all():
        raise InputError(
            f"mobility must be one number from 0 to 1 per species, not {values.tolist()}."
        )
    return values


def _checked_local(local: Any, space: Space, species: int | None) -> tuple[Any, int]:
    """The model with its maps marked `PerCell`, and the length of its state."""
    maps = {name: value.values for name, value in parameters(local).items() if is_per_cell(value)}
    try:
        return _checked_with_maps(local, maps, space, species)
    except InputError:
        # An array that the model cannot use whole is taken to hold one value per cell.
        for name, value in parameters(local).items():
            if not is_per_cell(value) and np.ndim(value) == len(space.shape):
                maps[name] = value
        if not maps:
            raise
    return _checked_with_maps(local, maps, space, species)


def _checked_with_maps(
    local: Any, maps: dict[str, Any], space: Space, species: int | None
) -> tuple[Any, int]:
    for name, values in maps.items():
        if np.shape(values) != space.shape:
            raise InputError(
                f"Parameter {name} has shape {np.shape(values)}. Give one number, "
                f"or one per cell in the shape of the space, {space.shape}."
            )
        if not is_traced(values):
            values = numbers(f"Parameter {name}", values)
            # Outside the habitat anything goes, NaN included; one real value stands in.
            values = np.where(space.habitat, values, values[space.habitat][0])
            finite(f"Parameter {name}", values)
            if isinstance(local, LocalModel):
                local.check_parameter(name, values)
        local = with_parameters(local, **{name: PerCell(values)})
    one_cell = average_cell(local, space.habitat)
    declared = len(getattr(one_cell, "species", ()))
    if species and declared and species != declared:
        raise InputError(f"The model has {declared} species, so give {declared} mobilities.")
    species = species or count_species(one_cell)
    if (reason := fault(one_cell, species)) is not None:
        raise InputError(
            f"The model {reason}. It must map a vector of {species} densities "
            "(one per mobility) to the next."
        )
    return local, species
