"""A system made ready for a back end: laid out, cast, and given its fastest dispersal."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lattice_agg.base.identity import identify
from lattice_agg.base.precision import cast
from lattice_agg.base.types import Array, Count, DType
from lattice_agg.engine import without_native, xla_hints
from lattice_agg.engine.formula import translate
from lattice_agg.engine.instructions import Code, assemble
from lattice_agg.engine.native import library
from lattice_agg.engine.native.calls import Limits, NativeDispersal, Spread, Stretch
from lattice_agg.engine.powers import Powers, powers_pay
from lattice_agg.execution.backend import Backend
from lattice_agg.space.conv import Conv
from lattice_agg.space.dispersal import Dispersal, Rates, Stepwise
from lattice_agg.space.network import Network
from lattice_agg.systems.generation import Fields, Generation
from lattice_agg.systems.local import (
    is_shipped,
    map_per_cell,
    per_cell_values,
)
from lattice_agg.systems.occasion import Occasion, needs, occasion_of, seed_key
from lattice_agg.systems.signs import noise_in
from lattice_agg.systems.spatial import SpatialSystem

T = TypeVar("T")

LONGEST_NARROW_SUM = 4096
CELLS_WORTH_THREADS = 80_000
SERIES_STEPS_PER_ROOT_K = 11  # the cost of the kernel's series, in plain steps
STEPS_UNROLLED = 8  # in a loop of single steps, each would be followed by a copy
SMALL_NETWORK = 64  # patches, up to which calling a matrix product costs more than it saves


class Engine(Generation):
    """Everything but the static fields is traced, so new values of it do not recompile."""

    cells: np.int32
    seed: np.ndarray | None  # a `seed_key`, if the model needs an occasion
    platform: str = eqx.field(static=True)
    vectorised: bool = eqx.field(static=True)
    # k, compiled in: a GPU waits for the host at each turn of a loop whose length is traced.
    counted_steps: int | None = eqx.field(static=True)
    spare_steps: bool = eqx.field(static=True)  # whether k may be less than that
    signed: bool = eqx.field(static=True)
    noise: float | None = eqx.field(static=True)  # see `signs`; None if cells need no watching
    threaded: bool = eqx.field(static=True)  # whether one member uses several cores
    identity: str = eqx.field(static=True)  # so that a changed global recompiles; "" if none can

    @property
    def name(self) -> str:
        """For a result's settings."""
        if isinstance(self.dispersal, NativeDispersal):
            return f"native {self.dispersal.build}"
        name = "matrix power" if isinstance(self.dispersal, Powers) else "jax"
        return name if self.platform == "cpu" else f"{name} on {self.platform}"

    def disperse(self, cells: jax.Array, rates: Rates) -> jax.Array:
        if self.counted_steps is None or not isinstance(dispersal := self.dispersal, Stepwise):
            return super().disperse(cells, rates)

        def step(cells: jax.Array, wanted: jax.Array | None) -> tuple[jax.Array, None]:
            moved = dispersal.step(cells, rates)
            moved = moved if wanted is None else jnp.where(wanted, moved, cells)
            # Fused into the next stage, a step would be computed once for each neighbour.
            return lax.optimization_barrier(moved), None

        # The odd steps come first, so that the loop need not copy the generation's input.
        odd = (self.counted_steps - 1) % STEPS_UNROLLED + 1
        unroll = 1 if self.platform == "cpu" else STEPS_UNROLLED  # a CPU ignores the barrier
        for first, end in [(0, odd), (odd, self.counted_steps)]:
            wanted = jnp.arange(first, end) < self.k if self.spare_steps else None
            cells, _ = lax.scan(step, cells, wanted, end - first, unroll=unroll)
        return cells

    def k_times(self, step: Callable[[jax.Array, Fields], Fields], fields: Fields) -> Fields:
        if self.counted_steps is None:
            return super().k_times(step, fields)

        def if_wanted(number: jax.Array, fields: Fields) -> Fields:
            keep = lambda new, old: jnp.where(number < self.k, new, old)
            return jax.tree.map(keep, step(number, fields), fields)

        return lax.fori_loop(0, self.counted_steps, if_wanted if self.spare_steps else step, fields)

    def occasion(self, member: Count | None, t: Count) -> Occasion:
        return Occasion() if self.seed is None else occasion_of(self.seed, member, t)  # type: ignore[arg-type]

    def grow(self, cells: Sequence[jax.Array], occasion: Occasion) -> Fields:
        if self.vectorised or needs(self.local) or (code := self._code()) is None:
            return super().grow(cells, occasion)
        inputs = [*cells, *per_cell_values(self.local)]
        return without_native.evaluate(code, inputs, always=jnp.asarray(self.k > 0))

    def natively(
        self, state: Array, limits: Limits, spread: Spread, *, streak: Count = 0, recorded: int = 1
    ) -> Stretch | None:
        """Whole generations in the native kernel. None if the model or the space rules it out."""
        if self.variations is not None or not isinstance(self.dispersal, NativeDispersal):
            return None
        if (code := self._code()) is None:
            return None
        return self.dispersal.generations(
            state,
            per_cell_values(self.local),
            code,
            mobility=self.mobility,
            k=self.k,
            grow_first=self.grow_first,
            cells=self.cells,
            limits=limits,
            spread=spread,
            streak=streak,
            recorded=recorded,
            noise=self.noise,
        )

    def any_negative(self, fields: Fields, means: jax.Array) -> jax.Array:
        if self.noise is None:
            return jnp.asarray(False)
        least = jnp.stack([jnp.min(cells) for cells in fields]).min()
        return least < -self.noise * jnp.abs(means).max()

    def totals(self, fields: Fields) -> jax.Array:
        return jnp.stack([jnp.sum(cells, dtype=self.sum_dtype) for cells in fields])

    def variances(self, fields: Fields, means: jax.Array, units: jax.Array) -> jax.Array:
        """Per species, the spatial variance of density / unit."""
        squares = []
        for cells, mean, unit in zip(fields, means, units, strict=True):
            deviation = (cells - mean.astype(cells.dtype)) * (1 / unit).astype(cells.dtype)
            squares.append(jnp.where(self.dispersal.valid, deviation, 0) ** 2)
        return self.totals(squares) / self.cells

    @property
    def sum_dtype(self) -> DType:
        # With the CPU's hints XLA sums in a line, not a tree, so a long sum needs the wider type.
        long = not self.vectorised and self.dispersal.valid.size > LONGEST_NARROW_SUM
        wide = long or isinstance(self.dispersal, NativeDispersal)
        return np.float64 if wide else self.mobility.dtype

    def _code(self) -> Code | None:
        formula = translate(self.local, len(self.mobility), self.mobility.dtype)
        return formula and assemble(formula, self.mobility.dtype)


