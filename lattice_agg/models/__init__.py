"""The catalogue: equations and published parameters, a short file per family."""

from lattice_agg.models.age_classes import AgeClasses
from lattice_agg.models.catalogue import build
from lattice_agg.models.may import NegativeBinomial
from lattice_agg.models.nicholson_bailey import LogisticNicholsonBailey, NicholsonBailey

__all__ = ["AgeClasses", "LogisticNicholsonBailey", "NegativeBinomial", "NicholsonBailey", "build"]
