"""`fit`, and what it returns."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import numpy as np

from lattice_agg.analysis.fitting.misfit import Misfit
from lattice_agg.analysis.fitting.optimise import least_squares, minimise
from lattice_agg.analysis.fitting.unknowns import Unknowns
from lattice_agg.base.checks import require_memory, whole_number
from lattice_agg.base.digest import digest
from lattice_agg.base.display import Rows
from lattice_agg.base.errors import ConvergenceError, InputError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import ArrayLike, Settings
from lattice_agg.kinds.plain import Model, as_system
from lattice_agg.storage.result_file import Result, Variables
from lattice_agg.systems.describe import plain
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.parameters import parameters
from lattice_agg.systems.system import System

if TYPE_CHECKING:
    import xarray

CURVE_POINTS = 300
INSEPARABLE_BELOW = 1e-6  # an eigenvalue of the correlations between the parameters' effects


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A least-squares fit.

    Attributes:
        parameters: {name: estimate}, with the parameters tied to them.
        standard_errors: from the Hessian, taking errors as independent and of one variance.
            Infinite for those in `inseparable`, and NaN at a bound.
        inseparable: the parameters that the data cannot tell apart, or that have no effect.
        sum_of_squares: at the estimates; of the logarithms, if those were fitted.
        model: the model with the estimates in place.
        observed: (rows, species) totals, or `(rows, species, *space)` maps.
        predicted: shaped like `observed`; row 0 is the start.
        species: their names.
        settings: the model, the bounds, the loss and the start.
        times: (rows,): generations, or the times of an ODE.
    """

    parameters: dict[str, float]
    standard_errors: dict[str, float]
    inseparable: tuple[str, ...]
    sum_of_squares: float
    model: Any
    observed: np.ndarray
    predicted: np.ndarray
    species: tuple[str, ...]
    settings: Settings
    times: np.ndarray | None = None
    _curve: tuple[np.ndarray, np.ndarray] | None = None  # an ODE's path between the rows

    kind: ClassVar[str] = "fit"

    def __repr__(self) -> str:
        estimates = (
            f"{n} = {v:.6g} +- {self.standard_errors[n]:.2g}" for n, v in self.parameters.items()
        )
        return f"Fit({', '.join(estimates)}; sum of squares {self.sum_of_squares:.6g})"

    def _table(self) -> Rows:
        rows = [
            (name, value, self.standard_errors[name]) for name, value in self.parameters.items()
        ]
        return ("parameter", "estimate", "standard error"), rows

    def to_dataset(self) -> xarray.Dataset:
        times = np.arange(len(self.observed)) if self.times is None else self.times
        clock = "generation" if times.dtype.kind == "i" else "time"
        axes = (clock, "species", *(self.model.space.axes if self.observed.ndim > 2 else ()))
        variables: Variables = {
            "estimate": ("parameter", list(self.parameters.values())),
            "standard_error": ("parameter", list(self.standard_errors.values())),
            "sum_of_squares": ((), self.sum_of_squares),
            "observed": (axes, self.observed),
            "predicted": (axes, self.predicted),
        }
        coords = {"parameter": list(self.parameters), "species": list(self.species), clock: times}
        if self._curve is not None:
            coords["curve_time"] = self._curve[0]
            variables["curve"] = (("curve_time", "species"), self._curve[1])
        return self._dataset(variables, coords)


