"""A model as a function of its state and some parameters, in coordinates fit for continuation."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.analysis.continuation import Equations, Point, follow, locate
from lattice_agg.analysis.equilibria import checked_box, find_equilibria
from lattice_agg.analysis.level import held
from lattice_agg.analysis.varied import INSIDE, across, small_dynamics
from lattice_agg.analysis.verify import is_equilibrium
from lattice_agg.base.checks import finite
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import ArrayLike, ArrayT, Scalar
from lattice_agg.kinds.plain import Model
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.parameters import with_parameters
from lattice_agg.systems.system import System

SEED_GUESSES = 24
LINEAR_BELOW = 0.05  # of a typical state
RANGE_LENGTH = 4.0  # each parameter's range, in units of arclength
LARGEST_COORDINATE = 20.0  # a branch that passes it is running off to infinity


class Family:
    """u holds asinh(state / unit), then each parameter's place in its range.

    So steps are relative for large populations, and the coordinates still pass through zero.
    """

    def __init__(
        self, dynamics: Dynamics, ranges: Mapping[str, Any], box: np.ndarray | None
    ) -> None:
        self.dynamics, self.names, self.box = dynamics, tuple(ranges), box
        self.low, self.high = np.sort(np.array(list(ranges.values()), float), axis=1).T
        self.scale = dynamics.scale(box)
        self.unit = LINEAR_BELOW * self.scale
        self.non_negative = box is None and not dynamics.model.is_signed

    @classmethod
    def of(
        cls,
        model: Model,
        ranges: Mapping[str, Sequence[float]],
        box: ArrayLike | None,
        start: ArrayLike | None,
        continuous: bool,
    ) -> "Family":
        limits = checked_box(box)
        dynamics = small_dynamics(model, start if limits is None else limits[:, 0], continuous)
        for name, ends in ranges.items():
            if finite(f"The range of {name}", ends).shape != (2,) or ends[0] == ends[1]:
                raise InputError(f"The range of {name} needs two different ends.")
        versions = across(dynamics.model, ranges)
        dynamics = held(dynamics, start, limits, versions)
        for version in versions:
            if limits is None and dynamics.known_state is None:  # a search learns the units
                find_equilibria(dynamics, None, version, SEED_GUESSES)
        return cls(dynamics, ranges, limits)

    def state(self, u: ArrayT) -> ArrayT:
        return self.unit * (np if isinstance(u, np.ndarray) else jnp).sinh(u[: self.dynamics.size])

    def values(self, u: ArrayT) -> ArrayT:
        return self.low + (self.high - self.low) * u[self.dynamics.size :] / RANGE_LENGTH

    def coordinates(self, state: np.ndarray, values: ArrayLike) -> np.ndarray:
        places = RANGE_LENGTH * (np.asarray(values) - self.low) / (self.high - self.low)
        return np.append(np.arcsinh(np.ravel(state) / self.unit), places)

    def model(self, values: Iterable[Scalar]) -> System:
        return with_parameters(self.dynamics.model, **dict(zip(self.names, values, strict=True)))

    def change(self, u: jax.Array) -> jax.Array:
        return self.dynamics.change(self.model(self.values(u)), self.state(u)) / self.unit

    def jacobian(self, point: Point) -> np.ndarray:
        """Of `dynamics.change`, in the model's own variables."""
        size = self.dynamics.size
        slopes = self.unit * np.cosh(point.u[:size])
        return self.unit[:, None] * point.jacobian[:size, :size] / slopes

    def eigenvalues(self, point: Point) -> np.ndarray:
        return self.dynamics.multipliers(self.jacobian(point))

    def holds(self, u: np.ndarray) -> bool:
        """Whether a check that owes nothing to the continuation finds an equilibrium there."""
        size, u = self.dynamics.size, u.copy()
        u[size:] = np.clip(u[size:], RANGE_LENGTH * INSIDE, RANGE_LENGTH * (1 - INSIDE))
        model, state = self.model(self.values(u)), self.state(u)
        tidy = np.where(np.abs(u[:size]) < 1e-7, 0, state)
        return any(is_equilibrium(self.dynamics, x, self.scale, model, 1e-5) for x in (tidy, state))

    def trace(self, equations: Equations, seed: Point) -> list[Point]:
        """The curve through `seed`, both ways, as far as it stays in range and non-negative."""
        halves = []
        for sign in (-1, 1):
            half = [seed._replace(tangent=sign * seed.tangent)]
            for point in follow(equations, half[0]):
                if np.abs(point.u).max() > LARGEST_COORDINATE:
                    break
                if self._margins(point.u).min() < -1e-9:
                    half += self._last_inside(equations, half[-1], point)
                    break
                half.append(point)
            halves.append(half)
            if len(half) > 2 and half[-1] is half[0]:  # a closed loop
                return half
        return [point._replace(tangent=-point.tangent) for point in halves[0][:0:-1]] + halves[1]

    def _margins(self, u: np.ndarray) -> np.ndarray:
        places = u[self.dynamics.size :]
        if self.box is None:
            inside = u[: self.dynamics.size * self.non_negative]
        else:
            state = self.state(u)
            inside = np.append(
                (state - self.box[:, 0]) / self.unit, (self.box[:, 1] - state) / self.unit
            )
        return np.concatenate([places, RANGE_LENGTH - places, inside])

    def _last_inside(self, equations: Equations, inside: Point, outside: Point) -> list[Point]:
        crossed = self._margins(outside.u) < -1e-9
        if self._margins(inside.u)[crossed].min() < 1e-9:
            return []
        # Just short of a face of zeros, where another branch crosses and Newton's method is lost.
        stop = 1e-6 if crossed[2 * len(self.names) :].any() else 0
        edge = locate(
            equations, inside, outside, lambda p: self._margins(p.u)[crossed].min() - stop
        )
        return [edge] if edge else []


def with_jacobian(function: Callable[[jax.Array], jax.Array]) -> Equations:
    both = jax.jit(jax.jacfwd(lambda u: (function(u),) * 2, has_aux=True))

    def equations(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        jacobian, value = both(u)
        return np.asarray(value), np.asarray(jacobian)

    return equations
