"""What every aggregated model offers."""

import importlib.util
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import numpy as np

from lattice_agg.base.checks import finite, numbers
from lattice_agg.base.errors import InputError
from lattice_agg.base.identity import identify
from lattice_agg.base.precision import driver, is_traced
from lattice_agg.base.types import Array, ArrayLike, DType
from lattice_agg.symbolic.result import Equations, FormulaError, Request
from lattice_agg.systems.condition import Condition
from lattice_agg.systems.parameters import parameters
from lattice_agg.systems.system import System


class Aggregated(System):
    """What `aggregate` returns: the model of the totals of a complete model.

    It can be simulated and analysed like any system, and `names` lists its totals. If its state
    is finite, it is called on totals, of shape (totals,), and gives the next totals or their slope.
    `totals_of` and `expand` then lead from the complete model's states and back. All but the
    aggregate of a `Metapopulation` keep the complete model as `system`.
    """

    if TYPE_CHECKING:

        @property
        def system(self) -> System: ...

    aggregated: ClassVar[bool] = True

    @property
    def is_signed(self) -> bool:
        return self.system.is_signed

    @property
    def depends_on_k(self) -> bool:
        """It does only if the fast process cycles or loses individuals."""
        return False

    def totals_of(self, state: ArrayLike) -> Array:
        """The totals of a state of the complete model."""
        raise NotImplementedError

    def expand(self, totals: ArrayLike) -> Array:
        """The state of the complete model to which the fast process takes these totals."""
        raise NotImplementedError

    def conditions(self) -> list[Condition]:
        """What was checked of the fast process, at the model's own totals."""
        return []

    def site_shares(self) -> dict[str, np.ndarray] | None:
        """In place of `expand` for a kind with no finite state: each site's share of its total,
        under a heading.
        """
        return None

    @driver
    def equations(
        self,
        *,
        names: Sequence[str] | None = None,
        fixed: Sequence[str] = (),
        at: ArrayLike | None = None,
        time_limit: float = 30.0,
    ) -> Equations:
        """Y(t+1) = f(Y), or dY/dt = f(Y), as {name of a total: SymPy expression}.

        The formulas come from the trace of the model's own functions, and are checked against
        the numerical model at random totals and parameters. It needs the extra `symbolic`.

        Args:
            names: one per total, in place of its own, such as "n" for "n1 + n2".
            fixed: parameters that enter as their values, and not as symbols.
            at: totals that pick the branch of fast equilibria; by default the model's own.
            time_limit: seconds for solving and tidying. If no closed form is found by then, the
                equations are implicit, and the result's `closed` is false.

        Raises:
            FormulaError: an operation cannot be translated, or this kind of model has no formula.

        Example:
            >>> import lattice_agg as la
            >>> system = la.Metapopulation(la.models.build("nicholson-bailey"), la.Lattice(10))
            >>> print(la.aggregate(system).equations(names=["N", "P"]))
            N(t+1) = N*lam*exp(-P*a/A**2)
            P(t+1) = N*c*(1 - exp(-P*a/A**2))
        """
        if is_traced(self):
            raise InputError("A formula cannot be derived under jit, vmap or grad. Ask outside.")
        if (seconds := finite("time_limit", time_limit)).ndim or not 0 < seconds <= 1e6:
            raise InputError("time_limit must be one number of seconds, above 0 and up to 1e6.")
        given = self.names if names is None else _words("names", names)
        if not len(given) == len(set(given)) == len(self.names):
            raise InputError(
                f"names needs {len(self.names)} different names, for: {', '.join(self.names)}."
            )
        if importlib.util.find_spec("sympy") is None:
            raise FormulaError("Formulas need SymPy, the extra 'symbolic'. Run: pip install sympy")
        start = None if at is None else self.checked_start(at)
        return self._formulas(Request(given, _words("fixed", fixed), start, float(seconds)))

    def _formulas(self, request: Request) -> Equations:
        raise FormulaError(
            f"An {type(self).__name__} has no formula: only the aggregates of metapopulations, "
            "matrices, and maps and ODEs with a fast equilibrium do. Use the numerical model."
        )

    def settled_start(self) -> np.ndarray:
        """The complete model's own state, once the fast process has acted on it."""
        raise NotImplementedError

    def totals_beside(self, complete: System, start: object, **options: Any) -> np.ndarray:
        """The totals over time that stand for a run of `complete`: `system` at another speed."""
        model = eqx.tree_at(lambda model: model.system, self, complete)
        return model.simulate(start, **options).totals

    def checked_start(self, start: ArrayLike | None) -> np.ndarray:
        """A state of the complete model will do too."""
        if start is not None:
            state = np.atleast_1d(numbers("start", start))
            if state.shape == self.system.state_shape != self.state_shape:
                return np.asarray(self.totals_of(self.system.checked_start(state)))
        return super().checked_start(start)

    def _facts(self) -> dict[str, object]:
        order = self.reduction().get("order")
        facts = {"model": self.model_name, "names": self.names, "parameters": parameters(self)}
        return facts | ({} if order is None else {"order": order})

    def program(self, dtype: DType) -> object:
        return self.system.program(dtype)

    def identity(self) -> str:
        return identify(self.reduction(), self.system.identity())


def _words(name: str, given: Sequence[str]) -> tuple[str, ...]:
    words = (given,) if isinstance(given, str) or not np.iterable(given) else tuple(given)
    if not all(isinstance(word, str) and word for word in words):
        raise InputError(f"{name} must be a list of names, not {given!r}.")
    return words
