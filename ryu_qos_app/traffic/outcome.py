"""A traffic plan, as its user sees it. Amounts are in the unit of the capacities."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Literal

Edge = tuple[Hashable, ...]
"""`(tail, head)` in travel order, followed by the key on a multigraph."""

Stop = Literal["time-limit", "interrupted", "solver-failed"]


@dataclass(frozen=True)
class PlanRoute:
    """A loop-free path, and how much of the demand with index `demand` it carries."""

    demand: int
    nodes: tuple[Hashable, ...]
    edges: tuple[Edge, ...]
    amount: float


@dataclass(frozen=True)
class Allocation:
    """What one demand gets. `reason` says why that is not all it asked for, or why it is zero."""

    source: Hashable
    target: Hashable
    requested: float
    amount: float
    reason: str | None
    routes: tuple[PlanRoute, ...]


@dataclass(frozen=True)
class LinkLoad:
    """One direction of a link.

    One more unit of capacity on it raises the plan's upper bound by at most `price`.
    """

    edge: Edge
    capacity: float
    load: float
    price: float


@dataclass(frozen=True)
class Progress:
    """The best total found so far, and a total that no plan can exceed."""

    total: float
    upper_bound: float
    seconds: float

    @property
    def gap(self) -> float:
        """The share of the upper bound that is not carried; 0 proves the total optimal."""
        return 1 - self.total / self.upper_bound if self.upper_bound else 0.0


@dataclass(frozen=True)
class Plan(Progress):
    """Routes that respect every capacity, demand and bound.

    `demands` is in the order of the request. `bottlenecks` are the full links that hold traffic
    back, highest price first. `stopped` is `None` if the algorithm ran to its end.
    """

    algorithm: str
    stopped: Stop | None
    routes: tuple[PlanRoute, ...] = field(repr=False)
    demands: tuple[Allocation, ...] = field(repr=False)
    links: tuple[LinkLoad, ...] = field(repr=False)
    bottlenecks: tuple[LinkLoad, ...] = field(repr=False)
