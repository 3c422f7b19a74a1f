"""Load a user's model from `file.py:name`."""

import sys
import traceback
import types
from pathlib import Path

from lattice_agg.base.digest import digest
from lattice_agg.base.errors import InputError, one_line
from lattice_agg.base.types import StateFunction

MODULE_PREFIX = "_lattice_agg_model_"


def is_model_file(spec: str) -> bool:
    return spec.endswith(".py") or ".py:" in spec


def load_model(spec: str) -> StateFunction:
    """Run the file as a module, and return the object that it calls `name`."""
    if spec.endswith(".py"):
        raise InputError(f"Name the model inside the file too, as in {spec}:my_model.")
    filename, _, name = spec.rpartition(":")
    path = Path(filename).expanduser()
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the model file {path}: {error.strerror}.") from None
    module = types.ModuleType(MODULE_PREFIX + digest(source))
    module.__file__ = str(path.resolve())
    vars(module)["__source_digest__"] = digest(source.replace(b"\r\n", b"\n"))
    sys.modules[module.__name__] = module
    # As for a script, the file may import its neighbours.
    sys.path.insert(0, str(path.resolve().parent))
    try:
        exec(compile(source, module.__file__, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == module.__file__]
        where = f" at line {lines[-1]}" if lines else ""
        raise InputError(
            f"The model file {path} raised {one_line(error)}{where}. Mend the file and run again."
        ) from error
    finally:
        sys.path.pop(0)
    if not hasattr(module, name):
        defined = [
            key
            for key, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", "") == module.__name__
        ]
        raise InputError(
            f"{path} defines no {name!r}. It defines: {', '.join(defined) or 'nothing'}."
        )
    return getattr(module, name)
