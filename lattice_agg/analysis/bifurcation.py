"""Follow a model's equilibria through a range of one parameter."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from lattice_agg.analysis.continuation import Equations, Point, is_near, on_curve
from lattice_agg.analysis.cycles import Cycle, CycleFinder, check_flat
from lattice_agg.analysis.equilibria import find_equilibria, is_isolated
from lattice_agg.analysis.events import BifurcationPoint, events
from lattice_agg.analysis.family import SEED_GUESSES, Family, with_jacobian
from lattice_agg.analysis.hopf import NormalForm
from lattice_agg.analysis.level import level_note
from lattice_agg.analysis.trend import trends
from lattice_agg.analysis.validity import check_dispersal_settles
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


class Branch(NamedTuple):
    """A curve of equilibria.

    Attributes:
        parameter: (points,), the parameter's value along it.
        states: (points, variables).
        stable: (points,), booleans.
    """

    parameter: np.ndarray
    states: np.ndarray
    stable: np.ndarray

    def __repr__(self) -> str:
        return tuple_repr(self)

    def _repr_html_(self) -> str:
        return tuple_html(self)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bifurcations(Result):
    """What `bifurcation` returns. Print it for a line on each bifurcation.

    Attributes:
        parameter: the name of the one that was varied.
        points: each `BifurcationPoint`, in order of the parameter.
        branches: each `Branch` of equilibria.
        cycles: {value of the parameter: `Cycle`}, if limit cycles were asked for.
        names: of the variables.
        settings: the model, its parameters and the range.
    """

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
        rows = [(p.kind, p.parameter, p.state, p.remarks) for p in self.points]
        return ("kind", self.parameter, "state", "remarks"), rows

    def __str__(self) -> str:
        lines = [
            f"{p.kind} at {self.parameter} = {p.parameter:.9g}" + (p.remarks and f", {p.remarks}")
            for p in self.points
        ]
        lines = lines or ["No bifurcation was found in this range."]
        return "\n".join(level_note(self.settings) + lines)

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
        for name in ("kind", "criticality", "mode"):
            variables[f"point_{name}"] = (
                "point",
                np.array([getattr(p, name) or "" for p in self.points], str),
            )
        for name in ("parameter", "frequency", "lyapunov_coefficient", "multiplicity"):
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
    start: ArrayLike | None = None,
) -> Bifurcations:
    """Follow the equilibria as one parameter changes, and find where their stability does.

    Branches are followed by pseudo-arclength. They are seeded by a search at five values of the
    parameter, so an isolated one that lives between those can be missed.

    Args:
        model: a local, aggregated or small complete model (up to 200 variables), or a plain
            function of the state.
        parameter: a name, or an entry as in `"mobility[0]"`.
        between: the two ends of its range.
        box: (variables, 2), the lowest and highest values to search, as for `stability`.
        cycles: for an ODE, look for a limit cycle at this many values where a focus is unstable.
        continuous: whether a plain function gives a slope, not the next state.
        start: a typical state; by default the model's own. It sets any conserved totals.

    Returns:
        A `Bifurcations`, with the `points` and the `branches`.

    Example:
        >>> import lattice_agg as la
        >>> logistic = lambda n, r=2.0: r * n * (1 - n)
        >>> found = la.bifurcation(logistic, "r", (0.5, 3.5), start=[0.5])
        >>> [(point.kind, round(point.parameter, 4)) for point in found.points]
        [('transcritical', 1.0), ('flip', 3.0)]
    """
    family = Family.of(model, {parameter: between}, box, start, continuous)
    dynamics, limits = family.dynamics, family.box
    if whole_number("cycles", cycles, minimum=0) and not dynamics.continuous:
        raise InputError("Limit cycles are for an ODE. For a map, use an orbit diagram.")
    if cycles:
        check_flat(dynamics)
    equations = with_jacobian(family.change)
    curves = find_branches(family, equations)
    if not curves:
        raise ConvergenceError(
            f"No equilibrium was found in this range of {parameter}. Give a box to search."
        )
    points, normal_form = [], NormalForm(dynamics)
    for point in find_points(family, equations, curves):
        if point.kind == "hopf" and point.multiplicity == 1:
            coefficient, word = normal_form.first_coefficient(
                family.model([point.parameter]), point.state
            )
            point = dataclasses.replace(point, lyapunov_coefficient=coefficient, criticality=word)
        points.append(point)
    branches = [
        Branch(
            np.array([family.values(point.u)[0] for point in curve]),
            np.array([family.state(point.u) for point in curve]),
            np.array([_trend(family, point) < 0 for point in curve]),
        )
        for curve in curves
    ]
    settings = dynamics.model.describe() | dynamics.model.reduction() | dynamics.level_setting()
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
            if (
                gap := model.attraction(state.reshape(family.dynamics.shape))
            ) is not None and not gap > 0:
                continue
            seed = on_curve(equations, u, np.eye(len(u))[-1])
            curve = [] if seed is None else _trimmed(family, family.trace(equations, seed))
            if len(curve) > 1:
                states = np.array([family.state(point.u) for point in curve[1:-1]], ndmin=2)
                version = lambda row, curve=curve: family.model(family.values(curve[row + 1].u))
                if states.size:
                    check_dispersal_settles(model, states, version)
                curves.append(curve)
    return curves


def _trimmed(family: Family, curve: list[Point]) -> list[Point]:
    """Without ends that have run on to where the model is merely flat."""
    for _ in range(2):
        curve = curve[::-1]
        while curve and not family.holds(curve[-1].u):
            curve = curve[: -1 - len(curve) // 100]
    return curve


def _trend(family: Family, point: Point) -> float:
    return trends(family.eigenvalues(point), family.dynamics.continuous).max()


def find_points(
    family: Family, equations: Equations, curves: list[list[Point]]
) -> list[BifurcationPoint]:
    """Each bifurcation once, though a crossing is met on both of its branches."""
    points: list[BifurcationPoint] = []
    # The branch with the fewest species and the most symmetry locates a crossing best.
    variety = lambda u: (np.count_nonzero(u), len(set(u.round(6))))
    for curve in sorted(curves, key=lambda curve: max(variety(point.u) for point in curve[::7])):
        earlier = len(points)
        if not any(is_isolated(family.jacobian(point)) for point in curve[::7]):
            warnings.warn(
                "Some equilibria are degenerate over the whole range, as those on a line of them "
                "are. Their bifurcations are left out.",
                stacklevel=3,
            )
            continue
        for point in events(family, equations, curve):
            crossings = [other for other in points[:earlier] if other.kind == "transcritical"]
            met_again = point.kind in ("fold", "transcritical") and any(
                _apart(family, point, other) < (10 if other.multiplicity == 1 else 100)
                for other in crossings
            )
            if not met_again and all(
                point.kind != p.kind or _apart(family, point, p) > 1 for p in points
            ):
                points.append(point)
    return sorted(points, key=lambda point: point.parameter)


def _apart(family: Family, one: BifurcationPoint, other: BifurcationPoint) -> float:
    """In units of the error of locating them. The state's goes as the root of the parameter's."""
    first, second = (family.coordinates(p.state, [p.parameter]) for p in (one, other))
    gaps = np.abs(first - second)
    return max(gaps[-1] / 1e-5, gaps[:-1].max() ** 2 / 1e-5)


def _cycles(family: Family, curves: list[list[Point]], count: int) -> dict[float, Cycle]:
    spirals_out = lambda point: _trend(family, point) > 0 and family.eigenvalues(point)[0].imag
    spirals = [point for curve in curves for point in curve if spirals_out(point)]
    values = np.array([family.values(point.u)[0] for point in spirals])
    finder, found, missed = CycleFinder(family.dynamics), {}, []
    targets = np.linspace(values.min(), values.max(), count + 2)[1:-1] if spirals else values
    for index in sorted({int(np.argmin(np.abs(values - target))) for target in targets}):
        state = family.state(spirals[index].u)
        nudged = state * (1 + 0.1 * np.eye(len(state))[0]) + 0.01 * family.unit * (not state.any())
        nudged -= family.dynamics.off_level(nudged)
        try:
            found[float(values[index])] = finder.find(family.model(values[[index]]), nudged)
        except ConvergenceError:
            missed.append(f"{values[index]:.4g}")
    if missed:
        warnings.warn(
            f"No limit cycle was found at {family.names[0]} = {', '.join(missed)}.", stacklevel=2
        )
    return dict(sorted(found.items()))
