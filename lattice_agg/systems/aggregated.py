"""What every aggregated model offers."""

from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import numpy as np

from lattice_agg.base.checks import numbers
from lattice_agg.base.identity import identify
from lattice_agg.base.types import Array, ArrayLike, DType
from lattice_agg.systems.condition import Condition
from lattice_agg.systems.parameters import parameters
from lattice_agg.systems.system import System


class Aggregated(System):
    """The model of the totals of `system`, the complete model.

    If its state is finite, it is called on totals, and `totals_of` and `expand` lead from the
    complete model's states and back.
    """

    if TYPE_CHECKING:

        @property
        def system(self) -> System: ...

    aggregated: ClassVar[bool] = True

    @property
    def is_signed(self) -> bool:
        return self.system.is_signed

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
