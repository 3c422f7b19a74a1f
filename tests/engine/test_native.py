"""Every build of the native kernel against plain matrices, and against pure JAX.

`make test-sanitized` runs this file under AddressSanitizer.
"""

import ctypes
import os
import shutil

import jax
import numpy as np
import pytest

import lattice_agg as la
from lattice_agg.base.precision import driver
from lattice_agg.engine.native import library
from lattice_agg.engine.native.calls import NativeDispersal
from lattice_agg.space.mixing import step_matrix

BUILDS = library.available()
BOUNDARIES = ["reflecting", "periodic", "absorbing"]
LOGISTIC = la.models.LogisticNicholsonBailey()
needs_kernel = pytest.mark.skipif(not BUILDS, reason="installed without the native kernel")


@jax.jit
def _repeat(dispersal, field, mobility, k):
    return dispersal.repeat(field, mobility, k)


@driver
def natively(space, build, field, mobility, k, threads=1):
    assert library.accepted(build)
    dispersal = NativeDispersal.on(space, build, field.dtype, threads)
    return np.asarray(_repeat(dispersal, field, field.dtype.type(mobility), k))


def by_matrix(space, field, mobility, k):
    """`tests/space` holds this matrix to a NumPy loop over migrants."""
    step, cells = step_matrix(space, mobility), field[space.habitat].astype(float)
    for _ in range(k):
        cells = step @ cells
    result = np.zeros(space.shape)
    result[space.habitat] = cells
    return result


def random_lattice(rng, shape, symmetric=False):
    habitat = rng.uniform(size=shape) < rng.choice([0.8, 1])
    habitat.flat[0] = True
    weights = rng.uniform(size=(2 * rng.integers(0, 4) + 1, 2 * rng.integers(1, 6) + 1))
    kernel = [8, 8, 4, weights + symmetric * weights[::-1, ::-1]][rng.integers(4)]
    drift = rng.normal(size=shape) if rng.uniform() < 0.3 else None
    return la.Lattice(shape, rng.choice(BOUNDARIES), habitat, kernel=kernel, drift=drift)


def test_the_kernel_is_built_where_there_is_a_compiler():
    assert BUILDS or not (os.environ.get("CI") and shutil.which("c++"))


@pytest.mark.medium
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("build", BUILDS)
def test_odd_shapes_around_the_vector_width(build, dtype):
    lanes, rng = library.VECTOR_BYTES[build] // np.dtype(dtype).itemsize, np.random.default_rng(0)
    shapes = [(1, 1), (1, 3 * lanes), (7, 1), (2, lanes - 1), (3, lanes), (6, lanes + 1)]
    shapes += [(11, 2 * lanes - 2), (8, 2 * lanes), (13, 5 * lanes + 1)]
    for shape in shapes:
        plain = [la.Lattice(shape, boundary) for boundary in ("reflecting", "periodic")]
        for space in [*plain, random_lattice(rng, shape)]:
            field = (rng.uniform(size=shape) * space.habitat).astype(dtype)
            for k in (1, 2, 7):
                found, expected = (
                    natively(space, build, field, 0.7, k),
                    by_matrix(space, field, 0.7, k),
                )
                np.testing.assert_allclose(found, expected, rtol=40 * np.finfo(dtype).eps)


