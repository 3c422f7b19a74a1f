"""One line of the catalogue."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal


@dataclasses.dataclass(frozen=True)
class Entry:
    """`build()` gives the model at its default parameters, and takes any of them by keyword.

    A "local" entry builds a map of one cell, which a space turns into a `Metapopulation`.
    The other kinds build a whole system.
    """

    name: str
    kind: Literal["local", "matrix", "map", "ode", "age", "delay"]
    build: Callable[..., Any]
    summary: str
    source: str
    parameters: Literal["published", "illustrative"]
