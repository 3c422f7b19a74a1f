"""The spectrum of a metapopulation at a uniform state, one spatial mode at a time.

Dispersal multiplies a mode, an eigenvector of the transfer matrix with eigenvalue tau, by
1 - mu + mu tau. So the whole Jacobian splits into one small block per mode.
"""

import dataclasses
import functools

import numpy as np
import scipy.fft
import scipy.sparse
from scipy.sparse import linalg

from lattice_agg.analysis.level import without_neutral
from lattice_agg.base.checks import finite
from lattice_agg.base.display import Displayed
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.plain import dynamics_of
from lattice_agg.space import mixing
from lattice_agg.space.base import Space
from lattice_agg.systems.local import varies_by_cell
from lattice_agg.systems.spatial import SpatialSystem

ALL_MODES_UP_TO = 2500  # cells
MODES_PER_SHIFT = 6
SAMPLES = 4001


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ModeSpectrum(Displayed):
    """Modes run from the smoothest to the most chequered.

    Attributes:
        modes: each mode's eigenvalue tau under one step of dispersal at mobility 1.
        eigenvalues: (modes, species), the Jacobian's eigenvalues in each mode.
        complete: whether all modes are listed. A large space lists those at both ends and round
            each peak of growth, so the leading eigenvalue is exact there too.
        pattern: the map of the fastest-growing mode, and `name` says it in words.
    """

    modes: np.ndarray
    eigenvalues: np.ndarray
    complete: bool
    pattern: np.ndarray
    name: str
    _curve: np.ndarray  # tau and growth between the modes too, for drawing

    def _facts(self) -> dict[str, object]:
        return {"modes": len(self.modes), "fastest": self.name, "growth": self.growth.max()}

    @property
    def growth(self) -> np.ndarray:
        """Per mode, the largest modulus."""
        return np.abs(self.eigenvalues).max(axis=1)


@driver
def mode_spectrum(system: SpatialSystem, densities: ArrayLike) -> ModeSpectrum:
    """The spectrum of the complete model where every cell's local step starts from `densities`."""
    return spectrum_by_mode(system, densities, conserved=0)


def spectrum_by_mode(system: SpatialSystem, densities: ArrayLike, conserved: int) -> ModeSpectrum:
    """The neutral directions of so many `conserved` totals do not make a mode the fastest."""
    if varies_by_cell(system.local):
        raise InputError(
            "A parameter varies by cell, so modes do not separate. Use leading_eigenvalues."
        )
    state = finite("densities", densities)
    if state.shape != (len(system.mobility),):
        raise InputError(f"Give one density for each of: {', '.join(system.species)}.")
    jacobian = dynamics_of(system.local, like=state).linearise(state)[1] + np.eye(len(state))
    blocks = lambda modes: np.linalg.eigvals(damping(system, modes)[:, :, None] * jacobian)
    modes = all_modes(system.space)
    complete = modes is not None
    if modes is None:
        lowest = lowest_mode(system.space)
        trial = np.linspace(lowest, 1, SAMPLES)
        growth = np.abs(blocks(trial)).max(axis=1)
        rises, falls = np.diff(growth)[:-1] > 1e-13, np.diff(growth)[1:] <= 0
        peaks = 1 + np.flatnonzero(rises & falls)
        targets = [1 + 1e-9, *trial[peaks[np.argsort(-growth[peaks])][:4]], lowest - 1e-9]
        modes = np.zeros(0)
        for target in targets:
            near = _modes_near(system.space, target, MODES_PER_SHIFT)
            modes = np.append(modes, [m for m in near if not np.isclose(m, modes, 0, 1e-12).any()])
    modes = modes[np.argsort(-modes.real, kind="stable")]
    eigenvalues = blocks(modes).astype(complex)
    fastest = np.abs(eigenvalues).max(axis=1)
    for even in np.flatnonzero(np.abs(modes - 1) < 1e-12):
        fastest[even] = np.abs(without_neutral(eigenvalues[even], conserved)).max()
    pattern, name = pattern_and_name(system.space, modes[np.argmax(fastest.round(13))])
    smooth = np.linspace(modes.real.min(), modes.real.max(), 0 if np.iscomplexobj(modes) else 201)
    curve = np.array([smooth, np.abs(blocks(smooth)).max(axis=1)])
    return ModeSpectrum(modes, eigenvalues, complete, pattern, name, curve)


def damping(system: SpatialSystem, modes: np.ndarray) -> np.ndarray:
    """(modes, species): the factor on each mode from one generation's dispersal."""
    return (1 + np.asarray(system.mobility) * (modes[:, None] - 1)) ** int(system.k)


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
