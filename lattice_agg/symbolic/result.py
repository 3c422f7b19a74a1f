"""What `equations` is asked, and what it returns or raises. SymPy is not needed to import this."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lattice_agg.base.errors import LatticeAggError

if TYPE_CHECKING:
    from sympy import Expr


class FormulaError(LatticeAggError, ValueError):
    """A model cannot be written as a formula."""


class Request(NamedTuple):
    """The checked arguments of `Aggregated.equations`."""

    names: tuple[str, ...]
    fixed: tuple[str, ...]
    at: np.ndarray | None
    time_limit: float


@dataclasses.dataclass(init=False, repr=False, eq=False)
class Equations(dict[str, "Expr"]):
    """{name of a total: its next value, or its slope if `continuous`}, as SymPy expressions.

    Symbols are plain, so `expression.subs({"a": 0.2})` and `sympy.Symbol("a")` find them.

    Attributes:
        closed: whether the expressions hold only totals and parameters. Otherwise they also
            hold the `unknowns`, which solve `constraints`.
        constraints: expressions that equal 0.
        fast_equilibrium: {variable of the complete model: expression}, at order 0.
        parameters: {name: value} for each symbol that is a parameter.
        per_cell: {name: a value per cell} for each indexed symbol in a sum over cells.
        notes: what was assumed, and how the formulas were checked.

    Example:
        >>> import lattice_agg as la
        >>> equations = la.aggregate(la.models.build("emergence-logistic")).equations(names=["Y"])
        >>> equations.fast_equilibrium["X1"]
        Y*m2/(m1 + m2)
        >>> equations["Y"].subs(equations.parameters).subs({"Y": 9})
        4.50000000000000
    """

    continuous: bool
    constraints: list[Expr]
    unknowns: tuple[str, ...]
    fast_equilibrium: dict[str, Expr]
    parameters: dict[str, float]
    per_cell: dict[str, np.ndarray]
    notes: tuple[str, ...]
    # For printing: parts that are long and recur, by the variable that they are the value of.
    _parts: dict[str, Expr]

    def __init__(
        self,
        expressions: Mapping[str, Expr],
        *,
        continuous: bool,
        parameters: Mapping[str, float],
        notes: Sequence[str],
        fast_equilibrium: Mapping[str, Expr] | None = None,
        constraints: Sequence[Expr] = (),
        unknowns: Sequence[str] = (),
        per_cell: Mapping[str, np.ndarray] | None = None,
        parts: Mapping[str, Expr] | None = None,
        short: Mapping[str, Expr] | None = None,
    ) -> None:
        super().__init__(expressions)
        self.continuous, self.parameters, self.notes = continuous, dict(parameters), tuple(notes)
        self.fast_equilibrium, self.per_cell = dict(fast_equilibrium or {}), dict(per_cell or {})
        self.constraints, self.unknowns = list(constraints), tuple(unknowns)
        self._parts = dict(parts or {})
        self._short = {self[name]: expression for name, expression in (short or {}).items()}

    @property
    def closed(self) -> bool:
        return not self.constraints

    def __str__(self) -> str:
        from lattice_agg.symbolic.printing import name_as_text, text

        left = "d{}/dt" if self.continuous else "{}(t+1)"
        wrapped = lambda name: f"({name})" if self.continuous and name[1:] else name
        shown = lambda name: wrapped(name) if name.isidentifier() else name_as_text(name)
        lines = [f"{left.format(shown(name))} = {text(right)}" for name, right in self._shown()]
        lines += [f"where {name_as_text(n)} = {text(part)}" for n, part in self._parts.items()]
        if not self.closed:
            unknowns = ", ".join(map(name_as_text, self.unknowns))
            lines.append(f"No closed form was found. The unknowns ({unknowns}) solve")
            lines += [f"0 = {text(constraint)}" for constraint in self.constraints]
        return "\n".join(lines)

    __repr__ = __str__

    def latex(self, expression: Expr | None = None) -> str:
        """An `aligned` block, for use in math mode; or else one expression in the same style."""
        from lattice_agg.symbolic.printing import latex, name_as_latex

        if expression is not None:
            return latex(expression)
        left = r"\frac{{d\,{}}}{{dt}}" if self.continuous else "{}(t+1)"
        lines = [f"{left.format(name_as_latex(n))} &= {latex(right)}" for n, right in self._shown()]
        lines += [f"{name_as_latex(name)} &= {latex(part)}" for name, part in self._parts.items()]
        lines += [f"0 &= {latex(constraint)}" for constraint in self.constraints]
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def text(self, expression: Expr) -> str:
        """Unlike `str`, this puts brackets round a name such as "n1 + n2"."""
        from lattice_agg.symbolic.printing import text

        return text(expression)

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def _repr_pretty_(self, printer: object, cycle: bool) -> None:
        """IPython would show a dict."""
        printer.text(str(self))  # type: ignore[attr-defined]

    def _shown(self) -> list[tuple[str, Expr]]:
        return [(name, self._short.get(right, right)) for name, right in self.items()]
