"""`simulate` for a linear delay equation, by the method of steps."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import Array, ArrayLike
from lattice_agg.kinds.delay.distributed import TO_CUBIC, distributed_states
from lattice_agg.kinds.linear import radau
from lattice_agg.kinds.small import checked_times, small_run
from lattice_agg.systems.arguments import vector
from lattice_agg.systems.run import Run

if TYPE_CHECKING:
    from lattice_agg.kinds.delay.model import DelayModel

History: TypeAlias = ArrayLike | Callable[[float], ArrayLike]

STEPS_PER_TIME_SCALE = 50
MOST_STEPS = 2_000_000


@driver
def simulate_delay(
    model: DelayModel,
    start: History | None = None,
    *,
    duration: float | None = None,
    times: ArrayLike | None = None,
) -> Run:
    """The mesh depends on the slow terms alone, so the cost is the same at any eps."""
    times = checked_times(duration, times)
    complete, to_state, _ = model.by_site()
    history = _history(model, start)
    settings = {"duration": float(times[-1]), **model.reduction()}
    if complete.kernel is not None:
        states = distributed_states(model, history, times, constant=not callable(start))
        return small_run(model, times, states, settings)
    now, delayed = model.coefficients()
    mesh = step_mesh(
        model.delays, float(slow_rate_of(complete.instant, complete.delayed)), times[-1]
    )
    widths, state = np.diff(mesh), to_state @ history(0.0)
    cubics = np.zeros((len(widths), 4, len(state)))

    def solution(when: np.ndarray) -> np.ndarray:
        step = np.clip(np.searchsorted(mesh, when) - 1, 0, len(widths) - 1)
        powers = ((when - mesh[step]) / widths[step])[:, None] ** np.arange(4)
        return np.einsum("tp,tpn->tn", powers, cubics[step])

    generators = np.broadcast_to(now, (1, 3, *now.shape))
    for step, (begin, width) in enumerate(zip(mesh, widths, strict=False)):
        nodes, forcing = begin + width * radau.NODES, np.zeros((3, len(state)))
        for delay, later, early in zip(
            model.delays, delayed, to_state @ complete.delayed, strict=True
        ):
            if begin + width / 2 < delay:
                forcing += [early @ history(min(0.0, node - delay)) for node in nodes]
            else:
                forcing += solution(nodes - delay) @ later.T
        matrix = radau.stage_matrix(generators, widths[[step]])[0]
        stages = np.linalg.solve(matrix, (state + width * radau.INTEGRALS @ forcing).ravel())
        cubics[step] = TO_CUBIC @ np.append(state, stages).reshape(4, -1)
        state = stages[-len(state) :]
    return small_run(model, times, solution(times), settings)


def _history(model: DelayModel, start: History | None) -> Callable[[float], np.ndarray]:
    """The past of the complete model. Totals given for an aggregated one count as settled."""
    complete, _, to_sites = model.by_site()
    start = complete.state if start is None else start

    def history(time: float) -> np.ndarray:
        values = start(time) if callable(start) else start
        if model.aggregated and np.size(values) != len(complete.names):
            return to_sites @ vector("The history", values, len(model.names))
        return vector("The history", values, len(complete.names))

    return history


def slow_rate_of(instant: Array, delayed: Array) -> Array:
    xp = (instant + delayed).__array_namespace__()
    return xp.abs(instant).sum(axis=0).max() + xp.abs(delayed).sum(axis=(0, 1)).max()


def step_mesh(delays: np.ndarray, slow_rate: float, end: float) -> np.ndarray:
    """Even steps, the kinks that the start sends along each delay, and layers after the first."""
    width = min(delays.min() / 4, 1 / (STEPS_PER_TIME_SCALE * max(slow_rate, 1 / delays.max())))
    if end / width > MOST_STEPS:
        raise InputError(f"That takes over {MOST_STEPS} steps. Use a shorter duration.")
    points = [np.linspace(0, end, int(end / width) + 2)]
    for echoes in range(4 if len(delays) <= 8 else 2):
        for chosen in itertools.combinations_with_replacement(delays, echoes):
            points.append(np.array([sum(chosen)]))
            if echoes <= 1:
                points.append(radau.graded(sum(chosen), 5 * width))
    mesh = np.unique(np.concatenate(points))
    mesh = mesh[mesh <= end]
    return mesh[np.append(True, np.diff(mesh) > 1e-13 * end)]
