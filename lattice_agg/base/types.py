"""The array and callable types, named once. Importing them costs nothing, so `--help` is quick."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

PathLike: TypeAlias = str | os.PathLike[str]
Settings: TypeAlias = dict[str, Any]  # values that JSON can hold
Progress: TypeAlias = Callable[[str, float, float], object]  # label, done, total

if TYPE_CHECKING:
    import jax
    import numpy as np
    import numpy.typing as npt
    import xarray
    from jax.extend import core

    Array: TypeAlias = np.ndarray | jax.Array
    ArrayLike: TypeAlias = npt.ArrayLike | jax.Array  # lists and numbers too
    Scalar: TypeAlias = float | Array  # one number, which may be traced
    Count: TypeAlias = int | np.integer | Array  # likewise
    DType: TypeAlias = str | type | np.dtype
    Device: TypeAlias = jax.Device
    Program: TypeAlias = core.ClosedJaxpr
    Dataset: TypeAlias = xarray.Dataset
    ArrayT = TypeVar("ArrayT", np.ndarray, jax.Array)  # what goes in comes out
else:
    Array = ArrayLike = Scalar = Count = DType = Device = Program = Dataset = ArrayT = object

# A JAX function of one state, with keyword parameters. It may return a tuple or a list.
StateFunction: TypeAlias = Callable[..., ArrayLike]
