"""What can be known of a GPU or TPU without one."""

import functools
import os
import re
import subprocess
import sys
import types

import jax
import numpy as np
import pytest

import lattice_agg as la
from lattice_agg.engine.advance import advance_side_by_side
from lattice_agg.engine.engine import build_engine
from lattice_agg.execution.backend import Backend, batch_capacity
from lattice_agg.threshold import decide, pool

SYSTEM = la.Metapopulation(la.models.LogisticNicholsonBailey(), la.Lattice((8, 9)), k=3)


def lowered(system, platform, method=None, dtype="float64"):
    """The programs of `simulate` and of the threshold, as text."""
    backend = Backend.choose(method, dtype, platform.replace("cuda", "gpu"), remote=True)
    states, counts = np.ones((8, *system.state_shape), dtype), np.zeros(8, np.int32)
    with jax.enable_x64(True):
        engine = build_engine(system, backend)
        tests = decide.Tests.of(la.Criterion("synchrony"), 100, 50, dtype)
        runs = pool.Runs(decide.Members(states, *[counts] * 3), *[counts] * 3)
        for kernel, argument in [
            (functools.partial(advance_side_by_side, engine, generations=4, variance=True), states),
            (functools.partial(pool.block, engine, tests, mixed=False), runs),
        ]:
            code = jax.export.export(jax.jit(kernel), platforms=[platform])(argument).mlir_module()
            assert "callback" not in code and "xla_cpu" not in code
            yield code


@pytest.mark.parametrize(("platform", "wide"), [("cuda", True), ("tpu", False)])
def test_convolutions_ask_for_the_highest_precision_and_on_a_gpu_for_float64(platform, wide):
    for code in lowered(SYSTEM, platform, "conv", "float32"):
        convolutions = re.findall(r"stablehlo\.convolution.*", code)
        assert convolutions and all(line.count("HIGHEST") == 2 for line in convolutions)
        assert all(("xf32>" not in line) == wide for line in convolutions)


def test_a_bare_convolution_in_float32_is_refused_on_a_gpu(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with pytest.raises(la.InputError, match="FFT"):
        SYSTEM(np.ones(SYSTEM.state_shape, np.float32), method="conv")


@pytest.mark.parametrize("space", [SYSTEM.space, la.Network.ring(3000)], ids=["lattice", "ring"])
def test_the_default_on_a_gpu_neither_scatters_nor_convolves(space):
    for code in lowered(la.Metapopulation(SYSTEM.local, space, k=3), "cuda", dtype="float32"):
        assert not re.search(r"stablehlo\.(scatter|convolution)|xf64>", code)


def test_batches_are_sized_from_device_memory():
    card = lambda gib: types.SimpleNamespace(
        platform="gpu", memory_stats=lambda: {"bytes_limit": gib * 2**30}
    )
    small, large = (batch_capacity(2**20, card(gib)) for gib in (3, 24))
    assert large == 8 * small and small * 2**20 < 3 * 2**30 / 10


@pytest.mark.slow
def test_several_devices_give_the_result_of_one():
    script = """
import jax, numpy as np, lattice_agg as la
from lattice_agg.threshold.job import Job
assert len(jax.devices()) == 4
rng = np.random.default_rng(0)
habitat = rng.uniform(size=(12, 5)) < 0.9
start = rng.uniform(0, 9, (2, 12, 5)) * habitat
local = la.models.LogisticNicholsonBailey(K=rng.uniform(30, 50, (12, 5)))
for boundary in ("reflecting", "periodic", "absorbing"):
    system = la.Metapopulation(local, la.Lattice((12, 5), boundary, habitat), (0.4, 0.9), k=3)
    whole = la.simulate(system, start, 6)
    for method in ("conv", "slices"):
        sharded = la.simulate(system, start, 6, method=method, shard=True)
        np.testing.assert_allclose(sharded.final, whole.final, rtol=1e-12)
        np.testing.assert_allclose(sharded.totals, whole.totals, rtol=1e-12)

used, call = [], Job.__call__
Job.__call__ = lambda job, device, *rest: used.append(device) or call(job, device, *rest)
system = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(12))
for method in ("stencil", "slices"):
    used.clear()
    options = {"k": 1, "generations": 64, "lasts": 64, "method": method}
    four = la.estimate_threshold(system, 2000, **options)
    assert len(set(used)) == 4
    one = la.estimate_threshold(system, 2000, workers=1, **options)
    np.testing.assert_array_equal(four.decided_at[1], one.decided_at[1])
"""
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": "4"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
