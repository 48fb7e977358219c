"""Segments: the sets of our ports that an ordinary switch joins, with whatever hosts it has."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import networkx as nx

from .elements import Hop, Port

Segment = tuple[Port, ...]  # in order


class SegmentRole(NamedTuple):
    """What the broadcast tree makes of a segment."""

    open: Segment = ()  # the ports that pass ordinary traffic. Its hosts are placed on the first
    idle: bool = False  # it has no hosts and joins nothing, so nothing is flooded onto it


class Segments:
    def __init__(
        self, note: Callable[..., None], announce: Callable[[Segment, bool], None]
    ) -> None:
        self.pairs: set[Hop] = set()  # of ports that hear each other, the lower first
        self.roles: dict[Segment, SegmentRole] = {}
        self._at: dict[Port, Segment] = {}
        self._note = note
        self._announce = announce

    def at(self, port: Port) -> Segment:
        return self._at.get(port, ())

    def role(self, port: Port) -> SegmentRole:
        return self.roles.get(self.at(port), SegmentRole())

    def ways(self) -> Iterator[Hop]:
        """By which ordinary traffic may cross."""
        return (Hop(*ends) for role in self.roles.values() for ends in combinations(role.open, 2))

    def suits_tunnels(self, port: Port) -> bool:
        """An ordinary switch forwards by the addresses that it has learned from other traffic.

        So tunnels can cross only beside all that traffic, or where there is none.
        """
        segment, role = self.at(port), self.role(port)
        return len({one.dpid for one in segment}) == len(segment) == 2 and (
            role.idle or len(role.open) == 2
        )

    def assign(self, roles: Mapping[Segment, SegmentRole]) -> None:
        for segment, role in roles.items():
            if self.roles[segment] != role:
                self.roles[segment] = role
                self._note(*segment)

    def join(self, one: Port, other: Port) -> None:
        self._regroup(self.pairs | {Hop(*sorted((one, other)))})

    def part(self, *ports: Port) -> None:
        """Forget the pairs that have all these ports."""
        self._regroup({pair for pair in self.pairs if not set(ports) <= set(pair)})

    def _regroup(self, pairs: set[Hop]) -> None:
        if pairs == self.pairs:
            return
        found = sorted(tuple(sorted(one)) for one in nx.connected_components(nx.Graph(list(pairs))))
        self.pairs, before = pairs, self.roles
        self.roles = {segment: before.get(segment, SegmentRole()) for segment in found}
        self._at = {port: segment for segment in found for port in segment}
        for segment in sorted(before.keys() ^ self.roles.keys()):
            self._note(*segment)
            self._announce(segment, segment in self.roles)
