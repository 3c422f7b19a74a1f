"""Search for the equilibria of a small model."""

from collections.abc import Iterable

import numpy as np
import scipy.linalg
import scipy.optimize

from lattice_agg.analysis.guesses import DECADES, FAR_DECADES, far_guesses, near_guesses
from lattice_agg.analysis.roots import LARGE_FROM, candidates, per_head
from lattice_agg.analysis.verify import is_equilibrium
from lattice_agg.base.checks import finite
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import ArrayLike
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.system import System

GUESSES, FEWEST_GUESSES = 64, 8
MOST_DEGENERATE = 3  # equilibria that are not isolated, of which there is no end


def checked_box(box: ArrayLike | None) -> np.ndarray | None:
    """(variables, 2): the lowest and highest value of each."""
    if box is None:
        return None
    limits = np.atleast_2d(finite("box", box))
    if limits.ndim != 2 or limits.shape[1] != 2 or (limits[:, 0] >= limits[:, 1]).any():
        raise InputError("box must give (lowest, highest) for each variable.")
    return limits


def affordable_guesses(size: int, wanted: int = GUESSES) -> int:
    return min(wanted, max(FEWEST_GUESSES, wanted * LARGE_FROM // size))


def find_equilibria(
    dynamics: Dynamics,
    box: np.ndarray | None = None,
    model: System | None = None,
    guesses: int = GUESSES,
) -> list[np.ndarray]:
    """Those in the box, or the non-negative ones; the more species present, the earlier."""
    count, found = affordable_guesses(dynamics.size, guesses), list[np.ndarray]()
    search = lambda guesses: _search(dynamics, box, model, guesses, found)
    search(near_guesses(dynamics, box, dynamics.scale(box), count))
    if box is None and dynamics.known_state is None:  # the units may be far from 1
        search(far_guesses(dynamics.size, count // 2))
        largest = lambda: np.abs(found).max(axis=0, initial=0)
        if np.any(found) and not largest().all():
            decades = np.linspace(-FAR_DECADES, FAR_DECADES, count // 2 + 1)
            search([np.where(largest() > 0, largest() / 2, 10**decade) for decade in decades])
        if np.any(found) and np.abs(np.log10(largest()[largest() > 0])).max() > DECADES - 1:
            dynamics.known_state = largest()
            search(near_guesses(dynamics, box, dynamics.scale(), count))
    return sorted(found, key=lambda state: (-np.count_nonzero(state), state.sum()))


def _search(
    dynamics: Dynamics,
    box: np.ndarray | None,
    model: System | None,
    guesses: Iterable[np.ndarray],
    found: list[np.ndarray],
) -> None:
    """Adds to `found`."""
    isolated_at = lambda state: is_isolated(dynamics.linearise(state, model)[1])
    scale, degenerate = dynamics.scale(box), sum(not isolated_at(state) for state in found)
    low, high = -np.inf if dynamics.model.is_signed else 0, np.inf
    if box is not None:
        low, high = box[:, 0] - 1e-9 * scale, box[:, 1] + 1e-9 * scale
    for guess in guesses:
        for first, unit in [(guess, scale), *per_head(dynamics, guess, scale, model)]:
            for state in candidates(dynamics, first, unit, model):
                if any(same_state(state, other, 1e-9 * unit) for other in found):
                    break
                if ((state < low) | (state > high)).any():
                    continue
                jacobian = dynamics.linearise(state, model)[1]
                if not np.isfinite(jacobian).all():  # the last step landed where nothing can judge
                    continue
                isolated = is_isolated(jacobian)
                # Far enough out, rounding hides any steady leak.
                near = (np.abs(state) < 10**DECADES * scale.max()).all()
                wanted = isolated or (near and degenerate < MOST_DEGENERATE)
                if wanted and is_equilibrium(dynamics, state, unit, model):
                    found.append(state)
                    degenerate += not isolated
                    break


def is_isolated(jacobian: np.ndarray) -> bool:
    if not np.isfinite(jacobian).all():
        return False
    return bool(np.linalg.cond(scipy.linalg.matrix_balance(jacobian)[0]) < 1e13)


def same_state(one: np.ndarray, other: np.ndarray, floor: np.ndarray) -> bool:
    return bool((np.abs(one - other) <= 1e-5 * np.abs(one) + floor).all())
