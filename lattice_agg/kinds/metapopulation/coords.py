"""A space's coordinates, habitat and maps, as they stand in a result file."""

from typing import Any

import numpy as np

from lattice_agg.space.base import Space
from lattice_agg.space.lattice import Lattice
from lattice_agg.space.network import Network
from lattice_agg.storage.result_file import Variables
from lattice_agg.systems.parameters import is_per_cell, parameters
from lattice_agg.systems.spatial import Metapopulation


def space_coords(system: Metapopulation) -> Variables:
    space = system.space
    coords = {"species": list(system.species), **geometry_coords(space)}
    for name, value in parameters(system.local).items():
        if is_per_cell(value):
            values = np.where(space.habitat, value.values, np.nan)
            coords[f"parameter_{name}"] = (space.axes, values)
    return coords


def geometry_coords(space: Space) -> Variables:
    coords: dict[str, Any] = {"habitat": (space.axes, space.habitat)}
    if isinstance(space, Lattice):
        if space.drift is not None:
            coords["drift"] = (space.axes, space.drift)
        if (place := space.georeference) is not None:
            coords |= {"x": ("column", place.x), "y": ("row", place.y)}
            coords["spatial_ref"] = ((), 0, {"crs_wkt": place.crs})
    elif isinstance(space, Network):
        links = space.transfer.tocoo()
        coords |= {
            "link_from": ("link", links.col),
            "link_to": ("link", links.row),
            "link_share": ("link", links.data),
        }
        if space.names is not None:
            coords["patch"] = list(space.names)
        if space.positions is not None:
            coords |= {"x": ("patch", space.positions[:, 0]), "y": ("patch", space.positions[:, 1])}
    return coords
