"""The `lattice-agg` command. Nothing heavy is imported until a command runs."""

import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

import lattice_agg
from lattice_agg.base.errors import LatticeAggError, one_line
from lattice_agg.cli import (
    aggregate,
    bifurcation,
    cache,
    compare,
    examples,
    fit,
    info,
    landscape,
    matrix,
    models,
    plot,
    reproduce,
    simulate,
    stability,
    synchrony,
    threshold,
)
from lattice_agg.cli.command import as_command
from lattice_agg.cli.help import command_class

app = typer.Typer(rich_markup_mode=None, pretty_exceptions_enable=False)
for module in (
    threshold,
    simulate,
    synchrony,
    aggregate,
    compare,
    stability,
    bifurcation,
    matrix,
    fit,
    landscape,
    models,
    plot,
    reproduce,
    examples,
    info,
):
    name, summary = module.__name__.rpartition(".")[2], str(module.run.__doc__).partition("\n")[0]
    app.command(name, cls=command_class(module.HELP), short_help=summary)(as_command(module.run))


@app.callback(invoke_without_command=True)
def _overview(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", help="Show the version; info tells more.")
    ] = False,
) -> None:
    """Simulate populations that move fast and breed slowly, and learn when the model of their
    totals can be trusted.

    Start with: lattice-agg threshold --plot threshold.png

    Each command's --help ends with examples.
    """
    if version or context.invoked_subcommand is None:
        print(lattice_agg.__version__ if version else context.get_help())
        raise typer.Exit


def main() -> None:
    cache.enable()
    # A batch system ends a job with SIGTERM. Treat it as Ctrl-C, which saves the work.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.exit(run(sys.argv[1:]))


def run(arguments: Sequence[str]) -> int:
    """The exit status: 0, 2 for a failure with a known cause, 130 if interrupted, else 1."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return app(arguments, prog_name="lattice-agg", standalone_mode=False) or 0
    except LatticeAggError as error:
        return _fail(str(error), 2)
    except MemoryError:
        return _fail("Out of memory. Use fewer members or workers, or a smaller space.", 2)
    except OSError as error:
        return _fail(f"{one_line(error)}. Check the path and the free space.", 2)
    except Exception as error:
        if hasattr(error, "format_message"):  # a mistake on the command line
            return _fail(f"{error.format_message().rstrip('.')}. See --help.", 2)
        if os.environ.get("LATTICE_AGG_DEBUG"):
            raise
        return _fail(f"Unexpected {one_line(error)}. Set LATTICE_AGG_DEBUG=1 for the traceback.", 1)


def _fail(message: str, status: int) -> int:
    print("error:", " ".join(message.splitlines()), file=sys.stderr)
    return status


def _show_warning(message: object, *_: Any, **__: Any) -> None:
    if not cache.heals(str(message)):
        print(f"warning: {message}", file=sys.stderr)
