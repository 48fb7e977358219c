"""Ping through each path of each tunnel, as LSP ping does (RFC 8029). It needs no traffic."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from functools import partial

from ...dataplane.ping import SMALL, Ping
from ...network.elements import Hop
from ...network.links import FULL_SIZE
from ...network.map import NetworkMap
from ..scheduler import Scheduler, Work
from ..switches.programmer import Switches
from .loss import Finding
from .mtu import MtuDiscovery
from .pinger import PROOF, Pinger
from .recovery import Recovery
from .sessions import Session, Sessions

INTERVAL_S = 0.5  # between the pings of one path, while the limit allows
PINGS_A_SECOND = 80  # in all
_TURN_S = 0.1
_FULL_SIZE_S = 0.9
_LINK_SHARE = 0.003  # for full-size pings
_SPACING_S = 0.08
_EXAMINED_AT_A_TIME = 8
_TOO_LOSSY_PCT = 20.0


@dataclass(eq=False)
class Continuity:
    scheduler: Scheduler
    network: NetworkMap
    switches: Switches
    sessions: Sessions
    pinger: Pinger
    mtu: MtuDiscovery
    recovery: Recovery

    def __post_init__(self) -> None:
        self._missing: dict[Session, tuple[Ping, float]] = {}  # with when it was sent
        self._paid_until: dict[Hop, float] = {}
        self._examining = 0

    def run(self) -> Work[None]:
        line, owed = deque[Session](), 0.0
        while True:
            yield from self.scheduler.sleep(_TURN_S)
            self._follow_up()
            sessions = self.sessions.by_path
            owed += _TURN_S * min(len(sessions) / INTERVAL_S, PINGS_A_SECOND)
            while owed >= 1 and sessions:
                line, owed = line or deque(sessions.values()), owed - 1
                self._ping(line.popleft())

    def _ping(self, session: Session) -> None:
        if session.examining or session in self._missing:
            return
        ping = session.ping(self._size(session))
        self._missing[session] = ping, self.scheduler.now
        self.pinger.send(ping, partial(self._arrived, session))

    def _arrived(self, session: Session, ping: Ping) -> None:
        session.note_ping(ping)
        self._missing.pop(session, None)
        self.recovery.note_ping(session, ping)

    def _size(self, session: Session) -> int:
        """Full size about once a second, if every link can spare that."""
        now, paid = self.scheduler.now, self._paid_until
        if now < session.full_size_at + _FULL_SIZE_S:
            return SMALL
        if any(paid.get(hop, now) > now + 1 for hop in session.path):
            return SMALL
        asked = max(FULL_SIZE, *(one.fec.constraints.min_mtu for one in session.lsps))
        size, session.full_size_at = min(asked, self.network.mtu(session.path) or SMALL), now
        for hop in session.path:
            cost_s = self.pinger.seconds_on(hop, size) / _LINK_SHARE
            paid[hop] = max(paid.get(hop, now), now) + cost_s
        return size

    def _follow_up(self) -> None:
        for session, (ping, sent) in list(self._missing.items()):
            if self.scheduler.now < sent + self.pinger.patience_s(session.path):
                continue
            if self.recovery.note_miss(session, ping) or not self._can_tell(session):
                del self._missing[session]
            elif self._examining < _EXAMINED_AT_A_TIME:
                del self._missing[session]
                session.examining, self._examining = True, self._examining + 1
                self.scheduler.start(partial(self._examine, session, ping.size, sent))

    def _can_tell(self, session: Session) -> bool:
        return self.sessions.explained_pct(session) < _TOO_LOSSY_PCT

    def _examine(self, session: Session, missed_size: int, sent: float) -> Work[None]:
        try:
            for size in sorted({SMALL, missed_size}):
                if (link := (yield from self._locate(session, size))) is None:
                    continue
                if size > SMALL:
                    yield from self.mtu.check(session.path[link])
                if size <= (self.network.mtu(session.path) or size) and self._can_tell(session):
                    self.recovery.report(session, Finding(link, 100.0, sent), pinged=size)
                    self.switches[session.path[link].dst.dpid].audit()
                return
        finally:
            session.examining, self._examining = False, self._examining - 1

    def _locate(self, session: Session, size: int) -> Work[int | None]:
        """Pings join the path at every link. The last one from which none arrives is at fault."""
        pings = [session.ping(size, start) for start in range(len(session.path))]
        came = yield from self.pinger.trial(pings, PROOF, _SPACING_S, session.note_ping)
        if came is None or pings[0] in came:
            return None
        return max(index for index, one in enumerate(pings) if one not in came)
