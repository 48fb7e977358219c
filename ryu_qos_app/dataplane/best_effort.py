"""The entries that every switch needs: discovery, and shortest paths for ordinary traffic."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial

from ..network import frames
from ..network.elements import Hop, Port
from ..network.relay import PORT_RATE
from . import pipeline as p
from .entries import (
    CONTROLLER,
    NO_VLAN,
    VLAN_PRESENT,
    Entry,
    Key,
    Meter,
    Output,
    Placed,
    PopVlan,
    Rule,
    SetQueue,
    match,
)
from .flooding import sender_rule
from .probing import probe_entries

_REPORT = (Output(CONTROLLER),)


def port_policer(port: Port) -> Meter:
    """Each port has its own, so a flooding host drowns out nobody but itself."""
    return Meter(p.port_meter(port.number), "pps", PORT_RATE, PORT_RATE)


def port_entries(port: Port, cabled: bool, metered: bool) -> Iterator[Placed]:
    number = port.number
    meter = p.port_meter(number) if metered else None
    anything = match(in_port=number)
    entries: list[Entry] = [Rule(p.HOSTS, p.OTHERWISE, anything, _REPORT, meter)]
    if meter:
        entries.append(port_policer(port))
    if cabled:
        newcomer = match(in_port=number, vlan_vid=NO_VLAN, eth_type=frames.ARP)
        ordinary = match(in_port=number, vlan_vid=VLAN_PRESENT | p.BEST_EFFORT_TAG)
        entries += [
            Rule(p.PORTS, p.ARP, newcomer, _REPORT, meter),
            Rule(p.PORTS, p.OTHERWISE, anything, goto=p.STEERING),
            Rule(p.STEERING, p.TAGGED, ordinary, (PopVlan(),), goto=p.HOSTS),
        ]
    else:
        arp = match(in_port=number, eth_type=frames.ARP)
        icmp = partial(match, in_port=number, eth_type=frames.IPV6, ip_proto=frames.ICMPV6)
        claims = arp, icmp(icmpv6_type=frames.SOLICITATION), icmp(icmpv6_type=frames.ADVERTISEMENT)
        for_us = match(in_port=number, eth_dst=frames.mac_text(frames.CONTROLLER_MAC))
        entries += [
            *(Rule(p.PORTS, p.ARP, one, _REPORT, meter, goto=p.STEERING) for one in claims),
            Rule(p.PORTS, p.OTHERWISE, anything, _REPORT, meter, goto=p.STEERING),
            Rule(p.STEERING, p.FROM_HOST, anything, goto=p.HOSTS),
            Rule(p.HOSTS, p.DESTINATION, for_us, _REPORT, meter),
        ]
    yield from ((port.dpid, entry) for entry in entries)
    yield from probe_entries(port, cabled, metered)


def host_entries(mac: bytes, home: Port, dpids: Iterable[int]) -> Iterator[Placed]:
    text, note = frames.mac_text(mac), int.from_bytes(mac, "big")
    sender, receiver = match(in_port=home.number, eth_src=text), match(eth_dst=text)
    yield home.dpid, Rule(p.PORTS, p.KNOWN_SENDER, sender, goto=p.STEERING, note=note)
    yield home.dpid, Rule(p.HOSTS, p.DESTINATION, receiver, (Output(home.number),), note=note)
    yield home.dpid, sender_rule(mac, home)
    # Routes are per switch, so a failure rewrites no rule of any host.
    onward = Rule(p.HOSTS, p.DESTINATION, receiver, metadata=home.dpid, goto=p.ROUTES, note=note)
    yield from ((dpid, onward) for dpid in dpids if dpid != home.dpid)


def route_key(target: int) -> Key:
    return Rule(p.ROUTES, p.DESTINATION, match(metadata=target)).key


@lru_cache(65_536)
def route_rule(target: int, port_number: int) -> Rule:
    # Said outright, since on a port with no queues Linux puts unmarked packets ahead of marked.
    queue = p.BEST_EFFORT_QUEUE
    actions = (SetQueue(queue), *p.push(p.BEST_EFFORT_TAG, queue), Output(port_number))
    note = target & ~p.COOKIE_MASK
    return Rule(p.ROUTES, p.DESTINATION, match(metadata=target), actions, note=note)


class FewestHops:
    """Routes by fewest hops. A `spare` cable is used only to reach what the others cannot.

    They depend on nothing but the sets of cables, so a restarted controller finds the routes that
    are in place.
    """

    def __init__(self, cables: Iterable[Hop], spare: Iterable[Hop] = ()) -> None:
        self._into: dict[int, list[tuple[bool, Hop]]] = {}
        for is_spare, group in ((False, cables), (True, spare)):
            for cable in sorted(group):
                for hop in (cable, cable.back):
                    self._into.setdefault(hop.dst.dpid, []).append((is_spare, hop))

    def towards(
        self, target: int, allowed: Callable[[Hop], bool] = lambda hop: True
    ) -> dict[int, Hop]:
        """The first hop of each switch that can reach `target`, after those that it leads to."""
        exits: dict[int, Hop] = {}
        queues: tuple[deque[Hop], deque[Hop]] = (deque(), deque())

        def reach(dpid: int) -> None:
            for is_spare, hop in self._into.get(dpid, ()):
                queues[is_spare].append(hop)

        reach(target)
        while any(queues):
            hop = (queues[0] or queues[1]).popleft()
            if (dpid := hop.src.dpid) != target and dpid not in exits and allowed(hop):
                exits[dpid] = hop
                reach(dpid)
        return exits
