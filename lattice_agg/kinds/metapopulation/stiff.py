"""An ODE in every cell at a small eps: backward differences of order 1 to 5, with sparse solves.

The stiff part is dispersal, which acts on each species alone and hardly changes. So Newton's matrix
leaves out the local Jacobian, unless that is stiff too, and the step changes only by factors of two
or more. That takes a few dozen small factorisations, whatever eps is.
"""

import math
from collections.abc import Callable

import jax
import numpy as np
import scipy.sparse
from scipy.sparse import linalg

from lattice_agg.systems import cells
from lattice_agg.systems.occasion import Occasion, at
from lattice_agg.systems.spatial import SpatialSystem
from lattice_agg.systems.system import jit_by_identity

HIGHEST_ORDER = 5
NEWTON_STEPS = 5
WEAK = 0.03  # a step times a rate, below which plain iteration does as well as a solve
STEPS_WORTH_A_JACOBIAN = 1000


class CellFlow:
    """The slope and its Jacobian, over the flattened habitat cells. Use in a `driver`."""

    def __init__(self, system: SpatialSystem) -> None:
        self._system, self.shape = system, (len(system.species), system.space.cells)
        self._arrivals = cells.net_arrivals(system.spaces) / system.eps

    def slope(self, t: float, state: np.ndarray) -> np.ndarray:
        own, leaving = np.asarray(_rates(self._system, state.reshape(self.shape), t))
        return own.ravel() + self._arrivals @ leaving.ravel()

    def jacobians(self, t: float, state: np.ndarray) -> tuple[scipy.sparse.csr_array, ...]:
        """Of the local model, and of dispersal."""
        own, leaving = np.nan_to_num(_jacobians(self._system, state.reshape(self.shape), t))
        return cells.as_sparse(own), self._arrivals @ cells.as_sparse(leaving)


def fastest_rate(jacobian: scipy.sparse.csr_array) -> float:
    """A bound that no choice of units inflates much."""
    sizes = abs(jacobian)
    return float(np.sqrt((sizes.sum(axis=0) @ sizes).max()))