@pytest.mark.medium
@needs_kernel
@pytest.mark.parametrize("seed", range(6))
def test_whole_runs_agree_with_pure_jax_on_random_shapes_and_masks(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    shape = [(1, 1), (1, 300), (70, 67)][seed] if seed < 3 else tuple(rng.integers(2, 40, 2))
    space, dtype = random_lattice(rng, shape), ["float64", "float32"][seed % 3 == 1]
    local = la.models.LogisticNicholsonBailey(K=rng.uniform(30, 50, shape))
    order = ["disperse-first", "grow-first"][seed % 2]
    system = la.Metapopulation(local, space, rng.uniform(size=2), rng.integers(1, 6), order)
    starts, runs = rng.uniform(0, 9, (2, 2, *shape)) * space.habitat, {}
    for engine in ["jax", *BUILDS]:
        monkeypatch.setenv(library.VARIABLE, engine)
        run = runs[engine] = la.simulate(system, starts, 4, variance=True, dtype=dtype)
        assert run.settings["engine"] == ("jax" if engine == "jax" else f"native {engine}")
        for name in ("final", "totals", "variance"):
            found, expected = getattr(run, name), getattr(runs["jax"], name)
            np.testing.assert_allclose(found, expected, rtol=2000 * np.finfo(dtype).eps)
    if "avx512" in runs:
        np.testing.assert_array_equal(runs["avx512"].final, runs["avx2"].final)


@needs_kernel
@pytest.mark.parametrize("boundary", BOUNDARIES[:2])
@pytest.mark.parametrize("kernel", [8, np.ones((5, 3))], ids=["ring", "wide"])
def test_blocks_and_threads_change_no_bit(boundary, kernel):
    rng, shape = np.random.default_rng(0), (131, 950)
    habitat = None if np.ndim(kernel) == 0 else rng.uniform(size=shape) < 0.97
    space = la.Lattice(shape, boundary, habitat, kernel=kernel)
    field = rng.uniform(1, 2, shape) * space.habitat
    for k in (3, 40, 200):  # within one pass, over several, and as a series
        alone, shared = (natively(space, BUILDS[0], field, 0.9, k, threads) for threads in (1, 3))
        np.testing.assert_array_equal(shared, alone)
        np.testing.assert_allclose(alone, by_matrix(space, field, 0.9, k), rtol=1e-12)
    system = la.Metapopulation(LOGISTIC, space, k=2)
    one, three = (la.simulate(system, [field, field], 3, variance=True, workers=n) for n in (1, 3))
    for name in ("final", "totals", "variance"):
        np.testing.assert_array_equal(getattr(three, name), getattr(one, name))


@needs_kernel
@pytest.mark.parametrize("seed", range(10))
def test_the_series_equals_the_plain_steps(seed):
    rng = np.random.default_rng(seed)
    space = random_lattice(rng, tuple(rng.integers(20, 50, 2)), symmetric=True)
    if seed < 2:
        links = rng.uniform(size=(300, 300)) * (rng.uniform(size=(300, 300)) < 0.01)
        space = la.Network(links + links.T) if seed else la.Network.ring(300)
    dtype, k = [np.float64, np.float32][seed % 3 == 2], 1001 + seed
    field = (rng.uniform(1, 9, space.shape) * space.habitat).astype(dtype)
    mobility = 1 if seed % 2 == 0 else dtype(rng.uniform())
    found = natively(space, BUILDS[seed % len(BUILDS)], field, mobility, k)
    tolerance = 1e-9 if dtype == np.float64 else 1e-7 * k  # float32 rounds the shares themselves
    np.testing.assert_allclose(found, by_matrix(space, field, float(mobility), k), rtol=tolerance)


@needs_kernel
def test_the_series_is_what_runs_at_a_large_k():
    # So many plain steps would take the better part of an hour.
    field = np.random.default_rng(0).uniform(size=(500, 500))
    found = natively(la.Lattice(500), BUILDS[0], field, 1e-4, 50_000_000)
    np.testing.assert_allclose(found, natively(la.Lattice(500), BUILDS[0], field, 1, 5000), 1e-5)


@needs_kernel
@pytest.mark.parametrize("drift", [0, 0.1])
@pytest.mark.parametrize("floor", [0, 1e-200, 1e-12, 1e-8, 3e-7, 1e-6, 1e-4])
def test_a_front_keeps_its_tails_and_an_empty_cell_stays_empty(floor, drift):
    habitat = np.ones((5, 900), bool)
    slope = drift * np.indices(habitat.shape)[1].clip(0, 100)
    space = la.Lattice(habitat.shape, drift=slope if drift else None)
    field = np.full(space.shape, float(floor))
    field[:, :40] = np.random.default_rng(0).uniform(size=(5, 40))
    found, expected = natively(space, BUILDS[0], field, 1, 600), by_matrix(space, field, 1, 600)
    assert floor or (expected[:, 640:].max() == 0 and 0 < expected[0, 600] < 1e-150)
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@needs_kernel
def test_an_overflow_stays_in_its_fragment():
    habitat = np.ones((6, 21), bool)
    habitat[:, 10] = False
    field = 1.0 * habitat
    field[0, 0] = np.inf
    for k in (30, 1000):
        found = natively(la.Lattice((6, 21), habitat=habitat), BUILDS[0], field, 1, k)
        assert not np.isfinite(found[:, :10]).any()
        np.testing.assert_allclose(found[:, 10:], field[:, 10:], rtol=1e-12)


@pytest.mark.medium
@needs_kernel
@pytest.mark.parametrize("criterion", ["extinction", "synchrony"])
def test_members_are_decided_as_in_pure_jax(criterion, monkeypatch):
    local = LOGISTIC if criterion == "synchrony" else la.models.NicholsonBailey()
    system, results = la.Metapopulation(local, la.Lattice((5, 6))), []
    for engine in ("jax", BUILDS[0]):
        monkeypatch.setenv(library.VARIABLE, engine)
        results.append(la.estimate_threshold(system, 20, k=(3, 9), start="uniform", generations=70))
    assert [result.settings["engine"] for result in results] == ["jax", f"native {BUILDS[0]}"]
    for k in (3, 9):
        np.testing.assert_array_equal(*(result.decided_at[k] for result in results))
        np.testing.assert_array_equal(*(result.outcomes[k] for result in results))
    assert any((ages < 70).any() for ages in results[0].decided_at.values())


@needs_kernel
def test_another_engine_continues_a_file_and_both_are_recorded(tmp_path, monkeypatch):
    system = la.Metapopulation(LOGISTIC, la.Lattice((5, 6)))
    for size, engine in enumerate(("jax", BUILDS[0]), 2):
        monkeypatch.setenv(library.VARIABLE, engine)
        run = la.simulate(system, "uniform", size, out=tmp_path / "run.nc")
        study = la.estimate_threshold(system, size, k=3, generations=70, out=tmp_path / "study.nc")
    assert run.settings["engine"] == study.settings["engine"] == f"jax, native {BUILDS[0]}"


@pytest.fixture
def unloaded(monkeypatch):
    monkeypatch.delenv(library.VARIABLE, raising=False)
    caches = (library.available, library._register, library._open)
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


def refuse(*_, **__):
    raise OSError("refused")


@needs_kernel
@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [(jax.ffi, "register_ffi_target", refuse), (ctypes, "CDLL", refuse), (library, "INTERFACE", 0)],
    ids=["jaxlib refuses it", "it does not load", "it is stale"],
)
def test_a_kernel_that_cannot_be_used_gives_way_to_jax(owner, name, value, unloaded, monkeypatch):
    monkeypatch.setattr(owner, name, value)
    with pytest.warns(UserWarning, match="native kernel cannot be used"):
        run = la.simulate(la.Metapopulation(LOGISTIC, la.Lattice((5, 6))), "uniform", 2)
    assert run.settings["engine"] == "jax"


def test_asking_for_a_missing_engine_is_an_error(unloaded, monkeypatch):
    monkeypatch.setattr(library, "_path", lambda build: None)
    system = la.Metapopulation(LOGISTIC, la.Lattice((5, 6)))
    for asked, message in [("avx2", "choose from jax"), ("fast", "LATTICE_AGG_ENGINE")]:
        monkeypatch.setenv(library.VARIABLE, asked)
        with pytest.raises(la.InputError, match=message):
            la.simulate(system, "uniform", 2)
