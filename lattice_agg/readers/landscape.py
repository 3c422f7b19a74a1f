"""A map of habitat, or of any value per cell."""

import dataclasses
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from lattice_agg.base.display import Displayed
from lattice_agg.base.errors import InputError, one_line
from lattice_agg.base.types import PathLike
from lattice_agg.readers.arrays import read_grid
from lattice_agg.readers.raster import LARGEST_RASTER, check_cells, read_raster
from lattice_agg.readers.text import check_size
from lattice_agg.space.lattice import Georeference, Lattice
from lattice_agg.systems.parameters import PerCell

GEOTIFF, ASCII_GRID = (".tif", ".tiff"), (".asc", ".agr")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Landscape(Displayed):
    """`values` are float64, with NaN for NODATA. `cell_size` is (width, height), if known."""

    path: Path
    values: np.ndarray
    georeference: Georeference | None = None
    cell_size: tuple[float, float] | None = None

    def lattice(
        self, boundary: str = "reflecting", *, above: float | None = None, **options: Any
    ) -> Lattice:
        """Habitat is each cell with a value, or one `above` a level. Options go to `Lattice`."""
        habitat = np.isfinite(self.values) if above is None else self.values > above
        if not habitat.any():
            raise InputError(f"No cell of {self.path} is habitat: all are NODATA or too low.")
        if above is None and set(np.unique(self.values[habitat])) == {0, 1}:
            warnings.warn(
                f"{self.path} holds only 0 and 1, and both count as habitat. "
                "If 0 is not habitat, use --habitat-above 0 (above=0).",
                stacklevel=2,
            )
        if self.cell_size and not np.isclose(*self.cell_size, rtol=1e-3, atol=0):
            warnings.warn(
                f"The cells of {self.path} are {self.cell_size[0]:g} by {self.cell_size[1]:g}, not "
                "square, yet dispersal treats both directions alike. "
                "Resample it, or give a kernel.",
                stacklevel=2,
            )
        return Lattice(habitat.shape, boundary, habitat, georeference=self.georeference, **options)

    def per_cell(self, lattice: Lattice) -> PerCell:
        """The values as a parameter that varies by cell, once they are known to fit the lattice."""
        self.check_fits(lattice)
        extra = np.isfinite(self.values) & ~lattice.habitat
        if extra.any():
            warnings.warn(
                f"{self.path} has values, which are ignored, {_where(extra)} outside the habitat.",
                stacklevel=2,
            )
        return PerCell(self.values)

    def check_fits(self, lattice: Lattice) -> None:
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
                f"{self.path} has NODATA {_where(holes)} of the habitat. "
                "Fill them, or mask them in the landscape too."
            )


def read_landscape(path: PathLike, *, decimal: str | None = None) -> Landscape:
    """Read ESRI ASCII (.asc) or GeoTIFF (with the extra `gis`), a .npy array, or a CSV grid."""
    path = Path(path).expanduser()
    if path.suffix.lower() in GEOTIFF or is_ascii_grid(path):
        landscape = Landscape(
            path, *read_raster(path, ascii_grid=path.suffix.lower() not in GEOTIFF)
        )
    elif path.suffix.lower() == ".npy":
        values = read_array(path)
        landscape = Landscape(path, np.where(values, 1, np.nan) if values.dtype == bool else values)
    else:
        landscape = Landscape(path, read_grid(path, decimal=decimal))
    if landscape.values.ndim != 2:
        raise InputError(
            f"{path} has shape {landscape.values.shape}. A map needs rows and columns."
        )
    if np.isinf(landscape.values).any():
        raise InputError(
            f"{path} is infinite {_where(np.isinf(landscape.values))}. Make those NODATA."
        )
    if landscape.georeference is None and (coded := landscape.values == -9999).any():
        raise InputError(
            f"{path} holds -9999 {_where(coded)}, but declares no NODATA. Write NA or NaN there."
        )
    return landscape


def is_ascii_grid(path: Path) -> bool:
    check_size(path, LARGEST_RASTER)
    with open(path, "rb") as file:
        opening = file.read(200).replace(b"\0", b"").lower()
    return path.suffix.lower() in ASCII_GRID or (b"ncols" in opening and b"nrows" in opening)


def read_array(path: Path) -> np.ndarray:
    """A .npy file as float64, or as booleans if it holds those."""
    check_size(path, LARGEST_RASTER)
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, OSError, EOFError, SyntaxError) as error:
        raise InputError(
            f"{path} is not a NumPy array of numbers ({one_line(error)}). Write it with numpy.save."
        ) from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{path} holds {array.dtype}. Save real numbers.")
    check_cells(path, array.shape[-2:])
    return np.array(array, dtype=bool if array.dtype == bool else np.float64)


def _where(cells: np.ndarray) -> str:
    row, column = np.argwhere(cells)[0]
    return f"in {cells.sum()} cell(s) (the first at row {row + 1}, column {column + 1})"
