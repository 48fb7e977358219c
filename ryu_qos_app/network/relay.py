"""Which of the frames that switches hand over can be believed."""

from __future__ import annotations

from collections import OrderedDict

from . import frames
from .elements import Port
from .frames import Frame
from .map import NetworkMap

# Frames a second from one port. Switches with meters enforce this themselves.
PORT_RATE = 200
_ECHO_S = 2.0  # a frame that we relayed may come back this much later over an unknown cable
_DEAD_S = 1.0


class Relay:
    def __init__(self, network: NetworkMap) -> None:
        self._network = network
        self._relayed: OrderedDict[int, tuple[Port, float]] = OrderedDict()
        self._port_macs: tuple[int, set[bytes]] = (-1, set())

    def admit(self, data: bytes, port: Port, now: float) -> Frame | None:
        """The frame, unless it is one that must go no further."""
        frame = frames.parse(data)
        if not frame or frame.ethertype == frames.LLDP or self._is_ours(frame.src, port):
            return None
        origin, at = self._relayed.get(hash(data), (port, now))
        if origin != port and now - at < _ECHO_S:
            return None
        cable = self._network.cable_at(port)
        dead = cable and not cable.up and now - cable.since > _DEAD_S
        if dead and frame.ethertype == frames.ARP and not frame.tags:
            self._network.unplug(port, "a host has taken its port")
        return frame

    def note(self, data: bytes, port: Port, now: float) -> None:
        """Remember a frame that we flood, so as to know it if it comes back."""
        while self._relayed and now - next(iter(self._relayed.values()))[1] > _ECHO_S:
            self._relayed.popitem(last=False)
        self._relayed[hash(data)] = (port, now)
        self._relayed.move_to_end(hash(data))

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
