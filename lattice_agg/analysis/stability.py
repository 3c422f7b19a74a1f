"""Equilibria and their stability, for a local, aggregated or complete model."""

import warnings

import numpy as np

from lattice_agg.analysis.equilibria import (
    GUESSES,
    affordable_guesses,
    checked_box,
    find_equilibria,
)
from lattice_agg.analysis.matrix_free import Linearisation
from lattice_agg.analysis.modes import ALL_MODES_UP_TO, has_symmetric_moves, mode_spectrum
from lattice_agg.analysis.verdict import Equilibrium, Stability
from lattice_agg.base.errors import AggregationError, InputError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.plain import Model, as_system, dynamics_of, on_space
from lattice_agg.space import mixing
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.local import average_cell, varies_by_cell
from lattice_agg.systems.spatial import SpatialSystem

LEADING = 6


@driver
def stability(model: Model, box: ArrayLike | None = None, *, continuous: bool = False) -> Stability:
    """Find equilibria, and judge each by the eigenvalues of its Jacobian.

    The search starts from many guesses, and from fewer above 64 variables, as its settings then
    say. It can miss an equilibrium, but reports no false one.

    Args:
        model: any model or system with a finite state, or a plain function of the state.
        box: (lowest, highest) per variable, or per species of a `Metapopulation`. By default
            non-negative states are searched, over six decades round a typical one.
        continuous: whether a plain function gives a slope, not the next state.
    """
    limits = checked_box(box)
    like = None if limits is None else limits[:, 0]
    if (spatial := on_space(model)) is not None and continuous:
        raise InputError("A model on a space is a map, not a slope. Use SlowFastODE for an ODE.")
    system = as_system(model, like=like, continuous=continuous)
    if spatial is not None:
        points, names = _in_space(spatial, limits), spatial.species
    else:
        dynamics = Dynamics(system)
        states = [np.zeros(dynamics.size)] if system.linear else find_equilibria(dynamics, limits)
        # Where the fast equilibrium repels, an aggregated model is void.
        states = [state for state in states if (system.attraction(state) or 0) >= -1e-9]
        points, names = [_judge(dynamics, state) for state in states], dynamics.names
    settings = system.describe() | system.reduction() | {"continuous": system.continuous}
    if spatial is None and (guesses := affordable_guesses(len(names))) < GUESSES:
        settings["guesses"] = guesses
    return Stability(points, names, settings | {"box": None if limits is None else limits.tolist()})


def _judge(dynamics: Dynamics, state: np.ndarray) -> Equilibrium:
    eigenvalues = dynamics.multipliers(dynamics.linearise(state)[1])
    advice = dynamics.model.advice_on_a_centre if eigenvalues[0].imag != 0 else ""
    return Equilibrium(
        state.reshape(dynamics.shape), eigenvalues, dynamics.continuous, _advice=advice
    )


def _in_space(system: SpatialSystem, box: np.ndarray | None) -> list[Equilibrium]:
    space = system.space
    cell = dynamics_of(average_cell(system.local, space.habitat), like=system.mobility)
    separable = not varies_by_cell(system.local) and (
        space.cells <= ALL_MODES_UP_TO or has_symmetric_moves(space)
    )
    points, guesses = [], []
    for state in find_equilibria(cell, box):
        if separable and (mixing.keeps_uniform_state(space) or not state.any()):
            points.append(_uniform(system, _judge(cell, state)))
        else:
            guesses.append(np.multiply.outer(state, space.habitat))
    if varies_by_cell(system.local) or not mixing.keeps_uniform_state(space):
        guesses = _from_aggregated(system) + guesses
    return _uneven(system, guesses, [point.state for point in points]) + points


def _uniform(system: SpatialSystem, alone: Equilibrium) -> Equilibrium:
    modes = mode_spectrum(system, alone.state)
    values = modes.eigenvalues.ravel()
    values = values[np.lexsort((-values.imag, -np.abs(values)))]
    driven = alone.stable and bool(np.abs(values[0]) > 1)
    return Equilibrium(alone.state, values, False, modes, driven)


def _from_aggregated(system: SpatialSystem) -> list[np.ndarray]:
    try:
        reduced = system.aggregate()
    except AggregationError:
        return []
    found = find_equilibria(Dynamics(reduced)) if len(reduced.state_shape) == 1 else []
    return [np.asarray(reduced.expand(totals)) for totals in found]


def _uneven(
    system: SpatialSystem, guesses: list[np.ndarray], uniform: list[np.ndarray]
) -> list[Equilibrium]:
    linear, shape = Linearisation(Dynamics(system)), system.state_shape
    known = [np.multiply.outer(state, system.space.habitat) for state in uniform]
    present = lambda state: tuple(state.reshape(len(state), -1).any(axis=1))
    for guess in guesses:
        tiny = 1e-8 * (np.abs(guess).max() or 1)
        for relax in (False, True):
            first = linear.relaxed(guess.ravel()) if relax else guess
            state = linear.equilibrium(first, linear.dynamics.model)
            if state is None or state.min() < -tiny:
                continue
            state = np.where(state < 1e-4 * tiny, 0, state).reshape(shape)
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
    return [Equilibrium(state, linear.leading(state.ravel(), LEADING), False) for state in states]
