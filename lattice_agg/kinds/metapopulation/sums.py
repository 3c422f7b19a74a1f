"""Sums over cells as formulas: a multiple where cells are alike, a few terms, or else a `Sum`."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from lattice_agg.kinds.metapopulation.aggregated import AggregatedMetapopulation
from lattice_agg.kinds.parameter_symbols import ParameterSymbols
from lattice_agg.symbolic.check import Point
from lattice_agg.symbolic.numerals import exact
from lattice_agg.symbolic.symbols import Symbols

MOST_TERMS = 6  # kinds of cell that are written out one by one
ROUNDING = 1e-12  # of the settled shares
MEANINGS = {
    "v": "the share of a total that settles in a cell",
    "u": "what an individual in a cell counts for in its total",
}


class CellSums:
    """Cells that hold parts of the same totals form a group. Cells count over the habitat."""

    def __init__(
        self,
        model: AggregatedMetapopulation,
        symbols: Symbols,
        maps: Mapping[sp.Symbol, np.ndarray],
        fixed: Sequence[str],
    ) -> None:
        self.names: list[str] = []  # of the symbols that are made here
        self.settled: dict[str, sp.Expr] = {}
        self._model, self._symbols, self._fixed = model, symbols, fixed
        self._layout, self._habitat = model.layout, model.space.habitat
        self._maps = {symbol: values[self._habitat] for symbol, values in maps.items()}
        self._groups = _alike(self._layout.slots, np.arange(model.space.cells))
        slots, sizes = self._layout.slots, self._layout.sizes
        off = np.abs(self._layout.shares * sizes[slots] - 1) > 100 * ROUNDING
        self._uneven = np.bincount(slots.ravel(), off.ravel()) > 0  # for each total
        self._order = np.concatenate(self._groups)
        # What stands for each map's values, and in which cells.
        self._stand_ins: dict[sp.Symbol, list[tuple[sp.Basic, np.ndarray]]] = {s: [] for s in maps}
        self._made: dict[object, sp.Basic] = {}

    def totals_of(
        self,
        in_a_cell: Sequence[sp.Expr],
        densities: Sequence[sp.Symbol],
        totals: Sequence[sp.Expr],
    ) -> list[sp.Expr]:
        """Each total's sum of a formula in the maps and the densities, once `totals` are spread."""
        layout, sums, first = self._layout, [sp.S.Zero] * len(totals), 0
        # Cells that differ by rounding alone are alike.
        features = np.log(np.vstack([layout.shares, layout.weights]) + 1e-300).round(10)
        features[: len(densities)] *= self._uneven[layout.slots]
        features = np.vstack([features, *self._maps.values()])
        for cells in self._groups:
            slots, kinds = layout.slots[:, cells[0]], _alike(features, cells)
            for kind in [None] if len(kinds) > MOST_TERMS else kinds:
                given, size = self._parameters(kind), len(cells if kind is None else kind)
                for species, slot in enumerate(slots):
                    given[densities[species]] = self._share(species, slot, kind) * totals[slot]
                whole = [slot for slot in slots if layout.sizes[slot] == size]
                count = self._size(whole[0]) if whole else sp.Integer(size)
                for species, slot in enumerate(slots):
                    weight = self._by_cell("u", layout.weights, species, kind)
                    term = weight * in_a_cell[species].xreplace(given)
                    if term.has(sp.Indexed):
                        sums[slot] += sp.Sum(term, (self._index, first, first + size - 1))
                    else:
                        sums[slot] += count * term
            first += len(cells)
        return sums

    def constant(self, name: str, value: float, meaning: str) -> sp.Expr:
        """A symbol for a number that belongs to the space, unless it is to be fixed."""
        if name not in self._made:
            self.names.append(name.partition("[")[0])
            self._made[name] = exact(float(value))
            if self.names[-1] not in self._fixed:
                self._made[name] = symbol = self._symbols.constant(name, value)
                self._symbols.explain(symbol, f"{symbol.name} is {meaning}.")
        return self._made[name]

    def at(self, point: Point, named: ParameterSymbols) -> AggregatedMetapopulation:
        """The numerical model at a point."""
        maps = {}
        for symbol, values in self._maps.items():
            values = values.copy()
            for stand_in, cells in self._stand_ins[symbol]:
                values[cells] = np.asarray(point[stand_in])[
                    np.argsort(self._order)[cells] if np.ndim(point[stand_in]) else ()
                ]
            maps[symbol] = np.full(self._habitat.shape, values[0])
            maps[symbol][self._habitat] = values
        return named.at(point, maps)

    def _size(self, slot: int) -> sp.Expr:
        """The number of cells that a total is spread over."""
        count, shape, space = int(self._layout.sizes[slot]), self._habitat.shape, self._model.space
        # Otherwise the formula is for these very cells, and their number is no parameter.
        alike = not (self._maps or self._uneven.any() or self._model.losses)
        if self._layout.sizes.min() < space.cells or not alike:
            return sp.Integer(count)
        if len(shape) == 2 and count == shape[0] ** 2 == shape[1] ** 2:
            return self.constant("A", shape[0], "the side of the lattice") ** 2
        return self.constant("cells", count, "the number of habitat cells")

    @functools.cached_property
    def _index(self) -> sp.Symbol:
        index = self._symbols.new("i", "index", integer=True)
        order = "part by part" if len(self._groups) > 1 else "in the order of the space"
        self._symbols.explain(
            index, f"{index.name} counts the habitat cells from 0, {order}. See per_cell."
        )
        return index

    def _share(self, species: int, slot: int, kind: np.ndarray | None) -> sp.Expr:
        total, name = self._symbols.totals[slot], self._model.names[slot]
        if not self._uneven[slot]:
            share, where = 1 / self._size(slot), " in each cell" * int(self._layout.sizes[slot] > 1)
        else:
            share = self._by_cell("v", self._layout.shares, species, kind)
            where = f" in cell {self._index.name if kind is None else self._place(kind[0])}"
            where += f" and {len(kind) - 1} like it" if kind is not None and kind[1:].size else ""
        self.settled[name + where] = share * total
        return share

    def _by_cell(
        self, letter: str, values: np.ndarray, species: int, kind: np.ndarray | None
    ) -> sp.Expr:
        """A share or a weight, in cells of one kind or in the cell at the index."""
        own = values[species]
        if kind is not None or np.allclose(own, own[0], rtol=ROUNDING, atol=0):
            return exact(float(own[0 if kind is None else kind[0]]), ROUNDING)
        first = next(s for s, other in enumerate(values) if np.array_equal(other, own))
        if (letter, first) not in self._made:
            name = letter if (values == own).all() else f"{letter}{first + 1}"
            base = self._made[letter, first] = sp.IndexedBase(self._symbols.new(name, "array").name)
            self._symbols.held[base] = own[self._order]
            self._symbols.explain(base, f"{base.name} is {MEANINGS[letter]}.")
        return self._made[letter, first][self._index]

    def _parameters(self, kind: np.ndarray | None) -> dict[sp.Basic, sp.Expr]:
        """For cells of one kind, or for the cell at the index."""
        given = {}
        for symbol, values in self._maps.items():
            if kind is None:
                if symbol not in self._made:
                    base = self._made[symbol] = self._symbols.per_cell(
                        symbol.name, values[self._order]
                    )
                    self._stand_ins[symbol].insert(0, (base, self._order))
                given[symbol] = self._made[symbol][self._index]
            elif symbol.name in self._fixed:
                given[symbol] = exact(float(values[kind[0]]))
            else:
                name = symbol.name + self._place(kind[0])
                given[symbol] = self._symbols.parameter(name, float(values[kind[0]]))
                self._stand_ins[symbol].append((given[symbol], kind))
                if len(kind) > 1:
                    self._symbols.notes.append(f"{name} stands for {len(kind)} cells alike.")
        return given

    def _place(self, cell: int) -> str:
        return f"[{','.join(map(str, np.argwhere(self._habitat)[cell]))}]"


def _alike(features: np.ndarray, cells: np.ndarray) -> list[np.ndarray]:
    """The cells, grouped by their columns of `features`, in the order of each group's first."""
    labels = np.unique(features[:, cells], axis=1, return_inverse=True)[1].ravel()
    groups = np.split(cells[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels))[:-1])
    return sorted(groups, key=lambda group: group[0])
