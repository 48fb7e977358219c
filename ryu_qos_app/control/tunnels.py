"""Hand out tunnels, shared among the flows that take the same paths."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

from ..dataplane.pipeline import TUNNEL_TAGS
from ..dataplane.tunnel import Tunnel
from ..network.elements import Path, Port
from ..routing.refusal import Refusal

_Shape = tuple[int, Path, "Path | None"]


class Tunnels:
    """A tag need only be unique on the cables that it crosses, so distant tunnels reuse it."""

    def __init__(self, tags: range = TUNNEL_TAGS) -> None:
        self._allowed = (1 << tags.stop) - (1 << tags.start)
        self._by_shape: dict[_Shape, Tunnel] = {}
        self._users: Counter[Tunnel] = Counter()
        self._tags: dict[Port, int] = defaultdict(int)  # a bit for each tag in use
        self._last_number = 0

    def __len__(self) -> int:
        return len(self._users)

    def acquire(self, queue: int, active: Path, backup: Path | None) -> Tunnel:
        tunnel = self._by_shape.get((queue, active, backup))
        if tunnel is None:
            draft = Tunnel(self._last_number + 1, 0, queue, active, backup)
            free = self._allowed
            for port in draft.ports:
                free &= ~self._tags[port]
            if not free:
                raise Refusal("no-capacity", "the links of these paths have no VLAN tag left")
            tunnel = replace(draft, tag=(free & -free).bit_length() - 1)
        return self.adopt(tunnel)

    def acquire_all(self, shapes: Iterable[_Shape]) -> tuple[Tunnel, ...]:
        """A tunnel for each queue, active path and backup; or a refusal, and none."""
        tunnels: list[Tunnel] = []
        try:
            for shape in shapes:
                tunnels.append(self.acquire(*shape))
        except Refusal:
            for tunnel in tunnels:
                self.release(tunnel)
            raise
        return tuple(tunnels)

    def adopt(self, tunnel: Tunnel) -> Tunnel:
        """Add a user to `tunnel`, which may come from the store; returns the shared one."""
        tunnel = self._by_shape.setdefault((tunnel.queue, tunnel.active, tunnel.backup), tunnel)
        if not self._users[tunnel]:
            self._last_number = max(self._last_number, tunnel.number)
            for port in tunnel.ports:
                self._tags[port] |= 1 << tunnel.tag
        self._users[tunnel] += 1
        return tunnel

    def release(self, tunnel: Tunnel) -> bool:
        """Remove a user, and say whether it was the last."""
        self._users[tunnel] -= 1
        if self._users[tunnel]:
            return False
        del self._users[tunnel], self._by_shape[tunnel.queue, tunnel.active, tunnel.backup]
        for port in tunnel.ports:
            self._tags[port] &= ~(1 << tunnel.tag)
        return True