@driver
def fit(
    model: Model,
    observed: ArrayLike,
    free: Iterable[str] | Mapping[str, Any] | None = None,
    *,
    tied: Mapping[str, str] | None = None,
    start: ArrayLike | None = None,
    loss: str = "trajectory",
    log: bool = False,
    guesses: int = 32,
    steps: int = 300,
    seed: int = 0,
    continuous: bool = False,
    times: ArrayLike | None = None,
) -> Fit:
    """Estimate parameters of a map or an ODE by least squares.

        minimise the sum of (predicted - observed)^2 over all rows after the first

    Args:
        model: local, aggregated or complete. Its values are the first guess of the free
            parameters, and the values of all others.
        observed: (rows, species) totals, or `(rows, species, *space)` maps.
            NaN marks a missing value.
        free: names, or {name: (low, high)}; by default all but eps, matrices and maps. A name may
            pick an entry, as in `"mobility[0]"` or `"K[2,5]"`. A map's mobility lies in 0 to 1,
            and a parameter that starts positive stays so.
        tied: {follower: leader}, for parameters that must be equal.
        start: the state at the first row; by default the first observation.
        loss: "trajectory" runs on from the start. "one-step" predicts each row from the
            one observed before it, which a chaotic series needs.
        log: fit logarithms, for errors in proportion to size. Zeros then count as missing.
        guesses: the number of starting guesses: the model's own values, and a scatter.
        steps: the most steps of the search from each guess.
        seed: of the scatter of the guesses.
        continuous: a plain function gives the slope of an ODE, and not the next state.
        times: for an ODE, the time of each row; by default 0, 1, 2, ... Rates are per unit of
            these, and a slope that takes `t` gets them as they are.

    Returns:
        A `Fit`, with the `parameters`, their `standard_errors` and the fitted `model`.

    Raises:
        ConvergenceError: no minimum was reached.

    Example:
        >>> import lattice_agg as la
        >>> beverton_holt = lambda n, R=1.5, K=50.0: R * n / (1 + (R - 1) * n / K)
        >>> counts = [10, 19, 30, 48, 63, 79, 87, 94]
        >>> found = la.fit(beverton_holt, counts, ["R", "K"], guesses=2)
        >>> {name: round(value, 1) for name, value in found.parameters.items()}
        {'R': 2.0, 'K': 100.3}
    """
    shape = np.shape(observed)
    system = as_system(model, like=np.zeros(shape[1:2] or 1), continuous=continuous)
    if "key" in system.needs:
        raise InputError(
            "fit needs a model without chance, and this one takes a key, or has noise or "
            "individuals. Fit a version without them; the 'one-step' loss allows for such noise."
        )
    dynamics = Dynamics(system)
    if len(dynamics.shape) > 1 and system.on_space() is None:
        raise InputError(
            "fit needs an aggregated model to have one total per species. Fit the complete model, "
            "or one connected part."
        )
    unknowns = Unknowns(dynamics.model, free, tied or {})
    misfit = Misfit(dynamics, observed, start, loss, log, times)
    if misfit.count <= len(unknowns.labels):
        raise InputError(
            f"{misfit.count} observations cannot fix {len(unknowns.labels)} parameters. Free fewer."
        )
    guesses, steps = whole_number("guesses", guesses), whole_number("steps", steps)
    states = 2 * len(misfit.observed) ** 0.5 + 8 * (getattr(model, "k", None) or 1)
    require_memory(16.0 * guesses * dynamics.size * states, "This fit", "Use fewer guesses.")
    size = misfit.count if log else float(np.nansum(misfit.observed**2)) or 1.0
    total = lambda raw: misfit.total(unknowns.model(unknowns.natural(raw)))
    scatter = unknowns.guesses(guesses, whole_number("seed", seed, minimum=0))
    if system.continuous:
        at = lambda raw: misfit.predictions_and_residuals(unknowns.model(unknowns.natural(raw)))
        best = least_squares(lambda raw: at(raw)[1].ravel(), scatter, steps)
    else:
        best = minimise(total, scatter, steps, 1e-20 * size)
    values = np.asarray(unknowns.natural(best))
    values, predicted, squares, errors, inseparable = _assess(
        misfit, unknowns, values, 1e-14 * size
    )
    estimates = dict(zip(unknowns.labels, values.tolist(), strict=True))
    standard_errors = dict(zip(unknowns.labels, errors.tolist(), strict=True))
    fitted = jax.tree.map(
        lambda leaf: np.asarray(leaf)[()] if isinstance(leaf, jax.Array) else leaf,
        unknowns.model(values),
    )
    for name, leader in (tied or {}).items():
        if np.ndim(value := parameters(fitted)[name]) == 0:
            estimates[name], standard_errors[name] = float(value), standard_errors.get(leader, 0.0)
    _check_same_totals(misfit, fitted)
    trajectory = np.concatenate([np.asarray(misfit.measured(misfit.start))[None], predicted])
    curve = _verified_curve(misfit, fitted, trajectory, loss) if system.continuous else None
    settings = (
        dynamics.model.describe() | unknowns.settings() | {"observed": digest(misfit.observed)}
    )
    settings |= {
        "start": plain(misfit.start),
        "loss": loss,
        "log": bool(log),
        "observations": misfit.count,
    }
    settings |= {"guesses": guesses, "steps": steps, "seed": seed}
    if system.continuous:
        assumed = "0, 1, 2, ... (none given)"
        settings |= {"continuous": True, "times": assumed if times is None else plain(misfit.times)}
    species = misfit.conserved.names if misfit.conserved else system.names
    return Fit(
        estimates,
        standard_errors,
        inseparable,
        squares,
        fitted.as_given,
        misfit.observed,
        trajectory,
        species,
        settings,
        misfit.times,
        curve,
    )


def _check_same_totals(misfit: Misfit, fitted: System) -> None:
    if misfit.conserved and misfit.conserved.names != getattr(fitted.conserved(), "names", None):
        raise InputError(
            "What the fast process conserves depends on the free parameters, so the observed "
            "totals change their meaning. Fix those parameters, or observe the variables."
        )


