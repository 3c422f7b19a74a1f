"""NumPy's own files."""

import io

import numpy as np

from lattice_agg.base import journal
from lattice_agg.base.errors import InputError, one_line
from lattice_agg.readers.limits import LARGEST_RASTER, check_cells
from lattice_agg.readers.source import Source


def read_array(source: Source) -> np.ndarray:
    """As float64, or as booleans if it holds those."""
    path = source.path
    source.check_size(path.stat().st_size, LARGEST_RASTER)
    try:
        if source.gzipped:
            array = np.load(io.BytesIO(source.content(LARGEST_RASTER)), allow_pickle=False)
        else:
            array = np.lib.format.open_memmap(path, mode="r")
    except InputError:
        raise
    except (ValueError, OSError, EOFError, SyntaxError, MemoryError) as error:
        raise InputError(
            f"{path} is not a NumPy array of numbers ({one_line(error)}). Write it with numpy.save."
        ) from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{path} holds {array.dtype}. Save real numbers.")
    check_cells(path, array.shape[-2:])
    journal.tell(path, f"an array of shape {array.shape}")
    return np.array(array, dtype=bool if array.dtype == bool else np.float64)
