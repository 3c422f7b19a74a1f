"""The cores and memory that this process may use, which a scheduler or container can restrict."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

PROCESS = Path("/proc/self")


def cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return min([len(affinity(0)) if affinity else os.cpu_count() or 1, *_quotas(PROCESS)])


def memory() -> int:
    """In bytes."""
    limits = [int(psutil.virtual_memory().total)]
    for group in _control_groups(PROCESS, "memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int((group / name).read_text()))
    return min(limits)


@functools.cache  # reading them would add a millisecond to every run
def _quotas(process: Path) -> list[int]:
    """In cores."""
    quotas = []
    for group in _control_groups(process, "cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                quota, period = map(int, " ".join((group / n).read_text() for n in names).split())
                quotas += [math.ceil(quota / period)] if quota > 0 else []
    return quotas


def _control_groups(process: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, whose limits all apply."""
    try:
        groups, mounts = ((process / name).read_text() for name in ("cgroup", "mountinfo"))
    except OSError:
        return
    # Version 2 has one tree, listed with no controller. Version 1 has a tree for each.
    entries = (line.split(":", 2) for line in groups.splitlines())
    own = {name: PurePosixPath(path) for _, names, path in entries for name in names.split(",")}
    for fields in map(str.split, mounts.splitlines()):
        root, mounted_at, (kind, _, options) = fields[3], Path(fields[4]), fields[-3:]
        if kind == "cgroup2" or (kind == "cgroup" and controller in options.split(",")):
            path = own.get("" if kind == "cgroup2" else controller, PurePosixPath(root))
            # A container sees only its own branch of the tree.
            inside = path.relative_to(root) if path.is_relative_to(root) else PurePosixPath()
            yield from (mounted_at / level for level in (inside, *inside.parents))
