import os

import pytest

import lattice_agg as la
from lattice_agg.base import allowance
from lattice_agg.execution.backend import Backend

GIB = 2**30


@pytest.fixture
def host(tmp_path, monkeypatch):
    """Sets up a process's view of the cgroups on a machine of 64 cores."""
    monkeypatch.setattr(allowance, "PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)

    def set_up(groups, mounts, files):
        lines = [
            f"1 0 0:1 {root} {tmp_path / at} rw - {kind} x {o}" for root, at, kind, o in mounts
        ]
        for name, text in (files | {"cgroup": groups, "mountinfo": "\n".join(lines)}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return set_up


def test_the_tightest_limit_above_a_job_step_applies(host):
    files = {"fs/job/memory.max": GIB, "fs/job/step/memory.max": "max", "fs/other/memory.max": 1}
    files |= {"fs/job/cpu.max": "250000 100000", "fs/job/step/cpu.max": "max 100000"}
    host("0::/job/step", [("/", "fs", "cgroup2", "rw")], files)
    assert (Backend.choose(device="cpu").workers, allowance.memory()) == (3, GIB)
    with pytest.raises(la.InputError, match=r"may use 1.0 GiB"):
        la.simulate(la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(100)), members=3000)


def test_version_1_in_a_container_that_sees_only_its_branch(host):
    mounts = [("/pod", "cpu", "cgroup", "rw,cpu,cpuacct"), ("/pod", "mem", "cgroup", "rw,memory")]
    files = {"cpu/cpu.cfs_quota_us": 50_000, "cpu/a/cpu.cfs_quota_us": -1}
    files |= {"cpu/cpu.cfs_period_us": 100_000, "cpu/a/cpu.cfs_period_us": 100_000}
    files |= {"mem/memory.limit_in_bytes": 2**63 - 4096, "mem/b/memory.limit_in_bytes": GIB // 2}
    host("4:cpu,cpuacct:/pod/a\n3:memory:/pod/b", mounts, files)
    assert (allowance.cores(), allowance.memory()) == (1, GIB // 2)


def test_without_cgroups_the_affinity_counts(host):
    assert allowance.cores() == 64
