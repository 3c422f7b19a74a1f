"""A map of habitat, or of any value per cell."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lattice_agg.base import journal
from lattice_agg.base.checks import finite
from lattice_agg.base.display import Displayed
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import PathLike
from lattice_agg.readers import raster, vocabulary
from lattice_agg.readers.arrays import read_grid
from lattice_agg.readers.coordinates import coordinate_columns
from lattice_agg.readers.netcdf import read_netcdf
from lattice_agg.readers.nodata import where, without_nodata
from lattice_agg.readers.npy import read_array
from lattice_agg.readers.source import Source
from lattice_agg.readers.table import read_table
from lattice_agg.readers.xyz import xyz_raster
from lattice_agg.space.lattice import Georeference, Lattice
from lattice_agg.systems.parameters import PerCell

KM_PER_DEGREE = 111.195


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Landscape(Displayed):
    """A map as `read_landscape` gives it. Make a `lattice` of it, or a parameter `per_cell`.

    Attributes:
        path: the file.
        values: (rows, columns) in float64, with north at the top and NaN for NODATA.
        georeference: the coordinates of the cell centres and the projection, if known.
        cell_size: (width, height) in map units, if known.
    """

    path: Path
    values: np.ndarray
    georeference: Georeference | None = None
    cell_size: tuple[float, float] | None = None

    def lattice(
        self,
        boundary: str = "reflecting",
        *,
        above: float | None = None,
        classes: Iterable[float] | None = None,
        **options: Any,
    ) -> Lattice:
        """Make a lattice whose habitat is each cell with a value, or only some of those.

        Args:
            boundary: "reflecting", "absorbing" or "periodic", as for `Lattice`.
            above: keep only the cells whose value is above this level.
            classes: keep only the cells with one of these values. It goes without `above`.
            **options: `kernel` and `drift`, which go to `Lattice`.

        Returns:
            A `Lattice` of the map's shape, which keeps its coordinates.
        """
        habitat = np.isfinite(self.values) if above is None else self.values > above
        if classes is not None:
            if above is not None:
                raise InputError("Give --habitat-above or --habitat-classes, and not both.")
            habitat = np.isin(self.values, self._known(classes))
        journal.tell(self.path, f"{habitat.sum()} cells are habitat")
        if not habitat.any():
            raise InputError(f"No cell of {self.path} is habitat: all are NODATA or too low.")
        if above is None and classes is None and set(np.unique(self.values[habitat])) == {0, 1}:
            warnings.warn(
                f"{self.path} holds only 0 and 1, and both count as habitat. "
                "If 0 is not habitat, use --habitat-above 0 (above=0).",
                stacklevel=2,
            )
        if self.cell_size:
            self._warn_unless_square(*self.cell_size)
        return Lattice(habitat.shape, boundary, habitat, georeference=self.georeference, **options)

    def per_cell(self, lattice: Lattice) -> PerCell:
        """Turn the values into a parameter that varies by cell.

        Args:
            lattice: one on the same grid. The map must have a value in each of its habitat cells.

        Returns:
            A `PerCell` of shape (rows, columns).
        """
        self.check_fits(lattice)
        extra = np.isfinite(self.values) & ~lattice.habitat
        if extra.any():
            warnings.warn(
                f"{self.path} has values, which are ignored, {where(extra)} outside the habitat.",
                stacklevel=2,
            )
        return PerCell(self.values)

    def per_class(self, lattice: Lattice, values: Mapping[float, float]) -> PerCell:
        """Turn a land-cover map into a parameter that varies by cell.

        Args:
            lattice: one on the same grid.
            values: {class: the parameter's value}, for each class in the habitat.

        Returns:
            A `PerCell` of shape (rows, columns).
        """
        self.check_fits(lattice)
        result = np.full(lattice.shape, np.nan)
        for kind, value in zip(self._known(values), values.values(), strict=True):
            result[self.values == kind] = finite(f"The value for class {kind:g}", value)
        if (left := np.isnan(result) & lattice.habitat).any():
            raise InputError(
                f"Class {self.values[left][0]:g} of {self.path} is in the habitat, and has no "
                "value. Give it one, or leave it out of --habitat-classes."
            )
        return PerCell(result)

    def _known(self, classes: Iterable[float]) -> np.ndarray:
        wanted, present = (
            finite("Each class", list(classes)),
            np.unique(self.values[~np.isnan(self.values)]),
        )
        if len(absent := np.setdiff1d(wanted, present)):
            listed = ", ".join(f"{kind:g}" for kind in present[:20])
            raise InputError(f"{self.path} has no class {absent[0]:g}. It has: {listed}.")
        return wanted

    def _warn_unless_square(self, width: float, height: float) -> None:
        unit, tolerance = "", 1e-3
        if (place := self.georeference) and place.crs.startswith(("GEOGCS", "GEOGCRS")):
            width *= KM_PER_DEGREE * np.cos(np.radians(place.y.mean()))
            height, unit, tolerance = height * KM_PER_DEGREE, " km", 0.02
        if not np.isclose(width, height, rtol=tolerance, atol=0):
            warnings.warn(
                f"The cells of {self.path} are {width:.4g} by {height:.4g}{unit}, not square, yet "
                "dispersal treats both directions alike. Resample it, or give a kernel.",
                stacklevel=3,
            )

    def check_fits(self, lattice: Lattice) -> None:
        """Refuse a lattice on another grid, or one with habitat where this map has no value."""
        if self.values.shape != lattice.shape:
            sizes = ["x".join(map(str, shape)) for shape in (self.values.shape, lattice.shape)]
            raise InputError(
                f"{self.path} is {sizes[0]} cells and the lattice {sizes[1]}. Put both on one grid."
            )
        ours, theirs = self.georeference, lattice.georeference
        if ours and theirs and self.cell_size:
            shift = max(np.abs(ours.x - theirs.x).max(), np.abs(ours.y - theirs.y).max())
            if shift > 0.01 * min(self.cell_size):
                raise InputError(
                    f"{self.path} lies up to {shift:g} map units off the landscape. "
                    "Put both on one grid."
                )
        if (holes := np.isnan(self.values) & lattice.habitat).any():
            raise InputError(
                f"{self.path} has NODATA {where(holes)} of the habitat. "
                "Fill them, or mask them in the landscape too."
            )


def read_landscape(
    path: PathLike,
    *,
    decimal: str | None = None,
    nodata: float | str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Landscape:
    """Read a map, with north at the top.

    It may be a GeoTIFF or an ESRI or GRASS ASCII grid (with the extra `gis`), NetCDF, a .npy array,
    or a table: a grid, or a row of x, y and a value per cell. Any file may be gzipped.

    Args:
        path: the file. FILE#NAME picks a variable, a band or a sheet.
        decimal: "point" or "comma", the decimal mark of a table; by default as the file shows.
        nodata: a value that stands for no data, if the file does not declare it; or "none" if one
            that looks so is real.
        encoding: of a text file, such as "cp1251"; by default Unicode, or else Western.
        sheet: the one to read from a workbook.

    Returns:
        A `Landscape`, whose `values` have shape (rows, columns).

    Example:
        >>> import lattice_agg as la
        >>> from pathlib import Path
        >>> _ = Path("quality.csv").write_text("0.9,0.7,NA\\n0.2,0.8,0.6\\n")
        >>> landscape = la.read_landscape("quality.csv")
        >>> landscape.lattice(above=0.5).habitat
        array([[ True,  True, False],
               [False,  True,  True]])
    """
    source = Source.of(path, decimal, encoding, sheet)
    path, (values, place, declared) = source.path, _read(source)
    if values.ndim != 2:
        raise InputError(f"{path} has shape {values.shape}. A map needs rows and columns.")
    values = without_nodata(path, values, nodata, declared=declared)
    if np.isinf(values).any():
        raise InputError(
            f"{path} is infinite {where(np.isinf(values))}. Declare that with --nodata."
        )
    rows, columns = values.shape
    journal.tell(path, f"{rows} x {columns} cells, {np.isnan(values).sum()} without data")
    return Landscape(path, values, place, place.cell_size if place else None)


def _read(source: Source) -> raster.Raster:
    if source.format in raster.FORMATS:
        return raster.read_raster(source)
    if source.format == "netcdf":
        return read_netcdf(source)
    if source.format == "npy":
        values = read_array(source)
        return raster.Raster(np.where(values, 1, np.nan) if values.dtype == bool else values)
    table = read_table(source)
    titled = table.titled()
    placed = coordinate_columns(titled) is not None
    if (placed or table.header is None) and (
        found := xyz_raster(titled if placed else table, whole_only=not placed)
    ):
        return found
    if placed or (titled.among(vocabulary.SOURCES) and titled.among(vocabulary.TARGETS)):
        raise InputError(
            f"{source.path} lists patches or links, and is no regular grid of x, y and one value. "
            "Give it as --network."
        )
    return raster.Raster(read_grid(table))
