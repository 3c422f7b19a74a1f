"""Matrices and grids, read from tables."""

import dataclasses
import re

import numpy as np

from lattice_agg.base import journal
from lattice_agg.base.checks import finite
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import PathLike
from lattice_agg.readers import numerals, vocabulary
from lattice_agg.readers.npy import read_array
from lattice_agg.readers.patches import refuse_repeated
from lattice_agg.readers.source import Source
from lattice_agg.readers.table import Table, read_table
from lattice_agg.readers.vocabulary import name_key


def labelled_block(
    table: Table, *, grid: bool
) -> tuple[np.ndarray, list[str] | None, list[str] | None]:
    """The numbers, the row names and the column names of a table that may have either."""
    header, named_rows = table.header, False
    if header is None and _has_numbers_for_names(table, grid):
        header, table, named_rows = table.rows[0], table.keeping(range(1, len(table.rows))), True
    if header is not None:
        named_rows |= vocabulary.is_row_number(header[0])
        named_rows |= (
            _numbers_its_rows(table, header) if grid else table.width == len(table.rows) + 1
        )
    named_rows |= not table.is_numeric(0)
    values = table.numbers(range(named_rows, table.width), missing=grid)
    labels = ["names of columns"] * bool(header) + ["names of rows"] * named_rows
    size = " x ".join(map(str, values.shape))
    journal.tell(
        table.path, f"a table of {size} numbers, with {' and '.join(labels) or 'no names'}"
    )
    row_names = [row[0] for row in table.rows] if named_rows else None
    return values, row_names, header and header[named_rows:]


def _has_numbers_for_names(table: Table, grid: bool) -> bool:
    """Whether the first row and column are labels: ages, row numbers or coordinates."""
    (corner, *across), down = table.rows[0], [row[0] for row in table.rows[1:]]
    if not (across and down):
        return False
    worded = not numerals.is_numeral(corner) and not numerals.is_missing(corner)
    if not grid:  # Circuitscape puts a 0 in the corner, as a symmetric matrix has there too
        ids = [numerals.value(cell, ".") or np.nan for cell in across]
        whole = all(numerals.tidy(c).isdecimal() for row in table.rows[1:] for c in row[1:])
        circuitscape = (
            numerals.value(corner, ".") == 0 and not whole and (np.mod(ids, 1) == 0).all()
        )
        circuitscape = circuitscape and (np.diff(ids) > 0).all() and "resist" in table.path.name
        same = sorted(across) == sorted(down) or (
            numerals.count_up(across) and numerals.count_up(down)
        )
        return same and bool(worded or not corner or circuitscape)
    if corner and not worded:
        return False
    if numerals.count_up(across) and numerals.count_up(down):
        return True
    rows = [["", *across], *table.rows[1:]]
    if not all(map(numerals.is_numeral, across + down)):
        return False
    values = dataclasses.replace(table, rows=rows).numbers(range(table.width))
    sides, body = (values[0, 1:], values[1:, 0]), values[1:, 1:]
    if min(body.shape) < 2 or not all(map(_evenly_spaced, sides)):
        return False
    if worded:
        return True
    if np.abs(np.concatenate(sides)).min() > 10 * np.abs(np.nan_to_num(body)).max():
        return True
    if max(body.shape) > 2 and not np.allclose(np.diff(body), np.diff(sides[0])):
        raise InputError(
            f"{table.path}: the first row and column could be coordinates or cells. Write y/x in "
            "the empty corner if they are coordinates, and NA if they are cells."
        )
    return False


def _numbers_its_rows(table: Table, header: list[str]) -> bool:
    """Whether the first column holds row numbers or coordinates, under a name of its own."""
    stems = [re.sub(r"[-\d.]+", "", name) for name in header]
    unlike = len(set(stems[1:])) == 1 and stems[0] != stems[1] and table.width > 2
    known = vocabulary.word_key(header[0]) in vocabulary.IDS + vocabulary.COORDINATES
    return table.is_numeric(0) and (unlike or known) and _evenly_spaced(table.numbers([0])[:, 0])


