"""A network from the positions of its patches."""

import warnings

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from lattice_agg.base import journal
from lattice_agg.base.checks import require_memory
from lattice_agg.base.errors import InputError
from lattice_agg.readers import vocabulary
from lattice_agg.readers.link_values import FARTHEST, checked_scale
from lattice_agg.readers.patches import own_names
from lattice_agg.readers.table import Table
from lattice_agg.space.distances import great_circle, on_the_globe
from lattice_agg.space.network import Network


def coordinate_columns(table: Table) -> tuple[list[int], bool] | None:
    """East and north, and whether they are degrees. Projected ones come first."""
    pairs = (
        (vocabulary.EASTINGS, vocabulary.NORTHINGS),
        (vocabulary.LONGITUDES, vocabulary.LATITUDES),
    )
    for in_degrees, pair in enumerate(pairs):
        if all(found := [table.among(words) for words in pair]):
            return [columns[0] for columns in found], bool(in_degrees)
    return None


def from_coordinates(table: Table, scale: float | None) -> tuple[Network, float]:
    """With the sum of the patches' areas."""
    if (found := coordinate_columns(table)) is None and table.width != 2:
        raise InputError(f"{table.path} needs columns called x and y, or lon and lat.")
    columns, in_degrees = found or ([0, 1], False)
    points = positions = table.numbers(columns, missing=False)
    length = lambda chords: chords
    if in_degrees:
        points = _on_the_globe(table, positions)
        length = great_circle
    elif _look_like_degrees(positions):
        warnings.warn(
            f"The x and y of {table.path} look like degrees, but are taken as a flat map. "
            "Call them lon and lat for great-circle distances in km.",
            stacklevel=2,
        )
    tree = KDTree(points)
    if scale is None:
        scale = float(length(tree.query(points, 2)[0][:, 1]).mean()) if len(points) > 1 else 1.0
        warnings.warn(
            f"No --distance-scale was given, so it is {scale:.6g}{' km' * in_degrees}, the mean "
            "distance to the nearest patch.",
            stacklevel=2,
        )
    reach = FARTHEST * checked_scale(scale)
    require_memory(
        100.0 * tree.count_neighbors(tree, reach), "This network", "Use a shorter distance scale."
    )
    pairs = tree.query_pairs(reach, output_type="ndarray")
    distances = length(np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1))
    links = scipy.sparse.coo_array(
        (np.exp(-distances / scale), tuple(pairs.T)), shape=(len(points),) * 2
    )
    kind = "great-circle distance in km" if in_degrees else "distance"
    where = " and ".join(map(table.title, columns))
    journal.tell(
        table.path, f"{len(points)} patches at {where}, linked by exp(-{kind} / {scale:g})"
    )
    area = table.among(["area"])[:1]
    total = np.nansum(table.numbers(area)) if area else len(points)
    names = own_names(table)
    network = Network(links + links.T, names=names, positions=positions, degrees=in_degrees)
    return network, float(total)


def _on_the_globe(table: Table, degrees: np.ndarray) -> np.ndarray:
    for row in np.flatnonzero((np.abs(degrees) > [360, 90]).any(axis=1)):
        raise InputError(
            f"{table.path}, line {table.lines[row]}: that is no longitude and latitude. "
            "Swap the two, or call them x and y if they are projected."
        )
    return on_the_globe(degrees)


def _look_like_degrees(positions: np.ndarray) -> bool:
    """In range, not whole, and in a cluster away from the equator."""
    in_range = (np.abs(positions) <= [180, 90]).all() and (positions % 1).any()
    return bool(in_range and np.abs(positions[:, 1]).min() > max(5, np.ptp(positions[:, 1])))
