"""Learn from the frames that switches hand over, and say where those they cannot place go.

Broadcasts never cross a cable: the controller hands them straight to the host ports. So there
is no spanning tree, and no loop while one would be forming.
"""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Container

from . import frames
from .elements import Port
from .frames import Frame
from .map import NetworkMap

# Frames a second from one port. Switches with meters enforce this themselves.
PORT_RATE = 200
_ECHO_S = 2.0  # a frame that we relayed may come back this much later over an unknown cable
_REPEAT_S = 0.2
_DEAD_S = 1.0


class Relay:
    def __init__(self, network: NetworkMap) -> None:
        self._network = network
        self._relayed: OrderedDict[int, tuple[Port, float]] = OrderedDict()
        self._port_macs: tuple[int, set[bytes]] = (-1, set())

    def learn(self, data: bytes, port: Port, now: float) -> Frame | None:
        """Note the sender. Returns the frame, unless it is one that must go no further."""
        frame = frames.parse(data)
        if not frame or frame.ethertype == frames.LLDP or self._is_ours(frame.src, port):
            return None
        origin, at = self._relayed.get(hash(data), (port, now))
        if origin != port and now - at < _ECHO_S:
            return None
        cable = self._network.cable_at(port)
        if cable and not cable.up and now - cable.since > _DEAD_S:
            if frame.ethertype == frames.ARP and not frame.tags:
                self._network.unplug(port, "a host has taken its port")
        elif cable:
            return frame
        if not self._network.faces_hosts(port, now):
            return None
        self._network.hosts.learn(frame, port, now)
        return frame

    def destinations(
        self, frame: Frame, data: bytes, port: Port, reachable: Container[int], now: float
    ) -> dict[int, list[int]]:
        """The ports of each switch that should get a frame which came in on `port`."""
        while self._relayed and now - next(iter(self._relayed.values()))[1] > _ECHO_S:
            self._relayed.popitem(last=False)
        earlier = self._relayed.get(hash(data))
        if frame.dst == frames.CONTROLLER_MAC or (earlier and now - earlier[1] < _REPEAT_S):
            return {}
        self._relayed[hash(data)] = (port, now)
        self._relayed.move_to_end(hash(data))
        hosts = self._network.hosts
        host = hosts.by_mac.get(frame.dst)
        if host is None and frame.sought and frame.sought != frame.sender:
            # Only a repeated question disturbs everyone: the host may have moved in silence.
            host = None if earlier else hosts.by_address.get(frame.sought)
        wanted = {host.port.dpid: [host.port.number]} if host else self._host_ports(now)
        return {
            dpid: [number for number in numbers if (dpid, number) != port]
            for dpid, numbers in wanted.items()
            if dpid in reachable
        }

    def _host_ports(self, now: float) -> dict[int, list[int]]:
        return {dpid: self._network.host_ports(dpid, now) for dpid in self._network.switches}

    def _is_ours(self, mac: bytes, port: Port) -> bool:
        """Linux sends router solicitations from a software switch's own interfaces.

        Those come in at the far end. A host on an internal port has the address of that very port.
        """
        if (state := self._network.port(port)) and state.mac == mac:
            return False
        if self._port_macs[0] != self._network.shape_version:
            switches = self._network.switches.values()
            macs = {port.mac for switch in switches for port in switch.ports.values()}
            self._port_macs = (self._network.shape_version, macs | {frames.CONTROLLER_MAC})
        return mac in self._port_macs[1]
