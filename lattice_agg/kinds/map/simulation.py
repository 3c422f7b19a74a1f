"""`simulate` for a small model in discrete time: a local, aggregated or matrix model, or a map."""

from typing import Any

import jax
import numpy as np

from lattice_agg.base.checks import require_memory, whole_number
from lattice_agg.base.precision import driver
from lattice_agg.kinds.matrix.system import Projection
from lattice_agg.kinds.nonlinear.attraction import while_attracting
from lattice_agg.kinds.nonlinear.manifold import OnManifold
from lattice_agg.kinds.small import checked_start, small_run
from lattice_agg.systems.aggregated import Aggregated
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.run import Run


@driver
def simulate_map(model: Any, start: Any = None, generations: int = 200, *, seed: int = 0) -> Run:
    generations = whole_number("generations", generations, minimum=0)
    dynamics = Dynamics(model, like=start)
    state = checked_start(dynamics.model, start, dynamics.shape)
    require_memory(24 * generations * state.size, f"{generations} generations", "Use fewer.")
    if isinstance(model, Projection):
        states = _project(model, state, generations, seed)
    else:
        states = np.concatenate([state[None], dynamics.orbit(state, generations)])
    times, lost = np.arange(generations + 1), False
    if isinstance(model, OnManifold):
        states, lost = while_attracting(model, times, states)
    settings = {"generations": generations, "aggregated": isinstance(model, Aggregated)}
    if getattr(model, "transition", None) is not None:
        settings["seed"] = seed
    return small_run(dynamics.model, times, states, settings, lost_attraction=lost)


def _project(model: Projection, start: np.ndarray, generations: int, seed: int) -> np.ndarray:
    matrices = model.matrices()

    def step(state: Any, now: Any) -> tuple[Any, Any]:
        return (matrices[now] @ state,) * 2

    stage = np.minimum(np.arange(generations), len(matrices) - 1)
    states = jax.lax.scan(step, start, (stage, model.environments(generations, seed)))[1]
    return np.concatenate([start[None], states])
