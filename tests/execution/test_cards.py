import os
import subprocess
import sys

import pytest

from lattice_agg.execution import cards

BANNER = "NVRM version: NVIDIA UNIX x86_64 Kernel Module  {}.54.03  Tue Jun  6 22:20:39 UTC 2023"


@pytest.mark.parametrize(
    ("driver", "plugin", "expected"),
    [
        (None, None, "No NVIDIA driver"),
        (535, None, "for the CPU only. In the project's folder, run pip install '.[cuda12]'"),
        (580, None, "'.[cuda13]'"),
        (535, "cuda13", "535, is too old for CUDA 13"),
        (580, "cuda13", "could not start it"),
    ],
)
def test_a_missing_gpu_is_explained(driver, plugin, expected, command, tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    monkeypatch.setattr(cards, "DRIVER", tmp_path / "version")
    monkeypatch.setattr(cards, "WSL_DRIVER", tmp_path / "absent")
    monkeypatch.setattr(cards, "_installed", lambda name: name == f"jax-{plugin}-plugin")
    if driver:
        cards.DRIVER.write_text(BANNER.format(driver))
    assert expected in command.error("threshold --device gpu")


@pytest.mark.slow
def test_device_cpu_starts_no_other_back_end():
    script = """
import atexit
from lattice_agg.cli.main import main
atexit.register(lambda: print("platforms:", __import__("jax").config.jax_platforms))
main()
"""
    line = [sys.executable, "-c", script, "simulate", "--size", "2", "--device", "cpu"]
    environment = {name: value for name, value in os.environ.items() if name != "JAX_PLATFORMS"}
    done = subprocess.run(line, env=environment, capture_output=True, text=True, check=True)
    assert done.stdout.endswith("platforms: cpu\n")
