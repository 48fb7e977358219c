"""Which paths a flow gets, what it meets on them, and when others are better."""

from __future__ import annotations

from collections.abc import Set
from dataclasses import replace
from functools import partial
from typing import Any, cast

from ..dataplane.ingress import Selector
from ..dataplane.pipeline import FLOW
from ..dataplane.tunnel import Tunnel, tunnel_entries
from ..network.elements import Hop, Port, dpid_text
from ..routing.explain import route_or_refuse
from ..routing.refusal import Refusal
from ..routing.search import Question, quick_route, reroute
from ..routing.snapshot import Snapshot
from ..routing.terms import Routing, to_bps
from .agenda import Work
from .commons import Commons
from .flow import ALONE, PREFIXED, STRANDED, FlowLayout
from .health import Condition, Grade, Verdict, conclude
from .locator import gateway_hints
from .messages import Order
from .request import FlowRequest
from .service import Overtaken, Placement, Service

Flow = Service[FlowLayout]

_DISCOVERY_S = 3.0
_REPAIR_TIME_LIMIT_S = 1.0
_FEW_CABLES = 64  # up to here, most answers take less work than a hand-over to a thread
_SHAPES = range(16)


class FlowPolicy:
    longest_retry_s = 2.0

    def __init__(self, commons: Commons, time_limit_s: float) -> None:
        self._commons = commons
        self._network = commons.network
        self._time_limit_s = time_limit_s

    def place(self, flow: Flow, order: Order) -> Work[FlowLayout]:
        request = order.body if order.verb == "add" else flow.layout.request.patched(order.body)
        selector = self.selector(request)
        self._check(flow, request, selector)
        if flow.placement:
            old = flow.layout.request
            if request.model_copy(update={"name": old.name}) == old:
                return replace(flow.layout, request=request)
        layout = yield from self.lay_out(flow.id, request, selector)
        self._check(flow, request, selector)
        verdict = self._commons.survey.verdict(layout.routing, layout.terms)
        if any(one and one.grade < Grade.GOOD for one in (verdict.active, verdict.backup)):
            raise Overtaken
        return layout

    def selector(self, request: FlowRequest) -> Selector:
        return request.selector(*self._commons.locator.ends(request))

    def lay_out(self, number: int, request: FlowRequest, selector: Selector) -> Work[FlowLayout]:
        """Search, with a little patience while links are still being discovered."""
        agenda = self._commons.agenda
        patience_ends = agenda.now + _DISCOVERY_S
        hosts = self._commons.locator.hosts(request)
        while True:
            src, dst = yield from self._commons.locator.find(hosts, gateway_hints(request))
            discovering, patient = self._network.discovering(agenda.now), agenda.now < patience_ends
            try:
                seek = partial(self._route, number, request, src, dst)
                routing = yield from self._commons.searches.for_request(seek)
                if routing.backup is not None or not (discovering and patient and request.fallback):
                    return FlowLayout(request, selector, hosts, src, dst, routing)
            except Refusal as refusal:
                if not (discovering and patient):
                    note = " (some links are still being discovered)" if discovering else ""
                    raise Refusal(refusal.code, refusal.detail + note, **refusal.extra) from None
            yield from agenda.sleep(0.25)

    def improve(self, flow: Flow, barred: Set[int]) -> Work[FlowLayout | None]:
        old, verdict, ends = flow.layout, flow.judged, self._ends(flow.layout)
        src, dst = ends
        snapshot, survey = self._commons.searches.for_repair(), self._commons.survey
        if not (src and dst and {src.dpid, dst.dpid} <= set(snapshot.dpids)):
            return None
        # A path that is kept gets new tunnels, so its switches must be fit to take them.
        fit = set(snapshot.dpids) - barred
        sound = (
            path
            for path, condition in zip(old.routing.paths, (verdict.active, verdict.backup))
            if condition and condition.grade == Grade.GOOD and fit.issuperset(old.dpids(path)[1:-1])
        )
        kept, full = next(sound, None), frozenset(self._full(flow.id, old.request, snapshot))
        hops = (hop for span in snapshot.spans for hop in (span.hop, span.hop.back))
        full |= (
            {hop for hop in hops if hop.src.dpid in barred or hop.dst.dpid in barred}
            if barred
            else set()
        )
        limit_s = min(self._time_limit_s, _REPAIR_TIME_LIMIT_S)
        # Flows between the same switches share the quickest answer, which usually satisfies them.
        for terms in dict.fromkeys((old.terms._replace(bounds=()), old.terms)):
            asked = snapshot, Question(src.dpid, dst.dpid, terms, full, limit_s), kept
            routing = yield from self._commons.searches.ask("repair", reroute, *asked)
            if routing and survey.verdict(routing, old.terms, strict=True).satisfied:
                if terms != old.terms:
                    routing = routing._replace(optimal=False, lower_bound=None)
                break
        if self._ends(old) != ends:
            raise Overtaken
        if not routing or (ends, routing.paths) == (
            [old.src_port, old.dst_port],
            old.routing.paths,
        ):
            return None
        offer = survey.verdict(routing, old.terms, flow.judged.state == "degraded")
        better = offer.active.grade > Grade.DEAD and offer.beats(flow.judged)
        return old.moved(src, dst, routing) if better else None

    def judge(self, flow: Flow, placement: Placement[FlowLayout]) -> Work[Verdict]:
        yield from ()
        layout, survey = placement.layout, self._commons.survey
        homes = zip(layout.hosts, (layout.src_port, layout.dst_port), self._ends(layout))
        for address, home, found in homes:
            if found != home:
                name = self._network.inventory.host_name(address)
                verdict = Verdict.down(f"host {name} has {'moved' if found else 'gone'}")
                cabled = any(map(self._network.cable_at, (layout.src_port, layout.dst_port)))
                return verdict._replace(course=STRANDED if cabled else ALONE)
        strict = flow.judged.state == "degraded"
        conditions = [survey.condition(path, layout.terms, strict) for path in layout.routing.paths]
        for index, path in enumerate(layout.routing.paths if layout.needs else ()):
            hops = [way for hop in path for way in (hop, hop.back) if way in layout.needs]
            if conditions[index].grade > Grade.DEAD and (
                why := self._commons.ledger.shortage(hops)
            ):
                conditions[index] = Condition(Grade.OVERBOOKED, why)
        refusals = self._commons.switches.refusals
        for tunnel, dpid, key, refusal in refusals(placement.tunnels):
            conditions[not _is_vital(tunnel, dpid, key)] = Condition(Grade.DEAD, refusal.detail)
        verdict = conclude(layout.terms, *conditions)
        harmed = verdict.state in ("down", "degraded") and not verdict.active.unseen
        # The course decides what its own entries are, so it cannot depend on how they fare.
        for _, _, key, refusal in refusals([(flow.key, 0)] if placement.steered else ()):
            if key[0] == "meter" or cast(int, key[2]) >= FLOW:
                verdict = Verdict.down(refusal.detail)
        return verdict._replace(course=ALONE) if harmed else verdict

    def describe(self, flow: Flow) -> tuple[str, dict[str, Any]]:
        layout, state = flow.layout, flow.verdict.state
        name = self._network.inventory.switch_name
        active, *backup = ("–".join(map(name, layout.dpids(one))) for one in layout.routing.paths)
        words = f"{state} on {active}" + (
            f", with backup {backup[0]}" if layout.routing.backup else ""
        )
        return words, {"active": list(map(dpid_text, layout.dpids(layout.routing.active)))}

    def _route(
        self, number: int, request: FlowRequest, src: Port, dst: Port, snapshot: Snapshot
    ) -> Work[Routing]:
        if not {src.dpid, dst.dpid} <= set(snapshot.dpids):
            raise Refusal("unknown-host", "the switch of one of its hosts is out of touch")
        searches, free = self._commons.searches, self._full(number, request, snapshot)
        question = Question(
            *(src.dpid, dst.dpid, request.terms, frozenset(free), self._time_limit_s),
            *(request.algorithm, request.epsilon, request.fallback),
        )
        easy = request.algorithm == "exact" and len(snapshot.spans) <= _FEW_CABLES
        if easy and (
            routing := (yield from searches.ask("brief", quick_route, snapshot, question))
        ):
            return routing
        key = (snapshot, question, tuple(free.values()))
        return (
            yield from searches.ask("request", route_or_refuse, snapshot, question, free, key=key)
        )

    def _full(self, number: int, request: FlowRequest, snapshot: Snapshot) -> dict[Hop, int]:
        """The links that have less left than the flow needs, and what they have."""
        full = {}
        for span in snapshot.spans if request.bandwidth_mbps else ():
            hops = (span.hop, span.hop.back)
            free = [self._commons.ledger.free_bps(hop, number) for hop in hops]
            for hop, bps in zip(hops, [min(free)] * 2 if request.bidirectional else free):
                if bps < to_bps(request.bandwidth_mbps or 0):
                    full[hop] = bps
        return full

    def _ends(self, layout: FlowLayout) -> list[Port | None]:
        return [self._network.locate(address) for address in layout.hosts]

    def _check(self, flow: Flow, request: FlowRequest, selector: Selector) -> None:
        """Refuse a request whose name or packets are another flow's."""
        book, shape = self._commons.book, selector.shape
        book.check_name(flow, request)
        selectors = (selector, selector.back) if request.bidirectional else (selector,)
        for other in book.rivals(flow, selectors):
            raise _conflict(other, other.layouts[0], "carries these packets already")
        shapes = [one for one in _SHAPES if one | shape not in (one, shape)]
        for other in book.rivals(flow, [(*selector[:2], one) for one in shapes]):
            for layout in other.layouts:
                if layout.selector.shape in shapes and layout.selector.overlaps(selector):
                    clash = "matches some of these packets, and neither match is the narrower"
                    raise _conflict(other, layout, clash)
        for other in book.rivals(flow, [PREFIXED] * selector.has_prefix):
            for layout in other.layouts:
                if any(one.crosses(way[0]) for one in selectors for way in layout.directions):
                    clash = "matches some of these packets, and each has one prefix that is longer"
                    raise _conflict(other, layout, clash)


def _conflict(other: Flow, layout: FlowLayout, what: str) -> Refusal:
    return Refusal("conflict", f"flow {other.name_in(layout.request)!r} {what}", flow=other.id)


def _is_vital(tunnel: Tunnel, dpid: int, key: tuple[Any, ...]) -> bool:
    """Whether packets meet this entry while nothing is cut."""
    plain = tunnel_entries(replace(tunnel, backup=None))
    return key[0] == "group" or (dpid, key) in {(at, entry.key) for at, entry in plain}
