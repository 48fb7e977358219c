"""Keep ordinary traffic moving: the entries that follow from the map, and relayed frames."""

from __future__ import annotations

import time
from collections.abc import Callable, Hashable, Iterable
from ipaddress import ip_address

from ..control.records import read_hop
from ..dataplane import best_effort, pipeline
from ..dataplane.best_effort import Exits
from ..dataplane.entries import Placed
from ..network.elements import Hop, Port
from ..network.frames import mac_text
from ..network.links import Cable
from ..network.map import NetworkMap
from ..network.rate import RateLimit
from ..network.relay import PORT_RATE, Relay
from ..storage.sqlite import Key, Record
from . import green
from .journal import Journal
from .switches import Switches

_ROUND_S = 0.1  # for a round of new routes to be installed, and the packets on the old to arrive
_Recipe = tuple[Callable[..., Iterable[Placed]], tuple[object, ...]]


class Forwarding:
    """Cables and hosts are stored too, so that a restart wants the entries that are in place."""

    def __init__(self, network: NetworkMap, switches: Switches, journal: Journal) -> None:
        self.changed = green.Signal()
        self._network = network
        self._switches = switches
        self._journal = journal
        self._relay = Relay(network)
        self._rate = RateLimit(PORT_RATE)
        self._trusting = True  # that the cables of the last run still work
        self._seen: object = None
        self._inputs: dict[Hashable, tuple[object, ...]] = {}
        self._records: dict[Key, Record] = {}
        self._routed: tuple[list[Hop], list[Hop]] = ([], [])
        self._goal: Exits = {}
        self._exits: Exits = {}
        self._next_round = 0.0

    def restore(self, key: Key, record: Record) -> None:
        self._records[key] = record
        now = time.monotonic()
        if key[0] == "cable":
            self._network.plug(read_hop(record["hop"]), now).drained = record["drained"]
        else:
            mac = bytes.fromhex(key[1].replace(":", ""))
            addresses = [ip_address(address) for address in record["addresses"]]
            self._network.hosts.remember(mac, Port(*record["port"]), addresses, now)

    def start(self) -> None:
        green.repeat(self._follow)

    def stop_trusting(self) -> None:
        self._trusting = False
        self.changed.fire()

    def drain(self, cable: Cable, drained: bool) -> None:
        key, record = _cable_record(cable.hop, drained)
        self._journal.commit(key, record, otherwise=self._records.get(key))
        self._network.drain(cable, drained)

    def packet_in(self, port: Port, table: int, data: bytes) -> None:
        now = time.monotonic()
        if not self._rate.allow(port, now):
            return
        frame = self._relay.learn(data, port, now)
        self.changed.fire()
        # The first table only shows us a copy; the packet itself has gone on.
        if frame is None or table != pipeline.HOSTS:
            return
        reachable = {port.dpid, *self._exits.get(port.dpid, ())}
        for dpid, ports in self._relay.destinations(frame, data, port, reachable, now).items():
            if channel := self._switches[dpid].channel:
                channel.send_frame(data, ports)

    def _state(self) -> object:
        meters = [self._switches[dpid].has_meters for dpid in self._network.switches]
        return self._network.shape_version, self._network.hosts.version, self._trusting, meters

    def _follow(self) -> None:
        changed = self.changed.wait_for(lambda: self._state() != self._seen, _ROUND_S)
        if not changed and self._exits == self._goal:
            return
        started, self._seen = time.monotonic(), self._state()
        wanted = self._wanted()
        self._save()
        for owner in self._inputs.keys() - wanted.keys():
            del self._inputs[owner]
            self._switches.assign(owner, ())
        for owner, (build, inputs) in green.in_turns(wanted.items()):
            if self._inputs.get(owner) != inputs:
                self._inputs[owner] = inputs
                self._switches.assign(owner, build(*inputs))
        # On a large network, let changes gather rather than start again for each.
        green.sleep(min(4 * (time.monotonic() - started), 0.5))

    def _wanted(self) -> dict[Hashable, _Recipe]:
        """For each owner, what builds its entries and from what. Equal inputs need no work."""
        network = self._network
        wanted: dict[Hashable, _Recipe] = {}
        for dpid, switch in network.switches.items():
            for port in (Port(dpid, number) for number in switch.ports):
                inputs = (port, bool(network.cable_at(port)), self._switches[dpid].has_meters)
                wanted["port", port] = (best_effort.port_entries, inputs)
        for dpid, exits in self._route().items():
            wanted["routes", dpid] = (best_effort.route_entries, (dpid, exits))
        dpids = tuple(network.switches)
        for mac, host in network.hosts.by_mac.items():
            wanted["host", mac] = (best_effort.host_entries, (mac, host.port, dpids))
        return wanted

    def _route(self) -> Exits:
        routed: tuple[list[Hop], list[Hop]] = ([], [])
        for hop, cable in self._network.cables.items():
            seen_down = any(map(self._network.is_down, hop))
            if cable.up or (self._trusting and not cable.confirmed and not seen_down):
                routed[cable.drained or cable.held].append(hop)
        if routed != self._routed:
            self._routed, self._goal = routed, best_effort.next_hops(*routed)
        if self._exits != self._goal and (now := time.monotonic()) >= self._next_round:
            self._exits = best_effort.step_towards(self._exits, self._goal)
            self._next_round = now + _ROUND_S
        return self._exits

    def _save(self) -> None:
        network = self._network
        records = dict(_cable_record(hop, cable.drained) for hop, cable in network.cables.items())
        for mac, host in network.hosts.by_mac.items():
            addresses = [str(address) for address in host.addresses]
            records["host", mac_text(mac)] = {"port": list(host.port), "addresses": addresses}
        for key in records.keys() | self._records.keys():
            if records.get(key) != self._records.get(key):
                self._journal.note(key, records.get(key))
        self._records = records


def _cable_record(hop: Hop, drained: bool) -> tuple[Key, Record]:
    name = "-".join(f"{port.dpid:x}:{port.number}" for port in hop)
    return ("cable", name), {"hop": [list(port) for port in hop], "drained": drained}
