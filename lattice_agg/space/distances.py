"""How far apart the patches of a network are."""

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph
from scipy.spatial import distance

from lattice_agg.base.checks import require_memory

EARTH_RADIUS = 6371.0088  # km, the mean


def on_the_globe(degrees: np.ndarray) -> np.ndarray:
    """From longitude and latitude to points in km."""
    east, north = np.radians(degrees.T)
    ring = np.cos(north)
    return EARTH_RADIUS * np.column_stack([ring * np.cos(east), ring * np.sin(east), np.sin(north)])


def great_circle(chords: np.ndarray) -> np.ndarray:
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(1, chords / 2 / EARTH_RADIUS))


def distance_unit(positions: np.ndarray | None, degrees: bool) -> str:
    return "links" if positions is None else "km" if degrees else "map units"


def patch_distances(
    links: scipy.sparse.sparray, positions: np.ndarray | None, degrees: bool
) -> np.ndarray:
    """Between positions if there are any, and otherwise the fewest links, taken either way."""
    require_memory(40.0 * links.shape[0] ** 2, "A table of all distances", "Use fewer patches.")
    if positions is None:
        return csgraph.shortest_path(links, directed=False, unweighted=True)
    points = on_the_globe(positions) if degrees else positions
    straight = distance.cdist(points, points)
    return great_circle(straight) if degrees else straight
