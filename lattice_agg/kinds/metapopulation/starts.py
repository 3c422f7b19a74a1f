"""Starting states. A member's start depends on the seed and its index alone."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import TypeAlias, cast

import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite, one_of, whole_number
from lattice_agg.base.digest import digest
from lattice_agg.base.errors import InputError, one_line
from lattice_agg.base.identity import identify
from lattice_agg.base.precision import driver, is_traced
from lattice_agg.base.types import ArrayLike, Settings, StateFunction
from lattice_agg.space.base import Space
from lattice_agg.systems import cells
from lattice_agg.systems.local import LocalModel, average_cell, evaluate, is_shipped
from lattice_agg.systems.occasion import Occasion, at, occasion_of, seed_key
from lattice_agg.systems.spatial import SpatialSystem
from lattice_agg.systems.system import not_defined

NEAR_EQUILIBRIUM_SPREAD = 0.01
SPIRAL_AMPLITUDE = 0.5
SPIRAL_OFF_CENTRE = 0.05  # of each side


def _point(rng: np.random.Generator, space: Space, species: int) -> np.ndarray:
    state = np.zeros((species, space.habitat.size))
    cell = np.flatnonzero(space.habitat)[int(rng.random() * space.cells)]
    state[:, cell] = 2 * rng.random(species)
    return state.reshape(species, *space.shape)


def _uniform(rng: np.random.Generator, space: Space, species: int) -> np.ndarray:
    return 2 * rng.random((species, *space.shape))


def _near_equilibrium(rng: np.random.Generator, space: Space, species: int) -> np.ndarray:
    return 1 + NEAR_EQUILIBRIUM_SPREAD * (_uniform(rng, space, species) - 1)


def _spiral(rng: np.random.Generator, space: Space, species: int) -> np.ndarray:
    """One full cycle of the local oscillation, laid round a point near the centre."""
    if len(space.shape) != 2:
        raise InputError("A spiral start needs a lattice. On a network use 'point' or 'uniform'.")
    sides = np.array(space.shape)
    centre = (sides - 1) / 2 + SPIRAL_OFF_CENTRE * sides * (2 * rng.random(2) - 1)
    down, right = np.indices(space.shape) - centre[:, None, None]
    return wave(np.arctan2(down, right) + 2 * np.pi * rng.random(), species)


def wave(phase: np.ndarray, species: int) -> np.ndarray:
    """The local oscillation at each cell's phase, with each species a quarter turn behind."""
    return 1 + SPIRAL_AMPLITUDE * np.cos([phase - np.pi / 2 * lag for lag in range(species)])


PATTERNS = {
    "point": _point,
    "uniform": _uniform,
    "spiral": _spiral,
    "near-equilibrium": _near_equilibrium,
}


@dataclasses.dataclass(frozen=True)
class Start:
    """A random start for a `Metapopulation`.

    For individuals, each cell then draws a Poisson number with that density as its mean.

    Args:
        kind: the pattern, in units of `scale`. "point": one random cell draws from U(0, 2), and
            the rest are empty. "uniform": every cell draws so. "near-equilibrium": every cell
            draws from U(0.99, 1.01). "spiral": one cycle of amplitude 0.5 round the centre of a
            lattice, each species a quarter turn behind the one before.
        scale: (species,), a typical density of each; by default the local model's positive
            equilibrium.

    Example:
        >>> import lattice_agg as la
        >>> system = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(10))
        >>> state = la.Start("near-equilibrium", scale=[20, 5]).draw(system)
        >>> state.shape, state.mean(axis=(1, 2)).round(1)
        ((2, 10, 10), array([20.,  5.]))
    """

    kind: str = "point"
    scale: Sequence[float] | None = None

    def draw(self, system: SpatialSystem, *, seed: int = 0, member: int = 0) -> np.ndarray:
        """Draw the state from which one member of an ensemble starts.

        Args:
            system: a `Metapopulation`.
            seed: that of the ensemble.
            member: its number, from 0.

        Returns:
            An array of shape `(species, *space)`.
        """
        return Starts(system, self, seed).block(whole_number("member", member, 0), 1)[0]


