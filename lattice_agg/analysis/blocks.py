"""How growth and dispersal act on one spatial mode, at a state that is the same in all cells.

J is the Jacobian of the local model, and D that of the outflow, mobility times density. The mode
with the eigenvalue tau has the matrix J (I + (tau - 1) D)^k, or J + (tau - 1) D / eps.
"""

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.analysis.bands import GrowthCurve
from lattice_agg.base.display import brief
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import cast
from lattice_agg.kinds.plain import PlainFlow, PlainMap
from lattice_agg.space import mixing
from lattice_agg.systems import cells
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.local import average_cell, varies_by_cell
from lattice_agg.systems.spatial import SpatialSystem


class UndefinedMobility(InputError):
    """Dispersal cannot be linearised at some state."""


def cell_of(system: SpatialSystem) -> Dynamics:
    """The average cell, on its own."""
    kind = PlainFlow if system.continuous else PlainMap
    local = average_cell(system.local, system.space.habitat)
    return Dynamics(kind(local, system.species, system.signed))


def cells_differ(system: SpatialSystem) -> bool:
    return varies_by_cell(system.local) or bool(system.leaving and varies_by_cell(system.leaving))


def why_no_modes(system: SpatialSystem) -> str | None:
    if cells_differ(system):
        return "a parameter varies by cell"
    return None if system.has_one_space else "the species move on different spaces"


def outflow_jacobians(system: SpatialSystem, states: np.ndarray) -> np.ndarray:
    """D at each row of `states`."""
    if system.leaving is None:
        return np.broadcast_to(np.diag(system.fixed_mobility), (*states.shape, states.shape[1]))
    leaving, densities = cast(system.leaving, np.float64), jnp.asarray(states.T)
    both = lambda x: (
        cells.each_cell(leaving, x).T,
        cells.blocks(lambda x: cells.outflow(leaving, x), x),
    )
    shares, jacobians = map(np.asarray, jax.jit(both)(densities))
    most = np.inf if system.continuous else 1
    good = ((shares >= 0) & (shares <= most)).all(axis=1) & np.isfinite(jacobians).all(axis=(1, 2))
    for row in np.flatnonzero(~good):
        raise UndefinedMobility(
            f"At the densities {brief(states[row])} the mobility is {brief(shares[row])}. It must "
            f"be smooth there, and {'0 or more' if system.continuous else 'from 0 to 1'}."
        )
    return jacobians


class Blocks:
    """Use in a `driver`."""

    def __init__(self, system: SpatialSystem, state: np.ndarray) -> None:
        self._system = system
        change, jacobian = cell_of(system).linearise(state)
        if not np.isfinite(jacobian).all():
            raise InputError(f"The model has no finite Jacobian at {brief(state)}. Move off it.")
        self.local = jacobian + np.eye(len(state)) * (not system.continuous)
        moving = state + change if system.order == "grow-first" else state
        stays = system.continuous or not moving.any() or mixing.keeps_uniform_state(system.space)
        if system.leaving and not stays:
            raise InputError(
                "Dispersal makes this state uneven, and with it the mobility, so modes do not "
                "separate. Use leading_eigenvalues."
            )
        self.outflow = outflow_jacobians(system, moving[None])[0]

    def eigenvalues(self, modes: np.ndarray) -> np.ndarray:
        """(modes, species)."""
        system = self._system
        if system.eps is not None:
            return self._at((1 - modes) / system.eps)
        step = np.eye(len(self.local)) + (modes[:, None, None] - 1) * self.outflow
        with np.errstate(all="ignore"):
            blocks = np.linalg.matrix_power(step, int(system.k or 0)) @ self.local
        if not np.isfinite(blocks).all():
            raise InputError(
                f"Dispersal alone drives cells apart here, and in k = {system.k} steps a "
                "disturbance overflows. The state is unstable; use a smaller k to see the modes."
            )
        return np.linalg.eigvals(blocks).astype(complex)

    def growth(self, eigenvalues: np.ndarray) -> np.ndarray:
        return (eigenvalues.real if self._system.continuous else np.abs(eigenvalues)).max(axis=-1)

    def curve(self) -> GrowthCurve:
        """In continuous time."""
        sizes = np.abs(np.append(np.linalg.eigvals(self.local), np.diag(self.local)))
        top = sizes.max() or 1
        span = sizes[sizes > 1e-9 * top].min(initial=top), top
        return GrowthCurve.of(lambda sigma: self.growth(self._at(sigma)), span, self.outflow, 1e-10)

    def _at(self, sigmas: np.ndarray) -> np.ndarray:
        return np.linalg.eigvals(self.local - sigmas[:, None, None] * self.outflow).astype(complex)
