"""Whether the cells of an ODE on a space keep in step on their common cycle."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from lattice_agg.analysis.bands import bands_in_words
from lattice_agg.analysis.blocks import cell_of, why_no_modes
from lattice_agg.analysis.cycles import Cycle, CycleFinder
from lattice_agg.analysis.level import held
from lattice_agg.analysis.modes import all_modes, count_in_bands, is_even, picked_modes
from lattice_agg.analysis.monodromy import Monodromy
from lattice_agg.base.checks import finite
from lattice_agg.base.errors import ConvergenceError, InputError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import ArrayLike, Settings
from lattice_agg.kinds.plain import needs_space
from lattice_agg.storage.result_file import Result, Variables
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.occasion import refuse_unsteady
from lattice_agg.systems.spatial import SpatialSystem

if TYPE_CHECKING:
    import xarray

EVERY_REAL_UP_TO, EVERY_COMPLEX_UP_TO = 200, 5000  # modes


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CycleSynchrony(Result):
    """What `cycle_synchrony` returns. Print it for a verdict.

    Rates are per unit time, and hold for small differences between cells.

    Attributes:
        cycle: the `Cycle` of one cell.
        modes: (modes,), tau of each mode but the uniform one. A large space lists some, among
            them the fastest.
        growth: (modes,), the rate of each, at the system's own eps.
        growing: how many of all its modes grow.
        sigma: (samples,), a scan of real sigma = (1 - tau) / eps.
        sigma_growth: (samples,), the rate over that scan.
        bands: (bands, 2), the ranges of real sigma that grow.
        critical_eps: below it no mode grows; inf if none ever does, and 0 if no eps will do.
        attracts: whether every mode decays at the system's own eps.
        names: of the species.
        settings: the model, its space and the start.
    """

    cycle: Cycle
    modes: np.ndarray
    growth: np.ndarray
    growing: int
    sigma: np.ndarray
    sigma_growth: np.ndarray
    bands: np.ndarray
    critical_eps: float
    attracts: bool
    names: tuple[str, ...]
    settings: Settings
    _rates: Callable[[np.ndarray], np.ndarray]

    kind: ClassVar[str] = "cycle-synchrony"

    @property
    def rate(self) -> float:
        """The rate of the fastest mode."""
        return float(self.growth.max())

    @property
    def tau(self) -> complex:
        """The tau of the fastest mode."""
        return np.real_if_close(self.modes[np.argmax(self.growth)], 1e4).item()

    def rate_at(self, sigma: ArrayLike) -> np.ndarray:
        """Lambda at any values of sigma, real or complex."""
        values = np.asarray(sigma)
        if values.dtype.kind not in "ifc" or not (np.isfinite(values) & (values.real >= 0)).all():
            raise InputError("sigma must be finite numbers with no negative real part.")
        return self._rates(values.ravel()).reshape(values.shape)

    def _facts(self) -> dict[str, object]:
        return {n: getattr(self, n) for n in ("attracts", "rate", "bands", "critical_eps")}

    def __str__(self) -> str:
        verdict = "attracts" if self.attracts else "is neutral"
        verdict = f"is lost: {self.growing} mode(s) grow" if self.growing else verdict
        limit = {
            0: "No eps is small enough to keep every mode from growing.",
            math.inf: "No mode grows at any eps.",
        }.get(self.critical_eps, f"The cells keep in step for all eps < {self.critical_eps:.7g}.")
        return (
            f"One cell cycles with period {self.cycle.period:.9g}.\n"
            f"At eps = {self.settings['eps']:.7g} synchrony {verdict}. The leading mode has the "
            f"rate {self.rate:.7g}, with tau = {self.tau:.7g}.\n"
            f"{bands_in_words(self.bands)}\n{limit}"
        )

    def to_dataset(self) -> xarray.Dataset:
        variables: Variables = {
            "period": self.cycle.period,
            "cycle_state": (("time", "variable"), self.cycle.states),
            "mode_tau": ("mode", self.modes.real),
            "mode_tau_imag": ("mode", self.modes.imag),
            "mode_growth": ("mode", self.growth),
            "sigma_growth": ("sigma", self.sigma_growth),
            "band": (("bands", "end"), self.bands),
            "growing": self.growing,
            "critical_eps": self.critical_eps,
            "attracts": self.attracts,
        }
        coords = {"time": self.cycle.times, "variable": list(self.names), "sigma": self.sigma}
        return self._dataset(variables, coords)


@driver
def cycle_synchrony(system: SpatialSystem, start: ArrayLike | None = None) -> CycleSynchrony:
    """Tell whether cells that cycle keep in step, and below which eps they do.

        Lambda(sigma) = ln(spectral radius of M) / P,  with sigma = (1 - tau) / eps for each mode

    M carries v' = (J(t) - sigma D(t)) v once round one cell's cycle, of period P. J is the
    Jacobian of the local slope, and D that of the outflow, mobility times density. Synchrony
    attracts if Lambda < 0 for every mode but the uniform one.

    Args:
        system: a `Metapopulation` in continuous time, with equal cells.
        start: (species,), densities from which one cell reaches the cycle; by default a point
            near its equilibrium.

    Returns:
        A `CycleSynchrony`, with `attracts` and `critical_eps`.

    Example:
        >>> import lattice_agg as la
        >>> cell = la.models.build("rosenzweig-macarthur", K=2, b=20, d=2, q=0)
        >>> found = la.analysis.cycle_synchrony(la.Metapopulation(cell, la.Lattice(10), (0.01, 1)))
        >>> round(found.critical_eps, 5)
        0.01882
    """
    _check(system := needs_space(system, "The synchrony of a cycle"))
    cell = cell_of(system)
    cycle = _cycle(system, cell, start)
    monodromy, eps = Monodromy(system, cell, cycle), float(system.eps or 0)
    curve = monodromy.curve()
    sigmas, bands = curve.sigmas(), curve.bands()
    scanned = curve.rate(sigmas)
    every = all_modes(system.space)
    if every is None:
        modes = picked_modes(system.space, lambda taus: curve.rate((1 - taus) / eps), 101)
    else:
        modes = every[np.argsort(-every.real, kind="stable")]
    modes = modes[~is_even(modes)]
    critical = curve.critical_eps(1 - modes, bands)
    if np.iscomplexobj(modes):
        if len(modes) > EVERY_COMPLEX_UP_TO:
            raise InputError(
                f"With a wind or one-way links this takes up to {EVERY_COMPLEX_UP_TO} cells. "
                "Use a smaller space."
            )
    elif len(modes) > EVERY_REAL_UP_TO:
        modes = _likeliest(modes, np.interp((1 - modes) / eps, sigmas, scanned))
    growth = curve.rate((1 - modes) / eps)
    growing = int(np.sum(growth > curve.floor))
    if every is None or len(modes) < len(every) - 1:
        growing = count_in_bands(system.space, eps * bands)
    settings = system.describe() | {"start": None if start is None else np.ravel(start).tolist()}
    attracts = bool(growth.max() < -curve.floor)
    found = modes, growth, growing, sigmas, scanned, bands, critical, attracts
    return CycleSynchrony(cycle, *found, system.species, settings, curve.rate)


def _check(system: SpatialSystem) -> None:
    refuse_unsteady(system, "The synchrony of a cycle")
    if not system.continuous:
        raise InputError("This is for an ODE in every cell. For a map, use synchrony.")
    if reason := system.why_never_uniform():
        raise InputError(f"There is no synchronous state: {reason}. Use compare.")
    if reason := why_no_modes(system):
        raise InputError(f"Modes do not separate, as {reason}. Simulate it with variance.")
    if system.space.cells < 2:
        raise InputError("One cell has no other to keep in step with. Use a larger space.")


def _cycle(system: SpatialSystem, cell: Dynamics, start: ArrayLike | None) -> Cycle:
    if start is None and (start := cell.model.default_start()) is None:
        if (start := system.typical_densities()) is None:
            raise InputError("One cell has no positive equilibrium to start near. Give a start.")
        start = start * (1 + 0.1 * np.arange(1, cell.size + 1))
    state = cell.model.checked_start(finite("start", start))
    cell.model.check_defined(state, cell.linearise(state)[0])
    try:
        return CycleFinder(held(cell, state)).find(cell.model, state)
    except ConvergenceError as error:
        raise ConvergenceError(
            f"In one cell: {error} For the modes of an equilibrium, use stability."
        ) from error


def _likeliest(modes: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    """A spread of the modes, and those round each peak of the estimated growth."""
    padded = np.pad(estimates, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((estimates >= padded[:-2]) & (estimates >= padded[2:]))
    peaks = peaks[np.argsort(-estimates[peaks])][:8]
    near = (peaks[:, None] + np.arange(-8, 9)).ravel()
    spread = np.geomspace(1, len(modes), 60).round().astype(int) - 1
    return modes[np.unique(np.append(near, spread).clip(0, len(modes) - 1))]
