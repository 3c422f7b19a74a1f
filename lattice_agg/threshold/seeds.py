"""The patterns from which the ramp begins: one wave, as wide as the space allows.

Saved trials name a seed by its number, so a change here needs a new kind of `Source`.
"""

import contextlib
import functools

import numpy as np
import scipy.ndimage
import scipy.sparse
from scipy.sparse import linalg

from lattice_agg.base.errors import NOT_DIFFERENTIABLE
from lattice_agg.kinds.metapopulation.starts import Start, Starts, wave
from lattice_agg.space import mixing, spectrum
from lattice_agg.space.base import Space
from lattice_agg.space.lattice import Lattice
from lattice_agg.systems.spatial import SpatialSystem

SEEDS = 8


class Seeds:
    """On a whole lattice with edges, all are spirals.

    Elsewhere every second seed is another wave: round the roomiest part of the habitat, along
    a periodic lattice, or round the widest loop of a network, whose other seeds are uniform.
    """

    def __init__(self, system: SpatialSystem, starts: Starts) -> None:
        self._system, self._starts = system, starts
        # Given starts have no seed among their settings, so none may bear on saved work.
        self._seed = starts.settings().get("seed", 0)

    def __call__(self, number: int) -> np.ndarray:
        space = self._system.space
        rng = np.random.default_rng([self._seed, number])
        if number % 2 == 0 or (phase := _phase(space, number // 2, rng)) is None:
            return self._plain.block(number, 1)[0]
        pattern = wave(phase + 2 * np.pi * rng.random(), len(self._scale))
        state = (pattern.T * self._scale).T * space.habitat
        return rng.poisson(state).astype(float) if self._system.individuals else state

    @functools.cached_property
    def _plain(self) -> Starts:
        kind = "spiral" if isinstance(self._system.space, Lattice) else "uniform"
        return Starts(self._system, Start(kind, self._scale.tolist()), self._seed)

    @functools.cached_property
    def _scale(self) -> np.ndarray:
        """That of the random starts, or the equilibrium, or what the first start holds."""
        system = self._system
        scale = self._starts.settings().get("scale")
        if scale is None:
            with contextlib.suppress(*NOT_DIFFERENTIABLE):
                scale = system.typical_densities()
        if scale is None:
            fields = self._starts.block(0, 1)[0]
            scale = [field.sum() / max(1, np.count_nonzero(field)) for field in fields]
        return np.array(scale)


def _phase(space: Space, turn: int, rng: np.random.Generator) -> np.ndarray | None:
    if not isinstance(space, Lattice):
        return _round_the_network(space)
    down, right = np.indices(space.shape)
    if space.boundary == "periodic":  # a torus cannot hold a lone spiral
        return 2 * np.pi * (down, right)[turn % 2] / space.shape[turn % 2]
    if space.habitat.all():
        return None
    # A spiral can turn round a hole, so alternate seeds count holes as room.
    room = scipy.ndimage.binary_fill_holes(space.habitat) if turn % 2 else space.habitat
    depth = scipy.ndimage.distance_transform_edt(np.pad(room, 1))[1:-1, 1:-1]
    deepest = np.argwhere(depth == depth.max())
    middle = deepest[np.argmin(np.abs(deepest - deepest.mean(axis=0)).sum(axis=1))]
    centre = middle + rng.uniform(-0.5, 0.5, 2)
    return np.arctan2(down - centre[0], right - centre[1])


@functools.lru_cache(maxsize=1)
def _round_the_network(space: Space) -> np.ndarray | None:
    """The angle of each patch of the largest part, in the plane of its two smoothest modes."""
    patches = max(mixing.components(space), key=len)
    if len(patches) < 3:
        return None
    links = (space.transfer + space.transfer.T)[patches][:, patches]
    laplacian = scipy.sparse.csc_array(scipy.sparse.diags_array(links.sum(axis=1)) - links)
    if len(patches) <= spectrum.DENSE_UP_TO:
        values, modes = np.linalg.eigh(laplacian.toarray())
    else:
        start = np.random.default_rng(0).uniform(size=len(patches))
        try:
            values, modes = linalg.eigsh(laplacian, 3, sigma=-1e-6, v0=start)
        except linalg.ArpackError:
            return None
    phase = np.zeros(space.shape)
    phase[patches] = np.arctan2(*modes[:, np.argsort(values)[1:3]].T)
    return phase
