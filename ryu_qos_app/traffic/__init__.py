"""Length-bounded maximum multicommodity flow: how much a network can carry, and on which paths."""

from .outcome import Allocation, LinkLoad, Plan, PlanRoute, Progress
from .solve import ALGORITHMS, max_multicommodity_flow

Route = PlanRoute

__all__ = [
    "ALGORITHMS",
    "Allocation",
    "LinkLoad",
    "Plan",
    "PlanRoute",
    "Progress",
    "Route",
    "max_multicommodity_flow",
]
