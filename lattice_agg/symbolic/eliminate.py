"""Solve equations one unknown at a time, guided by a numerical solution.

Of an equation's factors only the one that vanishes there is kept, and of its roots only the one
that passes through it. So the result is that solution's branch, and no other is ever worked out.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy import sparse
from scipy.sparse import csgraph

from lattice_agg.symbolic.check import Point, values_at
from lattice_agg.symbolic.roots import VANISHES, coefficients, residual, roots_of
from lattice_agg.symbolic.tidy import factored, size

LONG = 15  # symbols and operations


class Solution(NamedTuple):
    """`solved` may hold the unknowns that are `left` and the `roots`; a root, later roots."""

    solved: dict[sp.Symbol, sp.Expr]
    roots: dict[sp.Symbol, sp.Expr]
    left: list[sp.Symbol]
    constraints: list[sp.Expr]


def eliminate(
    equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], point: Point, own: Point
) -> Iterator[Solution]:
    """The state of the work after each step. The last has nothing `left` if all went well.

    `point` solves the equations at parameters in no special relation, and `own` at the user's.
    Other things being equal, the last of `unknowns` is kept longest.
    """
    waiting = _shortened([_active(equation, unknowns, point) for equation in equations])
    done = Solution({}, {}, list(unknowns), waiting)
    while done.left:
        places, own_unknowns = _first_block(done.constraints, done.left)
        later = [e for place, e in enumerate(done.constraints) if place not in places]
        others = [unknown for unknown in done.left if unknown not in own_unknowns]
        block, step = [done.constraints[place] for place in places], None
        for step in _solve_block(block, own_unknowns, point, own):
            solved, roots = dict(step.solved), step.roots | done.roots
            if not step.left and later:
                # A long value keeps its symbol, so that later equations remain small polynomials.
                values = {x: factored(value) for x, value in solved.items()}
                long = {
                    x: v for x, v in values.items() if size(v) > LONG and sp.Tuple(*later).has(x)
                }
                solved, roots = {x: v for x, v in values.items() if x not in long}, long | roots
            constraints = step.constraints + [equation.xreplace(solved) for equation in later]
            yield (now := Solution(done.solved | solved, roots, step.left + others, constraints))
        if step is None or step.left:
            return
        done = now


def _first_block(
    equations: list[sp.Expr], unknowns: list[sp.Symbol]
) -> tuple[list[int], list[sp.Symbol]]:
    """The fewest equations that can be solved without the others, and their unknowns."""
    holds = sparse.csr_array([[equation.has(x) for x in unknowns] for equation in equations])
    decided_by = csgraph.maximum_bipartite_matching(holds, perm_type="row")
    if decided_by.min() < 0:
        return list(range(len(equations))), unknowns
    needs = np.isfinite(csgraph.shortest_path(holds[decided_by], unweighted=True))
    chosen = np.flatnonzero(needs[np.argmin(needs.sum(axis=1))])
    return sorted(decided_by[chosen]), [unknowns[place] for place in chosen]


def _solve_block(
    equations: list[sp.Expr], left: list[sp.Symbol], point: Point, own: Point
) -> Iterator[Solution]:
    solved: dict[sp.Symbol, sp.Expr] = {}
    roots: dict[sp.Symbol, sp.Expr] = {}
    pending = [_vanishing_factor(equation, left, point) for equation in equations]
    while left:
        linear = _linear_step(pending, left, point)
        if not (step := linear or _root_step(pending, left, point, own)):
            if not (lowered := _without_one_unknown(pending, left, point)):
                return
            pending = lowered
            continue
        used, unknown, value = step
        left = [name for name in left if name != unknown]
        pending = [equation for place, equation in enumerate(pending) if place != used]
        if linear:
            new = {unknown: value}
            solved = {name: known.xreplace(new) for name, known in solved.items()} | new
            pending = [
                _vanishing_factor(e.xreplace(new), left, point) if e.has(unknown) else e
                for e in pending
            ]
        else:  # its symbol stays in the other equations, so that they remain polynomials
            roots = {unknown: value} | roots
        yield Solution(solved, roots, left, pending)


def _active(expression: sp.Expr, unknowns: Sequence[sp.Symbol], point: Point) -> sp.Expr:
    """With each choice that depends on an unknown made as it is at the point."""
    numbers = {symbol: sp.Float(value) for symbol, value in point.items()}

    def chosen(part: sp.Expr) -> sp.Expr:
        if isinstance(part, sp.Piecewise):
            return next(piece for piece, where in part.args if where.xreplace(numbers))
        values = values_at(part.args, point)
        if isinstance(part, sp.Abs):
            return part.args[0] if values[0] >= 0 else -part.args[0]
        return part.args[np.argmax(values) if isinstance(part, sp.Max) else np.argmin(values)]

    choices = (sp.Piecewise, sp.Max, sp.Min, sp.Abs)
    return expression.replace(lambda p: isinstance(p, choices) and p.has(*unknowns), chosen)


def _shortened(equations: list[sp.Expr]) -> list[sp.Expr]:
    """A flow leaves one equation and enters another, so their sum often has fewer terms."""
    equations, count = [sp.expand_mul(e) for e in equations], lambda e: len(sp.Add.make_args(e))
    shorter = True
    while shorter:
        shorter = False
        for one, other in itertools.permutations(range(len(equations)), 2):
            for both in (equations[one] + equations[other], equations[one] - equations[other]):
                if count(both) < count(equations[one]):
                    equations[one], shorter = both, True
    return equations


def _vanishing_factor(equation: sp.Expr, unknowns: Sequence[sp.Symbol], point: Point) -> sp.Expr:
    above = sp.numer(sp.together(equation))
    factors = [f.base if f.is_Pow and f.exp.is_Integer else f for f in _factors(above)]
    factors = [sp.expand(factor) for factor in factors if factor.has(*unknowns)]
    if len(factors) == 1:
        return factors[0]
    return min(factors, key=lambda factor: residual(factor, point), default=sp.S.Zero)


def _factors(expression: sp.Expr) -> tuple[sp.Expr, ...]:
    return sp.Mul.make_args(sp.factor(expression))


Step = tuple[int, sp.Symbol, sp.Expr]  # the equation that was used, an unknown, and its value


def _linear_step(equations: list[sp.Expr], left: list[sp.Symbol], point: Point) -> Step | None:
    options = []
    for place, equation in enumerate(equations):
        present = [unknown for unknown in left if equation.has(unknown)]
        for unknown in present:
            if len(parts := coefficients(equation, unknown)) == 2:
                # First what is decided outright, and then what brings no unknown below the line.
                # A long sum, as a total is, comes last: it would spread through all the rest.
                # A product below the line may vanish, where a sum seldom does.
                below = parts[0].has(*left) * (1 if parts[0].is_Add else 2)
                is_total = len(present) > 2 and equation.as_independent(*left, as_Add=True)[0] != 0
                cost = (len(present) > 1, is_total, below, len(present))
                options.append(
                    ((*cost, left.index(unknown), size(equation)), place, unknown, parts)
                )
    for _, place, unknown, (slope, rest) in sorted(options, key=lambda option: option[0]):
        if residual(slope, point) > VANISHES:
            return place, unknown, sp.factor(-rest / slope)
    return None


def _root_step(
    equations: list[sp.Expr], left: list[sp.Symbol], point: Point, own: Point
) -> Step | None:
    for place, equation in sorted(enumerate(equations), key=lambda pair: size(pair[1])):
        present = [unknown for unknown in left if equation.has(unknown)]
        if len(present) != 1 or not (roots := roots_of(equation, present[0], own)):
            continue
        misses = np.nan_to_num(np.abs(values_at(roots, point) - point[present[0]]), nan=np.inf)
        if misses.min() <= 1e-6 * np.abs(point[present[0]]):
            return place, present[0], roots[np.argmin(misses)]
    return None


def _without_one_unknown(
    equations: list[sp.Expr], left: list[sp.Symbol], point: Point
) -> list[sp.Expr] | None:
    """One step of Euclid's algorithm: an equation's degree in an unknown is lowered by another."""
    for unknown in left:
        degrees = [len(coefficients(equation, unknown)) - 1 for equation in equations]
        places = sorted((p for p, n in enumerate(degrees) if n > 0), key=degrees.__getitem__)
        if len(places) > 1 and degrees[places[1]] <= 3:
            rest = sp.prem(equations[places[1]], equations[places[0]], unknown)
            if (lower := _vanishing_factor(rest, left, point)) != 0:
                return [lower if place == places[1] else e for place, e in enumerate(equations)]
        if len(places) > 1:
            return None  # turning to another unknown could undo this, and go round for ever
    return None
