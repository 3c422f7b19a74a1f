"""Find the bifurcations on a branch of equilibria."""

import collections
import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np
import scipy.optimize

from lattice_agg.analysis.continuation import Equations, Point, locate, on_curve
from lattice_agg.analysis.family import Family
from lattice_agg.analysis.modes import pattern_and_name
from lattice_agg.analysis.trend import trends
from lattice_agg.base.display import Displayed

HALVINGS = 4  # of a step in which directions turn stable and others unstable


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class BifurcationPoint(Displayed):
    """A value of the parameter at which an equilibrium appears, or changes its stability.

    Attributes:
        kind: "fold", "transcritical", "hopf", "flip" or "neimark-sacker". Any crossing of two
            branches counts as transcritical, a pitchfork too.
        parameter: the value at which it happens.
        state: (variables,), the equilibrium there.
        frequency: of a Hopf point, in radians per unit time; of a Neimark-Sacker point, per step.
        lyapunov_coefficient: of a Hopf point, in the model's own variables.
        criticality: of a Hopf point: "supercritical", "subcritical" or "degenerate".
        multiplicity: how many eigenvalues, or complex pairs, cross together.
        mode: at a uniform state on a space, the spatial mode in which they do.
    """

    kind: str
    parameter: float
    state: np.ndarray
    frequency: float | None = None
    lyapunov_coefficient: float | None = None
    criticality: str | None = None
    multiplicity: int = 1
    mode: str | None = None

    @property
    def remarks(self) -> str:
        """Its criticality, multiplicity and mode, in words."""
        repeated = f"{self.multiplicity} directions at once" * (self.multiplicity > 1)
        return ", ".join(
            filter(None, [self.criticality, repeated, self.mode and f"in {self.mode}"])
        )


def events(family: Family, equations: Equations, branch: list[Point]) -> Iterator[BifurcationPoint]:
    """Wherever the number of unstable directions changes, and where a species vanishes."""
    yield from _Watch(family, equations, branch).events()
    if family.non_negative:
        yield from _extinctions(family, branch)


class _Watch:
    def __init__(self, family: Family, equations: Equations, branch: list[Point]) -> None:
        self._family, self._equations, self._branch = family, equations, branch
        self._continuous = family.dynamics.continuous
        self._known = {id(point): family.eigenvalues(point) for point in branch}
        # Some eigenvalues may be critical all along, as those of a centre are.
        self._idle = min(np.sum(self._trends(values) == 0) for values in self._known.values())

    def events(self) -> Iterator[BifurcationPoint]:
        for a, b in itertools.pairwise(filter(self._is_clear, self._branch)):
            yield from self._between(a, b, HALVINGS)

    def _between(self, a: Point, b: Point, halvings: int) -> Iterator[BifurcationPoint]:
        before, after = self._eigenvalues(a), self._eigenvalues(b)
        was, now = self._growth(before) > 0, self._growth(after) > 0
        if halvings and was.any() and now.any() and not (was.all() or now.all()):
            _, match = scipy.optimize.linear_sum_assignment(np.abs(before[:, None] - after))
            if (was & ~now[match]).any() and (~was & now[match]).any():  # they would cancel
                chord = b.u - a.u
                middle = on_curve(self._equations, a.u + chord / 2, chord / np.linalg.norm(chord))
                if middle is not None and self._is_clear(middle):
                    yield from self._between(a, middle, halvings - 1)
                    yield from self._between(middle, b, halvings - 1)
                    return
        ranks = list(range(*sorted((was.sum(), now.sum()))))
        while ranks:
            rank = ranks.pop(0)
            test = lambda point, rank=rank: float(self._growth(self._eigenvalues(point))[rank])
            size, found = max(abs(test(a)), abs(test(b))), locate(self._equations, a, b, test)
            if found is None or abs(test(found)) > 1e-3 * size or not self._family.holds(found.u):
                continue  # a change of sign by a jump, or off the branch
            values = self._eigenvalues(found)
            together = [
                r for r in ranks if abs(self._growth(values)[r] - test(found)) < 1e-4 * size
            ]
            ranks = [r for r in ranks if r not in together]
            turned = a.tangent[-1] * b.tangent[-1] < 0 and abs(found.tangent[-1]) < 1e-3
            yield from self._classified(found, values[[rank, *together]], size, turned)

    def _classified(
        self, point: Point, critical: np.ndarray, size: float, turned: bool
    ) -> Iterator[BifurcationPoint]:
        family, kinds = self._family, collections.defaultdict(list)
        for value in critical[critical.imag > -1e-3 * size]:
            if value.imag > 1e-3 * size:
                kinds["hopf" if self._continuous else "neimark-sacker"].append(value)
            elif not self._continuous and value.real < 0:
                kinds["flip"].append(value)
            else:
                kinds["fold" if turned else "transcritical"].append(value)
        place = float(family.values(point.u)[0]), family.state(point.u)
        for kind, (value, *others) in kinds.items():
            turning = float(value.imag if self._continuous else np.angle(value))
            frequency = turning if kind in ("hopf", "neimark-sacker") else None
            mode = _mode(family, point, value)
            yield BifurcationPoint(kind, *place, frequency, multiplicity=1 + len(others), mode=mode)

    def _eigenvalues(self, point: Point) -> np.ndarray:
        """The most unstable first, less the idle ones."""
        if (values := self._known.get(id(point))) is None:
            values = self._family.eigenvalues(point)
        return np.delete(values, np.argsort(np.abs(self._growth(values)))[: self._idle])

    def _is_clear(self, point: Point) -> bool:
        values = self._known.get(id(point))
        values = self._family.eigenvalues(point) if values is None else values
        return bool(np.sum(self._trends(values) == 0) <= self._idle)

    def _growth(self, eigenvalues: np.ndarray) -> np.ndarray:
        return self._family.dynamics.growth(eigenvalues)

    def _trends(self, eigenvalues: np.ndarray) -> np.ndarray:
        return trends(eigenvalues, self._continuous)


