"""Values that stand for "no data" in a map that does not declare them."""

from pathlib import Path

import numpy as np

from lattice_agg.base import journal
from lattice_agg.base.errors import InputError

CODES = (-9999, -99999, -999999, -32768, -32767, -(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1)
OUTLYING_CODES = (-999, -128, -99, 255, 9999, 32767, 65535, 99999)  # these may be real values
HUGE = 1e20


def matching(values: np.ndarray, code: float) -> np.ndarray:
    """A huge code is often printed with fewer digits than it was declared with."""
    return np.isclose(values, code, rtol=1e-5 * (abs(code) >= HUGE), atol=0)


def without_nodata(
    path: Path, values: np.ndarray, given: float | str | None, *, declared: bool
) -> np.ndarray:
    """`given` is the user's code, or "none" if every value is real."""
    journal.heed("nodata")
    if given == "none":
        return values
    if given is not None:
        try:
            values = np.where(matching(values, float(given)), np.nan, values)
        except ValueError:
            raise InputError(f"--nodata must be a number or none, not {given!r}.") from None
    real = values[np.isfinite(values)]
    for code in map(float, (real.min(initial=0), real.max(initial=0))):
        if (
            code in CODES
            or abs(code) >= HUGE
            or (code in OUTLYING_CODES and _stands_out(real, code, declared))
        ):
            raise InputError(
                f"{path} holds {code:.9g} {where(values == code)}, which looks like NODATA but is "
                f"not declared. Give --nodata {code:.9g}, or --nodata none if it is a real value."
            )
    return values


def where(cells: np.ndarray) -> str:
    row, column = np.argwhere(cells)[0]
    return f"in {cells.sum()} cell(s) (the first at row {row + 1}, column {column + 1})"


def _stands_out(real: np.ndarray, code: float, declared: bool) -> bool:
    others = real[real != code]
    if code < 0:
        return bool(others.size and others.min() > code / 10)
    return bool(not declared and others.size and 0 < others.max() < code / 10)
