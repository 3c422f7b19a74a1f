"""The names of patches, and the join of a table's rows to a network's patches."""

import collections
import re
import unicodedata
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from lattice_agg.base import journal
from lattice_agg.base.errors import InputError
from lattice_agg.readers import vocabulary
from lattice_agg.readers.table import Table
from lattice_agg.space.network import Network

_FLOAT_FORM = re.compile(r"(0|[1-9]\d*)[.,]0+|\d([.,]\d+)?e\+\d\d")


def patch_name(cell: str) -> str:
    """Names are text, so 007 and 2E1 stay as they are. Only a program's 7.0 or 7e+00 becomes 7."""
    if _FLOAT_FORM.fullmatch(cell) and (number := float(cell.replace(",", "."))) % 1 == 0:
        return f"{number:.0f}" if number < 2**53 else cell
    return unicodedata.normalize("NFC", cell)


def refuse_repeated(path: Path, names: Sequence[str], what: str = "patch") -> None:
    for name, count in collections.Counter(names).items():
        if count > 1 or not name:
            problem = (
                f"names the {what} {name!r} {count} times" if name else f"has a nameless {what}"
            )
            raise InputError(f"{path} {problem}. Give each its own name.")


def own_names(table: Table) -> list[str] | None:
    """Of the patches in a table with one row for each."""
    columns = _label_columns(table, ())
    options = [[patch_name(row[column]) for row in table.rows] for column in columns]
    named = [
        names for c, names in zip(columns, options, strict=True) if c in table.among(vocabulary.IDS)
    ]
    for column, names in zip(columns, options, strict=True):
        if len(set(names)) == len(names) and all(names) and not _only_row_numbers(table, column):
            journal.tell(table.path, f"names from {table.title(column)}")
            return names
    if named:
        refuse_repeated(table.path, named[0])
    return None


def per_patch(table: Table, columns: Sequence[int], network: Network) -> np.ndarray:
    """(columns, patches), in the network's order."""
    values = np.empty((network.cells, len(columns)))
    values[patches_of_rows(table, network, columns)] = table.numbers(columns, missing=False)
    return values.T


def patches_of_rows(
    table: Table, network: Network, values: Collection[int] = (), *, whole: bool = True
) -> np.ndarray:
    """The patch of each row. If the table is `whole`, each patch must have exactly one."""
    labels = _label_columns(table, values)
    cells = lambda column: [patch_name(row[column]) for row in table.rows]
    if network.names is None:
        return _without_names(
            table, network, [cells(c) for c in labels if not _only_row_numbers(table, c)]
        )
    number = {patch_name(name): place for place, name in enumerate(network.names)}
    known = lambda column: sum(name in number for name in cells(column))
    named = [c for c in labels if not _only_row_numbers(table, c)]
    if not any(map(known, named)):
        # A column under any header counts if it holds most of the names.
        others = [c for c in range(table.width) if c not in (*labels, *values)]
        named += [c for c in others if 2 * len(number.keys() & set(cells(c))) > network.cells]
    named = named or [c for c in labels if known(c) == len(table.rows)]
    column = max(named, key=known, default=None)
    if column is None or not (
        known(column) or column in table.among(vocabulary.IDS) or _distinct(table, column)
    ):
        return _by_position(table, network)
    names = cells(column)
    for line, name in zip(table.lines, names, strict=True):
        if name not in number:
            raise InputError(
                f"{table.path}, line {line}: the network has no patch {name!r}, or no link names "
                f"it. Its patches are {_first_few(network.names)}. "
                "Correct the name, drop the row, or give the patch a link to itself."
            )
    if whole:
        refuse_repeated(table.path, names)
        for name in sorted(number.keys() - set(names))[:1]:
            raise InputError(f"{table.path} has no row for patch {name!r}. Add it.")
    journal.tell(table.path, f"rows joined to patches by {table.title(column)}")
    return np.array([number[name] for name in names])


def _label_columns(table: Table, values: Collection[int]) -> list[int]:
    """Those that may name the rows, the likeliest first."""
    text = [c for c in range(table.width) if not table.is_numeric(c)]
    unnamed = [0] * bool(table.header and vocabulary.is_row_number(table.header[0]))
    found = dict.fromkeys([*table.among(vocabulary.IDS), *unnamed, *text])
    return [column for column in found if column not in values]


def _first_few(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + ", ..." * (len(names) > 5)


def _distinct(table: Table, column: int) -> bool:
    return len(table.distinct(column)) == len(table.rows)


def _only_row_numbers(table: Table, column: int) -> bool:
    """As R and pandas put before every table."""
    unnamed = table.header is not None and vocabulary.is_row_number(table.header[column])
    cells = [row[column] for row in table.rows]
    return unnamed and any(cells == list(map(str, range(n, n + len(cells)))) for n in (0, 1))


def _without_names(table: Table, network: Network, labels: list[list[str]]) -> np.ndarray:
    for first in (1, 0):
        numbers = set(map(str, range(first, first + network.cells)))
        if found := next((names for names in labels if set(names) == numbers), None):
            if len(found) > network.cells or found != sorted(found, key=int):
                journal.tell(table.path, f"rows joined to patches by their numbers, from {first}")
            if len(found) == network.cells or table.among(vocabulary.CLOCKS + vocabulary.SPECIES):
                return np.array(found, int) - first
    x, y = table.among(vocabulary.EASTINGS), table.among(vocabulary.NORTHINGS)
    if (
        network.positions is not None
        and x
        and y
        and len(np.unique(network.positions, axis=0)) == network.cells
    ):
        number = {tuple(place): patch for patch, place in enumerate(network.positions.tolist())}
        places = [number.get(tuple(place)) for place in table.numbers([x[0], y[0]]).tolist()]
        if None not in places and len(set(places)) == network.cells:
            journal.tell(table.path, "rows joined to patches by x and y")
            return np.array(places)
    return _by_position(table, network)


def _by_position(table: Table, network: Network) -> np.ndarray:
    if len(table.rows) != network.cells:
        raise InputError(
            f"{table.path} has {len(table.rows)} rows. Give one per patch: {network.cells}."
        )
    if names := network.names:
        order = _first_few(names)
        natural = lambda name: [int(p) if p.isdecimal() else p for p in re.split(r"(\d+)", name)]
        if list(names) == sorted(names) != sorted(names, key=natural):
            raise InputError(
                f"{table.path} names no patches, and their order ({order}) is not the natural one. "
                "Add a column called patch."
            )
        warnings.warn(
            f"{table.path} names no patches, so its rows are taken to be {order}. "
            "To be sure, add a column called patch.",
            stacklevel=2,
        )
    journal.tell(table.path, "rows taken in the order of the patches")
    return np.arange(network.cells)
