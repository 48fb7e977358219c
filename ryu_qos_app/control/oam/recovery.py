"""Raise a defect, and keep it for as long as it can be shown to be there."""

from __future__ import annotations

from dataclasses import dataclass
from heapq import nlargest
from math import inf

from ...dataplane.ping import SMALL, Ping
from ...network.elements import Hop
from ...network.map import NetworkMap
from ..flows.history import Lapse
from ..flows.traffic import Traffic
from ..links.defects import Defect, Defects
from ..links.wait_to_restore import WaitToRestore
from ..scheduler import Scheduler, Work
from .loss import Finding
from .pinger import Pinger
from .sessions import Session

HOLD_S = 60.0  # for a defect that pings do not show. It doubles each time that it comes back
_MOST_DOUBLINGS = 6
_SPACING_S = 0.05
_LOSSES = 10  # so many would have been lost by now, if it were still there
_MOST_PINGS = 1000
_LEAST_SIZE = 80  # that has room for the headers of any flow
_MOST_FLOWS = 4  # that pings imitate


@dataclass(eq=False)
class _Watch:
    defect: Defect
    pings: list[Ping]  # over its one link, so they need no tunnel
    pinged: int  # the size of the pings that found it; 0 if counting did
    hold_s: float
    seen: float = -inf  # when its session last showed it
    shown: bool = False  # by one of `pings`
    passed: int = 0  # of those, in a row


@dataclass(eq=False)
class Recovery:
    """Once LSPs have left, no packets pass to tell of a defect. Pings like theirs stand in."""

    scheduler: Scheduler
    network: NetworkMap
    defects: Defects
    wait: WaitToRestore
    traffic: Traffic
    pinger: Pinger

    def __post_init__(self) -> None:
        self._watches: dict[Session, _Watch] = {}
        self._cleared: dict[Hop, tuple[float, float]] = {}  # when, and after what hold

    def report(self, session: Session, finding: Finding, pinged: int = 0) -> None:
        now, hop = self.scheduler.now, session.path[finding.link]
        watch = self._watches.get(session)
        if watch and watch.defect.hop != hop:
            self.defects.remove(self._watches.pop(session).defect)
            watch = None
        if not watch:
            cleared, held_s = self._cleared.get(hop, (-inf, 0.0))
            again = now < cleared + HOLD_S * 2**_MOST_DOUBLINGS
            hold_s = min(2 * held_s, HOLD_S * 2**_MOST_DOUBLINGS) if again else HOLD_S
            pings = self._stand_ins(session, hop, pinged)
            watch = self._watches[session] = _Watch(Defect(hop, 0.0), pings, pinged, hold_s)
            self.scheduler.ring(self)
        self._confirm(session, watch, finding.loss_pct)
        what = "packets" if pinged <= SMALL else "full-size packets"
        why = f"its {what} were lost {self.defects.place(hop)}"
        for lsp, _ in session.carried:
            lsp.log.note_lapse(Lapse(finding.began, now, finding.loss_pct, why))

    def note_miss(self, session: Session, ping: Ping) -> bool:
        """Whether a defect that stands accounts for it."""
        watch = self._watches.get(session)
        if not (watch and 0 < watch.pinged <= ping.size):
            return False
        self._confirm(session, watch, watch.defect.loss_pct)
        return True

    def note_ping(self, session: Session, ping: Ping) -> None:
        if (watch := self._watches.get(session)) and 0 < watch.pinged <= ping.size:
            watch.shown = True  # so it need not wait out its hold

    def note_counts(self, session: Session) -> float | None:
        """Returns the loss of the defect that counting has found there, if that still stands."""
        if not (watch := self._watches.get(session)) or watch.pinged:
            return None
        if not session.meter.is_well_under(watch.defect.loss_pct):
            return watch.defect.loss_pct
        self._clear(session)
        return None

    def run(self) -> Work[None]:
        """One ping at a time, however many defects there are."""
        while True:
            yield from self.scheduler.until(lambda: self._watches, self)
            for session, watch in list(self._watches.items()):
                ping = watch.pings[watch.passed % len(watch.pings)]
                came = yield from self.pinger.trial([ping], 1, _SPACING_S)
                if came is not None:
                    watch.passed = (watch.passed + 1) * bool(came)
                    watch.shown = watch.shown or not came
                if self._watches.get(session) is watch and self._is_over(watch):
                    self._clear(session)

    def _confirm(self, session: Session, watch: _Watch, loss_pct: float) -> None:
        watch.seen, watch.passed, defect = self.scheduler.now, 0, watch.defect
        classes = [lsp.fec for lsp in session.lsps]
        if defect.loss_pct != loss_pct or not defect.classes.issuperset(classes):
            defect.loss_pct = loss_pct
            self.defects.add(defect, classes)

    def _is_over(self, watch: _Watch) -> bool:
        enough = min(_LOSSES * 100 / watch.defect.loss_pct, _MOST_PINGS)
        waited = watch.shown or self.scheduler.now > watch.seen + watch.hold_s
        return (watch.passed >= enough and waited) or not self.network.cable(watch.defect.hop)

    def _clear(self, session: Session) -> None:
        watch = self._watches.pop(session)
        self._cleared[watch.defect.hop] = self.scheduler.now, watch.hold_s
        self.defects.remove(watch.defect)
        self.wait.note_mended(watch.defect.hop)

    def _stand_ins(self, session: Session, hop: Hop, pinged: int) -> list[Ping]:
        plain = Ping(hop, hop.dst, session.tunnel, size=pinged or SMALL)
        flows = ((one, back) for lsp, back in session.carried for one in lsp.bindings if not pinged)
        busiest = nlargest(_MOST_FLOWS, flows, lambda it: self.traffic.of(it[0].flow).packets_sent)
        sizes = (max(self.traffic.of(one.flow).mean_size, _LEAST_SIZE) for one, _ in busiest)
        alike = zip(sizes, (one.selectors[back] for one, back in busiest))
        return [plain._replace(size=size, like=selector) for size, selector in alike] or [plain]
