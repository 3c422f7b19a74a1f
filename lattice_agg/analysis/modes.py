"""The spectrum of a metapopulation at a uniform state, one spatial mode at a time.

A mode is an eigenvector of the transfer matrix, with eigenvalue tau. Dispersal keeps its shape, so
the whole Jacobian splits into one small block per mode.
"""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.sparse
from scipy.sparse import linalg

from lattice_agg.analysis.bands import bands_in_words
from lattice_agg.analysis.blocks import Blocks, why_no_modes
from lattice_agg.analysis.level import without_neutral
from lattice_agg.analysis.trend import trends
from lattice_agg.base.checks import finite
from lattice_agg.base.display import Displayed
from lattice_agg.base.errors import ConvergenceError, InputError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.plain import needs_space
from lattice_agg.space import mixing
from lattice_agg.space.base import Space
from lattice_agg.systems.occasion import refuse_unsteady
from lattice_agg.systems.spatial import SpatialSystem

ALL_MODES_UP_TO = 2500  # cells
MODES_PER_SHIFT = 6
SAMPLES = 4001


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ModeSpectrum(Displayed):
    """The growth of each spatial mode at a uniform state.

    Modes run from the smoothest to the most chequered.

    Attributes:
        modes: (modes,), each mode's eigenvalue tau under one step of dispersal at mobility 1.
        eigenvalues: (modes, species), the Jacobian's eigenvalues in each mode.
        complete: whether all modes are listed. A large space lists those at both ends and round
            each peak of growth, so the leading eigenvalue is exact there too.
        pattern: the map of the fastest-growing mode, shaped like the space.
        name: that mode in words.
        tau: its tau.
        rate: its `growth`.
        growing: how many modes grow; None if a map's modes are not all listed.
        bands: in continuous time, (bands, 2), the ranges of real sigma = (1 - tau) / eps that grow.
        critical_eps: below it no mode grows; inf if none ever does, and 0 if no eps will do.
    """

    modes: np.ndarray
    eigenvalues: np.ndarray
    complete: bool
    pattern: np.ndarray
    name: str
    _curve: np.ndarray  # tau and growth between the modes too, for drawing
    tau: complex
    rate: float
    growing: int | None
    bands: np.ndarray | None = None
    critical_eps: float | None = None

    def _facts(self) -> dict[str, object]:
        return {"modes": len(self.modes), "fastest": self.name, "growth": self.growth.max()}

    @property
    def growth(self) -> np.ndarray:
        """Per mode, the largest modulus; in continuous time, the largest real part."""
        values = self.eigenvalues
        return (np.abs(values) if self.bands is None else values.real).max(axis=1)

    @property
    def summary(self) -> str:
        """Which modes grow, in words."""
        measure = "modulus" if self.bands is None else "rate"
        lines = [
            f"{self.growing} mode(s) grow. " * (self.growing is not None)
            + f"The leading mode has the {measure} {self.rate:.7g}, with tau = {self.tau:.7g}."
        ]
        if self.bands is not None and self.critical_eps is not None:
            limit = {
                0: "No eps is small enough to keep every mode from growing.",
                math.inf: "No mode grows at any eps.",
            }.get(self.critical_eps, f"No mode grows at any eps < {self.critical_eps:.7g}.")
            lines += [bands_in_words(self.bands), limit]
        return "\n".join(lines)


@driver
def mode_spectrum(system: SpatialSystem, densities: ArrayLike) -> ModeSpectrum:
    """Tell which spatial patterns grow out of a uniform state.

    For each mode tau it takes the eigenvalues of

        J (I + (tau - 1) D)^k     in discrete time
        J + (tau - 1) D / eps     in continuous time

    J is the Jacobian of the local model, and D that of the outflow, mobility times density.

    Args:
        system: a `Metapopulation` with equal cells, and one space for all species.
        densities: (species,), those from which every cell's local step starts.

    Returns:
        A `ModeSpectrum`, with each mode's `growth` and the `pattern` of the fastest.

    Example:
        >>> import lattice_agg as la
        >>> cell = la.models.build("rosenzweig-macarthur")
        >>> system = la.Metapopulation(cell, la.Lattice(10), eps=0.1)
        >>> la.analysis.mode_spectrum(system, [1, 1.8]).growing
        96
    """
    refuse_unsteady(system := needs_space(system, "A spectrum by mode"), "A spectrum by mode")
    return spectrum_by_mode(system, densities, conserved=0)


