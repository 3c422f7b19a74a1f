"""The formulas of an aggregated map or ODE."""

import itertools
import warnings
from typing import NamedTuple

import numpy as np
import sympy as sp

from lattice_agg.base.display import brief
from lattice_agg.base.errors import AggregationError, LatticeAggError
from lattice_agg.kinds.nonlinear.manifold import OnManifold
from lattice_agg.kinds.parameter_symbols import ParameterSymbols
from lattice_agg.symbolic.check import Point, agrees, mismatch, values_at
from lattice_agg.symbolic.numerals import exact
from lattice_agg.symbolic.problem import Problem, conserving, independent, with_first_order
from lattice_agg.symbolic.reduce import Reduced, implicit, passes_through, reduce
from lattice_agg.symbolic.result import Equations, FormulaError, Request
from lattice_agg.symbolic.symbols import FEWEST_POINTS, POINTS, Symbols
from lattice_agg.symbolic.worker import within
from lattice_agg.systems.local import evaluate

MOST_VARIABLES = 60
PARTS = {
    "fast": lambda model: model.system.fast,
    "slow": lambda model: model.system.slow,
    "totals": lambda model: model.totals,
}


class _Sample(NamedTuple):
    point: Point  # totals, parameters and the fast equilibrium
    rates: np.ndarray


def manifold_equations(model: OnManifold, request: Request) -> Equations:
    system = model.system
    if len(system.names) > MOST_VARIABLES:
        raise FormulaError(
            f"The model has {len(system.names)} variables, and formulas are derived for at most "
            f"{MOST_VARIABLES}. Use the numerical model."
        )
    start = model.checked_start(request.at)
    positive = model.U is not None and not model.is_signed and bool((start >= 0).all())
    if positive:  # where a total has vanished, every branch looks alike
        start = np.where(start > 0, start, 1e-3 * np.asarray(model.totals_of(model.anchor)))
    symbols = Symbols(request.names, start, positive=positive)
    named = ParameterSymbols(model, PARTS, symbols, request.fixed)
    named.check_fixed("eps")
    problem = _problem(model, named, symbols, request)
    own, samples = _samples(named, symbols, problem)
    points = [sample.point for sample in samples]
    problem = independent(problem, points[0])
    if model.reduction().get("order"):
        problem = with_first_order(problem, symbols)
    forms, cut = within(request.time_limit, reduce, problem, points, own.point)
    reduced = _best(forms, problem, [own, *samples], symbols)
    if reduced.unknowns:
        symbols.notes.insert(0, _why_implicit(forms, cut))
    elif cut:
        symbols.notes.append(f"The tidying, or the search for a second case, ended as {cut}.")
    _note_branch(model, start, reduced, problem, own.point, symbols)
    return symbols.equations(
        reduced.in_full(reduced.rates),
        continuous=model.continuous,
        state={
            name: value
            for name, value in zip(system.names, reduced.in_full(reduced.state), strict=True)
            if value not in reduced.unknowns
        },
        constraints=reduced.in_full(reduced.constraints),
        unknowns=reduced.unknowns,
        parts=dict(reduced.parts),
        short=reduced.short,
    )


def _problem(
    model: OnManifold, named: ParameterSymbols, symbols: Symbols, request: Request
) -> Problem:
    system, eps = model.system, getattr(model.system, "eps", None)
    if eps is not None:
        eps = exact(float(eps)) if "eps" in request.fixed else symbols.constant("eps", float(eps))
    new = lambda name: symbols.new(name, "variable", real=True, positive=not system.is_signed)
    variables = [new(name) for name in system.names]
    of = lambda part: named.formulas(lambda m, x: evaluate(PARTS[part](m), x), variables)
    fast, slow, totals = (sp.Matrix(of(part)) for part in PARTS)
    state, measure = sp.Matrix(variables), lambda x: totals.xreplace(dict(zip(state, x)))  # noqa: B905
    if model.continuous:
        drift, rates = (totals.jacobian(state) * change for change in (fast, slow))
    else:
        fast, drift = fast - state, measure(fast) - totals
        rates = measure(slow if eps is None else state + eps * (slow - state))
    sums = list(totals - sp.Matrix(symbols.totals))
    problem = Problem(symbols.totals, variables, list(fast), sums, list(slow), list(rates), eps)
    near = model.anchor * np.linspace(0.9, 1.1, len(variables)) ** 2
    return conserving(problem, list(drift), symbols, dict(zip(variables, near, strict=True)))


