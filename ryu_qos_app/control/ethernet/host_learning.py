"""Learn from the frames that switches hand over, and pass on those that they could not place."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from ...dataplane import pipeline
from ...dataplane.flooding import marker_entries
from ...network import frames
from ...network.elements import Port
from ...network.frames import Frame
from ...network.map import NetworkMap
from ...network.rate import RateLimit
from ...network.relay import PORT_RATE, Relay
from ..messages import FrameIn, Transmit
from ..scheduler import Scheduler, Work
from ..switches.programmer import CONFIRM_S, Barriers, Switches
from .flood_tree import FloodTree
from .host_search import HostSearch

_MARKERS = 3
_MOST_ASKED = 3  # of a host's addresses
_LOOPED_S = 1.0  # between checks of a port that leads back into the network


@dataclass(eq=False)
class HostLearning:
    """A known host that is heard on another port has moved, or its frame has come round to us.

    To believe the second would let that frame circle. So its frames wait while a marker is flooded
    from where the host was, and are dropped if the marker comes in on that port too. A host that
    meanwhile answers a question sent to where it was has not moved either: it has both ports.
    """

    scheduler: Scheduler
    network: NetworkMap
    switches: Switches
    search: HostSearch

    def __post_init__(self) -> None:
        self._tree = FloodTree(self.scheduler, self.network, self.switches)
        self._relay = Relay(self.network)
        self._rate = RateLimit(PORT_RATE)
        self._waiting: dict[Port, list[tuple[FrameIn, Frame]]] = {}
        self._looped: set[Port] = set()

    def frame_in(self, event: FrameIn) -> None:
        (port, _, data), scheduler = event, self.scheduler
        if data[6:12] == frames.MARKER_MAC:
            self._looped |= self._waiting.keys() & {port}
            return
        frame = self._rate.allow(port, scheduler.now) and self._relay.admit(
            data, port, scheduler.now
        )
        if not frame:
            return
        host = self.network.hosts.by_mac.get(frame.src)
        if self.network.segments.at(port):
            self._on_segment(frame, port)
            return
        cable = self.network.cable_at(port)
        if cable and cable.up and not host and frame.claimed and event.table == pipeline.PORTS:
            self.network.segments.join(*cable.hop)  # its ordinary switch passes LLDP
        if not host or port in host.ports or not self.network.faces_hosts(port, scheduler.now):
            self._accept(event, frame)
            return
        if port not in self._waiting:
            scheduler.start(partial(self._check, port, host.port))
        self._waiting.setdefault(port, []).append((event, frame))

    def _on_segment(self, frame: Frame, port: Port) -> None:
        """Its ports also hear the hosts that are behind each other, which are known by then."""
        hosts, segments = self.network.hosts, self.network.segments
        host = hosts.by_mac.get(frame.src)
        for door in segments.role(port).open[:1]:
            if not host or host.port == door:
                hosts.learn(frame, door, self.scheduler.now)

    def _ask_idle_segments(self, data: bytes) -> None:
        """A silent host may be on one. The sender's own address would mislead its switch."""
        question = data[:6] + frames.CONTROLLER_MAC + data[12:]
        for role in self.network.segments.roles.values():
            for dpid, number in role.open if role.idle else ():
                self.scheduler.effects.append(Transmit(dpid, question, [number]))

    def _accept(self, event: FrameIn, frame: Frame) -> None:
        (port, table, data), scheduler, hosts = event, self.scheduler, self.network.hosts
        if from_host := self.network.faces_hosts(port, scheduler.now):
            hosts.learn(frame, port, scheduler.now)
            if table == pipeline.PORTS and frame.sought and frame.sought not in hosts.by_address:
                self._ask_idle_segments(data)
        # The first table only shows us a copy; the packet itself has gone on.
        if table == pipeline.PORTS or frame.dst == frames.CONTROLLER_MAC:
            return
        if receiver := hosts.by_mac.get(frame.dst):
            if port not in receiver.ports:
                scheduler.effects.append(Transmit(receiver.port.dpid, data, [receiver.port.number]))
        elif from_host:
            self._relay.note(data, port, scheduler.now)
            self._tree.flood(data, port)

    def _check(self, port: Port, home: Port) -> Work[None]:
        scheduler, switches, barriers = self.scheduler, self.switches, Barriers()
        try:
            switches.assign((self, port), marker_entries(port), barriers)
            sure = yield from scheduler.until(
                lambda: not switches.pending(barriers), None, CONFIRM_S
            )
            by_mac, asked = self.network.hosts.by_mac, scheduler.now
            heard = {frame.src: None for _, frame in self._waiting[port]}
            hosts = [by_mac[mac] for mac in heard if mac in by_mac]
            earlier = len(self._waiting[port])
            for host in hosts:
                for address in host.addresses[:_MOST_ASKED]:
                    self.search.check(host, address)
            for _ in range(_MARKERS):
                self._tree.flood(frames.MARKER, port if home.dpid in switches.slow() else home)
                yield from scheduler.sleep(0.02)
            yield from scheduler.sleep(self._tree.crossing_s)
            if not sure or port in self._looped:
                yield from scheduler.sleep(_LOOPED_S)
                return
            answers = {one.sender for _, one in self._waiting[port][earlier:] if one.is_answer}
            for host in hosts:
                answered = host.answered > asked or not answers.isdisjoint(host.addresses)
                if answered and by_mac.get(host.mac) is host:
                    self.network.hosts.add_port(host, port)
            for event, frame in self._waiting[port]:
                self._accept(event, frame)
        finally:
            del self._waiting[port]
            self._looped.discard(port)
            switches.assign((self, port), ())
