"""Let the hosts of a protected flow find each other's MAC addresses through its tunnels.

Otherwise, with the controller away, a flow that had failed over would stop once the sender's cache
expired: best effort and broadcasts may be on the dead link. A question to all hosts also goes the
ordinary way, since its address may have moved to another.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from functools import lru_cache

from ..network import frames
from ..network.elements import Address, Port
from . import pipeline as p
from .best_effort import port_policer
from .entries import VLAN_PRESENT, Output, Placed, PopVlan, Rule, SetQueue, match
from .tunnel import Tunnel

_Fields = dict[str, Hashable]


@lru_cache(1024)
def neighbour_entries(
    src: Address, dst: Address, start: Port, end: Port, tunnel: Tunnel
) -> tuple[Placed, ...]:
    """For the questions and answers that `src` sends to `dst`."""
    return tuple(_entries(src, dst, start, end, tunnel))


def _entries(
    src: Address, dst: Address, start: Port, end: Port, tunnel: Tunnel
) -> Iterator[Placed]:
    kinds = _arp(src, dst) if src.version == 4 else _neighbour_discovery(src, dst)
    meter = None
    # The first table has metered ARP already, as all in the top queue must be.
    if src.version == 6 and tunnel.queue == p.RESERVED_QUEUE:
        yield start.dpid, (policer := port_policer(start))
        meter = policer.id
    actions = (SetQueue(tunnel.queue), *tunnel.entrance)
    for fields in kinds:
        arriving = match(in_port=start.number, **fields)
        yield start.dpid, Rule(p.STEERING, p.NEIGHBOUR, arriving, actions, meter)
    question = {**kinds[0], "eth_dst": frames.mac_text(frames.asked_at(dst))}
    copy = (*actions, PopVlan(), SetQueue(p.BEST_EFFORT_QUEUE))
    asked = match(in_port=start.number, **question)
    yield start.dpid, Rule(p.STEERING, p.QUESTION, asked, copy, meter, goto=p.HOSTS)
    for way in filter(None, (tunnel.active, tunnel.backup, *tunnel.detours)):
        tagged = match(in_port=way[-1].dst.number, vlan_vid=VLAN_PRESENT | tunnel.tag, **question)
        yield end.dpid, Rule(p.STEERING, p.QUESTION, tagged, (PopVlan(), Output(end.number)))


def _arp(src: Address, dst: Address) -> list[_Fields]:
    return [{"eth_type": frames.ARP, "arp_spa": str(src), "arp_tpa": str(dst)}]


def _neighbour_discovery(src: Address, dst: Address) -> list[_Fields]:
    """A check from a link-local address may go unanswered; the host then asks the group anew."""
    icmp = {"eth_type": frames.IPV6, "ip_proto": frames.ICMPV6}
    return [
        {**icmp, "icmpv6_type": frames.SOLICITATION, "ipv6_nd_target": str(dst)},
        {**icmp, "icmpv6_type": frames.ADVERTISEMENT, "ipv6_src": str(src), "ipv6_dst": str(dst)},
    ]
