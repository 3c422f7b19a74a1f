import errno
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import lattice_agg as la
from lattice_agg.storage.checkpoint import Checkpoint
from lattice_agg.threshold.job import Job

SYSTEM = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(30))
# Saves every 0.1 s, so that a short job has many saves for a signal to land in.
EAGER_COMMAND = """
from lattice_agg.cli.main import main
from lattice_agg.storage import checkpoint
checkpoint.FIRST_SAVE_SECONDS = checkpoint.LONGEST_GAP_SECONDS = 0.1
main()
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.nc"


@pytest.fixture
def members_run(monkeypatch):
    counts, run = [], Job.__call__

    def counted(job, device, units, seconds):
        counts.extend(unit.count * (not unit.standings) for unit in units)
        return run(job, device, units, seconds)

    monkeypatch.setattr(Job, "__call__", counted)
    return counts


@pytest.fixture
def generations_run(monkeypatch, short_slices):
    """Per unit of work."""
    counts, run = [], Job.__call__

    def counted(job, device, units, seconds):
        results = run(job, device, units, seconds)
        for unit, done in zip(units, results, strict=True):
            counts.append(done.generations.sum() - sum(run.age for run in unit.standings))
        return results

    monkeypatch.setattr(Job, "__call__", counted)
    return counts


def interrupt_after(calls):
    countdown = iter(range(calls, -1, -1))

    def progress(*_):
        if not next(countdown):
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize(
    "job",
    [
        "threshold --members 1500 --lasts 20000",
        "simulate --start spiral --members 64 --generations 12000 --snapshots 1000",
    ],
)
@pytest.mark.medium
def test_after_any_signal_the_same_command_ends_with_the_unbroken_result(job, command, tmp_path):
    command.text(f"{job} --out whole.nc")
    broken, rng = tmp_path / "broken.nc", random.Random(0)
    stamp = lambda: broken.stat().st_mtime_ns if broken.exists() else None
    for sent in (signal.SIGKILL, signal.SIGTERM, signal.SIGKILL):
        before = stamp()
        line = [sys.executable, "-c", EAGER_COMMAND, *job.split(), "--out", broken]
        with subprocess.Popen(
            line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as process:
            while stamp() == before and process.poll() is None:
                time.sleep(0.005)
            time.sleep(rng.uniform(0, 0.1))
            process.send_signal(sent)
            assert "Traceback" not in process.communicate()[1]
        if before is None:
            assert not la.load(broken).attrs["finished"]
    command.text(f"{job} --out broken.nc")
    assert la.load(broken).identical(la.load("whole.nc"))


def test_more_members_and_more_k_reuse_what_is_done(path, members_run):
    la.estimate_threshold(SYSTEM, 30, k=[3, 4], out=path)
    members_run.clear()
    more = la.estimate_threshold(SYSTEM, 50, k=[3, 4, 5], out=path)
    assert sum(members_run) == 20 + 20 + 50
    assert more.curve == la.estimate_threshold(SYSTEM, 50, k=[3, 4, 5]).curve


def test_asking_for_less_keeps_the_rest(path):
    la.estimate_threshold(SYSTEM, 30, k=[3, 4], out=path)
    assert la.estimate_threshold(SYSTEM, 5, k=3, out=path).curve[0].members == 5
    assert (la.load(path)["outcome"].values >= 0).sum() == 60


def test_ctrl_c_saves_and_overwrite_does_not_throw_that_away(path, members_run):
    options = {"k": 4, "batch_size": 10, "out": path, "overwrite": True}
    with pytest.raises(KeyboardInterrupt):
        la.estimate_threshold(SYSTEM, 100, progress=interrupt_after(3), **options)
    members_run.clear()
    la.estimate_threshold(SYSTEM, 100, **options)
    assert sum(members_run) == 60


def test_members_past_a_stop_are_not_saved_by_an_interrupt(path):
    options = {"stop_after": 2, "batch_size": 12, "generations": 200, "out": path}
    with pytest.raises(KeyboardInterrupt):
        la.estimate_threshold(SYSTEM, 100, progress=interrupt_after(1), **options)
    assert (la.load(path)["outcome"].sel(k=1) == 0).sum() == 2


@pytest.mark.parametrize("method", ["stencil", "slices"])
@pytest.mark.parametrize("horizons", [{"generations": 3000}, {"generations": 10, "lasts": 3000}])
@pytest.mark.medium
def test_a_long_member_is_saved_part_way(horizons, method, path, generations_run, monkeypatch):
    options = {"start": "spiral", "k": 2, "workers": 1, "method": method, **horizons}
    whole = la.estimate_threshold(SYSTEM, 1, **options).to_dataset()
    needed, save = sum(generations_run), Checkpoint.save

    def kill_at_the_fourth(checkpoint, build):
        if len(generations_run) >= 4:
            save(checkpoint, build)
            raise SystemExit

    generations_run.clear()
    with monkeypatch.context() as killed, pytest.raises(SystemExit):
        killed.setattr(Checkpoint, "offer", kill_at_the_fourth)
        killed.setattr(Checkpoint, "save", lambda *_: None)
        la.estimate_threshold(SYSTEM, 1, out=path, **options)
    assert 0 < la.load(path)["trial_age"].max() < 3000 and np.isnan(la.load(path)["k_tilde"])
    la.estimate_threshold(SYSTEM, 1, out=path, **options)
    assert la.load(path).identical(whole)
    assert sum(generations_run) <= needed + max(generations_run) < needed + 300  # one slice is lost


@pytest.mark.medium
def test_a_finished_study_is_not_run_again_and_a_longer_horizon_runs_on(path, generations_run):
    system = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(20))
    run = lambda **options: la.estimate_threshold(system, 8, generations=300, out=path, **options)
    first = run(lasts=1000).to_dataset()
    generations_run.clear()
    assert run(lasts=1000).to_dataset().identical(first)
    run(lasts=1000, ramp=False)
    assert not generations_run and la.load(path)["ramp_witness"].identical(first["ramp_witness"])
    assert run(lasts=1500, k=1, workers=1).curve[0].lifetimes == (1500,)
    assert sum(generations_run) <= 8 * 300 + 3000


@pytest.mark.medium
def test_a_search_of_release_0_1_0_is_continued_from_its_survivors(path, members_run):
    shutil.copy(Path(__file__).parents[1] / "storage" / "version_1" / "search.nc", path)
    old, system = la.load(path), la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(20))
    la.estimate_threshold(system, 30, k=2, out=path)
    assert not any(members_run)
    result = la.estimate_threshold(system, 30, out=path)
    probed = sum(point.members for point in result.curve if point.k not in old["k"])
    assert sum(members_run) == probed and result.curve[0].lifetimes == (50_000,)
    assert (result.k_tilde, result.k_tilde_any_start) == (old["k_tilde"], 4)
    new = la.load(path)
    np.testing.assert_array_equal(new["decided_at"].sel(k=old["k"]), old["decided_at"])
    np.testing.assert_array_equal(new["earlier_state"], old["ramp_state"][0])


def test_a_simulation_can_be_lengthened_but_not_cut(path):
    la.simulate(SYSTEM, "spiral", 30, variance=True, snapshots=7, out=path)
    longer, whole = (
        la.simulate(SYSTEM, "spiral", 50, variance=True, snapshots=7, out=out)
        for out in (path, None)
    )
    for name in ("totals", "final", "variance", "snapshots"):
        np.testing.assert_array_equal(getattr(longer, name), getattr(whole, name))
    with pytest.raises(la.StorageError, match="already holds 50 generations"):
        la.simulate(SYSTEM, "spiral", 40, variance=True, snapshots=7, out=path)


def test_other_settings_are_named_and_replace_nothing_unasked(path):
    la.estimate_threshold(SYSTEM, 5, k=4, out=path)
    before, changed = path.read_bytes(), la.with_parameters(SYSTEM, a=0.3)
    with pytest.raises(la.StorageError, match=r"a was 0.2 and is now 0.3.*seed was 0 and is now 1"):
        la.estimate_threshold(changed, 5, k=4, seed=1, out=path)
    assert path.read_bytes() == before
    la.estimate_threshold(changed, 3, k=5, out=path, overwrite=True)
    assert la.load(path)["outcome"].shape == (1, 3)


def test_a_changed_model_file_is_refused(command, tmp_path):
    source = "import jax.numpy as jnp\ndef f(x):\n    return jnp.minimum(3 * x / (1 + x), {})\n"
    line = "threshold --model m.py:f --size 3 --members 2 --k 1 --generations 5 --out r.nc"
    (tmp_path / "m.py").write_text(source.format(1e6))
    command.text(line)
    (tmp_path / "m.py").write_text(source.format(1e7))
    assert "the model's code" in command.error(line)


def test_a_second_run_on_one_file_is_turned_away(path):
    with Checkpoint(path, "threshold", {}), pytest.raises(la.StorageError, match="Another run"):
        la.estimate_threshold(SYSTEM, 5, k=4, out=path)


def test_a_full_disk_keeps_earlier_work(path, monkeypatch):
    la.estimate_threshold(SYSTEM, 5, k=4, out=path)
    before = path.read_bytes()

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(la.StorageError, match=r"No space left.*earlier file is intact"):
        la.estimate_threshold(SYSTEM, 9, k=4, out=path)
    assert path.read_bytes() == before and not list(path.parent.glob("*.partial"))


def test_a_bad_path_or_a_damaged_file_is_found_before_computing(path, members_run):
    path.write_text("notes")
    with pytest.raises(la.StorageError, match="Cannot write"):
        la.estimate_threshold(SYSTEM, 5, out=path / "inside.nc")
    with pytest.raises(la.StorageError, match="damaged"):
        la.estimate_threshold(SYSTEM, 5, out=path)
    assert path.read_text() == "notes" and not members_run


def test_a_changed_closure_is_refused_though_it_acts_only_at_high_density(path):
    def system(level):
        return la.Metapopulation(lambda x: jnp.where(x > level, 0.5 * x, 2 * x), la.Lattice(2))

    la.simulate(system(500.0), np.ones((1, 2, 2)), 3, out=path)
    with pytest.raises(la.StorageError, match="the model's code or its values"):
        la.simulate(system(501.0), np.ones((1, 2, 2)), 6, out=path)
