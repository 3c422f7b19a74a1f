"""What a command prints: tables and sentences, or JSON."""

import dataclasses
import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from lattice_agg.base.types import Settings

if TYPE_CHECKING:
    from lattice_agg.storage.result_file import Result

PIPED_WIDTH = 160


class Table(NamedTuple):
    columns: Sequence[str]
    rows: Iterable[Sequence[Any]]


@dataclasses.dataclass
class Report:
    data: dict[str, Any]
    parts: list[str | Table]
    result: "Result | None" = None  # what --out saves and --plot draws
    saved: bool = False

    def tell_how_read(self, lines: list[str]) -> None:
        if lines:
            self.parts = [*(f"Read {line}." for line in lines), *self.parts]
            self.data["read"] = lines
            if "settings" in self.data:
                self.data["settings"] = self.data["settings"] | {"read": lines}

    def show(self, *, as_json: bool) -> None:
        if as_json:
            print(json.dumps(_plain(self.data), allow_nan=False))
            return
        from rich import box, console, table

        # No markup: names from users' files are text.
        width = None if sys.stdout.isatty() else PIPED_WIDTH
        screen = console.Console(markup=False, highlight=False, emoji=False, width=width)
        for part in self.parts:
            if isinstance(part, str):
                screen.print(_printable(part), soft_wrap=not sys.stdout.isatty())
                continue
            grid = table.Table(box=box.SIMPLE_HEAD, pad_edge=False)
            rows = list(part.rows)
            for index, name in enumerate(part.columns):
                words = all(isinstance(row[index], str) for row in rows)
                grid.add_column(
                    _printable(name), justify="left" if words else "right", overflow="fold"
                )
            for row in rows:
                grid.add_row(*(_printable(shown(cell)) for cell in row))
            screen.print(grid)


def shown(value: object) -> str:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return ", ".join(f"{name} = {shown(item)}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return "(" + ", ".join(map(shown, value)) + ")"
    if isinstance(value, complex):
        return f"{value.real:.8g}{value.imag:+.8g}i" if value.imag else f"{value.real:.8g}"
    return f"{value:.10g}" if isinstance(value, float) else "" if value is None else str(value)


def settings_line(settings: Settings) -> str:
    """The protocol, printed with every result."""
    return "Settings: " + "; ".join(shown_settings(settings).values()) + "."


def shown_settings(settings: Settings) -> dict[str, str]:
    hidden = ("identity", "start_identity")
    return {
        name: f"{name.replace('_', ' ')} {shown(value)}"
        for name, value in settings.items()
        if name not in hidden and value is not False and value not in (None, {}, "none")
    }


def on_terminal() -> bool:
    """Whether a person is watching, and so wants a progress bar."""
    return bool(sys.stderr.isatty() and sys.__stdout__ and sys.__stdout__.isatty())


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)


def _plain(value: object) -> object:
    """JSON has no NaN, infinity or complex number: null, null and [real, imaginary] stand in."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
