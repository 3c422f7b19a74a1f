"""Pseudo-arclength continuation of a curve H(u) = 0, with one unknown more than equations."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.optimize
from scipy.interpolate import CubicHermiteSpline

Equations = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # H and its Jacobian

LONGEST_STEP, SHORTEST_STEP = 0.04, 1e-7
SHARPEST_TURN = 0.98  # the least cosine between successive tangents
MOST_POINTS = 4000


class Point(NamedTuple):
    u: np.ndarray
    tangent: np.ndarray
    jacobian: np.ndarray


def on_curve(equations: Equations, guess: np.ndarray, normal: np.ndarray) -> Point | None:
    """Newton's method within the plane through `guess`; the tangent points along `normal`."""
    u = guess
    for _ in range(12):
        value, jacobian = equations(u)
        if not (np.isfinite(value).all() and np.isfinite(jacobian).all()):
            return None
        sizes = np.maximum(np.abs(jacobian).max(axis=1), 1e-12 * np.abs(jacobian).max() + 1e-300)
        bordered = np.vstack([jacobian / sizes[:, None], normal])
        step = np.linalg.lstsq(bordered, np.append(value / sizes, normal @ (u - guess)))[0]
        if np.abs(step).max() > 1:
            return None
        u = np.where(np.abs(u - step) < 1e-13, 0, u - step)  # an absent species stays absent
        if np.abs(step).max() < 1e-9 and np.abs(value / sizes).max() < 1e-7:
            tangent = np.linalg.lstsq(bordered, np.eye(len(u))[-1])[0]
            return Point(u, tangent / np.linalg.norm(tangent), jacobian)
    return None


def follow(equations: Equations, point: Point) -> Iterator[Point]:
    """The points after `point`, until the curve closes or cannot be followed."""
    first, length = point, LONGEST_STEP / 4
    for count in range(MOST_POINTS):
        while True:
            following = on_curve(equations, point.u + length * point.tangent, point.tangent)
            if following is not None and following.tangent @ point.tangent > SHARPEST_TURN:
                break
            if (length := length / 2) < SHORTEST_STEP:
                return
        point, length = following, min(1.6 * length, LONGEST_STEP)
        yield point
        back_home = (
            np.linalg.norm(point.u - first.u) < length and point.tangent @ first.tangent > 0.9
        )
        if count > 20 and back_home:
            yield first
            return


def locate(
    equations: Equations, a: Point, b: Point, test: Callable[[Point], float]
) -> Point | None:
    """The point between two on the curve at which `test` changes sign."""
    chord = b.u - a.u
    direction = chord / np.linalg.norm(chord)
    known = {0.0: a, 1.0: b}

    def at(share: float) -> Point:
        if share not in known:
            # Guess from the nearest known points: near a crossing, a poor guess changes branch.
            low, high = max(s for s in known if s < share), min(s for s in known if s > share)
            guess = known[low].u + (share - low) / (high - low) * (known[high].u - known[low].u)
            found = on_curve(equations, guess, direction)
            if found is None and high - low > 1e-3:
                # Where several branches cross, Newton's method may not settle at all.
                slopes = np.linalg.norm(chord) * np.array([a.tangent, b.tangent])
                guess = CubicHermiteSpline([0, 1], [a.u, b.u], slopes)(share)
            known[share] = found or Point(guess, direction, equations(guess)[1])
        return known[share]

    try:
        return at(scipy.optimize.brentq(lambda share: test(at(share)), 0, 1, xtol=1e-12))
    except (ValueError, RuntimeError, np.linalg.LinAlgError):
        return None


def is_near(u: np.ndarray, curves: list[np.ndarray]) -> bool:
    """Whether `u` lies on one of these polygons, as far as their step allows one to tell."""
    for curve in curves:
        starts, chords = curve[:-1], np.diff(curve, axis=0)
        lengths = np.maximum((chords**2).sum(axis=1), 1e-300)
        shares = np.clip(((u - starts) * chords).sum(axis=1) / lengths, 0, 1)
        if (
            len(chords)
            and np.linalg.norm(starts + shares[:, None] * chords - u, axis=1).min() < 2e-3
        ):
            return True
    return False
