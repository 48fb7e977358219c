"""Read our entries from a switch. One that has no groups or meters answers with an error."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Generator

from ..dataplane import pipeline
from ..dataplane.desired import Reading
from ..dataplane.entries import Entry, Key
from . import decoding, encoding
from .channel import Channel
from .dialect import Dialect
from .features import ask_features
from .framework import ofp

log = logging.getLogger("ryu_qos_app")

# Probes wait behind a long reply, so a large table is read in slices by cookie.
_SLICE_RULES = 200


def read(channel: Channel, expected: int, then: Callable[[Reading | None], object]) -> None:
    """Call `then` with what the switch holds, or with `None` if that cannot be understood."""
    dialogue = _dialogue(channel, expected)

    def proceed(replies: list[bytes] | None = None) -> None:
        try:
            channel.ask(next(dialogue) if replies is None else dialogue.send(replies), proceed)
        except StopIteration as end:
            then(end.value)
        except Exception:
            log.exception("Cannot read the tables of switch %016x", channel.datapath.id)
            then(None)

    proceed()


def _dialogue(
    channel: Channel, expected: int
) -> Generator[encoding.Outgoing, list[bytes], Reading]:
    if not channel.introduced:
        ports = {number for number in channel.datapath.ports if number <= ofp.OFPP_MAX}
        channel.dialect, channel.introduced = Dialect((yield from ask_features(ports))), True
    dialect, found, counts = channel.dialect, dict[Key, Entry](), dict[Key, tuple[float, int]]()
    dialect.begin_reading()
    for group in decoding.read_groups((yield encoding.GROUPS)):
        found[group.key] = group
    for meter in decoding.read_meters((yield encoding.METERS)):
        found[meter.key] = meter
    slices = 1 << (expected // _SLICE_RULES).bit_length()
    for index in range(slices):
        replies, now = (yield encoding.rules(index, slices)), time.monotonic()
        for rule, byte_count in decoding.read_rules(replies):
            found[rule.key] = rule
            if rule.table == pipeline.STEERING and rule.priority >= pipeline.PLAN:
                counts[rule.key] = (now, byte_count)
    if counts and dialect.features.meters:
        replies, now = (yield encoding.METER_COUNTERS), time.monotonic()
        for number, byte_count in decoding.read_policed(replies):
            counts["meter", dialect.our_meter(number)] = (now, byte_count)
    entries = dialect.hear(found)
    features, lacks = dialect.features, tuple(dialect.lacks())
    return Reading(entries, counts, features.meters_ports, lacks, bool(features.groups["failover"]))
