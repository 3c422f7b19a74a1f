"""The life of one cohort, from which the long-run growth follows."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.optimize

from lattice_agg.base.errors import ConvergenceError, InputError
from lattice_agg.kinds.linear import radau

if TYPE_CHECKING:
    from lattice_agg.kinds.age.model import AgeModel

AGE_STEPS = 2048
FINEST_STEP = 1e-11  # of the maximum age, next to a jump in a rate


class Births(NamedTuple):
    """The young of one newborn per site, at the nodes of a quadrature in age."""

    ages: np.ndarray
    weights: np.ndarray
    logs: np.ndarray  # of a factor that has been taken out of `young`
    young: np.ndarray
    max_age: float

    def renewal(self, rate: float) -> tuple[float, np.ndarray]:
        """The log of the spectral radius of discounted lifetime births, and its eigenvector."""
        breeds = self.young.any(axis=(1, 2))
        if not breeds.any():
            raise InputError("Fertility is zero at every age, so there is no growth rate.")
        exponents = (self.logs - rate * self.ages)[breeds]
        weights = self.weights[breeds] * np.exp(exponents - exponents.max())
        values, vectors = np.linalg.eig(np.tensordot(weights, self.young[breeds], 1))
        top = np.argmax(values.real)
        return float(np.log(values[top].real) + exponents.max()), np.abs(vectors[:, top])

    def growth_rate(self) -> float:
        excess, bound = lambda rate: self.renewal(rate)[0], 1 / self.max_age
        for _ in range(40):
            if excess(-bound) > 0 > excess(bound):
                return float(scipy.optimize.brentq(excess, -bound, bound, xtol=1e-15 * bound))
            bound *= 2
        raise ConvergenceError("No growth rate was found. Check the scale of the rates.")


class Cohort:
    """Where the survivors of one newborn per site are at each age, and the young they bear."""

    def __init__(self, model: AgeModel) -> None:
        mesh = age_mesh(model)
        nodes, propagators, rates = model.propagators(mesh)
        alive, logs = np.empty_like(propagators), np.empty(len(nodes))
        survivors, log_scale = np.eye(len(model.names)), 0.0
        for step, propagator in enumerate(propagators):
            alive[step], logs[step] = propagator @ survivors, log_scale
            size = np.abs(alive[step, -1]).max()
            survivors, log_scale = alive[step, -1] / size, log_scale + np.log(size)
        weights = (np.diff(mesh)[:, None] * radau.WEIGHTS).ravel()
        self._alive = alive.reshape(-1, *survivors.shape)
        young = rates.fertility.reshape(nodes.size, -1, 1) * self._alive
        self.births = Births(nodes.ravel(), weights, np.repeat(logs, 3), young, model.max_age)

    def stable_distribution(self, ages: np.ndarray) -> np.ndarray:
        births = self.births
        rate = births.growth_rate()
        exponents = births.logs - rate * births.ages
        density = np.exp(exponents - exponents.max())[:, None] * (
            self._alive @ births.renewal(rate)[1]
        )
        density /= births.weights @ density.sum(axis=1)
        inside = ages <= births.max_age
        return np.column_stack([np.interp(ages, births.ages, site) * inside for site in density.T])


def age_mesh(model: AgeModel) -> np.ndarray:
    """Even steps, finer near birth, where newborns spread out, and round any jump in a rate."""
    even = np.linspace(0, model.max_age, AGE_STEPS + 1)
    points = [even, radau.graded(0, 5 * even[1])]
    left, width, scale = even[:-1], even[1], None
    while 0 < len(left) <= AGE_STEPS and width > FINEST_STEP * model.max_age:
        ages = (left[:, None] + width * np.linspace(0, 1, 5)).ravel()
        values = np.column_stack([rate.reshape(len(ages), -1) for rate in model.rates(ages)])
        scale = np.abs(values).max(axis=0) if scale is None else scale
        wiggle = np.abs(np.diff(values.reshape(len(left), 5, -1), n=4, axis=1))[:, 0]
        width /= 8
        left = (left[(wiggle > 1e-7 * scale).any(axis=1), None] + width * np.arange(8)).ravel()
        points.append(left)
    return np.unique(np.concatenate(points))
