"""The formulas of a metapopulation's totals: the local model, summed over the settled cells."""

import itertools
from collections.abc import Callable

import jax
import numpy as np
import sympy as sp

from lattice_agg.base.errors import AggregationError
from lattice_agg.kinds.metapopulation.aggregated import AggregatedMetapopulation
from lattice_agg.kinds.metapopulation.sums import CellSums
from lattice_agg.kinds.parameter_symbols import ParameterSymbols
from lattice_agg.symbolic.check import Point, agrees, mismatch
from lattice_agg.symbolic.result import Equations, FormulaError, Request
from lattice_agg.symbolic.symbols import FEWEST_POINTS, POINTS, Symbols
from lattice_agg.symbolic.tidy import tidy_each
from lattice_agg.symbolic.worker import within
from lattice_agg.systems.local import evaluate, varies_by_cell
from lattice_agg.systems.occasion import Occasion, at

MOST_TOTALS = 64


def metapopulation_equations(model: AggregatedMetapopulation, request: Request) -> Equations:
    _refuse_what_has_none(model)
    start = model.typical_state() if request.at is None else model.checked_start(request.at)
    start = np.reshape(model.layout.sizes if start is None else start, model.state_shape) * 1.0
    if model.leaving and (reason := model.why_unsettled(start)):
        raise AggregationError(reason)
    symbols = Symbols(request.names, start, positive=not model.is_signed)
    named = ParameterSymbols(model, {"local": lambda model: model.local}, symbols, request.fixed)
    time = [symbols.new("t", "time", nonnegative=True, integer=not model.continuous)]
    time *= "t" in model.needs
    densities = [sp.Dummy(real=True, positive=not model.is_signed or None) for _ in model.species]
    local = lambda model, state, t=None: evaluate(at(model.local, Occasion(t)), state)
    in_a_cell = named.formulas(local, densities, *time)
    maps = {symbol: np.asarray(get(model).values, float) for symbol, get in named.maps.items()}
    sums = CellSums(model, symbols, maps, request.fixed)
    rates = _with_losses(
        lambda totals: sums.totals_of(in_a_cell, densities, totals), model, sums, symbols
    )
    named.check_fixed(*sums.names)
    forms, cut = within(request.time_limit, tidy_each, rates, symbols.totals)
    rates = forms[-1] if forms else rates
    if cut:
        symbols.notes.append(f"The tidying was cut short, as {cut}.")
    if model.leaving:
        symbols.notes.append(
            "The mobility drops out, as all cells are alike. That holds while the even spread "
            "attracts: see spectral_gap."
        )
    _check(rates, named, sums, symbols, time, model)
    return symbols.equations(rates, continuous=model.continuous, state=sums.settled)


def _with_losses(
    grown: Callable[[list[sp.Expr]], list[sp.Expr]],
    model: AggregatedMetapopulation,
    sums: CellSums,
    symbols: Symbols,
) -> list[sp.Expr]:
    totals = symbols.totals
    if model.losses is None:
        return grown(totals)
    name, values, meaning = "survival", model.survival, "the share of {} left after k steps"
    if model.continuous:
        name, values, meaning = "loss_rate", model.loss_rate, "the rate at which migrants of {} die"
    lossy = np.flatnonzero(model.loss_per_step)
    losses = [sp.Integer(not model.continuous)] * len(totals)
    for number, slot in enumerate(lossy):
        label = name + f"[{number}]" * (len(lossy) > 1)
        losses[slot] = sums.constant(label, values.flat[slot], meaning.format(totals[slot].name))
    if not np.allclose(model.layout.weights, 1):
        symbols.notes.append("The totals weigh each cell, as dispersal loses more from some.")
    times = lambda each: [loss * one for loss, one in zip(losses, each, strict=True)]
    if model.continuous:
        return [gain - loss for gain, loss in zip(grown(totals), times(totals), strict=True)]
    return times(grown(totals)) if model.losses.order == "grow-first" else grown(times(totals))


def _refuse_what_has_none(model: AggregatedMetapopulation) -> None:
    if model.random:
        raise FormulaError(
            "This model has noise or takes a key, and random draws in every cell have no formula. "
            "Leave out noise and key."
        )
    if len(model.names) > MOST_TOTALS:
        raise FormulaError(
            f"This model has {len(model.names)} totals, one for each separate part or for each "
            f"cell of a species that does not move. Formulas are written for at most "
            f"{MOST_TOTALS}: use a smaller space."
        )
    if model.leaving and (not model.layout.even or varies_by_cell(model.leaving)):
        raise FormulaError(
            "Where the mobility depends on the state and the cells differ, their settled "
            "densities have no formula here. Use fixed mobilities, or write a few patches as a "
            "SlowFastMap or SlowFastODE."
        )


def _check(
    rates: list[sp.Expr],
    named: ParameterSymbols,
    sums: CellSums,
    symbols: Symbols,
    time: list[sp.Symbol],
    model: AggregatedMetapopulation,
) -> None:
    call = jax.jit(lambda model, totals, t: model(totals, t=t))
    random = np.random.default_rng(0)

    def holds(point: Point) -> bool | None:
        t = random.uniform(0, 50) if model.continuous else int(random.integers(50))
        totals = np.reshape([point[total] for total in symbols.totals], model.state_shape)
        expected = np.ravel(call(sums.at(point, named), totals, t if time else None))
        if not np.isfinite(expected).all():
            return None
        return agrees(rates, point | dict.fromkeys(time, t), expected)

    verdicts = map(holds, itertools.chain([symbols.own], symbols.draws()))
    found = list(itertools.islice((v for v in verdicts if v is not None), POINTS))
    if len(found) < FEWEST_POINTS:
        raise FormulaError(
            "The numerical model is not finite at nearly all points tried, so no formula can be "
            "checked. Give typical totals as at=."
        )
    if not all(found):
        raise mismatch()
    symbols.note_check(len(found))
