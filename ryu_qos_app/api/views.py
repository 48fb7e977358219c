"""The controller's state in the shapes of `schemas`."""

from __future__ import annotations

import time
from typing import Any, cast

from ..control.admission.placement import Offer
from ..control.admission.previews import promise_of
from ..control.flows.flow import Flow, Proof
from ..control.flows.tracing import Trail
from ..control.links.condition import Grade
from ..control.lsp.observation import Observation
from ..control.lsp.route import Route
from ..control.plans.plan import Plan
from ..control.reconciler import Reconciler
from ..control.requests import FlowRequest
from ..control.services.status import FlowState, Status
from ..network.elements import Hop, Path, dpid_text, hop_fields, reverse
from ..network.frames import mac_text
from ..network.history import Event
from ..network.hosts import SeenHost
from ..network.links import FULL_SIZE, Cable, MeasuredLink
from ..network.map import Drainable
from ..routing.refusal import Refusal
from ..runtime import green
from . import schemas
from .history import History
from .replay import Replay

_NARROW = "; its MTU is only {:,} bytes, as it has found no paths that carry 1,500"
_UNMATCHED = "; its source sends, but no packet has matched it yet"
_NO_GROUPS = "; no link has a risk group, so srlg protection is only link protection"


class View:
    """Serves one answer: flows on one LSP share the description of its paths."""

    def __init__(self, control: Reconciler, now: float | None = None) -> None:
        """`now` is for a reconciler that does not run by the clock."""
        self._now = time.monotonic() if now is None else now
        self._control = control
        self._network = control.network
        self._inventory = control.network.inventory
        self._routes: dict[
            Route, tuple[float | None, schemas.PathJson, schemas.PathJson | None, int | None]
        ] = {}

    def topology(self) -> schemas.TopologyJson:
        network = self._network
        hosts = (h for h in network.hosts.by_mac.values() if network.in_touch(h.port.dpid))
        links = sorted(network.links(), key=lambda one: one[1].hop)
        ends = sorted({link.hop.src.dpid for _, link in links})
        return {
            "switches": [self._switch(d) for d in sorted(network.switches) if network.in_touch(d)],
            "away": [self._named(d) for d in ends if not network.in_touch(d)],
            "hosts": [self._host(h) for h in sorted(hosts, key=lambda h: h.port) if h.addresses],
            "links": [self.link(cable, link) for cable, link in links],
        }

    def preview(self, offer: Offer) -> schemas.PreviewJson:
        route = offer.route
        seen = Observation.of(route, self._control.metrics.proved[route.fec.queue])
        displaces: list[schemas.DisplacedJson] = [
            {
                "id": one.flow.id,
                "name": one.flow.name_in(one.request),
                "priority": one.request.priority,
                "bandwidth_mbps": one.request.bandwidth_mbps,
                "links": [_hop(hop) for hop in sorted(hops)],
                "outcome": outcome,
            }
            for one, hops, outcome in offer.fates
        ]
        paths = self._routed(offer.request, route, offer.proof, seen.status(offer.demand.bounds))
        promise, detours = promise_of(offer), self.detours(route)
        return {**paths, "detours": detours, "displaces": displaces, "promise": promise}

    def detours(self, route: Route) -> list[schemas.DetourJson]:
        fec, routing = route.fec, route.routing
        return [
            {"cut": _hop(hop), **_way(fec.src, walk), **self._totals(route, walk)}
            for hop, walk in zip(routing.active, routing.failovers)
        ]

    def history(self, flow: Flow, seconds: float, now: float) -> History:
        control = self._control
        if not (chapters := control.flow_history.chapters(flow)):
            raise Refusal(
                "undecided", f"flow {flow.name!r} has no history yet: {flow.status.reason}"
            )
        replay = Replay(chapters, control.link_history, now - seconds, now)
        replay.add_lapses(flow.binding.lsp.log.lapses + control.traffic.of(flow).lapses)
        return History(replay, self._inventory, control.events.clock() - now)

    def flow(self, flow: Flow) -> schemas.FlowJson:
        binding = flow.binding
        rates = self._control.rules.rates(binding).get(binding.ends.src.dpid)
        traffic, loss = self._control.traffic, self._control.checks.measured_loss(flow)
        tally = traffic.of(flow)
        paths = self._routed(binding.request, binding.lsp.intent, binding.proof, flow.status)
        if traffic.is_unmatched(flow, self._control.events.clock() - flow.created):
            paths["reason"] += _UNMATCHED
        return {
            "id": flow.id,
            "name": flow.name,
            "lsp": binding.lsp.id,
            **paths,
            "created": flow.created,
            "time_in_state_s": flow.time_in_state_s(self._now),
            "rate_mbps": _rounded(rates[0]) if rates else None,
            "policed_mbps": _rounded(rates[1]) if rates else None,
            "packets_sent": tally.packets_sent,
            "bytes_sent": tally.bytes_sent,
            "packets_policed": tally.packets_policed,
            "measured_loss_pct": loss and _rounded(loss.pct),
            "measured_loss_of": loss and ("flow" if loss.is_own else "lsp"),
        }

    def _routed(
        self, request: FlowRequest, route: Route, proof: Proof, status: Status
    ) -> schemas.PathsJson:
        routing, metrics = route.routing, self._control.metrics.proved[route.fec.queue]
        if proof.digest != route.footprint.digest:
            proof = Proof() if request.bounds else Proof(0, routing.optimal, routing.lower_bound)
        if route not in self._routes:
            failover_ms = metrics.failover_delay_ms(route.footprint)
            backup = None if routing.backup is None else self.path(route, routing.backup)
            is_whole = all(metrics.way(path).condition.grade > Grade.DEAD for path in routing.paths)
            self._routes[route] = (
                failover_ms and _rounded(failover_ms) if is_whole else None,
                self.path(route, routing.active),
                backup,
                self._network.mtu(sum(routing.paths, ())),
            )
        failover_ms, active, backup, mtu = self._routes[route]
        narrow = _NARROW.format(mtu) if mtu and mtu < FULL_SIZE and not request.min_mtu else ""
        in_vain = request.protection == "srlg" and not self._inventory.has_risk_groups
        return {
            "state": cast(FlowState, status.state),
            "reason": status.reason + _NO_GROUPS * in_vain + narrow,
            "request": request.model_dump(exclude_none=True),
            "optimal": proof.optimal,
            "lower_bound": proof.lower_bound,
            "failover_delay_ms": failover_ms,
            "mtu": mtu,
            "active": active,
            "backup": backup,
            "pathless": route.fec.stranded if route.is_pathless else None,
        }

    def trace(self, trace: Trail) -> schemas.TraceJson:
        seen = [step.port for step in trace.sightings]
        active, backup = (
            path is not None and seen == [trace.ends.src, *(hop.dst for hop in path)]
            for path in trace.routing[:2]
        )
        arrived = trace.left_at == trace.ends.dst.dpid
        taken: Any = "active" if active else "backup" if backup else "other"
        return {
            "arrived": arrived,
            "path": "best-effort" if trace.is_pathless and arrived else taken,
            "switches": [dpid_text(port.dpid) for port in seen],
            "steps": [
                {
                    "dpid": dpid_text(step.port.dpid),
                    "name": self._inventory.switch_name(step.port.dpid),
                    "in_port": step.port.number,
                    "after_ms": round(step.after_ms, 2),
                }
                for step in trace.sightings
            ],
        }

    def plan(self, plan: Plan) -> schemas.PlanJson:
        allocation = plan.intent
        status = plan.reported
        refused = self._control.plan_policy.refused(plan)
        barred = {selector for part, selector in enumerate(allocation.splits) if part in refused}
        selection = cast("frozenset[object] | None", status.selection)
        demands: list[schemas.DemandJson] = [
            {
                "src": asked.src,
                "dst": asked.dst,
                "mbps": asked.mbps,
                "planned_mbps": sum(share.bps for share in demand.shares) / 1e6,
                "reason": demand.reason,
                "routes": [
                    {
                        **_way(demand.src_port.dpid, share.path),
                        "mbps": share.bps / 1e6,
                        "up": status.state != "down"
                        and demand.usable(share, selection)
                        and demand.selector not in barred,
                    }
                    for share in demand.shares
                ],
            }
            for asked, demand in green.in_turns(zip(allocation.request.demands, allocation.demands))
        ]
        return {
            "id": plan.id,
            "name": plan.name,
            "state": cast(Any, status.state),
            "reason": status.reason,
            "request": allocation.request.model_dump(exclude_none=True),
            "total_mbps": round(sum(demand["planned_mbps"] for demand in demands), 6),
            "upper_bound_mbps": allocation.upper_bound_mbps,
            "demands": demands,
            "bottlenecks": [_hop(hop) for hop in allocation.bottlenecks],
        }

    def drain(self, subject: Drainable) -> dict[str, object]:
        if not isinstance(subject, Cable):
            return dict(self._switch(subject.dpid))
        return {**_hop(subject.hop), "drained": subject.drained, "drain_windows": _windows(subject)}

    def _named(self, dpid: int) -> schemas.NamedSwitchJson:
        return {"dpid": dpid_text(dpid), "name": self._inventory.switch_name(dpid)}

    def _switch(self, dpid: int) -> schemas.SwitchJson:
        listed, switch = self._inventory.switches.get(dpid), self._network.switches[dpid]
        return {
            **self._named(dpid),
            "latitude": listed.latitude if listed else None,
            "longitude": listed.longitude if listed else None,
            "lacks": list(self._control.switches[dpid].lacks),
            "drained": switch.drain.active,
            "drain_windows": _windows(switch),
        }

    def _host(self, host: SeenHost) -> schemas.HostJson:
        names = self._inventory.host_names
        addresses = sorted(host.addresses, key=lambda one: (one not in names, one.version))
        return {
            "ip": str(addresses[0]),
            "addresses": [str(address) for address in addresses],
            "name": names.get(addresses[0]),
            "mac": mac_text(host.mac),
            "dpid": dpid_text(host.port.dpid),
            "port": host.port.number,
        }

    def link(self, cable: Cable, link: MeasuredLink) -> schemas.LinkJson:
        hop, quality = link.hop, None if cable.state == "down" else link.quality
        defects = self._control.defects
        port, listed = self._network.port(hop.src), self._inventory.link(hop)
        return {
            **_hop(hop),
            "up": cable.up,
            "state": cable.state,
            "drained": cable.drained,
            "drain_windows": _windows(cable),
            "delay_ms": _rounded(quality.delay_ms) if quality else None,
            "jitter_ms": _rounded(quality.jitter_ms) if quality else None,
            "loss_pct": _rounded(quality.loss.pct) if quality else None,
            "loss_low_pct": _rounded(quality.loss.low_pct) if quality else None,
            "loss_high_pct": _rounded(quality.loss.high_pct) if quality else None,
            "samples": quality.loss.samples if quality else 0,
            "capacity_mbps": self._network.capacity_mbps(hop),
            "reserved_mbps": self._control.reservations.reserved_mbps(hop),
            "used_mbps": _rounded(port.sent_mbps) if port and port.sent_mbps is not None else None,
            "probe_mbps": _rounded(link.probe_mbps),
            "congested": link.congested,
            "mtu": cable.mtu,
            "defect": next((defects.describe(d) for d in defects.standing if d.hop == hop), None),
            "cost": listed.cost,
            "srlg": list(listed.srlg),
        }

    def path(self, route: Route, path: Path, *, past: bool = False) -> schemas.PathJson:
        """A `past` one has its figures even if it has been cut since."""
        fec = route.fec
        back = self._totals(route, reverse(path), past) if fec.constraints.bidirectional else None
        return {**_way(fec.src, path), **self._totals(route, path, past), "back": back}

    def _totals(self, route: Route, path: Path, past: bool = False) -> schemas.TotalsJson:
        condition, totals, _ = self._control.metrics.proved[route.fec.queue].way(path)
        if route.is_pathless or (condition.grade == Grade.DEAD and not past):
            totals = None
        return {
            "delay_ms": _rounded(totals.delay) if totals else None,
            "jitter_ms": _rounded(totals.jitter) if totals else None,
            "loss_pct": _rounded(totals.loss) if totals else None,
        }


def event(one: Event) -> schemas.EventJson:
    return cast(schemas.EventJson, vars(one))


def _windows(subject: Drainable) -> list[schemas.WindowJson]:
    return [{"start": start, "end": end} for start, end in subject.drain.windows]


def _hop(hop: Hop) -> schemas.HopJson:
    return cast(schemas.HopJson, hop_fields(hop))


def _way(start: int, path: Path) -> schemas.WayJson:
    dpids = (start, *(hop.dst.dpid for hop in path))
    return {"switches": [dpid_text(dpid) for dpid in dpids], "links": [_hop(hop) for hop in path]}


def _rounded(value: float) -> float:
    return round(value, 4) + 0.0  # the sum turns -0.0 into 0.0
