"""Where traffic enters: classify it, police it, label it, and put it into a tunnel."""

from __future__ import annotations

import struct
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cache, lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import NamedTuple, Union

from ..network import frames
from ..network.elements import Address, Port, address_text, read_address
from ..topology import matches
from . import pipeline as p
from .entries import (
    CONTROLLER,
    Action,
    Bucket,
    Group,
    Match,
    Meter,
    Output,
    Placed,
    Rule,
    SetDscp,
    SetQueue,
    ToGroup,
    match,
)
from .tunnel import Tunnel

PROTOCOLS = {**matches.PROTOCOLS, "icmpv6": 58}
WITH_PORTS = {PROTOCOLS[name]: name for name in ("tcp", "udp", "sctp")}
_PORT_FIELDS = {number: (f"{name}_src", f"{name}_dst") for number, name in WITH_PORTS.items()}

# A meter counts whole frames, and people ask for the rate of their payload.
HEADER_ALLOWANCE = 1.05
_BURST_S = 0.2
# The kernel datapath meters 64 kB of segmentation offload as one packet, which must fit.
_SMALLEST_BURST_KBIT = 640
_SLOTS = 64
RANGED = _SHAPES = 16
_IPV6_FRAGMENT = 44
_UNICAST = ("00:00:00:00:00:00", "01:00:00:00:00:00")

_PREFIXES = (IPv4Network, IPv6Network)
End = Union[Address, IPv4Network, IPv6Network]  # a prefix has more than one address


Ports = Union[int, range, None]  # a range has more than one, and never 0


def read_end(text: str) -> End:
    return ip_network(text) if "/" in text else read_address(text)


class Selector(NamedTuple):
    """The packets of one direction of a flow. `None` stands for any value."""

    src: End
    dst: End
    proto: int | None = None
    dscp: int | None = None
    src_port: Ports = None
    dst_port: Ports = None

    @property
    def back(self) -> Selector:
        return Selector(self.dst, self.src, self.proto, self.dscp, self.dst_port, self.src_port)

    @property
    def shape(self) -> int:
        """A bit for each optional field that is set, so that a narrower selector has more.

        The bit `RANGED` says that a port is a range.
        """
        _, _, proto, dscp, src_port, dst_port = self
        protocol = (proto is not None) + 2 * (dscp is not None)
        ranged = RANGED * (type(src_port) is range or type(dst_port) is range)
        return protocol + 4 * (src_port is not None) + 8 * (dst_port is not None) + ranged

    @property
    def lengths(self) -> tuple[int, int]:
        return _length(self.src), _length(self.dst)

    @property
    def has_prefix(self) -> bool:
        return isinstance(self.src, _PREFIXES) or isinstance(self.dst, _PREFIXES)

    @property
    def priority(self) -> int:
        """The longer prefixes win, and then the narrower match.

        Ports need a protocol, so their shapes are odd, and ranges have the even numbers below.
        """
        shape, length = self.shape, _length(self.src) + _length(self.dst)
        return p.FLOW + length * _SHAPES + shape % RANGED - shape // RANGED

    def overlaps(self, other: Selector) -> bool:
        return (
            all(map(share_values, self[2:], other[2:]))
            and _share_addresses(self.src, other.src)
            and _share_addresses(self.dst, other.dst)
        )

    def crosses(self, other: Selector) -> bool:
        """Whether they share packets, and each has the longer prefix at one end."""
        src, dst = (ours - theirs for ours, theirs in zip(self.lengths, other.lengths))
        return src * dst < 0 and self.overlaps(other)

    @property
    def fragments(self) -> list[Selector]:
        """What matches the fragments of its packets, where it does not itself.

        Open vSwitch gives every fragment the ports 0, and takes the fragment header of IPv6 for the
        protocol of all but the first. TCP is never fragmented over IPv6.
        """
        found = [Selector(*self[:4], 0, 0)] if self.src_port or self.dst_port else []
        if self.src.version == 6 and self.proto not in (None, PROTOCOLS["tcp"]):
            found.append(Selector(self.src, self.dst, _IPV6_FRAGMENT, self.dscp))
        return found

    def match_on(self, port: Port) -> Match:
        """For a selector with no range."""
        (ported,) = _ported(self.proto, self.src_port, self.dst_port)
        return _addressed(port.number, *self[:4]) + ported

    def sample(self, src_mac: bytes, dst_mac: bytes) -> bytes:
        """A frame that this selector matches."""
        # Where it leaves a field open, an unlikely value keeps clear of narrower flows.
        proto = 253 if self.proto is None else self.proto
        src, dst = (end[-2] if isinstance(end, _PREFIXES) else end for end in self[:2])
        # Where TCP has its header length, UDP has payload, so one layout suits all.
        ports = (one[-1] if isinstance(one, range) else one or 65535 for one in self[4:])
        body = struct.pack("!HHH6xB7x", *ports, 20, 5 << 4)
        return frames.ip_frame(src_mac, dst_mac, src, dst, proto, self.dscp or 0, body)


# Flows share the parts of their matches. A match is sorted, and these names come before the ports'.
@lru_cache(16_384)
def _addressed(in_port: int, src: End, dst: End, proto: int | None, dscp: int | None) -> Match:
    ip = f"ipv{src.version}"
    return match(
        in_port=in_port,
        # A prefix may take in broadcast and multicast addresses, which no router is sent.
        eth_dst=_UNICAST if isinstance(dst, _PREFIXES) else None,
        eth_type=frames.IPV4 if src.version == 4 else frames.IPV6,
        ip_proto=proto,
        ip_dscp=dscp,
        **{f"{ip}_src": _field(src), f"{ip}_dst": _field(dst)},
    )


