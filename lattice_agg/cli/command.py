"""What every command does round its own work: options in, report, file and picture out."""

import contextlib
import dataclasses
import inspect
import os
import sys
from collections.abc import Callable
from typing import Any

from lattice_agg.base import journal
from lattice_agg.cli.options import Output
from lattice_agg.cli.report import Report


def as_command(run: Callable[..., Report]) -> Callable[..., None]:
    """Spread each argument that is a group of options into its fields, as Typer needs them."""
    own = inspect.signature(run).parameters
    groups: dict[str, Any] = {
        name: arg.annotation
        for name, arg in own.items()
        if dataclasses.is_dataclass(arg.annotation)
    }

    def command(**values: Any) -> None:
        with journal.kept():
            _command(values)

    def _command(values: dict[str, Any]) -> None:
        wants_json = values.get("json", False)
        if values.get("device") == "cpu":
            # Before JAX is imported, or it starts every card that it finds.
            os.environ["JAX_PLATFORMS"] = "cpu"
        for name, group in groups.items():
            values[name] = group(
                **{field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            )
        output = values.get("output", Output())
        _check_paths(output)
        try:
            # Whatever a user's model prints must not end up in the JSON.
            with contextlib.redirect_stdout(sys.stderr):
                report = run(**values)
        except KeyboardInterrupt:
            resume = " Run the same command to go on." if output.out and output.out.exists() else ""
            print(f"Interrupted.{resume}", file=sys.stderr)
            raise
        report.tell_how_read(journal.current().lines)
        try:
            report.show(as_json=wants_json)
        finally:  # a reader such as `head` may close the pipe, and the files are still wanted
            _write(report, output)

    spread: list[inspect.Parameter] = []
    for name, arg in own.items():
        fields = _fields(groups[name]) if name in groups else [arg]
        spread += [field.replace(kind=field.KEYWORD_ONLY) for field in fields]
    vars(command)["__signature__"] = inspect.Signature(spread)
    command.__annotations__ = {field.name: field.annotation for field in spread}
    command.__doc__ = run.__doc__
    return command


def _fields(group: type) -> list[inspect.Parameter]:
    """A group's own options come before those that it inherits."""
    own = inspect.get_annotations(group)
    return sorted(inspect.signature(group).parameters.values(), key=lambda f: f.name not in own)


def _check_paths(output: Output) -> None:
    if output.out:
        from lattice_agg.storage.atomic import check_writable

        check_writable(output.out.expanduser())
    if output.plot:
        from lattice_agg.plot.drawing import checked_picture_path

        checked_picture_path(output.plot)


def _write(report: Report, output: Output) -> None:
    if report.result is None:
        return
    if output.out:
        if not report.saved:
            report.result.save(output.out, overwrite=output.overwrite)
        print(f"Saved {output.out}", file=sys.stderr)
    if output.plot:
        from lattice_agg.plot import draw

        draw(report.result, output.plot)
        print(f"Drew {output.plot}", file=sys.stderr)
