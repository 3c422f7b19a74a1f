"""Gaussian fields of variance 1 on a space, with the correlation exp(-distance / scale).

A lattice is laid on a larger torus, where an FFT gives the field exactly, at a cost of
cells * log(cells). A network gets a dense factor of its correlation matrix.
"""

import abc
import functools
import itertools
import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft
from scipy.sparse import linalg

from lattice_agg.base.errors import ConvergenceError, InputError
from lattice_agg.base.precision import HIGHEST
from lattice_agg.base.types import DType
from lattice_agg.space.base import Space
from lattice_agg.space.distances import distance_unit, patch_distances
from lattice_agg.space.lattice import Lattice
from lattice_agg.space.network import Network

ROUNDING = 1e-9  # the most by which dropping negative eigenvalues may change a correlation
TORUS_SIDES = (0, 12, 24)  # in scales: the least sides that are tried
Sides = tuple[int, ...]


class GaussianField(eqx.Module):
    shape: Sides = eqx.field(static=True)

    @abc.abstractmethod
    def shaped(self, white: jax.Array) -> jax.Array:
        """The field, as a linear function of `draws` independent normal numbers."""

    @property
    @abc.abstractmethod
    def draws(self) -> int: ...

    def draw(self, key: jax.Array, dtype: DType) -> jax.Array:
        return self.shaped(jax.random.normal(key, (self.draws,), dtype))


class _Plain(GaussianField):
    """Independent cells, or one value for all."""

    shared: bool = eqx.field(static=True)

    draws = property(lambda self: 1 if self.shared else math.prod(self.shape))

    def shaped(self, white: jax.Array) -> jax.Array:
        return jnp.broadcast_to(white, (math.prod(self.shape),)).reshape(self.shape)


class _Dense(GaussianField):
    factor: np.ndarray

    draws = property(lambda self: self.factor.shape[1])

    def shaped(self, white: jax.Array) -> jax.Array:
        return jnp.matmul(jnp.asarray(self.factor, white.dtype), white, precision=HIGHEST)


class _Circulant(GaussianField):
    torus: Sides = eqx.field(static=True)
    amplitudes: np.ndarray

    draws = property(lambda self: math.prod(self.torus))

    def shaped(self, white: jax.Array) -> jax.Array:
        waves = jnp.fft.rfft2(white.reshape(self.torus)) * self.amplitudes.astype(white.dtype)
        return jnp.fft.irfft2(waves, self.torus)[: self.shape[0], : self.shape[1]]


class _Intrinsic(GaussianField):
    """For a scale too long for any torus of a fair size.

    A short-range field plus a random slope has the right differences between cells (Stein 2002).
    The best estimate of the level is independent of those, so it is drawn on its own.
    """

    rough: _Circulant
    slopes: np.ndarray  # (2, rows, columns)
    weights: np.ndarray  # of that estimate
    level: np.ndarray  # its standard deviation

    draws = property(lambda self: self.rough.draws + 3)

    def shaped(self, white: jax.Array) -> jax.Array:
        slopes, weights, level = (
            jnp.asarray(part, white.dtype) for part in (self.slopes, self.weights, self.level)
        )
        field = self.rough.shaped(white[3:]) + white[0] * slopes[0] + white[1] * slopes[1]
        return field - (weights * field).sum() + level * white[2]


def gaussian_field(space: Space, scale: float) -> GaussianField:
    if scale in (0, math.inf) or space.habitat.size == 1:
        return _Plain(space.shape, shared=scale > 0)
    if isinstance(space, Network):  # positions are no part of its equality
        places = None if space.positions is None else space.positions.tobytes()
        return _on_network(space, scale, (places, space.degrees))
    assert isinstance(space, Lattice)
    return _on_lattice(space.shape, space.boundary == "periodic", scale)


def unit_of(space: Space) -> str:
    return distance_unit(space.positions, space.degrees) if isinstance(space, Network) else "cells"


@functools.lru_cache(maxsize=2)
def _on_network(space: Network, scale: float, _places: object) -> _Dense:
    distances = patch_distances(space.transfer, space.positions, space.degrees)
    values, vectors = np.linalg.eigh(np.exp(-distances / scale))
    if values.min() < -ROUNDING:
        raise _impossible(scale, "counted in links", "Give the network positions, or use")
    return _Dense(space.shape, vectors * np.sqrt(np.maximum(values, 0)))


