"""Find where, along a trajectory, the fast equilibrium stops attracting."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np
import scipy.optimize

from lattice_agg.base.display import brief
from lattice_agg.base.errors import AggregationError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.nonlinear.branches import dies_out, gap_of, same, say_which
from lattice_agg.kinds.nonlinear.continuity import differs, handed_on, iterated
from lattice_agg.kinds.nonlinear.parts import Linear
from lattice_agg.systems.system import jit_by_identity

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
    if not model.continuous and (moved := _left_behind(model, totals, checked[1:lost])):
        warnings.warn(
            f"In generation {times[moved]} the fast process settles on another branch of "
            "equilibria than the aggregated map's, which has no memory of a branch. Its later "
            "totals are NaN. Simulate the complete model.",
            stacklevel=2,
        )
        return np.where((np.arange(len(times)) <= moved)[:, None], totals, np.nan), True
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
        losses += _exchanges(model, states[:valid], gaps[:valid])
    return min(losses, default=None)


def _exchanges(model: OnManifold, states: np.ndarray, gaps: np.ndarray) -> list[int]:
    """Where a variable leaves 0 or reaches it, in a dip of the gap."""
    padded = np.pad(gaps, 1, constant_values=np.inf)
    dips = (gaps < padded[:-2]) & (gaps <= padded[2:])
    empty = (states == 0).all(axis=1)
    return [
        int(step + 1)
        for step in np.flatnonzero((dips[1:] | dips[:-1]) & ~empty[:-1])
        if dies_out(model, states[step : step + 2]) and _gap_closes(model, states[step : step + 2])
    ]


def _gap_closes(model: OnManifold, ends: np.ndarray) -> bool:
    """A variable also leaves 0 when its total does, and that is no exchange."""
    totals = np.array([model.totals_of(state) for state in ends])
    return _deepest(model, totals)[1] < VANISHED * model.spectral_gap(totals).max()


def _deepest(model: OnManifold, totals: np.ndarray) -> tuple[float, float]:
    """Where the gap is least along straight lines through these totals, as a row, and that gap."""
    rows = np.arange(len(totals))

    def gap(place: float) -> float:
        between = [np.interp(place, rows, total) for total in totals.T]
        return float(np.nan_to_num(model.spectral_gap(between)))

    lowest = scipy.optimize.minimize_scalar(gap, bounds=(0, rows[-1]), options={"xatol": 1e-9})
    return lowest.x, lowest.fun


def _left_behind(model: OnManifold, totals: np.ndarray, steps: np.ndarray) -> int | None:
    """Where a map's fast process, from the state that it is handed, settles on another branch."""
    for step in () if isinstance(model.system.fast, Linear) else steps[steps < len(totals) - 1]:
        if 1e-100 < np.abs(totals[step]).max() < 1e100:
            before = totals[step - 1]
            handed = _handed_on(model, model.linearised(before)[0], before)
            if leads_elsewhere(model, np.asarray(handed), totals[step]):
                return int(step)
    return None


@driver
def check_map_start(model: OnManifold, start: ArrayLike, totals: np.ndarray) -> None:
    state = np.atleast_1d(np.asarray(start, np.float64))
    if state.shape == totals.shape:
        say_which(model, [totals])
    elif not isinstance(model.system.fast, Linear) and leads_elsewhere(model, state, totals):
        raise AggregationError(
            f"From the start {brief(state)}, the fast process settles on another branch of "
            f"equilibria than the aggregated map's, {brief(model.fast_equilibrium(totals))}. Give "
            "the system a state= on the branch that you mean, or use the complete model."
        )


def leads_elsewhere(model: OnManifold, source: np.ndarray, totals: np.ndarray) -> bool:
    """Whether the fast process takes `source` to another equilibrium than the model's own."""
    source = np.asarray(_iterated(model, source))
    found, own = (model.linearised(totals, start)[0] for start in (source, None))
    if same(found, own) and source.all():  # as is usual, and it spares a compilation
        return False
    return bool(_differs(model, source, found, own))


_handed_on = jit_by_identity(handed_on)
_iterated = jit_by_identity(iterated)
_differs = jit_by_identity(differs)


def _hidden_zeros(model: OnManifold, totals: np.ndarray, gaps: np.ndarray) -> list[int]:
    """Where two branches of equilibria swap stability, the gap only touches zero."""
    dips = 1 + np.flatnonzero((gaps[1:-1] < gaps[:-2]) & (gaps[1:-1] <= gaps[2:]))
    found = []
    for dip in dips[np.argsort(gaps[dips])][:SUSPECTS]:
        place, gap = _deepest(model, totals[dip - 1 : dip + 2])
        if gap < VANISHED * max(gaps[dip - 1], gaps[dip + 1]):
            found.append(int(dip + (place > 1)))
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
