"""A space's coordinates, habitat and maps, as they stand in a result file."""

import numpy as np

from lattice_agg.storage.result_file import Variables
from lattice_agg.systems.parameters import is_per_cell, parameters
from lattice_agg.systems.spatial import SpatialSystem


def space_coords(system: SpatialSystem) -> Variables:
    space = system.space
    coords = {"species": list(system.species), **space.coords()}
    for name, value in (parameters(system.local) | parameters(system.leaving)).items():
        if is_per_cell(value):
            values = np.where(space.habitat, value.values, np.nan)
            coords[f"parameter_{name}"] = (space.axes, values)
    return coords
