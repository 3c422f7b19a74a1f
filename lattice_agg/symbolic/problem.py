"""The equations of a fast equilibrium and of the slow manifold, before any is solved."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from lattice_agg.symbolic.check import Point, values_at
from lattice_agg.symbolic.numerals import exact
from lattice_agg.symbolic.result import FormulaError
from lattice_agg.symbolic.symbols import Symbols
from lattice_agg.symbolic.tidy import size


class FirstOrder(NamedTuple):
    """The rates gain eps times `change`. Its `unknowns` solve the linear `constraints`."""

    change: list[sp.Expr]
    unknowns: list[sp.Symbol]
    constraints: list[sp.Expr]

    def solved_at(self, point: Point) -> Point:
        matrix, right = sp.linear_eq_to_matrix(self.constraints, self.unknowns)
        numbers = values_at(list(matrix), point).reshape(matrix.shape)
        values = np.linalg.solve(numbers, values_at(list(right), point))
        values[np.abs(values) < 1e-14 * np.abs(values).max()] = 0
        return dict(zip(self.unknowns, values.tolist(), strict=True))


class Problem(NamedTuple):
    """`fast` and `sums` vanish at the fast equilibrium. All the lists are in the `variables`."""

    totals: list[sp.Symbol]
    variables: list[sp.Symbol]
    fast: list[sp.Expr]  # what the fast part changes
    sums: list[sp.Expr]  # each total's definition, less the total
    slow: list[sp.Expr]
    rates: list[sp.Expr]  # of the totals; for a map their next values
    eps: sp.Expr | None
    moved: tuple[int, ...] = ()  # the entries of `fast` that do not follow from the others
    first_order: FirstOrder | None = None

    @property
    def constraints(self) -> list[sp.Expr]:
        return [*(self.fast[place] for place in self.moved), *self.sums]


def conserving(problem: Problem, drift: list[sp.Expr], symbols: Symbols, state: Point) -> Problem:
    """With its value for each parameter, such as a yield, that the totals were found for."""
    own, values = symbols.own | state, {}
    slopes = values_at(list(_jacobian(problem.sums, problem)), own).reshape(len(drift), -1)
    rounding = 1e-12 * np.abs(slopes) @ np.abs(values_at(problem.fast, own))
    allowed = 10 * np.abs(values_at(drift, own)) + rounding
    for symbol, value in list(symbols.varied.items()):
        changed = own | {symbol: 1.1 * value or 0.1}
        if sp.Tuple(*drift).has(symbol) and (np.abs(values_at(drift, changed)) > allowed).any():
            values[symbol] = exact(float(value))
            symbols.held[symbol] = float(symbols.varied.pop(symbol))
    if values:
        listed = ", ".join(f"{symbol.name} = {float(value):g}" for symbol, value in values.items())
        symbols.notes.append(
            f"The totals are conserved only at {listed}, so the formulas hold those numbers. "
            "To keep the names, give totals= as a function with these parameters."
        )
    put = lambda name: [expression.xreplace(values) for expression in getattr(problem, name)]
    fast, sums, slow, rates = map(put, ("fast", "sums", "slow", "rates"))
    return problem._replace(fast=fast, sums=sums, slow=slow, rates=rates)


def independent(problem: Problem, point: Point) -> Problem:
    """Each total makes one equation of the fast part redundant. The shortest are kept."""
    slopes = values_at(list(_jacobian(problem.sums, problem)), point).reshape(len(problem.sums), -1)
    slopes /= np.abs(slopes).max(axis=1, keepdims=True)
    spare: list[int] = []
    for place in sorted(range(len(problem.fast)), key=lambda p: (-size(problem.fast[p]), -p)):
        if np.linalg.matrix_rank(slopes[:, [*spare, place]]) > len(spare):
            spare.append(place)
    if len(spare) < len(problem.sums):
        raise FormulaError("The totals are not independent at the fast equilibrium. Give others.")
    return problem._replace(moved=tuple(p for p in range(len(problem.fast)) if p not in spare))


def with_first_order(problem: Problem, symbols: Symbols) -> Problem:
    """On x + eps h, with u = dx/dt along it, Dfast h = u - slow; and h adds to no total."""
    new = lambda role: [symbols.new(f"{role}_{x.name}", role, real=True) for x in problem.variables]
    u, h = sp.Matrix(new("u")), sp.Matrix(new("h"))
    fast = _jacobian([problem.fast[place] for place in problem.moved], problem)
    sums = _jacobian(problem.sums, problem)
    lag = sp.Matrix([u[place] - problem.slow[place] for place in problem.moved])
    constraints = [*fast * u, *(sums * u - sp.Matrix(problem.rates)), *(fast * h - lag), *sums * h]
    symbols.explain(h[0], "The slow manifold is x + eps h_x, and u_x is dx/dt along it.")
    change = list(_jacobian(problem.rates, problem) * h)
    return problem._replace(first_order=FirstOrder(change, [*u, *h], constraints))


def _jacobian(expressions: Sequence[sp.Expr], problem: Problem) -> sp.Matrix:
    """A jump has no slope, as in JAX."""
    slopes = sp.Matrix(expressions).jacobian(problem.variables)
    return slopes.replace(sp.DiracDelta, lambda *_: sp.S.Zero)
