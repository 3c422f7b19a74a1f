"""Check that a nonlinear fast process settles, and build the model that relies on it."""

from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
import scipy.integrate

from lattice_agg.base.errors import AggregationError, ConvergenceError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import StateFunction
from lattice_agg.kinds.linear.blocks import total_names
from lattice_agg.kinds.nonlinear.conserved import check_totals, find_totals, interior
from lattice_agg.kinds.nonlinear.manifold import OnManifold, kind_of_sums
from lattice_agg.kinds.nonlinear.parts import Linear, Parts

M = TypeVar("M", bound=OnManifold)

NEUTRAL = 1e-7  # of the fastest rate
RELAXATION_TIMES = 25
LONGEST_TRIAL = 20_000  # steps of the fastest process
OR_AVERAGE = " For an ODE's limit cycle, use average=True (in a command, --average)."
CYCLES = (
    "The fast process cycles (it is periodic, or worse) and does not settle, so its totals do "
    f"not fix its state. Use the complete model.{OR_AVERAGE}"
)


@driver
def totals_and_names(system: Parts) -> tuple[StateFunction, tuple[str, ...]]:
    totals: StateFunction
    if system.totals is None:
        totals = Linear(find_totals(system))
    else:
        totals, count = system.totals, check_totals(system, system.totals)
    if isinstance(totals, Linear):
        return totals, total_names(totals.matrix, system.names)
    return totals, tuple(f"total {i + 1}" for i in range(count))


@driver
def build_on_manifold(kind: type[M], system: Parts, **fields: Any) -> M:
    totals, names = totals_and_names(system)
    anchor = interior(system.state)
    sums = "other" if system.signed else kind_of_sums(totals, anchor)
    model = kind(system, totals, anchor, names, sums, **fields)
    if len(names) == len(anchor):
        raise AggregationError(
            "The fast process changes nothing near the given state, so there is nothing to "
            "aggregate. Give a state at which it acts."
        )
    end = _run_fast_process(model, *_rates(model))
    if not _is_equilibrium(end, model, anchor):
        # The solver's long steps found another equilibrium than the process itself, or a cycle
        # surrounds the one that it found.
        model = eqx.tree_at(lambda model: model.anchor, model, interior(end))
        _rates(model)
        if not _is_equilibrium(end, model, end):
            raise AggregationError(CYCLES)
    return model


def _rates(model: OnManifold) -> tuple[float, float]:
    """The spectral gap and the fastest rate at the anchor, if its equilibrium attracts."""
    values = model.fast_eigenvalues(model.totals_of(model.anchor))
    if np.isnan(values).any():
        raise AggregationError(
            "The fast process does not settle: it reaches no equilibrium from the given state. "
            "It may cycle or grow without bound. Check its signs, or use the complete model."
            + OR_AVERAGE
            * model.continuous
        )
    margins = -values.real if model.continuous else 1 - np.abs(values)
    fastest = float(np.abs(values).max()) if model.continuous else 1.0
    slowest = values[np.argmin(margins)]
    if margins.min() > NEUTRAL * fastest:
        return float(margins.min()), fastest
    if abs(slowest.imag) > NEUTRAL * fastest or (not model.continuous and slowest.real < 0):
        raise AggregationError(CYCLES)
    if margins.min() < -NEUTRAL * fastest:
        raise AggregationError(
            "The fast process does not settle: the equilibrium at the given state repels. "
            "Give a state near one that attracts." + OR_AVERAGE * model.continuous
        )
    raise AggregationError(
        "The fast process does not settle to one state: it is neutral in some direction. "
        "Either it conserves a further total, which belongs in totals=, or the parameters sit "
        "on a bifurcation and should be moved off it."
    )


def _run_fast_process(model: OnManifold, gap: float, fastest: float) -> np.ndarray:
    change = jax.jit(lambda state: model.system.fast_change(state))
    length = RELAXATION_TIMES / gap
    if not model.continuous:
        steps = int(min(length, 100 * LONGEST_TRIAL)) + 100
        step = lambda _, state: state + change(state)
        return np.asarray(jax.lax.fori_loop(0, steps, step, model.anchor))
    calls = 0

    def slope(_: float, state: np.ndarray) -> np.ndarray:
        nonlocal calls
        if (calls := calls + 1) > 10 * LONGEST_TRIAL:
            raise AggregationError(CYCLES)
        return np.asarray(change(state))

    atol = 1e-9 * np.abs(model.anchor)
    span = (0, length + 100 / fastest)
    trial = scipy.integrate.solve_ivp(slope, span, model.anchor, "LSODA", rtol=1e-7, atol=atol)
    if not trial.success:
        raise ConvergenceError(f"The fast process could not be followed: {trial.message}")
    return trial.y[:, -1]


def _is_equilibrium(state: np.ndarray, model: OnManifold, source: np.ndarray) -> bool:
    """Whether `state` is the model's fast equilibrium at the totals of `source`."""
    found = model.fast_equilibrium(model.totals_of(source))
    return bool(np.abs(state - found).max() <= 1e-2 * np.abs(source).max())
