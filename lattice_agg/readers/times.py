"""From years, seasons or dates to whole generations, or to real times."""

import contextlib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lattice_agg.base.errors import InputError
from lattice_agg.readers import numerals, vocabulary

LONGEST_SERIES = 1_000_000
YEAR = 365.25  # days
OFF_BEAT = 0.3  # of a step, by which a census may be early or late
_SEASON = re.compile(r"(\d{4}) ?[-/\u2013_] ?(\d\d|\d{4})")
_YEAR_NAME = re.compile(r"(?:x|y|yr|year)?[ _.]?([12]\d{3})", re.IGNORECASE)
_DATE = re.compile(
    r"\d{1,4}[-/. ]\w{1,9}[-/., ]+\d{2,4}|\d{4}[-/]\d\d?$|"
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ -](\d\d?,? )?\d{2,4}$",
    re.IGNORECASE,
)
_TIME_OF_DAY = r"[T ]\d\d?:\d\d.*"
_CLOCK_TIME = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
DATE_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%Y %m", "%Y%m%d"),
    *("%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y", "%b %Y", "%B %Y", "%b %y"),
)


class Clock(NamedTuple):
    steps: np.ndarray  # from 0, per stamp
    step: str  # in words
    times: np.ndarray | None = None  # real ones, per step, where steps only rank the stamps


def year_in(name: str) -> str | None:
    """The stamp in a column's name: 1991, R's X1991, a season or a date."""
    if found := _YEAR_NAME.fullmatch(name):
        return found[1]
    return name if _SEASON.fullmatch(name) or _DATE.match(name) else None


def look_like_times(cells: Sequence[str], unnamed: bool) -> bool:
    """Under an unknown name it takes more to show that numbers near 2000 are years."""
    if all(_SEASON.fullmatch(cell) or _DATE.match(cell) for cell in cells):
        return not all(map(numerals.is_numeral, cells))
    if not all(re.fullmatch(r"(1[6-9]|2[01])\d\d(\.0)?", cell) for cell in cells):
        return False
    gaps = np.diff(np.unique(np.array(cells, float)))
    return len(gaps) >= (1 if unnamed else 3) and bool(np.median(gaps) <= 1 + unnamed)


def clock_of(path: Path, name: str, stamps: list[str], lines: list[int], mark: str) -> Clock:
    """`name` is the column's, and `mark` the decimal one."""
    key, where = vocabulary.word_key(name), lambda place: f"{path}, line {lines[place]}"
    seasons = [_SEASON.fullmatch(stamp) for stamp in stamps]
    numbers = [numerals.value(stamp, mark) for stamp in stamps]
    packed_dates = all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", stamp) for stamp in stamps)
    if all(s and str(int(s[1]) + 1).endswith(s[2]) for s in seasons):
        values, unit = np.array([float(s[1]) for s in seasons if s]), "one season"
    elif any(n is not None and np.isfinite(n) for n in numbers) and not packed_dates:
        values, unit = np.array(numbers, float), "a step of 1"
        for place in np.flatnonzero(~np.isfinite(values)):
            raise InputError(f"{where(place)}: {stamps[place]!r} is not a time. Correct it.")
        if key in vocabulary.CALENDAR and values.min() > 5000:  # days, as Excel counts them
            values, unit = _in_steps(values)
        elif key in vocabulary.SHORT_UNITS and (values % 1 == 0).all():
            stride = np.gcd.reduce((values - values.min()).astype(int)) or 1
            values, unit = values / stride, f"a step of {stride}"
    else:
        values, unit = _from_dates(path, stamps, lines)
    values = values - values.min()
    for place in np.flatnonzero(np.abs(values - values.round()) > 1e-6):
        raise InputError(
            f"{where(place)}: {stamps[place]} is no whole number of generations after the first. "
            "Add a column called generation that numbers them."
        )
    if values.max() > LONGEST_SERIES:
        raise InputError(f"{path} spans over {LONGEST_SERIES:,} generations. Check its times.")
    return Clock(values.round().astype(int), unit)


