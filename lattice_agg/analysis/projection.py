"""The standard analysis of a projection matrix."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite
from lattice_agg.base.display import Rows
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import Array, ArrayLike, Settings
from lattice_agg.kinds.plain import whole
from lattice_agg.storage.result_file import Result
from lattice_agg.systems.arguments import square, variable_names
from lattice_agg.systems.describe import plain
from lattice_agg.systems.system import System

if TYPE_CHECKING:
    import xarray


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Demography(Result):
    """What `demography` returns.

    Where the dominant eigenvalue is repeated, the vectors and sensitivities are NaN.

    Attributes:
        matrix: (stages, stages), the projection matrix.
        names: of the stages.
        eigenvalues: (stages,), complex, the largest modulus first.
        growth_rate: the dominant eigenvalue, which is the long-run factor of growth per step.
        damping_ratio: the growth rate over the second largest modulus.
        stable_stage: (stages,), the right eigenvector, summing to 1.
        reproductive_value: (stages,), the left eigenvector, its first non-zero entry being 1.
        sensitivities: (stages, stages), of the growth rate to each entry of `matrix`.
        elasticities: the same for proportional changes. They sum to 1.
        slow_sensitivities: to each entry of the slow matrix, which a complete model and its
            aggregate share. For a plain matrix they are the sensitivities.
        R0: the net reproductive rate, if the fertility entries were named.
        settings: the matrix and the fertility entries.
    """

    matrix: np.ndarray
    names: tuple[str, ...]
    eigenvalues: np.ndarray
    growth_rate: float
    damping_ratio: float
    stable_stage: np.ndarray
    reproductive_value: np.ndarray
    sensitivities: np.ndarray
    elasticities: np.ndarray
    slow_sensitivities: np.ndarray
    R0: float | None
    settings: Settings

    kind: ClassVar[str] = "demography"

    def __repr__(self) -> str:
        return f"Demography(growth_rate={self.growth_rate}, damping_ratio={self.damping_ratio})"

    def _table(self) -> Rows:
        columns = (
            f"stage (growth rate {self.growth_rate:.6g})",
            "stable share",
            "reproductive value",
        )
        return columns, zip(self.names, self.stable_stage, self.reproductive_value, strict=True)

    def to_dataset(self) -> xarray.Dataset:
        shapes = {
            (): ("growth_rate", "damping_ratio"),
            ("stage",): ("stable_stage", "reproductive_value"),
            ("stage", "from_stage"): ("matrix", "sensitivities", "elasticities"),
        }
        variables = {name: (axes, getattr(self, name)) for axes in shapes for name in shapes[axes]}
        variables["R0"] = ((), np.nan if self.R0 is None else self.R0)
        variables["eigenvalue_real"] = (("rank",), self.eigenvalues.real)
        variables["eigenvalue_imag"] = (("rank",), self.eigenvalues.imag)
        return self._dataset(variables, {"stage": list(self.names), "from_stage": list(self.names)})


@driver
def demography(
    model: System | ArrayLike,
    fertility: ArrayLike | None = None,
    *,
    names: Sequence[str] | None = None,
) -> Demography:
    """Analyse a projection matrix: growth rate, stable stages, reproductive value, sensitivities.

        n' = A n,  A w = lambda w,  v A = lambda v,  sensitivity[i, j] = v[i] w[j] / (v . w)

    Args:
        model: a non-negative matrix A, a `SlowFastMatrix`, or the aggregate of one. Entry `[i, j]`
            is what one individual of stage j adds to stage i in one step.
        fertility: for R0, booleans that mark the births in the (slow) matrix, or the matrix of
            births itself. Without it R0 is None.
        names: one per stage; by default the model's own, or "stage 1", "stage 2", ...

    Returns:
        A `Demography`, which also holds the damping ratio and the elasticities.

    Example:
        >>> import lattice_agg as la
        >>> found = la.analysis.demography([[1, 4], [0.5, 0]], fertility=[[1, 4], [0, 0]])
        >>> round(found.growth_rate, 3), found.stable_stage.round(3), round(found.R0, 3)
        (2.0, array([0.8, 0.2]), 3.0)
    """
    project: Callable[[Any], Any] = jnp.asarray
    if (system := whole(model)) is not None:
        if (parts := system.projection()) is None:
            raise InputError(
                "This model has no one projection matrix, as a sequence of slow matrices or "
                "another kind of model has none. Use growth_rate() or stability."
            )
        (slow, project), names = parts, names or system.names
    else:
        slow = square("The matrix", model)
    finite("Each entry of a projection matrix", slow, minimum=0)
    matrix = np.asarray(project(slow))
    values, vectors = np.linalg.eig(matrix)
    top, moduli = np.argmax(values.real), np.sort(np.abs(values))[::-1]
    rate, stable = float(values[top].real), np.abs(vectors[:, top]) / np.abs(vectors[:, top]).sum()
    if np.sum(np.abs(values - rate) <= 1e-8 * rate) > 1 or rate == 0:
        stable = np.full(len(matrix), np.nan)
    near = _rate_near(matrix, rate, stable)
    sensitivities = np.asarray(jax.grad(near)(matrix))
    worth = np.abs(sensitivities.sum(axis=1))  # a sensitivity is reproductive value times share
    worth[worth < 1e-13 * worth.max()] = 0
    return Demography(
        matrix=matrix,
        names=variable_names(names, len(matrix), "stage "),
        eigenvalues=values[np.lexsort((-values.real, -np.abs(values).round(12)))].astype(complex),
        growth_rate=rate,
        damping_ratio=float(rate / moduli[1]) if len(matrix) > 1 and moduli[1] > 0 else np.inf,
        stable_stage=stable,
        reproductive_value=worth / worth[np.argmax(worth > 0)],
        sensitivities=sensitivities,
        elasticities=sensitivities * matrix / (rate or np.nan),
        slow_sensitivities=np.asarray(jax.grad(lambda slow: near(project(slow)))(slow)),
        R0=None if fertility is None else _net_reproductive_rate(project, slow, fertility),
        settings={
            "matrix": plain(matrix),
            "fertility": None if fertility is None else plain(fertility),
        }
        | ({} if system is None or "period" not in system.reduction() else system.reduction()),
    )


def _rate_near(matrix: np.ndarray, rate: float, stable: np.ndarray) -> Callable[[Any], jax.Array]:
    """The growth rate of nearby matrices by one Newton step, which has the exact gradient.

    Differentiating a full eigendecomposition would fail whenever another eigenvalue is repeated.
    """

    def residual(unknowns: jax.Array, matrix: Array) -> jax.Array:
        rate, stable = unknowns[0], unknowns[1:]
        return jnp.append(matrix @ stable - rate * stable, stable.sum() - 1)

    known = jnp.append(rate, stable)
    slope = jax.jacfwd(residual)(known, matrix)
    return lambda nearby: rate - jnp.linalg.solve(slope, residual(known, nearby))[0]


def _net_reproductive_rate(
    project: Callable[[Any], Any], slow: np.ndarray, fertility: ArrayLike
) -> float:
    births = square("fertility", fertility, len(slow))
    if np.asarray(fertility).dtype == bool:
        births = births * slow
    if (births < 0).any() or (births > slow + 1e-12).any():
        raise InputError("fertility must be booleans, or the part of the matrix that is births.")
    survival = np.asarray(project(slow - births))
    if np.abs(np.linalg.eigvals(survival)).max() >= 1 - 1e-12:
        raise InputError(
            "Without the births marked, the population still never dies out. Mark all births."
        )
    offspring = (np.asarray(project(slow)) - survival) @ np.linalg.inv(
        np.eye(len(survival)) - survival
    )
    return float(np.abs(np.linalg.eigvals(offspring)).max())
