"""The entries that every switch needs: discovery, and shortest paths for ordinary traffic."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping

from ..network import frames
from ..network.elements import Hop, Port
from ..network.relay import PORT_RATE
from . import pipeline as p
from .entries import (
    CONTROLLER,
    NO_VLAN,
    VLAN_PRESENT,
    Entry,
    Meter,
    Output,
    Placed,
    PopVlan,
    Rule,
    SetQueue,
    match,
)
from .probing import probe_entries

# For each switch, the first hop towards each other switch.
Exits = dict[int, dict[int, Hop]]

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
        entries += [
            Rule(p.PORTS, p.ARP, arp, _REPORT, meter, goto=p.STEERING),
            Rule(p.PORTS, p.OTHERWISE, anything, _REPORT, meter, goto=p.STEERING),
            Rule(p.STEERING, p.FROM_HOST, anything, goto=p.HOSTS),
        ]
    yield from ((port.dpid, entry) for entry in entries)
    yield from probe_entries(port, cabled, metered)


def host_entries(mac: bytes, home: Port, dpids: Iterable[int]) -> Iterator[Placed]:
    text, note = frames.mac_text(mac), int.from_bytes(mac, "big")
    sender, receiver = match(in_port=home.number, eth_src=text), match(eth_dst=text)
    yield home.dpid, Rule(p.PORTS, p.KNOWN_SENDER, sender, goto=p.STEERING, note=note)
    yield home.dpid, Rule(p.HOSTS, p.DESTINATION, receiver, (Output(home.number),), note=note)
    # Routes are per switch, so a failure rewrites no rule of any host.
    onward = Rule(p.HOSTS, p.DESTINATION, receiver, metadata=home.dpid, goto=p.ROUTES, note=note)
    yield from ((dpid, onward) for dpid in dpids if dpid != home.dpid)


def route_entries(dpid: int, exits: Mapping[int, Hop]) -> Iterator[Placed]:
    # Said outright, since on a port with no queues Linux puts unmarked packets ahead of marked.
    queue = p.BEST_EFFORT_QUEUE
    for target, hop in exits.items():
        actions = (SetQueue(queue), *p.push(p.BEST_EFFORT_TAG, queue), Output(hop.src.number))
        note = target & ~p.COOKIE_MASK
        yield dpid, Rule(p.ROUTES, p.DESTINATION, match(metadata=target), actions, note=note)


def next_hops(cables: Iterable[Hop], spare: Iterable[Hop] = ()) -> Exits:
    """Routes by fewest hops. A `spare` cable is used only to reach what the others cannot.

    The result depends on nothing but the sets of cables, so a restarted controller finds the
    routes that are in place.
    """
    into: dict[int, list[tuple[bool, Hop]]] = defaultdict(list)
    for is_spare, group in ((False, cables), (True, spare)):
        for cable in sorted(group):
            for hop in (cable, cable.back):
                into[hop.dst.dpid].append((is_spare, hop))
    exits: Exits = {dpid: {} for dpid in into}
    for target in into:
        frontier = deque(hop for is_spare, hop in into[target] if not is_spare)
        last_resort = deque(hop for is_spare, hop in into[target] if is_spare)
        while frontier or last_resort:
            hop = (frontier or last_resort).popleft()
            dpid = hop.src.dpid
            if dpid != target and target not in exits[dpid]:
                exits[dpid][target] = hop
                for is_spare, farther in into[dpid]:
                    (last_resort if is_spare else frontier).append(farther)
    return exits


def step_towards(present: Exits, goal: Exits) -> Exits:
    """One round of a change of routes in which no packet loops or is turned back.

    A switch changes its next hop only when the rest of its new way is in place.
    """

    def arrived(dpid: int, target: int) -> bool:
        return present.get(dpid, {}).get(target, goal[dpid][target]) == goal[dpid][target]

    def way_is_ready(dpid: int, target: int) -> bool:
        while (dpid := goal[dpid][target].dst.dpid) != target:
            if not arrived(dpid, target):
                return False
        return True

    return {
        dpid: {
            target: hop
            if arrived(dpid, target) or way_is_ready(dpid, target)
            else present[dpid][target]
            for target, hop in exits.items()
        }
        for dpid, exits in goal.items()
    }
