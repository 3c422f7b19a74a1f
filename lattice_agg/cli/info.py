"""lattice-agg info"""

import platform
from importlib import metadata

import lattice_agg as la
from lattice_agg.cli.help import Help
from lattice_agg.cli.options import Json
from lattice_agg.cli.report import Report

EXTRAS = {"symbolic": "sympy", "gis": "rasterio", "cluster": "distributed"}
HELP = Help("", [("What is installed", ""), ("The same for a script or a bug report", "--json")])


def run(*, json: Json = False) -> Report:
    """Tell the versions, the devices, and whether the native kernel is in use."""
    import jax

    from lattice_agg.engine.native import library

    kernel, devices = library.chosen(), [f"{d} ({d.device_kind})" for d in jax.devices()]
    versions = {"lattice_agg": la.__version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("jax", "jaxlib")}
    extras = [extra for extra, package in EXTRAS.items() if _is_installed(package)]
    if kernel:
        in_use = f"in use on the CPU ({kernel})"
    elif library.available():
        in_use = f"installed, but not in use. Is {library.VARIABLE} set?"
    else:
        in_use = "not installed, so plain JAX runs. Install again with a C++ compiler to build it."
    lines = [
        *(f"{name}: {version}" for name, version in versions.items()),
        f"devices: {', '.join(devices)}",
        f"native kernel: {in_use}",
        f"extras: {', '.join(extras) or 'none'}",
    ]
    data = {"versions": versions, "devices": devices, "native_kernel": kernel, "extras": extras}
    return Report(data, [*lines])


def _is_installed(package: str) -> bool:
    return any(metadata.distributions(name=package))
