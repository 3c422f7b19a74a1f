"""The complete model: a local model in every cell of a space, joined by dispersal."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite, numbers, one_of, whole_number
from lattice_agg.base.errors import InputError
from lattice_agg.base.module import Module
from lattice_agg.base.precision import cast, follows_input, is_traced
from lattice_agg.space import mixing
from lattice_agg.space.base import Space
from lattice_agg.systems.arguments import AS_K
from lattice_agg.systems.generation import DifferentiableGeneration
from lattice_agg.systems.local import (
    LocalModel,
    average_cell,
    count_species,
    fault,
    map_per_cell,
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

ORDERS = ("disperse-first", "grow-first")
METHODS = ("stencil", "conv")


class Metapopulation(Module):
    """One generation is k dispersal steps and one local step in every cell.

    Calling the system on a state of shape (species, *space.shape) gives the next one. The
    call composes with `jit`, `vmap` and `grad`; a reverse-mode gradient needs an untraced k.

    Args:
        local: a catalogue model, or any JAX function from one cell's vector of densities to
            the next. A parameter that has the shape of the space varies by cell.
        space: a `Lattice` or a `Network`.
        mobility: per species, the share that leaves its cell in one step, from 0 to 1.
            By default the model's published values, or else 1.
        k: dispersal steps per generation.
        order: "disperse-first" or "grow-first".
    """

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

    def rechecked(self) -> "Metapopulation":
        return Metapopulation(self.local, self.space, self.mobility, self.k, self.order)

    def with_k(self, k: int) -> "Metapopulation":
        """The same system with another number of dispersal steps."""
        return eqx.tree_at(lambda system: system.k, self, whole_number("k", k))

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


def choose_method(method: str | None, platform: str) -> str:
    if method is None:
        return "stencil" if platform == "cpu" else "conv"
    return one_of("method", method, METHODS)


def _checked_mobility(mobility: Any) -> Any:
    if is_traced(mobility):
        return jnp.asarray(mobility)
    values = np.array(numbers("mobility", mobility))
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