def _evenly_spaced(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(len(steps) and steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-2, atol=0))


def square_array(source: Source) -> np.ndarray:
    values = finite(f"Each entry of {source.path}", read_array(source), minimum=0)
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise InputError(f"{source.path} has shape {values.shape}. A matrix must be square.")
    return values


def square_block(table: Table, allowed: float | None = None) -> tuple[np.ndarray, list[str] | None]:
    """No entry may be negative, but for the one value that is `allowed`."""
    values, rows, columns = labelled_block(table, grid=False)
    if (
        values.shape[0] == values.shape[1] + 1
        and columns is None
        and numerals.count_up(table.rows[0])
    ):
        values, columns = values[1:], table.rows[0]
    if values.shape[0] != values.shape[1]:
        raise InputError(
            f"{table.path} has {values.shape[0]} rows and {values.shape[1]} columns of numbers. "
            "A matrix must be square."
        )
    for names in filter(None, (rows, columns)):
        refuse_repeated(table.path, names, "row or column")
    if (negative := (values < 0) & (values != allowed)).any():
        row = int(np.argwhere(negative)[0, 0])
        raise InputError(
            f"{table.path}, line {table.lines[row - len(values)]}: an entry is negative. "
            "Correct it, or add --values resistances if -1 means no link."
        )
    if rows and columns:
        row_keys, column_keys = (
            [name_key(name) for name in rows],
            [name_key(name) for name in columns],
        )
        if len(set(row_keys)) == len(rows) and sorted(row_keys) == sorted(column_keys):
            values = values[:, [column_keys.index(key) for key in row_keys]]
        elif any(
            key in column_keys and column_keys.index(key) != i for i, key in enumerate(row_keys)
        ):
            raise InputError(
                f"{table.path} names its rows and its columns differently. "
                "Give both the same names."
            )
    return values, rows or columns


def read_matrix(
    path: PathLike,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> tuple[np.ndarray, list[str] | None]:
    """Read a square, non-negative matrix, such as a projection matrix.

    Args:
        path: a table or a .npy array. A table may have names as a header, a first column or both.
            FILE#NAME picks a sheet.
        decimal: "point" or "comma", the decimal mark; by default as the file shows.
        encoding: of a text file, such as "cp1251"; by default Unicode, or else Western.
        sheet: the one to read from a workbook.

    Returns:
        The matrix, of shape (n, n), and its n names, or None if the file has none.

    Example:
        >>> import lattice_agg as la
        >>> from pathlib import Path
        >>> _ = Path("leslie.csv").write_text("young,adult\\n1,4\\n0.5,0\\n")
        >>> matrix, names = la.read_matrix("leslie.csv")
        >>> matrix.tolist(), names
        ([[1.0, 4.0], [0.5, 0.0]], ['young', 'adult'])
    """
    source = Source.of(path, decimal, encoding, sheet)
    return (
        (square_array(source), None) if source.format == "npy" else square_block(read_table(source))
    )


def read_grid(table: Table) -> np.ndarray:
    """A rectangle of numbers, with NaN for the missing ones."""
    if (
        table.header is None
        and len(table.rows) > 2
        and table.width > 2
        and numerals.count_up(table.rows[0], firsts=(0,))
    ):
        raise InputError(
            f"{table.path}, line {table.lines[0]}: 0, 1, 2, ... could be a header or cells. "
            "Delete the line, or put a line of column names above it."
        )
    if table.blank_lines and any("" in row for row in table.rows):
        raise InputError(
            f"{table.path}, line {table.blank_lines[0]}: an empty row could be a gap or a row of "
            "missing cells. Delete it, or write NA in its cells."
        )
    return labelled_block(table, grid=True)[0]