def _samples(
    named: ParameterSymbols, symbols: Symbols, problem: Problem
) -> tuple[_Sample, list[_Sample]]:
    """The numerical model at its own point, and at random ones where its equilibrium attracts."""

    def sample(point: Point) -> _Sample | None:
        model, totals = named.at(point), np.array([point[total] for total in symbols.totals])
        if not model.spectral_gap(totals) > 0:
            return None
        state = model.fast_equilibrium(totals)
        try:
            with warnings.catch_warnings(action="ignore"):  # of other branches: see the notes
                rates = model(totals)
        except LatticeAggError:
            return None
        # A variable that has vanished is left as rounding noise, which no factor would match.
        sizes = np.abs(np.asarray(model.guess(np.asarray(totals))))
        state = np.where(np.abs(state) < 1e-12 * sizes, 0, state)
        return _Sample(point | dict(zip(problem.variables, state.tolist(), strict=True)), rates)

    if (own := sample(symbols.own)) is None:
        raise AggregationError(
            "The fast process has no attracting equilibrium at the totals "
            f"{brief([symbols.own[total] for total in symbols.totals])}. Give others as at=."
        )
    samples = list(itertools.islice(filter(None, map(sample, symbols.draws())), POINTS - 1))
    if len(samples) < FEWEST_POINTS:
        raise FormulaError(
            "The numerical model fails at nearly all points near its own, so no formula can be "
            "checked. List the parameters that may not vary in fixed=."
        )
    # The first picks the branch, so it is the one that is most like the model's own.
    empty = lambda sample: [sample.point[variable] == 0 for variable in problem.variables]
    samples[:4] = sorted(samples[:4], key=lambda sample: empty(sample) != empty(own))
    return own, samples


def _best(
    forms: list[Reduced], problem: Problem, samples: list[_Sample], symbols: Symbols
) -> Reduced:
    """The last form that passes the check. A closed one may hold on its own branch alone."""
    for form in [*forms[::-1], implicit(problem)]:
        on_branch = [bool(form.unknowns) or passes_through(form, problem, s.point) for s in samples]
        checked = list(itertools.compress(samples, on_branch))
        enough = on_branch[0] and len(checked) >= FEWEST_POINTS
        if enough and all(_holds(form, problem, sample) for sample in checked):
            symbols.note_check(len(checked))
            if not all(on_branch):
                symbols.notes.insert(0, _elsewhere(samples[on_branch.index(False)].point, symbols))
            return form
    raise mismatch()


def _holds(form: Reduced, problem: Problem, sample: _Sample) -> bool:
    point = sample.point
    if form.unknowns and problem.first_order:
        point = point | problem.first_order.solved_at(point)
    zeros = np.zeros(len(form.constraints))
    return agrees(form.in_full(form.rates), point, sample.rates) and (
        not form.unknowns
        or (
            agrees(form.in_full(form.constraints), point, zeros)
            and passes_through(form, problem, point)
        )
    )


def _elsewhere(point: Point, symbols: Symbols) -> str:
    where = ", ".join(f"{s.name} = {point[s]:.4g}" for s in [*symbols.totals, *symbols.varied])
    return (
        "The formulas do not hold everywhere: the numerical model settles at another fast "
        f"equilibrium at {where}. For that branch, set those parameters and give the totals as at=."
    )


def _why_implicit(forms: list[Reduced], cut: str) -> str:
    if any(not form.unknowns for form in forms):
        reason = "The closed form that was found does not agree with the numerical model"
    else:
        reason = "No closed form was found" + f" before {cut}" * bool(cut)
    return (
        f"{reason}, so the equations are implicit. The solution of the constraints that is meant "
        "is the one that attracts. Listing parameters in fixed=, exponents above all, may help."
    )


def _note_branch(
    model: OnManifold,
    start: np.ndarray,
    reduced: Reduced,
    problem: Problem,
    own: Point,
    symbols: Symbols,
) -> None:
    if reduced.branches > 1:
        symbols.notes.append("The fast equilibrium changes at a threshold, so it has two cases.")
    others = len(model.branches(start)) - 1
    if others > 0 or not all(root.is_rational_function() for root in reduced.roots.values()):
        state = brief(values_at(problem.variables, own).tolist())
        symbols.notes.append(
            f"The formulas are for the branch of fast equilibria through {state}, which attracts "
            f"at the totals {brief(start)}."
            + " Another attracts there too: build the system with a state near it for that one."
            * (others > 0)
        )
