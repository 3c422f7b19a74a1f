"""The one table reader: CSV and its relatives, as spreadsheets and people save them."""

import dataclasses
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lattice_agg.base.checks import one_of
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import PathLike
from lattice_agg.readers import numerals
from lattice_agg.readers.table_layout import (
    SAMPLE_ROWS,
    header_and_body,
    mostly_numerals,
    split_into_rows,
)
from lattice_agg.readers.text import read_text

LARGEST_TABLE = 64 * 2**20  # bytes
SUMMARIES = frozenset({"total", "totals", "grand total", "sum", "mean", "average"})


@dataclasses.dataclass(frozen=True)
class Table:
    """Rows of equal length. `header` is None if the file has none."""

    path: Path
    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    decimal: str | None
    blank_lines: list[int]  # between rows, and holding delimiters only

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def find(self, *names: str) -> int | None:
        """The column with one of these names, whatever its case and spacing."""
        wanted = {name_key(name) for name in names}
        found = [i for i, name in enumerate(self.header or []) if name_key(name) in wanted]
        exact = [i for i in found if self.header and self.header[i] in names]
        if len(found) > 1 and len(exact) != 1:
            raise InputError(
                f"{self.path} has {len(found)} columns called {names[0]!r}. Rename all but one."
            )
        return (exact or found or [None])[0]  # type: ignore[list-item]

    def column(self, name: str) -> int:
        """A column by name or, failing that, by its number counted from 1."""
        if (index := self.find(name)) is not None:
            return index
        if name.strip().isdecimal() and 1 <= int(name) <= self.width:
            return int(name) - 1
        known = (
            ", ".join(self.header) if self.header else f"no header; use numbers 1 to {self.width}"
        )
        raise InputError(f"{self.path} has no column {name!r}. It has: {known}.")

    def is_numeric(self, column: int) -> bool:
        return mostly_numerals([row[column] for row in self.rows[:SAMPLE_ROWS]])

    def numbers(self, columns: Sequence[int], *, missing: bool = True) -> np.ndarray:
        """These columns in float64. A missing value is NaN, or an error if `missing` is false."""
        decimal, values = (
            self.decimal or self._decimal_mark(columns),
            np.empty((len(self.rows), len(columns))),
        )
        for index, (line, row) in enumerate(zip(self.lines, self.rows, strict=True)):
            for place, column in enumerate(columns):
                number = numerals.value(row[column], decimal)
                if number is None or (np.isnan(number) and not missing):
                    remedy = "Correct it" + (
                        ", or write NA if it is missing."
                        if missing
                        else "; a value is needed here."
                    )
                    raise InputError(
                        f"{self.path}, line {line}, column {column + 1}: "
                        f"{row[column]!r} is not a number. {remedy}"
                    )
                values[index, place] = number
        return values

    def _decimal_mark(self, columns: Sequence[int]) -> str:
        """From the wanted columns if they tell, and otherwise from the whole table."""
        doubtful: tuple[int, str] | None = None
        for chosen in (columns, range(self.width)):
            cells = (
                (line, row[c])
                for line, row in zip(self.lines, self.rows, strict=True)
                for c in chosen
            )
            marked = numerals.with_marks(cells)
            evidence: dict[str, str] = {}
            for line, cell in marked:
                if len(marks := numerals.possible_marks(cell)) == 1:
                    evidence.setdefault(marks.pop(), f"{cell!r} on line {line}")
            if len(evidence) == 1 or not marked:
                return next(iter(evidence), ".")
            if evidence and chosen is columns:
                raise InputError(
                    f"{self.path} mixes decimal marks: {' and '.join(evidence.values())}. Use one."
                )
            doubtful = doubtful or next((pair for pair in marked if "," in pair[1]), marked[0])
        assert doubtful
        if "," not in doubtful[1] and self.delimiter != ";":
            return "."
        raise InputError(
            f"{self.path}, line {doubtful[0]}: the mark in {doubtful[1]!r} could be a decimal or a "
            "thousands mark. Say which with --decimal point or --decimal comma."
        )


def name_key(name: str) -> str:
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def read_table(path: PathLike, *, decimal: str | None = None) -> Table:
    """`decimal` is "point" or "comma"; it is needed only where the file leaves it in doubt."""
    path = Path(path).expanduser()
    mark = (
        decimal and numerals.DECIMAL_MARKS[one_of("decimal mark", decimal, numerals.DECIMAL_MARKS)]
    )
    text = read_text(path, LARGEST_TABLE)
    delimiter, everything = split_into_rows(path, text)
    rows = [row for row in everything if any(row[1])]
    if (
        not any(numerals.is_numeral(cell) for _, cells in rows[:SAMPLE_ROWS] for cell in cells)
        and len(rows) < 2
    ):
        raise InputError(f"{path} holds no table. Check that it is the right file.")
    header, body = header_and_body(path, rows)
    for line, cells in body:
        if summary := next(
            (cell for cell in cells[:2] if cell.casefold().rstrip(":") in SUMMARIES), None
        ):
            raise InputError(
                f"{path}, line {line}: the row {summary!r} would be read as data. Delete it."
            )
    blank = [
        line
        for line, cells in everything
        if len(cells) > 1 and not any(cells) and body[0][0] < line < body[-1][0]
    ]
    return Table(
        path,
        header,
        [cells for _, cells in body],
        [line for line, _ in body],
        delimiter,
        mark,
        blank,
    )
