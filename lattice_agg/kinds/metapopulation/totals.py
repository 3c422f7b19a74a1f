"""The totals that dispersal conserves, and how each is spread over the cells."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.space import leading, mixing
from lattice_agg.space.base import Space


class Totals(eqx.Module):
    """A species that moves has one in each part of its space; one that does not, in each cell.

    They have the shape (species,), or (parts, species), if all species have the same parts.
    Otherwise they are flat, with those of one species after those of another.
    """

    slots: np.ndarray  # (species, habitat cells): the flat place of the total that each adds to
    shares: np.ndarray  # likewise: its share of that total, at a fixed mobility
    weights: np.ndarray  # likewise: what it counts for; 1 unless dispersal loses migrants
    sizes: np.ndarray  # the cells of each total
    shape: tuple[int, ...] = eqx.field(static=True)
    alike: bool = eqx.field(static=True)  # whether all species have the same parts
    even: bool = eqx.field(static=True)  # and are spread evenly over each, with no loss

    @classmethod
    def on(cls, spaces: Sequence[Space], moving: Sequence[bool]) -> "Totals":
        count, cells = len(spaces), spaces[0].cells
        movers = dict.fromkeys(space for space, moves in zip(spaces, moving, strict=True) if moves)
        settled = {s: (mixing.component_labels(s), *_shares_and_weights(s)) for s in movers}
        still = (np.arange(cells), np.ones(cells), np.ones(cells))
        each = [settled[s] if moves else still for s, moves in zip(spaces, moving, strict=True)]
        parts, shares, weights = map(np.array, zip(*each, strict=True))
        lengths = parts.max(axis=1) + 1
        shape: tuple[int, ...]
        if alike := bool((parts == parts[0]).all()):
            slots = parts * count + np.arange(count)[:, None]
            shape = (count,) if lengths[0] == 1 else (int(lengths[0]), count)
        else:
            slots, shape = parts + (np.cumsum(lengths) - lengths)[:, None], (int(lengths.sum()),)
        sizes = np.bincount(slots.ravel())
        even = alike and np.allclose(shares * sizes[slots], 1, rtol=0, atol=1e-12)
        even = even and not any(space.loses_migrants for space in movers)
        return cls(slots, shares, weights, sizes, shape, alike, even)

    def spread(self, totals: jax.Array) -> jax.Array:
        return totals.ravel()[self.slots] * jnp.asarray(self.shares, totals.dtype)

    def of(self, densities: jax.Array) -> jax.Array:
        counted = densities * jnp.asarray(self.weights, densities.dtype)
        sums = jax.ops.segment_sum(counted.ravel(), self.slots.ravel(), len(self.sizes))
        return sums.reshape(self.shape)

    def by_species(self, totals: np.ndarray) -> np.ndarray:
        """From rows of flat totals."""
        return np.column_stack([totals[:, np.unique(own)].sum(axis=1) for own in self.slots])

    def names(self, species: Sequence[str], space: Space) -> tuple[str, ...]:
        if self.alike:
            parts = [f" in part {n + 1}" for n in range(self.shape[0])] if self.shape[1:] else [""]
            return tuple(name + part for part in parts for name in species)
        names = []
        for name, own in zip(species, self.slots, strict=True):
            if (parts_of_it := np.ptp(own) + 1) == space.cells:
                names += [f"{name}[{','.join(map(str, c))}]" for c in np.argwhere(space.habitat)]
            else:
                names += [
                    name + f" in part {n + 1}" * int(parts_of_it > 1) for n in range(parts_of_it)
                ]
        return tuple(names)


def _shares_and_weights(space: Space) -> tuple[np.ndarray, np.ndarray]:
    if space.loses_migrants:
        return leading.leading_mode(space)[:2]
    return mixing.settled_shares(space), np.ones(space.cells)
