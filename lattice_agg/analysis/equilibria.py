"""Search for the equilibria of a small model."""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.linalg
import scipy.optimize

from lattice_agg.analysis.continuation import Equations
from lattice_agg.base.checks import finite
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import ArrayLike
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.system import System

EPS = float(np.finfo(float).eps)
GUESSES = 64
LARGE_FROM, FEWEST_GUESSES = 64, 8  # variables; each guess costs their number cubed
NEWTON_STEPS, LONGEST_NEWTON_STEP = 30, 3.0
DECADES = 3  # either side of a typical state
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
    if box is not None and len(box) != dynamics.size:
        raise InputError(f"box needs {dynamics.size} ranges: {', '.join(dynamics.names)}.")
    scale = np.abs(dynamics.typical if box is None else box[:, 1] - box[:, 0])
    scale = np.where(scale > 0, scale, scale.max() or 1)
    found: list[np.ndarray] = []
    degenerate = 0
    for guess in _guesses(dynamics, box, scale, affordable_guesses(dynamics.size, guesses)):
        for state in (
            polish(dynamics, guess, scale, model),
            _per_head(dynamics, guess, scale, model),
        ):
            if state is None or any(same_state(state, other, scale) for other in found):
                continue
            low, high = (
                (0, np.inf) if box is None else (box[:, 0] - 1e-9 * scale, box[:, 1] + 1e-9 * scale)
            )
            if ((state < low) | (state > high)).any():
                continue
            jacobian = dynamics.linearise(state, model)[1]
            if not np.isfinite(jacobian).all():
                continue
            singular = np.linalg.cond(jacobian * scale / scale[:, None]) > 1e13
            degenerate += singular
            if not singular or degenerate <= MOST_DEGENERATE:
                found.append(state)
    return sorted(found, key=lambda state: (-np.count_nonzero(state), state.sum()))


def polish(
    dynamics: Dynamics, guess: np.ndarray, scale: np.ndarray, model: System | None = None
) -> np.ndarray | None:
    """The equilibrium that a Newton-type method reaches from `guess`, if it reaches one."""

    def scaled(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, jacobian = dynamics.linearise(y * scale, model)
        return value / scale, jacobian * scale / scale[:, None]

    y = _root(scaled, guess / scale)
    for candidate in (np.where(np.abs(y) < 1e-7, 0, y), y):
        value, jacobian = scaled(candidate)
        if np.isfinite(value).all() and np.isfinite(jacobian).all() and np.abs(y).max() < 1e9:
            # Both tests: a small residual alone is also met where the model merely goes flat.
            solver = "gelsy" if len(y) > LARGE_FROM else "gelsd"
            step = scipy.linalg.lstsq(jacobian, value, EPS * len(y), lapack_driver=solver)[0]
            size = np.maximum(np.abs(candidate), 1e-3)
            if (np.abs(step) <= 1e-8 * size).all() and np.allclose(
                jacobian @ step, value, atol=1e-12
            ):
                return np.where(candidate == 0, 0, candidate - step) * scale
    return None


def same_state(one: np.ndarray, other: np.ndarray, scale: np.ndarray) -> bool:
    return bool((np.abs(one - other) <= 1e-5 * (np.abs(one) + 0.01 * scale)).all())


def _per_head(
    dynamics: Dynamics, guess: np.ndarray, scale: np.ndarray, model: System | None
) -> np.ndarray | None:
    """Solve for zero growth per head, in logarithms: the empty state cannot attract this search."""
    present = guess > 0
    if not present.any() or guess.min() < 0:
        return None

    def state_at(logs: np.ndarray) -> np.ndarray:
        state = np.zeros(dynamics.size)
        state[present] = np.exp(np.clip(logs, -300, 300))
        return state

    def growth(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        state = state_at(logs)
        value, jacobian = dynamics.linearise(state, model)
        x, rate = state[present], value[present] / state[present]
        return rate, jacobian[np.ix_(present, present)] * x / x[:, None] - np.diag(rate)

    logs = _root(growth, np.log(guess[present]))
    with np.errstate(all="ignore"):
        close = np.abs(growth(logs)[0]).max() < 1e-6
    return polish(dynamics, state_at(logs), scale, model) if close else None


def _root(function: Equations, guess: np.ndarray) -> np.ndarray:
    if len(guess) > LARGE_FROM:
        return _newton(function, guess)
    options = {"maxfev": 60 + 5 * len(guess), "factor": 1.0}
    with np.errstate(all="ignore"):
        return scipy.optimize.root(function, guess, jac=True, tol=1e-13, options=options).x


@np.errstate(all="ignore")
def _newton(function: Equations, guess: np.ndarray) -> np.ndarray:
    """Damped steps by LAPACK, which is far quicker than MINPACK's own factorisation."""
    value, jacobian = function(guess)
    for _ in range(NEWTON_STEPS):
        try:
            step = np.linalg.solve(jacobian, value)
        except np.linalg.LinAlgError:
            break
        if not (length := np.abs(step).max()) > 1e-13 * np.abs(guess).max():
            break
        miss = np.linalg.norm(value)
        for share in min(1, LONGEST_NEWTON_STEP / length) * 0.25 ** np.arange(4):
            value, jacobian = function(guess - share * step)
            if np.linalg.norm(value) < miss:
                break
        else:
            break
        guess = guess - share * step
    return guess


def _guesses(
    dynamics: Dynamics, box: np.ndarray | None, scale: np.ndarray, count: int
) -> Iterator[np.ndarray]:
    from scipy.stats import qmc

    points = qmc.Halton(dynamics.size + 1, rng=0).random(count * (1 if box is None else 4))
    if box is not None:
        yield from box[:, 0] + scale * points[:, 1:]
        return
    yield from (dynamics.typical, 0 * scale)
    groups = dynamics.model.vanishing_groups()
    faces = [group == 0 for group in groups] + [group != 0 for group in groups]
    for number, (point, face) in enumerate(zip(points, itertools.cycle(faces), strict=False)):
        spread = DECADES * (number + 1) / len(points)
        shifts = (2 * point[0] - 1) + (2 * point[1:] - 1) * (1 if dynamics.size <= 3 else 0.3)
        guess = scale * 10 ** (spread * shifts)
        yield guess
        if number < count // 2:
            yield guess * face
        elif (
            scale.max() > 10 * scale.min()
        ):  # a start of one infective among a million is not typical
            yield guess * scale.max() / scale
