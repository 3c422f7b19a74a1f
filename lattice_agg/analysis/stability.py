"""Equilibria and their stability, for a local, aggregated or complete model."""

import math
import warnings

import numpy as np

from lattice_agg.analysis.equilibria import (
    GUESSES,
    affordable_guesses,
    checked_box,
    find_equilibria,
)
from lattice_agg.analysis.level import held, without_neutral
from lattice_agg.analysis.matrix_free import Linearisation
from lattice_agg.analysis.modes import ALL_MODES_UP_TO, has_symmetric_moves, spectrum_by_mode
from lattice_agg.analysis.roots import LARGE_FROM
from lattice_agg.analysis.verdict import Equilibrium, Stability, trends
from lattice_agg.base.checks import finite
from lattice_agg.base.errors import AggregationError, InputError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import ArrayLike, Settings
from lattice_agg.kinds.plain import Model, PlainMap, as_system, on_space
from lattice_agg.space import mixing
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.local import average_cell, varies_by_cell
from lattice_agg.systems.spatial import SpatialSystem

LEADING = 6


@driver
def stability(
    model: Model,
    box: ArrayLike | None = None,
    *,
    continuous: bool = False,
    start: ArrayLike | None = None,
) -> Stability:
    """Find equilibria, and judge each by the eigenvalues of its Jacobian.

    The search starts from many guesses, and from fewer above 64 variables, as its settings then
    say. It can miss an equilibrium. Each one that it lists has been checked by plain evaluations.

    Args:
        model: any model or system with a finite state, or a plain function of the state.
        box: (lowest, highest) per variable, or per species of a `Metapopulation`. By default
            non-negative states are searched (any, if the model is signed) round a typical one.
        continuous: whether a plain function gives a slope, not the next state.
        start: a typical state; by default the model's own. If the model conserves totals, it sets
            their values. For a `Metapopulation`, one cell's densities will do.
    """
    limits = checked_box(box)
    like = start if limits is None else limits[:, 0]
    if (spatial := on_space(model)) is not None and continuous:
        raise InputError("A model on a space is a map, not a slope. Use SlowFastODE for an ODE.")
    system = as_system(model, like=like, continuous=continuous)
    if spatial is not None:
        names, (points, found_with) = spatial.species, _in_space(spatial, limits, start)
    else:
        dynamics, states = Dynamics(system), [np.zeros(math.prod(system.state_shape))]
        if not system.linear:
            states = find_equilibria(dynamics := held(dynamics, start, limits), limits)
        # Where the fast equilibrium repels, an aggregated model is void.
        states = [state for state in states if (system.attraction(state) or 0) >= -1e-9]
        points = [_judge(dynamics, state, limits) for state in states]
        names, found_with = dynamics.names, dynamics.level_setting()
        if (guesses := affordable_guesses(len(names))) < GUESSES:
            found_with["guesses"] = guesses
    settings = (
        system.describe() | system.reduction() | {"continuous": system.continuous} | found_with
    )
    return Stability(points, names, settings | {"box": None if limits is None else limits.tolist()})


def _judge(dynamics: Dynamics, state: np.ndarray, box: np.ndarray | None) -> Equilibrium:
    jacobian = dynamics.linearise(state)[1]
    eigenvalues = dynamics.multipliers(jacobian)
    advice = dynamics.model.advice_on_a_centre if eigenvalues[0].imag != 0 else ""
    doubt = _doubt(dynamics, state, jacobian, eigenvalues[0], dynamics.scale(box))
    shaped = state.reshape(dynamics.shape)
    return Equilibrium(shaped, eigenvalues, dynamics.continuous, _advice=advice, _doubt=doubt)


def _doubt(
    dynamics: Dynamics, state: np.ndarray, jacobian: np.ndarray, leading: complex, scale: np.ndarray
) -> float:
    """A double root is found to half the digits only, and so is its eigenvalue."""
    if leading.imag or dynamics.size > LARGE_FROM:
        return 0
    values, vectors = np.linalg.eig(jacobian)
    along = vectors[:, np.argmin(np.abs(values + (not dynamics.continuous) - leading))].real
    error = np.where(state == 0, 1e-11 * scale, 1e-7 * np.abs(state))
    moved = dynamics.linearise(state + along / np.abs(along / error).max())[1]
    if not np.isfinite(moved).all():
        return 0
    return float(np.abs(dynamics.multipliers(moved) - leading).min())


