"""Whether a state is an equilibrium, judged by plain evaluations of the model.

No derivative and no solver is involved, and each equation is measured against its own response to
relative changes, so units do not matter. An equation may also be zero merely because it has
underflowed or been rounded away, as x exp(-x) is at x = 800. It is then flat there only.
"""

import numpy as np

from lattice_agg.base.types import ArrayT
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.system import System

NUDGE = 1e-3
FAR_FACTORS = (1e-40, 1e-12, 1e-6, 1e-3, 0.1, 0.5, 2, 1e3, 1e12)
ACCURACY = 1e-12  # the relative change of the state that may be needed to cancel the residual
MAP_ROUNDING = 16 * float(np.finfo(float).eps)


def is_equilibrium(
    dynamics: Dynamics,
    state: np.ndarray,
    scale: np.ndarray,
    model: System | None = None,
    accuracy: float = ACCURACY,
) -> bool:
    states = probes(state, scale)
    on_level = np.abs(dynamics.off_level(state)) <= max(accuracy, 1e-9) * np.abs(state).max()
    changes = dynamics.own_changes(states, model)
    return bool(on_level.all() and holds(states, changes, dynamics.continuous, accuracy))


def probes(state: ArrayT, scale: np.ndarray) -> ArrayT:
    """The state; each variable nudged up, then down; then each, and all, moved far."""
    one: np.ndarray = np.eye(len(scale))
    moved: np.ndarray = np.vstack([one, np.ones(len(one))]) > 0
    far: list[np.ndarray] = [np.where(moved, factor, 1) for factor in FAR_FACTORS]
    factors = np.vstack([np.ones(len(one)), 1 + NUDGE * one, 1 - NUDGE * one, *far])
    lifts = np.vstack([np.zeros(len(one)), one, one, *(0 * part for part in far)]) * NUDGE * scale
    return state * factors + (state == 0) * lifts


@np.errstate(all="ignore")
def holds(
    states: np.ndarray, changes: np.ndarray, continuous: bool, accuracy: float = ACCURACY
) -> bool:
    """From the `probes` of a state, and the model's change at each."""
    size, present, residual = states.shape[1], states[0] != 0, changes[0]
    rounding = (0 if continuous else MAP_ROUNDING) * np.abs(states)
    responses = np.nan_to_num(np.abs(changes - residual), nan=0, posinf=0)
    responses[responses <= rounding + rounding[0]] = 0
    up, down = responses[1 : 2 * size + 1].reshape(2, size, size)  # [variable, equation]
    allowed = present * accuracy / NUDGE @ np.maximum(up, down)
    if not (np.abs(residual) <= allowed + rounding[0]).all():
        return False
    acts = np.minimum(up, down) > 0
    far = responses[2 * size + 1 :].reshape(-1, size + 1, size).any(axis=0)
    faded_equations = ~acts.any(axis=0) & far.any(axis=0)
    faded_variables = ~acts.any(axis=1) & far[:size].any(axis=1)
    return not (faded_equations.any() or faded_variables.any())
