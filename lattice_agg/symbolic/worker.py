"""Algebra under a time limit. It runs in a process of its own, since a thread cannot be stopped."""

import faulthandler
import io
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import TypeVar

import sympy.core.random

from lattice_agg.base.display import shortened
from lattice_agg.symbolic.result import FormulaError

T = TypeVar("T")

GRACE = 5.0  # seconds after which a worker whose parent has died ends itself


def within(seconds: float, work: Callable[..., Iterator[T]], *given: object) -> tuple[list[T], str]:
    """What `work(*given)` yields in that time, and why it was cut short, if it was."""
    # The same packages as here; and a fixed order of sets, so that a formula is always the same.
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(os.path.abspath(str(folder)) for folder in sys.path),
        "PYTHONHASHSEED": "0",
    }
    try:
        ended = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=pickle.dumps((seconds, work, given)),
            capture_output=True,
            timeout=seconds,
            env=environment,
        )
    except subprocess.TimeoutExpired as late:
        return _results(late.stdout or b""), f"the time limit of {seconds:g} s was reached"
    except OSError as error:
        raise FormulaError(f"Python could not be started for the algebra: {error}.") from error
    if ended.returncode:
        reason = ended.stderr.decode(errors="replace").strip().splitlines() or ["it was killed"]
        return _results(ended.stdout), f"SymPy failed ({shortened(reason[-1])})"
    return _results(ended.stdout), ""


def _results(output: bytes) -> list:
    stream, results = io.BytesIO(output), []
    while True:
        try:
            results.append(pickle.load(stream))
        except (EOFError, pickle.UnpicklingError):  # the last may have been cut off
            return results


def _serve() -> None:
    output, sys.stdout = sys.stdout.buffer, sys.stderr
    seconds, work, given = pickle.load(sys.stdin.buffer)
    faulthandler.dump_traceback_later(seconds + GRACE, exit=True)
    sympy.core.random.seed(0)  # factoring tries random points, and its time depends on them
    for result in work(*given):
        output.write(pickle.dumps(result))
        output.flush()


if __name__ == "__main__":
    _serve()
