"""`simulate` for a small model in discrete time: a local, aggregated or matrix model, or a map."""

import numpy as np

from lattice_agg.base.checks import require_memory, whole_number
from lattice_agg.base.precision import driver
from lattice_agg.base.types import Array, ArrayLike
from lattice_agg.kinds.small import small_run
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.run import Run
from lattice_agg.systems.system import System


class Map(System):
    """Base of the small systems that give the next state when they are called."""

    @driver
    def simulate(
        self, start: ArrayLike | None = None, generations: int = 200, *, seed: int = 0
    ) -> Run:
        generations = whole_number("generations", generations, minimum=0)
        state = self.checked_start(start)
        require_memory(24 * generations * state.size, f"{generations} generations", "Use fewer.")
        times = np.arange(generations + 1)
        states = np.concatenate([state[None], self._orbit(state, generations, seed)])
        if generations and self.attraction(state) is None:
            self.check_defined(state, states[1])
        states, lost = self.while_valid(times, states)
        settings = {"generations": generations, **self.reduction()}
        settings |= {"seed": seed} if self.random else {}
        return small_run(self, times, states, settings, lost_attraction=lost)

    def _orbit(self, start: np.ndarray, generations: int, seed: int) -> Array:
        return Dynamics(self).orbit(start, generations)
