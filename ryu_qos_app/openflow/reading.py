"""Read our entries from a switch. One that has no groups or meters answers with an error."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Generator
from typing import Optional

from ..dataplane import pipeline
from ..dataplane.desired import Reading
from . import decoding, encoding
from .channel import Channel

log = logging.getLogger("ryu_qos_app")

# Probes wait behind a long reply, so a large table is read in slices by cookie.
_SLICE_RULES = 200


def read(channel: Channel, expected: int, then: Callable[[Reading | None], object]) -> None:
    """Call `then` with what the switch holds, or with `None` if that cannot be understood."""
    dialogue = _dialogue(channel, expected)

    def proceed(replies: list[bytes] | None) -> None:
        try:
            channel.ask(dialogue.send(replies), proceed)
        except StopIteration as end:
            then(end.value)
        except Exception:
            log.exception("Cannot read the tables of switch %016x", channel.datapath.id)
            then(None)

    proceed(None)


def _dialogue(
    channel: Channel, expected: int
) -> Generator[encoding.Outgoing, Optional[list[bytes]], Reading]:
    if channel.has_meters is None:
        features = decoding.read_items((yield encoding.METER_FEATURES) or [])
        channel.has_meters = any(one.max_meter for one in features)
    found = Reading({}, {}, channel.has_meters)
    for group in decoding.read_groups((yield encoding.GROUPS) or []):
        found.entries[group.key] = group
    for meter in decoding.read_meters((yield encoding.METERS) or []):
        found.entries[meter.key] = meter
    slices = 1 << (expected // _SLICE_RULES).bit_length()
    for index in range(slices):
        replies, now = (yield encoding.rules(index, slices)), time.monotonic()
        for rule, byte_count in decoding.read_rules(replies or []):
            found.entries[rule.key] = rule
            if rule.table == pipeline.STEERING and rule.priority >= pipeline.PLAN:
                found.counts[rule.key] = (now, byte_count)
    if found.counts and found.has_meters:
        replies, now = (yield encoding.METER_COUNTERS), time.monotonic()
        for number, byte_count in decoding.read_policed(replies or []):
            found.counts["meter", number] = (now, byte_count)
    return found
