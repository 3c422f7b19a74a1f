"""Matrices, grids and time series, read from tables."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from lattice_agg.base.errors import InputError
from lattice_agg.base.types import PathLike
from lattice_agg.readers import numerals
from lattice_agg.readers.table import Table, name_key, read_table

LONGEST_SERIES = 1_000_000
CLOCKS = ("generation", "time", "year")


def labelled_block(
    table: Table, *, missing: bool
) -> tuple[np.ndarray, list[str] | None, list[str] | None]:
    """The numbers, the row names and the column names of a table that may have either."""
    header, rows = table.header, table.rows
    across, down = rows[0][1:], [row[0] for row in rows[1:]]
    numbered = (_counts(across) and _counts(down)) or (across == down and not missing)
    if header is None and not rows[0][0] and across and down and numbered:
        # Names that are numbers, as pandas and R write them; the empty corner gives them away.
        header, table = rows[0], dataclasses.replace(table, rows=rows[1:], lines=table.lines[1:])
    one_extra = header is not None and not missing and table.width == len(table.rows) + 1
    named_rows = not table.is_numeric(0) or (header is not None and not header[0]) or one_extra
    values = table.numbers(range(named_rows, table.width), missing=missing)
    row_names = [row[0] for row in table.rows] if named_rows else None
    return values, row_names, header and header[named_rows:]


def square_block(table: Table) -> tuple[np.ndarray, list[str] | None]:
    values, rows, columns = labelled_block(table, missing=False)
    if values.shape[0] == values.shape[1] + 1 and columns is None and _counts(table.rows[0]):
        values, columns = values[1:], table.rows[0]
    if values.shape[0] != values.shape[1]:
        raise InputError(
            f"{table.path} has {values.shape[0]} rows and {values.shape[1]} columns of numbers. "
            "A matrix must be square."
        )
    if (values < 0).any():
        row = int(np.argwhere(values < 0)[0, 0])
        raise InputError(
            f"{table.path}, line {table.lines[row - len(values)]}: an entry is negative. "
            "Correct it."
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
    path: PathLike, *, decimal: str | None = None
) -> tuple[np.ndarray, list[str] | None]:
    """A square matrix and its names, if the file has them as a header, a first column or both."""
    return square_block(read_table(path, decimal=decimal))


def read_grid(path: PathLike, *, decimal: str | None = None) -> np.ndarray:
    """A rectangle of numbers, with NaN for the missing ones."""
    table = read_table(path, decimal=decimal)
    if (
        table.header is None
        and len(table.rows) > 2
        and table.width > 2
        and _counts(table.rows[0], only_from=0)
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
    return labelled_block(table, missing=True)[0]


def read_series(
    path: PathLike,
    columns: Sequence[str] | None = None,
    *,
    species: Sequence[str] | None = None,
    time: str | None = None,
    decimal: str | None = None,
) -> np.ndarray:
    """(generations, columns), with NaN for missing values.

    Args:
        columns: names, or numbers counted from 1. By default every numeric column but `time`.
        species: the model's species. Without `columns`, those that bear their names are taken.
        time: a column of whole generations. Rows are put in its order, and gaps become missing
            values. By default a column called generation, time or year, if there is one.
    """
    table = read_table(path, decimal=decimal)
    clock = (
        table.column(time)
        if time
        else next((c for name in CLOCKS if (c := table.find(name)) is not None), None)
    )
    if columns is None and species and all(table.find(name) is not None for name in species):
        columns = species
    if columns is None:
        unnamed = lambda column: table.header is not None and not table.header[column]
        chosen = [
            c for c in range(table.width) if c != clock and table.is_numeric(c) and not unnamed(c)
        ]
    else:
        chosen = [table.column(name) for name in columns]
    if not chosen or (species and len(chosen) != len(species)):
        known = ", ".join(filter(None, table.header or [])) or f"columns 1 to {table.width}"
        wanted = ", ".join(species or ["species"])
        raise InputError(
            f"Say with --columns which column holds each of: {wanted}. {table.path} has: {known}."
        )
    values = table.numbers(chosen)
    if (values < 0).any():
        line = table.lines[int(np.argwhere(values < 0)[0, 0])]
        raise InputError(
            f"{table.path}, line {line}: a count is negative. Write NA for a missing one."
        )
    if clock is None:
        return values
    steps = table.numbers([clock], missing=False)[:, 0]
    steps -= steps.min()
    seen: set[float] = set()
    for line, step in zip(table.lines, steps, strict=True):
        if step % 1 or step in seen or step > LONGEST_SERIES:
            raise InputError(
                f"{table.path}, line {line}: generations must be distinct whole numbers, within "
                f"{LONGEST_SERIES} of each other."
            )
        seen.add(step)
    series = np.full((int(steps.max()) + 1, len(chosen)), np.nan)
    series[steps.astype(int)] = values
    return series


def _counts(cells: list[str], only_from: int | None = None) -> bool:
    """Whether the cells count up from 0 or 1, as the default names of rows and columns do."""
    firsts = (0, 1) if only_from is None else (only_from,)
    return any(
        [numerals.tidy(c) for c in cells] == [str(first + i) for i in range(len(cells))]
        for first in firsts
    )