def _in_space(
    system: SpatialSystem, box: np.ndarray | None, start: ArrayLike | None
) -> tuple[list[Equilibrium], Settings]:
    """The equilibria, and the mean densities that are conserved, if any are."""
    space, local = system.space, average_cell(system.local, system.space.habitat)
    if start is not None and np.shape(start) == system.state_shape:
        start = finite("start", start)[:, space.habitat].mean(axis=1)
    cell = held(Dynamics(PlainMap(local, system.species, system.signed)), start, box)
    totals = 0 if space.loses_migrants else len(cell.conserved)
    separable = not varies_by_cell(system.local) and (
        space.cells <= ALL_MODES_UP_TO or has_symmetric_moves(space)
    )
    points, guesses = [], []
    for state in find_equilibria(cell, box):
        if separable and (mixing.keeps_uniform_state(space) or not state.any()):
            points.append(_uniform(system, _judge(cell, state, box), totals))
        else:
            guesses.append(np.multiply.outer(state, space.habitat))
    if varies_by_cell(system.local) or not mixing.keeps_uniform_state(space):
        level = np.multiply.outer(cell.typical, space.habitat) if totals else None
        guesses = _from_aggregated(system, level) + guesses
    neutral = totals * (mixing.component_labels(space).max() + 1)
    uneven = _uneven(system, guesses, [point.state for point in points], neutral)
    conserved = {f"the mean of {name}": value for name, value in cell.conserved.items()}
    return uneven + points, {"conserved": conserved} if totals else {}


def _uniform(system: SpatialSystem, alone: Equilibrium, totals: int) -> Equilibrium:
    modes = spectrum_by_mode(system, alone.state, totals)
    even = np.abs(modes.modes - 1) < 1e-12
    values = modes.eigenvalues[~even].ravel()
    values = np.append(values, np.tile(alone.eigenvalues, even.sum()))
    values = values[np.lexsort((-values.imag, -np.abs(values)))]
    driven = alone.stable and bool(trends(values, False).max() > 0)
    return Equilibrium(alone.state, values, False, modes, driven, _doubt=alone._doubt)


def _from_aggregated(system: SpatialSystem, start: np.ndarray | None) -> list[np.ndarray]:
    try:
        reduced = system.aggregate()
    except AggregationError:
        return []
    if len(reduced.state_shape) > 1:
        return []
    small = (
        Dynamics(reduced) if start is None else held(Dynamics(reduced), reduced.totals_of(start))
    )
    return [np.asarray(reduced.expand(totals)) for totals in find_equilibria(small)]


def _uneven(
    system: SpatialSystem, guesses: list[np.ndarray], uniform: list[np.ndarray], neutral: int
) -> list[Equilibrium]:
    linear, shape = Linearisation(Dynamics(system)), system.state_shape
    known = [np.multiply.outer(state, system.space.habitat) for state in uniform]
    present = lambda state: tuple(state.reshape(len(state), -1).any(axis=1))
    for guess in guesses:
        tiny = 1e-8 * (np.abs(guess).max() or 1)
        for relax in (False, True):
            first = linear.relaxed(guess.ravel()) if relax else guess
            state = linear.equilibrium(first, linear.dynamics.model)
            if state is None or (state.min() < -tiny and not system.signed):
                continue
            state = np.where(np.abs(state) < 1e-4 * tiny, 0, state).reshape(shape)
            if not any(np.allclose(state, other, rtol=1e-6, atol=tiny) for other in known):
                known.append(state)
            if present(state) == present(guess):
                break
    for species in {present(guess) for guess in guesses} - {present(state) for state in known}:
        names = ", ".join(np.array(system.species)[list(species)]) or "no species"
        warnings.warn(
            f"One cell or the aggregated model has an equilibrium with {names}, but none was "
            f"found for the complete model at k = {system.k}. A simulation may show one.",
            stacklevel=2,
        )
    states = sorted(known[len(uniform) :], key=lambda state: -sum(present(state)))
    leading = lambda state: without_neutral(
        linear.leading(state.ravel(), LEADING + neutral), neutral
    )
    return [Equilibrium(state, leading(state), False) for state in states]
