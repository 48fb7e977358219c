"""What a switch says that it can do, and what that leaves it without."""

from __future__ import annotations

import struct
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from math import inf

from ..dataplane import pipeline
from . import decoding, encoding
from .framework import ofp

QUEUES = frozenset((pipeline.BEST_EFFORT_QUEUE, pipeline.RESERVED_QUEUE, pipeline.PREFERRED_QUEUE))
_METER_FEATURES = struct.Struct("!III4x")
_GROUP_FEATURES = struct.Struct("!II4I16x")
_QUEUE_STATS = struct.Struct("!II32x")
_HARDWARE = slice(256, 512)  # in a switch's description


@dataclass
class Features:
    """The defaults are those of a switch that can do everything."""

    ports: int = 0
    meters: float = inf
    meter_flags: int = ~0
    groups: dict[str, float] = field(
        default_factory=lambda: dict.fromkeys(encoding.GROUP_KINDS, inf)
    )
    group_flags: int = ~0
    queues: frozenset[int] = QUEUES  # those of ours that every port has

    @property
    def meters_ports(self) -> bool:
        """Whether each port can have a meter, and leave as many for flows."""
        return self.meters >= max(2 * self.ports, 1)

    def lacks(self) -> Iterator[str]:
        if not self.meters:
            yield "it has no meters, so no flow that enters here can reserve bandwidth"
        elif not self.meter_flags & ofp.OFPMF_KBPS:
            yield "its meters cannot count bits, so no flow that enters here can reserve bandwidth"
        elif not self.meter_flags & ofp.OFPMF_BURST:
            yield "its meters take no burst size, so bursts within a reservation may be dropped"
        if self.meters and not self.meter_flags & ofp.OFPMF_PKTPS:
            yield "its meters cannot count packets, so packet-ins are limited by their size"
        if self.meters and not self.meters_ports:
            yield f"it has only {self.meters} meters, which are kept for reservations"
        if not self.groups["failover"]:
            yield "it has no fast-failover groups, so no protected flow can cross it"
        if not self.groups["select"]:
            yield "it has no select groups, so no demand of a plan can enter here"
        elif not self.group_flags & ofp.OFPGFC_SELECT_LIVENESS:
            yield "its select groups ignore dead ports, so a cut costs a plan more packets"
        if missing := sorted(QUEUES - self.queues - {pipeline.BEST_EFFORT_QUEUE}):
            names = " and ".join(f"queue {number}" for number in missing)
            yield f"not every port has {names}, so other traffic can delay flows here"


def ask_features(ports: set[int]) -> Generator[encoding.Outgoing, list[bytes], Features]:
    """A switch answers with an error, which has no parts, about what it does not have."""
    # Open vSwitch takes ids beyond the counts that it states. It also takes any queue, and uses
    # those that were made with `tc`, which it does not list.
    lenient = b"Open vSwitch" in decoding.body((yield encoding.DESCRIPTION))[_HARDWARE]
    found = Features(len(ports), meters=0)
    if body := decoding.body((yield encoding.METER_FEATURES)):
        most, bands, found.meter_flags = _METER_FEATURES.unpack_from(body)
        if most and bands & 1 << ofp.OFPMBT_DROP:
            found.meters = inf if lenient else most
    if body := decoding.body((yield encoding.GROUP_FEATURES)):
        kinds, found.group_flags, *counts = _GROUP_FEATURES.unpack_from(body)
        found.groups = {
            name: counts[kind] if kinds & 1 << kind else 0
            for name, kind in encoding.GROUP_KINDS.items()
        }
    elif not (yield encoding.GROUPS):
        found.groups = dict.fromkeys(found.groups, 0)
    if not lenient:
        listed = set(_QUEUE_STATS.iter_unpack(decoding.body((yield encoding.QUEUES))))
        found.queues = frozenset(q for q in QUEUES if all((port, q) in listed for port in ports))
    return found