def spectrum_by_mode(system: SpatialSystem, densities: ArrayLike, conserved: int) -> ModeSpectrum:
    """The neutral directions of so many `conserved` totals do not make a mode the fastest."""
    if reason := why_no_modes(system):
        raise InputError(
            f"{reason.capitalize()}, so modes do not separate. Use leading_eigenvalues."
        )
    state, space, continuous = finite("densities", densities), system.space, system.continuous
    if state.shape != (len(system.species),):
        raise InputError(f"Give one density for each of: {', '.join(system.species)}.")
    blocks = Blocks(system, state)
    growth = lambda modes: blocks.growth(blocks.eigenvalues(modes))
    modes = all_modes(space)
    complete = modes is not None
    modes = picked_modes(space, growth, SAMPLES) if modes is None else modes
    modes = np.where(even := is_even(modes), 1, modes)[
        order := np.argsort(-modes.real, kind="stable")
    ]
    eigenvalues, even = blocks.eigenvalues(modes), even[order]
    rates, grows = blocks.growth(eigenvalues), trends(eigenvalues, continuous).max(axis=1) > 0
    for row in np.flatnonzero(even):
        rates[row] = blocks.growth(without_neutral(eigenvalues[row], conserved, continuous))
    fastest = np.argmax((rates / (np.abs(rates).max() or 1)).round(13))
    pattern, name = pattern_and_name(space, modes[fastest])
    spaced = _between if continuous else np.linspace
    smooth = np.zeros(0) if np.iscomplexobj(modes) else spaced(modes.min(), modes.max(), 201)
    spectrum = ModeSpectrum(
        *(modes, eigenvalues, complete, pattern, name, np.array([smooth, growth(smooth)])),
        tau=np.real_if_close(modes[fastest], 1e4).item(),
        rate=float(rates[fastest]),
        growing=int(grows.sum()) if complete else None,
    )
    if system.eps is None:
        return spectrum
    curve = blocks.curve()
    bands, growing = curve.bands(), spectrum.growing
    if growing is None:
        # Each part that loses no migrants has a uniform mode.
        kept = np.bincount(mixing.component_labels(space), 1 - space.transfer.sum(axis=0)) < 1e-9
        growing = count_in_bands(space, system.eps * bands, int(kept.sum()))
        growing += int(kept.sum() * grows[even].any())
    critical = 0.0 if grows[even].any() else curve.critical_eps(1 - modes[~even], bands)
    return dataclasses.replace(spectrum, growing=growing, bands=bands, critical_eps=critical)


def is_even(modes: np.ndarray) -> np.ndarray:
    return np.abs(modes - 1) < 1e-12


def picked_modes(
    space: Space, growth: Callable[[np.ndarray], np.ndarray], samples: int
) -> np.ndarray:
    """Of a large symmetric space: those at both ends, and round each peak of growth."""
    lowest = lowest_mode(space)
    trial = _between(lowest, 1, samples)
    steps = np.diff(values := growth(trial))
    peaks = 1 + np.flatnonzero((steps[:-1] > 1e-13 * np.abs(values[1:-1])) & (steps[1:] <= 0))
    tops = []
    for peak in peaks[np.argsort(-values[peaks])][:4]:
        closer = np.linspace(trial[peak - 1], trial[peak + 1], 41)
        tops.append(closer[np.argmax(growth(closer))])
    modes = np.zeros(0)
    for target in (1 + 1e-9, *tops, lowest - 1e-9):
        near = _modes_near(space, target, MODES_PER_SHIFT)
        modes = np.append(modes, [m for m in near if not np.isclose(m, modes, 0, 1e-12).any()])
    if len(mixing.components(space)) > 1:  # their uniform modes may crowd out the next
        modes = np.append(modes, max(lowest, 2 * max(mixing.second_moduli(space, 0.5)) - 1))
    return -np.sort(-modes)


def _between(lowest: float, highest: float, samples: int) -> np.ndarray:
    """Half of them crowd towards the smooth end, where a large k or a small eps puts all growth."""
    crowded = highest - (highest - lowest) * np.geomspace(1e-7, 1, samples)[:-1]
    return np.union1d(np.linspace(lowest, highest, samples), crowded)


