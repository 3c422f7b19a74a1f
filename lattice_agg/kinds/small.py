"""What the simulations of small models share."""

import numpy as np

from lattice_agg.base.checks import finite, require_memory
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import Array, ArrayLike, Settings
from lattice_agg.systems.describe import plain
from lattice_agg.systems.run import Run
from lattice_agg.systems.signs import NOISE, warn_negative
from lattice_agg.systems.system import System

DEFAULT_DURATION = 50.0
DEFAULT_POINTS = 501


def checked_times(duration: float | None, times: ArrayLike | None) -> np.ndarray:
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
    model: System,
    times: np.ndarray,
    states: np.ndarray,
    settings: Settings,
    *,
    lost_attraction: bool = False,
    noise: float = NOISE,
) -> Run:
    """Every state is kept as a snapshot. The totals are those that the fast process conserves."""
    flat = states.reshape(len(times), -1)
    names = model.variables
    totals: Array
    totals, total_names = flat, names
    if conserved := model.conserved():
        totals, total_names = conserved.of(flat), conserved.names
    negative = flat < -noise * np.fmax.accumulate(np.abs(flat).max(axis=1))[:, None]
    if turned := bool(negative.any()) and not model.is_signed:
        step, place = np.argwhere(negative)[0]
        warn_negative(f"{names[place]} is negative at time {times[step]:.6g}")
    axes = ("part", "variable")[-(states.ndim - 1) :]
    return Run(
        times=times,
        totals=np.asarray(totals),
        final=states[-1],
        species=total_names,
        settings={**model.describe(), "start": plain(states[0]), **settings},
        snapshots=states,
        snapshot_times=times,
        _state_axes=axes,
        _coords={"variable": list(names)} if states.ndim == 2 else {},
        _lost_attraction=lost_attraction,
        _negative=turned,
    )