def real_clock_of(path: Path, name: str, stamps: list[str], lines: list[int], mark: str) -> Clock:
    """For continuous time. Numbers are kept as written, and dates become days since the first."""
    seasons = [_SEASON.fullmatch(stamp) for stamp in stamps]
    numbers = [numerals.value(stamp, mark) for stamp in stamps]
    packed_dates = all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", stamp) for stamp in stamps)
    if all(s and str(int(s[1]) + 1).endswith(s[2]) for s in seasons):
        values, unit = np.array([float(s[1]) for s in seasons if s]), "years"
    elif any(n is not None and np.isfinite(n) for n in numbers) and not packed_dates:
        values, unit = np.array(numbers, float), f"{name or 'the first column'}, as written"
        for place in np.flatnonzero(~np.isfinite(values)):
            raise InputError(
                f"{path}, line {lines[place]}: {stamps[place]!r} is not a time. Correct it."
            )
    else:
        hours = [_days_into_day(f"{path}, line {n}", s) for n, s in zip(lines, stamps, strict=True)]
        readings = [days + hours for days in _days_of_dates(path, stamps, lines)]
        if any(not np.array_equal(readings[0], other) for other in readings):
            raise _day_or_month(path, stamps, lines)
        values, unit = readings[0] - readings[0].min(), f"days since {stamps[readings[0].argmin()]}"
    distinct, steps = np.unique(values, return_inverse=True)
    return Clock(steps, unit, distinct)


def _days_into_day(where: str, stamp: str) -> float:
    """The time of day after a date, less its offset from UTC."""
    if not (written := re.search(_TIME_OF_DAY, stamp)):
        return 0.0
    if not (found := _CLOCK_TIME.fullmatch(written[0][1:].strip())):
        raise InputError(f"{where}: cannot read the time in {stamp!r}. Write 1978-06-15 14:30.")
    hour, minute, second, half, sign, zone_hours, zone_minutes = found.groups("0")
    hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half.lower() == "pm")
    zone = (int(zone_hours) + int(zone_minutes) / 60) * (-1 if sign == "-" else 1)
    return (hours - zone + int(minute) / 60 + float(second) / 3600) / 24


def _day_or_month(path: Path, stamps: list[str], lines: list[int]) -> InputError:
    return InputError(
        f"{path}, line {lines[0]}: in {stamps[0]!r} the day could come before or after the "
        "month. Write dates as 1978-06-15."
    )


def _days_of_dates(path: Path, stamps: list[str], lines: list[int]) -> list[np.ndarray]:
    """Days since the first date, for each format that fits all stamps."""
    import pandas

    plain = pandas.Series(stamps).str.replace(_TIME_OF_DAY, "", regex=True)
    plain = plain.str.replace(r"[-/., ]+", " ", regex=True).str.strip()
    readings, fewest = [], np.ones(len(stamps), bool)
    for form in DATE_FORMATS:
        with contextlib.suppress(ValueError):
            dates = pandas.to_datetime(plain, format=form, errors="coerce")
            fewest = min(fewest, dates.isna().to_numpy(), key=np.sum)
            if dates.notna().all():
                readings.append((dates - dates.min()).dt.days.to_numpy(float))
    if not readings:
        place = int(np.argmax(fewest))
        raise InputError(
            f"{path}, line {lines[place]}: {stamps[place]!r} is not a time like the others. "
            "Write years, seasons such as 1978/79, or dates such as 1978-06-15."
        )
    return readings


def _from_dates(path: Path, stamps: list[str], lines: list[int]) -> tuple[np.ndarray, str]:
    readings = [_in_steps(days) for days in _days_of_dates(path, stamps, lines)]
    regular = [reading for reading in readings if (reading[0] % 1 == 0).all()] or readings[:1]
    if any(not np.array_equal(regular[0][0], other[0]) for other in regular):
        raise _day_or_month(path, stamps, lines)
    return regular[0]


def _in_steps(days: np.ndarray) -> tuple[np.ndarray, str]:
    """Years if the censuses are that far apart, and otherwise their usual interval.

    A date that keeps to no such beat gets a fraction.
    """
    distinct, places = np.unique(days, return_inverse=True)
    if not len(gaps := np.diff(distinct)):
        return 0 * days, "one census"
    shortest = np.median(gaps[gaps < 1.5 * gaps.min()])
    step = YEAR if gaps.min() > YEAR / 2 else shortest
    counts = gaps / step
    counts = np.where(np.abs(counts - counts.round()) <= OFF_BEAT, counts.round(), counts)
    if np.median(gaps) > 4 * step and step != YEAR:  # one close pair, and no beat
        counts += 0.5
    unit = "one year" if step == YEAR else f"{step:g} days"
    return np.append(0, np.cumsum(counts))[places], unit
