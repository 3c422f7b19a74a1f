"""The sizes past which a file is refused before it is parsed."""

from pathlib import Path

import numpy as np

from lattice_agg.base.checks import require_memory
from lattice_agg.base.errors import InputError

LARGEST_TABLE, LARGEST_RASTER = 64 * 2**20, 2**30  # bytes, once unpacked
MOST_CELLS = 25_000_000


def check_cells(path: Path, shape: tuple[int, ...]) -> None:
    cells = float(np.prod(shape, dtype=float))
    if cells > MOST_CELLS:
        raise InputError(
            f"{path} has {cells:,.0f} cells, and the limit is {MOST_CELLS:,}. "
            "Crop it or coarsen it."
        )
    require_memory(32 * cells, str(path), "Crop it or coarsen it.")
