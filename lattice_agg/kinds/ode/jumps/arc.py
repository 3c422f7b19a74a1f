"""Follow the slow flow along one branch, until the branch stops attracting.

The fast equilibrium moves infinitely fast at a fold. So state and time are integrated together
along the arc length, in which a fold is an ordinary point.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
import scipy.integrate
import scipy.optimize

from lattice_agg.kinds.ode.jumps.dormant import Dormant
from lattice_agg.kinds.ode.jumps.field import Field, Point

MOST_STEPS = 50_000
LONGEST_MOVE = 0.2  # of the state in one step, so that no short loss of attraction is passed over
LEAP = 3e-4  # where branches cross the flow is singular, so the last of the way is extrapolated
SECTIONS = 12
SHORT, MOST_SHORT = 1e-8, 40

Path = Callable[[np.ndarray | float], np.ndarray]  # of the arc length


class End(NamedTuple):
    """Why an arc ended: time is "up", an eigenvalue is "neutral", a dormant variable "wakes",
    the branch has a "corner", or the solver has "stalled"."""

    reason: Literal["up", "neutral", "wakes", "corner", "stalled"]
    time: float
    point: Point
    depths: np.ndarray
    earlier: Point


class Arc:
    """Its values are the free variables, the time, and the depth of each dormant group."""

    def __init__(
        self, field: Field, point: Point, dormant: Dormant, time: float, times: np.ndarray
    ) -> None:
        self._field, self._dormant, self._times = field, dormant, times
        self._free, self._first = ~dormant.zero, point
        self._clock, self._sizes = int(self._free.sum()), point.scale[self._free]
        self._begun = np.concatenate([point.state[self._free], [time], dormant.depths])
        self.pace = 1 / max(np.abs(point.slow / point.scale).max(), 1 / times[-1])
        self._heading = np.eye(self._clock + 1)[-1]

    def follow(self, states: list[np.ndarray], tolerance: float, stiff: bool) -> End:
        """Appends to `states` one for each output time that it passes."""
        clock, values, point = self._clock, self._begun, self._first
        earlier, short = point, 0
        end = lambda reason: End(reason, values[clock], point, values[clock + 1 :], earlier)
        if (self._dormant.margins(point, self._dormant.depths) <= 0).any():
            return end("wakes")
        method = scipy.integrate.Radau if stiff else scipy.integrate.DOP853
        tolerance = max(tolerance, 1e-13)
        solver = method(self._slope, 0, values, np.inf, rtol=tolerance, first_step=0.01)
        for _ in range(MOST_STEPS):
            slope = solver.f
            self._tune(solver, point, tolerance)
            if not np.isfinite(slope).all() or np.abs(values[:clock]).max(initial=0) > 1e150:
                break
            solver.step()
            short = short + 1 if solver.status == "failed" or solver.step_size < SHORT else 0
            if solver.status == "failed" or short > MOST_SHORT:
                return end("corner")
            path, begin = self._path(solver, slope), solver.t_old
            gap = -point.leading(self._free).real
            stop = self._first_loss(path, begin, solver.t, gap)
            values = path(solver.t if stop is None else stop)
            self._record(states, path, begin, solver.t if stop is None else stop)
            if point.distance(earlier.state) > 0.02 and stop is None:
                earlier = point
            point = self._point(values)
            if len(states) == len(self._times):
                return end("up")
            if stop is not None:
                return end(self._reason(point, path(stop + 1e-10), gap))
            values = solver.y = self._on_branch(values, point)
            solver.f = self._slope(0, values)
        return end("stalled")

    def _reason(self, point: Point, beyond: np.ndarray, gap: float) -> str:
        if (self._dormant.margins(self._point(beyond), beyond[self._clock + 1 :]) <= 0).any():
            return "wakes"
        return "neutral" if abs(point.leading(self._free).real) < 1e-3 * gap else "corner"

    def _tune(self, solver: scipy.integrate.OdeSolver, point: Point, tolerance: float) -> None:
        clock = self._clock
        self._heading = solver.f[: clock + 1] * self._weights(point)
        solver.max_step = LONGEST_MOVE / max(math.hypot(*self._heading[:-1]), 1e-9)
        solver.max_step = min(solver.max_step, self._times[-1] / self.pace)
        depth = self.pace * np.abs(self._dormant.rates(point)) + np.abs(solver.y[clock + 1 :])
        depth = np.maximum(depth, self.pace * self._dormant.typical_rates)
        solver.atol = tolerance * np.concatenate([point.scale[self._free], [self.pace], depth])

    def _point(self, values: np.ndarray) -> Point:
        state = np.zeros(len(self._free))
        state[self._free] = values[: self._clock]
        return self._field.at(state)

    def _weights(self, point: Point) -> np.ndarray:
        return 1 / np.append(np.hypot(point.state[self._free], self._sizes), self.pace)

    def _slope(self, _: float, values: np.ndarray) -> np.ndarray:
        """The state stays at rest, J dx = 0, and its totals follow the slow part, U dx = U g dt."""
        point, clock = self._point(values), self._clock
        pinned = point.pinned(self._free)
        units, weights = np.append(point.scale[self._free], self.pace), self._weights(point)
        pull, matrix = pinned.normals.T @ pinned.normals, np.empty((clock + 1, clock + 1))
        matrix[:-1, :-1] = pinned.matrix
        matrix[:-1, -1] = pull @ point.push(self._free, point.slow) * self.pace
        matrix[-1] = self._heading * weights * units
        try:
            tangent = units * np.linalg.solve(matrix, np.arange(clock + 1) == clock)
            tangent /= np.linalg.norm(tangent * weights)
            return np.concatenate([tangent, tangent[-1] * self._dormant.rates(point).real])
        except np.linalg.LinAlgError:  # the solver then takes a shorter step
            return np.full(len(values), np.nan)

    def _on_branch(self, values: np.ndarray, point: Point) -> np.ndarray:
        """The nearest equilibrium, or the solver's errors would add up."""
        jacobian, along = point.restricted(self._free)
        scale, values = point.scale[self._free], values.copy()
        miss = along.T @ (point.fast[self._free] / scale)
        if miss.size:
            values[: self._clock] -= scale * np.linalg.lstsq(along.T @ jacobian, miss)[0]
        return values

    def _path(self, solver: scipy.integrate.OdeSolver, first_slope: np.ndarray) -> Path:
        """The last step, continued a little by a parabola."""
        dense, begin, end, slope = solver.dense_output(), solver.t_old, solver.t, solver.f
        bend, groups = (slope - first_slope) / (end - begin), slice(self._clock + 1, None)

        def plain(length: np.ndarray | float) -> np.ndarray:
            beyond = np.maximum(length - end, 0)
            more = np.multiply.outer(slope, beyond) + np.multiply.outer(bend, beyond**2 / 2)
            return dense(length - beyond) + more

        if not self._dormant.coupled:
            return plain
        grid = np.linspace(begin, end, 2049)
        own = plain(grid)[groups]
        lifts = self._dormant.raised(own) - own

        def path(length: np.ndarray | float) -> np.ndarray:
            values = plain(length)
            values[groups] += [np.interp(length, grid, lift) for lift in lifts]
            return values

        return path

    def _first_loss(self, path: Path, begin: float, end: float, first_gap: float) -> float | None:
        def margin(length: float) -> float:
            point = self._point(values := path(length))
            if self._dormant.outdated(point):
                return -1.0
            waking = self._dormant.margins(point, values[self._clock + 1 :])
            return min(-point.leading(self._free).real, waking.min(initial=1e300))

        checks = np.linspace(begin, end, 4)
        if self._dormant.groups:  # a depth may touch 0 only briefly
            grid = np.linspace(begin, end, 65)
            checks = np.union1d(checks, grid[path(grid)[self._clock + 1 :].argmax(axis=1)])
        gap = -self._point(path(end)).leading(self._free).real
        if 0 < gap < first_gap and (left := gap * (end - begin) / (first_gap - gap)) < LEAP:
            checks = np.append(checks, end + 2 * left)
        for good, length in pairwise(checks):
            if margin(length) <= 0:
                if margin(good) <= 0:
                    return float(good)
                return scipy.optimize.brentq(margin, good, length, xtol=1e-13)
        return None

    def _record(self, states: list[np.ndarray], path: Path, begin: float, end: float) -> None:
        wanted = self._times[len(states) :]
        wanted = wanted[wanted <= path(end)[self._clock]]
        if not len(wanted):
            return
        low, width = np.full(len(wanted), float(begin)), end - begin
        rows, parts = np.arange(len(wanted)), np.arange(SECTIONS + 1)
        for _ in range(5):  # the time has no slope at a fold, so Newton's method would not do
            width /= SECTIONS
            clock = path((low[:, None] + width * parts).ravel())[self._clock].reshape(len(low), -1)
            part = (clock[:, 1:-1] < wanted[:, None]).sum(axis=1)
            low += width * part
        before, after = clock[rows, part], clock[rows, part + 1]
        low += width * np.nan_to_num((wanted - before) / (after - before)).clip(0, 1)
        found = np.zeros((len(wanted), len(self._free)))
        found[:, self._free] = path(low)[: self._clock].T
        states.extend(found)
