"""The parts of a running controller, put together, and the way in for what switches say."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Iterator
from functools import partial

from .. import collector
from ..control.bandwidth import Bandwidth
from ..control.book import Book
from ..control.records import read_flow, read_plan
from ..control.request import DrainRequest, invalid
from ..control.tunnels import Tunnels
from ..network import frames
from ..network.elements import Address, Port
from ..network.history import Event, EventLog
from ..network.inventory import Inventory
from ..network.links import Cable
from ..network.map import NetworkMap
from ..openflow import decoding, intake
from ..openflow.framework import Datapath, Message, ofp
from ..paths import warm_up
from ..routing.refusal import Refusal
from ..storage.sqlite import Key, Record, Store, StoreError
from ..topology import Topology
from . import green
from .channel import Channel
from .flows import Flows
from .forwarding import Forwarding
from .installer import LAST_ID, Installer
from .journal import Journal
from .keeper import Keeper
from .locator import Locator
from .monitor import Monitor
from .plans import Plans
from .searcher import Searcher
from .settings import Settings
from .switches import Switches
from .tracer import Tracer

log = logging.getLogger("ryu_qos_app")

# Open vSwitch waits up to 8 s between attempts to reconnect.
RETURN_S = 10.0
_HEAR_S = 2.0
_MEASURE_S = 30.0
_WARNINGS = ("down", "lost", "error", "degraded", "failover", "stuck")


class Controller:
    def __init__(self, settings: Settings, store: Store, topology: Topology | None = None) -> None:
        self.settings = settings
        self.events = events = EventLog()
        self._news = green.Signal()
        self.network = network = NetworkMap(Inventory(topology), events)
        self.bandwidth = bandwidth = Bandwidth(network)
        self.journal = journal = Journal(store, events)
        self._tunnels = tunnels = Tunnels()
        self.book = book = Book(bandwidth, tunnels)
        self.switches = switches = Switches(network.inventory, tunnels, events)
        self._monitor = Monitor(network, switches, settings.probe_rate)
        self._forwarding = Forwarding(network, switches, journal)
        self._locator = locator = Locator(network, switches, self._forwarding, self._in_use)
        searcher = Searcher(network, bandwidth, settings.search_time_limit)
        installer = Installer(book, switches, journal)
        self.flows = Flows(network, book, locator, searcher, installer, events)
        self.plans = Plans(
            network, book, bandwidth, tunnels, locator, searcher, switches, installer, events
        )
        self.tracer = Tracer(network, switches)
        self._keeper = Keeper(network, self.flows, searcher, switches, events)
        events.listen(self._publish)
        for key, record in store.load().items():
            try:
                self._restore(key, record)
            except (KeyError, TypeError, ValueError, IndexError) as error:
                detail = f"the state file {settings.state} has a damaged record, {' '.join(key)}"
                raise StoreError(f"{detail} ({type(error).__name__})") from error

    def start(self) -> None:
        warm_up()
        # A search thread must soon hand back the interpreter, or it would delay probes.
        sys.setswitchinterval(0.0005)
        collector.settle()
        intake.intercept(self._claim)
        parts = (self.journal, self.switches, self._monitor, self._forwarding, self._locator)
        for part in (*parts, self._keeper):
            part.start()
        green.spawn(self._take_over)

    # From the switches

    def connected(self, datapath: Datapath) -> None:
        intake.read_ahead(datapath)
        self.switches[datapath.id].attach(Channel(datapath))
        ports = filter(None, map(decoding.read_port, datapath.ports.values()))
        self.network.connect(datapath.id, ports, time.monotonic())

    def disconnected(self, datapath: Datapath) -> None:
        if self._channel(datapath):
            self.switches[datapath.id].attach(None)
            self.network.disconnect(datapath.id)

    def packet_in(self, message: Message) -> None:
        port, frame = Port(message.datapath.id, message.match["in_port"]), bytes(message.data)
        if not self._channel(message.datapath) or frames.is_lldp(frame):
            return
        if not self.tracer.packet_in(port, message.table_id, frame):
            self._forwarding.packet_in(port, message.table_id, frame)

    def port_status(self, message: Message) -> None:
        dpid = message.datapath.id
        if self._channel(message.datapath) and (report := decoding.read_port(message.desc)):
            if message.reason == ofp.OFPPR_DELETE:
                self.network.remove_port(Port(dpid, report.number), time.monotonic())
            else:
                self.network.update_port(dpid, report, time.monotonic())
            self._forwarding.changed.fire()

    def port_counters(self, message: Message) -> None:
        if self._channel(message.datapath):
            self._monitor.port_counters(message.datapath.id, message.body)

    def _claim(self, datapath: Datapath, kind: int, xid: int, data: bytes) -> bool:
        """Take a message if it is for us alone: a probe, an echo or a reply."""
        channel = self._channel(datapath)
        if channel is None:
            return False
        if kind == ofp.OFPT_PACKET_IN:
            number, frame = decoding.read_packet_in(data)
            port, prober = Port(datapath.id, number), self._monitor.prober
            return frames.is_lldp(frame) and prober.heard(frame, port, time.monotonic())
        if kind == ofp.OFPT_ECHO_REPLY:
            return self._monitor.echo_reply(datapath.id, data[ofp.OFP_HEADER_SIZE :])
        return channel.claim(kind, xid, data)

    def _channel(self, datapath: Datapath) -> Channel | None:
        """`None` for a connection that a newer one from the same switch has replaced."""
        channel = None if datapath.id is None else self.switches[datapath.id].channel
        return channel if channel and channel.datapath is datapath else None

    # From the operator

    def follow(self, after: int, heartbeat_s: float | None = None) -> Iterator[list[Event]]:
        """Yield the events after that id as they come; none if `heartbeat_s` passes quietly."""
        events = self.events
        while True:
            batch, after = events.after(after), events.last_id
            yield batch
            self._news.wait_for(partial(events.after, after), heartbeat_s)

    def drain(self, request: DrainRequest, drained: bool) -> Cable:
        """Empty a cable for maintenance, or return it. Its flows move in the background."""
        inventory = self.network.inventory
        src, dst = inventory.dpid(request.src), request.dst and inventory.dpid(request.dst)
        cables = [
            cable
            for cable, link in self.network.links()
            if link.hop.src.dpid == src
            and (request.dst is None or link.hop.dst.dpid == dst)
            and request.src_port in (None, link.hop.src.number)
            and request.dst_port in (None, link.hop.dst.number)
        ]
        if not cables:
            raise Refusal("not-found", "no known link has those ends")
        if len(cables) > 1:
            names = ", ".join(inventory.cable_name(cable.hop) for cable in cables)
            raise invalid("src_port", f"is needed, to choose among {names}")
        self._forwarding.drain(cables[0], drained)
        return cables[0]

    # Starting

    def _restore(self, key: Key, record: Record) -> None:
        if key == LAST_ID:
            self.book.last_id = int(record["value"])
        elif key[0] == "flow":
            self.flows.restore(read_flow(record, self._tunnels))
        elif key[0] == "plan":
            self.plans.restore(read_plan(record, self._tunnels))
        else:
            self._forwarding.restore(key, record)

    def _take_over(self) -> None:
        """Move and delete nothing until the last run's network has had time to report."""
        network, remembered = self.network, list(self.network.cables.values())
        switches = [self.switches[dpid] for dpid in network.switches]
        green.poll(lambda: all(tables.known for tables in switches), RETURN_S)
        patience_s = _HEAR_S + 5 * self._monitor.prober.interval_s
        green.poll(lambda: all(cable.up for cable in remembered), patience_s)
        green.poll(lambda: all(cable.measured for cable in remembered if cable.up), _MEASURE_S)
        for cable in remembered:
            seen_down = any(map(network.is_down, cable.hop))
            known = cable.confirmed or cable.drained or seen_down or self.book.crossing(cable.hop)
            if not known and network.cable(cable.hop) is cable:
                network.unplug(cable.hop.src, "it has not been heard from since the restart")
        self._forwarding.stop_trusting()
        self._keeper.repairing = True
        self.plans.start_following()
        self.switches.sweep()

    def _in_use(self) -> list[Address]:
        return [*self.book.addresses(), *self.plans.addresses()]

    def _publish(self, event: Event) -> None:
        level = logging.WARNING if event.kind.endswith(_WARNINGS) else logging.INFO
        log.log(level, "%s %s: %s", event.kind, event.subject, event.reason)
        self._news.fire()
        self._forwarding.changed.fire()