@functools.lru_cache(maxsize=4)
def _on_lattice(shape: Sides, periodic: bool, scale: float) -> GaussianField:
    correlation = lambda distance: np.exp(-distance / scale)
    if periodic:
        if field := _circulant(shape, shape, correlation(_shortest_ways(shape))):
            return field
        raise _impossible(scale, "taken round this periodic lattice", "Use other edges, or")
    diagonal = math.hypot(*(side - 1 for side in shape))
    roomy = _torus(shape, lambda side: side + diagonal)
    for least in TORUS_SIDES:
        torus = _torus(shape, lambda side, least=least: max(2 * side - 2, least * scale))  # type: ignore[misc]
        if math.prod(torus) <= math.prod(roomy) and (
            field := _circulant(shape, torus, correlation(_shortest_ways(torus)))
        ):
            return field
    return _intrinsic(shape, roomy, diagonal, scale)


def _torus(shape: Sides, least: Callable[[int], float]) -> Sides:
    fast = lambda side: scipy.fft.next_fast_len(math.ceil(min(least(side), 1e9)), real=True)
    return tuple(fast(side) if side > 1 else 1 for side in shape)


def _shortest_ways(torus: Sides) -> np.ndarray:
    down, right = (np.minimum(np.arange(side), side - np.arange(side)) for side in torus)
    return np.hypot(down[:, None], right)


def _circulant(shape: Sides, torus: Sides, covariance: np.ndarray) -> _Circulant | None:
    spectrum = scipy.fft.rfft2(covariance).real
    if -2 * spectrum[spectrum < 0].sum() > ROUNDING * covariance.size:
        return None
    return _Circulant(shape, torus, np.sqrt(np.maximum(spectrum, 0)))


def _intrinsic(shape: Sides, torus: Sides, diagonal: float, scale: float) -> _Intrinsic:
    bowl = math.exp(-diagonal / scale) / (2 * scale * diagonal)

    def short_range(distance: np.ndarray) -> np.ndarray:
        near = np.minimum(distance, diagonal)
        return (
            np.expm1(-near / scale) - math.expm1(-diagonal / scale) + bowl * (near**2 - diagonal**2)
        )

    ways = [[np.arange(side), side - np.arange(side)][: 1 + (side > 1)] for side in torus]
    covariance = sum(short_range(np.hypot(a[:, None], b)) for a, b in itertools.product(*ways))
    rough = _circulant(shape, torus, np.asarray(covariance))
    assert rough  # it is positive definite in the plane (Gneiting et al. 2006)
    weights, variance = _best_level(shape, scale, rough)
    slopes = math.sqrt(2 * bowl) * np.indices(shape)
    return _Intrinsic(shape, rough, slopes, weights, np.sqrt(variance))


def _best_level(shape: Sides, scale: float, rough: _Circulant) -> tuple[np.ndarray, float]:
    """Weights that sum to 1 and have the same covariance with every cell, and that covariance."""

    def convolution(torus: Sides, spectrum: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        waves = lambda flat: scipy.fft.rfft2(flat.reshape(shape), torus) * spectrum
        return lambda flat: scipy.fft.irfft2(waves(flat), torus)[: shape[0], : shape[1]].ravel()

    def on_contrasts(apply: Callable[[np.ndarray], np.ndarray]) -> linalg.LinearOperator:
        return linalg.LinearOperator(
            (cells, cells), lambda v: uneven(apply(uneven(v))), dtype=float
        )

    cells, doubled = math.prod(shape), tuple(2 * side for side in shape)
    uneven = lambda values: values - values.mean()
    less_one = convolution(doubled, scipy.fft.rfft2(np.expm1(-_shortest_ways(doubled) / scale)))
    inverse = convolution(rough.torus, 1 / np.maximum(rough.amplitudes, 1e-6 / scale**0.5) ** 2)
    even = np.full(cells, 1 / cells)
    options = {
        "M": on_contrasts(inverse),
        "rtol": 0,
        "atol": 1e-11 * np.linalg.norm(less_one(even)),
    }
    shift, failed = linalg.cg(on_contrasts(less_one), -uneven(less_one(even)), **options)
    if failed:
        raise ConvergenceError(f"Noise of scale {scale:g} could not be set up. Use scale=inf.")
    weights = even + uneven(shift)
    return weights.reshape(shape), 1 + float(less_one(weights).mean())


def _impossible(scale: float, distances: str, remedy: str) -> InputError:
    return InputError(
        f"No noise has the correlation exp(-distance / {scale:g}) with distances {distances}: that "
        f"matrix is not positive semidefinite. {remedy} a shorter scale, or inf for the same noise "
        "everywhere."
    )
