"""Arithmetic on single numbers, with each distinct value computed once."""

import functools
import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.types import ArrayLike, Scalar

BASIC = frozenset(
    """abs add atan cos div eq erf exp expm1 floor le log log1p lt max min mul pow select sin sqrt
    sub tan""".split()  # noqa: SIM905
)


class Node(NamedTuple):
    operation: str  # "input", "constant", or one of BASIC
    operands: tuple[int, ...] = ()


class Graph:
    """A node is known by its place in `nodes`, after its operands. Truth is 1 and falsehood 0."""

    def __init__(self, inputs: int) -> None:
        self.inputs, self.nodes = inputs, [Node("input")] * inputs
        self.constants: dict[int, Scalar] = {}
        self._known: dict[Hashable, int] = {}
        self._arrays: list[ArrayLike] = []  # kept alive, as their ids are keys

    def number(self, value: float) -> int:
        return self._constant(repr(float(value)), lambda: float(value))

    def element(self, array: ArrayLike, index: int) -> int:
        if not isinstance(array, jax.core.Tracer):
            return self.number(np.ravel(array)[index])
        self._arrays.append(array)
        value = lambda: jnp.ravel(array)[index] if array.ndim else array
        return self._constant((id(array), index), value)

    def knows(self, name: str) -> bool:
        """Whether `apply` takes this name of a JAX primitive."""
        return name in BASIC or name in self._composed

    def apply(self, name: str, *operands: int) -> int:
        if name not in BASIC:
            return self._composed[name](*operands)
        if name == "sub" and self._scaled(operands[1]):  # an addition can take in the product
            return self.apply("add", operands[0], self._negative(operands[1]))
        node = Node(name, tuple(sorted(operands)) if name in ("add", "mul") else operands)
        if node not in self._known:
            self._known[node] = len(self.nodes)
            self.nodes.append(node)
        return self._known[node]

    def choose(self, which: int, *cases: int) -> int:
        if len(cases) <= 2:
            return self.apply("select", which, cases[0], cases[-1])
        is_last = self.apply("eq", which, self.number(len(cases) - 1))
        return self.apply("select", is_last, self.choose(which, *cases[:-1]), cases[-1])

    def power(self, base: int, exponent: int) -> int:
        if exponent < 0:
            return self.apply("div", self.number(1), self.power(base, -exponent))
        if exponent <= 1:
            return base if exponent else self.number(1)
        square = self.apply("square", self.power(base, exponent // 2))
        return self.apply("mul", square, base) if exponent % 2 else square

    def _constant(self, key: Hashable, value: Callable[[], Scalar]) -> int:
        if key not in self._known:
            self._known[key] = len(self.nodes)
            self.constants[len(self.nodes)] = value()
            self.nodes.append(Node("constant"))
        return self._known[key]

    def _scaled(self, node: int) -> tuple[int, int] | None:
        """The constant and the other factor, if the node is such a product."""
        operation, operands = self.nodes[node]
        if operation != "mul":
            return None
        constant, other = sorted(operands, key=lambda operand: operand not in self.constants)
        return (constant, other) if constant in self.constants else None

    def _negative(self, node: int) -> int:
        if node in self.constants:
            return self._constant(("negative", node), lambda: -self.constants[node])
        if factors := self._scaled(node):
            return self.apply("mul", self._negative(factors[0]), factors[1])
        return self.apply("mul", node, self.number(-1))

    def _tanh(self, x: int) -> int:
        f, number = self.apply, self.number
        less_one = f("expm1", f("mul", f("abs", x), number(-2)))
        return f("mul", f("sign", x), f("div", less_one, f("sub", number(-2), less_one)))

    @functools.cached_property
    def _composed(self) -> dict[str, Callable[..., int]]:
        f, number = self.apply, self.number
        return {
            "add_any": lambda a, b: f("add", a, b),
            "and": lambda a, b: f("mul", a, b),
            "ceil": lambda x: f("neg", f("floor", f("neg", x))),
            "clamp": lambda low, x, high: f("min", f("max", x, low), high),
            "exp2": lambda x: f("pow", number(2), x),
            "ge": lambda a, b: f("le", b, a),
            "gt": lambda a, b: f("lt", b, a),
            "is_finite": lambda x: f("lt", f("abs", x), number(math.inf)),
            "logistic": lambda x: f("div", number(1), f("add", number(1), f("exp", f("neg", x)))),
            "ne": lambda a, b: f("not", f("eq", a, b)),
            "neg": self._negative,
            "not": lambda x: f("sub", number(1), x),
            "or": lambda a, b: f("max", a, b),
            "rsqrt": lambda x: f("div", number(1), f("sqrt", x)),
            "select_n": self.choose,
            "sign": lambda x: f(
                "select",
                f("lt", x, number(0)),
                f("select", f("gt", x, number(0)), x, number(1)),
                number(-1),
            ),
            "square": lambda x: f("mul", x, x),
            "tanh": self._tanh,
        }
