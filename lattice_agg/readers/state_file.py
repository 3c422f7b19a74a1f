"""A user's own starting state."""

from pathlib import Path

import numpy as np

from lattice_agg.base.checks import one_of
from lattice_agg.base.errors import InputError
from lattice_agg.readers.landscape import read_array, read_landscape
from lattice_agg.readers.network_file import IDS, per_patch
from lattice_agg.readers.table import read_table
from lattice_agg.space.lattice import Lattice
from lattice_agg.space.network import Network
from lattice_agg.storage.result_file import load
from lattice_agg.systems.spatial import SpatialSystem


def read_state(spec: str, system: SpatialSystem, decimal: str | None = None) -> np.ndarray:
    """From a .npy array, a result file, one map per species joined by commas, or a patch table."""
    path, space = Path(spec).expanduser(), system.space
    if path.suffix.lower() == ".nc":
        return _from_result(path)
    if (named := spec.rpartition(":"))[0].lower().endswith(".nc"):
        return _from_result(Path(named[0]).expanduser(), named[2])
    if path.suffix.lower() == ".npy" and path.is_file():
        state = read_array(path).astype(float)
        state = state[None] if state.shape == space.shape else state
        fits = state.shape[-len(space.shape) :] == space.shape
        return np.where(np.isnan(state) & ~space.habitat, 0, state) if fits else state
    if isinstance(space, Network):
        table = read_table(path, decimal=decimal)
        columns = [table.find(name) for name in system.species]
        if None in columns:
            columns = [
                c for c in range(table.width) if c != table.find(*IDS) and table.is_numeric(c)
            ]
        if len(columns) != len(system.species):
            raise InputError(
                f"{path} needs a row per patch, and the columns {', '.join(system.species)}."
            )
        return np.array(
            [per_patch(table, column, space) for column in columns if column is not None]
        )
    assert isinstance(space, Lattice)
    layers = [
        read_landscape(part, decimal=decimal)
        for part in ([spec] if path.is_file() else spec.split(","))
    ]
    if len(layers) != len(system.species):
        raise InputError(f"Give one map for each of {', '.join(system.species)}, joined by commas.")
    for layer in layers:
        layer.check_fits(space)
    return np.nan_to_num([layer.values for layer in layers])


def _from_result(path: Path, name: str | None = None) -> np.ndarray:
    """A simulation's last state, or the start of a threshold's witness or of its ramp's."""
    saved = load(path)
    held = [state for state in ("final", "witness", "ramp_witness") if state in saved]
    if not held:
        raise InputError(
            f"{path} holds no state to start from. Use a file from simulate or threshold."
        )
    return saved[held[0] if name is None else one_of(f"state in {path}", name, held)].values
