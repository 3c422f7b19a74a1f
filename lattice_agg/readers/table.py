"""The one table reader: CSV and its relatives, and workbooks, as people save them."""

import dataclasses
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import numpy as np

from lattice_agg.base import journal
from lattice_agg.base.errors import InputError
from lattice_agg.readers import numerals, times, vocabulary
from lattice_agg.readers.limits import LARGEST_TABLE
from lattice_agg.readers.source import Source
from lattice_agg.readers.table_layout import (
    SAMPLE_ROWS,
    header_and_body,
    is_comment,
    mostly_numerals,
    split_into_rows,
)
from lattice_agg.readers.vocabulary import name_key, word_key
from lattice_agg.readers.workbook import sheet_rows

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
    blank_lines: list[int]  # between rows, and holding empty cells only
    other_names: list[str] | None = None  # a second row of them, or the comment above the data

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def title(self, column: int) -> str:
        return (self.header[column] if self.header else "") or f"column {column + 1}"

    def distinct(self, column: int) -> list[str]:
        return list(dict.fromkeys(row[column] for row in self.rows))

    def keeping(self, rows: Sequence[int]) -> "Table":
        lines = [self.lines[row] for row in rows]
        return dataclasses.replace(self, rows=[self.rows[row] for row in rows], lines=lines)

    def titled(self) -> "Table":
        """With a header that only its words tell from the data, or that is written as a comment.

        For a table of records, in which a first row of dashes stands for units.
        """
        first = self.rows[0]
        if self.header is not None:
            no_units = set(first) == {"", "-"} and len(self.rows) > 1
            return self.keeping(range(1, len(self.rows))) if no_units else self
        years = sum(times.year_in(cell) is not None for cell in first)
        words = [cell for cell in first if cell and times.year_in(cell) is None]
        known = sum(word_key(word) in vocabulary.KNOWN for word in words)
        if not any(map(numerals.is_numeral, words)) and len(self.rows) > 1:
            paired = len(words) > 1 and vocabulary.are_a_pair(*words[:2])
            recurs = any(cell in words for row in self.rows[1:] for cell in row)
            if not recurs and (years > 1 or (not years and (known > 1 or paired))):
                return dataclasses.replace(self.keeping(range(1, len(self.rows))), header=first)
        return dataclasses.replace(self, header=self.other_names)

    def among(self, words: Iterable[str]) -> list[int]:
        """The columns that are called by any of these words, in the order of the words."""
        keys = [word_key(name) for name in self.header or []]
        return [
            column
            for word in dict.fromkeys(words)
            for column, key in enumerate(keys)
            if key == word
        ]

    def measured(self, taken: Collection[int | None]) -> list[int]:
        """The numeric columns, less row names, times and those `taken`."""
        others = {*taken, *self.among(["generation", "time", "year", "id", *vocabulary.CALENDAR])}
        unnamed = lambda c: self.header is not None and vocabulary.is_row_number(self.header[c])
        return [
            c
            for c in range(self.width)
            if self.is_numeric(c) and not unnamed(c) and c not in others
        ]

    def find(self, name: str) -> int | None:
        """The column with this name, whatever its case and spacing."""
        for names in filter(None, (self.header, self.other_names)):
            for key in (str, name_key):
                found = [column for column, own in enumerate(names) if key(own) == key(name)]
                if len(found) > 1:
                    raise InputError(
                        f"{self.path} has {len(found)} columns called {name!r}. Rename all but one."
                    )
                if found:
                    return found[0]
        return None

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
            self.decimal_mark(columns),
            np.empty((len(self.rows), len(columns))),
        )
        for index, (line, row) in enumerate(zip(self.lines, self.rows, strict=True)):
            for place, column in enumerate(columns):
                number = numerals.value(row[column], decimal)
                if number is None or (np.isnan(number) and not missing):
                    remedy = "Correct it" + (
                        ", or write NA if it is missing."
                        if missing
                        else "; a value is needed here, even if it is 0."
                    )
                    raise InputError(
                        f"{self.path}, line {line}, column {column + 1}: "
                        f"{row[column]!r} is not a number. {remedy}"
                    )
                values[index, place] = number
        return values

    def decimal_mark(self, columns: Sequence[int]) -> str:
        """From the wanted columns if they tell, and otherwise from the whole table."""
        if self.decimal:
            return self.decimal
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


def read_table(source: Source) -> Table:
    path = source.path
    journal.heed("decimal")
    if source.format == "workbook":
        delimiter, everything = ",", sheet_rows(source, LARGEST_TABLE)
    elif source.format == "text":
        delimiter, everything = split_into_rows(path, source.text(LARGEST_TABLE))
    else:
        raise InputError(
            f"{path} is a map or an array ({source.format}), and a table is needed here."
        )
    comments = {line: cells for line, cells in everything if is_comment(cells, delimiter)}
    everything = [row for row in everything if row[0] not in comments]
    rows = [row for row in everything if any(row[1])]
    if (
        not any(numerals.is_numeral(cell) for _, cells in rows[:SAMPLE_ROWS] for cell in cells)
        and len(rows) < 2
    ):
        raise InputError(f"{path} holds no table. Check that it is the right file.")
    header, other_names, body = header_and_body(path, rows)
    for line, cells in body:
        if summary := next(
            (cell for cell in cells[:2] if cell.casefold().rstrip(":") in SUMMARIES), None
        ):
            raise InputError(
                f"{path}, line {line}: the row {summary!r} would be read as data. Delete it."
            )
    width, (first, _), (last, _) = len(body[0][1]), body[0], body[-1]
    if header is None:
        comment = [cell for cell in comments.get(first - 1, []) if cell != "#"]
        if len(comment) == width and not any(map(numerals.is_numeral, comment)):
            other_names = comment
    is_blank = lambda cells: (len(cells) > 1 or width == 1) and not any(cells)
    blank = [line for line, cells in everything if is_blank(cells) and first < line < last]
    lines, data = [line for line, _ in body], [cells for _, cells in body]
    if header and header[0] == "X" and width > 2 and numerals.count_up([row[0] for row in data]):
        header[0] = "X" * ("Y" in header)  # R's name for row names that it has read back
    return Table(path, header, data, lines, delimiter, source.decimal, blank, other_names)