StartLike: TypeAlias = str | Start | Callable[[np.random.Generator], ArrayLike] | ArrayLike


class Starts:
    """The starts of an ensemble, drawn on the host so that every device gets the same ones.

    `start` is a name, a `Start`, a function of a NumPy `Generator`, one state, or many.
    Given states are copied, unless they are only `borrowed` for the length of one call.
    """

    def __init__(
        self,
        system: SpatialSystem,
        start: StartLike,
        seed: int,
        *,
        borrowed: bool = False,
        checked: bool = True,
    ) -> None:
        self.seed = whole_number("seed", seed, minimum=0, maximum=2**63 - 1)
        self._space, self._shape = system.space, system.state_shape
        self._whole, self._random = system.individuals, system.random
        # A user's own model may have turned negative in the run that this one continues.
        lenient = system.signed or not (is_shipped(system.local) or system.individuals)
        self._least = -np.inf if lenient else 0
        self._start = Start(start) if isinstance(start, str) else start
        self._given: np.ndarray | None = None
        self.many_given = False
        if isinstance(self._start, Start):
            one_of("start", self._start.kind, PATTERNS)
            self._scale = _scale(system, self._start.scale)
        elif not callable(start):
            states = self._checked(start, many=True, copy=not borrowed)
            self.many_given = states.ndim > len(self._shape)
            self._start = self._given = states.reshape(-1, *self._shape)  # one copy to pickle
        if checked:
            _check_defined(system, self.block(0, 1)[0])

    @property
    def drawn(self) -> bool:
        """Whether each block is a new array."""
        return self._given is None

    def count(self, members: int | None, default: int) -> int:
        """The size of the ensemble."""
        if members is None:
            return default if self._given is None else len(self._given)
        members = whole_number("members", members)
        shared = self._random and not self.many_given  # chance alone sets the members apart
        if self._given is not None and members > len(self._given) and not shared:
            raise InputError(
                f"{members} members need {members} starts, and {len(self._given)} were given. "
                "Leave out members, or use a random start."
            )
        return members

    def chosen(self, members: int | None, member: int | None) -> tuple[int, int]:
        """The number of the first member of a simulation, and how many it has."""
        if member is None:
            return 0, self.count(members, default=1)
        if members is not None:
            raise InputError("member picks one run of an ensemble, so it goes without members.")
        number = whole_number("member", member, minimum=0)
        if self.many_given:
            self.count(number + 1, default=1)
        return number, 1

    def ensemble(self, members: int | None, member: int | None) -> Settings:
        """The settings of that choice."""
        if member is not None:
            return {"members": None, "member": int(member)}
        many = members is not None or self.many_given
        return {"members": self.count(members, default=1) if many else None}

    def block(self, first: int, count: int) -> np.ndarray:
        if self._given is not None:
            if not self.many_given:
                return self._given.repeat(count, axis=0) if count > 1 else self._given
            return self._given[first : first + count]
        states = np.empty((count, *self._shape))  # filled in place: a stack would double the memory
        for index in range(count):
            states[index] = self._draw(first + index)
        return states

    def settings(self) -> Settings:
        if self._given is not None:
            return {"start": f"given {digest(self._given)}"} | (
                {"seed": self.seed} if self._random else {}
            )
        if isinstance(self._start, Start):
            return {"start": self._start.kind, "scale": self._scale.tolist(), "seed": self.seed}
        return {"start": f"function {digest(self.block(0, 4))}", "seed": self.seed}

    def identity(self, members: int) -> Settings:
        """What `settings` cannot tell: a function is known by every start that it has to draw."""
        if isinstance(self._start, Start) or self._given is not None:
            return {}
        starts = identify([identify(self._draw(member)) for member in range(members)])
        return {"start_identity": {"members": members, "starts": starts}}

    def _draw(self, member: int) -> np.ndarray:
        rng = np.random.Generator(np.random.PCG64([self.seed, member]))
        if isinstance(self._start, Start):
            pattern = PATTERNS[self._start.kind](rng, self._space, self._shape[0])
            state = (pattern.T * self._scale).T * self._space.habitat
            return rng.poisson(np.minimum(state, 1e18)).astype(float) if self._whole else state
        try:
            state = cast(Callable[[np.random.Generator], ArrayLike], self._start)(rng)
        except Exception as error:
            raise InputError(
                f"The start function raised {one_line(error)}. "
                "It must take a NumPy Generator and return a state."
            ) from error
        return self._checked(state, many=False, copy=False)

    def _checked(self, start: object, *, many: bool, copy: bool) -> np.ndarray:
        states = finite("Each density of the start", start, self._least, copy=copy)
        extra = states.ndim - len(self._shape)
        if extra not in (0, int(many)) or states.shape[extra:] != self._shape or not states.size:
            raise InputError(
                f"The start has shape {states.shape}. Give {self._shape}, which is (species, "
                f"{', '.join(self._space.axes)})" + (", or a stack of those." if many else ".")
            )
        if self._whole and (fractions := states[states % 1 != 0]).size:
            raise InputError(
                f"Individuals need a start of whole numbers, and it holds {fractions[0]:g}. "
                "Round it, or use a random start."
            )
        if self._space.cells < self._space.habitat.size:
            occupied = states.reshape(-1, *self._space.shape).any(axis=0)
            if len(stranded := np.argwhere(occupied & ~self._space.habitat)):
                raise InputError(
                    f"The start places population outside the habitat, in {len(stranded)} cells "
                    f"(the first is {stranded[0].tolist()}). Set those cells to 0."
                )
        return states


