"""Where a disturbance grows, as a function of sigma = (1 - tau) / eps."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.optimize

PER_DECADE = 24
ANGLES = 9  # of sigma, on which the modes of a directed space are ranked


class GrowthCurve(NamedTuple):
    """`rate` takes an array of sigma. Its sign is settled below `low` and above `high`.

    A rate under `floor` cannot be told from zero.
    """

    rate: Callable[[np.ndarray], np.ndarray]
    low: float
    high: float
    floor: float

    @classmethod
    def of(
        cls,
        rate: Callable[[np.ndarray], np.ndarray],
        local: tuple[float, float],
        outflows: np.ndarray,
        accuracy: float,
    ) -> "GrowthCurve":
        """From the slowest and fastest local rates, and the Jacobians of the outflow."""
        speeds = np.abs(np.linalg.eigvals(outflows))
        top = speeds.max() or 1
        least = speeds[speeds > 1e-9 * top].min(initial=top)
        return cls(rate, 1e-4 * local[0] / top, 1e4 * local[1] / least, accuracy * local[0])

    def sigmas(self) -> np.ndarray:
        count = math.ceil(PER_DECADE * math.log10(self.high / self.low))
        return np.geomspace(self.low, self.high, count)

    def bands(self, angle: float = 0) -> np.ndarray:
        """(bands, 2): the ranges of |sigma| that grow, along one ray. They may end at 0 or inf."""
        turn = np.exp(1j * angle) if angle else 1
        excess = lambda logs: self.rate(turn * np.exp(logs)) - self.floor
        one = lambda log, sign=1: sign * float(excess(np.array([log]))[0])
        logs = np.log(self.sigmas())
        points = dict(zip(logs, values := excess(logs), strict=True))
        # A band, or a gap in one, may be too narrow for the scan. It then shows as a near miss.
        sizes = np.abs(values)
        sides = np.array([sizes[:-2], sizes[2:]]) - sizes[1:-1]
        for at in 1 + np.flatnonzero(
            (sides.min(axis=0) > 0) & (4 * sides.max(axis=0) > sizes[1:-1])
        ):
            best = scipy.optimize.minimize_scalar(
                one, bounds=logs[[at - 1, at + 1]], args=(np.sign(values[at]),), method="bounded"
            )
            points[best.x] = np.sign(values[at]) * best.fun
        logs, grows = np.array(sorted(points)), np.array([points[x] > 0 for x in sorted(points)])
        ends = [
            math.exp(scipy.optimize.brentq(one, logs[at], logs[at + 1], xtol=1e-11))
            for at in np.flatnonzero(grows[:-1] != grows[1:])
        ]
        return np.reshape([0.0] * int(grows[0]) + ends + [math.inf] * int(grows[-1]), (-1, 2))

    def critical_eps(self, gaps: np.ndarray, real_bands: np.ndarray) -> float:
        """Below it none of the modes with these values of 1 - tau grows. It may be 0 or inf."""
        angles, sizes = np.abs(np.angle(gaps)).round(10), np.abs(gaps)
        top = lambda angle: (self.bands(angle) if angle else real_bands).max(initial=0)
        tried = np.unique(angles)
        if len(tried) > ANGLES:
            tried = np.linspace(tried[0], tried[-1], ANGLES)
        tops = np.array([top(angle) for angle in tried])
        # Between two rays the band ends no later than on one of them, to second order in the angle.
        below, above = np.searchsorted(tried, angles, "right") - 1, np.searchsorted(tried, angles)
        bounds, speed = np.maximum(tops[below], tops[above]) / sizes, 0.0
        for mode in np.argsort(-bounds):
            if bounds[mode] <= speed:
                break
            exact = below[mode] == above[mode]
            speed = max(speed, bounds[mode] if exact else top(angles[mode]) / sizes[mode])
        return 1 / float(speed) if speed else math.inf


def bands_in_words(bands: np.ndarray) -> str:
    if not len(bands):
        return "No real sigma = (1 - tau)/eps grows."
    ranges = [
        f"{low:.7g} < " * bool(low or high == math.inf)
        + "sigma"
        + f" < {high:.7g}" * bool(high < math.inf)
        for low, high in bands
    ]
    return f"A mode with a real sigma = (1 - tau)/eps grows if {' or '.join(ranges)}."
