"""Observations over time: wide, long, or with a column per year; for one site or many."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lattice_agg.base import journal
from lattice_agg.base.checks import require_memory
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import PathLike
from lattice_agg.readers import times, vocabulary
from lattice_agg.readers.npy import read_array
from lattice_agg.readers.patches import patch_name, patches_of_rows
from lattice_agg.readers.source import Source
from lattice_agg.readers.species_columns import species_among, species_columns
from lattice_agg.readers.table import Table, read_table
from lattice_agg.space.network import Network

SEVERAL_SITES = "Pick one site with --site, or make the sites patches with --network."


@dataclasses.dataclass(frozen=True)
class _Counts:
    """One entry per number that was observed."""

    rows: np.ndarray  # of the table
    steps: np.ndarray
    species: np.ndarray
    values: np.ndarray
    stamps: list[str]  # per entry, its time as written
    width: int  # the number of species
    clock: times.Clock


class TimedSeries(NamedTuple):
    values: np.ndarray
    times: np.ndarray | None  # per row; None if the file has none
    unit: str


def read_series(
    path: PathLike,
    columns: Sequence[str] | None = None,
    *,
    species: Sequence[str] | None = None,
    time: str | None = None,
    decimal: str | None = None,
    site: str | None = None,
    network: Network | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> np.ndarray:
    """Read counts over time, in the shape that `fit` takes.

    The table has a column per species, or one that names the species, or a column per year.

    Args:
        path: a table or a .npy array. FILE#NAME picks a sheet.
        columns: the file's name for each species, or its column counted from 1. By default all.
        species: the model's species, which are then found by name.
        time: the column of generations, years, seasons or dates; "none" to take rows as they come.
            By default one with a usual name. Rows are put in its order, and gaps are missing.
        decimal: "point" or "comma", the decimal mark; by default as the file shows.
        site: the one site to take from a table of several.
        network: the patches to which a table's sites belong.
        encoding: of a text file, such as "cp1251"; by default Unicode, or else Western.
        sheet: the one to read from a workbook.

    Returns:
        An array (generations, species), or by site (generations, species, patches); NaN if missing.

    Example:
        >>> import lattice_agg as la
        >>> from pathlib import Path
        >>> rows = ["year,hosts,wasps", "2001,20,3", "2002,22,4", "2004,15,5"]
        >>> _ = Path("counts.csv").write_text("\\n".join(rows))
        >>> la.read_series("counts.csv").tolist()
        [[20.0, 3.0], [22.0, 4.0], [nan, nan], [15.0, 5.0]]
    """
    source = Source.of(path, decimal, encoding, sheet)
    return series_in(source, columns, species, time, site, network, real_time=False).values


def series_in(
    source: Source,
    columns: Sequence[str] | None,
    species: Sequence[str] | None,
    time: str | None,
    site: str | None,
    network: Network | None,
    *,
    real_time: bool,
) -> TimedSeries:
    """`read_series`. With `real_time` there is a row per distinct time, however they are spaced."""
    if source.format == "npy":
        return TimedSeries(read_array(source).astype(np.float64), None, "rows")
    journal.heed("columns", "time", "site")
    table = read_table(source).titled()
    sites = _site_column(table, time, columns)
    if site is not None:
        table = _one_site(table, sites, site)
    years = {c: year for c, name in enumerate(table.header or []) if (year := times.year_in(name))}
    by_year = len(years) > 1 and time is None
    counts = _by_year(table, years, columns, species, real_time) if by_year else None
    counts = counts or _by_row(table, sites, time, columns, species, real_time)
    if (negative := counts.values < 0).any():
        line = table.lines[counts.rows[negative].min()]
        raise InputError(
            f"{table.path}, line {line}: a count is negative. Write NA for a missing one."
        )
    slots = counts.steps * counts.width + counts.species
    several = sites is not None and len(table.distinct(sites)) > 1
    by_site = network is not None and (several or len(np.unique(slots)) < len(slots))
    patches, size = np.zeros(len(table.rows), int), 1
    if network is not None and by_site:
        patches, size = patches_of_rows(table, network, whole=False), network.cells
    _refuse_repeats(table, counts, slots * size + patches[counts.rows], sites)
    if several and not by_site:
        raise InputError(f"{table.path} holds several sites. {SEVERAL_SITES}")
    shape = (counts.steps.max() + 1, counts.width, size)
    require_memory(8.0 * np.prod(shape, dtype=float), str(table.path), "Check its times.")
    series = np.full(shape, np.nan)
    series[counts.steps, counts.species, patches[counts.rows]] = counts.values
    missing = f"{np.isnan(series).sum()} of {series.size} values missing"
    unit = "times" if real_time else "generations"
    journal.tell(table.path, f"{len(table.rows)} rows, {len(series)} {unit}, {missing}")
    when = None if counts.clock.times is None else counts.clock.times[: len(series)]
    return TimedSeries(series if by_site else series[..., 0], when, counts.clock.step)


def _by_row(
    table: Table,
    sites: int | None,
    time: str | None,
    columns: Sequence[str] | None,
    species: Sequence[str] | None,
    real_time: bool,
) -> _Counts:
    clock, rows = _time_column(table, time, columns, species), np.arange(len(table.rows))
    stamps = [""] * len(rows) if clock is None else [row[clock] for row in table.rows]
    if clock is None:
        if real_time and time is None:
            raise InputError(
                f"{table.path} has no column with a usual name for the time, and an ODE's rates "
                "depend on it. Name it with --time, or give --time none for the times 0, 1, 2, ..."
            )
        read = times.Clock(rows + np.searchsorted(table.blank_lines, table.lines), "rows")
        each = "unit of time" if real_time else "generation"
        journal.tell(table.path, f"no column of times, so each row is one {each}")
    else:
        name = table.header[clock] if table.header else ""
        clock_of = times.real_clock_of if real_time else times.clock_of
        read = clock_of(table.path, name, stamps, table.lines, table.decimal_mark([clock]))
        stamps = [f"{name or 'time'} {stamp}" for stamp in stamps]
        journal.tell(table.path, f"time from {table.title(clock)}, {_in_words(read)}")
    steps = read.steps
    taken = {clock, sites}
    if (kinds := _species_column(table, columns or species, taken)) is not None:
        if clock is None:
            raise InputError(f"{table.path} has a row per species. Name its times with --time.")
        places, width = _species_of_rows(table, kinds, columns, species)
        count = _count_column(table, {*taken, kinds})
        kept, values = rows[places >= 0], table.numbers([count])[:, 0]
        journal.tell(table.path, f"a long table, with counts in {table.title(count)}")
        return _Counts(
            kept, steps[kept], places[kept], values[kept], [stamps[r] for r in kept], width, read
        )
    values = table.numbers(species_columns(table, columns, species, taken))
    rows, places = np.indices(values.shape).reshape(2, -1)
    return _Counts(
        rows, steps[rows], places, values.ravel(), [stamps[r] for r in rows], values.shape[1], read
    )


def _by_year(
    table: Table,
    years: dict[int, str],
    columns: Sequence[str] | None,
    species: Sequence[str] | None,
    real_time: bool,
) -> _Counts:
    stamps = list(years.values())
    clock_of = times.real_clock_of if real_time else times.clock_of
    read = clock_of(table.path, "year", stamps, [table.lines[0] - 1] * len(stamps), ".")
    journal.tell(table.path, f"a column for each of {len(years)} times, {_in_words(read)}")
    if (kinds := _species_column(table, columns or species, set(years))) is not None:
        places, width = _species_of_rows(table, kinds, columns, species)
    else:
        width, held = len(species or "1"), [0]
        if width > 1 and species:
            held = (
                len(columns or []) == 1 and vocabulary.match_species(columns or [], species)
            ) or []
            if not held:
                raise InputError(
                    f"{table.path} has a column per year for one species. Say which with "
                    f"--columns, from: {', '.join(species)}. For several, add a species column."
                )
            journal.tell(table.path, f"the counts are of {species[held[0]]}")
        places = np.full(len(table.rows), held[0])
    values = table.numbers(list(years))
    rows, when = np.indices(values.shape)[:, places >= 0].reshape(2, -1)
    named = [f"time {stamps[place]}" for place in when]
    return _Counts(rows, read.steps[when], places[rows], values[rows, when], named, width, read)


def _in_words(clock: times.Clock) -> str:
    return f"a generation being {clock.step}" if clock.times is None else f"its unit: {clock.step}"


def _time_column(
    table: Table, time: str | None, columns: Sequence[str] | None, species: Sequence[str] | None
) -> int | None:
    if time is not None:
        return None if time == "none" and table.find(time) is None else table.column(time)
    keys = {vocabulary.name_key(name) for name in columns or ()}
    free = [
        c
        for c in range(table.width)
        if not keys & {str(c + 1), vocabulary.name_key(table.title(c))}
    ]
    free = [
        c
        for c in free
        if c not in (vocabulary.match_species(species or (), table.header or []) or ())
    ]
    # A season may be "wet", and a time "10:30".
    counts_time = lambda c: any(re.fullmatch(r"(?!\d\d?:).*\d.*", row[c]) for row in table.rows)
    if named := [c for c in table.among(vocabulary.CLOCKS) if c in free and counts_time(c)]:
        return named[0]
    unnamed = lambda c: not table.header or vocabulary.is_row_number(table.header[c])
    alike = [c for c in free if times.look_like_times([row[c] for row in table.rows], unnamed(c))]
    if len(alike) > 1:
        raise InputError(
            f"In {table.path}, {' or '.join(map(table.title, alike))} could be the time. "
            "Say which with --time."
        )
    indexed = table.header and vocabulary.is_row_number(table.header[0]) and table.is_numeric(0)
    if indexed and not alike and (np.diff(table.numbers([0])[:, 0]) != 1).any():
        raise InputError(
            f"The first column of {table.path} could be generations, with gaps or out of "
            "order, or only row names. Give --time 1 or --time none."
        )
    return alike[0] if alike else None


def _site_column(table: Table, time: str | None, columns: Sequence[str] | None) -> int | None:
    named = {table.find(name) for name in [*(columns or ()), *filter(None, [time])]}
    words = [word for word in vocabulary.IDS if word.startswith(vocabulary.PLACES)]
    found = [c for c in table.among(words) if c not in named]
    counted = lambda c: vocabulary.word_key(table.title(c)) == "population" and table.is_numeric(c)
    return next((column for column in found if not counted(column)), None)


def _one_site(table: Table, sites: int | None, site: str) -> Table:
    if sites is None:
        raise InputError(f"{table.path} has no column called site or patch. Leave out --site.")
    rows = [i for i, row in enumerate(table.rows) if patch_name(row[sites]) == patch_name(site)]
    if not rows:
        known = list(dict.fromkeys(row[sites] for row in table.rows))[:12]
        raise InputError(f"{table.path} has no site {site!r}. It has: {', '.join(known)}.")
    journal.tell(table.path, f"site {site} alone")
    return table.keeping(rows)


def _species_column(table: Table, wanted: Sequence[str] | None, taken: set) -> int | None:
    """The column that names each row's species, if there is one."""
    if wanted and vocabulary.match_species(wanted, table.header or []) is not None:
        return None
    text = [c for c in range(table.width) if c not in taken and not table.is_numeric(c)]
    for column in text if wanted else ():
        if vocabulary.match_species(wanted or (), table.distinct(column)) is not None:
            return column
    named = [c for c in table.among(vocabulary.SPECIES[:-1]) if c not in taken]
    return named[0] if named and len(table.distinct(named[0])) > 1 else None


