"""A set of paths and detours, with all that follows from them alone.

Equal ones are one object, so what is worked out or measured for them is so only once.
"""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from zlib import crc32

from ...network.elements import Hop, Path
from ...routing.constraints import Constraints, Routing


def footprint_of(routing: Routing, constraints: Constraints) -> Footprint:
    return _footprint(*routing.ways, constraints.bidirectional, constraints.bounded_failover)


@dataclass(eq=False)
class Footprint:
    routing: Routing
    bidirectional: bool
    bounded_failover: bool

    def __post_init__(self) -> None:
        self.ways = (self.routing, self.routing.back) if self.bidirectional else (self.routing,)

    @cached_property
    def failovers(self) -> list[Path]:
        """A packet's whole walk after each cut, in each direction."""
        return [walk for way in self.ways for walk in way.failovers]

    @cached_property
    def hops(self) -> frozenset[Hop]:
        """One direction, at least, of every cable that a packet may cross."""
        return frozenset().union(*self.routing.paths, *self.failovers)

    @cached_property
    def inputs(self) -> frozenset[Hashable]:
        """A port of each of those cables, and their switches."""
        return frozenset(one for hop in self.hops for one in (hop.src, hop.src.dpid, hop.dst.dpid))

    @cached_property
    def digest(self) -> int:
        """Stands for its paths in a record."""
        return crc32(json.dumps(self.routing.paths).encode())

    @cached_property
    def crossings(self) -> dict[Hop, int]:
        """How many times a flow's bandwidth is reserved on each link."""
        counts = {hop: 1 for way in self.ways for path in way.paths for hop in path}
        if self.bounded_failover and self.routing.detours:
            there, *back = (way.failovers for way in self.ways)
            # After one cut, the two directions may take the same link.
            for walks in zip(there, *(failovers[::-1] for failovers in back)):
                for hop, count in Counter(sum(walks, ())).items():
                    counts[hop] = max(counts.get(hop, 0), count)
        return counts

    @cached_property
    def most_crossings(self) -> int:
        return max(self.crossings.values(), default=0)


@lru_cache(16_384)
def _footprint(
    active: Path,
    backup: Path | None,
    detours: tuple[Path, ...],
    detours_back: tuple[Path, ...],
    bidirectional: bool,
    bounded_failover: bool,
) -> Footprint:
    routing = Routing(active, backup, detours=detours, detours_back=detours_back)
    return Footprint(routing, bidirectional, bounded_failover)
