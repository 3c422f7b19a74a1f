"""One condition of the method, as it was checked for one system."""

from typing import NamedTuple


class Condition(NamedTuple):
    """`margin` is positive where `statement` holds, and `measure` says what it is.

    A condition on the links between states alone has no margin.
    """

    statement: str
    margin: float | None = None
    measure: str = ""
