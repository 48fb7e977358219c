"""All that a search for a flow's paths is told."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from ..network.elements import Hop
from ..paths.catalog import DEFAULT_EPSILON, needs_cost, takes_cost
from .constraints import Bounds, Constraints
from .snapshot import Snapshot

_LOOSE_MS = 4096.0  # a bound on delay that stands for any up to it


class Query(NamedTuple):
    src: int
    dst: int
    constraints: Constraints
    full: frozenset[Hop]  # links without the bandwidth that the flow needs
    time_limit_s: float
    algorithm: str = "exact"
    epsilon: float = DEFAULT_EPSILON
    fallback: bool = False
    detours: bool = True  # they take most of a search's time

    def under(self, protection: str) -> Query:
        return self._replace(constraints=self.constraints._replace(protection=protection))

    def within(self, bounds: Iterable[tuple[str, float]]) -> Query:
        return self._replace(constraints=self.constraints._replace(bounds=tuple(bounds)))

    def loosened(self) -> tuple[Query, float] | None:
        """A query with the same objective that many requests share, and its scale of lengths.

        Its optimum is theirs too, if it meets their bounds.
        """
        constraints, bounds = self.constraints, self.constraints.bounds
        if bounds and constraints.minimize and _is_plain(self.algorithm, constraints):
            return self.within(()), 1.0
        if bounds_only_delay(self.algorithm, constraints, bounds):
            return self.within([("delay", _LOOSE_MS)]), _LOOSE_MS / bounds[0][1]
        return None

    def closed(self, snapshot: Snapshot) -> frozenset[Hop]:
        return self.full | self.shut(snapshot)

    def shut(self, snapshot: Snapshot) -> frozenset[Hop]:
        """What is closed whatever the bandwidth."""
        avoided = snapshot.avoided_between(self.src, self.dst, *self.constraints.transit.via)
        forbidden = snapshot.forbidden(self.constraints)
        return avoided | forbidden if forbidden else avoided

    @property
    def waypoints(self) -> tuple[int, ...]:
        """The switches to visit on the way, which the ends are not."""
        via = self.constraints.transit.via
        return via and tuple(dpid for dpid in via if dpid not in (self.src, self.dst))

    @property
    def objective(self) -> str | None:
        """The metric to minimise; `None` for the largest share of a bound that a path uses."""
        if self.constraints.minimize or needs_cost(self.algorithm):
            return self.constraints.minimize or "cost"
        return "delay" if takes_cost(self.algorithm) and not self.constraints.bounds else None


def bounds_only_delay(algorithm: str, constraints: Constraints, bounds: Bounds) -> bool:
    """Whether the quickest paths are the best, whatever the bound."""
    alone = len(bounds) == 1 and bounds[0][0] == "delay" and bounds[0][1] < _LOOSE_MS
    return alone and not constraints.minimize and _is_plain(algorithm, constraints)


def _is_plain(algorithm: str, constraints: Constraints) -> bool:
    return algorithm == "exact" and not (constraints.bounded_failover or constraints.transit.via)
