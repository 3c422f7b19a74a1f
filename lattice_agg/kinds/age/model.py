"""What an age-structured model and its aggregate share."""

import abc
from typing import TYPE_CHECKING, ClassVar, NamedTuple, cast

import numpy as np

from lattice_agg.base.checks import finite
from lattice_agg.base.tracing import depends_on_tracers
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.age.cohort import Cohort
from lattice_agg.kinds.age.simulation import simulate_age
from lattice_agg.kinds.age.traced import simulate_traced, traced_growth_rate
from lattice_agg.kinds.linear import radau
from lattice_agg.systems.system import System


class Rates(NamedTuple):
    """Each has a leading axis of ages."""

    migration: np.ndarray  # already divided by eps
    mortality: np.ndarray
    fertility: np.ndarray

    @property
    def generator(self) -> np.ndarray:
        return self.migration - self.mortality[..., None] * np.eye(self.mortality.shape[-1])


class AgeModel(System):
    """dn/dt + dn/da = (migration - diag mortality) n, with births the integral of fertility n."""

    if TYPE_CHECKING:

        @property
        def max_age(self) -> float: ...

    continuous = True
    linear: ClassVar[bool] = True

    simulate = simulate_age
    simulate_traced = simulate_traced

    @abc.abstractmethod
    def rates(self, ages: np.ndarray) -> Rates: ...

    @abc.abstractmethod
    def traced_rates(self, ages: np.ndarray) -> Rates:
        """The same as JAX arrays, with NaN for what `rates` would refuse."""

    @abc.abstractmethod
    def stand_ins(self) -> list["AgeModel"]:
        """One or two untraced complete models, to find the sites' links and the rates' jumps."""

    def growth_rate(self) -> float:
        """The exponent lambda of long-run growth, exp(lambda t)."""
        if depends_on_tracers(self):
            return cast(float, traced_growth_rate(self))
        return Cohort(self).births.growth_rate()

    def growth_figures(self) -> dict[str, float]:
        return {"growth_rate": self.growth_rate()}

    @property
    def site_totals(self) -> np.ndarray:
        """The matrix from densities per site to its own variables."""
        return np.eye(len(self.names))

    def net_reproductive_rate(self) -> float:
        """R0: the factor by which births grow from one generation to the next."""
        return float(np.exp(Cohort(self).births.renewal(0.0)[0]))

    def stable_age_distribution(self, ages: ArrayLike) -> np.ndarray:
        """The long-run density at these ages, (ages, sites). Over all ages it integrates to 1."""
        return Cohort(self).stable_distribution(np.atleast_1d(finite("ages", ages, minimum=0)))

    def propagators(self, mesh: np.ndarray) -> tuple[np.ndarray, np.ndarray, Rates]:
        """For the steps of `mesh`: their nodes, the propagators to those, and the rates there."""
        steps = np.diff(mesh)
        nodes = mesh[:-1, None] + steps[:, None] * radau.NODES
        flat = self.rates(nodes.ravel())
        rates = Rates(*(values.reshape(*nodes.shape, *values.shape[1:]) for values in flat))
        return nodes, radau.propagators(rates.generator, steps), rates