def _mode(family: Family, point: Point, critical: complex) -> str | None:
    """At a uniform state on a space, the name of the spatial mode that turns critical."""
    if (system := family.dynamics.model.on_space()) is None or not system.has_one_space:
        return None
    on_habitat = lambda flat: flat.reshape(system.state_shape)[:, system.space.habitat]
    cells = on_habitat(family.state(point.u))
    values, vectors = np.linalg.eig(family.jacobian(point))
    shapes = on_habitat(vectors[:, np.argmin(np.abs(values + (not system.continuous) - critical))])
    shape = shapes[np.argmax(np.linalg.norm(shapes, axis=1))]
    moved = system.space.transfer @ shape
    tau = np.vdot(shape, moved) / np.vdot(shape, shape)
    is_mode = np.linalg.norm(moved - tau * shape) < 1e-4 * np.linalg.norm(shape)
    if not is_mode or not np.allclose(cells, cells[:, :1], rtol=1e-5, atol=0):
        return None
    return pattern_and_name(system.space, np.real_if_close(tau.round(10), 1e9).item())[1]


def _extinctions(family: Family, branch: list[Point]) -> Iterator[BifurcationPoint]:
    """An end at which a species vanishes: there the branch crosses the one without that species."""
    size = family.dynamics.size
    least = lambda point: np.abs(family.eigenvalues(point) - (not family.dynamics.continuous)).min()
    for end, inner in ((branch[0], branch[:4][-1]), (branch[-1], branch[-4:][0])):
        vanishing = (np.abs(end.u[:size]) < 1e-4) & (np.abs(end.tangent[:size]) > 1e-3)
        if vanishing.any() and least(end) < 0.05 * least(inner):
            lead = np.argmax(np.abs(end.tangent[:size]) * vanishing)
            u = end.u - end.tangent * end.u[lead] / end.tangent[lead]
            value = float(family.values(u)[0])
            if family.low[0] <= value <= family.high[0] and family.holds(u):
                state = np.where(np.abs(u[:size]) < 1e-7, 0, family.state(u))
                yield BifurcationPoint("transcritical", value, state)
