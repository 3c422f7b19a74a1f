"""exp(x) and expm1(x) for the price of one polynomial, to within a few units in the last place.

XLA's own pair costs more than a whole dispersal step. `core(x)` is expm1 near zero and exp
elsewhere; either function follows from it by one addition that cancels nothing.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

NEAR_ZERO = 0.34  # just inside ln(2)/2, where no power of two is split off
# ln 2 in two parts, the first short enough for its product with an exponent to be exact
LN2 = {64: (0.6931471803691238, 1.9082149292705877e-10), 32: (0.693359375, -2.12194440e-4)}
TAYLOR_TERMS = {64: 13, 32: 7}


def core(x: jax.Array) -> jax.Array:
    series, whole = _series_and_exp(x)
    return jnp.where(jnp.abs(x) < NEAR_ZERO, series, whole)


def exp_alone(x: jax.Array) -> jax.Array:
    return _series_and_exp(x)[1]


def _series_and_exp(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    info = np.finfo(x.dtype)
    lowest, highest = info.minexp * math.log(2), (info.maxexp + 0.25) * math.log(2)
    # Written so that NaN passes through.
    clipped = jnp.where(x < lowest, lowest, jnp.where(x > highest, highest, x))
    twos = lax.round(clipped * math.log2(math.e), lax.RoundingMethod.TO_NEAREST_EVEN)
    rest = (clipped - twos * LN2[info.bits][0]) - twos * LN2[info.bits][1]
    higher = [1 / math.factorial(n) for n in range(2, TAYLOR_TERMS[info.bits] + 1)]
    series = rest + rest * rest * _estrin(rest, higher)
    # Adding 1.5 * 2^mantissa leaves the integer in the low bits, to be shifted into an exponent.
    # It is one short, so that the largest finite results do not overflow on the way.
    integer = np.dtype(f"int{info.bits}")
    bits = lax.bitcast_convert_type(twos + (1.5 * 2.0**info.nmant + info.maxexp - 2), integer)
    half_scale = lax.bitcast_convert_type(bits << info.nmant, x.dtype)
    return series, (2 * series + 2) * half_scale


def exp(x: jax.Array, core: jax.Array) -> jax.Array:
    return jnp.where(jnp.abs(x) < NEAR_ZERO, core + 1, core)


def expm1(x: jax.Array, core: jax.Array) -> jax.Array:
    return jnp.where(jnp.abs(x) < NEAR_ZERO, core, core - 1)


def _estrin(x: jax.Array, coefficients: list) -> jax.Array:
    """A polynomial as a shallow tree; Horner's chain would leave the processor waiting."""
    while len(coefficients) > 1:
        pairs = zip(coefficients[::2], coefficients[1::2], strict=False)
        unpaired = coefficients[-1:] if len(coefficients) % 2 else []
        coefficients = [low + high * x for low, high in pairs] + unpaired
        x = x * x
    return coefficients[0]
