"""The controller's state in the shapes of `schemas`."""

from __future__ import annotations

from typing import cast

from ..control.flow import Flow, Placement, State
from ..control.plan import Plan
from ..network.elements import Hop, Path, dpid_text, hop_fields, reverse
from ..network.frames import mac_text
from ..network.history import Event
from ..network.hosts import SeenHost
from ..network.links import Cable, MeasuredLink
from ..runtime.controller import Controller
from ..runtime.tracer import Trace
from . import schemas


class View:
    """Serves one answer: flows that share a path share its description."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._network = controller.network
        self._inventory = controller.network.inventory
        self._survey = controller.flows.survey()
        self._paths: dict[tuple[int, Path, bool], schemas.Path] = {}

    def topology(self) -> schemas.Topology:
        network = self._network
        hosts = (h for h in network.hosts.by_mac.values() if network.in_touch(h.port.dpid))
        links = sorted(network.links(), key=lambda one: one[1].hop)
        return {
            "switches": [self._switch(d) for d in sorted(network.switches) if network.in_touch(d)],
            "hosts": [self._host(h) for h in sorted(hosts, key=lambda h: h.port) if h.addresses],
            "links": [self._link(cable, link) for cable, link in links],
        }

    def paths(self, placement: Placement, state: State, reason: str) -> schemas.Paths:
        routing = placement.routing
        return {
            "state": state,
            "reason": reason,
            "request": placement.request.model_dump(exclude_none=True),
            "optimal": routing.optimal,
            "lower_bound": routing.lower_bound,
            "active": self._path(placement, routing.active),
            "backup": None if routing.backup is None else self._path(placement, routing.backup),
        }

    def flow(self, flow: Flow) -> schemas.Flow:
        rates = self._controller.switches.rates(flow.key)
        return {
            "id": flow.id,
            "name": flow.name,
            **self.paths(flow.placement, flow.state, flow.reason),
            "created": flow.created,
            "rate_mbps": _rounded(rates[0]) if rates else None,
            "policed_mbps": _rounded(rates[1]) if rates else None,
        }

    def trace(self, placement: Placement, trace: Trace) -> schemas.Trace:
        seen = [step.port for step in trace.steps]
        active, backup = (
            path is not None and seen == [placement.src_port, *(hop.dst for hop in path)]
            for path in placement.routing[:2]
        )
        return {
            "arrived": trace.left_at == placement.dst_port.dpid,
            "path": "active" if active else "backup" if backup else "other",
            "switches": [dpid_text(port.dpid) for port in seen],
            "steps": [
                {
                    "dpid": dpid_text(step.port.dpid),
                    "name": self._inventory.switch_name(step.port.dpid),
                    "in_port": step.port.number,
                    "after_ms": round(step.after_ms, 2),
                }
                for step in trace.steps
            ],
        }

    def plan(self, plan: Plan) -> schemas.Plan:
        usable = self._controller.plans.carrying(plan)
        demands: list[schemas.Demand] = [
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
                        "up": usable(demand, share),
                    }
                    for share in demand.shares
                ],
            }
            for asked, demand in zip(plan.request.demands, plan.demands)
        ]
        return {
            "id": plan.id,
            "name": plan.name,
            "state": plan.state(usable),
            "request": plan.request.model_dump(exclude_none=True),
            "total_mbps": round(sum(demand["planned_mbps"] for demand in demands), 6),
            "upper_bound_mbps": plan.upper_bound_mbps,
            "demands": demands,
            "bottlenecks": [_hop(hop) for hop in plan.bottlenecks],
        }

    def drain(self, cable: Cable) -> schemas.Drain:
        flows = sorted(self._controller.book.crossing(cable.hop))
        return {**_hop(cable.hop), "drained": cable.drained, "flows": flows}

    def _switch(self, dpid: int) -> schemas.Switch:
        listed = self._inventory.switches.get(dpid)
        return {
            "dpid": dpid_text(dpid),
            "name": self._inventory.switch_name(dpid),
            "latitude": listed.latitude if listed else None,
            "longitude": listed.longitude if listed else None,
        }

    def _host(self, host: SeenHost) -> schemas.Host:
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

    def _link(self, cable: Cable, link: MeasuredLink) -> schemas.Link:
        hop, quality = link.hop, link.quality
        port, listed = self._network.port(hop.src), self._inventory.link(hop)
        return {
            **_hop(hop),
            "up": cable.up,
            "state": cable.state,
            "drained": cable.drained,
            "delay_ms": _rounded(quality.delay_ms) if quality else None,
            "jitter_ms": _rounded(quality.jitter_ms) if quality else None,
            "loss_pct": _rounded(quality.loss.pct) if quality else None,
            "loss_low_pct": _rounded(quality.loss.low_pct) if quality else None,
            "loss_high_pct": _rounded(quality.loss.high_pct) if quality else None,
            "samples": quality.loss.samples if quality else 0,
            "capacity_mbps": self._network.capacity_mbps(hop),
            "reserved_mbps": self._controller.bandwidth.reserved_mbps(hop),
            "used_mbps": _rounded(port.sent_mbps) if port and port.sent_mbps is not None else None,
            "cost": listed.cost,
            "srlg": list(listed.srlg),
        }

    def _path(self, placement: Placement, path: Path) -> schemas.Path:
        start, both_ways = placement.src_port.dpid, placement.request.bidirectional
        if (key := (start, path, both_ways)) not in self._paths:
            back = self._totals(reverse(path)) if both_ways else None
            self._paths[key] = {**_way(start, path), **self._totals(path), "back": back}
        return self._paths[key]

    def _totals(self, path: Path) -> schemas.Totals:
        totals = self._survey.totals(path)
        return {
            "delay_ms": _rounded(totals.delay) if totals else None,
            "jitter_ms": _rounded(totals.jitter) if totals else None,
            "loss_pct": _rounded(totals.loss) if totals else None,
        }


def event(one: Event) -> schemas.Event:
    return cast(schemas.Event, vars(one))


def _hop(hop: Hop) -> schemas.Hop:
    return cast(schemas.Hop, hop_fields(hop))


def _way(start: int, path: Path) -> schemas.Way:
    dpids = (start, *(hop.dst.dpid for hop in path))
    return {"switches": [dpid_text(dpid) for dpid in dpids], "links": [_hop(hop) for hop in path]}


def _rounded(value: float) -> float:
    return round(value, 4) + 0.0  # the sum turns -0.0 into 0.0
