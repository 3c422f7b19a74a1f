"""Newton-type methods that lead from a guess to a candidate for an equilibrium."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg
import scipy.optimize

from lattice_agg.analysis.continuation import Equations
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.system import System

EPS = float(np.finfo(float).eps)
LARGE_FROM = 64  # variables; each guess costs their number cubed
NEWTON_STEPS, LONGEST_NEWTON_STEP = 30, 3.0


def candidates(
    dynamics: Dynamics, guess: np.ndarray, scale: np.ndarray, model: System | None
) -> Iterator[np.ndarray]:
    """Where a Newton-type method ends: first with its smallest entries taken for zeros."""

    def scaled(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, jacobian = dynamics.linearise(y * scale, model)
        return value / scale, jacobian * scale / scale[:, None]

    y = _root(scaled, guess / scale)
    for candidate in (np.where(np.abs(y) < 1e-7, 0, y), y):
        step = _newton_step(*scaled(candidate))
        if (np.abs(step) <= 1e-8 * np.maximum(np.abs(candidate), 1e-3)).all():
            yield np.where(candidate == 0, 0, candidate - step) * scale


def _newton_step(value: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    if not (np.isfinite(value).all() and np.isfinite(jacobian).all()):
        return np.full(len(value), np.nan)
    solver = "gelsy" if len(value) > LARGE_FROM else "gelsd"
    return scipy.linalg.lstsq(jacobian, value, EPS * len(value), lapack_driver=solver)[0]


def per_head(
    dynamics: Dynamics, guess: np.ndarray, scale: np.ndarray, model: System | None
) -> list[tuple[np.ndarray, np.ndarray]]:
    """A state of zero growth per head, and its own scale. The empty state cannot attract this."""
    present = guess > 0
    if not present.any() or guess.min() < 0:
        return []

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
        rate, slope = growth(logs)
        close = np.abs(_newton_step(rate, slope)).max() < 1e-4 and np.abs(logs).max() < 100
    return [(state_at(logs), np.where(present, state_at(logs), scale))] if close else []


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
