import socket

import cloudpickle
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import lattice_agg as la
from lattice_agg.execution import cluster as cluster_module
from lattice_agg.execution import versions
from lattice_agg.execution.cards import place_on_host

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
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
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


@pytest.mark.slow
def test_own_starts_are_sent_once(cluster, monkeypatch):
    system = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(30))
    starts, sizes = la.simulate(system, "uniform", 0, members=100).final, []
    options = {"start": starts, "k": 9, "generations": 50, "lasts": 50, "batch_size": 5}
    with Client(cluster) as client:
        submit = client.submit

        def weighed(*given, **named):
            sizes.append(len(cloudpickle.dumps(given)))
            return submit(*given, **named)

        monkeypatch.setattr(client, "submit", weighed)
        remote = la.estimate_threshold(system, client=client, **options)
    assert len(sizes) > 20 and starts.nbytes < sum(sizes) < 1.5 * starts.nbytes
    assert remote.curve == la.estimate_threshold(system, **options).curve


@pytest.mark.slow
@pytest.mark.parametrize("part", ["python", "jax", versions.SOURCES])
def test_a_worker_that_differs_is_named_with_the_difference(part, cluster, command, monkeypatch):
    theirs = versions.here()
    monkeypatch.setattr(versions, "here", lambda: theirs | {part: "0.0"})
    message = command.error(f"threshold --members 2 --scheduler {cluster.scheduler_address}")
    assert f"{part} is {theirs[part]} there and 0.0 here" in message and "127.0.0.1" in message


@pytest.mark.slow
def test_workers_on_one_host_take_different_cards(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        ask = lambda worker: client.submit(place_on_host, workers=[worker], pure=False).result()
        first, again = ([*map(ask, client.nthreads())] for _ in range(2))
    assert first == again and len(set(first)) == 2


def test_an_unreachable_scheduler_is_reported(command, monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 1)
    with socket.socket() as ours:  # bound by this test and not listening, so it refuses
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "No Dask scheduler answered" in command.error(f"threshold --scheduler {address}")
