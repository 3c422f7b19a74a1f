"""A user's own starting state."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lattice_agg.base import journal
from lattice_agg.base.checks import one_of
from lattice_agg.base.errors import InputError
from lattice_agg.readers import vocabulary
from lattice_agg.readers.landscape import read_landscape
from lattice_agg.readers.npy import read_array
from lattice_agg.readers.patches import per_patch
from lattice_agg.readers.source import Source
from lattice_agg.readers.species_columns import species_columns
from lattice_agg.readers.table import read_table
from lattice_agg.space.lattice import Lattice
from lattice_agg.space.network import Network
from lattice_agg.storage.result_file import load
from lattice_agg.systems.spatial import SpatialSystem

if TYPE_CHECKING:
    import xarray


def read_state(
    spec: str,
    system: SpatialSystem,
    columns: Sequence[str] | None = None,
    nodata: str | None = None,
    **dialect: Any,
) -> np.ndarray:
    """From a .npy array, a result file, one map per species joined by commas, or a patch table."""
    path, space = Path(spec).expanduser(), system.space
    if path.suffix.lower() == ".nc" and ("," not in spec or path.is_file()):
        return _from_result(path, system)
    if (named := spec.rpartition(":"))[0].lower().endswith(".nc"):
        return _from_result(Path(named[0]).expanduser(), system, named[2])
    if path.is_file() and (source := Source.of(path)).format == "npy":
        state = read_array(source).astype(float)
        state = state[None] if state.shape == space.shape else state
        fits = state.shape[-len(space.shape) :] == space.shape
        return np.where(np.isnan(state) & ~space.habitat, 0, state) if fits else state
    if isinstance(space, Network):
        journal.heed("columns")
        table = read_table(Source.of(spec, **dialect)).titled()
        taken = table.among(vocabulary.IDS + vocabulary.COORDINATES)
        return per_patch(table, species_columns(table, columns, system.species, taken), space)
    assert isinstance(space, Lattice)
    parts = [spec] if path.is_file() else spec.split(",")
    if len(parts) != len(system.species):
        raise InputError(f"Give one map for each of {', '.join(system.species)}, joined by commas.")
    stems = [Path(part).name for part in parts]
    if (order := vocabulary.match_species(system.species, stems)) and order != sorted(order):
        raise InputError(
            f"By their names, these maps are out of order. Give {', '.join(system.species)}."
        )
    layers = [read_landscape(part, nodata=nodata, **dialect) for part in parts]
    for name, layer in zip(system.species, layers, strict=True):
        layer.check_fits(space)
        journal.tell(layer.path, f"the start of {name}")
    return np.nan_to_num([layer.values for layer in layers])


def by_name(values: "xarray.DataArray", system: SpatialSystem, path: Path) -> np.ndarray:
    """Part of a result file, with its patches and species in the system's order."""
    names = getattr(system.space, "names", None)
    if names and "patch" in values.coords:
        saved = set(values["patch"].values.tolist())
        for name in sorted(saved ^ set(names))[:1]:
            raise InputError(f"Patch {name!r} is in only one of {path} and the network.")
        values = values.sel(patch=list(names)) if len(saved) == values.sizes["patch"] else values
    if order := vocabulary.match_species(system.species, values["species"].values.tolist()):
        values = values.isel(species=order)
    place = getattr(system.space, "georeference", None)
    if place and "y" in values.coords and np.array_equal(values["y"][::-1], place.y):
        values = values.isel(row=slice(None, None, -1))  # release 0.1.0 left some maps south up
    return values.values


def _from_result(path: Path, system: SpatialSystem, name: str | None = None) -> np.ndarray:
    """A simulation's last state, or the start of a threshold's witness or of its ramp's."""
    saved = load(path)
    held = [state for state in ("final", "witness", "ramp_witness") if state in saved]
    if not held:
        raise InputError(
            f"{path} holds no state to start from. Use a file from simulate or threshold."
        )
    name = held[0] if name is None else one_of(f"state in {path}", name, held)
    journal.tell(path, f"the start is its {name}")
    return by_name(saved[name], system, path)
