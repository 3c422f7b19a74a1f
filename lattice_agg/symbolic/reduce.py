"""From a fast process and the rates of the totals to the reduced model. This runs in the worker."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from lattice_agg.symbolic.check import Point, agrees, values_at
from lattice_agg.symbolic.eliminate import Solution, eliminate
from lattice_agg.symbolic.numerals import exact
from lattice_agg.symbolic.problem import Problem
from lattice_agg.symbolic.tidy import factored, size, tidy

SHORT = 20  # symbols and operations that are not worth a further line


class Reduced(NamedTuple):
    """`rates` and `state` may hold the keys of `roots`, and the `unknowns`."""

    rates: list[sp.Expr]
    state: list[sp.Expr]
    roots: dict[sp.Symbol, sp.Expr]
    unknowns: list[sp.Symbol]
    constraints: list[sp.Expr]
    branches: int = 1
    short: tuple[sp.Expr, ...] = ()  # the rates for printing, in terms of the `parts`
    parts: tuple[tuple[sp.Symbol, sp.Expr], ...] = ()

    def in_full(self, expressions: Sequence[sp.Expr]) -> list[sp.Expr]:
        for root, value in self.roots.items():
            expressions = [expression.xreplace({root: value}) for expression in expressions]
        return list(expressions)


def implicit(problem: Problem, solution: Solution | None = None) -> Reduced:
    """With no algebra but substitution. By default only a variable that is a total is known."""
    if solution is None:
        pairs = itertools.product(problem.variables, problem.totals)
        same = {x: total for x, total in pairs if x - total in problem.constraints}
        constraints = [c for c in (e.xreplace(same) for e in problem.constraints) if c != 0]
        solution = Solution(same, {}, [x for x in problem.variables if x not in same], constraints)
    put = lambda expressions: [e.xreplace(solution.solved) for e in expressions]
    rates, unknowns, constraints = problem.rates, solution.left, solution.constraints
    if first := problem.first_order:
        rates = [rate + problem.eps * c for rate, c in zip(rates, first.change, strict=True)]
        unknowns, constraints = unknowns + first.unknowns, constraints + put(first.constraints)
    return Reduced(put(rates), put(problem.variables), solution.roots, unknowns, constraints)


def reduce(problem: Problem, points: Sequence[Point], own: Point) -> Iterator[Reduced]:
    """Ever better forms. The points hold the attracting equilibrium; the first picks the branch."""
    # Floats would make factoring fail, so they go by symbols meanwhile.
    floats = {abs(f) for e in problem.constraints for f in e.atoms(sp.Float)}
    hidden = {value: sp.Dummy(positive=True) for value in sorted(floats)}
    shown = {symbol: value for value, symbol in hidden.items()}
    hidden |= {-value: -symbol for value, symbol in hidden.items()}
    equations = [constraint.xreplace(hidden) for constraint in problem.constraints]
    constants = {symbol: float(value) for symbol, value in shown.items()}
    # The formulas are shortest in terms of the variable that they use most.
    by_use = sorted(problem.variables, key=sp.Tuple(*problem.rates).count, reverse=True)[::-1]

    def steps(point: Point) -> Iterator[Solution]:
        put = lambda named: {name: value.xreplace(shown) for name, value in named.items()}
        for step in eliminate(equations, by_use, point | constants, own | constants):
            pending = [
                _collected(equation, step.left).xreplace(shown) for equation in step.constraints
            ]
            yield Solution(put(step.solved), put(step.roots), step.left, pending)

    found, shortest = None, 1.2 * _size(implicit(problem))
    for solution in steps(points[0]):
        if not solution.left:
            for found in _closed(problem, solution, points[0]):
                yield found
        elif _size(partial := implicit(problem, solution)) <= shortest:
            shortest = min(shortest, 1.2 * _size(partial))
            yield partial
    if found is None:
        return
    holds = [passes_through(found, problem, point) for point in points]
    if all(holds):
        return
    elsewhere = points[holds.index(False)]
    for solution in steps(elsewhere):
        if not solution.left:
            *_, other = _closed(problem, solution, elsewhere)
            if joined := _joined(found, other, points, holds):
                yield joined


def _in_parts(reduced: Reduced, problem: Problem) -> Reduced:
    """With the rates in terms of fast variables too, if that is much shorter."""
    ways = [(reduced.rates, reduced.roots)]
    if not problem.first_order:
        values = dict(zip(problem.variables, reduced.state, strict=True))
        plain = {x: value for x, value in values.items() if value.is_Atom}
        rates = [tidy(rate.xreplace(plain), problem.variables) for rate in problem.rates]
        used = {x: v for x, v in values.items() if x not in plain and sp.Tuple(*rates).has(x)}
        ways.append((rates, used | reduced.roots))
    length = lambda expressions: sum(map(size, expressions))
    rates, parts = min(ways, key=lambda way: length([*way[0], *way[1].values()]))
    if length([*rates, *parts.values()]) + SHORT > 0.9 * length(reduced.in_full(reduced.rates)):
        return reduced
    return reduced._replace(short=tuple(rates), parts=tuple(parts.items()))


def _size(reduced: Reduced) -> int:
    return sum(map(size, [*reduced.rates, *reduced.constraints]))


def _collected(equation: sp.Expr, unknowns: Sequence[sp.Symbol]) -> sp.Expr:
    return tidy(equation, unknowns) if size(equation) < 60 else equation


def passes_through(reduced: Reduced, problem: Problem, point: Point) -> bool:
    state = np.array([point[variable] for variable in problem.variables])
    return agrees(reduced.in_full(reduced.state), point, state)


def _closed(problem: Problem, solution: Solution, point: Point) -> Iterator[Reduced]:
    """As soon as it is known, and then tidied."""
    if not problem.first_order:
        yield implicit(problem, solution)
    varying = [*problem.totals, *solution.roots]
    solved = {x: factored(value) for x, value in solution.solved.items()}
    put = lambda expressions: [expression.xreplace(solved) for expression in expressions]
    rates, state = put(problem.rates), put(problem.variables)
    eps, changes = sp.S.Zero, [sp.S.Zero] * len(rates)
    if first := problem.first_order:
        # The slope of a max in the fast part is the same all along this branch.
        steps = list(sp.Tuple(*first.constraints).atoms(sp.Heaviside))
        known = {step: exact(v) for step, v in zip(steps, values_at(steps, point), strict=True)}
        linear = put([constraint.xreplace(known) for constraint in first.constraints])
        (values,) = sp.linsolve(linear, first.unknowns)
        known = dict(zip(first.unknowns, map(factored, values), strict=True))
        eps, changes = problem.eps, [change.xreplace(known) for change in put(first.change)]
    whole = lambda: [rate + eps * change for rate, change in zip(rates, changes, strict=True)]
    so_far = lambda: _in_parts(Reduced(whole(), state, solution.roots, [], []), problem)
    yield so_far()
    state, rates = ([tidy(e, varying) for e in expressions] for expressions in (state, rates))
    yield so_far()
    if first:
        changes = [tidy(change, varying) for change in changes]
        yield so_far()


def _joined(
    first: Reduced, second: Reduced, points: Sequence[Point], holds: Sequence[bool]
) -> Reduced | None:
    """Two branches that exchange stability meet where they do, so their difference tells where."""
    # Each factor of a variable counts, if it has vanished on the other branch.
    pairs = list(zip(first.state, second.state, strict=True))
    gaps = [first.in_full([a])[0] - second.in_full([b])[0] for a, b in pairs if 0 in (a, b)]
    if not (first.roots or second.roots):
        gaps += [a - b for a, b in pairs]
    factors = {
        f for gap in gaps for f in sp.Mul.make_args(factored(gap) if size(gap) < 60 else gap)
    }
    for factor in sorted(filter(lambda f: f.is_Add, factors), key=lambda f: (size(f), str(f))):
        signs = np.sign([values_at([factor], point)[0] for point in points])
        if (signs * signs[0] == np.where(holds, 1, -1)).all():
            terms = sp.Add.make_args(int(signs[0]) * factor)
            minus = sp.Add(*(-term for term in terms if term.could_extract_minus_sign()))
            where = sp.Gt(sp.Add(*terms) + minus, minus)
            either = lambda ones, others: [
                sp.Piecewise((one, where), (other, True))  # noqa: B023
                for one, other in zip(first.in_full(ones), second.in_full(others), strict=True)
            ]
            rates, state = either(first.rates, second.rates), either(first.state, second.state)
            return Reduced(rates, state, {}, [], [], branches=2)
    return None
