"""The catalogue: equations and published parameters, a short file per family."""

from lattice_agg.models.catalogue import build
from lattice_agg.models.nicholson_bailey import LogisticNicholsonBailey, NicholsonBailey

__all__ = ["LogisticNicholsonBailey", "NicholsonBailey", "build"]
