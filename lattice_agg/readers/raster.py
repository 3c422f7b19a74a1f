"""ESRI ASCII grids and GeoTIFFs, through rasterio."""

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lattice_agg.base.checks import require_memory
from lattice_agg.base.errors import InputError, one_line
from lattice_agg.readers.text import check_size, read_text
from lattice_agg.space.lattice import Georeference

if TYPE_CHECKING:
    import rasterio

MOST_CELLS = 25_000_000
LARGEST_RASTER = 2**30  # bytes
_NUMBER = r"[+-]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?|nan)"
_NUMBERS = re.compile(rf"(?:{_NUMBER}(?:\s+|$))*+")
_HEADER_LINE = re.compile(
    r"\s*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value)\s+(\S+)\s*"
)


def check_cells(path: Path, shape: tuple[int, ...]) -> None:
    cells = float(np.prod(shape, dtype=float))
    if cells > MOST_CELLS:
        raise InputError(
            f"{path} has {cells:,.0f} cells, and the limit is {MOST_CELLS:,}. "
            "Crop it or coarsen it."
        )
    require_memory(32 * cells, str(path), "Crop it or coarsen it.")


def read_raster(
    path: Path, *, ascii_grid: bool
) -> tuple[np.ndarray, Georeference | None, tuple[float, float] | None]:
    """The values in float64 with NaN for NODATA, their place, and a cell's width and height."""
    check_size(path, LARGEST_RASTER)
    try:
        import rasterio
    except ImportError:
        raise InputError(
            f"Reading {path.name} needs rasterio. In the project's folder: pip install '.[gis]'"
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            if not ascii_grid:
                with rasterio.open(path.resolve(), driver="GTiff") as source:
                    return _contents(path, source, source.crs)
            projection = next(
                (p for p in (path.with_suffix(s) for s in (".prj", ".PRJ")) if p.exists()), None
            )
            crs = projection and rasterio.CRS.from_wkt(read_text(projection, 2**20))
            # GDAL would otherwise read 32-bit numbers.
            with (
                rasterio.MemoryFile(_checked_ascii(path), ext=".asc") as file,
                file.open(driver="AAIGrid", DATATYPE="Float64") as source,
            ):
                return _contents(path, source, crs)
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError) as error:
        raise InputError(
            f"{path} cannot be read as a raster ({one_line(error)}). Export it again."
        ) from error


def _contents(
    path: Path, source: "rasterio.DatasetReader", crs: "rasterio.crs.CRS | None"
) -> tuple[np.ndarray, Georeference | None, tuple[float, float] | None]:
    check_cells(path, source.shape)
    if source.count != 1:
        raise InputError(
            f"{path} has {source.count} bands. Export the one that you want on its own."
        )
    values = source.read(1, masked=True).astype(np.float64).filled(np.nan)
    values = values * source.scales[0] + source.offsets[0]
    grid = source.transform
    if grid.is_identity:
        return values, None, None
    if grid.b or grid.d:
        raise InputError(f"{path} is rotated. Reproject it so that its rows run west to east.")
    x, y = (
        grid.c + grid.a * (np.arange(source.width) + 0.5),
        grid.f + grid.e * (np.arange(source.height) + 0.5),
    )
    return values, Georeference(x, y, crs.to_wkt() if crs else ""), (abs(grid.a), abs(grid.e))


def _checked_ascii(path: Path) -> bytes:
    """The grid as plain ASCII. GDAL reads a stray word as 0 and ignores surplus values."""
    header: dict[str, str] = {}
    body: list[str] = []
    count = 0
    for number, line in enumerate(read_text(path, LARGEST_RASTER).split("\n"), start=1):
        line = re.sub(r"\bna\b", "nan", line.strip().lower().replace("\u2212", "-"))
        if not line:
            continue
        if not body and (entry := _HEADER_LINE.fullmatch(line)) and re.fullmatch(_NUMBER, entry[2]):
            header[entry[1]] = entry[2]
            if {"nrows", "ncols"} <= header.keys():
                check_cells(path, _shape(path, header))
        elif _NUMBERS.fullmatch(line):
            body.append(line)
            count += len(line.split())
        else:
            word = next(word for word in line.split() if not re.fullmatch(_NUMBER, word))
            raise InputError(
                f"{path}, line {number}: {word[:40]!r} does not belong in an ESRI ASCII grid. "
                "Correct or delete it."
            )
    rows, columns = _shape(path, header)
    if count != rows * columns:
        raise InputError(
            f"{path} has {count} values, but its header promises {rows} x {columns}. "
            "Export it again."
        )
    lines = [f"{name} {value}" for name, value in header.items()] + [f" {line}" for line in body]
    return ("\n".join(lines).replace(",", ".") + "\n").encode("ascii", "replace")


def _shape(path: Path, header: dict[str, str]) -> tuple[int, int]:
    sides = [header.get(name, "") for name in ("nrows", "ncols")]
    if not all(side.isdecimal() for side in sides):
        raise InputError(
            f"{path} lacks whole numbers for ncols and nrows. Is it an ESRI ASCII grid?"
        )
    return int(sides[0]), int(sides[1])
