"""What must be the same on a cluster's workers, since jobs travel as pickles."""

import functools
import importlib
import platform
from collections.abc import Mapping
from pathlib import Path

from lattice_agg.base.digest import digest
from lattice_agg.base.errors import LatticeAggError

PACKAGES = ("lattice_agg", "jax", "jaxlib", "equinox", "numpy", "scipy")
SOURCES = "the code of lattice_agg"


@functools.cache
def here() -> dict[str, str]:
    versions = {"python": ".".join(platform.python_version_tuple()[:2])}
    versions |= {name: importlib.import_module(name).__version__ for name in PACKAGES}
    # Two checkouts may differ under one version number.
    files = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    return versions | {SOURCES: digest(*(path.read_text(encoding="utf-8") for path in files))[:8]}


def require_same(client: Mapping[str, str], worker: Mapping[str, str | None], name: str) -> None:
    """Compares what `worker` lists."""
    changes = [
        f"{part} is {version or 'missing'} there and {client[part]} here"
        for part, version in worker.items()
        if part in client and version != client[part]
    ]
    if changes:
        raise LatticeAggError(
            f"The worker {name} differs from this machine: {'; '.join(changes)}. "
            "Install the same versions on every machine."
        )
