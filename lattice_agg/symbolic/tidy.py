"""The shortest of a few ways to write an expression. `simplify` would lose its structure."""

import functools
import math
from collections.abc import Iterator, Sequence

import sympy as sp

MOST_TERMS = 400  # once multiplied out; factoring more takes long, and gives nothing readable
MOST_FACTORED = 20  # terms; beyond that, factoring the whole can take minutes
LARGEST = 600  # symbols and operations, likewise


@functools.lru_cache(maxsize=100_000)
def size(expression: sp.Basic) -> int:
    """Symbols, numbers and operations. A shared part counts each time, and is visited once."""
    return 1 + sum(map(size, expression.args))


def tidy_each(
    expressions: Sequence[sp.Expr], totals: Sequence[sp.Symbol]
) -> Iterator[list[sp.Expr]]:
    """The list again each time that one more of it is tidy, so that the work can be cut short."""
    done = list(expressions)
    for place, expression in enumerate(done):
        done[place] = tidy(expression, totals)
        yield done


def tidy(expression: sp.Expr, totals: Sequence[sp.Symbol]) -> sp.Expr:
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*((tidy(piece, totals), where) for piece, where in expression.args))
    if isinstance(expression, sp.Sum):
        return sp.Sum(tidy(expression.function, totals), *expression.limits)
    # What is inside a function stays as its author wrote it.
    hidden: dict[sp.Basic, sp.Dummy] = {}
    bare = _hide(expression, hidden)
    ways = [bare, _common_factors(bare), _common_factors(_distributed(bare))]
    if size(bare) <= LARGEST and max(_terms(bare)) <= MOST_TERMS:
        varying = [symbol for part, symbol in hidden.items() if part.has(*totals)]
        ways.append(_by_powers(bare, [*totals, *varying]))
        if _terms(bare)[0] <= MOST_FACTORED:
            ways.append(sp.factor(bare))
    shown = {symbol: part for part, symbol in hidden.items()}
    return min((fewer_signs(way.xreplace(shown)) for way in ways), key=_length)


def factored(expression: sp.Expr) -> sp.Expr:
    """Unlike `factor` alone, this leaves floats and the insides of functions as they are."""
    hidden: dict[sp.Basic, sp.Dummy] = {}
    bare = sp.factor(_hide(expression, hidden))
    return fewer_signs(bare.xreplace({symbol: part for part, symbol in hidden.items()}))


def fewer_signs(expression: sp.Expr) -> sp.Expr:
    """-c (x - 1) as c (1 - x)."""
    if expression.is_Add or expression.is_Mul:
        expression = expression.func(*map(fewer_signs, expression.args))
    if not (expression.is_Mul and expression.could_extract_minus_sign()):
        return expression
    factors = list(sp.Mul.make_args(-expression))
    for place, factor in enumerate(factors):
        negative = [term.could_extract_minus_sign() for term in sp.Add.make_args(factor)]
        if factor.is_Add and 2 * sum(negative) >= len(negative):
            return sp.Mul(*factors[:place], -factor, *factors[place + 1 :])
    return expression


def _length(expression: sp.Expr) -> int:
    return sum(node.is_Symbol or node.is_Function for node in sp.preorder_traversal(expression))


def _hide(expression: sp.Expr, hidden: dict[sp.Basic, sp.Dummy]) -> sp.Expr:
    if expression.is_Add or expression.is_Mul:
        return expression.func(*(_hide(part, hidden) for part in expression.args))
    if expression.is_Pow and expression.exp.is_Integer:
        return _hide(expression.base, hidden) ** expression.exp
    if expression.is_Symbol or expression.is_Rational:
        return expression
    if isinstance(expression, sp.exp):
        # A softmax takes off the largest exponent, which cancels.
        rest, shift = expression.args[0].as_independent(sp.Max, as_Add=True)
        if rest != 0 and isinstance(-shift, sp.Max):
            return _hide(sp.exp(rest), hidden) * _hide(sp.exp(shift), hidden)
        power, logarithm = expression.args[0].as_independent(sp.log, as_Add=False)
        if isinstance(logarithm, sp.log):
            return _hide(logarithm.args[0] ** power, hidden)
    if expression.is_Float and expression < 0:
        return -_hide(-expression, hidden)
    return hidden.setdefault(expression, sp.Dummy())


def _terms(expression: sp.Expr) -> tuple[int, int]:
    """Bounds on the terms above and below the line. Terms often share their denominators."""
    if expression.is_Pow:
        power = abs(int(expression.exp))
        above, below = (math.comb(n + power - 1, power) for n in _terms(expression.base))
        return (above, below) if expression.exp > 0 else (below, above)
    parts = [_terms(part) for part in expression.args]
    if not expression.is_Add:
        return math.prod(part[0] for part in parts), math.prod(part[1] for part in parts)
    powers: dict[sp.Expr, int] = {}
    for factor in (f for term in expression.args for f in sp.Mul.make_args(term)):
        if factor.is_Pow and factor.exp < 0:
            powers[factor.base] = max(powers.get(factor.base, 0), -factor.exp)
    below = math.prod(_terms(base**power)[0] for base, power in powers.items())
    below = max(below, *(part[1] for part in parts))
    return sum(above * below // own for above, own in parts), below


def _distributed(expression: sp.Expr) -> sp.Expr:
    """A (x / A + y / A) as x + y."""
    sums = [factor for factor in sp.Mul.make_args(expression) if factor.is_Add]
    if expression.is_Add:
        return sp.Add(*map(_distributed, expression.args))
    if len(sums) != 1:
        return expression
    return sp.Add(*(expression / sums[0] * term for term in sums[0].args))


def _common_factors(expression: sp.Expr) -> sp.Expr:
    """Takes out what every term has above the line, and leaves each fraction as it is."""
    if not expression.is_Add:
        return expression
    first, *others = (term.as_powers_dict() for term in expression.args)
    shared = {b: min([power, *(o.get(b, 0) for o in others)]) for b, power in first.items()}
    common = sp.Mul(*(b**power for b, power in shared.items() if power > 0 and not b.is_Number))
    return common * sp.Add(*(term / common for term in expression.args))


def _by_powers(expression: sp.Expr, totals: Sequence[sp.Symbol]) -> sp.Expr:
    """As a polynomial in the totals with factored coefficients, over any denominator in them."""
    above, below = sp.fraction(sp.cancel(expression))
    constant, varying = sp.factor(below).as_independent(*totals, as_Add=False)
    terms = sp.Poly(above, *totals).terms()
    powers = lambda exponents: sp.Mul(*map(sp.Pow, totals, exponents))
    collected = sp.Add(*(sp.factor(weight / constant) * powers(own) for own, weight in terms))
    return _common_factors(collected) / varying
