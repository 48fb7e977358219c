"""Give hosts aliases while a line that learns addresses is part of a ring."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import inf
from typing import Any

import networkx as nx

from ...dataplane.aliases import delivery_entries, renaming_entries
from ...dataplane.entries import Placed
from ...network.hosts import SeenHost
from ...network.map import NetworkMap
from ..scheduler import Scheduler, Work
from ..services.takeover import Takeover
from ..switches.programmer import CONFIRM_S, Barriers, Switches
from .passes import follow_map

_Build = Callable[..., Iterable[Placed]]
_Inputs = dict[bytes, tuple[Any, ...]]  # for each host, what its entries are built from
_CROSSING_S = 1.5


@dataclass(eq=False)
class Aliases:
    """Every switch delivers to an alias before the first uses it, and until the last has ceased."""

    scheduler: Scheduler
    network: NetworkMap
    switches: Switches
    takeover: Takeover

    def __post_init__(self) -> None:
        self._stated: dict[_Build, _Inputs] = {delivery_entries: {}, renaming_entries: {}}
        follow_map(self.scheduler, self.network, self.switches, self._pass)

    def _pass(self) -> Work[float]:
        network, scheduler = self.network, self.scheduler
        # Until then, a switch that has yet to connect would be taken for one that does not answer.
        yield from scheduler.until(lambda: not self.takeover.under_way, network)
        hosts, dpids = self._hosts(), tuple(sorted(network.switches))
        # The controller relays frames with two tags, by their true address.
        stacked = {host.port for host in hosts if any(host.stacked.values())}
        homes = sorted({host.port for host in hosts} - stacked)
        ports = [(port, self.switches[port.dpid].has_meters) for port in homes]
        deliveries: _Inputs = {host.mac: (host.port, dpids) for host in hosts}
        renamings: _Inputs = {
            host.mac: ([one for one in ports if one[0].dpid != host.port.dpid],) for host in hosts
        }
        held = self._stated[delivery_entries]
        yield from self._state(delivery_entries, {**held, **deliveries})
        yield from self._state(renaming_entries, renamings)
        if held.keys() - deliveries.keys():
            yield from scheduler.sleep(0 if hosts else _CROSSING_S)
            yield from self._state(delivery_entries, deliveries)
        return inf

    def _hosts(self) -> list[SeenHost]:
        network = self.network
        if not self._has_learning_ring() or self._crosses_a_lan():
            return []
        return [one for one in network.hosts.by_mac.values() if not network.segments.at(one.port)]

    def _has_learning_ring(self) -> bool:
        cables, shared = self.network.cables, self.network.segments.at
        lines = [hop for hop, cable in cables.items() if cable.learns or shared(hop.src)]
        if not lines:
            return False
        graph = nx.MultiGraph([(hop.src.dpid, hop.dst.dpid) for hop in cables])
        only_ways = set(map(frozenset, nx.bridges(graph)))
        return any({hop.src.dpid, hop.dst.dpid} not in only_ways for hop in lines)

    def _crosses_a_lan(self) -> bool:
        """An ordinary switch would copy each frame for an alias to all its ports."""
        on = self.network.hosts.on
        return any(
            len(segment) > 2 or any(host.addresses for port in segment for host in on(port))
            for segment, role in self.network.segments.roles.items()
            if len(role.open) > 1
        )

    def _state(self, build: _Build, wanted: _Inputs) -> Work[None]:
        """Have the switches hold these entries, and wait for those that answer."""
        switches, before, barriers = self.switches, self._stated[build], Barriers()
        for mac in {**before, **wanted}:
            if before.get(mac) != wanted.get(mac):
                entries = list(build(mac, *wanted[mac])) if mac in wanted else []
                switches.assign((build, mac), entries, barriers)
                yield from self.scheduler.spend(len(entries) / 5)
        self._stated[build] = wanted
        answering = {tables: write for tables, write in barriers.items() if tables.known}
        yield from self.scheduler.until(lambda: not switches.pending(answering), None, CONFIRM_S)
