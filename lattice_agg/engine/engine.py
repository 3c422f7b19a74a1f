"""A system made ready for a back end: laid out, cast, and tuned where that applies."""

import functools
from collections.abc import Callable, Sequence
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.identity import identify
from lattice_agg.base.precision import cast
from lattice_agg.base.types import DType
from lattice_agg.engine import local_program, xla_hints
from lattice_agg.execution.backend import Backend
from lattice_agg.space.dispersal import Buffer, Rates
from lattice_agg.space.lattice import Lattice
from lattice_agg.systems.generation import Buffers, Generation
from lattice_agg.systems.local import average_cell, in_every_cell, is_shipped, map_per_cell, trace
from lattice_agg.systems.spatial import SpatialSystem

T = TypeVar("T")

VECTOR_BYTES = 64
LONGEST_NARROW_SUM = 4096


class Engine(Generation):
    """Everything but the static fields is traced, so new values do not recompile."""

    cells: np.int32
    counted: np.ndarray | None  # the cells that totals cover; None for all
    vectorised: bool = eqx.field(static=True)
    tuned: bool = eqx.field(static=True)
    plain_model: bool = eqx.field(static=True)
    identity: str = eqx.field(static=True)  # so that a changed global recompiles

    def grow(self, cells: Sequence[jax.Array]) -> list[jax.Array]:
        if not (self.tuned and self.plain_model):
            return super().grow(cells)
        program = jax.make_jaxpr(lambda *args: in_every_cell(*args))(self.local, list(cells))
        arguments = jax.tree.leaves((self.local, list(cells)))
        return local_program.run_fast(program, arguments, always=jnp.asarray(self.k > 0))

    def disperse(self, buffer: Buffer, rates: Rates) -> tuple[Buffer, jax.Array]:
        steps = lambda: self.dispersal.repeat(buffer, rates, self.k)
        alone = self.tuned and not self.plain_model
        return xla_hints.one_kernel(steps) if alone else steps()

    def fused(self, loop: Callable[[], T]) -> T:
        """Run a loop over generations, as one kernel if the model allows."""
        whole = self.tuned and self.plain_model
        return xla_hints.one_kernel(loop) if whole else loop()

    def totals(self, buffers: Buffers) -> jax.Array:
        return jnp.stack([self._sum(cells) for cells in self.read(buffers)])

    def variances(self, buffers: Buffers, means: jax.Array, units: jax.Array) -> jax.Array:
        """Per species, the spatial variance of density / unit."""
        squares = []
        for cells, mean, unit in zip(self.read(buffers), means, units, strict=True):
            deviation = (cells - mean.astype(cells.dtype)) * (1 / unit).astype(cells.dtype)
            squares.append(self._sum(jnp.where(self.dispersal.valid, deviation, 0) ** 2))
        return jnp.stack(squares) / self.cells

    @property
    def sum_dtype(self) -> DType:
        # The tuned path sums in a line, not a tree, so a long sum needs the wider type.
        return (
            np.float64
            if self.tuned and self.dispersal.valid.size > LONGEST_NARROW_SUM
            else self.mobility.dtype
        )

    def _sum(self, cells: jax.Array) -> jax.Array:
        cells = cells if self.counted is None else jnp.where(self.counted, cells, 0)
        return jnp.sum(cells, dtype=self.sum_dtype)


def build_engine(
    system: SpatialSystem, backend: Backend, *, counted: np.ndarray | None = None
) -> Engine:
    """Call inside a `driver`."""
    space, dtype = system.space, np.dtype(backend.dtype)
    tuned = isinstance(space, Lattice) and not backend.vectorised and xla_hints.supported()
    if isinstance(space, Lattice) and tuned:
        dispersal = space.striped(VECTOR_BYTES // dtype.itemsize)
    else:
        dispersal = space.dispersal(backend.method)
    local = cast(map_per_cell(dispersal.lay_out, system.local), dtype)
    program = trace(average_cell(system.local, space.habitat), len(system.mobility), dtype)
    return Engine(
        local,
        cast(dispersal, dtype),
        np.asarray(system.mobility, dtype),
        np.int32(system.k),
        grow_first=system.order == "grow-first",
        cells=np.int32(space.cells if counted is None else counted.sum()),
        counted=None if counted is None else dispersal.lay_out(counted),
        vectorised=backend.vectorised,
        tuned=tuned,
        plain_model=local_program.is_plain(program),
        identity="" if is_shipped(system.local) else identify(program),
    )


def compiled(kernel: Callable[..., T], engine: Engine, *static: str) -> Callable[..., T]:
    """`jax.jit(kernel)`, with the compiler options that suit the engine."""
    return _jit(kernel, engine.tuned, static)


@functools.cache
def _jit(kernel: Callable[..., T], tuned: bool, static: tuple[str, ...]) -> Callable[..., T]:
    options = xla_hints.OPTIONS if tuned else None
    return jax.jit(kernel, static_argnames=static, compiler_options=options)
