"""The roots of one equation in one unknown."""

import numpy as np
import sympy as sp

from lattice_agg.symbolic.check import Point, values_at
from lattice_agg.symbolic.tidy import fewer_signs, size

VANISHES = 1e-7  # a `residual` that counts as 0


def residual(expression: sp.Expr, point: Point) -> float:
    """Its size, as a share of the sizes of its terms."""
    terms = values_at(sp.Add.make_args(expression), point)
    return float(np.nan_to_num(abs(terms.sum()) / (np.abs(terms).sum() or 1), nan=1))


def coefficients(equation: sp.Expr, unknown: sp.Symbol) -> list[sp.Expr]:
    """From the highest power down; none unless it is a polynomial in the unknown."""
    powers: dict[int, list[sp.Expr]] = {}
    for term in sp.Add.make_args(equation):
        weight, power = term.as_coeff_exponent(unknown)
        if weight.has(unknown) or not power.is_Integer or power < 0:
            return []
        powers.setdefault(int(power), []).append(weight)
    return [sp.Add(*powers.get(power, [])) for power in range(max(powers), -1, -1)]


def roots_of(equation: sp.Expr, unknown: sp.Symbol, own: Point) -> list[sp.Expr]:
    parts = coefficients(equation, unknown)
    if len(parts) == 3:
        a, b, c = parts if values_at(parts[:1], own)[0] >= 0 else [-part for part in parts]
        a, b, c = (sp.factor_terms(part) for part in (a, b, c))
        # The root of a square that is in both terms comes outside, with its sign.
        first, second = b.as_powers_dict(), (a * c).as_powers_dict()
        outside = sp.Mul(*(x ** min(n, second[x] // 2) for x, n in first.items() if x.is_Symbol))
        a, b, c = a / outside, b / outside, c / outside
        root = sp.sqrt(min(b**2 - 4 * a * c, sp.factor(b**2 - 4 * a * c), key=size))
        if residual(parts[0], own) <= VANISHES:  # the usual form would be 0 / 0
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
