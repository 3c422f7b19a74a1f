"""The symbols of one derivation. They know their signs while it lasts, and are plain afterwards."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import sympy as sp

from lattice_agg.symbolic.check import Point
from lattice_agg.symbolic.result import Equations

POINTS, MOST_DRAWS = 16, 64  # at which a formula is checked; and tried, to find those
FEWEST_POINTS = 4
# The largest factors by which a point differs from the model's own.
TOTALS_VARY, PARAMETERS_VARY = 30.0, 2.0


class Symbols:
    """No two have one name. The totals come first, so it is a parameter that has to give way."""

    def __init__(self, names: Sequence[str], values: np.ndarray, *, positive: bool) -> None:
        self.notes: list[str] = []
        self.held: Point = {}  # parameters that the check does not vary
        self.varied: Point = {}
        self._meanings: list[tuple[str, str]] = []
        self._taken: set[str] = set()
        self.totals = [self.new(name, "total", real=True, positive=positive) for name in names]
        self._start = dict(zip(self.totals, np.ravel(values).tolist(), strict=True))

    def new(self, name: str, role: str, **assumptions: bool) -> sp.Symbol:
        unique = name
        while unique in self._taken:
            unique += f"_{role}"
        self._taken.add(unique)
        symbol = sp.Symbol(unique, **{word: True for word, holds in assumptions.items() if holds})
        if unique != name:
            self.explain(symbol, f"The {role} {name} is called {unique}, as its name is taken.")
        return symbol

    def explain(self, symbol: sp.Symbol | sp.IndexedBase, note: str) -> None:
        """The note is shown if the symbol is in the result."""
        self._meanings.append((symbol.name, note))

    def parameter(self, name: str, value: float, *, whole: bool = False) -> sp.Symbol:
        """Its sign is left open, so that max(r, 0) does not become r."""
        symbol = self.new(name, "parameter", real=True, integer=whole)
        (self.held if whole else self.varied)[symbol] = value
        return symbol

    def constant(self, name: str, value: float) -> sp.Symbol:
        """A positive number that belongs to the space."""
        symbol = self.new(name, "constant", positive=True)
        self.held[symbol] = value
        return symbol

    def per_cell(self, name: str, values: np.ndarray) -> sp.IndexedBase:
        """`name` must come from `new`."""
        self.varied[base := sp.IndexedBase(name)] = values
        return base

    @property
    def own(self) -> Point:
        return {**self._start, **self.held, **self.varied}

    def draws(self) -> Iterator[Point]:
        """Points ever further from the model's own, and then at any distance. A 0 is lifted."""
        random = np.random.default_rng(0)

        def moved(value: float | np.ndarray, factor: float) -> float | np.ndarray:
            change = factor ** random.uniform(-1, 1, np.shape(value))
            return np.where(value == 0, 0.1 * np.abs(np.log(change)), value * change)[()]

        reaches = [0.01, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.7, *[1.0] * (POINTS - 8)]
        for reach in [*reaches, *random.uniform(0, 1, MOST_DRAWS - POINTS) ** 3]:
            totals = {s: moved(v, TOTALS_VARY**reach) for s, v in self._start.items()}
            varied = {s: moved(v, PARAMETERS_VARY**reach) for s, v in self.varied.items()}
            yield {**self.held, **totals, **varied}

    def note_check(self, count: int) -> None:
        also = f", and parameters within a factor of {PARAMETERS_VARY:g}" if self.varied else ""
        self.notes.append(
            f"Checked against the numerical model at {count} points: totals within a factor of "
            f"{TOTALS_VARY:g} of typical ones{also}."
            + " The totals are taken to be positive."
            * bool(self.totals[0].is_positive)
        )

    def equations(
        self,
        rates: Sequence[sp.Expr],
        *,
        continuous: bool,
        state: Mapping[str, sp.Expr],
        constraints: Sequence[sp.Expr] = (),
        unknowns: Sequence[sp.Symbol] = (),
        parts: Mapping[sp.Symbol, sp.Expr] | None = None,
        short: Sequence[sp.Expr] = (),
    ) -> Equations:
        """`short` are the rates with symbols for the `parts`."""
        everything = sp.Tuple(*rates, *state.values(), *constraints, *(parts or ()))
        used = everything.atoms(sp.Symbol, sp.IndexedBase)
        named = {symbol.name for symbol in used}
        plain = lambda e: e.xreplace({s: sp.Symbol(s.name) for s in e.atoms(sp.Symbol)})
        by_total = lambda found: {
            t.name: plain(e) for t, e in zip(self.totals, found, strict=False)
        }
        values = {s: value for s, value in {**self.varied, **self.held}.items() if s in used}
        if sums := [total.name for total in self.totals if re.search(" [+-] ", total.name)]:
            self.notes.append(
                f"{sums[0]} is one symbol, which SymPy's own printers show without brackets. "
                "Give short names as names=."
            )
        return Equations(
            by_total(rates),
            continuous=continuous,
            parameters={s.name: float(v) for s, v in values.items() if not np.ndim(v)},
            per_cell={s.name: np.array(v) for s, v in values.items() if np.ndim(v)},
            notes=[*(note for name, note in self._meanings if name in named), *self.notes],
            fast_equilibrium={name: plain(value) for name, value in state.items()},
            constraints=[plain(constraint) for constraint in constraints],
            unknowns=[unknown.name for unknown in unknowns],
            parts={symbol.name: plain(part) for symbol, part in (parts or {}).items()},
            short=by_total(short),
        )
