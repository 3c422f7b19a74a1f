"""Evaluate formulas, and compare them with the numerical model."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from lattice_agg.symbolic.result import FormulaError

Point = dict[sp.Basic, float | np.ndarray]  # an array is the value of an indexed symbol

DIGITS = 30  # a formula may cancel where the user's function, with expm1 say, does not
TOLERANCE = 1e-6  # float32 constants were read as the decimals that they stand for
NUDGE = 1e-9


def values_at(expressions: Sequence[sp.Expr], point: Mapping) -> np.ndarray:
    """NaN where one is not a real number."""
    numbers = {s: sp.Float(v, DIGITS) for s, v in point.items() if not np.ndim(v)}
    numbers |= {s: sp.Integer(int(point[s])) for s in numbers if s.is_integer or not point[s]}
    results = []
    for expression in expressions:
        try:
            sums = {part: _summed(part, point, numbers) for part in expression.atoms(sp.Sum)}
            value = complex(expression.xreplace(sums | numbers).evalf(DIGITS))
        except (TypeError, ValueError, ArithmeticError):  # such as comparing a complex number
            value = complex(np.nan)
        results.append(value.real if abs(value.imag) <= 1e-20 * abs(value.real) else np.nan)
    return np.array(results)


def agrees(expressions: Sequence[sp.Expr], point: Point, expected: np.ndarray) -> bool:
    """Where terms cancel, a miss may be as large as the effect of a change in the ninth digit."""
    found = values_at(expressions, point)
    if not np.isfinite(found).all():
        return False
    miss, allowed = np.abs(found - expected), TOLERANCE * np.abs(expected) + 1e-300
    # A variable that has vanished is rounding noise in the numerical model.
    allowed += (found == 0) * 1e-11 * np.abs(expected).max(initial=0)
    if (miss <= allowed).all():
        return True
    random = np.random.default_rng(0)
    nudged = {s: v if s.is_integer else v * (1 + NUDGE * random.normal()) for s, v in point.items()}
    return bool((miss <= allowed + np.abs(values_at(expressions, nudged) - found)).all())


def mismatch() -> FormulaError:
    return FormulaError(
        "The formula that was derived does not agree with the numerical model, so none is given. "
        "The model may lose digits to rounding, or leave the positive numbers without signed=True."
    )


def _summed(total: sp.Sum, point: Mapping, numbers: Mapping) -> sp.Expr:
    ((_, first, last),) = total.limits
    cells = slice(int(first.xreplace(numbers)), int(last.xreplace(numbers)) + 1)
    entries = {entry: sp.Dummy() for entry in total.function.atoms(sp.Indexed)}
    term = total.function.xreplace(entries).xreplace(numbers)
    term = term.replace(  # exp(x) - 1 would lose its digits in float64
        lambda part: part.is_Add and len(part.args) == 2 and _is_expm1(*part.args),
        lambda part: -part.args[0] * sp.Function("expm1")(part.atoms(sp.exp).pop().args[0]),
    )
    function = sp.lambdify(list(entries.values()), term, ["scipy", "numpy"])
    with np.errstate(all="ignore"):
        terms = function(*(point[entry.base][cells] for entry in entries))
        return sp.Float(np.broadcast_to(terms, cells.stop - cells.start).sum())


def _is_expm1(first: sp.Expr, second: sp.Expr) -> bool:
    return first in (1, -1) and isinstance(-first * second, sp.exp) and second.count(sp.exp) == 1
