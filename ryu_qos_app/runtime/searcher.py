"""Run all but the shortest path searches off the loop, so that none holds up probes."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ..control.bandwidth import Bandwidth
from ..control.request import FlowRequest
from ..network.elements import Hop, Path, Port
from ..network.map import NetworkMap
from ..routing.explain import route_or_refuse
from ..routing.refusal import Refusal
from ..routing.search import Question, quick_route, reroute
from ..routing.snapshot import Snapshot
from ..routing.terms import Routing, Terms, to_bps
from . import green

T = TypeVar("T")
REPAIR_TIME_LIMIT_S = 1.0
_FEW_CABLES = 64


@dataclass
class _Search:
    done: bool = False
    result: Any = None
    error: Exception | None = None
    finished: green.Signal = field(default_factory=green.Signal)


class Searcher:
    """Equal questions about one snapshot share one search. Repairs never queue behind requests."""

    def __init__(self, network: NetworkMap, bandwidth: Bandwidth, time_limit_s: float) -> None:
        self._network = network
        self._bandwidth = bandwidth
        self._time_limit_s = time_limit_s
        self._snapshot = Snapshot(network)
        self._searches: dict[Hashable, _Search] = {}
        self._quick: dict[Question, Routing | None] = {}
        self._for_requests = green.Semaphore(8)
        self._for_repairs = green.Semaphore(2)

    def snapshot(self) -> Snapshot:
        if self._snapshot.version != self._network.version:
            self._snapshot, self._searches, self._quick = Snapshot(self._network), {}, {}
        return self._snapshot

    def route(self, flow_id: int, request: FlowRequest, src: Port, dst: Port) -> Routing:
        free = self._full_links(flow_id, request)
        question = Question(
            src.dpid,
            dst.dpid,
            request.terms,
            frozenset(free),
            self._time_limit_s,
            request.algorithm,
            request.epsilon,
            request.fallback,
        )
        if routing := self._at_once(question):
            return routing
        key = (question, tuple(free.values()))
        return self._ask(key, self._for_requests, route_or_refuse, question, free)

    def reroute(
        self,
        flow_id: int,
        request: FlowRequest,
        terms: Terms,
        src: Port,
        dst: Port,
        kept: Path | None,
    ) -> Routing | None:
        full = frozenset(self._full_links(flow_id, request))
        time_limit_s = min(self._time_limit_s, REPAIR_TIME_LIMIT_S)
        question = Question(src.dpid, dst.dpid, terms, full, time_limit_s)
        return self._ask((kept, question), self._for_repairs, reroute, question, kept)

    def compute(self, work: Callable[..., T], *arguments: object) -> T:
        """Run other long work on the snapshot, in a request's place."""
        return self._ask(object(), self._for_requests, work, *arguments)

    def _at_once(self, question: Question) -> Routing | None:
        """On a small network, most answers take less work than a hand-over to a thread."""
        snapshot = self.snapshot()
        if question.algorithm != "exact" or len(snapshot.spans) > _FEW_CABLES:
            return None
        if question not in self._quick:
            self._quick[question] = quick_route(snapshot, question)
        return self._quick[question]

    def _full_links(self, flow_id: int, request: FlowRequest) -> dict[Hop, int]:
        """The links that have less left than the flow needs, and what they have."""
        full = {}
        if request.bandwidth_mbps:
            for span in self.snapshot().spans:
                hops = (span.hop, span.hop.back)
                free = [self._bandwidth.free_bps(hop, flow_id) for hop in hops]
                for hop, bps in zip(hops, [min(free)] * 2 if request.bidirectional else free):
                    if bps < to_bps(request.bandwidth_mbps):
                        full[hop] = bps
        return full

    def _ask(self, key: Hashable, places: Any, work: Callable[..., T], *arguments: object) -> T:
        snapshot = self.snapshot()
        search = self._searches.get(key)
        if search is None:
            search = self._searches[key] = _Search()
            try:
                with places:
                    search.result = green.off_loop(work, snapshot, *arguments)
            except Exception as error:
                search.error = error
            search.done = True
            search.finished.fire()
        search.finished.wait_for(lambda: search.done)
        if isinstance(search.error, Refusal):
            raise Refusal(search.error.code, search.error.detail, **search.error.extra)
        if search.error:
            raise search.error
        result: T = search.result
        return result
