"""Tell the caller how far a run has come."""

import contextlib
from collections.abc import Iterator

from lattice_agg.base.errors import InputError
from lattice_agg.base.types import Progress


@contextlib.contextmanager
def reporter(progress: Progress | bool | None) -> Iterator[Progress]:
    """The caller's own function, a bar with the time left for True, or else nothing."""
    if callable(progress):
        yield progress
    elif progress not in (True, False, None):
        raise InputError(
            f"progress must be True, False, or a function (label, done, total), not {progress!r}."
        )
    elif progress:
        with _bar() as update:
            yield update
    else:
        yield lambda *_: None


@contextlib.contextmanager
def _bar() -> Iterator[Progress]:
    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    screen = console.Console(stderr=True)
    # A log cannot be redrawn, so there the bar is written once, at the end, and stays.
    with progress.Progress(*columns, console=screen, transient=screen.is_terminal) as bar:
        task = bar.add_task("compiling", total=None)

        def update(label: str, done: float, total: float) -> None:
            if label != bar.tasks[0].description or done < bar.tasks[0].completed:
                bar.reset(task, description=label, completed=done)  # type: ignore[arg-type]
            bar.update(task, completed=done, total=total)

        yield update
