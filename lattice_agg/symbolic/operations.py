"""JAX's operations on single numbers, in SymPy."""

import operator
from collections.abc import Callable

import sympy as sp
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

Operation = Callable[..., sp.Basic]


def is_truth(value: sp.Basic) -> bool:
    """A Symbol is a Boolean to SymPy, and never is one here."""
    return isinstance(value, BooleanAtom | BooleanFunction | sp.core.relational.Relational)


def as_number(value: sp.Basic) -> sp.Expr:
    return sp.Piecewise((1, value), (0, True)) if is_truth(value) else value


def as_truth(value: sp.Basic) -> sp.Basic:
    return value if is_truth(value) else sp.Ne(value, 0)


def truncated(value: sp.Expr) -> sp.Expr:
    return sp.sign(value) * sp.floor(abs(value))


def choose(which: sp.Basic, *cases: sp.Basic) -> sp.Basic:
    if is_truth(which):
        no, yes = cases
        return sp.ITE(which, yes, no) if is_truth(yes) else sp.Piecewise((yes, which), (no, True))
    # Like JAX, this takes the nearest case for a number that is out of range.
    tests = [sp.piecewise_fold(which <= place) for place in range(len(cases) - 1)]
    return sp.Piecewise(*zip(cases, [*tests, True], strict=True))


def _remainder(left: sp.Expr, right: sp.Expr) -> sp.Expr:
    """With the sign of the left side, as in C."""
    return sp.sign(left) * sp.Mod(abs(left), abs(right))


def _comparison(relation: Operation) -> Operation:
    return lambda left, right: relation(as_number(left), as_number(right))


SAME_NAME = (
    "exp log sqrt sin cos tan sinh cosh tanh asin acos atan atan2 asinh acosh atanh erf erfc"
)
RELATIONS = {"eq": sp.Eq, "ne": sp.Ne, "lt": sp.Lt, "le": sp.Le, "gt": sp.Gt, "ge": sp.Ge}
ON_NUMBERS: dict[str, Operation] = {
    **{name: getattr(sp, name) for name in [*SAME_NAME.split(), "sign", "floor", "digamma"]},
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs", "pow")},
    **{name: _comparison(relation) for name, relation in RELATIONS.items()},
    "add_any": operator.add,
    "div": operator.truediv,
    "rem": _remainder,
    "max": sp.Max,
    "min": sp.Min,
    "clamp": lambda low, x, high: sp.Min(sp.Max(x, low), high),
    "ceil": sp.ceiling,
    "square": lambda x: x**2,
    "rsqrt": lambda x: 1 / sp.sqrt(x),
    "cbrt": lambda x: sp.sign(x) * sp.cbrt(abs(x)),
    "exp2": lambda x: 2**x,
    "expm1": lambda x: sp.exp(x) - 1,
    "log1p": lambda x: sp.log(1 + x),
    "logistic": lambda x: 1 / (1 + sp.exp(-x)),
    "lgamma": lambda x: sp.log(abs(sp.gamma(x))),
    "is_finite": lambda x: sp.true,
    "select_n": choose,
}
ON_TRUTHS: dict[str, Operation] = {"and": sp.And, "or": sp.Or, "not": sp.Not, "xor": sp.Xor}
# Functions of jax.numpy whose traces are mostly guards against overflow, or about signs.
WHOLE_CALLS: dict[str, Operation] = {
    "logaddexp": lambda x, y: sp.log(sp.exp(x) + sp.exp(y)),
    "remainder": sp.Mod,
    "floor_divide": lambda x, y: sp.floor(x / y),
}
