"""Constrained paths and disjoint pairs. Knows graphs, and nothing of switches.

Each name is imported on first use, so that `catalog` loads without NumPy, Numba or NetworkX.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from .catalog import ALGORITHMS, UnfitAlgorithm, check_algorithm

if TYPE_CHECKING:
    from .diagnosis import Diagnosis, diagnose
    from .finding import constrained_path, disjoint_pair, find_route, warm_up
    from .graph import Network
    from .results import Infeasible, Path, PathPair, Route, Undecided

__all__ = [
    "ALGORITHMS",
    "Diagnosis",
    "Infeasible",
    "Network",
    "Path",
    "PathPair",
    "Route",
    "Undecided",
    "UnfitAlgorithm",
    "check_algorithm",
    "constrained_path",
    "diagnose",
    "disjoint_pair",
    "find_route",
    "warm_up",
]


def __getattr__(name: str) -> object:
    if name in __all__:
        for home in (".results", ".graph", ".finding", ".diagnosis"):
            module = import_module(home, __name__)
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
