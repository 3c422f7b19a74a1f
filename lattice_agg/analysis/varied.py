"""The parameters that an analysis varies. One rule serves continuation, scans and fits."""

from collections.abc import Mapping

import numpy as np

from lattice_agg.analysis.validity import note_chance_left_out
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.plain import Model, dynamics_of
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.parameters import bare, entry_of, parameters, with_parameters
from lattice_agg.systems.system import System

MOST_VARIABLES = 200
INSIDE = 1e-12  # of a range: its ends may be limits, as 0 is for a capacity


def small_dynamics(model: Model, like: object, continuous: bool) -> Dynamics:
    dynamics = dynamics_of(model, like=like, continuous=continuous)
    note_chance_left_out(model)
    if dynamics.size > MOST_VARIABLES:
        raise InputError(
            f"This analysis takes up to {MOST_VARIABLES} variables, and the model has "
            f"{dynamics.size}. Use the aggregated model or a smaller space."
        )
    return dynamics


def scalar_parameter(model: System, label: str) -> float:
    """The present value of a parameter, of one entry of it, or of all entries if they are equal."""
    known = parameters(model)
    name, index = entry_of(label, known)
    values = np.asarray(bare(known[name]))[index or ()]
    if values.dtype.kind != "f":
        raise InputError(f"{name} is not a single real number, so it cannot be varied here.")
    if np.ptp(values) > 0:
        first = ",".join("0" * values.ndim)
        raise InputError(f"{name} holds several values. Vary one of them, such as {name}[{first}].")
    return float(values.flat[0])


def across(model: System, ranges: Mapping[str, ArrayLike]) -> list[System]:
    """The model at two points inside the ranges, once their ends have passed its own checks."""
    for label in ranges:
        scalar_parameter(model, label)
    low, high = np.array([(np.min(ends), np.max(ends)) for ends in ranges.values()], float).T
    at = lambda share: dict(zip(ranges, low + share * (high - low), strict=True))
    versions = [with_parameters(model, **at(share)) for share in (INSIDE, 1 - INSIDE, 0.38, 0.71)]
    own = getattr(model, "U", None)
    if any(not np.array_equal(getattr(version, "U", None), own) for version in versions):  # type: ignore[arg-type]
        raise InputError(
            f"What the fast process conserves depends on {' or '.join(ranges)}, so the aggregated "
            "model changes its meaning along the way. Give the system totals= as a function with "
            "that parameter, or use the complete model."
        )
    return versions[2:]
