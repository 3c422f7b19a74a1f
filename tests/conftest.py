import json
import os
import tempfile
from importlib import metadata
from pathlib import Path

import hypothesis
import pytest

QUICK_COMPILE = "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1"

# Many tests compile the same programs; they share a cache that lasts for one run of the suite.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _cache = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _cache.name
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
    os.environ["JAX_COMPILATION_CACHE_MAX_SIZE"] = str(2**32)  # which also makes JAX lock it

hypothesis.settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=15, database=None
)
hypothesis.settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--kernels", help="a folder of native kernels to test, not those installed")
    parser.addoption("--quick-compile", action="store_true", help="have XLA optimise less")


def pytest_configure(config):
    # Most of a slow test is compiling. An XLA that does not know a flag aborts, hence the version.
    if config.getoption("--quick-compile") and metadata.version("jaxlib").startswith("0.10."):
        os.environ.setdefault("XLA_FLAGS", QUICK_COMPILE)
    from jax._src.lru_cache import LRUCache

    # Nothing is ever evicted here, but JAX would list the whole cache at every write.
    LRUCache._evict_if_needed = lambda *_, **__: None
    if folder := config.getoption("--kernels"):
        from lattice_agg.engine.native import library

        built = {
            path.stem.removeprefix("kernel-"): path for path in Path(folder).resolve().glob("*.so")
        }
        library._path = built.get
        assert library.available()


class Command:
    """Runs `lattice-agg` in this process."""

    def __init__(self, capsys):
        self._capsys = capsys

    def run(self, line):
        from lattice_agg.cli.main import run

        status = run(line.split() if isinstance(line, str) else [str(word) for word in line])
        return status, *self._capsys.readouterr()

    def text(self, line):
        status, out, err = self.run(line)
        assert status == 0, err
        return out

    def json(self, line):
        return json.loads(self.text(f"{line} --json"))

    def error(self, line):
        status, out, err = self.run(line)
        assert (status, out) == (2, "")
        assert err.startswith("error: ") and err.count("\n") == 1
        return err


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Command(capsys)


@pytest.fixture
def compilations():
    """A list that gains an entry for each program that JAX lowers."""
    import jax.monitoring

    seen = []

    def listen(event, _seconds, **_):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
