"""What the simulations of small models share."""

from typing import Any

import numpy as np

from lattice_agg.base.checks import finite, require_memory
from lattice_agg.base.errors import InputError
from lattice_agg.kinds.aggregate import conserved_totals
from lattice_agg.systems.aggregated import Aggregated
from lattice_agg.systems.describe import describe, plain
from lattice_agg.systems.dynamics import state_names
from lattice_agg.systems.run import Run

DEFAULT_DURATION = 50.0
DEFAULT_POINTS = 501


def checked_start(model: Any, start: Any, shape: tuple[int, ...]) -> np.ndarray:
    """The start, or the model's own. An aggregated model also takes a complete model's state."""
    if start is None and (start := getattr(model, "state", None)) is None:
        raise InputError(f"This model has no start of its own. Give {np.prod(shape)} numbers.")
    state = np.atleast_1d(finite("start", start))
    complete = getattr(model, "system", None)
    if state.shape != shape and complete is not None and state.shape == (len(complete.names),):
        return np.asarray(model.totals_of(state))
    if state.shape != shape:
        names = ", ".join(state_names(model, int(np.prod(shape))))
        raise InputError(f"The start has shape {state.shape}. Give {shape}: {names}.")
    return state


def checked_times(duration: float | None, times: Any) -> np.ndarray:
    if times is None:
        duration = DEFAULT_DURATION if duration is None else duration
        if finite("duration", duration) <= 0:
            raise InputError(f"duration must be above 0, not {duration}.")
        return np.linspace(0, duration, DEFAULT_POINTS)
    if duration is not None:
        raise InputError("Give a duration or times, and not both.")
    values = np.atleast_1d(finite("times", times, minimum=0))
    if values.ndim > 1 or not values.size or (np.diff(values) <= 0).any() or values[-1] == 0:
        raise InputError("times must increase, and end above 0.")
    require_memory(values.size * 1000, f"{values.size} output times", "Ask for fewer.")
    return values


def small_run(
    model: Any,
    times: np.ndarray,
    states: np.ndarray,
    settings: dict[str, Any],
    *,
    lost_attraction: bool = False,
) -> Run:
    """Every state is kept as a snapshot. The totals are those that the fast process conserves."""
    flat = states.reshape(len(times), -1)
    names = state_names(model, flat.shape[1])
    totals, total_names = flat, names
    if not isinstance(model, Aggregated) and (conserved := conserved_totals(model)):
        totals, total_names = conserved[0](flat), conserved[1]
    axes = ("part", "variable")[-(states.ndim - 1) :]
    return Run(
        times=times,
        totals=np.asarray(totals),
        final=states[-1],
        species=total_names,
        settings={**describe(model), "start": plain(states[0]), **settings},
        snapshots=states,
        snapshot_times=times,
        _state_axes=axes,
        _coords={"variable": list(names)} if states.ndim == 2 else {},
        _lost_attraction=lost_attraction,
    )
