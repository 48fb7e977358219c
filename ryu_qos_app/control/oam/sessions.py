"""One path of one tunnel, with all that is known of it. LSPs that share the tunnel share this."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

from ...dataplane.entries import Key
from ...dataplane.ping import RULES, Ping
from ...dataplane.pipeline import PREFERRED_QUEUE
from ...dataplane.tunnel import Tunnel
from ...network.elements import Path
from ...network.map import NetworkMap
from ..links.condition import Grade
from ..links.path_metrics import Metrics
from ..lsp.lsp import Lsp
from ..lsp.registry import Lsps
from ..lsp.route import BACKUP
from ..scheduler import Scheduler, Work
from ..switches.programmer import Switches
from .loss import LossMeter

_REFRESH_S, _S_PER_LSP = 0.25, 0.002


class Session:
    def __init__(self, tunnel: Tunnel, path: Path) -> None:
        self.tunnel, self.path = tunnel, path
        self.lsps: list[Lsp] = []
        self.carried: list[tuple[Lsp, int]] = []  # those that send here, with 1 for their way back
        # Pings
        self.examining = False
        self.pings_arrived = 0
        self.full_size_at = -inf
        # Real packets
        self.meter = LossMeter()
        self.counters: dict[Key, int] = {}  # of its head end, as they were last read
        self.loss_pct: float | None = None  # lately
        self.entered = 0
        self.entered_at = -inf

    @property
    def head_end(self) -> int:
        return self.path[0].src.dpid

    def ping(self, size: int, start: int = 0) -> Ping:
        """One that joins the path at this link, and goes on to its end."""
        return Ping(self.path[start], self.path[-1].dst, self.tunnel, "tail", size)

    def note_ping(self, _: Ping) -> None:
        self.pings_arrived += 1


@dataclass(eq=False)
class Sessions:
    """It looks at the LSPs now and then, so that admitting or moving one takes no more work."""

    scheduler: Scheduler
    network: NetworkMap
    metrics: Metrics
    switches: Switches
    lsps: Lsps

    def __post_init__(self) -> None:
        self.by_path: dict[tuple[Tunnel, bool], Session] = {}  # `True` for the backup

    def carrying(self, lsp: Lsp, back: int = 0) -> Session | None:
        tunnels, on_backup = lsp.current.tunnels, lsp.current.selection == BACKUP
        return self.by_path.get((tunnels[back], on_backup)) if back < len(tunnels) else None

    def run(self) -> Work[None]:
        while True:
            users: dict[tuple[Tunnel, bool], list[tuple[Lsp, int]]] = {}
            for lsp in (lsps := list(self.lsps)):
                for back, tunnel in enumerate(lsp.current.tunnels if lsp.confirmed else ()):
                    for is_backup in (False, True) if tunnel.backup else (False,):
                        users.setdefault((tunnel, is_backup), []).append((lsp, back))
                yield from self.scheduler.spend(0.1)
            by_path = {}
            for key, some in users.items():
                by_path[key] = self._update(*key, some)
                yield from self.scheduler.spend(0.05)
            self.by_path = by_path
            yield from self.scheduler.sleep(max(_REFRESH_S, _S_PER_LSP * len(lsps)))

    def _update(self, tunnel: Tunnel, is_backup: bool, users: list[tuple[Lsp, int]]) -> Session:
        path = tunnel.backup if is_backup and tunnel.backup else tunnel.active
        session = self.by_path.get((tunnel, is_backup)) or Session(tunnel, path)
        session.lsps = [lsp for lsp, _ in users]
        session.carried = [
            one for one in users if (one[0].current.selection == BACKUP) == is_backup
        ]
        return session

    def explained_pct(self, session: Session) -> float:
        """The most loss that we know a reason for: 100 if a link or a rule is in doubt."""
        tunnel, network, pct = session.tunnel, self.network, 0.0
        if self.metrics.feared[tunnel.queue].way(session.path).condition.grade == Grade.DEAD:
            return 100.0
        for hop in session.path:
            cable = network.cable(hop)
            quality = cable and cable.links[hop.src].estimate(tunnel.queue, feared=True)
            if not (cable and cable.up and quality):
                return 100.0
            if cable.links[hop.src].congested and tunnel.queue == PREFERRED_QUEUE:
                return 100.0
            pct += quality.loss.high_pct
        return min(pct, 100.0) if self._is_installed(session) else 100.0

    def _is_installed(self, session: Session) -> bool:
        wanted, tail = self.switches.desired.of(session.tunnel), session.path[-1].dst.dpid
        for dpid in (session.head_end, *(hop.dst.dpid for hop in session.path)):
            tables, entries = self.switches[dpid], wanted.get(dpid, {})
            if not (tables.known and entries.items() <= tables.held.items()):
                return False
        return bool(wanted) and all(one.key in self.switches[tail].held for one in RULES)
