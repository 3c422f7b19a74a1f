"""A function of one number as polynomials on panels, whose edges fall on its jumps."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import legendre

from lattice_agg.base.errors import ConvergenceError

Sampler: TypeAlias = Callable[[np.ndarray], np.ndarray]  # (points,) -> (points, entries)

ORDER = 8
NODES, WEIGHTS = legendre.leggauss(ORDER)
# Just inside the ends too, or a jump could hide between an edge and the first node.
CHECKS = np.concatenate([[-1 + 1e-9], (NODES[1:] + NODES[:-1]) / 2, [1 - 1e-9]])
FIRST_PANELS, MOST_PANELS = 256, 30_000
MASS_WITHIN = 1e-11  # the error of one panel, as a share of an entry's whole integral
SHAPE_WITHIN = 1e-8  # of the local size, since exp(-z s) may magnify a thin tail
JUMP_FROM = 1e-4  # of an entry's largest size

_TO_SERIES = np.linalg.inv(legendre.legvander(NODES, ORDER - 1))
_TO_CHECKS = legendre.legvander(CHECKS, ORDER - 1) @ _TO_SERIES


class Pieces(NamedTuple):
    edges: np.ndarray
    series: np.ndarray  # (panels, ORDER, entries), in Legendre polynomials

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """(points, entries), for points between the first edge and the last."""
        panel = np.searchsorted(self.edges[1:-1], points)
        left, right = self.edges[panel], self.edges[panel + 1]
        basis = legendre.legvander((2 * points - left - right) / (right - left), ORDER - 1)
        return (basis[:, None] @ self.series[panel])[:, 0]

    def masses(self) -> np.ndarray:
        """The integral of each entry's size."""
        points, weights = gauss(self.edges)
        return weights @ np.abs(self(points))

    def jumps(self) -> np.ndarray:
        """Where an entry jumps, counting from 0 before the first edge and to 0 after the last."""
        wide = np.diff(self.edges) > 1e-8 * np.ptp(self.edges)  # the others straddle a jump
        series = self.series[wide]
        starts, ends = (-1.0) ** np.arange(ORDER) @ series, series.sum(axis=1)
        steps = np.pad(starts, [(0, 1), (0, 0)]) - np.pad(ends, [(1, 0), (0, 0)])
        large = np.abs(steps) > JUMP_FROM * np.abs(series).max(axis=(0, 1))
        return np.append(self.edges[:-1][wide], self.edges[-1])[large.any(axis=1)]


def gauss(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights, exact for a polynomial of degree 15 on each panel."""
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + NODES)).ravel(), (halves * WEIGHTS).ravel()


def refined(edges: np.ndarray, widest: float) -> np.ndarray:
    """With each panel cut into equal parts no wider than `widest`."""
    counts = np.ceil(np.diff(edges) / widest).clip(1).astype(int)
    return np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), edges)


def fitted(name: str, sample: Sampler, length: float) -> Pieces:
    """On [0, length]. Panels are cut up until they fit, and then joined where they still do."""
    left, width = np.arange(FIRST_PANELS) * length / FIRST_PANELS, length / FIRST_PANELS
    lefts, kept, mass, seen = [], [], np.zeros(1), 0
    while len(left):
        if (seen := seen + len(left)) > MOST_PANELS or width < 1e-60 * length:
            raise ConvergenceError(
                f"{name} cannot be integrated near a delay of {left[0]:.6g}: it is noisy, has "
                "thousands of jumps, or is too sharply peaked. Smooth it, compute it in float64, "
                "or give a spike as a point delay."
            )
        points = left[:, None] + width * (1 + np.append(NODES, CHECKS)) / 2
        values = sample(points.ravel()).reshape(*points.shape, -1)
        nodes, checks = values[:, :ORDER], values[:, ORDER:]
        masses = width / 2 * WEIGHTS @ np.abs(nodes)
        misfit = np.abs(_TO_CHECKS @ nodes - checks).max(axis=1)
        good = (misfit * width <= MASS_WITHIN * (mass + masses.sum(axis=0))).all(axis=1)
        good |= width < 1e-14 * left  # no more numbers lie between its edges
        lefts.append(left[good])
        kept.append(nodes[good])
        mass, width = mass + masses[good].sum(axis=0), width / 4
        left = (left[~good, None] + width * np.arange(4)).ravel()
    order = np.argsort(starts := np.concatenate(lefts))
    return _joined(np.append(starts[order], length), np.concatenate(kept)[order])


def _joined(edges: np.ndarray, values: np.ndarray) -> Pieces:
    points, weights = (part.reshape(-1, ORDER) for part in gauss(edges))
    sizes = np.abs(values).max(axis=1, keepdims=True)
    allowed = SHAPE_WITHIN * (sizes + 1e-15 * sizes.max(axis=0))

    def projected(first: int, stop: int) -> np.ndarray | None:
        """A projection keeps the integral, and the next seven moments, exactly."""
        left, right = edges[first], edges[stop]
        places = (2 * points[first:stop].ravel() - left - right) / (right - left)
        basis, own = legendre.legvander(places, ORDER - 1), values[first:stop]
        norms = (2 * np.arange(ORDER)[:, None] + 1) / (right - left)
        series = norms * (basis.T * weights[first:stop].ravel()) @ own.reshape(len(places), -1)
        fits = np.abs((basis @ series).reshape(own.shape) - own) <= allowed[first:stop]
        return series if fits.all() else None

    cuts, found = [0], []
    while (first := cuts[-1]) < len(values):
        low, high, series = first + 1, len(values), _TO_SERIES @ values[first]
        while low < high:  # bisect for the longest run of panels that is one polynomial
            middle = (low + high + 1) // 2
            if (trial := projected(first, middle)) is None:
                high = middle - 1
            else:
                low, series = middle, trial
        cuts.append(low)
        found.append(series)
    while len(found) > 1 and not found[-1].any():
        del found[-1], cuts[-1]
    return Pieces(edges[cuts], np.array(found))
