"""`simulate` for a small model in discrete time: a local, aggregated or matrix model, or a map."""

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import require_memory, whole_number
from lattice_agg.base.precision import cast, driver, is_traced
from lattice_agg.base.types import Array, ArrayLike, Count
from lattice_agg.kinds.small import small_run
from lattice_agg.kinds.traced import traced_run, traced_start
from lattice_agg.systems.local import evaluate
from lattice_agg.systems.occasion import Occasion, at, occasion_of, seed_key
from lattice_agg.systems.run import Run
from lattice_agg.systems.system import System


class Map(System):
    """Base of the small systems that give the next state when they are called."""

    @driver
    def simulate(
        self,
        start: ArrayLike | None = None,
        generations: int = 200,
        *,
        seed: int = 0,
        member: int = 0,
    ) -> Run:
        generations = whole_number("generations", generations, minimum=0)
        member = whole_number("member", member, minimum=0)
        state = self.checked_start(start)
        require_memory(24 * generations * state.size, f"{generations} generations", "Use fewer.")
        times = np.arange(generations + 1)
        states = np.concatenate([state[None], self._orbit(state, generations, seed, member)])
        if generations and self.attraction(state) is None:
            self.check_defined(state, states[1])
        states, lost = self.while_valid(times, states)
        settings = {"generations": generations, **self.reduction()}
        settings |= {"seed": seed} if self.random else {}
        settings |= {"member": member} if self.random and member else {}
        return small_run(self, times, states, settings, lost_attraction=lost)

    def simulate_traced(
        self,
        start: ArrayLike | None = None,
        generations: int = 200,
        *,
        seed: int = 0,
        member: Count = 0,
    ) -> Run:
        generations = whole_number("generations", generations, minimum=0)
        member = member if is_traced(member) else whole_number("member", member, minimum=0)
        state = traced_start(self, start)
        with jax.default_matmul_precision("highest"):
            states = jnp.concatenate([state[None], self._orbit(state, generations, seed, member)])
            return traced_run(self, np.arange(generations + 1), self.while_valid_traced(states))

    def _orbit(self, start: Array, generations: int, seed: int, member: Count) -> Array:
        """The states after 1, 2, ... generations."""
        model = cast(self, start.dtype)
        key = (
            seed_key(whole_number("seed", seed, minimum=0, maximum=2**128)) if self.random else None
        )

        def step(state: jax.Array, t: jax.Array | None) -> tuple[jax.Array, jax.Array]:
            occasion = Occasion(t) if key is None or t is None else occasion_of(key, member, t)
            return (evaluate(at(model, occasion), state),) * 2

        clock = jnp.arange(generations) if self.needs else None
        return jax.lax.scan(step, jnp.asarray(start), clock, length=generations)[1]
