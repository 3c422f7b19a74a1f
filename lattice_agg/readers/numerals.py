"""Numbers as people write them: decimal points or commas, thousands marks, missing values."""

import math
import re
from collections.abc import Iterable

MISSING = frozenset(
    {
        "",
        "na",
        "n/a",
        "#n/a",
        "nan",
        "-nan",
        "null",
        "none",
        "<na>",
        "-",
        "--",
        ".",
        "\u2013",
        "\u2014",
    }
)
DECIMAL_MARKS = {"point": ".", "comma": ","}
_SPACES = "[ \u00a0\u202f\u2009'\u2019]"
_NUMERAL = re.compile(r"[+-]?(?=[.,]?\d)[\d.,]+(?:e[+-]?\d+)?", re.ASCII)
_GROUPED_BY_SPACES = re.compile(rf"[+-]?\d{{1,3}}(?:{_SPACES}\d{{3}})+(?:[.,]\d*)?")


def _pattern(decimal: str) -> re.Pattern[str]:
    point, thousands = re.escape(decimal), re.escape("," if decimal == "." else ".")
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+)"
    return re.compile(rf"[+-]?{whole}(?:{point}\d*)?(?:e[+-]?\d+)?")


_VALID = {mark: _pattern(mark) for mark in ".,"}


def tidy(cell: str) -> str:
    cell = cell.strip().lower().replace("\u2212", "-")
    return re.sub(_SPACES, "", cell) if _GROUPED_BY_SPACES.fullmatch(cell) else cell


def is_missing(cell: str) -> bool:
    return tidy(cell) in MISSING


def is_numeral(cell: str) -> bool:
    cell = tidy(cell)
    return bool(_NUMERAL.fullmatch(cell)) and any(
        valid.fullmatch(cell) for valid in _VALID.values()
    )


def possible_marks(cell: str) -> set[str]:
    """The decimal marks under which the cell is a number; both if it has no mark, or is 1,234."""
    cell = tidy(cell)
    return {mark for mark, valid in _VALID.items() if valid.fullmatch(cell)}


def with_marks(cells: Iterable[tuple[int, str]]) -> list[tuple[int, str]]:
    return [
        (line, cell) for line, cell in cells if ("." in cell or "," in cell) and is_numeral(cell)
    ]


def value(cell: str, decimal: str) -> float | None:
    """NaN for a missing value, and None for anything else that is no finite number."""
    cell = tidy(cell)
    if cell in MISSING:
        return math.nan
    if not (_NUMERAL.fullmatch(cell) and _VALID[decimal].fullmatch(cell)):
        return None
    number = float(cell.replace("," if decimal == "." else ".", "").replace(",", "."))
    return number if math.isfinite(number) else None


def count_up(cells: list[str], firsts: tuple[int, ...] = (0, 1)) -> bool:
    """Whether the cells count up from 0 or 1, as the default names of rows and columns do."""
    return any(all(tidy(c) == str(n) for n, c in enumerate(cells, first)) for first in firsts)
