"""Keep ordinary traffic moving: the entries that follow from the map."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass

from ...dataplane import best_effort
from ...dataplane.aliases import card_entries
from ...dataplane.entries import Placed
from ...dataplane.stacked import stacked_entries
from ...network.elements import Port
from ...network.map import NetworkMap
from ...network.switches import SeenSwitch
from ..journal import Journal
from ..messages import Record, RecordKey
from ..records import SWITCH_DRAIN, map_records, read_drain, read_hop
from ..scheduler import Scheduler, Work
from ..switches.programmer import Switches
from .next_hops import NextHops
from .passes import follow_map

_Recipe = tuple[Callable[..., Iterable[Placed]], tuple[object, ...]]


@dataclass(eq=False)
class Forwarding:
    """The map is stored too, so that a restart wants the entries that are in place."""

    scheduler: Scheduler
    network: NetworkMap
    switches: Switches
    journal: Journal
    next_hops: NextHops

    def __post_init__(self) -> None:
        self._inputs: dict[Hashable, tuple[object, ...]] = {}
        self._records: dict[RecordKey, Record] = {}
        follow_map(self.scheduler, self.network, self.switches, self._pass)

    def restore(self, key: RecordKey, record: Record) -> None:
        self._records[key], now = record, self.scheduler.now
        if key[0] == "cable":
            cable = self.network.remember(read_hop(record["hop"]), read_drain(record), now)
            cable.learns = record.get("learns", False)
        elif key[0] == SWITCH_DRAIN:
            switch = self.network.switches.setdefault(dpid := int(key[1], 16), SeenSwitch(dpid))
            self.network.drain(switch, read_drain(record), quietly=True)
        elif key[0] == "bridged":
            self.network.segments.join(*read_hop(record["hop"]))
        else:
            mac = bytes.fromhex(key[1].replace(":", ""))
            self.network.hosts.remember(mac, record, now)

    def _pass(self) -> Work[float]:
        scheduler, switches, wanted = self.scheduler, self.switches, self._wanted()
        self._save()
        # Routes go first: a switch that had a host's rule and no route would drop its packets.
        again_s = yield from self.next_hops.advance()
        for owner in [owner for owner in self._inputs if owner not in wanted]:
            del self._inputs[owner]
            switches.assign(owner, ())
            yield from scheduler.spend(len(switches.tables) / 10)
        for owner, (build, inputs) in wanted.items():
            if self._inputs.get(owner) != inputs:
                self._inputs[owner] = inputs
                switches.assign(owner, entries := list(build(*inputs)))
                yield from scheduler.spend(len(entries) / 5)
        yield from scheduler.spend(len(wanted) / 10)
        return again_s

    def _wanted(self) -> dict[Hashable, _Recipe]:
        """For each owner, what builds its entries and from what. Equal inputs need no work."""
        network, dpids = self.network, tuple(sorted(self.network.switches))
        wanted: dict[Hashable, _Recipe] = {}
        for dpid, switch in network.switches.items():
            for port in (Port(dpid, number) for number in switch.ports):
                inputs = (
                    port,
                    bool(network.cable_at(port)),
                    self.switches[dpid].has_meters,
                    bool(network.segments.at(port)),
                )
                wanted["port", port] = (best_effort.port_entries, inputs)
        for mac, host in network.hosts.by_mac.items():
            wanted["host", mac] = (best_effort.host_entries, (mac, host.port, dpids))
            for port in host.other_ports:
                wanted["sender", mac, port] = (best_effort.sender_entries, (mac, port))
            for card in (one for holding in host.holdings.values() for one in holding.cards):
                other = network.hosts.by_mac.get(card)
                if not (other and other.port.dpid == host.port.dpid):
                    wanted["card", mac, card] = (card_entries, (card, mac, host.port))
            if vlans := [vlan for vlan, stacked in host.stacked.items() if stacked]:
                metered = self.switches[host.port.dpid].has_meters
                wanted["stacked", mac] = (stacked_entries, (mac, host.port, vlans, metered))
        return wanted

    def _save(self) -> None:
        records = map_records(self.network)
        for key in {**self._records, **records}:
            if (record := records.get(key)) != self._records.get(key):
                self.journal.note(key, record.copy if record else None)
        self._records = records
