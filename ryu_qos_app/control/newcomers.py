"""Learn from the frames that switches hand over, and pass on those that they could not place."""

from __future__ import annotations

from functools import partial

from ..dataplane import pipeline
from ..dataplane.flooding import marker_entries
from ..network import frames
from ..network.elements import Port
from ..network.frames import Frame
from ..network.rate import RateLimit
from ..network.relay import PORT_RATE, Relay
from .agenda import Work
from .commons import Commons
from .messages import FrameIn, Transmit
from .switches import CONFIRM_S, Receipt
from .tree import Tree

_MARKERS = 3
_LOOPED_S = 1.0  # between checks of a port that leads back into the network


class Newcomers:
    """A known host that is heard on another port has moved, or its frame has come round to us.

    To believe the second would let that frame circle. So its frames wait while a marker is flooded
    from where the host was, and are dropped if the marker comes in on that port too.
    """

    def __init__(self, commons: Commons, tree: Tree) -> None:
        self._commons = commons
        self._network = commons.network
        self._tree = tree
        self._relay = Relay(commons.network)
        self._rate = RateLimit(PORT_RATE)
        self._waiting: dict[Port, list[tuple[FrameIn, Frame]]] = {}
        self._looped: set[Port] = set()

    def frame_in(self, event: FrameIn) -> None:
        (port, _, data), agenda = event, self._commons.agenda
        if data[6:12] == frames.MARKER_MAC:
            self._looped |= self._waiting.keys() & {port}
            return
        frame = self._rate.allow(port, agenda.now) and self._relay.admit(data, port, agenda.now)
        if not frame:
            return
        host = self._network.hosts.by_mac.get(frame.src)
        if not host or host.port == port or not self._network.faces_hosts(port, agenda.now):
            self._accept(event, frame)
            return
        if port not in self._waiting:
            agenda.start(partial(self._check, port, host.port))
        self._waiting.setdefault(port, []).append((event, frame))

    def _accept(self, event: FrameIn, frame: Frame) -> None:
        (port, table, data), agenda, hosts = event, self._commons.agenda, self._network.hosts
        if from_host := self._network.faces_hosts(port, agenda.now):
            hosts.learn(frame, port, agenda.now)
        # The first table only shows us a copy; the packet itself has gone on.
        if table == pipeline.PORTS or frame.dst == frames.CONTROLLER_MAC:
            return
        if receiver := hosts.by_mac.get(frame.dst):
            if receiver.port != port:
                agenda.effects.append(Transmit(receiver.port.dpid, data, [receiver.port.number]))
        elif from_host:
            self._relay.note(data, port, agenda.now)
            self._tree.flood(data, port)

    def _check(self, port: Port, home: Port) -> Work[None]:
        agenda, switches, receipt = self._commons.agenda, self._commons.switches, Receipt()
        try:
            switches.assign((self, port), marker_entries(port), receipt)
            sure = yield from agenda.until(lambda: not switches.pending(receipt), None, CONFIRM_S)
            for _ in range(_MARKERS):
                self._tree.flood(frames.MARKER, port if home.dpid in switches.slow() else home)
                yield from agenda.sleep(0.02)
            yield from agenda.sleep(self._tree.crossing_s)
            if not sure or port in self._looped:
                yield from agenda.sleep(_LOOPED_S)
                return
            for event, frame in self._waiting[port]:
                self._accept(event, frame)
        finally:
            del self._waiting[port]
            self._looped.discard(port)
            switches.assign((self, port), ())
