"""Find the bifurcations on a branch of equilibria."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from lattice_agg.analysis.continuation import Equations, Point, locate
from lattice_agg.analysis.family import Family
from lattice_agg.base.display import Displayed

NOISE = 1e-9


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class BifurcationPoint(Displayed):
    """`kind` is "fold", "transcritical", "hopf", "flip" or "neimark-sacker".

    Any crossing of two branches counts as transcritical, a pitchfork too.

    Attributes:
        parameter: the value at which it happens.
        frequency: of a Hopf point, in radians per unit time; of a Neimark-Sacker point, per step.
        lyapunov_coefficient: of a Hopf point, in the model's own variables.
        criticality: of a Hopf point: "supercritical", "subcritical" or "degenerate".
    """

    kind: str
    parameter: float
    state: np.ndarray
    frequency: float | None = None
    lyapunov_coefficient: float | None = None
    criticality: str | None = None


def events(family: Family, equations: Equations, branch: list[Point]) -> Iterator[BifurcationPoint]:
    continuous = family.dynamics.continuous
    kinds = ("fold", "hopf") if continuous else ("fold", "flip", "neimark-sacker")
    for kind in kinds:
        test = lambda point, kind=kind: _signed_distance(
            _factors(kind, family.eigenvalues(point), continuous)
        )
        # Points that are critical to within rounding are skipped: a centre is so all along.
        signed = [(point, value) for point in branch if abs(value := test(point)) > NOISE]
        for (a, before), (b, after) in itertools.pairwise(signed):
            found = locate(equations, a, b, test) if before * after < 0 else None
            if found is None or abs(test(found)) > 1e-3 * max(abs(before), abs(after)):
                continue  # no change of sign, or one by a jump
            value, state = float(family.values(found.u)[0]), family.state(found.u)
            if kind == "fold":
                crossing = _orientation(a) * _orientation(b) < 0
                yield BifurcationPoint("transcritical" if crossing else kind, value, state)
            elif kind == "flip":
                yield BifurcationPoint(kind, value, state)
            elif frequency := _frequency(family.eigenvalues(found), continuous):
                yield BifurcationPoint(kind, value, state, frequency)
    if family.box is None:
        yield from _extinctions(family, branch)


def _extinctions(family: Family, branch: list[Point]) -> Iterator[BifurcationPoint]:
    """An end at which a species vanishes: there the branch crosses the one without that species."""
    size = family.dynamics.size
    for end in (branch[0], branch[-1]):
        vanishing = (np.abs(end.u[:size]) < 1e-4) & (np.abs(end.tangent[:size]) > 1e-3)
        if vanishing.any():
            lead = np.argmax(np.abs(end.tangent[:size]) * vanishing)
            u = end.u - end.tangent * end.u[lead] / end.tangent[lead]
            factors = _factors("fold", family.eigenvalues(end), family.dynamics.continuous)
            value = float(family.values(u)[0])
            if np.abs(factors).min() < 1e-3 and family.low[0] <= value <= family.high[0]:
                state = np.where(np.abs(u[:size]) < 1e-7, 0, family.state(u))
                yield BifurcationPoint("transcritical", value, state)


def _factors(kind: str, eigenvalues: np.ndarray, continuous: bool) -> np.ndarray:
    """Numbers with a real product, one of which is zero at this kind of bifurcation."""
    if kind == "fold":
        return eigenvalues - (not continuous)
    if kind == "flip":
        return eigenvalues + 1
    first, second = (eigenvalues[index] for index in np.triu_indices(len(eigenvalues), 1))
    return first + second if continuous else first * second - 1


def _signed_distance(factors: np.ndarray) -> float:
    """The sign of the product with the size of the least factor: continuous, and well scaled."""
    sizes = np.abs(factors)
    if not len(factors) or sizes.min() == 0:
        return float(not len(factors))
    return float(np.sign(np.prod(factors / sizes).real) * sizes.min())


def _frequency(eigenvalues: np.ndarray, continuous: bool) -> float | None:
    """None at a saddle whose two real eigenvalues merely balance."""
    pair = eigenvalues[eigenvalues.imag > NOISE]
    exponents = pair if continuous else np.log(pair)
    critical = exponents[np.abs(exponents.real) < 1e-6 * np.abs(exponents.imag) + NOISE]
    return float(critical[0].imag) if len(critical) else None


def _orientation(point: Point) -> float:
    """It changes sign where two branches cross, and keeps it round a fold."""
    return float(np.linalg.slogdet(np.vstack([point.jacobian, point.tangent]))[0])
