"""Send a packet of a flow through the real switches, and see where it goes."""

from __future__ import annotations

import secrets
import time
from dataclasses import dataclass, field
from typing import NamedTuple

from ..control.flow import Flow
from ..dataplane import pipeline
from ..dataplane.entries import TABLE
from ..dataplane.ingress import trace_entries
from ..network.elements import Port
from ..network.frames import CONTROLLER_MAC
from ..network.map import NetworkMap
from ..openflow import encoding
from ..routing.refusal import Refusal
from . import green
from .switches import Switches

_WAIT_S = 2.0
_STRAGGLERS_S = 0.1
_MOST_STEPS = 500


class Step(NamedTuple):
    port: Port  # where the packet came in
    after_ms: float


@dataclass
class Trace:
    started: float = 0.0
    steps: list[Step] = field(default_factory=list)
    left_at: int | None = None  # the switch at which it was ready to go to a host


class Tracer:
    """The packet has a source address of its own, which every switch is told to report."""

    def __init__(self, network: NetworkMap, switches: Switches) -> None:
        self._network = network
        self._switches = switches
        self._traces: dict[bytes, Trace] = {}
        self._progress = green.Signal()

    def trace(self, flow: Flow) -> Trace:
        placement = flow.placement
        mac = CONTROLLER_MAC[:1] + secrets.token_bytes(5)
        dpids = {dpid for path in placement.routing.paths for dpid in placement.dpids(path)}
        trace = self._traces[mac] = Trace()
        try:
            self._switches.assign(mac, trace_entries(mac, filter(self._network.in_touch, dpids)))
            self._switches.confirm(mac)
            channel = self._switches[placement.src_port.dpid].channel
            if channel is None:
                raise Refusal("switch-timeout", "the flow's first switch is not connected")
            # Give datapath caches a moment to follow the new rules.
            green.sleep(_STRAGGLERS_S)
            frame, in_port = placement.selector.sample(mac), placement.src_port.number
            trace.started = time.monotonic()
            channel.offer(encoding.packet_out(frame, [TABLE], in_port))
            self._progress.wait_for(lambda: trace.left_at is not None, _WAIT_S)
            green.sleep(_STRAGGLERS_S)
        finally:
            del self._traces[mac]
            self._switches.assign(mac, ())
        trace.steps = self._in_order(trace.steps, placement.src_port)
        return trace

    def packet_in(self, port: Port, table: int, data: bytes) -> bool:
        """Whether the frame was one of a trace."""
        trace = self._traces.get(data[6:12])
        if trace is None:
            return False
        if table != pipeline.PORTS:
            trace.left_at = port.dpid
        elif len(trace.steps) < _MOST_STEPS:
            trace.steps.append(Step(port, (time.monotonic() - trace.started) * 1e3))
        self._progress.fire()
        return True

    def _in_order(self, steps: list[Step], start: Port) -> list[Step]:
        """Reports race each other, so follow the cables from each to the next."""

        def came_from(step: Step) -> int | None:
            cable = self._network.cable_at(step.port)
            return cable.links[step.port].hop.dst.dpid if cable else None

        ordered = [step for step in steps if step.port == start]
        rest = [step for step in steps if step.port != start]
        while rest:
            here = ordered[-1].port.dpid if ordered else None
            step = next((step for step in rest if came_from(step) == here), rest[0])
            rest.remove(step)
            ordered.append(step)
        return ordered
