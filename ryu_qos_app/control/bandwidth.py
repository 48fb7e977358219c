"""Who has reserved how much of each link."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from ..network.elements import Hop
from ..network.map import NetworkMap
from ..routing.refusal import Refusal
from ..routing.terms import to_bps


class Bandwidth:
    """Owners are the ids of flows and plans."""

    def __init__(self, network: NetworkMap) -> None:
        self._network = network
        self._reserved: Counter[Hop] = Counter()
        self._held: dict[int, Mapping[Hop, int]] = {}

    def reserved_mbps(self, hop: Hop) -> float:
        return self._reserved[hop] / 1e6

    def free_bps(self, hop: Hop, owner: int | None = None) -> int:
        """What `owner` could have, its own share included. Unknown capacity promises nothing."""
        own = self._held.get(owner, {}).get(hop, 0) if owner is not None else 0
        capacity = to_bps(self._network.capacity_mbps(hop) or 0)
        return max(capacity - self._reserved[hop], 0) + own

    def check(self, owner: int, needs: Mapping[Hop, int]) -> None:
        for hop, bps in needs.items():
            if bps > (free := self.free_bps(hop, owner)):
                name = self._network.inventory.cable_name(hop)
                raise Refusal("no-capacity", f"{name} has only {free / 1e6:g} Mbit/s left")

    def hold(self, owner: int, needs: Mapping[Hop, int]) -> None:
        self._reserved.subtract(self._held.pop(owner, {}))
        self._reserved.update(needs)
        if needs:
            self._held[owner] = needs
