"""Count the real packets that enter each path, and that cross each of its links."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import inf

from ...dataplane import pipeline
from ...dataplane.entries import Key
from ...dataplane.ingress import head_rule
from ..flows.registry import Flows
from ..links.path_metrics import Metrics
from ..lsp.lsp import Lsp
from ..messages import Counted, CountPackets
from ..scheduler import Scheduler, Work
from ..switches.programmer import Switches
from .loss import Sample
from .recovery import Recovery
from .sessions import Session, Sessions

INTERVAL_S = 0.5
QUESTIONS_A_SECOND = 400  # about paths with traffic. Beyond this the interval grows
_IDLE_AT_A_TIME = 20  # LSPs that are asked whether traffic has begun
_IDLE_S = 15.0
_ANSWER_S, _GIVE_UP_S = 0.4, 10.0
_S_PER_ENTRY = 0.0007  # between readings of a switch's meters, which all come at once
_CARGOES = pipeline.Cargo.DATA, pipeline.Cargo.NEIGHBOUR, pipeline.Cargo.QUESTION

_Packets = Mapping[Key, int]


@dataclass(eq=False)
class Counting:
    scheduler: Scheduler
    metrics: Metrics
    switches: Switches
    flows: Flows
    sessions: Sessions
    recovery: Recovery

    def __post_init__(self) -> None:
        self._asked: dict[int, tuple[CountPackets, float]] = {}  # and not answered
        self._answers: dict[CountPackets, _Packets] = {}
        self._meters_read: dict[int, float] = {}
        self._idle: deque[Session] = deque()

    def counted(self, event: Counted) -> None:
        if self._asked.get(event.question.dpid, (None,))[0] is event.question:
            del self._asked[event.question.dpid]
            self._answers[event.question] = event.packets
            self.scheduler.ring(self)

    def run(self) -> Work[None]:
        scheduler = self.scheduler
        while True:
            began, (busy, idle) = scheduler.now, self._choose()
            questions = self._questions(busy, idle)
            answers = yield from self._ask(questions)
            for session in idle:
                if session.head_end in answers:
                    self._count_in(session, answers[session.head_end], {})
            policed = self._policed(answers)
            for session in busy:
                self._sample(session, answers, policed.get(session, {}), began)
                yield from scheduler.spend()
            cost_s = sum(len(one.rules) for one in questions) / QUESTIONS_A_SECOND
            yield from scheduler.sleep(max(began + max(INTERVAL_S, cost_s) - scheduler.now, 0.1))

    def _choose(self) -> tuple[list[Session], list[Session]]:
        """Those with traffic, and the next few of the rest."""
        now, busy, rest = self.scheduler.now, list[Session](), list[Session]()
        for one in self.sessions.by_path.values():
            if one.carried and now < one.entered_at + _IDLE_S:
                busy.append(one)
                continue
            one.meter.samples.clear()
            one.loss_pct = None
            if one.carried:
                rest.append(one)
            else:
                one.counters = {}
        self._idle = self._idle or deque(sorted(rest, key=lambda one: one.head_end))
        idle, count = [], 0
        while self._idle and count < _IDLE_AT_A_TIME:
            if now >= (one := self._idle.popleft()).entered_at + _IDLE_S:
                idle.append(one)
                count += len(one.carried)
        return [one for one in busy if self._may_read(one)], idle

    def _may_read(self, session: Session) -> bool:
        if session.tunnel.queue != pipeline.RESERVED_QUEUE:
            return True
        wait_s = _S_PER_ENTRY * len(self.switches[session.head_end].desired)
        return self.scheduler.now >= self._meters_read.get(session.head_end, -inf) + wait_s

    def _questions(self, busy: list[Session], idle: list[Session]) -> list[CountPackets]:
        questions: dict[int, CountPackets] = {}

        def of(dpid: int) -> CountPackets:
            return questions.get(dpid) or questions.setdefault(dpid, CountPackets(dpid, []))

        for session in (*busy, *idle):
            of(session.head_end).rules += [(pipeline.HOSTS, lsp.id) for lsp, _ in session.carried]
        for session in busy:
            of(session.head_end).fresh = True
            if session.tunnel.queue == pipeline.RESERVED_QUEUE:
                of(session.head_end).meters = True
                self._meters_read[session.head_end] = self.scheduler.now
            for hop in session.path:
                of(hop.dst.dpid).fresh = True
                of(hop.dst.dpid).rules.append((pipeline.STEERING, session.tunnel.number))
        return list(questions.values())

    def _ask(self, questions: list[CountPackets]) -> Work[dict[int, _Packets]]:
        """A switch that is slow is left out, and is asked nothing more meanwhile."""
        scheduler, sent, self._answers = self.scheduler, [], {}
        for one in questions:
            waited_s = scheduler.now - self._asked.get(one.dpid, (None, -inf))[1]
            if self.switches[one.dpid].known and waited_s > _GIVE_UP_S:
                self._asked[one.dpid] = one, scheduler.now
                sent.append(one)
        scheduler.effects += sent
        yield from scheduler.until(lambda: len(self._answers) >= len(sent), self, _ANSWER_S)
        return {one.dpid: self._answers[one] for one in sent if one in self._answers}

    def _policed(self, answers: Mapping[int, _Packets]) -> dict[Session | None, dict[Key, int]]:
        """The meters that have ever dropped a packet, by the path that their flows take."""
        found: dict[Session | None, dict[Key, int]] = {}
        for key, count in (item for packets in answers.values() for item in packets.items()):
            if key[0] == "meter" and isinstance(key[1], int):
                number, back = pipeline.metered_flow(key[1])
                if (flow := self.flows.by_id.get(number)) and flow.admitted:
                    session = self.sessions.carrying(flow.binding.lsp, back)
                    found.setdefault(session, {})[key] = count
        return found

    def _count_in(self, session: Session, packets: _Packets, policed: _Packets) -> None:
        """A head rule counts for the path from one reading to the next, if it led there at both."""
        before = session.counters
        heads = {key: packets[key] for key in self._heads(session) if key in packets}
        gained = sum(max(count - before.get(key, count), 0) for key, count in heads.items())
        dropped = sum(max(count - before.get(key, 0), 0) for key, count in policed.items())
        session.counters = {**heads, **policed}
        session.entered += gained - dropped
        if gained:
            session.entered_at = self.scheduler.now

    def _heads(self, session: Session) -> Iterator[Key]:
        for lsp, back in session.carried:
            if self.sessions.carrying(lsp, back) is session and _is_steady(lsp):
                yield from (head_rule(pipeline.label(lsp.id, back, one)).key for one in _CARGOES)

    def _sample(
        self, session: Session, answers: Mapping[int, _Packets], policed: _Packets, at: float
    ) -> None:
        meter, tunnel = session.meter, session.tunnel
        if (explained_pct := self.sessions.explained_pct(session)) == 100:
            meter.samples.clear()
            session.loss_pct = None
        if session.head_end not in answers:
            return
        self._count_in(session, answers[session.head_end], policed)
        crossed = [answers.get(hop.dst.dpid, {}).get(tunnel.arrival(hop)) for hop in session.path]
        if None in crossed or explained_pct == 100:
            return
        totals = session.entered, *((one or 0) - session.pings_arrived for one in crossed)
        last = meter.samples[-1].totals if meter.samples else totals
        if any(now < then - len(session.path) for now, then in zip(totals[1:], last[1:])):
            meter.samples.clear()  # a rule has been written again, or its counter stands still
        meter.add(Sample(at, totals))
        self._judge(session, explained_pct)

    def _judge(self, session: Session, explained_pct: float) -> None:
        totals = self.metrics.feared[session.tunnel.queue].totals(session.path)
        delay_s = totals.delay / 1e3 if totals else 0.0
        bound_pct = min((dict(lsp.bounds).get("loss", 100.0) for lsp in session.lsps), default=100)
        finding = session.meter.outage(delay_s)
        if not finding and bound_pct < 100:
            finding = session.meter.excess(max(bound_pct, explained_pct), delay_s)
        if finding:
            session.loss_pct = finding.loss_pct
            session.meter.samples.clear()
            self.recovery.report(session, finding)
        else:
            lately_pct = session.meter.lately_pct()
            standing_pct = self.recovery.note_counts(session)
            session.loss_pct = standing_pct if lately_pct is None else lately_pct


def _is_steady(lsp: Lsp) -> bool:
    """Whether its head rules are as it wants them."""
    written = all(tables.answered >= write for tables, write in lsp.current.barriers.items())
    return written and lsp.current.steered and not lsp.wanted
