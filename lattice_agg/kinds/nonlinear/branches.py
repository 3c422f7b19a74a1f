"""Look for the several equilibria that a fast process may have at the same totals."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from lattice_agg.base.display import brief
from lattice_agg.base.precision import once_per_driver
from lattice_agg.kinds.nonlinear.parts import Linear

if TYPE_CHECKING:
    from lattice_agg.kinds.nonlinear.manifold import OnManifold

STARTS = 16
SPREAD = 2.0  # of the starts round the anchor, in natural logarithms
SAME = 1e-5  # two equilibria are one if they differ by less, relative to their size
VANISHED = 1e-11  # of a variable's typical size
NEARBY = (1, 0.89, 1.13, 0.71, 1.41, 0.47, 2.1, 0.25, 4)  # multiples of the totals


def attractors(model: OnManifold, totals: np.ndarray) -> np.ndarray:
    """The attracting equilibria that scattered starts lead to, with the model's own first."""
    rng, shape = np.random.default_rng(0), (STARTS, len(model.anchor))
    factors = np.exp(rng.normal(0, SPREAD, shape))
    factors *= rng.choice([-1, 1], shape) if model.system.is_signed else 1
    scattered = () if isinstance(model.system.fast, Linear) else model.anchor * factors
    found: list[np.ndarray] = []
    gaps: list[float] = []
    for index, source in enumerate([model.anchor, *scattered]):
        state, block = model.linearised(totals, source)
        if not np.isfinite(block).all() or any(same(state, other) for other in found):
            continue
        negative = state.min() < -1e-9 * np.abs(state).max() and not model.system.is_signed
        if (gap := float(gap_of(block, model.continuous))) > 0 and not (negative and index):
            found.append(state)
            gaps.append(gap)
    # Just at a fold, one of them attracts by no more than its own error.
    firm = np.array(gaps) > 1e-6 * max(gaps, default=0)
    return np.reshape(found, (-1, len(model.anchor)))[firm]


def gap_of(blocks: np.ndarray, continuous: bool) -> np.ndarray:
    """From Jacobians of the fast change along the directions that keep the totals."""
    values = np.linalg.eigvals(np.nan_to_num(blocks))
    margins = -values.real if continuous else 1 - np.abs(values + 1)
    return np.where(np.isfinite(blocks).all(axis=(-2, -1)), margins.min(axis=-1), np.nan)


def same(state: np.ndarray, other: np.ndarray) -> bool:
    size = np.maximum(np.abs(state), np.abs(other))
    return bool((np.abs(state - other) <= SAME * size + 1e-7 * size.max()).all())


def first_with_several(
    model: OnManifold, places: Iterable[np.ndarray]
) -> tuple[np.ndarray, np.ndarray] | None:
    """The first of these totals at which several equilibria attract, and those equilibria."""
    for totals in places:
        if len(found := attractors(model, totals)) > 1:
            return totals, found
    return None


def nearby(totals: np.ndarray) -> np.ndarray:
    return np.multiply.outer(NEARBY, totals)


def dies_out(model: OnManifold, states: np.ndarray) -> bool:
    """Whether some variable is 0 in one of these equilibria, and far from it in the next."""
    shares = _shares(model, states)
    low, high = np.minimum(shares[1:], shares[:-1]), np.maximum(shares[1:], shares[:-1])
    return bool(((low < 1e-3 * VANISHED) & (high > 1e-6)).any())


def exchange_nearby(model: OnManifold, totals: np.ndarray) -> bool:
    ordered = nearby(totals)[np.argsort(NEARBY)]
    return dies_out(model, np.array([model.fast_equilibrium(row) for row in ordered]))


def say_which(model: OnManifold, places: Iterable[np.ndarray]) -> None:
    """Warn if totals alone do not fix the state at one of these places; once in each verb."""
    if found := first_with_several(model, places):
        once_per_driver("several branches", functools.partial(_warn, model, *found))


def _warn(model: OnManifold, totals: np.ndarray, states: np.ndarray) -> str:
    follows = "simulate follows the branch of a start that gives every variable"
    message = (
        f"The fast process has several branches: at the totals {brief(totals)}, "
        f"{len(states)} equilibria attract. This result is for {brief(states[0])}, to which the "
        f"system's own state leads, and leaves out {' and '.join(map(brief, states[1:4]))}. For "
        f"another branch, give the system a state= on it{f'; {follows}' * model.continuous}."
    )
    warnings.warn(message, stacklevel=2)
    return message


def vanished(model: OnManifold, states: np.ndarray) -> np.ndarray:
    """Which variables of these equilibria are zero, but for rounding."""
    return _shares(model, states) <= VANISHED


def _shares(model: OnManifold, states: np.ndarray) -> np.ndarray:
    shares = np.abs(states / model.anchor)
    return shares / np.maximum(shares.max(axis=-1, keepdims=True), np.finfo(float).tiny)
