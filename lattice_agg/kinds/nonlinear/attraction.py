"""Find where, along a trajectory, the fast equilibrium stops attracting."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np
import scipy.optimize

from lattice_agg.kinds.nonlinear.branches import gap_of

if TYPE_CHECKING:
    from lattice_agg.kinds.nonlinear.manifold import OnManifold

MOST_CHECKS = 2000
SUSPECTS = 3  # the deepest dips of the gap, and the largest moves, are examined closely
VANISHED = 1e-3  # of the gap, or of the move, at the neighbouring output times


def while_attracting(
    model: OnManifold, times: np.ndarray, totals: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The totals with NaN from where the aggregated model stops holding, and whether it does."""
    checked = np.unique(np.linspace(0, len(times) - 1, MOST_CHECKS).astype(int))
    lost = first_loss(model, totals[checked])
    if lost is None:
        return totals, False
    last_valid = checked[max(lost - 1, 0)]
    warnings.warn(
        f"The fast equilibrium stops attracting after time {times[last_valid]:.6g}, at the totals "
        f"{np.round(totals[last_valid], 6).tolist()}. "
        "The aggregated model does not hold from there "
        "on, so its later totals are NaN. Simulate the complete model.",
        stacklevel=2,
    )
    return np.where((np.arange(len(times)) <= last_valid)[:, None], totals, np.nan), True


def first_loss(model: OnManifold, totals: np.ndarray) -> int | None:
    """The first row of a path of totals that the model's own branch does not reach."""
    # Totals that have overflowed or died out say nothing about the fast process.
    size = np.abs(totals).max(axis=1)
    beyond = (size > 1e100) | (size < 1e-100)
    totals = totals[: np.argmax(beyond) if beyond.any() else None]
    if not len(totals):
        return None
    states, blocks = map(np.array, zip(*map(model.linearised, totals), strict=True))
    gaps = gap_of(blocks, model.continuous)
    valid = int(np.argmin(gaps > 0)) if not (gaps > 0).all() else len(gaps)
    losses = [valid] if valid < len(gaps) else []
    if model.continuous and valid > 1 and np.isfinite(gaps[0]):
        # A flow passes through every value between two outputs, so a loss can hide there.
        losses += _hidden_zeros(model, totals[:valid], gaps[:valid])
        losses += _jumps(model, totals[:valid], states[:valid])
    return min(losses, default=None)


def _hidden_zeros(model: OnManifold, totals: np.ndarray, gaps: np.ndarray) -> list[int]:
    """Where two branches of equilibria swap stability, the gap only touches zero."""
    dips = 1 + np.flatnonzero((gaps[1:-1] < gaps[:-2]) & (gaps[1:-1] <= gaps[2:]))
    found = []
    for dip in dips[np.argsort(gaps[dips])][:SUSPECTS]:
        near = totals[dip - 1 : dip + 2]

        def gap(place: float, near: np.ndarray = near) -> float:
            between = [np.interp(place, [-1, 0, 1], total) for total in near.T]
            return float(np.nan_to_num(model.spectral_gap(between)))

        lowest = scipy.optimize.minimize_scalar(gap, bounds=(-1, 1), options={"xatol": 1e-9})
        if lowest.fun < VANISHED * max(gaps[dip - 1], gaps[dip + 1]):
            found.append(int(dip + (lowest.x > 0)))
    return found


def _jumps(model: OnManifold, totals: np.ndarray, states: np.ndarray) -> list[int]:
    """At a fold the equilibrium jumps: halving the step in the totals does not halve its move."""
    scale = np.abs(states).max(axis=0) + 0.01 * np.abs(model.anchor)
    distance = lambda a, b: np.abs((a - b) / scale).max(axis=-1)
    moves, found = distance(states[1:], states[:-1]), []
    for step in np.argsort(-moves)[:SUSPECTS]:
        ends = [(totals[i], states[i]) for i in (step, step + 1)]
        for _ in range(40):
            middle = (ends[0][0] + ends[1][0]) / 2
            state = model.fast_equilibrium(middle)
            ends[int(distance(state, ends[0][1]) > distance(state, ends[1][1]))] = (middle, state)
        if not distance(ends[0][1], ends[1][1]) <= max(VANISHED * moves[step], 1e-6):
            found.append(int(step + 1))
    return found
