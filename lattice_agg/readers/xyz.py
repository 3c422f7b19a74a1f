"""A map written as a row per cell: x, y and a value."""

import numpy as np

from lattice_agg.base import journal
from lattice_agg.readers import vocabulary
from lattice_agg.readers.coordinates import coordinate_columns
from lattice_agg.readers.limits import check_cells
from lattice_agg.readers.netcdf import WGS_84
from lattice_agg.readers.raster import Raster, placed
from lattice_agg.readers.table import Table

FEWEST_CELLS = 6
SPARSEST = 0.2  # of the cells of the rectangle, when those without data are left out


def xyz_raster(table: Table, *, whole_only: bool) -> Raster | None:
    """None unless the rows lie on a regular grid, and `whole_only` fill it."""
    columns, in_degrees = coordinate_columns(table) or ([0, 1], False)
    others = table.measured(columns)
    labelled = table.among(vocabulary.IDS) or not all(map(table.is_numeric, range(table.width)))
    if len(others) != 1 or table.width < 3 or labelled or len(table.rows) < FEWEST_CELLS:
        return None
    points = table.numbers(columns)
    axes = [_axis(values) for values in points.T] if np.isfinite(points).all() else [None]
    if any(axis is None for axis in axes):
        return None
    (x, across), (y, down) = filter(None, axes)
    filled = len(set(zip(across.tolist(), down.tolist(), strict=True)))
    if filled < len(points) or filled < (1 if whole_only else SPARSEST) * len(x) * len(y):
        return None
    check_cells(table.path, (len(y), len(x)))
    values = np.full((len(y), len(x)), np.nan)
    values[down, across] = table.numbers(others)[:, 0]
    journal.tell(table.path, f"a row per cell, with values from {table.title(others[0])}")
    return placed(table.path, values, x, y, WGS_84 * in_degrees)


def _axis(values: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The centres, and each value's place among them."""
    distinct = np.unique(values)
    if (
        len(distinct) < 2
        or (span := np.ptp(distinct)) > 20 * len(distinct) * np.diff(distinct).min()
    ):
        return None
    steps = round(span / np.median(np.diff(distinct)))
    places = (values - distinct[0]) / span * steps
    if np.abs(places - places.round()).max() > 0.02:
        return None
    return np.linspace(distinct[0], distinct[-1], steps + 1), places.round().astype(int)
