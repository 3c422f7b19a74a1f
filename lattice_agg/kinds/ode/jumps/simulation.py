"""`simulate` for an aggregated ODE: by its slope alone while that is safe, and else by branch."""

from __future__ import annotations

import dataclasses
import functools
import warnings
from typing import TYPE_CHECKING

import numpy as np

from lattice_agg.base.checks import numbers
from lattice_agg.base.display import brief
from lattice_agg.base.errors import AggregationError, ConvergenceError
from lattice_agg.base.precision import cast, driver
from lattice_agg.base.types import ArrayLike, Settings
from lattice_agg.kinds.nonlinear import branches
from lattice_agg.kinds.nonlinear.attraction import first_loss
from lattice_agg.kinds.nonlinear.parts import Linear
from lattice_agg.kinds.ode.jumps.field import Field
from lattice_agg.kinds.ode.jumps.follow import Journey
from lattice_agg.kinds.ode.jumps.relax import NoRest, relax
from lattice_agg.kinds.ode.simulation import (
    check_log,
    check_tolerance,
    integrate,
    simulate_ode,
    solver_noise,
    stays_positive,
)
from lattice_agg.kinds.ode.solver import TOLERANCE
from lattice_agg.kinds.small import DEFAULT_POINTS, checked_times, small_run
from lattice_agg.systems.jump import Route
from lattice_agg.systems.run import Run

if TYPE_CHECKING:
    from lattice_agg.kinds.ode.aggregated import AggregatedODE

SHORTEST_STEP = 1e-7  # of the duration. A slope that switches between branches needs shorter ones.
SEARCHES = 6  # for other branches, along a run
TRACE = 1e-30


@driver
def simulate_reduced(
    model: AggregatedODE,
    start: ArrayLike | None = None,
    *,
    duration: float | None = None,
    times: ArrayLike | None = None,
    log: bool | None = None,
    stiff: bool | None = None,
    tolerance: float = TOLERANCE,
) -> Run:
    times, totals = checked_times(duration, times), model.checked_start(start)
    check_tolerance(tolerance)
    check_log(log, totals)
    by_slope = lambda: simulate_ode(
        model, totals, times=times, log=log, stiff=stiff, tolerance=tolerance
    )
    if isinstance(model.system.fast, Linear):  # it has one branch
        return by_slope()
    own, field = model.fast_equilibrium(totals), Field(model)
    given = model.system.state if start is None else np.atleast_1d(numbers("start", start))
    only_totals = given.shape == totals.shape
    state = _assumed(model, own) if only_totals else np.asarray(given, np.float64)
    first = field.at(state)
    if not np.isfinite(first.fast + first.slow).all():
        return by_slope()  # which names what is not defined
    settings: Settings = {"duration": float(times[-1]), "tolerance": tolerance}
    settings |= {"start": totals.tolist(), **model.reduction()}
    finish = lambda path: small_run(
        cast(model, np.float64), times, path, settings, noise=solver_noise(tolerance)
    )
    path, on_own = None, only_totals or _leads_to(field, state, totals, own)
    by_own_branch = functools.partial(
        _on_one_branch, model, totals, times, log, bool(stiff), tolerance
    )
    several = branches.first_with_several(model, branches.nearby(totals))
    if tried := on_own and not several and not branches.exchange_nearby(model, totals):
        path, doubt = by_own_branch()
        if path is not None and not doubt:
            return finish(path)

    journey = Journey(field, state, times)
    try:
        journey.run(tolerance, bool(stiff))
    except ConvergenceError:
        if journey.changes or not on_own:
            raise
        return by_slope()
    if only_totals:
        own = np.where(branches.vanished(model, own), 0, own)
        _say_assumed(model, totals, own, journey)
    if model.order:
        _refuse_changes(journey)
        if on_own and not tried:
            path = by_own_branch()[0]
        if path is None:
            raise AggregationError(
                "Order 1 holds only on the branch to which the system's own state leads, and away "
                f"from its ends. This run, from {brief(journey.states[0])}, does not keep to that. "
                "Use order 0, or give the system a state= on this branch."
            )
        return finish(path)
    states = np.array(journey.states)
    path = np.array([field.at(row).totals for row in states])
    path[times == 0] = totals
    settings |= {"assumed_start": own.tolist()} if only_totals else {"start": state.tolist()}
    route = Route(model.system.names, states, tuple(journey.jumps))
    return dataclasses.replace(finish(path), _route=route)