def _ported(proto: int | None, src_port: Ports, dst_port: Ports) -> list[Match]:
    if proto not in _PORT_FIELDS:
        return [()]
    src_field, dst_field = _PORT_FIELDS[proto]
    dsts, srcs = _port_matches(dst_field, dst_port), _port_matches(src_field, src_port)
    return [dst + src for src in srcs for dst in dsts]


def _port_matches(field: str, ports: Ports) -> list[Match]:
    return [()] if ports is None else [((field, block),) for block in port_blocks(ports)]


def port_blocks(ports: Ports) -> list[Hashable]:
    """The fewest values, each perhaps with a mask, that match just these ports."""
    if not isinstance(ports, range):
        return [ports]
    blocks: list[Hashable] = []
    while ports:
        size = min(ports.start & -ports.start, 1 << len(ports).bit_length() - 1)
        blocks.append((ports.start, 0x10000 - size) if size > 1 else ports.start)
        ports = ports[size:]
    return blocks


def share_values(one: Ports, other: Ports) -> bool:
    """Whether some packet has a value that both of these fields allow."""
    if one is None or other is None or one == other:
        return True
    if isinstance(one, range) and isinstance(other, range):
        return one.start < other.stop and other.start < one.stop
    return other in one if isinstance(one, range) else isinstance(other, range) and one in other


def _length(end: End) -> int:
    return end.prefixlen if isinstance(end, _PREFIXES) else end.max_prefixlen


def _share_addresses(one: End, other: End) -> bool:
    if one == other or one.version != other.version:
        return one == other
    return ip_network(one).overlaps(ip_network(other))


def _field(end: End) -> Hashable:
    if not isinstance(end, _PREFIXES):
        return address_text(end)
    # A switch reports a field that is wholly masked as absent.
    return (str(end.network_address), str(end.netmask)) if end.prefixlen else None


def policer(meter_id: int, mbps: float) -> Meter:
    kbps = max(round(mbps * 1000 * HEADER_ALLOWANCE), 1)
    return Meter(meter_id, "kbps", kbps, max(round(kbps * _BURST_S), _SMALLEST_BURST_KBIT))


def classifiers(
    selector: Selector,
    port: Port,
    label: int,
    actions: tuple[Action, ...],
    meter: int | None,
    note: int,
) -> list[Rule]:
    """The rules that admit one direction of a flow: one, unless it has a range of ports.

    They stay as they are when the LSP moves.
    """
    src, dst, proto, dscp, src_port, dst_port = selector
    priority, addressed = selector.priority, _addressed(port.number, src, dst, proto, dscp)
    return [
        Rule(p.STEERING, priority, addressed + ported, actions, meter, label, p.HOSTS, note)
        for ported in _ported(proto, src_port, dst_port)
    ]


@cache
def queued(queue: int, dscp: int | None = None) -> tuple[Action, ...]:
    return (SetQueue(queue),) if dscp is None else (SetQueue(queue), SetDscp(dscp))


def head_rule(label: int, actions: tuple[Action, ...] = (), goto: int | None = None) -> Rule:
    """What becomes of the packets with this label. With no actions they are dropped."""
    return Rule(p.HOSTS, p.HEAD, (("metadata", label),), actions, goto=goto, note=p.lsp_of(label))


def fragment_rules(selector: Selector, port: Port, rule: Rule) -> list[Rule]:
    """Do to fragments what `rule` does. Flows that differ only in their ports share these."""
    return [rule._replace(match=one.match_on(port)) for one in selector.fragments]


def split_entries(
    number: int, selector: Selector, port: Port, shares: Sequence[tuple[Tunnel, float]]
) -> Iterator[Placed]:
    """Spread a demand's connections over tunnels, in proportion to their Mbit/s."""
    split, total = p.split_id(number), sum(mbps for _, mbps in shares)
    buckets = tuple(
        Bucket(shares[index][0].active[0].src.number, shares[index][0].entrance, weight)
        for index, weight in _weights([mbps for _, mbps in shares])
    )
    actions = (SetQueue(p.PREFERRED_QUEUE), ToGroup(split))
    yield port.dpid, policer(split, total)
    yield port.dpid, Group(split, "select", buckets)
    yield port.dpid, Rule(p.STEERING, p.PLAN, selector.match_on(port), actions, split, note=number)


def _weights(amounts: Sequence[float]) -> list[tuple[int, int]]:
    """Whole weights in proportion to `amounts`, each with its index; an index may come twice.

    Open vSwitch rounds a group to as few as 16 hash slots, unless its smallest weight needs
    more. Weights that sum to 64, one of them 1, get exactly their slots.
    """
    weights = [1] * len(amounts)
    for _ in range(_SLOTS - len(amounts)):
        weights[max(range(len(amounts)), key=lambda i: amounts[i] / (weights[i] + 0.5))] += 1
    if len(amounts) == 1 or 1 in weights:
        return list(enumerate(weights))
    return [(0, 1), (0, weights[0] - 1), *list(enumerate(weights))[1:]]


def trace_entries(mac: bytes, dpids: Iterable[int], last: int | None = None) -> Iterator[Placed]:
    """Report the frame from `mac` at every switch, and keep it from reaching a host.

    With a `last` switch, the others route it as ordinary traffic.
    """
    marked, report = match(eth_src=frames.mac_text(mac)), (Output(CONTROLLER),)
    for dpid in dpids:
        yield dpid, Rule(p.PORTS, p.TRACE, marked, report, goto=p.STEERING)
        if last in (None, dpid):
            yield dpid, Rule(p.HOSTS, p.TRACE, marked, report)
