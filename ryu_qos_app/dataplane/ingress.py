"""Where traffic enters: classify it, police it, and put it into a tunnel."""

from __future__ import annotations

import struct
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

from ..network import frames
from ..network.elements import Address, Port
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
    SetQueue,
    ToGroup,
    match,
)
from .tunnel import Tunnel

PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "icmpv6": 58, "sctp": 132}
_WITH_PORTS = {PROTOCOLS[name]: name for name in ("tcp", "udp", "sctp")}

# A meter counts whole frames, and people ask for the rate of their payload.
HEADER_ALLOWANCE = 1.05
_BURST_S = 0.2
# The kernel datapath meters 64 kB of segmentation offload as one packet, which must fit.
_SMALLEST_BURST_KBIT = 640
_SLOTS = 64


class Selector(NamedTuple):
    """The packets of one direction of a flow. `None` stands for any value."""

    src: Address
    dst: Address
    proto: int | None = None
    dscp: int | None = None
    src_port: int | None = None
    dst_port: int | None = None

    @property
    def back(self) -> Selector:
        return Selector(self.dst, self.src, self.proto, self.dscp, self.dst_port, self.src_port)

    @property
    def shape(self) -> int:
        """A bit for each optional field that is set, so that a narrower selector has more."""
        return sum(1 << bit for bit, value in enumerate(self[2:]) if value is not None)

    def overlaps(self, other: Selector) -> bool:
        return all(a is None or b is None or a == b for a, b in zip(self, other))

    def match_on(self, port: Port) -> Match:
        ip = f"ipv{self.src.version}"
        fields: dict[str, Hashable] = {f"{ip}_src": str(self.src), f"{ip}_dst": str(self.dst)}
        if transport := _WITH_PORTS.get(self.proto or 0):
            fields.update({f"{transport}_src": self.src_port, f"{transport}_dst": self.dst_port})
        ethertype = frames.IPV4 if self.src.version == 4 else frames.IPV6
        return match(
            in_port=port.number,
            eth_type=ethertype,
            ip_proto=self.proto,
            ip_dscp=self.dscp,
            **fields,
        )

    def sample(self, src_mac: bytes) -> bytes:
        """A frame that this selector matches, addressed to no host."""
        # Without a protocol, one reserved for experiments keeps clear of narrower flows.
        proto = 253 if self.proto is None else self.proto
        # Where TCP has its header length, UDP has payload, so one layout suits all.
        body = struct.pack("!HHH6xB7x", self.src_port or 0, self.dst_port or 0, 20, 5 << 4)
        dst_mac, dscp = frames.CONTROLLER_MAC, self.dscp or 0
        return frames.ip_frame(src_mac, dst_mac, self.src, self.dst, proto, dscp, body)


def policer(meter_id: int, mbps: float) -> Meter:
    kbps = max(round(mbps * 1000 * HEADER_ALLOWANCE), 1)
    return Meter(meter_id, "kbps", kbps, max(round(kbps * _BURST_S), _SMALLEST_BURST_KBIT))


def classifier(
    selector: Selector,
    port: Port,
    entrance: Sequence[Action],
    queue: int,
    meter: int | None,
    note: int,
) -> Rule:
    """The rule that admits one direction of a flow. Hosts on one switch need no tunnel."""
    return Rule(
        p.STEERING,
        p.FLOW + selector.shape,
        selector.match_on(port),
        (SetQueue(queue), *entrance),
        meter,
        goto=None if entrance else p.HOSTS,
        note=note,
    )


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


def trace_entries(mac: bytes, dpids: Iterable[int]) -> Iterator[Placed]:
    """Report the frame from `mac` at every switch, and keep it from reaching a host."""
    marked, report = match(eth_src=frames.mac_text(mac)), (Output(CONTROLLER),)
    for dpid in dpids:
        yield dpid, Rule(p.PORTS, p.TRACE, marked, report, goto=p.STEERING)
        yield dpid, Rule(p.HOSTS, p.TRACE, marked, report)
