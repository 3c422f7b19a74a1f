"""GeoTIFFs and ASCII grids, through rasterio."""

import contextlib
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lattice_agg.base import journal
from lattice_agg.base.errors import InputError, one_line
from lattice_agg.readers import nodata
from lattice_agg.readers.ascii_grid import plain_grid
from lattice_agg.readers.limits import LARGEST_RASTER, check_cells
from lattice_agg.readers.source import Source
from lattice_agg.space.lattice import Georeference

if TYPE_CHECKING:
    import rasterio

FORMATS = {"geotiff": "a GeoTIFF", "esri": "an ESRI ASCII grid", "grass": "a GRASS ASCII grid"}


class Raster(NamedTuple):
    values: np.ndarray  # float64, with NaN for NODATA
    georeference: Georeference | None = None
    declared: bool = False  # whether the file has a way to mark NODATA


def placed(
    path: Path,
    values: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    crs: str,
    cell_size: tuple[float, float] | None = None,
) -> Raster:
    """With north at the top and west at the left. `x` and `y` are the cells' centres."""
    x, y = np.asarray(x, np.float64), np.asarray(y, np.float64)
    if y[0] < y[-1]:
        values, y = values[::-1], y[::-1]
        journal.tell(path, "turned north up")
    if x[0] > x[-1]:
        values, x = values[:, ::-1], x[::-1]
    if cell_size is None and min(len(x), len(y)) > 1:
        steps = [np.diff(x), -np.diff(y)]
        if not all(np.allclose(step, step.mean(), rtol=0.02, atol=0) for step in steps):
            raise InputError(f"The cells of {path} are not evenly spaced. Resample it.")
        cell_size = float(steps[0].mean()), float(steps[1].mean())
    return Raster(values, Georeference(x, y, crs, cell_size))


def read_raster(source: Source) -> Raster:
    path = source.path
    source.check_size(path.stat().st_size, LARGEST_RASTER)
    try:
        import rasterio
    except ImportError:
        raise InputError(
            f"Reading {path.name} needs the extra 'gis'. Run: pip install rasterio"
        ) from None
    journal.tell(path, FORMATS[source.format])
    try:
        with warnings.catch_warnings(), contextlib.ExitStack() as stack:
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            in_memory = lambda content: stack.enter_context(rasterio.MemoryFile(content))
            if source.format != "geotiff":
                # GDAL would otherwise read 32-bit numbers.
                opened = in_memory(plain_grid(source)).open(driver="AAIGrid", DATATYPE="Float64")
                return _contents(source, stack.enter_context(opened), _projection(path))
            if source.gzipped:
                opened = in_memory(source.content(LARGEST_RASTER)).open(driver="GTiff")
            else:
                opened = rasterio.open(path.resolve(), driver="GTiff")
            stack.enter_context(opened)
            return _contents(source, opened, opened.crs.to_wkt() if opened.crs else "")
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError) as error:
        raise InputError(
            f"{path} cannot be read as a raster ({one_line(error)}). Export it again."
        ) from error


def _contents(source: Source, opened: "rasterio.DatasetReader", crs: str) -> Raster:
    path = source.path
    check_cells(path, opened.shape)
    alpha = [n for n, kind in enumerate(opened.colorinterp, 1) if kind.name == "alpha" and n > 1]
    bands = [str(band) for band in opened.indexes if band not in alpha]
    if (band := source.part or (bands[0] if len(bands) == 1 else "")) not in bands:
        raise InputError(f"{path} has {len(bands)} band(s). Choose one as {path.name}#1.")
    masked = opened.read(int(band), masked=True)
    values = masked.astype(np.float64).filled(np.nan)
    if opened.nodata is not None:
        values[nodata.matching(values, opened.nodata)] = np.nan
    for number in alpha:
        values[opened.read(number) == 0] = np.nan
    values = values * opened.scales[int(band) - 1] + opened.offsets[int(band) - 1]
    declared, grid = opened.nodata is not None or bool(alpha), opened.transform
    if grid.is_identity:
        return Raster(values, declared=declared)
    if grid.b or grid.d:
        raise InputError(f"{path} is rotated. Reproject it so that its rows run west to east.")
    x = grid.c + grid.a * (np.arange(opened.width) + 0.5)
    y = grid.f + grid.e * (np.arange(opened.height) + 0.5)
    return placed(path, values, x, y, crs, (abs(grid.a), abs(grid.e)))._replace(declared=declared)


def _projection(path: Path) -> str:
    """From the .prj file beside a grid, as WKT; empty if there is none."""
    import rasterio

    stem = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    beside = [file for file in map(stem.with_suffix, (".prj", ".PRJ")) if file.is_file()]
    if not beside or not (text := Source(beside[0]).text(2**20).strip()):
        return ""
    with contextlib.suppress(rasterio.errors.CRSError), rasterio.Env():
        return rasterio.CRS.from_wkt(text).to_wkt()
    # GDAL reads ArcInfo's older form only from beside a grid.
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.prj").write_text(text + "\n", "utf-8")
        grid = Path(folder, "a.asc")
        grid.write_text("ncols 1\nnrows 1\nxllcorner 5\nyllcorner 5\ncellsize 2\n1\n")
        with rasterio.open(grid) as opened:
            crs = opened.crs.to_wkt() if opened.crs else ""
    if not crs:
        warnings.warn(
            f"{beside[0]} names no projection that is known, so it is ignored.", stacklevel=2
        )
    return crs
