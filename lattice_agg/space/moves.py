"""A lattice's kernel as single moves, and what becomes of those who try each."""

from __future__ import annotations

import dataclasses
import functools
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from lattice_agg.space.lattice import Lattice

WAVES_PER_SIDE = 256  # at which a kernel's spectrum is sampled


class Move(NamedTuple):
    down: int
    right: int
    share: float  # of the emigrants


@dataclasses.dataclass(frozen=True, eq=False)
class Moves:
    kernel: np.ndarray
    habitat: np.ndarray
    drift: np.ndarray | None
    boundary: str

    @classmethod
    def of(cls, lattice: Lattice) -> Moves:
        return cls(lattice.kernel, lattice.habitat, lattice.drift, lattice.boundary)

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"

    @functools.cached_property
    def all(self) -> tuple[Move, ...]:
        middle = np.array(self.kernel.shape) // 2
        return tuple(
            Move(int(row - middle[0]), int(column - middle[1]), float(self.kernel[row, column]))
            for row, column in np.argwhere(self.kernel)
            if (row, column) != tuple(middle)
        )

    @property
    def reach(self) -> tuple[int, int]:
        """In rows and in columns."""
        return max(abs(m.down) for m in self.all), max(abs(m.right) for m in self.all)

    @property
    def staying(self) -> float:
        return float(self.kernel[self.kernel.shape[0] // 2, self.kernel.shape[1] // 2])

    @functools.cached_property
    def blocked(self) -> np.ndarray:
        """For each cell, the share of its emigrants that end up staying."""
        blocked = np.full(self.habitat.shape, self.staying)
        for move in self.all:
            survives = self.at_target(self.habitat, move) if self.boundary == "absorbing" else 1.0
            blocked += move.share * (survives - self.accepted(move))
        return blocked * self.habitat

    def at_target(self, values: np.ndarray, move: Move) -> np.ndarray:
        """For each cell, the value where the move leads; zero off the grid."""
        down, right, _ = move
        rows, columns = self.habitat.shape
        mode: Any = "wrap" if self.periodic else "constant"
        padded = np.pad(values, ((abs(down),) * 2, (abs(right),) * 2), mode=mode)
        return padded[abs(down) + down :, abs(right) + right :][:rows, :columns]

    def accepted(self, move: Move) -> np.ndarray:
        """For each cell, the share of attempts at the move that succeed."""
        possible = (self.habitat & self.at_target(self.habitat, move)).astype(float)
        if self.drift is None:
            return possible
        return possible * np.exp(np.minimum(0, self.at_target(self.drift, move) - self.drift))

    def accepted_at_target(self, move: Move) -> np.ndarray:
        """The same shares, each in the cell that the move leads to."""
        return self.at_target(self.accepted(move), Move(-move.down, -move.right, 0))

    def lowest_eigenvalue(self) -> float:
        """A lower bound for a symmetric kernel, with any mask, boundary and drift."""
        by_gershgorin = 2 * self.staying - 1
        if self.drift is not None:
            return by_gershgorin
        # Blocking moves only raises the lowest eigenvalue of the endless lattice. That is sampled
        # over wave numbers, less the most that it can sag between two samples.
        angles = np.arange(WAVES_PER_SIDE) * 2 * np.pi / WAVES_PER_SIDE
        rows, columns = (np.arange(side) - side // 2 for side in self.kernel.shape)
        down, right = np.exp(1j * np.outer(angles, rows)), np.exp(1j * np.outer(columns, angles))
        waves = np.einsum("aj,jb->ab", np.einsum("ai,ij->aj", down, self.kernel), right).real
        curvature = sum(move.share * (abs(move.down) + abs(move.right)) ** 2 for move in self.all)
        return max(by_gershgorin, waves.min() - curvature * (np.pi / WAVES_PER_SIDE) ** 2 / 2)
