"""Equilibria and their stability, for a local, aggregated or complete model."""

import contextlib
import dataclasses
import math
import warnings

import numpy as np
from scipy.sparse import csgraph

from lattice_agg.analysis.blocks import UndefinedMobility, cell_of, cells_differ, why_no_modes
from lattice_agg.analysis.equilibria import (
    GUESSES,
    affordable_guesses,
    checked_box,
    find_equilibria,
)
from lattice_agg.analysis.level import held, without_neutral
from lattice_agg.analysis.matrix_free import linearisation
from lattice_agg.analysis.modes import (
    ALL_MODES_UP_TO,
    has_symmetric_moves,
    is_even,
    spectrum_by_mode,
)
from lattice_agg.analysis.roots import LARGE_FROM
from lattice_agg.analysis.trend import trends
from lattice_agg.analysis.validity import note_chance_left_out
from lattice_agg.analysis.verdict import Equilibrium, Stability
from lattice_agg.base.checks import finite
from lattice_agg.base.errors import AggregationError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import ArrayLike, Settings
from lattice_agg.kinds.plain import Model, as_system, on_space
from lattice_agg.space import mixing
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.occasion import refuse_unsteady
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

        map: f(x) = x, stable if every eigenvalue of Df(x) has a modulus below 1
        ODE: f(x) = 0, stable if every eigenvalue has a negative real part

    The search starts from many guesses, and from fewer above 64 variables, as its settings then
    say. It can miss an equilibrium, and lists none at which the model has no derivative, as sqrt(x)
    at 0. Each one that it lists has been checked by plain evaluations.

    Args:
        model: any model or system with a finite state, or a plain function of the state.
        box: (variables, 2), the lowest and highest value of each variable, or of each species of
            a `Metapopulation`. By default non-negative states are searched (any, if the model is
            signed) round a typical one.
        continuous: whether a plain function gives a slope, not the next state.
        start: a typical state; by default the model's own. If the model conserves totals, it sets
            their values. For a `Metapopulation`, one cell's densities will do.

    Returns:
        A `Stability`, with the `equilibria`. Print it for the verdicts.

    Example:
        >>> import lattice_agg as la
        >>> point = la.stability(la.models.NicholsonBailey()).equilibria[0]
        >>> point.state.round(3), round(point.spectral_radius, 3)
        (array([17.329,  3.466]), 1.177)
        >>> point.verdict
        'Unstable: small disturbances grow in oscillations.'
    """
    limits = checked_box(box)
    like = start if limits is None else limits[:, 0]
    system, spatial = as_system(model, like=like, continuous=continuous), on_space(model)
    refuse_unsteady(system, "An equilibrium")
    note_chance_left_out(model)
    if spatial is not None:
        names, (points, found_with) = spatial.species, _in_space(spatial, limits, start)
    else:
        dynamics, states = Dynamics(system), [np.zeros(math.prod(system.state_shape))]
        if not system.linear:
            states = find_equilibria(dynamics := held(dynamics, start, limits), limits)
        # Where the fast equilibrium repels, an aggregated model is void.
        gaps = [system.attraction(state.reshape(dynamics.shape)) or 0 for state in states]
        states = [state for state, gap in zip(states, gaps, strict=True) if gap >= -1e-9]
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
    space = system.space
    if start is not None and np.shape(start) == system.state_shape:
        start = finite("start", start)[:, space.habitat].mean(axis=1)
    cell = held(cell_of(system), start, box)
    totals = 0 if any(own.loses_migrants for own in system.spaces) else len(cell.conserved)
    separable = not why_no_modes(system) and (
        space.cells <= ALL_MODES_UP_TO or has_symmetric_moves(space)
    )
    stays_even = not cells_differ(system) and all(map(mixing.keeps_uniform_state, system.spaces))
    points, guesses, steady = [], [], []
    for state in find_equilibria(cell, box):
        if separable and (stays_even or not state.any()):
            try:
                points.append(_uniform(system, cell, _judge(cell, state, box), totals))
            except UndefinedMobility as error:
                warnings.warn(f"An equilibrium is left out. {error}", stacklevel=4)
        else:
            guesses.append(np.multiply.outer(state, space.habitat))
            steady += guesses[-1:] * (stays_even and _judge(cell, state, box).stable)
    if not stays_even:
        level = np.multiply.outer(cell.typical, space.habitat) if totals else None
        guesses = _from_aggregated(system, level) + guesses
    links = sum(own.transfer for own in set(system.spaces))
    neutral = totals * csgraph.connected_components(links, connection="weak")[0]
    uneven = _uneven(system, guesses, [point.state for point in points], neutral) if guesses else []
    for number, point in enumerate(uneven):
        driven = not (point.stable or point.neutral) and any(
            np.allclose(point.state, state, rtol=1e-6, atol=0) for state in steady
        )
        uneven[number] = dataclasses.replace(point, dispersal_driven=driven)
    conserved = {f"the mean of {name}": value for name, value in cell.conserved.items()}
    return uneven + points, {"conserved": conserved} if totals else {}


def _uniform(system: SpatialSystem, cell: Dynamics, alone: Equilibrium, totals: int) -> Equilibrium:
    modes = spectrum_by_mode(system, alone.state, totals)
    even = is_even(modes.modes)
    values = modes.eigenvalues[~even].ravel()
    values = cell.by_instability(np.append(values, np.tile(alone.eigenvalues, even.sum())))
    driven = alone.stable and bool(trends(values, cell.continuous).max() > 0)
    return Equilibrium(alone.state, values, cell.continuous, modes, driven, _doubt=alone._doubt)


def _from_aggregated(system: SpatialSystem, start: np.ndarray | None) -> list[np.ndarray]:
    try:
        reduced = system.aggregate()
    except AggregationError:
        return []
    # An immobile species keeps a variable per cell, and a search among those is no shortcut.
    if reduced.state_shape != (len(system.species),):
        return []
    small = (
        Dynamics(reduced) if start is None else held(Dynamics(reduced), reduced.totals_of(start))
    )
    guesses = []
    for totals in find_equilibria(small):
        with contextlib.suppress(AggregationError):  # dispersal does not settle there
            guesses.append(np.asarray(reduced.expand(totals)))
    return guesses


def _uneven(
    system: SpatialSystem, guesses: list[np.ndarray], uniform: list[np.ndarray], neutral: int
) -> list[Equilibrium]:
    linear, shape = linearisation(Dynamics(system), neutral > 0), system.state_shape
    known = [np.multiply.outer(state, system.space.habitat) for state in uniform]
    present = lambda state: tuple(state.reshape(len(state), -1).any(axis=1))
    for guess in guesses:
        tiny = 1e-8 * (np.abs(guess).max() or 1)
        for relax in (False, True):
            first = linear.relaxed(guess.ravel()) if relax else guess
            state = linear.equilibrium(first)
            if state is None or (state.min() < -tiny and not system.signed):
                continue
            state = np.where(np.abs(state) < 1e-4 * tiny, 0, state).reshape(shape)
            if not any(np.allclose(state, other, rtol=1e-6, atol=tiny) for other in known):
                known.append(state)
            if present(state) == present(guess):
                break
    speed = f"eps = {system.eps}" if system.continuous else f"k = {system.k}"
    for species in {present(guess) for guess in guesses} - {present(state) for state in known}:
        names = ", ".join(np.array(system.species)[list(species)]) or "no species"
        warnings.warn(
            f"One cell or the aggregated model has an equilibrium with {names}, but none was "
            f"found for the complete model at {speed}. A simulation may show one.",
            stacklevel=2,
        )
    states = sorted(known[len(uniform) :], key=lambda state: -sum(present(state)))
    leading = lambda state: without_neutral(
        linear.leading(state.ravel(), LEADING + neutral), neutral, system.continuous
    )
    even = lambda cells: np.allclose(cells, cells[:, :1], rtol=1e-9, atol=0)
    return [
        Equilibrium(x, leading(x), system.continuous, _even=even(x[:, system.space.habitat]))
        for x in states
    ]
