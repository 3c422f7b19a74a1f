"""What a space looks like to a migrant: its separate parts, and how fast each mixes."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from lattice_agg.base.types import Settings
from lattice_agg.space import mixing
from lattice_agg.space.base import Space
from lattice_agg.storage.result_file import Result

if TYPE_CHECKING:
    import xarray


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Survey(Result):
    """Components are listed largest first."""

    space: Space
    values: np.ndarray | None
    components: list[np.ndarray]
    mixing_times: list[float]
    settings: Settings

    kind: ClassVar[str] = "landscape"

    def to_dataset(self) -> xarray.Dataset:
        rank = np.zeros(self.space.cells, np.int32)
        for number, cells in enumerate(self.components, start=1):
            rank[cells] = number
        component = np.zeros(self.space.shape, np.int32)
        component[self.space.habitat] = rank
        variables = {
            "component": (self.space.axes, component),
            "mixing_time": ("part", self.mixing_times),
        }
        if self.values is not None:
            variables["value"] = (self.space.axes, self.values)
        return self._dataset(variables, self.space.coords(), source=self.settings["source"])


def survey(space: Space, values: np.ndarray | None, mobility: float, source: str) -> Survey:
    parts, moduli = mixing.components(space), mixing.second_moduli(space, mobility)
    order = sorted(range(len(parts)), key=lambda index: -len(parts[index]))
    times = [mixing.mixing_time(moduli[index]) for index in order]
    settings = {"source": source, **space.settings(), "mobility": mobility}
    return Survey(space, values, [parts[index] for index in order], times, settings)
