"""Result files: NetCDF with a format version and the settings as JSON. See docs/files.md."""

from __future__ import annotations

import abc
import contextlib
import io
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from lattice_agg import __version__
from lattice_agg.base import journal
from lattice_agg.base.display import Displayed
from lattice_agg.base.errors import StorageError, one_line
from lattice_agg.base.types import PathLike, Settings
from lattice_agg.storage.atomic import write_atomically

if TYPE_CHECKING:
    import xarray

FORMAT = "lattice_agg"
FORMAT_VERSION = 1
READ = "read"  # the setting that tells how a command read its files

Variables = dict[str, Any]


class Result(Displayed, abc.ABC):
    """Base of whatever can be saved with `save` and drawn with `lattice_agg.plot.draw`."""

    kind: ClassVar[str]
    settings: Settings

    @abc.abstractmethod
    def to_dataset(self) -> xarray.Dataset:
        """The result as labelled arrays: just what its file holds."""

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the result as a NetCDF file, which `load` opens.

        Args:
            path: the file, by custom ending in .nc.
            overwrite: whether to replace a file that holds a result with other settings.
        """
        from lattice_agg.storage.checkpoint import Checkpoint

        with Checkpoint(path, self.kind, self.settings, overwrite=overwrite) as checkpoint:
            checkpoint.save(self.to_dataset)

    def _dataset(self, variables: Variables, coords: Variables, **attrs: Any) -> xarray.Dataset:
        return make_dataset(self.kind, self.settings, variables, coords, **attrs)


def make_dataset(
    kind: str, settings: Settings, variables: Variables, coords: Variables, **attrs: Any
) -> xarray.Dataset:
    import xarray

    read = journal.current().lines
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "kind": kind,
        "settings": json.dumps(settings | ({READ: read} if read else {})),
        "finished": 1,
    }
    dataset = xarray.Dataset(variables, coords, header | attrs)
    for variable in dataset.variables.values() if "spatial_ref" in dataset.coords else ():
        if variable.dims[-2:] == ("row", "column"):
            variable.attrs = variable.attrs | {"grid_mapping": "spatial_ref"}
    return dataset


def settings_of(dataset: xarray.Dataset) -> dict[str, Any]:
    return json.loads(dataset.attrs["settings"])


def write(dataset: xarray.Dataset, path: Path) -> None:
    checksums = {
        name: {"fletcher32": True}
        for name, variable in dataset.variables.items()
        if variable.dtype.kind in "fiub" and variable.ndim and variable.size
    }
    # Built in memory: HDF5 cannot be trusted to fail cleanly on a full disk.
    image = io.BytesIO()
    with _without_dask_locks():
        dataset.to_netcdf(image, engine="h5netcdf", encoding=checksums)  # type: ignore[call-overload]
    write_atomically(path, image.getbuffer())


def load(path: PathLike) -> xarray.Dataset:
    """Open a result file, after checking its version and its checksums.

    Args:
        path: a NetCDF file written by a result's `save`, by `out=` or by `--out`.

    Returns:
        An xarray dataset, in memory. Its `attrs` hold the `kind`, and the `settings` as JSON.

    Raises:
        StorageError: the file is missing, damaged, or written by another program or a later format.

    Example:
        >>> import lattice_agg as la
        >>> la.simulate(la.models.NicholsonBailey(), [20, 5], 3).save("run.nc")
        >>> la.load("run.nc")["totals"].sel(species="hosts").values.round(2)
        array([20.  , 14.72, 10.7 , 10.12])
    """
    import xarray

    if not Path(path).is_file():
        raise StorageError(f"There is no result file {path}. Check the path.")
    try:
        with open(path, "rb") as file, xarray.open_dataset(file, engine="h5netcdf") as opened:
            _check_header(opened.attrs, path)
            dataset = opened.load()
        settings_of(dataset)
    except StorageError:
        raise
    except Exception as error:
        raise StorageError(
            f"{path} is damaged or is not a result file ({one_line(error)}). "
            "Restore it from a copy, or choose another path."
        ) from error
    return dataset.drop_encoding()


def _without_dask_locks() -> contextlib.AbstractContextManager:
    """While a Dask client is open, xarray would ask the cluster for a lock on our local file."""
    if "distributed" not in sys.modules:
        return contextlib.nullcontext()
    import dask

    return dask.config.set(scheduler="synchronous")


def _check_header(attrs: dict[str, Any], path: PathLike) -> None:
    if attrs.get("format") != FORMAT:
        raise StorageError(f"{path} was not written by lattice_agg. Choose another path.")
    if attrs["format_version"] > FORMAT_VERSION:
        raise StorageError(
            f"{path} has format version {attrs['format_version']}, and this release reads up to "
            f"version {FORMAT_VERSION}. Upgrade lattice_agg to open it."
        )
