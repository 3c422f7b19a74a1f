"""Solve equations one unknown at a time, guided by a numerical solution.

Of an equation's factors only the one that vanishes there is kept, and of its roots only the one
that passes through it. So the result is that solution's branch, and no other is ever worked out.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from lattice_agg.symbolic.check import Point, values_at
from lattice_agg.symbolic.tidy import fewer_signs, size

VANISHES = 1e-7  # of the sum of the sizes of its terms


class Solution(NamedTuple):
    """`solved` holds only unknowns that are `left`, or in `roots`. A root holds later ones alone."""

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
    left, solved, roots = list(unknowns), {}, {}  # type: ignore[var-annotated]
    pending = [_vanishing_factor(_active(e, left, point), left, point) for e in equations]
    while left:
        if step := _linear_step(pending, left, point):
            used, unknown, value = step
            put = lambda e, new={unknown: value}: e.xreplace(new)  # noqa: B006
            solved = {name: put(known) for name, known in solved.items()} | {unknown: value}
        elif step := _root_step(pending, left, point, own):
            used, unknown, value = step
            # Its symbol stays in the other equations, so that they remain polynomials.
            put, roots = lambda e: e, {unknown: value} | roots
        elif reduced := _without_one_unknown(pending, left, point):
            pending = reduced
            continue
        else:
            return
        left = [name for name in left if name != unknown]
        pending = [e for place, e in enumerate(pending) if place != used]
        pending = [e if put(e) == e else _vanishing_factor(put(e), left, point) for e in pending]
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


def _residual(expression: sp.Expr, point: Point) -> float:
    terms = values_at(sp.Add.make_args(expression), point)
    return float(np.nan_to_num(abs(terms.sum()) / (np.abs(terms).sum() or 1), nan=1))


def _vanishing_factor(equation: sp.Expr, unknowns: Sequence[sp.Symbol], point: Point) -> sp.Expr:
    above = sp.numer(sp.together(equation))
    factors = [f.base if f.is_Pow and f.exp.is_Integer else f for f in _factors(above)]
    factors = [sp.expand(factor) for factor in factors if factor.has(*unknowns)]
    return min(factors, key=lambda factor: _residual(factor, point), default=sp.S.Zero)


def _factors(expression: sp.Expr) -> tuple[sp.Expr, ...]:
    return sp.Mul.make_args(sp.factor(expression))


def _coefficients(equation: sp.Expr, unknown: sp.Symbol) -> list[sp.Expr]:
    """From the highest power down; none unless it is a polynomial in the unknown."""
    powers: dict[int, list[sp.Expr]] = {}
    for term in sp.Add.make_args(equation):
        weight, power = term.as_coeff_exponent(unknown)
        if weight.has(unknown) or not power.is_Integer or power < 0:
            return []
        powers.setdefault(int(power), []).append(weight)
    return [sp.Add(*powers.get(power, [])) for power in range(max(powers), -1, -1)]


Step = tuple[int, sp.Symbol, sp.Expr]  # the equation that was used, an unknown, and its value


def _linear_step(equations: list[sp.Expr], left: list[sp.Symbol], point: Point) -> Step | None:
    options = []
    for place, equation in enumerate(equations):
        present = [unknown for unknown in left if equation.has(unknown)]
        for unknown in present:
            if len(parts := _coefficients(equation, unknown)) == 2:
                # First what is decided outright, and then what brings no unknown below the line.
                cost = (len(present) > 1, parts[0].has(*left), len(present))
                options.append(((*cost, left.index(unknown), size(equation)), place, unknown, parts))
    for _, place, unknown, (slope, rest) in sorted(options, key=lambda option: option[0]):
        if _residual(slope, point) > VANISHES:
            return place, unknown, sp.factor(-rest / slope)
    return None


def _root_step(
    equations: list[sp.Expr], left: list[sp.Symbol], point: Point, own: Point
) -> Step | None:
    for place, equation in sorted(enumerate(equations), key=lambda pair: size(pair[1])):
        present = [unknown for unknown in left if equation.has(unknown)]
        if len(present) != 1 or not (roots := _roots(equation, present[0], own)):
            continue
        misses = np.nan_to_num(np.abs(values_at(roots, point) - point[present[0]]), nan=np.inf)
        if misses.min() <= 1e-6 * abs(point[present[0]]):
            return place, present[0], roots[np.argmin(misses)]
    return None


def _roots(equation: sp.Expr, unknown: sp.Symbol, own: Point) -> list[sp.Expr]:
    parts = _coefficients(equation, unknown)
    if len(parts) == 3:
        a, b, c = parts if values_at(parts[:1], own)[0] >= 0 else [-part for part in parts]
        a, b, c = (sp.factor_terms(part) for part in (a, b, c))
        root = sp.sqrt(min(b**2 - 4 * a * c, sp.factor(b**2 - 4 * a * c), key=size))
        if _residual(parts[0], own) <= VANISHES:  # the usual form would be 0 / 0
            return [fewer_signs(2 * c / (sign * root - b)) for sign in (1, -1)]
        return [(sign * root - b) / (2 * a) for sign in (1, -1)]
    if len(parts) == 4 and (parts[1] or parts[2]) != 0:
        return _cubic_roots(*parts)
    if len(parts) > 4 and sum(part != 0 for part in parts) > 3:
        return []  # a quartic's formula fills pages, and higher degrees have none
    free = sp.Dummy()  # without the sign, which SymPy would spend long on deciding
    try:
        roots = sp.solve(equation.xreplace({unknown: free}), free, check=False, simplify=False)
    except (NotImplementedError, sp.PolynomialError, TypeError, ValueError):
        return []
    roots = [root for root in roots if not root.has(sp.CRootOf, sp.I)]
    lower = lambda root: root.replace(sp.LambertW, lambda x, *_: sp.LambertW(x, -1))
    return roots + [lower(root) for root in roots if root.has(sp.LambertW)]


def _cubic_roots(a: sp.Expr, b: sp.Expr, c: sp.Expr, d: sp.Expr) -> list[sp.Expr]:
    """In Viete's forms, which stay real where Cardano's do not."""
    p = sp.factor((b**2 - 3 * a * c) / (9 * a**2))
    q = sp.factor((9 * a * b * c - 2 * b**3 - 27 * a**2 * d) / (54 * a**3))
    if p == 0:
        return [sign * sp.cbrt(sign * 2 * q) - b / (3 * a) for sign in (1, -1)]
    up, down, half = sp.sqrt(p), sp.sqrt(-p), sp.Rational(3, 2)
    shifted = [2 * down * sp.sinh(sp.asinh(q / (-p) ** half) / 3)]
    shifted += [2 * up * sp.cos((sp.acos(q / p**half) + 2 * sp.pi * n) / 3) for n in range(3)]
    return [root - b / (3 * a) for root in shifted]


def _without_one_unknown(
    equations: list[sp.Expr], left: list[sp.Symbol], point: Point
) -> list[sp.Expr] | None:
    """One step of Euclid's algorithm: an equation's degree in an unknown is lowered by another."""
    for unknown in left:
        degrees = [len(_coefficients(equation, unknown)) - 1 for equation in equations]
        places = sorted((p for p, n in enumerate(degrees) if n > 0), key=degrees.__getitem__)
        if len(places) > 1 and degrees[places[1]] <= 3:
            rest = sp.prem(equations[places[1]], equations[places[0]], unknown)
            if (lower := _vanishing_factor(rest, left, point)) != 0:
                return [lower if place == places[1] else e for place, e in enumerate(equations)]
        if len(places) > 1:
            return None  # turning to another unknown could undo this, and go round for ever
    return None
