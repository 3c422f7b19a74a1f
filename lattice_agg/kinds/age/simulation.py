"""`simulate` for an age-structured model, along characteristics."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy.interpolate import CubicSpline

from lattice_agg.base.checks import finite, whole_number
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.age.cohort import age_mesh
from lattice_agg.kinds.linear import radau
from lattice_agg.kinds.small import checked_times
from lattice_agg.systems.describe import plain
from lattice_agg.systems.run import Run

if TYPE_CHECKING:
    from lattice_agg.kinds.age.model import AgeModel

Density: TypeAlias = ArrayLike | Callable[[float], ArrayLike]

MOST_STEPS = 5_000_000


def simulate_age(
    model: AgeModel,
    start: Density | None = None,
    *,
    duration: float | None = None,
    times: ArrayLike | None = None,
    age_classes: int = 500,
) -> Run:
    """Second order in the width of an age class, which is also the time step, at any eps."""
    times = checked_times(duration, times)
    classes = whole_number("age_classes", age_classes, minimum=4, maximum=100_000)
    width = model.max_age / classes
    if (steps := max(3, int(np.ceil(times[-1] / width - 1e-9)))) > MOST_STEPS:
        raise InputError(f"That takes {steps} steps. Use a shorter duration or fewer age_classes.")
    ages = (np.arange(classes) + 0.5) * width
    density = first = _initial_density(model, start, ages)
    survival, births = _per_step(model, ages)
    if (1 - survival[: classes * 9 // 10].sum(axis=1)).max() > 0.5:
        warnings.warn(
            f"Over half of a cohort dies within one age class of width {width:g}, so the totals "
            "are rough. Use more age_classes.",
            stacklevel=2,
        )
    # Those born in a step appear halfway through it, and may breed in the rest of it.
    recruit = survival[0] @ np.linalg.inv(np.eye(len(model.names)) - births[0])
    sums, around_end = [width * density.sum(axis=0)], int(min(times[-1] / width, steps - 1))
    for step in range(steps):
        older = np.einsum("aij,aj->ai", survival[1:-1], density[:-1])
        following = np.vstack([recruit @ np.einsum("aij,aj->i", births[1:], density), older])
        if step == around_end:
            final = density + (times[-1] / width - step) * (following - density)
        density = following
        sums.append(width * density.sum(axis=0))
    if not np.isfinite(sums).all():
        raise InputError("The population overflows. Use a shorter duration.")
    by_site = CubicSpline(width * np.arange(steps + 1), sums)(times)
    names, measure = model.conserved() or (model.names, np.asarray)
    settings = {"start": plain(first), "duration": float(times[-1]), "age_classes": classes}
    return Run(
        times=times,
        totals=np.asarray(measure(by_site)),
        final=final,
        species=names,
        settings=model.describe() | settings | model.reduction(),
        _state_axes=("age", "site"),
        _coords={"age": ages, "site": list(model.names)},
    )


def _per_step(model: AgeModel, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From birth to the first centre, from each to the next, and on to the end of life: the
    survivors of one individual per site, and its young. A jump in a rate is integrated exactly.
    """
    mesh = np.union1d(age_mesh(model), centres)
    _, stages, rates = model.propagators(mesh)
    young = np.einsum("s,n,sni,snij->sij", np.diff(mesh), radau.WEIGHTS, rates.fertility, stages)
    survival = np.tile(np.eye(len(model.names)), (len(centres) + 1, 1, 1))
    births = np.zeros_like(survival)
    for step, stretch in enumerate(np.searchsorted(centres, mesh[:-1], side="right")):
        births[stretch] += young[step] @ survival[stretch]
        survival[stretch] = stages[step, -1] @ survival[stretch]
    return survival, births


def _initial_density(model: AgeModel, start: Density | None, ages: np.ndarray) -> np.ndarray:
    sites = model.site_totals.shape[1]
    if start is None:
        start = np.ones(sites)
    values = finite("start", [start(age) for age in ages] if callable(start) else start, minimum=0)
    values = values.reshape(len(ages), -1) if callable(start) else np.atleast_1d(values)
    if values.shape[:-1] not in ((), ages.shape) or values.shape[-1] not in (
        sites,
        len(model.names),
    ):
        raise InputError(
            f"Give the start as a density per site ({sites}), a function of age that returns "
            f"those, or an array of shape ({len(ages)}, {sites})."
        )
    if values.shape[-1] == sites:
        values = values @ model.site_totals.T
    return np.broadcast_to(values, (len(ages), len(model.names)))
