"""A model that conserves totals, as a closed epidemic does, analysed where they have one value."""

import warnings
from collections.abc import Sequence

import jax
import numpy as np
import scipy.linalg

from lattice_agg.base.errors import InputError
from lattice_agg.base.types import ArrayLike, ArrayT, Settings
from lattice_agg.kinds.linear.blocks import total_names
from lattice_agg.kinds.nonlinear.conserved import tidied
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.system import System

SPREADS = (0.3, 0.7, 1, 2, 3, 4, 5, 7)  # of the logarithms of the states that are sampled
ROUNDING = 2e-14  # tight, since the slow part of a stiff model is a leak too


class OnLevel(Dynamics):
    """`change` gains a pull towards the level set, which makes its equilibria isolated."""

    def __init__(self, free: Dynamics, totals: np.ndarray, start: np.ndarray) -> None:
        vars(self).update(vars(free))  # with what it has compiled
        self.totals, self.levels = totals, totals @ start
        self._bound = _pivots(totals * free.scale())  # the variables that follow from the others
        self._others = np.setdiff1d(np.arange(self.size), self._bound)
        self._carry = np.zeros(totals.T.shape)
        self._carry[self._bound] = np.linalg.inv(totals[:, self._bound])
        rates = np.nan_to_num(np.abs(np.diag(free.linearise(free.scale())[1])), posinf=0)
        self._rate = (rates.max() or 1) if self.continuous else 1

    def off_level(self, state: ArrayT) -> ArrayT:
        return self._carry @ (self.totals @ state - self.levels)

    def change(self, model: System, state: jax.Array) -> jax.Array:
        return super().change(model, state) - self._rate * self.off_level(state)

    def linearise(
        self, state: np.ndarray, model: System | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        value, jacobian = super().linearise(state, model)
        pull = self._rate * self._carry @ self.totals
        return value - self._rate * self.off_level(state), jacobian - pull

    def reduced(self, jacobians: np.ndarray) -> np.ndarray:
        along = (np.eye(self.size) - self._carry @ self.totals)[:, self._others]
        return jacobians[..., self._others, :] @ along

    @property
    def conserved(self) -> dict[str, float]:
        own = ~_outside_habitat(self.model, self.totals)
        names = total_names(self.totals[own], self.names) if own.any() else ()
        return dict(zip(names, self.levels[own].tolist(), strict=True))


def held(
    dynamics: Dynamics,
    start: ArrayLike | None = None,
    box: np.ndarray | None = None,
    models: Sequence[System] = (),
) -> Dynamics:
    """On the level set of the start if the model conserves linear totals, and otherwise as it is.

    `models` are versions of it at other parameter values, if those are to be varied.
    """
    if box is not None and len(box) != dynamics.size:
        raise InputError(f"box needs {dynamics.size} ranges: {', '.join(dynamics.names)}.")
    if start is not None:
        dynamics.known_state = dynamics.model.checked_start(start).ravel()
    scale, models = dynamics.scale(box), models or [dynamics.model]
    totals = _conserved(dynamics, scale, models)
    if len(models) > 1 and all(len(_conserved(dynamics, scale, [m])) > len(totals) for m in models):
        raise InputError(
            "The model conserves a total whose weights depend on the varied parameter. Rescale "
            "its variables so that they do not, or eliminate one of them."
        )
    if not 0 < len(totals) < dynamics.size:
        return dynamics
    no_choice = _outside_habitat(dynamics.model, totals).all()
    if start is not None or no_choice or dynamics.model.default_start() is not None:
        return OnLevel(dynamics, totals, dynamics.typical)
    dynamics.known_state = dynamics.typical if box is None else box.mean(axis=1)
    level = OnLevel(dynamics, totals, dynamics.typical)
    warnings.warn(
        f"The model conserves a total, so its equilibria depend on the start. None was given, so "
        f"{_written(level.conserved)} is assumed. Give a start.",
        stacklevel=4,
    )
    return level


def _outside_habitat(model: System, totals: np.ndarray) -> np.ndarray:
    """An ODE's slope is 0 in a cell that is not habitat, so each such cell passes for a total."""
    if (system := model.on_space()) is None:
        return np.zeros(len(totals), bool)
    inside = np.broadcast_to(system.space.habitat, system.state_shape).ravel()
    return np.count_nonzero(totals[:, inside], axis=1) == 0


def level_note(settings: Settings) -> list[str]:
    conserved = settings.get("conserved")
    return (
        [f"The model conserves {_written(conserved)}, so this is for that level."]
        if conserved
        else []
    )


def _written(conserved: dict[str, float]) -> str:
    return " and ".join(f"{name} = {value:.7g}" for name, value in conserved.items())


def without_neutral(values: np.ndarray, count: int, continuous: bool = False) -> np.ndarray:
    """Less the `count` nearest to 1, or to 0 for rates, which belong to conserved totals."""
    return np.delete(values, np.argsort(np.abs(values - (not continuous)))[:count])


def _conserved(dynamics: Dynamics, scale: np.ndarray, models: Sequence[System]) -> np.ndarray:
    """The rows U for which U @ change is zero at all sampled states, and so is its derivative."""
    rng, nothing = np.random.default_rng(0), np.zeros((0, dynamics.size))
    blocks: list[np.ndarray] = []
    for number, spread in enumerate(SPREADS):
        state = scale * np.exp(rng.normal(0, spread, dynamics.size))
        if dynamics.model.is_signed and number:
            state *= rng.choice([-1, 1], dynamics.size)
        value, jacobian = dynamics.linearise(state, models[number % len(models)])
        block = np.column_stack([jacobian * state, value])
        if not np.isfinite(block).all():
            continue
        # A map's change is a difference, whose rounding is that of the state.
        sizes = np.maximum(np.abs(block).max(axis=1), 0 if dynamics.continuous else np.abs(state))
        if not blocks:
            units = np.where(sizes > 0, sizes, scale)
        blocks.append(block / units[:, None] / ((sizes / units).max() or 1))
        if len(blocks) == 1 and scipy.linalg.svdvals(blocks[0]).min() > 1e3 * ROUNDING:
            return nothing
    if len(blocks) < 2:
        return nothing
    directions, strengths, _ = np.linalg.svd(np.hstack(blocks), full_matrices=False)
    basis = directions[:, strengths <= ROUNDING * max(1, strengths[0])].T
    if not len(basis):
        return nothing
    basis = np.linalg.solve(basis[:, _pivots(basis)], basis)
    return np.array([tidied(row / units) for row in np.where(np.abs(basis) < 1e-11, 0, basis)])


def _pivots(rows: np.ndarray) -> np.ndarray:
    """The columns that make the best-conditioned square."""
    scaled = rows / np.abs(rows).max(axis=1, keepdims=True)
    return np.sort(scipy.linalg.qr(scaled, pivoting=True, mode="r")[1][: len(rows)])
