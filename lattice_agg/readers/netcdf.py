"""A map from a NetCDF file, through xarray."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING

import numpy as np

from lattice_agg.base import journal
from lattice_agg.base.errors import InputError, one_line
from lattice_agg.readers import vocabulary
from lattice_agg.readers.limits import LARGEST_RASTER, check_cells
from lattice_agg.readers.raster import Raster, placed
from lattice_agg.readers.source import Source

if TYPE_CHECKING:
    import xarray

WGS_84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)
AXES = {
    "X": vocabulary.EASTINGS + vocabulary.LONGITUDES,
    "Y": vocabulary.NORTHINGS + vocabulary.LATITUDES,
}


def read_netcdf(source: Source) -> Raster:
    import xarray

    raw = source.content(LARGEST_RASTER)
    engine = "scipy" if raw.startswith(b"CDF") else "h5netcdf"
    try:
        with xarray.open_dataset(io.BytesIO(raw), engine=engine, decode_times=False) as dataset:
            return _map(source, dataset)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{source.path} cannot be read as NetCDF ({one_line(error)}). Export it as GeoTIFF."
        ) from None


def _map(source: Source, dataset: xarray.Dataset) -> Raster:
    path = source.path
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    names = [str(n) for n, v in dataset.data_vars.items() if v.ndim >= 2 and n not in bounds]
    if (name := source.part or (names[0] if len(names) == 1 else None)) not in dataset.variables:
        raise InputError(
            f"{path} has the maps: {', '.join(names) or 'none'}. Choose one as {path.name}#NAME."
        )
    layer = dataset[name]
    found = {axis: _coordinate(layer, axis) for axis in "YX"}
    dims = [c.dims[0] for c in found.values() if c is not None]
    dims = dims if len(set(dims)) == 2 else list(layer.dims[-2:])
    if extra := [str(dim) for dim in layer.dims if dim not in dims and layer.sizes[dim] > 1]:
        raise InputError(f"{path}: {name} also runs along {extra[0]}. Export one slice of it.")
    check_cells(path, layer.shape)
    layer = layer.squeeze([dim for dim in layer.dims if dim not in dims]).transpose(*dims)
    journal.tell(path, f"NetCDF variable {name}, with rows along {dims[0]}")
    values = layer.values.astype(np.float64)
    declared = bool({"_FillValue", "missing_value"} & set(layer.encoding))
    if (y := found["Y"]) is None or (x := found["X"]) is None:
        return Raster(values, declared=declared)
    mapping = layer.attrs.get("grid_mapping", layer.encoding.get("grid_mapping", "spatial_ref"))
    attrs = dataset[mapping].attrs if mapping in dataset.variables else {}
    in_degrees = vocabulary.word_key(str(x.name)) in vocabulary.LONGITUDES
    crs = attrs.get("crs_wkt") or attrs.get("spatial_ref") or WGS_84 * in_degrees
    return placed(path, values, x.values, y.values, crs)._replace(declared=declared)


def _coordinate(layer: xarray.DataArray, axis: str) -> xarray.DataArray | None:
    for name, values in layer.coords.items():
        named = vocabulary.word_key(str(name)) in AXES[axis] or values.attrs.get("axis") == axis
        if named and values.ndim == 1:
            return values
    return None
