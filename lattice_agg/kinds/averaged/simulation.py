"""`simulate` for an averaged model. Each cycle is found from the one before it."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np
import scipy.integrate

from lattice_agg.base.errors import ConvergenceError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.averaged.endings import STEEP, ending
from lattice_agg.kinds.averaged.shooting import follow
from lattice_agg.kinds.ode.simulation import check_tolerance, solver_noise
from lattice_agg.kinds.small import checked_times, small_run
from lattice_agg.systems.run import Run

if TYPE_CHECKING:
    from lattice_agg.kinds.averaged.model import AveragedODE

TOLERANCE = 1e-9
FEWEST_STEPS, MOST_STEPS = 50, 50_000  # a long step could pass over totals that have no cycle
END_WITHIN = 1e-6  # of the totals


@driver
def simulate_averaged(
    model: AveragedODE,
    start: ArrayLike | None = None,
    *,
    duration: float | None = None,
    times: ArrayLike | None = None,
    tolerance: float = TOLERANCE,
) -> Run:
    times, begun = checked_times(duration, times), model.checked_start(start)
    check_tolerance(tolerance)
    field = model.field(np.dtype(float))
    first = last = latest = model.cycle(begun)
    model.check_defined(begun, first.rate)
    unit = np.where(begun != 0, np.abs(begun), np.abs(begun).max() or 1)
    refused: list[np.ndarray] = []

    def slope(_: float, totals: np.ndarray) -> np.ndarray:
        """NaN where there is no cycle, which makes the solver shorten its step."""
        nonlocal latest
        if np.isfinite(totals).all():
            cycle, reached = follow(field, last, totals, 0.02, 500.0)
            if reached:
                latest = cycle
                return np.asarray(cycle.rate)
            refused.append(totals)
        return np.full(len(totals), np.nan)

    rtol = max(tolerance, 1e-12)
    solver = scipy.integrate.RK45(
        slope, 0, begun, times[-1], times[-1] / FEWEST_STEPS, rtol, 1e-3 * rtol * unit
    )
    states, ended = np.full((len(times), len(begun)), np.nan), False
    states[times == 0] = begun
    for _ in range(MOST_STEPS):
        refused.clear()
        solver.step()
        if solver.status != "failed":
            last = latest  # the final stage of a step is at its end
            inside = (times > solver.t_old) & (times <= solver.t)
            states[inside] = solver.dense_output()(times[inside]).T
        near = END_WITHIN * np.maximum(np.abs(solver.y), 1e-3 * unit)
        ended = any((np.abs(totals - solver.y) <= near).all() for totals in refused)
        # Each turn costs more as the period diverges, so that end is not run right up to.
        ended |= bool(last.stretch > STEEP and last.point[-1] > first.point[-1])
        if ended or solver.status != "running":
            break
    if ended := ended and solver.status != "finished":
        warnings.warn(
            f"At time {solver.t:.6g} and the totals {solver.y.round(6).tolist()}, the fast cycle "
            f"{ending(field, last, first)}. The averaged model does not hold from there on, so "
            "its later totals are NaN. Simulate the complete model.",
            stacklevel=4,
        )
    elif solver.status != "finished":
        raise ConvergenceError(
            f"The integration stalled after time {solver.t:.6g}: the solution blows up, or needs "
            f"over {MOST_STEPS} steps. Use a shorter duration or a looser tolerance."
        )
    settings = {"duration": float(times[-1]), "tolerance": tolerance, **model.reduction()}
    settings |= {"start": begun.tolist()}
    noise = solver_noise(tolerance)
    return small_run(model, times, states, settings, lost_attraction=ended, noise=noise)
