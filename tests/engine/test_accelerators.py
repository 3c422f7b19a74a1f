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
from lattice_agg.engine.advance import advance
from lattice_agg.engine.engine import build_engine
from lattice_agg.execution.backend import Backend, batch_capacity
from lattice_agg.threshold import decide

SYSTEM = la.Metapopulation(la.models.LogisticNicholsonBailey(), la.Lattice((8, 9)), k=3)


@pytest.mark.parametrize(
    ("platform", "dtype"), [("cuda", "float64"), ("cuda", "float32"), ("tpu", "float32")]
)
def test_kernels_lower_with_the_highest_precision_and_no_call_to_the_host(platform, dtype):
    backend = Backend.choose(dtype=dtype, device=platform.replace("cuda", "gpu"), remote=True)
    states, count = np.ones((8, 2, 8, 9), dtype), np.int32(8)
    with jax.enable_x64(True):
        engine = build_engine(SYSTEM, backend)
        tests = decide.Tests.of(la.Criterion("synchrony"), 100, 50, dtype)
        members = decide.Members(states, *np.zeros((3, 8), np.int32))
        for kernel, arguments in [
            (lambda state: SYSTEM(state, method=backend.method), (states[0],)),
            (functools.partial(advance, engine, variance=True), (states, count, count)),
            (
                functools.partial(decide.decide_side_by_side, engine, tests, slots=4),
                (members, count),
            ),
        ]:
            code = jax.export.export(jax.jit(kernel), platforms=[platform])(
                *arguments
            ).mlir_module()
            convolutions = re.findall(r"stablehlo\.convolution.*", code)
            assert convolutions and all(line.count("HIGHEST") == 2 for line in convolutions)
            assert "callback" not in code and "xla_cpu" not in code
            assert ("xf64>" in code) == (dtype == "float64")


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
from lattice_agg.execution.workers import PerDevice
assert len(jax.devices()) == 4
rng = np.random.default_rng(0)
habitat = rng.uniform(size=(12, 5)) < 0.9
start = rng.uniform(0, 9, (2, 12, 5)) * habitat
local = la.models.LogisticNicholsonBailey(K=rng.uniform(30, 50, (12, 5)))
for boundary in ("reflecting", "periodic", "absorbing"):
    system = la.Metapopulation(local, la.Lattice((12, 5), boundary, habitat), (0.4, 0.9), k=3)
    whole, sharded = (la.simulate(system, start, 6, method="conv", shard=s) for s in (False, True))
    np.testing.assert_allclose(sharded.final, whole.final, rtol=1e-12)
    np.testing.assert_allclose(sharded.totals, whole.totals, rtol=1e-12)

used, place = set(), PerDevice.on
PerDevice.on = lambda self, device: used.add(device) or place(self, device)
system = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(12))
four, one = (la.estimate_threshold(system, 64, k=1, workers=n, batch_size=2) for n in (None, 1))
assert len(used) == 4
np.testing.assert_array_equal(four.decided_at[1], one.decided_at[1])
"""
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": "4"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
