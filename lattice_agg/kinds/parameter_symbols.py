"""A symbol for each named parameter of a model's functions, and their formulas in those symbols."""

from collections.abc import Callable, Mapping, Sequence
from typing import Generic, TypeVar

import equinox as eqx
import jax
import numpy as np
import sympy as sp

from lattice_agg.base.checks import one_of
from lattice_agg.symbolic.check import Point
from lattice_agg.symbolic.symbols import Symbols
from lattice_agg.symbolic.translate import translate
from lattice_agg.systems.parameters import Getter, _locate, is_per_cell

M = TypeVar("M")

MOST_ENTRIES = 400  # of an array parameter that gets a symbol for each


class ParameterSymbols(Generic[M]):
    """An entry of an array is called as in `with_parameters`: "f[0]".

    A `PerCell` parameter has one symbol, for its value in any one cell; see `maps`.
    """

    def __init__(
        self, model: M, parts: Mapping[str, Getter], symbols: Symbols, fixed: Sequence[str]
    ) -> None:
        places = [(role, p) for role, get in parts.items() for p in _locate(get(model), get)]
        self.names = list(dict.fromkeys(place.name for _, place in places))
        self.maps: dict[sp.Symbol, Getter] = {}
        self._model, self._fixed = model, fixed
        self._getters: list[Getter] = []
        self._arrays: list[np.ndarray] = []
        seen: list[tuple[str, object, np.ndarray]] = []
        for role, (name, get, _) in places:
            value = get(model)
            if is_per_cell(value):
                self.maps[symbol := symbols.new(name, "parameter", real=True)] = get
                array = np.array(symbol, object)
            elif (
                name in fixed or np.size(value) > MOST_ENTRIES or np.result_type(value).kind == "b"
            ):
                continue
            elif same := [a for n, v, a in seen if n == name and np.array_equal(v, value)]:  # type: ignore[arg-type]
                array = same[0]
            else:
                others = (other.get(model) for _, other in places if other.name == name)
                shared = all(np.array_equal(value, other) for other in others)
                array = _entries(name if shared else f"{name}_{role}", np.asarray(value), symbols)
                seen.append((name, value, array))
            self._getters.append(get)
            self._arrays.append(array)

    def check_fixed(self, *others: str) -> None:
        """`others` are the names of symbols that do not come from the functions."""
        for name in self._fixed:
            one_of("parameter to fix", name, dict.fromkeys([*self.names, *others]))

    def formulas(self, function: Callable[..., jax.Array], *arguments: object) -> list[sp.Expr]:
        """Of `function(model, *arguments)`, where an argument is a symbol or a list of them."""
        count = len(self._arrays)
        call = lambda *given: function(self._filled(given[:count]), *given[count:])
        return list(translate(call, *self._arrays, *(np.array(a, object) for a in arguments)).flat)

    def at(self, point: Point, maps: Mapping[sp.Symbol, np.ndarray] | None = None) -> M:
        """The model with the point's parameters, which no constructor has checked."""
        values: list[object] = []
        for get, array in zip(self._getters, self._arrays, strict=True):
            old = get(self._model)
            if is_per_cell(old):
                values.append(type(old)((maps or {}).get(array.item(), old.values)))
            else:
                new = np.reshape([point[symbol] for symbol in array.flat], array.shape)
                values.append(new if array.ndim else new.item())
        return self._filled(values)

    def _filled(self, values: Sequence[object]) -> M:
        if not (getters := self._getters):
            return self._model
        return eqx.tree_at(lambda model: [get(model) for get in getters], self._model, list(values))


def _entries(name: str, value: np.ndarray, symbols: Symbols) -> np.ndarray:
    array = np.empty(value.shape, object)
    for place in np.ndindex(value.shape):
        label = name + f"[{','.join(map(str, place))}]" * bool(place)
        array[place] = symbols.parameter(label, value[place].item(), whole=value.dtype.kind != "f")
    return array
