"""The closed loop: keep each flow's state true, and move the flows that could do better."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import dataclass, replace

from ..control.flow import Flow
from ..control.health import Condition, Grade, Verdict
from ..network.elements import Port
from ..network.history import Event, EventLog
from ..network.map import NetworkMap
from ..routing.refusal import Refusal
from ..routing.terms import Routing
from . import green
from .flows import Flows
from .searcher import Searcher
from .switches import Switches

_LOOK_S = 0.1
_FIRST_RETRY_S = 0.25
_LAST_RETRY_S = 2.0
_ATTEMPTS = 5
_AT_ONCE = 20  # repairs begun before probes get a turn


@dataclass
class _Trouble:
    rank: tuple[int, int]
    shape_version: int
    retry_at: float = 0.0
    wait_s: float = _FIRST_RETRY_S


class Keeper:
    def __init__(
        self,
        network: NetworkMap,
        flows: Flows,
        searcher: Searcher,
        switches: Switches,
        events: EventLog,
    ) -> None:
        self.repairing = False  # after a restart, not before the switches have had time to return
        self._network = network
        self._flows = flows
        self._searcher = searcher
        self._switches = switches
        self._events = events
        self._troubles: dict[int, _Trouble] = {}
        self._unconfirmed: set[int] = set()
        self._urgent = False
        self._wake = green.Signal()
        events.listen(self._notice)

    def start(self) -> None:
        self._flows.unreviewed.update(self._flows.book.flows)
        self._unconfirmed.update(self._flows.book.flows)
        green.repeat(self._look)

    def _notice(self, event: Event) -> None:
        book = self._flows.book
        if event.topic == "switch":
            self._flows.unreviewed.update(book.flows)
        elif event.topic == "host":
            for address in map(self._network.inventory.address, event.data["addresses"]):
                self._flows.unreviewed.update(book.ending_at(address) if address else ())
        elif event.topic != "link":
            return
        self._urgent = True
        self._wake.fire()

    def _look(self) -> None:
        started, urgent, self._urgent = time.monotonic(), self._urgent, False
        book = self._flows.book
        due, self._flows.unreviewed = self._flows.unreviewed, set()
        due |= book.crossing(self._network.take_changes())
        due.update(i for i, one in self._troubles.items() if urgent or one.retry_at <= started)
        ailing = []
        for flow_id in green.in_turns(due):
            flow = book.flows.get(flow_id)
            if flow is None:
                self._troubles.pop(flow_id, None)
            elif self._flows.is_busy(flow):
                self._flows.unreviewed.add(flow_id)
            elif self._review(flow):
                ailing.append(flow)
        # With very many flows, drifting estimates get a tenth of our time; failures never wait.
        rest_s = min(max(_LOOK_S, 9 * (time.monotonic() - started)), 1.5)
        # Every state is true before the slower work of moving begins.
        for count, flow in enumerate(ailing, 1):
            green.spawn(self._repair, flow)
            if count % _AT_ONCE == 0:
                green.sleep(0)
        self._wake.wait_for(lambda: self._urgent, rest_s)

    def _review(self, flow: Flow) -> bool:
        """Bring the flow's state up to date, and say whether it is time to try to move it."""
        verdict = self._judge(flow)
        trouble = self._troubles.get(flow.id)
        if flow.id in self._unconfirmed:
            # After a restart, a flow's links are measured one by one; only the outcome is news.
            if verdict.satisfied or self.repairing:
                self._unconfirmed.discard(flow.id)
                self._announce(f"flow.{verdict.state}", flow, verdict)
        elif verdict.failed_over and not (trouble and trouble.rank == verdict.rank):
            self._announce("flow.failover", flow, verdict)
        elif verdict.state != flow.state:
            self._announce(f"flow.{verdict.state}", flow, verdict)
        flow.state, flow.reason = verdict.state, verdict.reason
        if verdict.satisfied:
            self._troubles.pop(flow.id, None)
            return False
        news = _Trouble(verdict.rank, self._network.shape_version)
        if not trouble or (trouble.rank, trouble.shape_version) != (news.rank, news.shape_version):
            trouble = self._troubles[flow.id] = news
        if not self.repairing or trouble.retry_at > (now := time.monotonic()):
            return False
        trouble.retry_at = now + trouble.wait_s
        # However many flows are in trouble for good, about 500 a second are tried again.
        trouble.wait_s = min(2 * trouble.wait_s, _LAST_RETRY_S + len(self._troubles) / 500)
        return True

    def _judge(self, flow: Flow) -> Verdict:
        placement, names = flow.placement, self._network.inventory
        homes = (placement.src_port, placement.dst_port)
        for address, home in zip(placement.selector[:2], homes):
            if not self._network.in_touch(home.dpid) and not self._network.locate(address):
                return _down(f"switch {names.switch_name(home.dpid)} is out of touch")
            if (found := self._network.locate(address)) != home:
                return _down(f"host {names.host_name(address)} has {'moved' if found else 'gone'}")
        if self._switches.refusing and (
            refusal := self._switches.refusal(flow.key, *placement.tunnels)
        ):
            return _down(refusal.detail)
        return self._flows.survey().verdict(
            placement.routing, placement.terms, flow.state == "degraded"
        )

    def _repair(self, flow: Flow) -> None:
        with suppress(Refusal), self._flows.exclusive(flow):
            for _ in range(_ATTEMPTS):
                try:
                    return self._improve(flow)
                except Refusal as refusal:
                    # Another flow took the bandwidth during the search, so search again.
                    if refusal.code != "no-capacity":
                        self._announce_failure(flow, refusal)
                        return None
        return None

    def _improve(self, flow: Flow) -> None:
        old, verdict = flow.placement, self._judge(flow)
        src, dst = (self._network.locate(address) for address in old.selector[:2])
        if verdict.satisfied or not (src and dst):
            return
        conditions = zip(old.routing.paths, (verdict.active, verdict.backup))
        kept = next((path for path, one in conditions if one and one.grade == Grade.GOOD), None)
        # Flows between the same switches share the quickest answer, which usually satisfies them.
        for terms in dict.fromkeys((old.terms._replace(bounds=()), old.terms)):
            routing = self._searcher.reroute(flow.id, old.request, terms, src, dst, kept)
            if routing and self._flows.survey().verdict(routing, old.terms, strict=True).satisfied:
                routing = routing if terms == old.terms else Routing(*routing[:2])
                break
        if routing is None or self._ends(flow) != [src, dst]:
            return
        verdict = self._judge(flow)
        offer = self._flows.survey().verdict(routing, old.terms, flow.state == "degraded")
        unchanged = (src, dst, routing.paths) == (old.src_port, old.dst_port, old.routing.paths)
        if offer.active.grade > Grade.DEAD and offer.beats(verdict) and not unchanged:
            new = replace(old, src_port=src, dst_port=dst, routing=routing)
            self._flows.move(flow, new, _cause(verdict))

    def _ends(self, flow: Flow) -> list[Port | None]:
        return [self._network.locate(address) for address in flow.placement.selector[:2]]

    def _announce(self, kind: str, flow: Flow, verdict: Verdict) -> None:
        self._events.emit(kind, flow.name, verdict.reason, flow=flow.id, state=verdict.state)

    def _announce_failure(self, flow: Flow, refusal: Refusal) -> None:
        reason = f"it could not be moved: {refusal.detail}"
        self._events.emit("flow.stuck", flow.name, reason, flow=flow.id, state=flow.state)


def _down(reason: str) -> Verdict:
    return Verdict("down", reason, Condition(Grade.DEAD, reason), None, satisfied=False)


def _cause(verdict: Verdict) -> str:
    if verdict.active.why:
        return verdict.active.why
    return f"on its backup, {verdict.backup.why}" if verdict.backup else "a backup was found"
