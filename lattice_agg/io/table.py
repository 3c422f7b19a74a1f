"""The one table reader: CSV and its relatives, as spreadsheets and people save them."""

import collections
import csv
import dataclasses
import io
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lattice_agg.base.checks import one_of
from lattice_agg.base.errors import InputError
from lattice_agg.io import numerals
from lattice_agg.io.result_file import PathLike
from lattice_agg.io.text import read_text

LARGEST_TABLE = 64 * 2**20  # bytes
DELIMITERS = ("\t", ";", "|", ",", " ")  # the comma comes late, as it may be a decimal mark
SAMPLE_ROWS = 200
SUMMARIES = frozenset({"total", "totals", "grand total", "sum", "mean", "average"})

Row = tuple[int, list[str]]  # the line number, and the cells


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
        return _mostly_numerals([row[column] for row in self.rows[:SAMPLE_ROWS]])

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
            marked, evidence = numerals.with_marks(cells), {}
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
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    text = "\n" + text[declared.end() :] if declared else text
    delimiter = declared[1] if declared else _delimiter(path, text)
    everything = _split(path, text, delimiter)
    rows = [row for row in everything if any(row[1])]
    if (
        not any(numerals.is_numeral(cell) for _, cells in rows[:SAMPLE_ROWS] for cell in cells)
        and len(rows) < 2
    ):
        raise InputError(f"{path} holds no table. Check that it is the right file.")
    header, body = _header_and_body(path, _without_empty_columns(rows))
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


def _split(path: Path, text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = "\n".join(line.replace("\t", " ").strip() for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: {error}. Look for an unclosed quote."
        ) from None
    # A comment begins with #, but so does the header "#,x,y" and the missing value #N/A.
    is_comment = lambda cells: (
        cells
        and re.match(r"#(?!n/a$)(.|$)", cells[0], re.IGNORECASE)
        and (cells[0] != "#" or delimiter == " ")
    )
    return [row for row in rows if not is_comment(row[1])]


def _delimiter(path: Path, text: str) -> str:
    """The one that cuts the most lines into the same number of cells, two at least."""
    sample = "\n".join(
        [line for line in text.split("\n", 5 * SAMPLE_ROWS) if line.strip()][:SAMPLE_ROWS]
    )

    def score(delimiter: str) -> float:
        rows = [cells for _, cells in _split(path, sample, delimiter) if any(cells)]
        rows = [cells for cells in rows if any(map(numerals.is_numeral, cells))] or rows
        if not rows:
            return 0
        width, count = collections.Counter(map(len, rows)).most_common(1)[0]
        # Cells that still hold digits and a delimiter show that this was the wrong one.
        uncut = sum(
            bool(re.search(r"\d\s*[,;\t|]\s*\S*\d|\d[,;]$", c)) and not numerals.is_numeral(c)
            for cells in rows
            for c in cells
        )
        return (width > 1) * (count - uncut / width) / len(rows)

    best = max(DELIMITERS, key=lambda delimiter: round(score(delimiter), 1))
    return best if score(best) > 0.3 else ","


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    """Drop the columns at either side in which no row has anything."""
    used = [
        i
        for _, cells in rows
        for i in (
            next(i for i, c in enumerate(cells) if c),
            max(i for i, c in enumerate(cells) if c),
        )
    ]
    return [(line, cells[min(used) : max(used) + 1]) for line, cells in rows]


def _mostly_numerals(cells: list[str]) -> bool:
    present = [cell for cell in cells if not numerals.is_missing(cell)]
    return 2 * sum(map(numerals.is_numeral, present)) > len(present) or not present


def _is_text(cell: str) -> bool:
    return not numerals.is_numeral(cell) and not numerals.is_missing(cell)


def _header_and_body(path: Path, rows: list[Row]) -> tuple[list[str] | None, list[Row]]:
    with_numbers = [
        cells for _, cells in rows[:SAMPLE_ROWS] if any(map(numerals.is_numeral, cells))
    ]
    lengths = collections.Counter(
        len(cells) for cells in with_numbers or [cells for _, cells in rows]
    )
    width = max(lengths, key=lambda length: (lengths[length], length))
    typical = [cells for cells in with_numbers if len(cells) == width]
    numeric = [
        c
        for c in range(width)
        if typical and _mostly_numerals([cells[c] for cells in typical[len(typical) > 1 :]])
    ]
    is_note = lambda cells: (
        width > 1 and sum(map(bool, cells)) == 1 and _is_text(next(filter(None, cells)))
    )
    is_data = lambda cells: (
        len(cells) == width and not is_note(cells) and not any(_is_text(cells[c]) for c in numeric)
    )
    first = next((i for i, (_, cells) in enumerate(rows) if is_data(cells)), len(rows))
    header, begin = None, 0
    for index, (_, cells) in enumerate(rows[:first]):
        if len(cells) == width - 1 > 1:  # R leaves the corner above its row names out
            cells = ["", *cells]
        words = sum(_is_text(cells[c]) for c in numeric if c < len(cells))
        numbers = sum(map(numerals.is_numeral, cells))
        if (
            len(cells) == width
            and words
            and not numbers
            and not (is_note(cells) and len(numeric) > 1)
        ):
            header, begin = cells, index + 1
        elif len(cells) == width and numbers and numbers >= words and not is_note(cells):
            break  # a row of data with a mistake in it, to be reported with its line
        elif len(cells) == width and words > numbers > 0:
            header, begin = cells, index + 1
        elif header is None and any(map(_is_text, cells)):
            begin = index + 1  # a title
    body = rows[begin:]
    while len(body) > 1 and is_note(body[-1][1]):
        body = body[:-1]
    if not body:
        raise InputError(f"{path} has no rows of data. Check that it is the right file.")
    for line, cells in body:
        if len(cells) != width:
            raise InputError(
                f"{path}, line {line}: there are {len(cells)} cells, and {width} in the other "
                "rows. "
                "Add what is missing, or quote cells that contain the delimiter."
            )
    return header, body