def build_engine(
    system: SpatialSystem,
    backend: Backend,
    *,
    seed: int = 0,
    threads: int = 1,
    spare_steps: bool = False,
) -> Engine:
    """Call inside a `driver`. One member may use so many `threads`, if it is large."""
    space, dtype = system.space, np.dtype(backend.dtype)
    dispersal = dispersal_for(system, backend, threads)
    assert system.k is not None
    own_code = not is_shipped(system.local) or system.leaving is not None
    return Engine(
        cast(map_per_cell(dispersal.lay_out, system.local), dtype),
        dispersal,
        np.asarray(system.fixed_mobility, dtype),
        np.int32(system.k),
        system.variations(dispersal, dtype),
        seed=seed_key(seed) if system.needs else None,
        grow_first=system.order == "grow-first",
        cells=np.int32(space.cells),
        platform=backend.platform,
        vectorised=backend.vectorised,
        counted_steps=int(system.k) if backend.counts_steps else None,
        spare_steps=spare_steps,
        signed=system.signed,
        noise=None if system.signed or is_shipped(system.local) else noise_in(dtype),
        threaded=threads > 1 and space.habitat.size >= CELLS_WORTH_THREADS,
        identity=identify(system.program(dtype)) if own_code else "",
    )


def dispersal_for(system: SpatialSystem, backend: Backend, threads: int = 1) -> Dispersal:
    space, k = system.space, int(system.k or 1)
    linear = system.leaving is None and not system.individuals and system.has_one_space
    build = library.chosen() if linear and not backend.vectorised else None
    if linear and isinstance(space, Network):
        build = None if space.is_dense and space.cells > SMALL_NETWORK else build
        series = build and space.real_spectrum()
        if powers_pay(space, k, min(k, SERIES_STEPS_PER_ROOT_K * math.sqrt(k)) if series else k):
            return Powers.on(space, np.asarray(system.fixed_mobility), k, backend.dtype)
    if build:
        return NativeDispersal.on(space, build, backend.dtype, threads)
    dispersal = system.dispersal(backend.method)
    if isinstance(dispersal, Conv) and backend.platform == "gpu":
        dispersal = dataclasses.replace(dispersal, in_float64=True)
    return cast(dispersal, backend.dtype)


def compiled(kernel: Callable[..., T], engine: Engine, *static: str) -> Callable[..., T]:
    """`jax.jit(kernel)`, with the compiler options that suit the engine."""
    return _jit(kernel, not engine.vectorised, engine.threaded, not engine.identity, static)


@functools.cache
def _jit(
    kernel: Callable[..., T], hinted: bool, threaded: bool, catalogue: bool, static: tuple[str, ...]
) -> Callable[..., T]:
    options = xla_hints.options(threaded=threaded, catalogue=catalogue) if hinted else None
    return jax.jit(kernel, static_argnames=static, compiler_options=options)
