import socket

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import lattice_agg as la
from lattice_agg.execution import cluster as cluster_module

MODEL = """
import jax.numpy as jnp
def escape(p): return jnp.exp(-0.2 * p)
def mine(state, lam=2.0):
    n, p = state
    return jnp.array([lam * n * escape(p), -0.4 * n * jnp.expm1(-0.2 * p)])
"""


@pytest.fixture(scope="module")
def cluster():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as running:
        yield running


@pytest.mark.slow
def test_a_model_file_reaches_the_workers(cluster, command, tmp_path):
    (tmp_path / "mine.py").write_text(MODEL)
    line = "threshold --model mine.py:mine --set lam=2.1 --members 60 --k 2:3"
    command.text(f"{line} --out local.nc")
    command.text(f"{line} --out dask.nc --scheduler {cluster.scheduler_address}")
    assert la.load("dask.nc").identical(la.load("local.nc"))


@pytest.mark.slow
def test_outcomes_survive_the_death_of_a_worker(cluster, tmp_path):
    system = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(30))
    victim, killed = psutil.Process(cluster.workers[0].pid), []

    def kill_midway(_, done, total):
        if done > total / 3 and not killed:
            victim.kill()
            killed.append(done)

    with Client(cluster) as client:
        options = {"client": client, "progress": kill_midway, "out": tmp_path / "run.nc"}
        remote = la.estimate_threshold(system, 300, k=2, batch_size=10, **options)
    assert killed
    np.testing.assert_array_equal(
        remote.decided_at[2], la.estimate_threshold(system, 300, k=2).decided_at[2]
    )


def test_an_unreachable_scheduler_is_reported(command, monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 1)
    with socket.socket() as ours:  # bound by this test and not listening, so it refuses
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "No Dask scheduler answered" in command.error(f"threshold --scheduler {address}")
