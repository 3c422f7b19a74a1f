"""Cards described by their published figures, so that XLA can compile for them without one."""

from typing import NamedTuple

from jax.experimental import topologies

from lattice_agg.base.types import Device


class Card(NamedTuple):
    name: str
    capability: int
    multiprocessors: int
    float32_units: int  # per multiprocessor
    shared_kib: int  # likewise
    cache_mib: int
    memory_gib: int
    gigabytes_per_second: int
    gigahertz: float

    def device(self) -> Device:
        """A stand-in that can be compiled for, and runs nothing."""
        figures = {
            "core_count": self.multiprocessors,
            "fpus_per_core": self.float32_units,
            "clock_rate_ghz": self.gigahertz,
            "shared_memory_per_core": self.shared_kib * 2**10,
            "shared_memory_per_block_optin": (self.shared_kib - 1) * 2**10,
            "l2_cache_size": self.cache_mib * 2**20,
            "device_memory_size": self.memory_gib * 2**30,
            "memory_bandwidth": self.gigabytes_per_second * 10**9,
            "cuda_compute_capability": f"{{ major: {self.capability} }}",
            **CUDA_LIMITS,
        }
        fields = " ".join(f"{name}: {value}" for name, value in figures.items())
        description = (
            f'platform_name: "CUDA" device_description_str: "{self.name}" '
            f"dnn_version_info {{ major: 9 minor: 10 }} gpu_device_info {{ {fields} }}"
        )
        options = {"topology": "1x1x1", "target_config": description}
        return topologies.get_topology_desc(platform="cuda", **options).devices[0]


CUDA_LIMITS = {
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    # Without versions, XLA leaves loops out of its command buffers.
    **dict.fromkeys(
        ["driver_version", "runtime_version", "compile_time_toolkit_version"], '"13.0.0"'
    ),
}
CARDS = {
    "A100": Card("NVIDIA A100-SXM4-40GB", 8, 108, 64, 164, 40, 40, 1555, 1.41),
    "H100": Card("NVIDIA H100 80GB HBM3", 9, 132, 128, 228, 50, 80, 3350, 1.98),
}