class BackwardDifferences:
    """`past` holds the latest states, newest first, at equal steps. `size` gives, for a state,
    the error that each density may have.
    """

    def __init__(
        self,
        flow: CellFlow,
        state: np.ndarray,
        end: float,
        size: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self._flow, self._end, self._size = flow, end, size
        self._t, self._order, self._equal_steps = 0.0, 1, 0
        self._with_local = False
        self._linearise(state)
        self._step = min(1e-4 / (self._rate + self._local_rate or 1), 1e-6 * end)
        self._past = np.stack([state, state - self._step * flow.slope(0.0, state)])

    def state_at(self, time: float) -> np.ndarray | None:
        """Times must increase. None if the solution blows up."""
        while self._t < time:
            if not self._step > 1e-14 * self._t + 1e-200:
                return None
            self._try_a_step()
        return _through(self._order, [(time - self._t) / self._step])[0] @ self._used

    @property
    def _used(self) -> np.ndarray:
        return self._past[: self._order + 1]

    def _try_a_step(self) -> None:
        order = self._order
        predicted = _through(order, [1.0])[0] @ self._used
        allowed = self._size(np.maximum(np.abs(predicted), np.abs(self._past[0])))
        if (state := self._corrected(predicted, allowed)) is None:
            worthwhile = self._local_rate * (self._end - self._t) > STEPS_WORTH_A_JACOBIAN
            if self._linearised_at < self._t or (worthwhile and not self._with_local):
                self._with_local |= worthwhile
                self._linearise(self._past[0])
                return
            return self._change(0.5, order)
        error = np.abs((state - predicted) / allowed).max() / (order + 1)
        if error > 1:
            return self._change(np.clip(0.8 * error ** (-1 / (order + 1)), 0.1, 0.6), order)
        self._t, self._equal_steps = self._t + self._step, self._equal_steps + 1
        self._past = np.vstack([state, self._past[: order + 2]])
        if self._equal_steps > order + 1:
            self._seek_a_longer_step(allowed)

    def _seek_a_longer_step(self, allowed: np.ndarray) -> None:
        def growth(order: int) -> float:
            weights = [(-1) ** j * math.comb(order + 1, j) for j in range(order + 2)]
            error = np.abs(weights @ self._past[: order + 2] / allowed).max() / (order + 1)
            return 0.8 * (error + 1e-30) ** (-1 / (order + 1))

        orders = range(max(1, self._order - 1), min(self._order + 1, HIGHEST_ORDER) + 1)
        gains = {order: growth(order) for order in orders}
        best = max(gains, key=gains.__getitem__)
        if gains[best] >= (2 if best == self._order else 1.2 * max(1, gains[self._order])):
            self._change(min(gains[best], 10), best)

    def _change(self, factor: float, order: int) -> None:
        self._past = _through(order, -factor * np.arange(order + 1)) @ self._past[: order + 1]
        self._step, self._order, self._equal_steps = self._step * factor, order, 0
        self._solve: Callable[[np.ndarray], np.ndarray] | None = None

    @np.errstate(all="ignore")
    def _corrected(self, state: np.ndarray, allowed: np.ndarray) -> np.ndarray | None:
        order = self._order
        lead = sum(1 / j for j in range(1, order + 1))
        weights = [(-1) ** (j + 1) * math.comb(order, j) / j / lead for j in range(1, order + 1)]
        known, reach, before = weights @ self._past[:order], self._step / lead, math.inf
        self._solve = self._solve or self._factor(reach)
        for count in range(NEWTON_STEPS):
            move = self._solve(
                known + reach * self._flow.slope(self._t + self._step, state) - state
            )
            state, size = state + move, np.abs(move / allowed).max()
            if size < 1e-3 or (count and size < 0.5 * before and size**2 < 0.1 * before):
                return state
            if not size < before:
                return None
            before = size
        return None

    def _linearise(self, state: np.ndarray) -> None:
        local, moves = self._flow.jacobians(self._t, state)
        self._jacobian = moves + local if self._with_local else moves
        self._rate, self._local_rate = fastest_rate(self._jacobian), fastest_rate(local)
        self._linearised_at, self._solve = self._t, None

    def _factor(self, reach: float) -> Callable[[np.ndarray], np.ndarray]:
        if reach * self._rate < WEAK:
            return lambda residual: residual
        matrix = scipy.sparse.eye_array(self._jacobian.shape[0]) - reach * self._jacobian
        options = {"diag_pivot_thresh": 0.01, "options": {"SymmetricMode": True}}
        return linalg.splu(scipy.sparse.csc_array(matrix), "MMD_AT_PLUS_A", **options).solve


def _through(order: int, steps: np.ndarray | list[float]) -> np.ndarray:
    """Weights on the past states, for their polynomial at so many steps after the newest."""
    nodes, alone = np.arange(order + 1.0), np.eye(order + 1, dtype=bool)
    factors = (np.asarray(steps)[:, None, None] + nodes) / np.where(
        alone, 1, nodes - nodes[:, None]
    )
    return np.where(alone, 1, factors).prod(axis=2)


def _parts(system: SpatialSystem, t: float) -> list[cells.CellFunction]:
    local = at(cells.on_habitat(system.local, system.space), Occasion(t))
    mobility = system.leaving and cells.on_habitat(system.leaving, system.space)
    return [
        lambda densities: cells.each_cell(local, densities),
        lambda densities: cells.outflow(mobility or system.fixed_mobility, densities),
    ]


@jit_by_identity
def _rates(system: SpatialSystem, densities: jax.Array, t: float) -> jax.Array:
    return jax.numpy.stack([part(densities) for part in _parts(system, t)])


@jit_by_identity
def _jacobians(system: SpatialSystem, densities: jax.Array, t: float) -> jax.Array:
    return jax.numpy.stack([cells.blocks(part, densities) for part in _parts(system, t)])
