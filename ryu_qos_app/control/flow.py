"""An admitted flow, and the entries that carry it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from ..dataplane import pipeline
from ..dataplane.entries import Placed
from ..dataplane.ingress import Selector, classifier, policer
from ..dataplane.neighbours import neighbour_entries
from ..dataplane.tunnel import Tunnel
from ..network.elements import Path, Port
from ..routing.terms import Routing, Terms
from .request import FlowRequest

State = Literal["protected", "unprotected", "degraded", "down"]


@dataclass(frozen=True)
class Placement:
    """A request laid onto the network. Changing or moving a flow replaces its placement."""

    request: FlowRequest
    selector: Selector
    src_port: Port
    dst_port: Port
    routing: Routing
    tunnels: tuple[Tunnel, ...] = ()  # one a direction; none for two hosts on one switch

    @cached_property
    def terms(self) -> Terms:
        return self.request.terms

    @property
    def queue(self) -> int:
        return pipeline.RESERVED_QUEUE if self.request.bandwidth_mbps else pipeline.PREFERRED_QUEUE

    @cached_property
    def directions(self) -> list[tuple[Selector, Port, Routing]]:
        there = (self.selector, self.src_port, self.routing)
        if not self.request.bidirectional:
            return [there]
        return [there, (self.selector.back, self.dst_port, self.routing.back)]

    def dpids(self, path: Path) -> list[int]:
        return [self.src_port.dpid, *(hop.dst.dpid for hop in path)]

    def entries(self, flow_id: int) -> Iterator[Placed]:
        """What the flow needs beside its tunnels. The first is the source's classifier."""
        mbps = self.request.bandwidth_mbps
        for back, (selector, port, routing) in enumerate(self.directions):
            meter = pipeline.flow_meter(2 * flow_id + back) if mbps else None
            tunnel = self.tunnels[back] if self.tunnels else None
            yield port.dpid, classifier(selector, port, tunnel, self.queue, meter, flow_id)
            if meter and mbps:
                yield port.dpid, policer(meter, mbps)
            if tunnel and routing.backup:
                far = self.src_port if back else self.dst_port
                yield from neighbour_entries(selector.src, selector.dst, port, far, tunnel)


@dataclass(eq=False)
class Flow:
    id: int
    placement: Placement
    created: float
    state: State = "down"
    reason: str = "its links have not been measured since the controller started"

    @property
    def key(self) -> tuple[str, str]:
        return "flow", str(self.id)

    @property
    def name(self) -> str:
        return self.placement.request.name or default_name(self.id)


def default_name(flow_id: int) -> str:
    return f"flow-{flow_id}"