def _assumed(model: AggregatedODE, own: np.ndarray) -> np.ndarray:
    """A variable that is 0 on the model's own branch counts as rare, unless its total is 0."""
    parts = np.zeros((0, len(own))) if model.U is None else model.U
    empty = (parts[~((parts != 0) & (own != 0)).any(axis=1)] != 0).any(axis=0)
    rare = branches.vanished(model, own) & ~(empty & (model.sums != "other"))
    return np.where(rare, TRACE * model.anchor * np.abs(own / model.anchor).max(), own)


def _leads_to(field: Field, state: np.ndarray, totals: np.ndarray, own: np.ndarray) -> bool:
    """Whether the start settles on the model's own branch, and is free to leave it."""
    try:
        with np.errstate(all="ignore"):
            return branches.same(relax(field, state, totals).state, own)
    except NoRest:
        return False


def _on_one_branch(
    model: AggregatedODE,
    start: np.ndarray,
    times: np.ndarray,
    log: bool | None,
    stiff: bool,
    tolerance: float,
) -> tuple[np.ndarray | None, bool]:
    """The totals, if the model's own branch lasts; and whether that should be checked closely."""
    model = cast(model, np.float64)
    grid = np.linspace(0, times[-1], DEFAULT_POINTS)
    dense = np.union1d(times, grid)
    logged = stays_positive(model, start, times[-1]) if log is None else np.full(start.shape, log)
    shortest = SHORTEST_STEP * times[-1]
    path, finished = integrate(
        model, start, dense, logged=logged, stiff=stiff, tolerance=tolerance, shortest=shortest
    )
    path = np.asarray(path)
    checked = path[np.searchsorted(dense, grid)]
    if not finished or not np.isfinite(path).all() or first_loss(model, checked) is not None:
        return None, True
    size = np.abs(checked).max(axis=1)
    checked = checked[(size > 1e-100) & (size < 1e100)]
    extremes = [*checked.argmin(axis=0), *checked.argmax(axis=0)] if len(checked) else []
    evenly = range(0, len(checked), DEFAULT_POINTS // SEARCHES)
    places = checked[sorted({*extremes[:SEARCHES], *evenly})]
    doubt = bool(branches.first_with_several(model, places))
    if model.order and len(places):
        # Near a fold the correction grows without bound, and can hold a run back from it.
        gaps = model.spectral_gap(places)
        doubt |= bool(gaps.min() < 0.5 * gaps.max())
    return path[np.searchsorted(dense, times)], doubt


def _say_assumed(
    model: AggregatedODE, totals: np.ndarray, own: np.ndarray, journey: Journey
) -> None:
    others = [row for row in branches.attractors(model, totals) if not branches.same(row, own)]
    delayed = bool(journey.jumps) and journey.jumps[0].kind == "exchange"
    if others or delayed:
        warnings.warn(
            f"The totals {brief(totals)} do not fix the run. It is assumed to start on the branch "
            f"at {brief(own)}"
            + "".join(f", and not at {brief(state)}" for state in others[:3])
            + ", having only just arrived there, which sets the delay" * delayed
            + ". To choose, start from a state of the complete model.",
            stacklevel=2,
        )


def _refuse_changes(journey: Journey) -> None:
    for time, kind in journey.changes:
        raise AggregationError(
            f"Order 1 does not hold across the {kind} at time {time:.6g}: its correction is "
            "infinite there. Use order 0, or end the run well before then."
        )
