"""The growth rate of a spatial mode along one cell's cycle, from v' = (J(t) - sigma D(t)) v."""

from collections.abc import Callable

import jax
import numpy as np
from scipy.integrate import solve_ivp

from lattice_agg.analysis.bands import GrowthCurve
from lattice_agg.analysis.blocks import outflow_jacobians
from lattice_agg.analysis.cycles import Cycle
from lattice_agg.base.errors import ConvergenceError
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.spatial import SpatialSystem

# Radau's collocation of order 5, which no stiffness from a large sigma upsets.
NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
POWERS = np.arange(1, 4)
WEIGHTS = (NODES[:, None] ** POWERS / POWERS) @ np.linalg.inv(NODES[:, None] ** (POWERS - 1))
ACCURACY = 1e-7  # of the logarithm of a multiplier
HALVINGS = 6
AT_ONCE = 2_000_000  # numbers

Matrices = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # J and D at some times


class Monodromy:
    """Use in a `driver`."""

    def __init__(self, system: SpatialSystem, cell: Dynamics, cycle: Cycle) -> None:
        self._period = cycle.period
        # Relative to a density that spans decades, the equations stay well scaled.
        logged = (cycle.minimum > 0) & (not system.signed)
        natural = lambda y: np.where(logged, np.exp(np.where(logged, y, 0)), y)
        unit = lambda x: np.where(logged, x, 1)
        one = lambda x: cell.apply(cell.model, x)
        linearise = jax.jit(jax.vmap(lambda x: (one(x), jax.jacfwd(one)(x))))
        slope = lambda _, y: cell.linearise(x := natural(y))[0] / unit(x)
        first = np.where(logged, np.log(unit(cycle.states[0])), cycle.states[0])
        sizes = np.where(logged, 1, np.abs(cycle.states).max(axis=0) + 1e-300)
        orbit = solve_ivp(
            slope,
            (0, cycle.period),
            first,
            "LSODA",
            dense_output=True,
            rtol=1e-12,
            atol=1e-12 * sizes,
        )
        if not orbit.success:
            raise ConvergenceError("The cycle could not be followed for a whole turn.")

        def matrices(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            states = natural(orbit.sol(times).T)
            slopes, jacobians = map(np.asarray, linearise(states))
            ratios = unit(states)[:, None, :] / unit(states)[:, :, None]
            drift = (slopes / unit(states) * logged)[:, None] * np.eye(len(logged))
            return jacobians * ratios - drift, outflow_jacobians(system, states) * ratios

        self._refine(np.append(orbit.t[:-1:8], cycle.period), matrices)

    def rates(self, sigmas: np.ndarray) -> np.ndarray:
        """ln(spectral radius of the monodromy matrix) / period."""
        pieces = 1 + 3 * len(sigmas) * self._local.size // AT_ONCE
        logs = [self._log_radius(some) for some in np.array_split(sigmas, pieces)]
        return np.concatenate(logs) / self._period

    def curve(self) -> GrowthCurve:
        fastest = max(np.abs(np.linalg.eigvals(self._local)).max(), 1 / self._period)
        curve = GrowthCurve.of(self.rates, (1 / self._period, fastest), self._outflow, ACCURACY)
        return curve._replace(low=10 * curve.low, high=curve.high / 10)

    def _refine(self, times: np.ndarray, matrices: Matrices) -> None:
        """Halve the steps until the rates stand still."""
        self._lay_out(times, matrices)
        sigmas = np.append(0, self.curve().sigmas()[::12])
        before = self.rates(sigmas) * self._period
        for _ in range(HALVINGS):
            times = np.sort(np.append(times, (times[1:] + times[:-1]) / 2))
            self._lay_out(times, matrices)
            logs = self.rates(sigmas) * self._period
            # The error is then some 30 times less than the change.
            if np.allclose(logs, before, rtol=10 * ACCURACY, atol=10 * ACCURACY):
                if abs(logs[0]) < 1e-5:  # a shift along the cycle neither grows nor decays
                    return
                break
            before = logs
        raise ConvergenceError(
            "The growth of a mode along the cycle did not converge: the cycle may be unstable, or "
            "the model not smooth. Simulate the lattice instead."
        )

    def _lay_out(self, times: np.ndarray, matrices: Matrices) -> None:
        self._steps = np.diff(times)
        nodes = times[:-1, None] + self._steps[:, None] * NODES
        self._local, self._outflow = (
            each.reshape(*nodes.shape, *each.shape[1:]) for each in matrices(nodes.ravel())
        )
        # The decay that all species share is taken out, since collocation would understate it.
        self._slowest = np.linalg.eigvals(self._outflow).real.min(axis=-1)

    def _log_radius(self, sigmas: np.ndarray) -> np.ndarray:
        size = self._local.shape[-1]
        beyond = self._outflow - self._slowest[..., None, None] * np.eye(size)
        matrices = self._local - sigmas[:, None, None, None, None] * beyond
        matrices *= self._steps[:, None, None, None]
        stages = WEIGHTS[:, None, :, None] * matrices.swapaxes(2, 3)[:, :, None]
        stages = np.eye(3 * size) - stages.reshape(len(sigmas), -1, 3 * size, 3 * size)
        maps = np.linalg.solve(stages, np.tile(np.eye(size), (1, 1, 3, 1)))[..., -size:, :]
        logs = -sigmas.real * (self._steps @ self._slowest @ WEIGHTS[-1])
        while (count := maps.shape[1]) > 1:
            joined = maps[:, 1::2] @ maps[:, : count - 1 : 2]
            norms = np.abs(joined).max(axis=(2, 3), keepdims=True) + 1e-300
            logs = logs + np.log(norms).sum(axis=(1, 2, 3))
            maps = np.concatenate([joined / norms, maps[:, count - count % 2 :]], axis=1)
        return logs + np.log(np.abs(np.linalg.eigvals(maps[:, 0])).max(axis=1) + 1e-300)
