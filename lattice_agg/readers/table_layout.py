"""Work out a table's delimiter, and tell its data from its title, header and notes."""

import collections
import csv
import io
import re
from pathlib import Path

from lattice_agg.base.errors import InputError
from lattice_agg.readers.numerals import is_missing, is_numeral
from lattice_agg.readers.vocabulary import KNOWN, are_units, word_key

DELIMITERS = ("\t", ";", "|", ",", " ")  # the comma comes late, as it may be a decimal mark
SAMPLE_ROWS = 200
_DECLARED = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)  # as Excel writes it
_UNCUT = re.compile(r"\d\s*[,;\t|]\s*\S*\d|\d[,;]$")

Row = tuple[int, list[str]]  # the line number, and the cells
Names = list[str] | None


def split_into_rows(path: Path, text: str) -> tuple[str, list[Row]]:
    if declared := _DECLARED.match(text):
        return declared[1], _split(path, "\n" + text[declared.end() :], declared[1])
    lines = [line for line in text.split("\n", 5 * SAMPLE_ROWS) if line.strip()][:SAMPLE_ROWS]
    sample = "\n".join(line for line in lines if not line.startswith("# "))
    scores = {mark: _evenness(_split(path, sample, mark)) for mark in DELIMITERS}
    best = max(DELIMITERS, key=lambda mark: round(scores[mark], 1))
    delimiter = best if scores[best] > 0.3 else ","
    return delimiter, _split(path, text, delimiter)


def header_and_body(path: Path, rows: list[Row]) -> tuple[Names, Names, list[Row]]:
    """The header, any other row that may hold the names, and the data.

    Only rows of words are ever dropped, and only above or below all the data.
    """
    rows = _without_empty_columns(rows)
    with_numbers = [cells for _, cells in rows[:SAMPLE_ROWS] if any(map(is_numeral, cells))]
    lengths = collections.Counter(map(len, with_numbers or [cells for _, cells in rows]))
    width = max(lengths, key=lambda length: (lengths[length], length))
    typical = [cells for cells in with_numbers if len(cells) == width]
    numeric = [
        c
        for c in range(width)
        if typical and mostly_numerals([cells[c] for cells in typical[1:] or typical])
    ]

    def is_data(cells: list[str]) -> bool:
        return (
            len(cells) == width
            and not _is_note(cells, width)
            and not any(_is_text(cells[c]) for c in numeric)
        )

    first = next((i for i, (_, cells) in enumerate(rows) if is_data(cells)), len(rows))
    header, begin = _header(rows[:first], width, numeric)
    earlier, after_earlier = _header(rows[: max(begin - 1, 0)], width, numeric)
    other_names = None
    if header and earlier and rows[after_earlier - 1][0] + 1 == rows[begin - 1][0]:
        known = [sum(word_key(name) in KNOWN for name in names) for names in (earlier, header)]
        if are_units(header) and not are_units(earlier):
            header = earlier
        elif known[0] > known[1] or (not known[1] and len(numeric) < width and all(earlier[1:])):
            # It is no header. If it has a row's name, it is data with a mistake.
            named = len(numeric) < width and all(header)
            header, begin = earlier, after_earlier if named else begin
        else:
            other_names = earlier
    one_short = header is None and first and len(rows[first - 1][1]) == width - 1
    if one_short and rows[first - 1][1] == [cells[0] for _, cells in rows[first:]]:
        header, begin = ["", *rows[first - 1][1]], first  # R leaves out the corner
    while header is None and begin < first and _is_title(rows[begin][1], width):
        begin += 1
    body = rows[begin:]
    while len(body) > 1 and _is_note(body[-1][1], width):
        body.pop()
    if not body:
        raise InputError(f"{path} has no rows of data. Check that it is the right file.")
    for line, cells in body:
        if len(cells) != width:
            raise InputError(
                f"{path}, line {line}: there are {len(cells)} cells, and {width} in the other "
                "rows. Add what is missing, or quote cells that contain the delimiter."
            )
    return header, other_names, body


def mostly_numerals(cells: list[str]) -> bool:
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_numeral, present)) > len(present) or not present


def _header(above: list[Row], width: int, numeric: list[int]) -> tuple[list[str] | None, int]:
    """The last row of names above the data, and the index of the row after it."""
    for index, (_, cells) in reversed(list(enumerate(above))):
        numbers = sum(map(is_numeral, cells))
        if len(cells) == width - 1 > 1 and not numbers:  # R leaves out the corner above row names
            cells = ["", *cells]
        is_title = _is_note(cells, width) and len(numeric) > 1 and (width > 2 or cells[0])
        if len(cells) == width and not is_title:
            # With as many numbers as words it is data with a mistake, to be reported by its line.
            words = sum(_is_text(cells[column]) for column in numeric)
            if words > numbers or (words and word_key(cells[0]) in KNOWN - {"source", "x", "y"}):
                return cells, index + 1
    return None, 0


def _is_text(cell: str) -> bool:
    return not is_numeral(cell) and not is_missing(cell)


def _is_note(cells: list[str], width: int) -> bool:
    filled = list(filter(None, cells))
    return width > 1 and len(filled) == 1 and _is_text(filled[0])


def _is_title(cells: list[str], width: int) -> bool:
    words, numbers = sum(map(_is_text, cells)), sum(map(is_numeral, cells))
    return _is_note(cells, width) or (len(cells) != width and words >= max(numbers, 1))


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
    return rows


def is_comment(cells: list[str], delimiter: str) -> bool:
    """A "#" and a space begin one. "#3" may be a name, and "#N/A" is a missing value."""
    return bool(cells) and (cells[0].startswith("# ") or (cells[0] == "#" and delimiter == " "))


def _evenness(rows: list[Row]) -> float:
    """The share of lines that were cut into the same number of cells, two at least."""
    filled = [cells for _, cells in rows if any(cells)]
    filled = [cells for cells in filled if re.search(r"\d", "".join(cells))] or filled
    if not filled:
        return 0
    width, count = collections.Counter(map(len, filled)).most_common(1)[0]
    # Cells that still hold digits round a delimiter show that this one was wrong.
    uncut = sum(bool(_UNCUT.search(c)) and not is_numeral(c) for cells in filled for c in cells)
    return (width > 1) * (count - uncut / width) / len(filled)


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    """Drop the columns at either side in which no row has anything."""
    used = {index for _, cells in rows for index, cell in enumerate(cells) if cell}
    return [(line, cells[min(used) : max(used) + 1]) for line, cells in rows]
