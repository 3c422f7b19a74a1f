"""The small languages of the command line: lists, ranges and NAME=VALUE."""

import math
import re

from lattice_agg.base.errors import InputError

LONGEST_RANGE = 10_000


def number(flag: str, text: str) -> int | float:
    try:
        return int(text)
    except ValueError:
        pass
    try:
        if not math.isnan(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{flag} needs a number, not {text!r}.")


def numbers(flag: str, text: str) -> list[int | float]:
    return [number(flag, part) for part in text.split(",")]


def is_numbers(text: str) -> bool:
    try:
        return bool(numbers("", text))
    except InputError:
        return False


def whole_numbers(flag: str, text: str) -> list[int]:
    """ "3", "1,2,8" or "1:6", which includes both ends."""
    values: list[int] = []
    for part in text.split(","):
        ends = [number(flag, end) for end in part.split(":")]
        if (
            len(ends) > 2
            or not all(isinstance(end, int) for end in ends)
            or not 0 <= ends[-1] - ends[0] < LONGEST_RANGE
        ):
            raise InputError(f"{flag} needs whole numbers, as in 3 or 1,2,8 or 1:6, not {text!r}.")
        values += range(int(ends[0]), int(ends[-1]) + 1)
    return values


def span(flag: str, text: str) -> tuple[float, float]:
    ends = text.split(":")
    if len(ends) != 2:
        raise InputError(f"{flag} needs a range FROM:TO, not {text!r}.")
    return float(number(flag, ends[0])), float(number(flag, ends[1]))


def box(text: str | None) -> list[tuple[float, float]] | None:
    return None if text is None else [span("--box", part) for part in text.split(",")]


def assignments(flag: str, items: list[str] | None) -> dict[str, str]:
    found = {}
    for item in items or []:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise InputError(f"{flag} needs NAME=VALUE, not {item!r}.")
        if re.search(r",\s*[A-Za-z_]\w*=", value) and not value.startswith("@"):
            raise InputError(f"{flag} takes one NAME=VALUE, not {item!r}. Repeat {flag} for each.")
        if name in found:
            raise InputError(f"{flag} gives {name} twice. Keep one.")
        found[name] = value
    return found


def size(text: str) -> tuple[int, int]:
    sides = text.lower().split("x")
    if len(sides) > 2 or not all(side.strip().isdecimal() for side in sides):
        raise InputError(f"--size needs a side or ROWSxCOLUMNS, as in 50 or 40x60, not {text!r}.")
    return int(sides[0]), int(sides[-1])