def count_in_bands(space: Space, bands: np.ndarray, uniform: int = 1) -> int:
    """How many real modes have 1 - tau in one of these ranges, besides the `uniform` ones."""
    modes = all_modes(space)

    def below(gap: float) -> int:
        if gap <= 1e-12 or gap > 2:
            return space.cells if gap > 2 else uniform
        if modes is not None:
            return int(np.sum(1 - modes < gap))
        # By Sylvester's law of inertia, the pivots have the signs of the eigenvalues.
        matrix = space.transfer - (1 - gap) * scipy.sparse.eye_array(space.cells)
        options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        factor = linalg.splu(scipy.sparse.csc_array(matrix), "MMD_AT_PLUS_A", **options)
        if not np.array_equal(factor.perm_r, factor.perm_c):
            raise ConvergenceError("The modes that grow could not be counted. Change eps slightly.")
        return int(np.sum(factor.U.diagonal() > 0))

    return sum(below(high) - below(low) for low, high in bands)


def damping(system: SpatialSystem, modes: np.ndarray) -> np.ndarray:
    """(modes, species): the factor on each mode from one generation at fixed mobilities."""
    return (1 + system.fixed_mobility * (modes[:, None] - 1)) ** int(system.k or 0)


def all_modes(space: Space) -> np.ndarray | None:
    """Every tau; None if the space is too large, but symmetric, so that some can be picked."""
    if (modes := mixing.torus_modes(space)) is not None:
        return np.real_if_close(modes, 1e4)
    if has_symmetric_moves(space):
        return _dense_modes(space) if space.cells <= ALL_MODES_UP_TO else None
    if space.cells > ALL_MODES_UP_TO:
        raise InputError(
            f"Modes of uneven dispersal are computed for up to {ALL_MODES_UP_TO} cells. "
            "Use leading_eigenvalues."
        )
    return _dense_modes(space)


@functools.lru_cache(maxsize=4)
def _dense_modes(space: Space) -> np.ndarray:
    solve = np.linalg.eigvalsh if has_symmetric_moves(space) else np.linalg.eigvals
    return np.real_if_close(solve(space.transfer.toarray()), 1e4)


def has_symmetric_moves(space: Space) -> bool:
    return bool(abs(space.transfer - space.transfer.T).max() < 1e-14)


@functools.lru_cache(maxsize=4)
def lowest_mode(space: Space) -> float:
    start = np.random.default_rng(0).normal(size=space.cells)
    rough = linalg.eigsh(space.transfer, 1, which="SA", tol=1e-3, v0=start)[0][0]
    return float(_modes_near(space, rough - 2e-3, 1)[0])


@functools.lru_cache(maxsize=32)
def _modes_near(space: Space, target: float, count: int) -> np.ndarray:
    start = np.random.default_rng(0).normal(size=space.cells)
    return linalg.eigsh(scipy.sparse.csc_array(space.transfer), count, sigma=target, v0=start)[0]


def pattern_and_name(space: Space, mode: complex) -> tuple[np.ndarray, str]:
    pattern = np.zeros(space.shape)
    pattern[space.habitat] = _pattern(space, mode)
    return pattern, _name(space, mode, pattern)


def _pattern(space: Space, mode: complex) -> np.ndarray:
    """The eigenvector, by inverse iteration."""
    if abs(mode - 1) < 1e-12 and mixing.keeps_uniform_state(space):
        return np.ones(space.cells)
    shifted = space.transfer - (mode + 1e-11) * scipy.sparse.eye_array(space.cells)
    solve = linalg.factorized(scipy.sparse.csc_array(shifted))
    vector = np.random.default_rng(0).uniform(size=space.cells).astype(shifted.dtype)
    for _ in range(3):
        vector = solve(vector)
        vector /= vector[np.argmax(np.abs(vector))]
    return vector.real


def _name(space: Space, mode: complex, pattern: np.ndarray) -> str:
    if pattern.min() >= -1e-6:
        return "the uniform mode" if abs(mode - 1) < 1e-9 else "the smoothest mode"
    if len(space.shape) == 1:
        high = np.flatnonzero(pattern > 1e-6)
        return (
            f"the mode with tau = {mode:.4g}, in which {len(high)} patch(es) move against the rest"
        )
    cosines = np.abs(scipy.fft.dctn(pattern, norm="ortho"))
    down, across = np.unravel_index(np.argmax(cosines), space.shape)
    length = 2 / max(np.hypot(down / space.shape[0], across / space.shape[1]), 1 / max(space.shape))
    return (
        f"the mode with {down} half-wave(s) down and {across} across "
        f"(wavelength about {length:.3g} cells, tau = {mode:.4g})"
    )
