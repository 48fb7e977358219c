"""Bring a fabric to a desired state with real messages, shuffled between the barriers."""

from __future__ import annotations

import random
from collections import defaultdict
from ipaddress import ip_address

from ryu_qos_app.control.flow import Placement
from ryu_qos_app.control.request import FlowRequest, parse
from ryu_qos_app.control.tunnels import Tunnels
from ryu_qos_app.dataplane import best_effort
from ryu_qos_app.dataplane.desired import Desired, changes
from ryu_qos_app.dataplane.tunnel import tunnel_entries
from ryu_qos_app.network.elements import Port
from ryu_qos_app.openflow import encoding
from ryu_qos_app.routing.terms import Routing

from .fabric import Fabric, Station


class Programmer:
    """`after_each_message` sees every state that the switches pass through."""

    def __init__(self, fabric: Fabric, rng: random.Random) -> None:
        self.fabric = fabric
        self.desired = Desired()
        self.tunnels = Tunnels()
        self.after_each_message = lambda: None
        self._held = defaultdict(dict)
        self._rng = rng
        for dpid, switch in fabric.switches.items():
            for port in (Port(dpid, number) for number in switch.live):
                self.assign(port, best_effort.port_entries(port, port in fabric.peers, True))
        for host in fabric.hosts:
            self.assign(host, best_effort.host_entries(host.mac, host.port, fabric.switches))
        self.route(fabric.cables)

    def route(self, cables, spare=()) -> None:
        exits = best_effort.next_hops(cables, spare)
        for dpid in self.fabric.switches:
            self.assign(dpid, best_effort.route_entries(dpid, exits.get(dpid, {})))

    def assign(self, owner, entries) -> None:
        for dpid, keys in self.desired.assign(owner, entries).items():
            switch, held = self.fabric.switches[dpid], self._held[dpid]
            makes, breaks = changes(self.desired.on(dpid), held, sorted(keys, key=repr))
            for step in makes + breaks:
                for change in self._rng.sample(step, len(step)):
                    switch.handle(encoding.modification(change).numbered(1))
                    assert not switch.errors, change
                    self.after_each_message()
            self._held[dpid] = dict(self.desired.on(dpid))

    def open(self, queue: int, active, backup=None):
        tunnel = self.tunnels.acquire(queue, active, backup)
        self.assign(tunnel, tunnel_entries(tunnel))
        return tunnel

    def close(self, placement: Placement) -> None:
        for tunnel in placement.tunnels:
            if self.tunnels.release(tunnel):
                self.assign(tunnel, ())

    def flow(self, number, src: Station, dst: Station, active, backup=None, ipv6=False, **fields):
        """Install a flow, in place of any that has this number."""
        ends = (src.ipv6, dst.ipv6) if ipv6 else (src.ip, dst.ip)
        request = parse(FlowRequest, {"src": ends[0], "dst": ends[1], **fields})
        selector = request.selector(*map(ip_address, ends))
        parts = (request, selector, src.port, dst.port, Routing(active, backup))
        draft = Placement(*parts)
        ways = [routing for _, _, routing in draft.directions if routing.active]
        placement = Placement(*parts, tuple(self.open(draft.queue, *way.paths) for way in ways))
        self.assign(("flow", number), placement.entries(number))
        return placement
