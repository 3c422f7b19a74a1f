"""Checks of arguments, made before anything is allocated or compiled."""

import difflib
import math
import operator
from collections.abc import Iterable

import numpy as np

from lattice_agg.base import allowance
from lattice_agg.base.errors import InputError

LARGEST_COUNT = 2**31 - 1  # counters on the device are 32-bit


def whole_number(name: str, value: object, minimum: int = 1, maximum: int = LARGEST_COUNT) -> int:
    try:
        number = operator.index(value)  # type: ignore[arg-type]
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r}.") from None
    if number < minimum:
        raise InputError(f"{name} must be at least {minimum}, not {number}.")
    if number > maximum:
        raise InputError(f"{name} must be at most {maximum}, not {number}.")
    return number


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    choices = list(choices)
    if isinstance(value, str) and value in choices:
        return value
    close = difflib.get_close_matches(str(value), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"Unknown {name} {value!r}.{hint} Choose from: {', '.join(choices)}.")


def numbers(name: str, value: object, *, copy: bool = True) -> np.ndarray:
    """`value` as a float64 array: a copy, so that no model or result changes with the caller's."""
    try:
        if np.iscomplexobj(value):  # type: ignore[arg-type]
            raise TypeError
        return np.array(value, dtype=np.float64, copy=copy or None)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a real number or a regular array of them.") from None


def finite(
    name: str, value: object, minimum: float = -math.inf, *, copy: bool = True
) -> np.ndarray:
    """`value` as a float64 array, with no NaN, no infinity and nothing below `minimum`."""
    array = numbers(name, value, copy=copy)
    low, high = array.min(initial=math.inf), array.max(initial=-math.inf)  # NaN if any is
    if not (low >= minimum and low > -math.inf and high < math.inf):
        bad = ~np.isfinite(array) | (array < minimum)
        index = tuple(int(i) for i in np.argwhere(bad)[0])
        where = f" at index {list(index)}" if index else ""
        rule = "finite" if minimum == -math.inf else f"finite and at least {minimum:g}"
        raise InputError(f"{name} must be {rule}, but is {array[index]:g}{where}.")
    return array


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse a request of `needed` bytes that cannot fit."""
    if needed > 2**27 and needed > (limit := allowance.memory()):
        raise InputError(
            f"{what} needs about {needed / 2**30:,.1f} GiB of memory, "
            f"and this process may use {limit / 2**30:,.1f} GiB. {remedy}"
        )
