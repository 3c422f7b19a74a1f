import errno
import fcntl
import os
import warnings

import pytest

import lattice_agg as la
from lattice_agg.storage import atomic, checkpoint

SYSTEM = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(30))


@pytest.fixture
def open_elsewhere(tmp_path, monkeypatch):
    """As on Windows: replacing the file fails while `refusals` holds anything."""
    path, refusals, replace = tmp_path / "study.nc", [], os.replace

    def refusing(source, target):
        if target == path and refusals:
            raise PermissionError(errno.EACCES, refusals.pop())
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(atomic, "WAITS", [0] * 3)
    la.estimate_threshold(SYSTEM, 5, k=4, out=path)
    return path, refusals


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_is_named_as_the_cause(code, command, monkeypatch):
    def no_locks(file, operation):
        if "study.nc" in getattr(file, "name", ""):  # JAX's cache needs its own
            raise OSError(code, os.strerror(code))
        flock(file, operation)

    flock = fcntl.flock
    monkeypatch.setattr(fcntl, "flock", no_locks)
    assert "no working file locks" in command.error("threshold --out study.nc")


@pytest.mark.parametrize("attempts", [2, 3])
def test_a_file_that_is_open_for_a_while_is_replaced_later(attempts, open_elsewhere, monkeypatch):
    path, refusals = open_elsewhere
    refusals += ["in use"] * attempts
    monkeypatch.setattr(checkpoint, "FIRST_SAVE_SECONDS", 0)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        la.estimate_threshold(SYSTEM, 9, k=4, out=path)
    assert any("holds the work" in str(one.message) for one in told) == (attempts == 3)
    assert la.load(path).sizes["member"] == 9 and list(path.parent.glob("*.nc")) == [path]


def test_a_file_that_stays_open_loses_neither_result(open_elsewhere):
    path, refusals = open_elsewhere
    refusals += ["in use"] * 100
    with pytest.raises(la.StorageError, match=r"new result is in .*study-newer"):
        la.estimate_threshold(SYSTEM, 9, k=4, out=path)
    assert sorted(la.load(one).sizes["member"] for one in path.parent.glob("*.nc")) == [5, 9]
