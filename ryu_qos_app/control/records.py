"""Flows and plans as the JSON documents that the store keeps.

A record holds its tunnels' numbers and tags, so a restarted controller wants exactly the
entries that the switches have already.
"""

from __future__ import annotations

from ipaddress import ip_address
from typing import Any

from ..dataplane.ingress import Selector
from ..dataplane.tunnel import Tunnel
from ..network.elements import Hop, Path, Port
from ..routing.terms import Routing
from .flow import Flow, Placement
from .plan import Plan, Planned, Share
from .request import FlowRequest, PlanRequest
from .tunnels import Tunnels

Record = dict[str, Any]


def flow_record(flow: Flow, placement: Placement) -> Record:
    return {
        "id": flow.id,
        "created": flow.created,
        "request": placement.request.model_dump(exclude_none=True),
        **_ends_record(placement),
        "routing": placement.routing._asdict(),
        "tunnels": [{"number": one.number, "tag": one.tag} for one in placement.tunnels],
    }


def read_flow(record: Record, tunnels: Tunnels) -> Flow:
    request, stored = FlowRequest.model_validate(record["request"]), record["routing"]
    backup = None if stored["backup"] is None else _path(stored["backup"])
    routing = Routing(_path(stored["active"]), backup, stored["optimal"], stored["lower_bound"])
    ends = _read_ends(record)
    parts = (request, request.selector(*ends.selector[:2]), ends.src_port, ends.dst_port, routing)
    queue = Placement(*parts).queue
    adopted = tuple(
        tunnels.adopt(Tunnel(one["number"], one["tag"], queue, way.active, way.backup))
        for one, way in zip(record["tunnels"], (routing, routing.back))
    )
    return Flow(record["id"], Placement(*parts, adopted), record["created"])


def plan_record(plan: Plan) -> Record:
    return {
        "id": plan.id,
        "request": plan.request.model_dump(exclude_none=True),
        "upper_bound_mbps": plan.upper_bound_mbps,
        "demands": [
            {
                **_ends_record(demand),
                "shares": [share._asdict() for share in demand.shares],
                "reason": demand.reason,
            }
            for demand in plan.demands
        ],
        "bottlenecks": plan.bottlenecks,
        "tunnels": [
            {"number": one.number, "tag": one.tag, "queue": one.queue, "path": path}
            for path, one in plan.tunnels.items()
        ],
        "first_split": plan.first_split,
    }


def read_plan(record: Record, tunnels: Tunnels) -> Plan:
    demands = tuple(
        _read_ends(demand)._replace(
            shares=tuple(Share(_path(one["path"]), one["bps"]) for one in demand["shares"]),
            reason=demand["reason"],
        )
        for demand in record["demands"]
    )
    adopted = (
        tunnels.adopt(Tunnel(one["number"], one["tag"], one["queue"], _path(one["path"]), None))
        for one in record["tunnels"]
    )
    return Plan(
        record["id"],
        PlanRequest.model_validate(record["request"]),
        record["upper_bound_mbps"],
        demands,
        _path(record["bottlenecks"]),
        {tunnel.active: tunnel for tunnel in adopted},
        record["first_split"],
    )


def read_hop(stored: Any) -> Hop:
    return Hop(Port(*stored[0]), Port(*stored[1]))


def _path(stored: Any) -> Path:
    return tuple(map(read_hop, stored))


def _ends_record(ends: Placement | Planned) -> Record:
    return {
        "src": str(ends.selector.src),
        "dst": str(ends.selector.dst),
        "src_port": ends.src_port,
        "dst_port": ends.dst_port,
    }


def _read_ends(record: Record) -> Planned:
    selector = Selector(ip_address(record["src"]), ip_address(record["dst"]))
    return Planned(selector, Port(*record["src_port"]), Port(*record["dst_port"]))