def _species_of_rows(
    table: Table, kinds: int, columns: Sequence[str] | None, species: Sequence[str] | None
) -> tuple[np.ndarray, int]:
    """Per row the number of its species, or -1 if it is not wanted; and how many there are."""
    names = table.distinct(kinds)
    chosen = [names[place] for place in species_among(table.path, names, columns, species)]
    if others := [name for name in names if name not in chosen]:
        if twins := [n for n in others if vocabulary.match_species([n], chosen) is not None]:
            raise InputError(f"{table.path} also spells a species {twins[0]!r}. Use one spelling.")
        journal.tell(table.path, f"the rows of {', '.join(others[:6])} are left out")
    number = {name: place for place, name in enumerate(chosen)}
    return np.array([number.get(row[kinds], -1) for row in table.rows]), len(chosen)


def _count_column(table: Table, taken: set) -> int:
    numeric = table.measured(taken)
    named = [column for column in table.among(vocabulary.COUNTS) if column in numeric]
    if len(found := named or numeric) != 1:
        raise InputError(
            f"In {table.path}, {' or '.join(map(table.title, found)) or 'no column'} could hold "
            "the counts. Call the right one count, and rename or drop the others."
        )
    return found[0]


def _refuse_repeats(table: Table, counts: _Counts, slots: np.ndarray, sites: int | None) -> None:
    order = np.argsort(slots, kind="stable")
    if not len(repeats := np.flatnonzero(np.diff(slots[order]) == 0)):
        return
    first, second = order[repeats[0] :][:2]
    rows = counts.rows[[first, second]]
    remedy = "Keep one, or add them up."
    if sites is not None and len({table.rows[row][sites] for row in rows}) > 1:
        remedy = SEVERAL_SITES
    elif counts.stamps[first].startswith("time "):
        remedy += " If the rows are sites, give --network."
    lines = " and ".join(str(table.lines[row]) for row in rows)
    raise InputError(f"{table.path}: {counts.stamps[first]} occurs on lines {lines}. {remedy}")
