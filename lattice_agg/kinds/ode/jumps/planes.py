"""Invariant branches on which no variable is 0: two patches alike, or a share of 1.

The distance from such a plane is added as a variable, and is then one more that can die out.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lattice_agg.kinds.ode.jumps.field import Field, Point

ROUNDING = 1e-10
NEAR = 1e-4


class Plane(NamedTuple):
    """The states with normal @ x = offset, which the fast process never leaves."""

    normal: np.ndarray
    offset: float
    kept_by_slow: bool
    size: float  # a typical distance from it


class WithPlane(Field):
    def __init__(self, inner: Field, plane: Plane) -> None:
        self._inner, self._plane = inner, plane
        self.variables, self.total_count = inner.variables, inner.total_count
        self._floor = inner._floor

    def extended(self, state: np.ndarray) -> np.ndarray:
        state, (normal, offset, *_) = self._inner.extended(state), self._plane
        distance = normal @ state - offset
        on_it = abs(distance) <= 1e-14 * (np.abs(normal) @ np.abs(state))
        return np.append(state, 0 if on_it else distance)

    def at(self, state: np.ndarray) -> Point:
        (normal, offset, kept_by_slow, size), own, distance = self._plane, state[:-1], state[-1]
        # Next to the plane, the added variable is more precise than the others. Zeros stay zeros.
        near = abs(distance) <= NEAR * (np.abs(normal) @ np.abs(own) + size)
        shift = normal * (own != 0) * near
        shift = shift / (shift @ normal or 1)
        excess = distance - (normal @ own - offset)
        point = self._inner.at(own + shift * excess)
        tie = np.append(-normal, 1)
        lift = np.vstack([np.eye(len(own)), normal])
        chain = np.eye(len(own), len(state)) + np.outer(shift, tie)
        return Point(
            state,
            np.append(point.fast, normal @ point.fast if distance else 0),
            np.append(point.slow, normal @ point.slow if distance or not kept_by_slow else 0),
            np.append(point.scale, np.abs(normal) @ point.scale),
            np.append(point.totals, excess),
            lift @ point.jacobian @ chain,
            np.vstack([point.gradients @ chain, tie]),
        )


def invariant_plane(field: Field, through: Point, earlier: Point) -> Plane | None:
    """A plane through a point at which branches cross. `earlier` is on the way there."""
    zero = field.staying_zero(through, through.state == 0)
    samples = field.samples(through, zero)
    for normal in _normals(through, earlier, field.variables):
        if not (shift := normal * ~zero).any():
            continue
        shift, size = shift / (shift @ normal), np.abs(normal) @ through.scale
        at = lambda state, offset, normal=normal, shift=shift: field.at(
            state + shift * (offset - normal @ state)
        )
        offset = first = float(normal @ through.state)
        for _ in range(3):  # the crossing is known to fewer digits than are needed here
            point = at(samples[0], offset)
            offset -= normal @ point.fast / (normal @ point.jacobian @ shift or np.inf)
        if not abs(offset - first) < 1e-5 * size:
            continue
        offset = offset if abs(offset) > 1e-13 * size else 0.0
        on, off = ([at(state, offset + d) for state in samples] for d in (0, 0.1 * size))
        leak = lambda points, part, normal=normal: max(
            abs(normal @ getattr(point, part)) for point in points
        )
        terms = max(np.abs(normal) @ np.abs(point.fast) for point in off)
        if leak(on, "fast") < ROUNDING * leak(off, "fast") > ROUNDING**2 * terms:
            terms = max(np.abs(normal) @ np.abs(point.slow) for point in on + off)
            return Plane(normal, offset, bool(leak(on, "slow") <= ROUNDING * terms), size)
    return None


def _normals(through: Point, earlier: Point, variables: int) -> Iterator[np.ndarray]:
    """A branch within a plane has its normal as a left eigenvector. One that only runs into a
    plane gives no such hint, so constants and equal pairs are tried too."""
    values, vectors = np.linalg.eig(earlier.jacobian[:variables, :variables].T)
    axes = np.eye(len(through.state))[:variables]
    for index in np.argsort(-values.real):
        if not values[index].imag:
            normal = vectors[:, index].real / np.abs(vectors[:, index]).max()
            yield np.where(np.abs(normal) < 1e-12, 0, normal) @ axes
    yield from axes[through.state[:variables] != 0]
    for one, other in itertools.combinations(axes, 2):
        if abs((one - other) @ through.state) < 1e-5 * (one @ through.scale):
            yield one - other
