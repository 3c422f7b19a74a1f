"""What a study is given, and what it gives back."""

import dataclasses
import time
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import lattice_agg as la
from lattice_agg.base.types import Progress
from lattice_agg.kinds.metapopulation.system import Metapopulation
from lattice_agg.storage.atomic import write_atomically
from lattice_agg.threshold.result import Threshold

T = TypeVar("T")

CLASSIC, LOGISTIC = la.models.NicholsonBailey(), la.models.LogisticNicholsonBailey()


class Finding(NamedTuple):
    """`published` is empty where the source prints nothing to compare with."""

    quantity: str
    published: str
    ours: str
    note: str = ""


@dataclasses.dataclass(frozen=True)
class Context:
    figure: Figure
    folder: Path
    quick: bool
    workers: int | None = None
    progress: Progress | None = None

    def choose(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def panels(
        self, rows: int, columns: int, width: float = 3.6, height: float = 3.1
    ) -> np.ndarray:
        self.figure.set_size_inches(width * columns, height * rows)
        return self.figure.subplots(rows, columns)

    def panel(self, width: float, height: float) -> Axes:
        self.figure.set_size_inches(width, height)
        return self.figure.subplots()

    def threshold(
        self, name: str, system: Metapopulation, members: int, **options: Any
    ) -> tuple[Threshold, float]:
        """An estimate that resumes from saved work, and the seconds spent on that file in all."""
        path = self.folder / "saved" / f"{name}.nc"
        clock = path.with_suffix(".seconds")
        earlier = float(clock.read_text()) if clock.exists() and path.exists() else 0.0
        began = noted = time.monotonic()

        def note_time() -> float:
            seconds = earlier + time.monotonic() - began
            write_atomically(clock, f"{seconds:.1f}".encode())
            return seconds

        def progress(label: str, done: float, total: float) -> None:
            nonlocal noted
            if time.monotonic() - noted > 5:
                noted = time.monotonic()
                note_time()
            if self.progress:
                self.progress(f"{name}, {label}", done, total)

        result = la.estimate_threshold(
            system, members, workers=self.workers, out=path, progress=progress, **options
        )
        return result, note_time()
