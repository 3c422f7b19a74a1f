"""What saving, Dask, a kill and starting the command cost."""

import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import lattice_agg as la
from benchmarks.timing import interleaved, random_starts, seconds, show, system_for
from lattice_agg.execution.backend import Backend
from lattice_agg.storage.checkpoint import Checkpoint

COMMAND = [sys.executable, "-m", "lattice_agg"]
LONG_JOB_SECONDS = 20


def saving_and_dask(quick: bool, device: str) -> dict[str, Any]:
    import distributed

    system = system_for("classic", 50)
    run = lambda members, **options: la.estimate_threshold(
        system, members, k=(5, 6), generations=2000, device=device, **options
    )
    saves: list[float] = []
    save = Checkpoint.save

    def with_saving() -> None:
        timed = lambda *args: saves.append(seconds(lambda: save(*args)))
        with tempfile.TemporaryDirectory() as folder, mock.patch.object(Checkpoint, "save", timed):
            run(members, out=Path(folder, "study.nc"))

    shape = {"n_workers": Backend.choose(device="cpu").workers, "threads_per_worker": 1}
    cluster = distributed.LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **shape)
    with cluster, distributed.Client(cluster) as client:
        run(40), run(40, client=client)
        starts = random_starts(40 if quick else 2000, 50)
        own = lambda **options: lambda: run(None, start=starts, **options)
        own_starts = interleaved({"local": own(), "dask": own(client=client)}, 1 if quick else 3)
        show("a user's own starts, s", own_starts)
        members = 40 if quick else round(LONG_JOB_SECONDS * 2000 / seconds(lambda: run(2000)))
        jobs = {
            "local": lambda: run(members),
            "saving": with_saving,
            "dask": lambda: run(members, client=client),
        }
        repeats = 1 if quick else 2
        timings = interleaved(jobs, repeats)
    show("saving and Dask, s", timings)
    # The difference of two long runs is mostly noise, so the saves are also timed on their own.
    share = sum(saves) / repeats / timings["saving"]["median"]
    print(f"time spent saving: {share:.2%}")
    return {"members": members, "seconds": timings, "share_saving": share, "own": own_starts}


def kills(quick: bool, device: str) -> dict[str, Any]:
    """SIGKILL at a random moment, run the same command again, and compare with an unbroken run."""
    command = [*COMMAND, "threshold", "--members", "4000", "--device", device, "--json", "--out"]
    rng, trials, resumed = random.Random(0), 2 if quick else 20, 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.nc")
        finish = lambda: subprocess.run([*command, path], check=True, capture_output=True)
        finish()
        path.unlink()
        duration, expected = seconds(finish), la.load(path)
        for _ in range(trials):
            path.unlink()
            with subprocess.Popen([*command, path], stdout=subprocess.DEVNULL) as process:
                time.sleep(rng.uniform(0.2, 0.95) * duration)
                process.kill()
            resumed += path.exists() and not la.load(path).attrs["finished"]
            finish()
            assert la.load(path).identical(expected)
    print(f"{trials} kills, {resumed} with partial work on disk: all end with the identical file")
    return {"trials": trials, "resumed_from_partial_work": resumed}


def startup(quick: bool, device: str) -> dict[str, Any]:
    def command(*arguments: str, cache: str = "") -> None:
        environment = {**os.environ, "JAX_COMPILATION_CACHE_DIR": cache}
        subprocess.run([*COMMAND, *arguments], check=True, capture_output=True, env=environment)

    with tempfile.TemporaryDirectory() as folder:
        job = ("threshold", "--device", device, "--plot", f"{folder}/threshold.png")
        command(*job, cache=f"{folder}/warm")
        jobs = {
            "--help": lambda: command("--help"),
            "main job, first run": lambda: command(*job, cache=tempfile.mkdtemp(dir=folder)),
            "main job, compiled code cached": lambda: command(*job, cache=f"{folder}/warm"),
        }
        timings = interleaved(jobs, 1 if quick else 3)
    show("the command, s", timings)
    return timings
