"""Checks of a metapopulation's spaces, mobility and names."""

from collections.abc import Sequence
from typing import cast

import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import numbers
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import is_traced
from lattice_agg.base.types import ArrayLike, StateFunction
from lattice_agg.kinds.metapopulation.local import checked_local
from lattice_agg.space.base import Space
from lattice_agg.systems.occasion import needs
from lattice_agg.systems.parameters import parametrised

MAP_AS_KEYWORD = (
    "For a mobility that varies by cell, give a function with the map as a keyword, as in "
    "lambda state, m=the_map: (m, 1.0)."
)


def checked_spaces(given: Space | Sequence[Space]) -> list[Space]:
    spaces = list(given) if isinstance(given, list | tuple) and given else [given]
    for space in spaces:
        if not isinstance(space, Space):
            raise InputError(f"space must be a Lattice or a Network, not {type(space).__name__}.")
    first, *others = checked = cast(list[Space], spaces)
    patches = lambda space: getattr(space, "names", None)
    for other in others:
        if not np.array_equal(other.habitat, first.habitat) or patches(other) != patches(first):
            raise InputError(
                "The species' spaces must have the same cells, in the same order. Let them differ "
                "only in kernel, boundary, drift or links."
            )
    return checked


def checked_mobility(mobility: ArrayLike, continuous: bool) -> np.ndarray:
    if is_traced(mobility):
        return cast(np.ndarray, jnp.asarray(mobility))
    try:
        values = numbers("mobility", mobility)
    except InputError as error:
        raise InputError(f"{error} {MAP_AS_KEYWORD}") from None
    most, what = (
        (np.finfo(float).max, "rate of 0 or more") if continuous else (1, "number from 0 to 1")
    )
    if values.ndim > 1:
        raise InputError(f"mobility must be one {what} per species. {MAP_AS_KEYWORD}")
    if values.size == 0 or not ((values >= 0) & (values <= most)).all():
        raise InputError(f"mobility must be one {what} per species, not {values.tolist()}.")
    return values


def checked_leaving(mobility: StateFunction, space: Space, species: int) -> StateFunction:
    if wanted := needs(mobility):
        raise InputError(
            f"A mobility may depend on the cell's state, but not on {' or '.join(wanted)}. "
            "Leave that argument out."
        )
    try:
        return checked_local(parametrised(mobility), space, species)[0]
    except InputError as error:
        fault = str(error).partition(" It must map")[0].replace("The model", "The mobility")
        raise InputError(
            f"{fault} It must map one cell's {species} densities to {species} shares. "
            + MAP_AS_KEYWORD
        ) from error


def checked_names(names: Sequence[str] | None) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = (names,) if isinstance(names, str) else tuple(names) if np.iterable(names) else ()
    if not listed or not all(isinstance(name, str) and name.strip() for name in listed):
        raise InputError(f"names must be a text per species, as in ('n', 'p'), not {names!r}.")
    if len(set(listed)) < len(listed):
        raise InputError(f"names must all differ, but are {', '.join(listed)}. Rename one.")
    return tuple(map(str, listed))


def agreed_count(**counts: int | None) -> int | None:
    """The number of species, if any of the arguments tells it."""
    told = {name: count for name, count in counts.items() if count}
    if len(set(told.values())) > 1:
        listed = ", ".join(f"{count} in {name}" for name, count in told.items())
        raise InputError(f"The number of species differs: {listed}. Give one of each per species.")
    return next(iter(told.values()), None)
