"""Floats as the numbers that their author meant."""

import functools
import math
from fractions import Fraction

import numpy as np
import sympy as sp

LARGEST_DENOMINATOR = 10_000
CONSTANTS = (sp.pi, 1 / sp.pi, sp.E, sp.sqrt(2), sp.sqrt(3), sp.log(2), 1 / sp.log(2))


@functools.lru_cache(maxsize=4096)
def exact(value: float, within: float = 1e-14) -> sp.Expr:
    """A simple fraction, or one times pi or the like, if it is that close. Otherwise a Float."""
    if not math.isfinite(value):
        return sp.sympify(value)
    if value == int(value) and abs(value) < 1e15:
        return sp.Integer(int(value))
    # Float32 values, in particular, lie close to some fraction by chance.
    largest = min(LARGEST_DENOMINATOR, int((within * max(abs(value), 1) * 1e3) ** -0.5))
    for constant, most in [(sp.S.One, largest), *((c, min(largest, 12)) for c in CONSTANTS)]:
        ratio = value / float(constant)
        simple = Fraction(ratio).limit_denominator(max(most, 1))
        small = constant == 1 or abs(simple.numerator) < 25
        if small and abs(ratio) < 1e15 and abs(simple - ratio) <= within * abs(ratio):
            return sp.Rational(simple.numerator, simple.denominator) * constant
    return sp.Float(value)


def exact_array(values: object) -> np.ndarray:
    """The same for each element. Booleans become SymPy's."""
    array = np.asarray(values)
    single = array.dtype == np.float32

    def convert(value: np.generic) -> sp.Basic:
        if array.dtype.kind != "f":
            return sp.sympify(value.item())
        # A float32 stands for the shortest decimal that rounds to it.
        if single and not (found := exact(float(value), 6e-8)).is_Float:
            return found
        return exact(float(str(value)))

    converted = np.empty(array.size, object)
    converted[:] = [convert(value) for value in array.flat]
    return converted.reshape(array.shape)
