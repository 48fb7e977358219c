"""Hand out tunnels, shared among the LSPs and plans that take the same paths."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator, Set
from dataclasses import replace

from ...dataplane.pipeline import TUNNEL_TAGS
from ...dataplane.tunnel import Tunnel, tunnel_entries
from ...routing.refusal import Refusal
from .programmer import Barriers, Switches


class Tunnels:
    """A tag or a group id is free when no switch of the paths wants, holds or may hold it.

    So none is reused until its removal is confirmed, nor while an earlier run's traffic has it.
    """

    def __init__(self, switches: Switches, tags: range = TUNNEL_TAGS) -> None:
        self.last_number = 0
        self._switches = switches
        self._tags = tags
        self._by_shape: dict[Hashable, Tunnel] = {}
        self._users: Counter[Tunnel] = Counter()

    def open(self, draft: Tunnel, barriers: Barriers) -> Tunnel:
        if (tunnel := self._by_shape.get(_shape(draft))) is None:
            for tunnel in self._candidates(draft):
                entries = list(tunnel_entries(tunnel)) if self._switches.forward else []
                if self._switches.have_room(entries):
                    break
            else:
                raise Refusal("no-capacity", "the links of these paths have no VLAN tag left")
            self._by_shape[_shape(draft)] = tunnel
            self.last_number = max(self.last_number, draft.number)
            self._switches.assign(tunnel, entries)
        self._users[tunnel] += 1
        self._switches.expect(tunnel, barriers)
        return tunnel

    def close(self, tunnel: Tunnel) -> None:
        if self._leave(tunnel):
            self._switches.assign(tunnel, ())

    def abandon(self, tunnel: Tunnel) -> None:
        """Like `close`, but its entries stay on the switches."""
        if self._leave(tunnel):
            self._switches.abandon(tunnel)

    def between(self, ends: Set[int], queue: int) -> Iterator[Tunnel]:
        """Those that are open, in either direction, and that no switch has refused."""
        for one in self._users:
            alike = one.queue == queue and {one.active[0].src.dpid, one.active[-1].dst.dpid} == ends
            if alike and not any(self._switches.refusals([one])):
                yield one

    def _leave(self, tunnel: Tunnel) -> bool:
        """Returns whether that was its last user."""
        self._users[tunnel] -= 1
        if last := not self._users[tunnel]:
            del self._users[tunnel], self._by_shape[_shape(tunnel)]
        return last

    def _candidates(self, draft: Tunnel) -> Iterator[Tunnel]:
        if draft.number:
            yield draft
        for _ in self._tags:
            tag = self._tags[self.last_number % len(self._tags)]
            self.last_number += 1
            yield replace(draft, number=self.last_number, tag=tag)


def _shape(tunnel: Tunnel) -> Hashable:
    return tunnel.queue, tunnel.active, tunnel.backup, tunnel.detours
