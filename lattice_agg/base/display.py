"""How a system or a result shows itself: a short `repr`, and a table in a notebook."""

import dataclasses
import html
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

Rows = tuple[Sequence[str], Iterable[Sequence[object]]]  # the column names, and the rows

MOST_ITEMS, MOST_ROWS, LONGEST_TEXT = 6, 40, 160


class Displayed:
    """By default both show the public fields. A dataclass needs `repr=False`."""

    def _facts(self) -> Mapping[str, object]:
        return public_fields(self)

    def _table(self) -> Rows:
        return ("", ""), self._facts().items()

    def __repr__(self) -> str:
        return call_like(type(self).__name__, self._facts())

    def _repr_html_(self) -> str:
        return html_table(type(self).__name__, self._table())


def public_fields(thing: object) -> dict[str, object]:
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    names = getattr(thing, "_fields", [field.name for field in fields])
    values = {name: getattr(thing, name) for name in names if not name.startswith("_")}
    return {name: v for name, v in values.items() if v is not None and name != "settings"}


def tuple_repr(thing: tuple[object, ...]) -> str:
    """For a NamedTuple, which cannot inherit from `Displayed`."""
    return call_like(type(thing).__name__, public_fields(thing))


def tuple_html(thing: tuple[object, ...]) -> str:
    return html_table(type(thing).__name__, (("", ""), public_fields(thing).items()))


def call_like(name: str, facts: Mapping[str, object]) -> str:
    return f"{name}({', '.join(f'{key}={brief(value)}' for key, value in facts.items())})"


def brief(value: object) -> str:
    if isinstance(value, np.generic) or (hasattr(value, "dtype") and hasattr(value, "tolist")):
        array = value if isinstance(value, np.ndarray | np.generic) else _on_host(value)
        if array is None or array.size > MOST_ITEMS:
            return f"<array {'x'.join(map(str, getattr(value, 'shape', ())))}>"
        value = array.tolist()
    if isinstance(value, float | complex):
        return f"{value if value.imag else value.real:.6g}"
    if isinstance(value, Mapping):
        return "{" + _some([f"{brief(key)}: {brief(item)}" for key, item in value.items()]) + "}"
    if isinstance(value, list | tuple) and not hasattr(value, "_fields"):
        return f"[{_some([brief(item) for item in value[:MOST_ITEMS]], len(value))}]"
    text = getattr(value, "__name__", None) if callable(value) else None
    return shortened(text or repr(value))


def shortened(text: str) -> str:
    return text if len(text) <= LONGEST_TEXT else f"{text[: LONGEST_TEXT - 3]}..."


def html_table(title: str, table: Rows) -> str:
    """Every cell is escaped, since names may come from users' files."""
    text = lambda value: html.escape(shortened(value) if isinstance(value, str) else brief(value))
    line = lambda tag, cells: f"<tr>{''.join(f'<{tag}>{text(c)}</{tag}>' for c in cells)}</tr>"
    columns, rows = table[0], list(table[1])
    lines = [line("th", columns)] * any(columns) + [line("td", row) for row in rows[:MOST_ROWS]]
    lines += [line("td", [f"and {len(rows) - MOST_ROWS} more"])] * (len(rows) > MOST_ROWS)
    return f"<table><caption>{html.escape(title)}</caption>{''.join(lines)}</table>"


def _some(items: list[str], count: int | None = None) -> str:
    count = len(items) if count is None else count
    return ", ".join(items[:MOST_ITEMS]) + f", ... {count} in all" * (count > MOST_ITEMS)


def _on_host(value: object) -> np.ndarray | None:
    try:
        return np.asarray(value)
    except TypeError:  # it is being traced
        return None
