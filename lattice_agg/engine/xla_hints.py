"""Options for XLA's CPU compiler. They apply to our own programs only, and change no global."""

import jaxlib

# The options are not part of XLA's stable interface, so other releases get none.
TESTED = ("0.10", "0.12")


def options(*, threaded: bool, catalogue: bool) -> dict[str, object] | None:
    """`threaded` lets XLA split a large lattice among cores that no other member needs."""
    if ".".join(jaxlib.__version__.split(".")[:2]) not in TESTED:
        return None
    passes = [
        "while-loop-invariant-code-motion",  # it would undo the stencil's fusion boundaries
        "tree_reduction_rewriter",  # with the last option: sums stay plain vector loops
        *([] if threaded else ["cpu-parallel-task-assigner"]),
    ]
    # With wide vectors, jaxlib 0.10 gets arctan wrong. So only models that are tested have them.
    wide = {"xla_cpu_prefer_vector_width": 512} if catalogue else {}
    return {
        **wide,
        "xla_cpu_copy_insertion_use_region_analysis": True,
        "xla_disable_hlo_passes": ",".join(passes),
        "xla_cpu_experimental_ynn_fusion_type": "",
    }
