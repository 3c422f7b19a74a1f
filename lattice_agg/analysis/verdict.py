"""An equilibrium, its eigenvalues, and what they mean in words."""

from __future__ import annotations

import dataclasses
import textwrap
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from lattice_agg.analysis.level import level_note
from lattice_agg.analysis.modes import ModeSpectrum
from lattice_agg.analysis.trend import ROUNDING, trends
from lattice_agg.base.display import Displayed, Rows
from lattice_agg.base.types import Settings
from lattice_agg.storage.result_file import Result, Variables

if TYPE_CHECKING:
    import xarray


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Displayed):
    """One equilibrium, with its eigenvalues and their meaning.

    Attributes:
        state: shaped like the model's state. At a uniform equilibrium of a metapopulation it is
            (species,), one cell's densities.
        eigenvalues: (eigenvalues,), the most unstable first. A large model lists the leading ones
            only.
        continuous: whether they are rates per unit time, and not factors per generation.
        modes: at a uniform equilibrium of a metapopulation, the `ModeSpectrum`; otherwise None.
        dispersal_driven: whether it is unstable on the space, though one cell alone is stable.
    """

    state: np.ndarray
    eigenvalues: np.ndarray
    continuous: bool
    modes: ModeSpectrum | None = None
    dispersal_driven: bool = False
    _advice: str = ""
    _doubt: float = 0  # how far the leading eigenvalue moves within the state's own error
    _even: bool = False  # whether a state of all cells is the same in each

    def _facts(self) -> dict[str, object]:
        measure = "spectral_abscissa" if self.continuous else "spectral_radius"
        return {"state": self.state, "stable": self.stable, measure: getattr(self, measure)}

    @property
    def spectral_radius(self) -> float:
        """The largest modulus of an eigenvalue. A map is stable if it is below 1."""
        return float(np.abs(self.eigenvalues).max())

    @property
    def spectral_abscissa(self) -> float:
        """The largest real part of an eigenvalue. An ODE is stable if it is below 0."""
        return float(self.eigenvalues.real.max())

    @property
    def stable(self) -> bool:
        """Whether all small disturbances die away. A `neutral` equilibrium is not stable."""
        return self._trend < 0

    @property
    def neutral(self) -> bool:
        """Whether the linearisation leaves the question open."""
        return self._trend == 0

    @property
    def verdict(self) -> str:
        """What small disturbances do, in a sentence."""
        leading = self.eigenvalues[0]
        turns = abs(leading.imag) > 1e-7 * abs(leading) + ROUNDING * self.spectral_radius
        flips = not self.continuous and not turns and leading.real < 0
        if self.neutral:
            shape = "a centre: the linear terms neither damp nor drive its oscillation"
            return (
                f"Neutral, {shape if turns else 'so the linear terms do not decide'}.{self._advice}"
            )
        manner = " in oscillations" if turns else ", alternating in sign" if flips else " steadily"
        if self.stable:
            return f"Stable: small disturbances die away{manner}."
        if self.dispersal_driven:
            what = self.modes.name if self.modes else "a pattern"
            return f"Unstable through dispersal, though one cell is stable: {what} grows{manner}."
        where = f", fastest in {self.modes.name}" if self.modes else ""
        return f"Unstable: small disturbances grow{manner}{where}."

    @property
    def _trend(self) -> int:
        return int(trends(self.eigenvalues, self.continuous, self._doubt).max())


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Stability(Result):
    """What `stability` returns. Print it for a verdict on each equilibrium.

    Attributes:
        equilibria: each `Equilibrium`, in order of the number of species present, most first.
        names: of the variables, or of the species of a metapopulation.
        settings: the model, its parameters and the box that was searched.
    """

    equilibria: list[Equilibrium]
    names: tuple[str, ...]
    settings: Settings

    kind: ClassVar[str] = "stability"

    def _facts(self) -> dict[str, object]:
        stable = [point.stable for point in self.equilibria]
        return {"states": [self.summary(point) for point in self.equilibria], "stable": stable}

    def _table(self) -> Rows:
        return ("equilibrium", "verdict"), [(self.label(p), p.verdict) for p in self.equilibria]

    def __str__(self) -> str:
        lines = [f"{self.label(point)}. {point.verdict}" for point in self.equilibria]
        if lines and self.equilibria[0].continuous and (modes := self.equilibria[0].modes):
            lines[0] += "\n" + textwrap.indent(modes.summary, "  ")
        return "\n".join(level_note(self.settings) + (lines or ["No equilibrium was found."]))

    def label(self, point: Equilibrium) -> str:
        """The `summary` of an equilibrium as text, with the names."""
        values, suffix = self.summary(point), " in every cell" if point.modes else ""
        if values.size != point.state.size:
            spread = "evenly" if point._even else "unevenly"
            suffix = f" in total, {spread} spread" if values.any() else ""
        pairs = zip(self.names, values, strict=True)
        return ", ".join(f"{name} = {value:.7g}" for name, value in pairs) + suffix

    def summary(self, point: Equilibrium) -> np.ndarray:
        """One number per name: the state itself, or the totals of a map."""
        return point.state.reshape(len(self.names), -1).sum(axis=1)

    def to_dataset(self) -> xarray.Dataset:
        points = self.equilibria
        values = np.full(
            (len(points), max((len(p.eigenvalues) for p in points), default=0)), np.nan + 0j
        )
        for row, point in zip(values, points, strict=True):
            row[: len(point.eigenvalues)] = point.eigenvalues
        states = np.reshape(
            [self.summary(point) for point in points], (len(points), len(self.names))
        )
        variables: Variables = {
            "state": (("equilibrium", "variable"), states),
            "stable": ("equilibrium", np.array([point.stable for point in points], bool)),
            "verdict": ("equilibrium", np.array([point.verdict for point in points], str)),
            "eigenvalue_real": (("equilibrium", "rank"), values.real),
            "eigenvalue_imag": (("equilibrium", "rank"), values.imag),
        }
        if points and (modes := points[0].modes):
            axes = ("patch",) if modes.pattern.ndim == 1 else ("row", "column")
            variables["mode_tau"] = ("mode", modes.modes.real)
            variables["mode_tau_imag"] = ("mode", modes.modes.imag)
            variables["mode_growth"] = ("mode", modes.growth)
            variables["curve_tau"] = ("sample", modes._curve[0])
            variables["curve_growth"] = ("sample", modes._curve[1])
            variables["mode_pattern"] = (axes, modes.pattern)
            if modes.bands is not None:
                variables["band"] = (("bands", "end"), modes.bands)
                variables |= {"growing": modes.growing, "critical_eps": modes.critical_eps}
        return self._dataset(variables, {"variable": list(self.names)})
