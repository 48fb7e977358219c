"""Send a packet of a flow through the real switches, and see where it goes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from ...dataplane import pipeline
from ...dataplane.entries import TABLE
from ...dataplane.ingress import trace_entries
from ...network.elements import Port
from ...network.frames import CONTROLLER_MAC
from ...network.map import NetworkMap
from ...routing.constraints import Routing
from ...routing.refusal import Refusal
from ..messages import FrameIn, Transmit
from ..scheduler import Scheduler, Work
from ..switches.programmer import Barriers, Switches
from .flow import Binding, Ends

_WAIT_S = 2.0
_STRAGGLERS_S = 0.1
_MOST_SIGHTINGS = 500


class Sighting(NamedTuple):
    port: Port  # where the packet came in
    after_ms: float


@dataclass(eq=False)
class Trail:
    ends: Ends
    routing: Routing
    is_pathless: bool
    started: float = 0.0
    sightings: list[Sighting] = field(default_factory=list)
    left_at: int | None = None  # the switch at which it was ready to go to a host


@dataclass(eq=False)
class Tracer:
    """The packet has a source address of its own, which every switch is told to report."""

    scheduler: Scheduler
    network: NetworkMap
    switches: Switches

    def __post_init__(self) -> None:
        self._trails: dict[bytes, Trail] = {}

    def trace(self, binding: Binding, noise: bytes) -> Work[Trail]:
        scheduler = self.scheduler
        switches = self.switches
        start = binding.ends.src
        mac, barriers = CONTROLLER_MAC[:1] + noise, Barriers()
        route = binding.lsp.intent
        dpids, to, last = route.switches, CONTROLLER_MAC, None
        # Best effort finds its way by the host's address, over any switches.
        host = self.network.hosts.by_address.get(binding.ends.hosts[1])
        if host and route.is_pathless:
            dpids, to, last = set(self.network.switches), host.mac, host.port.dpid
        trail = self._trails[mac] = Trail(binding.ends, route.routing, route.is_pathless)
        try:
            if not switches[start.dpid].connected:
                raise Refusal("switch-timeout", "the flow's first switch is not connected")
            seen = filter(self.network.in_touch, sorted(dpids))
            switches.assign(mac, trace_entries(mac, seen, last), barriers)
            yield from switches.confirm(barriers, [mac])
            # Give datapath caches a moment to follow the new rules.
            yield from scheduler.sleep(_STRAGGLERS_S)
            trail.started = scheduler.now
            scheduler.effects.append(
                Transmit(start.dpid, binding.selector.sample(mac, to), [TABLE], start.number)
            )
            yield from scheduler.until(lambda: trail.left_at is not None, trail, _WAIT_S)
            yield from scheduler.sleep(_STRAGGLERS_S)
        finally:
            del self._trails[mac]
            switches.assign(mac, ())
        trail.sightings = self._in_order(trail.sightings, start)
        return trail

    def frame_in(self, event: FrameIn) -> bool:
        """Whether the frame was one of a trace."""
        trail, scheduler = self._trails.get(event.data[6:12]), self.scheduler
        if trail and event.table != pipeline.PORTS:
            trail.left_at = event.port.dpid
            scheduler.ring(trail)
        elif trail and len(trail.sightings) < _MOST_SIGHTINGS:
            trail.sightings.append(Sighting(event.port, (scheduler.now - trail.started) * 1e3))
        return trail is not None

    def _in_order(self, sightings: list[Sighting], start: Port) -> list[Sighting]:
        """Reports race each other, so follow the cables from each to the next."""

        def came_from(sighting: Sighting) -> int | None:
            cable = self.network.cable_at(sighting.port)
            return cable.links[sighting.port].hop.dst.dpid if cable else None

        ordered = [one for one in sightings if one.port == start]
        rest = [one for one in sightings if one.port != start]
        while rest:
            here = ordered[-1].port.dpid if ordered else None
            ordered.append(next((one for one in rest if came_from(one) == here), rest[0]))
            rest.remove(ordered[-1])
        return ordered
