"""Who has reserved how much of each link."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping

from ..network.elements import Hop
from ..network.map import NetworkMap
from ..routing.refusal import Refusal
from ..routing.terms import to_bps

Needs = Mapping[Hop, int]


class Ledger:
    """Owners are the ids of flows and plans. One that is moving holds several placements at once.

    Its packets take one of them at a time, so a link that they share counts once.
    """

    def __init__(self, network: NetworkMap) -> None:
        self._network = network
        self._reserved: Counter[Hop] = Counter()
        self._held: dict[int, list[Needs]] = {}

    def reserved_mbps(self, hop: Hop) -> float:
        return self._reserved[hop] / 1e6

    def free_bps(self, hop: Hop, owner: int) -> int:
        """What `owner` could have, its own share included. Unknown capacity promises nothing."""
        others = self._reserved[hop] - self._share(hop, owner)
        return max(to_bps(self._network.capacity_mbps(hop) or 0) - others, 0)

    def shortage(self, hops: Iterable[Hop]) -> str | None:
        """Why a link cannot keep its promises, as after a restart with less capacity."""
        for hop in hops:
            capacity = self._network.capacity_mbps(hop)
            if capacity is not None and self._reserved[hop] > to_bps(capacity):
                name, reserved = self._network.inventory.cable_name(hop), self.reserved_mbps(hop)
                return f"{name} has {capacity:g} Mbit/s for reservations of {reserved:g}"
        return None

    def check(self, owner: int, needs: Needs) -> None:
        for hop, bps in needs.items():
            if bps > self._share(hop, owner) and bps > (free := self.free_bps(hop, owner)):
                name = self._network.inventory.cable_name(hop)
                raise Refusal("no-capacity", f"{name} has only {free / 1e6:g} Mbit/s left")

    def hold(self, owner: int, needs: Needs) -> None:
        if needs:
            for hop, bps in needs.items():
                self._reserved[hop] += max(bps - self._share(hop, owner), 0)
            self._held.setdefault(owner, []).append(needs)

    def release(self, owner: int, needs: Needs) -> None:
        if needs:
            self._held[owner].remove(needs)
            for hop, bps in needs.items():
                self._reserved[hop] -= max(bps - self._share(hop, owner), 0)
            if not self._held[owner]:
                del self._held[owner]

    def _share(self, hop: Hop, owner: int) -> int:
        return max([needs.get(hop, 0) for needs in self._held.get(owner, ())], default=0)
