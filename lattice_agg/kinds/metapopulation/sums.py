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
        self._order = np.concatenate(self._groups)
        # What stands for each map's values, and in which cells.
        self._stand_ins: dict[sp.Symbol, list[tuple[sp.Basic, np.ndarray]]] = {s: [] for s in maps}
        self._made: dict[object, sp.Basic] = {}

    def totals_of(self, in_a_cell: Sequence[sp.Expr], densities: Sequence[sp.Symbol]) -> list:
        """Each total's sum of a formula in a cell's densities and in the maps' symbols."""
        layout, totals, first = self._layout, self._symbols.totals, 0
        sums = [sp.S.Zero] * len(totals)
        uneven = [not self._is_even(slot) for slot in range(len(totals))]
        for cells in self._groups:
            slots = layout.slots[:, cells[0]]
            shares = [np.log(layout.shares[s] + 1e-300).round(10) for s in range(len(slots))]
            features = [row * uneven[slot] for row, slot in zip(shares, slots, strict=True)]
            kinds = _alike(np.array([*features, *self._maps.values()]), cells)
            in_sum = len(kinds) > MOST_TERMS
            for kind in [cells] if in_sum else kinds:
                given = self._parameters(None if in_sum else kind)
                for species, slot in enumerate(slots):
                    share = 1 / self._size(slot)
                    if uneven[slot]:
                        share = self._share(species, None if in_sum else kind[0])
                    given[densities[species]] = share * totals[slot]
                    if not uneven[slot] or in_sum or len(kind) == 1:
                        name = self._cell_name(species, slot, kind, uneven[slot], in_sum)
                        self.settled[name] = given[densities[species]]
                whole = [slot for slot in slots if layout.sizes[slot] == len(kind)]
                count = self._size(whole[0]) if whole else sp.Integer(len(kind))
                for slot, formula in zip(slots, in_a_cell, strict=True):
                    term = formula.xreplace(given)
                    if term.has(sp.Indexed):
                        sums[slot] += sp.Sum(term, (self._index, first, first + count - 1))
                    else:
                        sums[slot] += count * term
            first += len(cells)
        return sums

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

    def _is_even(self, slot: int) -> bool:
        shares = self._layout.shares[self._layout.slots == slot]
        return bool(np.allclose(shares * len(shares), 1, rtol=ROUNDING * 100, atol=0))

    def _size(self, slot: int) -> sp.Expr:
        """The number of cells that a total is spread over."""
        count, shape = int(self._layout.sizes[slot]), self._habitat.shape
        if self._layout.sizes.min() < self._model.space.cells or not self._are_alike:
            return sp.Integer(count)
        if len(shape) == 2 and count == shape[0] ** 2 == shape[1] ** 2:
            return self._constant("A", shape[0], "the side of the lattice") ** 2
        return self._constant("cells", count, "the number of habitat cells")

    @functools.cached_property
    def _are_alike(self) -> bool:
        """Otherwise the formula is for these very cells, and their number is no parameter."""
        return not self._maps and all(map(self._is_even, range(len(self._layout.sizes))))

    def _constant(self, name: str, value: float, meaning: str) -> sp.Expr:
        if name not in self.names:
            self.names.append(name)
            self._made[name] = exact(float(value))
            if name not in self._fixed:
                self._made[name] = symbol = self._symbols.constant(name, value)
                self._symbols.notes.append(f"{symbol.name} is {meaning}.")
        return self._made[name]

    @functools.cached_property
    def _index(self) -> sp.Symbol:
        index = self._symbols.new("i", "index", integer=True)
        order = "part by part" if len(self._groups) > 1 else "in the order of the space"
        self._symbols.notes.append(
            f"{index.name} counts the habitat cells from 0, {order}. The values in them are in "
            "per_cell."
        )
        return index

    def _share(self, species: int, cell: int | None) -> sp.Expr:
        shares = self._layout.shares
        if cell is not None:
            return exact(float(shares[species, cell]), ROUNDING)
        first = next(s for s, own in enumerate(shares) if np.array_equal(own, shares[species]))
        if ("share", first) not in self._made:
            name = "v" if (shares == shares[0]).all() else f"v{first + 1}"
            name = self._symbols.new(name, "share").name
            base = self._made["share", first] = sp.IndexedBase(name)
            self._symbols.held[base] = shares[first, self._order]
            self._symbols.notes.append(f"{name} is the share of a total that settles in a cell.")
        return self._made["share", first][self._index]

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

    def _cell_name(
        self, species: int, slot: int, kind: np.ndarray, uneven: bool, in_sum: bool
    ) -> str:
        total = self._model.names[slot]
        if not uneven:
            return total if self._layout.sizes[slot] == 1 else f"{total} in each cell"
        if in_sum:
            return f"{total} in cell {self._index.name}"
        return self._model.species[species] + self._place(kind[0])


def _alike(features: np.ndarray, cells: np.ndarray) -> list[np.ndarray]:
    """The cells, grouped by their columns of `features`, in the order of each group's first."""
    labels = np.unique(features[:, cells], axis=1, return_inverse=True)[1].ravel()
    groups = np.split(cells[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels))[:-1])
    return sorted(groups, key=lambda group: group[0])
