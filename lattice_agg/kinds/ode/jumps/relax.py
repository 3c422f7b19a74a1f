"""Run the fast process alone, to the equilibrium that truly attracts a state."""

import warnings

import numpy as np
import scipy.integrate

from lattice_agg.kinds.ode.jumps.field import Field, Point, rate_of

SEED = 1e-7  # of its scale: a variable that is rarer grows from here, at no cost in slow time
ARRIVED = 1e-4
ZERO = 1e-8
MOST_CALLS = 15_000
WINDOWS = 40  # each three times as long as the last


class NoRest(Exception):
    """The fast process cycles or grows; or else it sits on `repelling`."""

    def __init__(self, repelling: Point | None = None) -> None:
        self.repelling = repelling


def relax(field: Field, state: np.ndarray, totals: np.ndarray) -> Point:
    """The attracting equilibrium. Variables that have died out in it are exactly 0."""
    point = field.at(state)
    free = ~field.staying_zero(point, state == 0)
    rare = field.staying_zero(point, np.abs(state) < SEED * point.scale)
    state = np.where(rare, np.sign(state) * SEED * point.scale, state)
    flow = _FastFlow(field, point._replace(state=state), free)
    window = 10 / rate_of(point.scaled(free)[0])
    for _ in range(WINDOWS):
        root, growth = field.rest(flow.state, totals, free), 0.0
        if root is not None and root.distance(flow.state) < ARRIVED:
            growth = root.leading(free).real
        if root is not None and growth < 0:
            return with_exact_zeros(field, root, totals, ZERO)
        moved = flow.advance(window)
        if moved < 1e-9 and growth * window > 50:
            raise NoRest(root)
        window *= 3
    raise NoRest(None if moved > 1e-9 else field.at(flow.state))


def with_exact_zeros(field: Field, point: Point, totals: np.ndarray, below: float) -> Point:
    zero = field.staying_zero(point, np.abs(point.state) < below * point.scale)
    if not point.state[zero].any():
        return point
    return field.rest(np.where(zero, 0, point.state), totals, ~zero) or point


class _FastFlow:
    """In logarithms where a variable cannot cross 0, so that it recovers from any depth."""

    def __init__(self, field: Field, point: Point, free: np.ndarray) -> None:
        self._field, self._free, self._calls = field, free, 0
        alone = np.eye(len(free), dtype=bool)
        barred = lambda j: field.staying_zero(point, alone[j] | ~free)[j]
        logged = [
            j < field.variables and point.state[j] != 0 and barred(j) for j in np.flatnonzero(free)
        ]
        self._logged, start = np.array(logged, bool), point.state[free]
        self._unit = np.where(self._logged, np.sign(start), 1) * point.scale[free]
        self._values = start / self._unit
        self._values[self._logged] = np.log(self._values[self._logged])

    @property
    def state(self) -> np.ndarray:
        return self._natural(self._values)

    def advance(self, time: float) -> float:
        """Returns how far it moved."""
        with warnings.catch_warnings(action="ignore"):  # a failure is raised below
            run = scipy.integrate.solve_ivp(
                self._slope,
                (0, time),
                self._values,
                "LSODA",
                jac=self._jacobian,
                rtol=1e-6,
                atol=np.where(self._logged, 1e-6, 1e-11),
            )
        if not run.success:
            raise NoRest
        before, self._values = self._values, run.y[:, -1]
        change = self._values - before
        sinking = self._logged & (self._values < -30) & (change < 0)
        return float(np.abs(change[~sinking]).max(initial=0))

    def _natural(self, values: np.ndarray) -> np.ndarray:
        state = np.zeros(len(self._free))
        plain = np.where(self._logged, np.exp(np.clip(values, -200, 200)), values)
        state[self._free] = self._unit * plain
        return state

    def _slope(self, _: float, values: np.ndarray) -> np.ndarray:
        self._calls += 1
        state = self._natural(values)
        slope = self._field.at(state).fast[self._free] / self._per(state)
        if self._calls > MOST_CALLS or not np.isfinite(slope).all():
            raise NoRest
        return slope

    def _jacobian(self, _: float, values: np.ndarray) -> np.ndarray:
        point = self._field.at(self._natural(values))
        per, free = self._per(point.state), self._free
        own = np.diag(self._logged * point.fast[free] / per)
        return point.jacobian[free][:, free] * per / per[:, None] - own

    def _per(self, state: np.ndarray) -> np.ndarray:
        return np.where(self._logged, state[self._free], self._unit)