@driver
def _check_defined(system: SpatialSystem, start: np.ndarray) -> None:
    """A model that gives 0 / 0 in an empty cell would pass for one whose members all explode."""
    densities = start[:, system.space.habitat]
    if system.leaving is not None:
        _check_mobility(system, cells.on_habitat(system.leaving, system.space), densities)
    if isinstance(system.local, LocalModel) or densities.all():
        return
    now = occasion_of(seed_key(0), 0, 0) if system.needs else Occasion()
    emptiest = densities[:, np.argmin(np.count_nonzero(densities, axis=0))]
    cell = at(average_cell(system.local, system.space.habitat), now)
    if np.isfinite(evaluate(cell, jnp.asarray(emptiest))).all():
        return
    broken = ~np.isfinite(np.asarray(at(system, now)(start))).reshape(len(start), -1).all(axis=1)
    if broken.any():
        names = ", ".join(np.array(system.species)[broken])
        raise not_defined(names, f"in a cell with the densities {emptiest.tolist()}")


def _check_mobility(system: SpatialSystem, leaving: StateFunction, densities: np.ndarray) -> None:
    shares, most = (
        np.asarray(cells.each_cell(leaving, jnp.asarray(densities))),
        np.inf if system.continuous else 1,
    )
    for species, cell in np.argwhere(~((shares >= 0) & (shares <= most)) & (densities != 0)):
        raise InputError(
            f"The mobility of {system.species[species]} is {shares[species, cell]:g} in a cell "
            f"with the densities {densities[:, cell].tolist()}. It must lie from 0 to {most:g}."
        )


def _scale(system: SpatialSystem, given: Sequence[float] | None) -> np.ndarray:
    species = len(system.species)
    if given is not None:
        scale = np.atleast_1d(finite("The scale of a start", given, minimum=0))
        if scale.shape != (species,):
            raise InputError(f"The scale of a start needs {species} numbers, one per species.")
        return scale
    if is_traced(system):
        raise InputError(
            "Random starts are scaled by the model's equilibrium, which is not sought inside grad, "
            "jit or vmap. Give an array, or Start(kind, scale=...)."
        )
    equilibrium = system.typical_densities()
    if equilibrium is None:
        raise InputError(
            "Random starts are scaled by the model's positive equilibrium, and none was found. "
            "Give a typical density per species with --scale, or Start(kind, scale=...)."
        )
    return equilibrium
