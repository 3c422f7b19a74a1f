"""`simulate` for an age-structured model, along characteristics."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from scipy.interpolate import CubicSpline

from lattice_agg.base.checks import finite, whole_number
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import is_traced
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
    ages, width, steps = age_steps(model, times[-1], age_classes)
    classes = len(ages)
    density = first = initial_density(model, start, ages)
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


def age_steps(model: AgeModel, end: float, age_classes: int) -> tuple[np.ndarray, float, int]:
    """The centres of the classes, their width, and the number of steps in time."""
    classes = whole_number("age_classes", age_classes, minimum=4, maximum=100_000)
    width = model.max_age / classes
    if (steps := max(3, int(np.ceil(end / width - 1e-9)))) > MOST_STEPS:
        raise InputError(f"That takes {steps} steps. Use a shorter duration or fewer age_classes.")
    return (np.arange(classes) + 0.5) * width, width, steps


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


def initial_density(model: AgeModel, start: Density | None, ages: np.ndarray) -> np.ndarray:
    sites = model.site_totals.shape[1]
    if start is None:
        start = np.ones(sites)
    given = [start(age) for age in ages] if callable(start) else start
    xp: Any = jnp if is_traced(given) else np
    values = xp.asarray(given, float) if xp is jnp else finite("start", given, minimum=0)
    values = values.reshape(len(ages), -1) if callable(start) else xp.atleast_1d(values)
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
    return xp.broadcast_to(values, (len(ages), len(model.names)))
