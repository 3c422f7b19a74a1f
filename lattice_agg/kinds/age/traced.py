"""An age model's growth rate and trajectory under `jit`, `vmap` and `grad`, by the same steps."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import is_traced
from lattice_agg.base.tracing import eagerly
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.age.cohort import FINEST_STEP, Births, age_mesh
from lattice_agg.kinds.age.simulation import Density, age_steps, initial_density
from lattice_agg.kinds.linear import radau
from lattice_agg.kinds.linear.roots import singular_point
from lattice_agg.kinds.small import checked_times
from lattice_agg.kinds.traced import traced_run
from lattice_agg.systems.run import Run

if TYPE_CHECKING:
    from lattice_agg.kinds.age.model import AgeModel


def traced_growth_rate(model: AgeModel) -> jax.Array:
    mesh = _mesh(model)
    identity = jnp.eye(len(model.names))

    def step(carry: tuple[jax.Array, jax.Array], stages: jax.Array) -> tuple[tuple, tuple]:
        survivors, log_scale = carry
        alive = stages @ survivors
        size = jax.lax.stop_gradient(jnp.abs(alive[-1]).max())
        return (alive[-1] / size, log_scale + jnp.log(size)), (alive, log_scale)

    with jax.default_matmul_precision("highest"):
        nodes, propagators, fertility = _propagators(model, mesh)
        alive, logs = jax.lax.scan(step, (identity, jnp.zeros(())), propagators)[1]
        young = (fertility[..., None] * alive).reshape(-1, *identity.shape)
        ages, logs = nodes.ravel(), jnp.repeat(logs, 3)
        weights = (np.diff(mesh)[:, None] * radau.WEIGHTS).ravel()

        def renewal(rate: jax.Array) -> jax.Array:
            # The cap acts only at ages that do not breed, where it prevents infinity times 0.
            exponents = jnp.minimum(logs - rate.real * ages, jnp.log(jnp.finfo(logs.dtype).max) / 2)
            discount = weights * jnp.exp(exponents - 1j * rate.imag * ages)
            return jnp.tensordot(discount, young, 1) - identity

        find = functools.partial(_growth_rate, ages, weights)
        return singular_point(renewal, find, logs, young).real


def simulate_traced(
    model: AgeModel,
    start: Density | None = None,
    *,
    duration: float | None = None,
    times: ArrayLike | None = None,
    age_classes: int = 500,
) -> Run:
    times, mesh = checked_times(duration, times), _mesh(model)
    ages, width, steps = age_steps(model, times[-1], age_classes)
    around_end = int(min(times[-1] / width, steps - 1))
    with jax.default_matmul_precision("highest"):
        first = jnp.asarray(initial_density(model, start, ages))
        survival, births = _per_step(model, np.union1d(mesh, ages), ages)
        recruit = survival[0] @ jnp.linalg.inv(jnp.eye(len(model.names)) - births[0])

        def step(density: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
            older = jnp.einsum("aij,aj->ai", survival[1:-1], density[:-1])
            born = recruit @ jnp.einsum("aij,aj->i", births[1:], density)
            return jnp.vstack([born, older]), density.sum(axis=0)

        density, before = jax.lax.scan(step, first, length=around_end)
        final = density + (times[-1] / width - around_end) * (step(density, None)[0] - density)
        after = jax.lax.scan(step, density, length=steps + 1 - around_end)[1]
        by_site = _cubic(width * jnp.concatenate([before, after]), times / width)
        return traced_run(model, times, by_site, final)


def _growth_rate(
    ages: np.ndarray, weights: np.ndarray, logs: np.ndarray, young: np.ndarray
) -> float:
    return Births(ages, weights, logs, young, ages[-1]).growth_rate()


def _mesh(model: AgeModel) -> np.ndarray:
    if is_traced(model.max_age):
        raise InputError("max_age sets the steps in age, so it cannot be traced. Loop over it.")
    versions = model.stand_ins()
    with eagerly():
        meshes = [age_mesh(version) for version in versions]
    finest = lambda mesh: mesh[1:][np.diff(mesh) < 10 * FINEST_STEP * model.max_age]
    jumps = [set(np.round(finest(mesh) / model.max_age, 5)) - {0, 1} for mesh in meshes]
    if jumps[0] != jumps[-1]:
        raise InputError(
            "A rate jumps at an age that depends on a traced value, and JAX sees no derivative in "
            "that. Smooth the jump, as with jax.nn.sigmoid, or loop over the values."
        )
    return meshes[0]


def _propagators(model: AgeModel, mesh: np.ndarray) -> tuple[np.ndarray, jax.Array, jax.Array]:
    steps = np.diff(mesh)
    nodes = mesh[:-1, None] + steps[:, None] * radau.NODES
    rates = model.traced_rates(nodes.ravel())
    by_step = lambda values: jnp.reshape(values, (*nodes.shape, *values.shape[1:]))
    return nodes, radau.propagators(by_step(rates.generator), steps), by_step(rates.fertility)


def _per_step(model: AgeModel, mesh: np.ndarray, centres: np.ndarray) -> list[jax.Array]:
    """The survivors and the young of one individual per site, between the centres of classes."""
    _, stages, fertility = _propagators(model, mesh)
    young = jnp.einsum("s,n,sni,snij->sij", np.diff(mesh), radau.WEIGHTS, fertility, stages)
    last = np.diff(np.searchsorted(centres, mesh[:-1], side="right"), append=-1) != 0
    fresh = jnp.stack([jnp.eye(len(model.names)), jnp.zeros(young.shape[1:])])

    def step(carry: jax.Array, row: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        (survival, births), (onward, born, ends) = carry, row
        both = jnp.stack([onward @ survival, births + born @ survival])
        return jnp.where(ends, fresh, both), both

    both = jax.lax.scan(step, fresh, (stages[:, -1], young, last))[1][np.flatnonzero(last)]
    return [both[:, 0], both[:, 1]]


def _cubic(values: jax.Array, places: np.ndarray) -> jax.Array:
    """Between rows, by the cubic through the nearest four."""
    left = np.clip(places.astype(int) - 1, 0, len(values) - 4)
    to_weights = np.linalg.inv(np.vander(np.arange(4.0)))
    weights = np.vander(places - left, 4) @ to_weights
    return jnp.einsum("tp,tpn->tn", weights, values[left[:, None] + np.arange(4)])
