"""Find a request its paths, and an LSP that has them already if there is one."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple

from ...dataplane.ingress import Selector
from ...network.elements import Hop, Port
from ...network.map import NetworkMap
from ...routing.bandwidth.sharing import share_or_refuse
from ...routing.constraints import Routing, to_bps
from ...routing.explain import route_or_refuse
from ...routing.query import Query, bounds_only_delay
from ...routing.refusal import Refusal
from ...routing.search import quick_route
from ...routing.snapshot import Snapshot
from ...routing.transit import ANYWHERE
from ..bandwidth.reservations import Reservations
from ..ethernet.host_search import HostSearch, gateway_hints, on_one_port
from ..flows.flow import Binding, Ends, Proof
from ..links.condition import Grade
from ..links.footprint import footprint_of
from ..links.path_metrics import Metrics
from ..lsp.fates import Fate
from ..lsp.lsp import Lsp
from ..lsp.plugins import PluginSearch
from ..lsp.preemption_search import PreemptionSearch
from ..lsp.registry import Lsps
from ..lsp.route import Demand, ForwardingClass, Route
from ..lsp.search import ROOMY, RouteSearch
from ..requests import FlowRequest
from ..scheduler import Scheduler, Work
from ..searches import Searches
from ..services.takeover import Takeover
from ..switches.programmer import RETURN_S, Switches
from .batch import Batch, Precedent

_DISCOVERY_S = 3.0


class Offer(NamedTuple):
    request: FlowRequest
    ends: Ends
    demand: Demand
    route: Route
    proof: Proof
    lsp: Lsp | None  # that it can join
    fates: tuple[Fate, ...] = ()  # in a preview, of those that it displaces


@dataclass
class Placement:
    scheduler: Scheduler
    network: NetworkMap
    metrics: Metrics
    switches: Switches
    reservations: Reservations
    searches: Searches
    hosts: HostSearch
    takeover: Takeover
    lsps: Lsps
    search: RouteSearch
    plugins: PluginSearch
    preemption: PreemptionSearch
    time_limit_s: float

    def selector(self, request: FlowRequest) -> Selector:
        return request.selector(*self.hosts.ends(request))

    def find(
        self,
        request: FlowRequest,
        selector: Selector,
        owner: Hashable = None,
        batch: Batch | None = None,
    ) -> Work[Offer]:
        """Search, with a little patience while links are still being discovered."""
        scheduler, kept = self.scheduler, batch.snapshots if batch else None
        patience_ends = scheduler.now + _DISCOVERY_S
        hosts = self.hosts.hosts(request, selector[:2])
        while True:
            src, dst = yield from self.hosts.find(hosts, gateway_hints(request))
            if src == dst:
                raise Refusal("infeasible", on_one_port(self.network.inventory, src))
            discovering, demand, general = self.searches.discovering, None, False
            patient = discovering and scheduler.now < patience_ends
            try:
                demand = self._demand(request, src, dst, owner)
                question, scale = self._question(demand, request.epsilon)
                if batch and (found := self._follow(batch.precedents.get(question), demand, scale)):
                    return Offer(request, Ends(hosts, src, dst), demand, *found)
                fec, seek = demand.fec, partial(self._route, demand, request.epsilon)
                routing, general = yield from self.searches.for_request(fec.queue, seek, kept)
                if routing.backup is not None or not (patient and request.fallback):
                    route = yield from self._refine(demand, Route(fec, routing))
                    general &= route.routing is routing
                    break
            except Refusal as refusal:
                if not patient:
                    route = yield from self._preempt_or_refuse(demand, refusal, discovering)
                    break
            yield from scheduler.sleep(0.25)
        assert demand
        proof = Proof(route.footprint.digest, *route.routing[2:4])
        if lsp := self.joinable(demand, route):
            if not lsp.intent.runs_as(route):
                proof = Proof(lsp.intent.footprint.digest, False, proof.lower_bound)
            if batch and general:
                batch.precedents[question] = Precedent(lsp, lsp.intent, proof, scale)
            route = lsp.intent
        return Offer(request, Ends(hosts, src, dst), demand, route, proof, lsp)

    def still_holds(self, offer: Offer) -> bool:
        """Whether its hosts and its paths are as they were when the search began."""
        (hosts, *ports), route, bounds = offer.ends, offer.route, offer.demand.bounds
        if list(map(self.network.locate, hosts)) != ports:
            return False
        if self.metrics.feared[route.fec.queue].clears(route.footprint, bounds):
            return True
        status = self.search.judge(route, bounds, strict=False)
        return all(one.grade == Grade.GOOD for one in (status.active, status.backup) if one)

    def needs_own_share(self, binding: Binding, request: FlowRequest) -> bool:
        """Whether a flow that is changed has no room for its old and its new reservation."""
        needs = binding.lsp.intent.needs(binding.bps and 2 * to_bps(request.bandwidth_mbps or 0))
        return bool(needs) and not self.reservations.fits(None, needs)

    def _question(self, demand: Demand, epsilon: float) -> tuple[Hashable, float]:
        """Demands with one question have the same best paths. Lengths are shares of the scale."""
        fec = demand.fec
        bounds = demand.bounds
        versions = (self.network.shape_version, self.switches.version)
        if bounds_only_delay(fec.algorithm, fec.constraints, bounds):
            return (fec, versions), bounds[0][1]
        return (fec, versions, bounds, epsilon), 1.0

    def _follow(
        self, precedent: Precedent | None, demand: Demand, scale: float
    ) -> tuple[Route, Proof, Lsp] | None:
        """If its LSP is as it was, and has bandwidth and slack to spare."""
        if not precedent:
            return None
        lsp, route, (digest, optimal, lower_bound), its_scale = precedent
        peak = self.metrics.feared[demand.fec.queue].peak(route.footprint)
        if (
            not (lsp.intent is route and self.lsps.is_open(lsp) and not lsp.current.selection)
            or not (peak and peak.share(demand.bounds) <= ROOMY)
            or self.reservations.scarce(demand.bps * route.footprint.most_crossings)
        ):
            return None
        return route, Proof(digest, optimal, lower_bound and lower_bound * its_scale / scale), lsp

    def _demand(self, request: FlowRequest, src: Port, dst: Port, owner: Hashable) -> Demand:
        network, transit = self.network, ANYWHERE
        if request.avoid or request.via or request.paths:
            seen = network.switches, network.cables
            transit = request.transit(src.dpid, dst.dpid, network.inventory, *seen)
        fec, bounds = ForwardingClass.of(request, src.dpid, dst.dpid, transit), request.bounds
        return Demand(fec, tuple(bounds.items()), to_bps(request.bandwidth_mbps or 0), owner)

    def _route(
        self, demand: Demand, epsilon: float, snapshot: Snapshot
    ) -> Work[tuple[Routing, bool]]:
        """With whether that answers its `_question`, and owes nothing to its own bound or rate."""
        fec, reservations = demand.fec, self.reservations
        if not (fec.src in snapshot.dpids and fec.dst in snapshot.dpids):
            raise Refusal("unknown-host", "the switch of one of its hosts is out of touch")
        if fec.is_dictated:
            return (yield from self.plugins.admit(demand, snapshot)), False
        free = {} if fec.shares else self.search.lacking(demand, snapshot)
        asked = fec.src, fec.dst, demand.constraints, frozenset(free), self.time_limit_s
        query = Query(*asked, fec.algorithm, epsilon, fec.fallback)
        if fec.shares:
            residuals = reservations.residuals(snapshot.weights, demand.owner)
            same = query, demand.owner, demand.bps, reservations.version
            shared = share_or_refuse, snapshot, query, residuals, demand.bps
            return (yield from self.searches.ask("request", *shared, key=same)), False
        if loosened := query.loosened():
            with suppress(Refusal):
                routing = yield from self._ask(snapshot, loosened[0], free)
                if self.metrics.feared[fec.queue].clears(
                    footprint_of(routing, fec.constraints), demand.bounds
                ):
                    scaled = routing.lower_bound and routing.lower_bound * loosened[1]
                    return routing._replace(lower_bound=scaled), not free
        return (yield from self._ask(snapshot, query, free)), not (free or loosened)

    def _ask(self, snapshot: Snapshot, query: Query, free: dict[Hop, int]) -> Work[Routing]:
        if query.algorithm == "exact" and (
            found := self.searches.at_once(quick_route, snapshot, query)
        ):
            return found
        key = query, tuple(free.values())
        return (
            yield from self.searches.ask("request", route_or_refuse, snapshot, query, free, key=key)
        )

    def _refine(self, demand: Demand, found: Route) -> Work[Route]:
        """Paths that the switches can build; and, if others do as well, that have room for it."""
        search, fec = self.search, demand.fec
        route = yield from search.buildable(demand, found)
        if found.routing.backup and not (route.routing.backup or fec.fallback):
            detail = "every pair of paths needs a switch with no fast-failover groups"
            raise Refusal("infeasible", detail, would_work={"fallback": True})
        crowded = not search.crowded(demand).isdisjoint(route.routing.active)
        if fec.algorithm == "exact" and (crowded or search.exposure(route)):
            other = yield from search.find(demand, route.routing.active, [], frozenset(), crowded)
            if other and not crowded and search.exposure(other) >= search.exposure(route):
                return route
            usual = search.judge(route, demand.bounds, strict=False)
            if other and search.judge(other, demand.bounds).rank >= usual.rank:
                return Route(fec, other.routing._replace(optimal=False))
        return route

    def _preempt_or_refuse(
        self, demand: Demand | None, refusal: Refusal, discovering: bool
    ) -> Work[Route]:
        """A flow that would do without a backup displaces nobody for one."""
        if demand and refusal.code == "no-capacity":
            yield from self.scheduler.until(
                lambda: not self.takeover.under_way, self.network, RETURN_S
            )
            route = yield from self.preemption.find(
                "request", demand, frozenset(), demand.fec.fallback
            )
            if route:
                return route
            refusal = (yield from self.preemption.refusal(demand)) or refusal
        note = " (some links are still being discovered)" if discovering else ""
        raise Refusal(refusal.code, refusal.detail + note, **refusal.extra) from None

    def joinable(self, demand: Demand, route: Route) -> Lsp | None:
        """One on these paths; or else one on paths that differ from them by no more than noise."""
        if demand.owner or route.displaces:
            return None
        peers = [
            one
            for one in self.lsps.open_in(demand.fec)
            if not (one.current.selection or one.intent.displaced_by)
        ]
        alike = (one for one in peers if one.intent.runs_as(route))
        for lsp in chain(
            alike, (one for one in peers if self._does_as_well(one.intent, route, demand))
        ):
            if self.reservations.fits(lsp.owner, lsp.intent.needs(lsp.bps + demand.bps)):
                return lsp
        return None

    def _does_as_well(self, old: Route, best: Route, demand: Demand) -> bool:
        fec, metrics = demand.fec, self.metrics.feared[demand.fec.queue]
        if (
            fec.algorithm != "exact"
            or fec.shares
            or fec.constraints.transit.paths
            or len(old.routing.paths) != len(best.routing.paths)
        ):
            return False
        peak, least = metrics.peak(old.footprint), metrics.peak(best.footprint)
        if not (peak and least) or old.is_pathless or old.unreserved_detours:
            return False
        objective = (
            [fec.constraints.minimize]
            if fec.constraints.minimize
            else dict(demand.bounds) or ["delay"]
        )
        return (
            peak.share(demand.bounds) <= max(ROOMY, min(least.share(demand.bounds), 1))
            and not any(self.search.gains(old, best.routing, metric) for metric in objective)
            and not any(
                cable.held for cable in map(self.network.cable, old.footprint.hops) if cable
            )
            and old.inputs.isdisjoint(self.switches.shunned() | self.switches.refusing)
            and self.search.crowded(demand).isdisjoint(old.routing.active)
            and self.search.exposure(old) <= self.search.exposure(best)
        )
