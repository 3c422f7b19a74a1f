"""Follow a model's equilibria through a range of one parameter."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from lattice_agg.analysis.continuation import Equations, Point, is_near, on_curve
from lattice_agg.analysis.cycles import Cycle, CycleFinder
from lattice_agg.analysis.equilibria import checked_box, find_equilibria, same_state
from lattice_agg.analysis.events import BifurcationPoint, events
from lattice_agg.analysis.family import Family, with_jacobian
from lattice_agg.analysis.hopf import NormalForm
from lattice_agg.analysis.scans import small_dynamics
from lattice_agg.analysis.verdict import NEUTRAL
from lattice_agg.base.checks import whole_number
from lattice_agg.base.display import Rows, tuple_html, tuple_repr
from lattice_agg.base.errors import ConvergenceError, InputError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import ArrayLike, Settings
from lattice_agg.kinds.plain import Model
from lattice_agg.storage.result_file import Result, Variables

if TYPE_CHECKING:
    import xarray

SEED_PLACES = (0.47, 0.02, 0.98, 0.23, 0.74)  # uneven, so as to miss round critical values
SEED_GUESSES = 24


class Branch(NamedTuple):
    """A curve of equilibria: the parameter, the state, and whether it is stable, at each point."""

    parameter: np.ndarray
    states: np.ndarray
    stable: np.ndarray

    def __repr__(self) -> str:
        return tuple_repr(self)

    def _repr_html_(self) -> str:
        return tuple_html(self)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bifurcations(Result):
    """`points` are in order of the parameter; `cycles` maps values of it to a limit cycle."""

    parameter: str
    points: list[BifurcationPoint]
    branches: list[Branch]
    cycles: dict[float, Cycle]
    names: tuple[str, ...]
    settings: Settings

    kind: ClassVar[str] = "bifurcation"

    def _facts(self) -> dict[str, object]:
        return {"parameter": self.parameter, "points": [(p.kind, p.parameter) for p in self.points]}

    def _table(self) -> Rows:
        rows = [(p.kind, p.parameter, p.state, p.criticality or "") for p in self.points]
        return ("kind", self.parameter, "state", "criticality"), rows

    def __str__(self) -> str:
        lines = [
            f"{p.kind} at {self.parameter} = {p.parameter:.9g}"
            + (f", {p.criticality}" if p.criticality else "")
            for p in self.points
        ]
        return "\n".join(lines) or "No bifurcation was found in this range."

    def to_dataset(self) -> xarray.Dataset:
        states = lambda rows: np.reshape(rows, (-1, len(self.names)))
        joined = [np.concatenate(part) for part in zip(*self.branches, strict=True)]
        lengths = [len(branch.parameter) for branch in self.branches]
        cycles = self.cycles.values()
        variables: Variables = {
            "branch": ("step", np.repeat(np.arange(len(lengths)), lengths)),
            "parameter": ("step", joined[0]),
            "state": (("step", "variable"), joined[1]),
            "stable": ("step", joined[2]),
            "point_state": (("point", "variable"), states([p.state for p in self.points])),
            "cycle_parameter": ("cycle", np.array(list(self.cycles), float)),
            "cycle_period": ("cycle", np.array([cycle.period for cycle in cycles], float)),
            "cycle_stable": ("cycle", np.array([cycle.stable for cycle in cycles], bool)),
            "cycle_minimum": (("cycle", "variable"), states([cycle.minimum for cycle in cycles])),
            "cycle_maximum": (("cycle", "variable"), states([cycle.maximum for cycle in cycles])),
        }
        for name in ("kind", "criticality"):
            variables[f"point_{name}"] = (
                "point",
                np.array([getattr(p, name) or "" for p in self.points], str),
            )
        for name in ("parameter", "frequency", "lyapunov_coefficient"):
            variables[f"point_{name}"] = (
                "point",
                np.array([getattr(p, name) for p in self.points], float),
            )
        return self._dataset(variables, {"variable": list(self.names)})


@driver
def bifurcation(
    model: Model,
    parameter: str,
    between: Sequence[float],
    *,
    box: ArrayLike | None = None,
    cycles: int = 0,
    continuous: bool = False,
) -> Bifurcations:
    """Follow the equilibria by pseudo-arclength, and locate their bifurcations.

    Branches are seeded by a search at five values of the parameter, so an isolated one that
    lives between those can be missed.

    Args:
        model: a local, aggregated or small complete model, or a plain function of the state.
        parameter, between: a name, and the two ends of its range.
        box, continuous: as for `stability`.
        cycles: for an ODE, look for a limit cycle at this many values where a focus is unstable.
    """
    limits = checked_box(box)
    dynamics = small_dynamics(model, None if limits is None else limits[:, 0], continuous)
    if whole_number("cycles", cycles, minimum=0) and not dynamics.continuous:
        raise InputError("Limit cycles are for an ODE. For a map, use an orbit diagram.")
    family = Family(dynamics, {parameter: between}, limits)
    equations = with_jacobian(family.change)
    curves = find_branches(family, equations)
    if not curves:
        raise ConvergenceError(
            f"No equilibrium was found in this range of {parameter}. Give a box to search."
        )
    points, normal_form = [], NormalForm(dynamics)
    for point in find_points(family, equations, curves):
        if point.kind == "hopf":
            coefficient, word = normal_form.first_coefficient(
                family.model([point.parameter]), point.state
            )
            point = dataclasses.replace(point, lyapunov_coefficient=coefficient, criticality=word)
        points.append(point)
    branches = [
        Branch(
            np.array([family.values(point.u)[0] for point in curve]),
            np.array([family.state(point.u) for point in curve]),
            np.array(
                [dynamics.growth(family.eigenvalues(point)).max() < -NEUTRAL for point in curve]
            ),
        )
        for curve in curves
    ]
    settings = dynamics.model.describe() | {"aggregated": dynamics.model.aggregated}
    settings |= {"vary": parameter, "between": [family.low[0], family.high[0]], "cycles": cycles}
    settings["box"] = None if limits is None else limits.tolist()
    found = _cycles(family, curves, cycles) if cycles else {}
    return Bifurcations(parameter, points, branches, found, dynamics.names, settings)


def find_branches(family: Family, equations: Equations) -> list[list[Point]]:
    curves: list[list[Point]] = []
    for place in SEED_PLACES:
        values = family.low + place * (family.high - family.low)
        model = family.model(values)
        for state in find_equilibria(family.dynamics, family.box, model, SEED_GUESSES):
            u = family.coordinates(state, values)
            if is_near(u, [np.array([point.u for point in curve]) for curve in curves]):
                continue
            if (gap := model.attraction(state)) is not None and not gap > 0:
                continue
            seed = on_curve(equations, u, np.eye(len(u))[-1])
            if seed is not None and len(curve := family.trace(equations, seed)) > 1:
                curves.append(curve)
    return curves


def find_points(
    family: Family, equations: Equations, curves: list[list[Point]]
) -> list[BifurcationPoint]:
    """Each bifurcation once, though a crossing is met on both of its branches."""
    points: list[BifurcationPoint] = []
    close = 1e-5 * (family.high[0] - family.low[0])
    for curve in sorted(curves, key=lambda curve: np.count_nonzero(curve[len(curve) // 2].u)):
        for point in events(family, equations, curve):
            if not any(
                point.kind == other.kind
                and abs(point.parameter - other.parameter) < close
                and same_state(point.state, other.state, 1e5 * family.unit)
                for other in points
            ):
                points.append(point)
    return sorted(points, key=lambda point: point.parameter)


def _cycles(family: Family, curves: list[list[Point]], count: int) -> dict[float, Cycle]:
    leading = lambda point: family.eigenvalues(point)[0]
    spirals = [
        p for curve in curves for p in curve if leading(p).real > NEUTRAL and leading(p).imag
    ]
    values = np.array([family.values(point.u)[0] for point in spirals])
    finder, found, missed = CycleFinder(family.dynamics), {}, []
    targets = np.linspace(values.min(), values.max(), count + 2)[1:-1] if spirals else values
    for index in sorted({int(np.argmin(np.abs(values - target))) for target in targets}):
        state = family.state(spirals[index].u)
        nudged = state * (1 + 0.1 * np.eye(len(state))[0]) + 0.01 * family.unit * (not state.any())
        try:
            found[float(values[index])] = finder.find(family.model(values[[index]]), nudged)
        except ConvergenceError:
            missed.append(f"{values[index]:.4g}")
    if missed:
        warnings.warn(
            f"No limit cycle was found at {family.names[0]} = {', '.join(missed)}.", stacklevel=2
        )
    return dict(sorted(found.items()))
