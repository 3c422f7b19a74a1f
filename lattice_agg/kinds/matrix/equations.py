"""The formulas of an aggregated matrix model, whose entries are numbers with no names."""

import itertools

import equinox as eqx
import numpy as np
import sympy as sp

from lattice_agg.base.checks import one_of
from lattice_agg.kinds.matrix.aggregated import AggregatedMatrix
from lattice_agg.symbolic.check import Point, agrees, mismatch
from lattice_agg.symbolic.numerals import exact
from lattice_agg.symbolic.result import Equations, FormulaError, Request
from lattice_agg.symbolic.symbols import POINTS, Symbols

MOST_ENTRIES = 5000
ROUNDING = 1e-13  # of the linear solves behind each entry


def matrix_equations(model: AggregatedMatrix, request: Request) -> Equations:
    system, count = model.system, len(model.names)
    for name in request.fixed:
        one_of("parameter to fix", name, ["eps"])
    if (entries := np.count_nonzero(model.matrix)) > MOST_ENTRIES:
        raise FormulaError(
            f"The aggregated matrix has {entries} entries, and formulas are written for at most "
            f"{MOST_ENTRIES}. Use its matrix."
        )
    symbols = Symbols(request.names, np.ones(count), positive=False)
    at_eps = lambda eps: eqx.tree_at(lambda m: m.system.eps, model, float(eps))
    stack = lambda model: model.matrix.reshape(-1, count, count)
    totals, eps = sp.Matrix(symbols.totals), None
    if system.eps is None or "eps" in request.fixed:
        steps = [_exact(matrix) * totals for matrix in stack(model)]
    else:  # the matrix is linear in eps
        eps, ends = symbols.parameter("eps", float(system.eps)), (at_eps(0), at_eps(1))
        steps = [
            _exact(still) * totals + eps * (_exact(_difference(whole, still)) * totals)
            for still, whole in zip(*map(stack, ends), strict=True)
        ]
    state = list(_exact(np.asarray(model.V)) * totals)
    rates, which = list(steps[0]), None
    if len(steps) > 1:
        which = symbols.new("environment" if model.random else "t", "index", integer=True)
        now = which if model.random else sp.Mod(which, len(steps))
        tests = [*(sp.Eq(now, number) for number in range(len(steps) - 1)), True]
        rates = [sp.Piecewise(*zip(row, tests, strict=True)) for row in zip(*steps, strict=True)]
        symbols.notes.append(f"{which.name} counts from 0, and picks the slow matrix.")

    def holds(number: int, point: Point) -> bool:
        values = np.array([point[total] for total in symbols.totals])
        matrix = stack(model if eps is None else at_eps(point[eps]))[number % len(steps)]
        point = point if which is None else point | {which: number % len(steps)}
        return agrees(rates, point, matrix @ values) and agrees(state, point, model.V @ values)

    points = list(itertools.islice(symbols.draws(), max(POINTS, len(steps))))
    if not all(itertools.starmap(holds, enumerate(points))):
        raise mismatch()
    symbols.notes.append(
        "The entries of a matrix have no names. For a formula in named parameters, write the "
        "two parts as the functions of a SlowFastMap."
    )
    if model.period > 1 and system.eps is None:
        symbols.notes.append(
            f"The fast process cycles, and the formulas are for k = {model.phase} modulo "
            f"{model.period}."
        )
    if model.fast.ndim > 2:
        symbols.notes.append("The formulas are for the limit of the sequence of fast matrices.")
    symbols.note_check(len(points))
    by_variable = dict(zip(system.names, state, strict=True))
    return symbols.equations(rates, continuous=False, state=by_variable)


def _difference(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.where(np.isclose(left, right, rtol=ROUNDING, atol=0), 0, left - right)


def _exact(matrix: np.ndarray) -> sp.SparseMatrix:
    entries = {(i, j): exact(float(matrix[i, j]), ROUNDING) for i, j in np.argwhere(matrix)}
    return sp.SparseMatrix(*matrix.shape, entries)
