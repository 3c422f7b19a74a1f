"""Trace a bifurcation through the plane of two parameters."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.analysis.bifurcation import find_branches, find_points
from lattice_agg.analysis.continuation import Equations, is_near, on_curve
from lattice_agg.analysis.family import RANGE_LENGTH, Family, with_jacobian
from lattice_agg.base.checks import one_of
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import ArrayLike, Scalar, Settings
from lattice_agg.kinds.plain import Model
from lattice_agg.storage.result_file import Result
from lattice_agg.systems.system import System

if TYPE_CHECKING:
    import xarray

SEED_PLACES = (0.03, 0.31, 0.64, 0.97)  # in the first parameter's range


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class BifurcationCurves(Result):
    """What `bifurcation_curves` returns.

    Attributes:
        parameters: the two names.
        curves: each has shape (points, 2), with a column per name in `parameters`.
        settings: the model, the ranges and the kind of bifurcation.
    """

    parameters: tuple[str, ...]
    curves: list[np.ndarray]
    settings: Settings

    kind: ClassVar[str] = "curves"

    def __str__(self) -> str:
        count, kind = len(self.curves), self.settings["bifurcation"]
        return f"{count} curve(s) of {kind} points in {' and '.join(self.parameters)}."

    def to_dataset(self) -> xarray.Dataset:
        lengths = [len(curve) for curve in self.curves]
        variables = {
            "curve": ("step", np.repeat(np.arange(len(lengths)), np.array(lengths, int))),
            "location": (("step", "parameter"), np.concatenate([np.zeros((0, 2)), *self.curves])),
        }
        return self._dataset(variables, {"parameter": list(self.parameters)})


@driver
def bifurcation_curves(
    model: Model,
    ranges: Mapping[str, Sequence[float]],
    kind: str | None = None,
    *,
    box: ArrayLike | None = None,
    continuous: bool = False,
    start: ArrayLike | None = None,
) -> BifurcationCurves:
    """Trace the curves on which a bifurcation happens, in the plane of two parameters.

    They are seeded by varying the second parameter at four values of the first.

    Args:
        model: a local, aggregated or small complete model, or a plain function of the state.
        ranges: {name: (low, high)} for exactly two parameters.
        kind: "hopf" (the default for an ODE), "neimark-sacker" (for a map), "fold" or "flip".
        box: (variables, 2), the lowest and highest values to search, as for `stability`.
        continuous: whether a plain function gives a slope, not the next state.
        start: a typical state; by default the model's own. It sets any conserved totals.

    Returns:
        A `BifurcationCurves`, whose `curves` each have shape (points, 2).

    Example:
        >>> import lattice_agg as la
        >>> harvested = lambda n, r=2.0, h=0.1: r * n * (1 - n) - h * n
        >>> ranges = {"h": (0, 0.2), "r": (2.5, 3.5)}
        >>> found = la.analysis.bifurcation_curves(harvested, ranges, "flip", start=[0.5])
        >>> h, r = found.curves[0].T
        >>> set((r - h).round(4).tolist())  # numbers begin to alternate at r = 3 + h
        {3.0}
    """
    if len(ranges) != 2:
        raise InputError("Give the ranges of exactly two parameters.")
    plane = Family.of(model, ranges, box, start, continuous)
    dynamics = plane.dynamics
    kinds = ("hopf", "fold") if dynamics.continuous else ("neimark-sacker", "fold", "flip")
    kind = one_of("kind of curve", kind or kinds[0], kinds)
    equilibrium = with_jacobian(plane.change)
    critical = with_jacobian(lambda u: jnp.append(plane.change(u), _distance(plane, kind, u)))
    traced: list[np.ndarray] = []
    for place in SEED_PLACES:
        line = _Line(plane, plane.low[0] + place * (plane.high[0] - plane.low[0]))
        equations = _holding_first(equilibrium, dynamics.size, RANGE_LENGTH * place)
        for point in find_points(line, equations, find_branches(line, equations)):
            u = plane.coordinates(point.state, [line.held, point.parameter])
            new = point.kind == kind and not is_near(u, traced)
            if new and (seed := on_curve(critical, u, np.eye(len(u))[-2])):
                traced.append(np.array([step.u for step in plane.trace(critical, seed)]))
    curves = [np.array([plane.values(u) for u in curve]) for curve in traced]
    spans = {name: list(map(float, ends)) for name, ends in ranges.items()}
    settings = dynamics.model.describe() | {"bifurcation": kind, "ranges": spans}
    settings |= dynamics.level_setting()
    return BifurcationCurves(plane.names, curves, settings)


class _Line(Family):
    """The plane with its first parameter held."""

    def __init__(self, plane: Family, held: float) -> None:
        super().__init__(plane.dynamics, {plane.names[1]: (plane.low[1], plane.high[1])}, plane.box)
        self._plane, self.held = plane, held

    def model(self, values: Iterable[Scalar]) -> System:
        return self._plane.model([self.held, *values])


def _holding_first(equations: Equations, size: int, place: float) -> Equations:
    def held(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, jacobian = equations(np.insert(u, size, place))
        return value, np.delete(jacobian, size, axis=1)

    return held


def _distance(plane: Family, kind: str, u: jax.Array) -> jax.Array:
    """How far the nearest eigenvalue of the right sort is from being critical."""
    dynamics = plane.dynamics
    jacobian = jax.jacfwd(dynamics.change, 1)(plane.model(plane.values(u)), plane.state(u))
    values = jnp.linalg.eigvals(jacobian) + (not dynamics.continuous)
    if kind in ("hopf", "neimark-sacker"):
        distances = values.real if dynamics.continuous else jnp.abs(values) - 1
        distances = jnp.where(values.imag > 0, distances, jnp.inf)
        return distances[jnp.argmin(jnp.abs(distances))]
    offsets = values - (0 if dynamics.continuous else 1 if kind == "fold" else -1)
    return offsets[jnp.argmin(jnp.abs(offsets))].real
