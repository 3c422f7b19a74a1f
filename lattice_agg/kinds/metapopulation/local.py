"""Tell which of a local model's arrays hold a value per cell, and how many species it has."""

import contextlib
from typing import Any

import numpy as np

from lattice_agg.base.checks import finite, numbers
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import is_traced
from lattice_agg.base.types import StateFunction
from lattice_agg.space.base import Space
from lattice_agg.systems.frozen import check_not_frozen
from lattice_agg.systems.local import LocalModel, average_cell, count_species, declared_names, fault
from lattice_agg.systems.parameters import PerCell, is_per_cell, parameters, with_parameters

GIVE_MOBILITIES = "Give one mobility per species"


def checked_local(
    local: StateFunction, space: Space, species: int | None
) -> tuple[StateFunction, int]:
    """The model with its maps marked `PerCell`, and the length of its state."""
    local, species = _with_maps_marked(local, space, species)
    check_not_frozen(average_cell(local, space.habitat), species)
    return local, species


def _with_maps_marked(
    local: StateFunction, space: Space, species: int | None
) -> tuple[StateFunction, int]:
    values = parameters(local)
    maps = {name: value.values for name, value in values.items() if is_per_cell(value)}
    arrays = {n: v for n, v in values.items() if n not in maps and np.ndim(v) == len(space.shape)}
    try:
        whole = _checked_with_maps(local, maps, space, species)
    except InputError:
        if not maps | arrays:
            raise
        # An array that the model cannot use whole is taken to hold one value per cell.
        return _checked_with_maps(local, maps | arrays, space, species)
    by_cell = whole
    if arrays and not species:
        with contextlib.suppress(InputError):
            by_cell = _checked_with_maps(local, maps | arrays, space, None)
    if by_cell[1] != whole[1]:
        raise InputError(
            f"{', '.join(arrays)} could hold a value for each cell, or for each of {whole[1]} "
            f"species. {GIVE_MOBILITIES}."
        )
    return whole


def _checked_with_maps(
    local: StateFunction, maps: dict[str, Any], space: Space, species: int | None
) -> tuple[StateFunction, int]:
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
    declared = len(declared_names(one_cell))
    if species and declared and species != declared:
        raise InputError(
            f"The model has {declared} species, so give {declared} mobilities, names or spaces."
        )
    species = species or count_species(one_cell, GIVE_MOBILITIES)
    if (reason := fault(one_cell, species)) is not None:
        raise InputError(
            f"The model {reason}. It must map a vector of {species} densities "
            "(one per mobility) to the next."
        )
    return local, species