def _verified_curve(
    misfit: Misfit, fitted: System, trajectory: np.ndarray, loss: str
) -> tuple[np.ndarray, np.ndarray] | None:
    """Check an ODE's predictions, and give its path between the rows if that can be drawn."""
    times = misfit.times
    drawn = loss == "trajectory" and trajectory.ndim == 2
    dense = np.union1d(times, np.linspace(times[0], times[-1], CURVE_POINTS)) if drawn else times
    path = np.concatenate(
        [trajectory[:1], misfit.finer(dense).predictions_and_residuals(fitted)[0]]
    )
    drift = np.abs(path[np.searchsorted(dense, times)] - trajectory)
    if not (drift <= 1e-4 * np.abs(trajectory).max(axis=0) + 1e-9 * np.abs(trajectory).max()).all():
        raise ConvergenceError(
            "The fitted trajectory changes with the solver's tolerance, as a chaotic one does. "
            "Use the 'one-step' loss."
        )
    if fitted.aggregated and fitted.while_valid(dense, path)[1]:
        raise ConvergenceError(
            "The aggregated model does not hold along its best fit. Fit the complete model."
        )
    return (dense, path) if drawn else None


def _assess(
    misfit: Misfit, unknowns: Unknowns, values: np.ndarray, negligible: float
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray, tuple[str, ...]]:
    """Estimates, predictions, the sum of squares, standard errors, and inseparable parameters."""

    def residuals(values: jax.Array) -> tuple[jax.Array, Any]:
        predicted, residuals = misfit.predictions_and_residuals(unknowns.model(values))
        return residuals.ravel(), (predicted, residuals.ravel())

    def half_gradient(values: jax.Array) -> tuple[jax.Array, Any]:
        effects, (predicted, misses) = jax.jacfwd(residuals, has_aux=True)(values)
        return misses @ effects, (predicted, misses @ misses, misses @ effects, effects.T @ effects)

    derivatives = jax.jit(jax.jacfwd(half_gradient, has_aux=True))
    curvature, rest = derivatives(values)
    # With nearly exact data L-BFGS stalls a little short, and one Newton step ends the job.
    if np.isfinite(curvature).all() and not unknowns.at_bounds(values).any():
        closer = values - np.linalg.lstsq(curvature, rest[2], rcond=1e-10)[0]
        if not unknowns.at_bounds(closer).any() and (tried := derivatives(closer))[1][1] < rest[1]:
            values, (curvature, rest) = closer, tried
    curvature, predicted, squares, gradient, overlap = map(np.asarray, (curvature, *rest))
    pinned = unknowns.at_bounds(values)
    inside, errors = np.flatnonzero(~pinned), np.full(len(values), np.nan)
    labels = np.array(unknowns.labels)
    lengths = np.sqrt(np.diag(overlap))[inside]
    lengths[lengths == 0] = 1
    scaled = lambda matrix: matrix[np.ix_(inside, inside)] / np.outer(lengths, lengths)
    if not np.isfinite(curvature).all():
        raise ConvergenceError(
            "The fit's derivatives overflow. For a chaotic series use the 'one-step' loss."
        )
    strengths, directions = np.linalg.eigh(scaled(overlap))
    weak = strengths < INSEPARABLE_BELOW
    confounded = np.linalg.norm(directions[:, weak], axis=1) > 0.01
    firm = directions[:, ~weak]
    firm_curvature = firm.T @ scaled(curvature) @ firm
    inverse = firm @ np.linalg.pinv(firm_curvature) @ firm.T
    slope, variance = gradient[inside] / lengths, squares / (misfit.count - firm.shape[1])
    # A Newton step must have nothing left to gain, beside the noise.
    at_minimum = (
        np.linalg.eigvalsh(firm_curvature) > 0
    ).all() and slope @ inverse @ slope < 1e-2 * variance + negligible
    if not at_minimum:
        raise ConvergenceError(
            "The fit reached no minimum. Use more steps or guesses, give bounds, free fewer "
            "parameters, or try the 'one-step' loss."
        )
    errors[inside] = np.where(confounded, np.inf, np.sqrt(variance * np.diag(inverse)) / lengths)
    inseparable = tuple(labels[inside[confounded]].tolist())
    if inseparable:
        warnings.warn(
            f"The data cannot separate {', '.join(inseparable)}: other values of them fit as well. "
            "Fix or tie some of them.",
            stacklevel=3,
        )
    if pinned.any():
        warnings.warn(
            f"{', '.join(labels[pinned])} ended at a bound, and has no standard error. "
            "To widen it: --free NAME=LOW:HIGH.",
            stacklevel=3,
        )
    return values, predicted, float(squares), errors, inseparable
