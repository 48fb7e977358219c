"""What a switch reports, as our own values.

Rules and probes come in great numbers, and are made of few distinct parts. As in `encoding`, the
framework parses each part once.
"""

from __future__ import annotations

import struct
from collections.abc import Hashable, Iterable, Iterator
from functools import lru_cache
from ipaddress import ip_address
from typing import cast

from ..dataplane import entries as e
from ..dataplane.pipeline import COOKIE_MASK
from ..network.switches import Counters, PortReport
from .encoding import GROUP_KINDS, METER_FLAGS
from .framework import PROTOCOL, Message, ofp, parser

_CACHED = 4096
_PACKET_IN_MATCH = ofp.OFP_PACKET_IN_SIZE - ofp.OFP_MATCH_SIZE
_PACKET_IN_PADDING = 2
_MATCH_HEAD = struct.Struct("!2xH")
_INSTRUCTION_HEAD = struct.Struct("!HH")
_MULTIPART_HEAD = struct.Struct("!8x2xH4x")
_PORT_COUNTERS = struct.Struct("!I4xQQ8xQ72x")
_RULE_HEAD = struct.Struct(ofp.OFP_FLOW_STATS_0_PACK_STR)


def read_packet_in(data: bytes) -> tuple[int, bytes]:
    """The port and the frame."""
    match, end = _read_match(data, _PACKET_IN_MATCH)
    return cast(int, dict(match)["in_port"]), data[end + _PACKET_IN_PADDING :]


def is_last_part(reply: bytes) -> bool:
    return not _MULTIPART_HEAD.unpack_from(reply)[0] & ofp.OFPMPF_REPLY_MORE


def read_items(replies: Iterable[bytes]) -> list[Message]:
    """The body of a reply in several parts, as the framework's objects."""
    return [item for reply in replies for item in _parsed(reply).body]


def read_rules(replies: Iterable[bytes]) -> Iterator[tuple[e.Rule, int]]:
    """Each rule of a reply, with the bytes that it has matched."""
    for reply in replies:
        start = _MULTIPART_HEAD.size
        while start < len(reply):
            head = _RULE_HEAD.unpack_from(reply, start)
            length, table, _, _, priority, idle_s, hard_s, _, cookie, _, byte_count = head
            match, match_end = _read_match(reply, start + _RULE_HEAD.size)
            start = max(start + length, match_end)
            actions, meter, metadata, goto = _read_instructions(reply[match_end:start])
            if idle_s or hard_s:
                actions += (e.Foreign(),)
            note = cookie & ~COOKIE_MASK
            yield e.Rule(table, priority, match, actions, meter, metadata, goto, note), byte_count


def read_counters(replies: Iterable[bytes], now: float) -> Iterator[tuple[int, Counters]]:
    """Each port's number and counters."""
    for reply in replies:
        ports = _PORT_COUNTERS.iter_unpack(reply[_MULTIPART_HEAD.size :])
        for number, received, sent, sent_bytes in ports:
            yield number, Counters(now, sent, received, sent_bytes)


def read_group(stats: Message) -> e.Group:
    kind = next((name for name, value in GROUP_KINDS.items() if value == stats.type), "other")
    buckets = (
        e.Bucket(one.watch_port, tuple(_read_actions(one.actions)), one.weight)
        for one in stats.buckets
    )
    return e.Group(stats.group_id, kind, tuple(buckets))


def read_meter(stats: Message) -> e.Meter:
    for unit, flags in METER_FLAGS.items():
        if stats.flags == flags and len(stats.bands) == 1:
            return e.Meter(stats.meter_id, unit, stats.bands[0].rate, stats.bands[0].burst_size)
    return e.Meter(stats.meter_id, "other", 0, 0)


def read_port(port: Message) -> PortReport | None:
    """`None` for a reserved port, such as the switch's own local one."""
    if port.port_no > ofp.OFPP_MAX:
        return None
    return PortReport(
        port.port_no,
        bytes.fromhex(port.hw_addr.replace(":", "")),
        carrier=not (port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN),
        live=bool(port.state & ofp.OFPPS_LIVE),
        speed_mbps=port.curr_speed / 1000 or None,
    )


def read_error(data: bytes) -> str:
    """Such as `OFPFMFC_TABLE_FULL`."""
    kind, code = struct.unpack_from(ofp.OFP_ERROR_MSG_PACK_STR, data, ofp.OFP_HEADER_SIZE)
    text: str = ofp.ofp_error_code_to_str(kind, code)
    return text.partition("(")[0] if "Unknown" not in text else f"error type {kind}, code {code}"


def _parsed(data: bytes) -> Message:
    return parser.msg_parser(PROTOCOL, *struct.unpack_from(ofp.OFP_HEADER_PACK_STR, data), data)


def _read_match(data: bytes, start: int) -> tuple[e.Match, int]:
    """The match at `start`, and where its padding ends."""
    (length,) = _MATCH_HEAD.unpack_from(data, start)
    fields, at = [], start + _MATCH_HEAD.size
    while at < start + length:
        field = data[at : at + 4 + data[at + 3]]
        fields.append(_read_field(field))
        at += len(field)
    return tuple(sorted(fields)), start + length + -length % 8


@lru_cache(_CACHED)
def _read_field(data: bytes) -> tuple[str, Hashable]:
    name, value = ofp.oxm_to_user(*ofp.oxm_parse(data, 0)[:3])
    if name in ("ipv6_src", "ipv6_dst", "ipv6_nd_target") and isinstance(value, str):
        value = str(ip_address(value))
    return name, value


@lru_cache(_CACHED)
def _read_instructions(
    data: bytes,
) -> tuple[tuple[e.Action, ...], int | None, int | None, int | None]:
    actions: list[e.Action] = []
    meter = metadata = goto = None
    while data:
        kind, length = _INSTRUCTION_HEAD.unpack_from(data)
        one, data = parser.OFPInstruction.parser(data, 0), data[length or len(data) :]
        if kind == ofp.OFPIT_APPLY_ACTIONS:
            actions += _read_actions(one.actions)
        elif kind == ofp.OFPIT_METER:
            meter = one.meter_id
        elif kind == ofp.OFPIT_WRITE_METADATA:
            metadata = one.metadata
        elif kind == ofp.OFPIT_GOTO_TABLE:
            goto = one.table_id
        else:
            actions.append(e.Foreign())
    return tuple(actions), meter, metadata, goto


def _read_actions(actions: Iterable[Message]) -> Iterator[e.Action]:
    for action in actions:
        if action.type == ofp.OFPAT_OUTPUT:
            yield e.Output(action.port)
        elif action.type == ofp.OFPAT_SET_QUEUE:
            yield e.SetQueue(action.queue_id)
        elif action.type == ofp.OFPAT_GROUP:
            yield e.ToGroup(action.group_id)
        elif action.type == ofp.OFPAT_PUSH_VLAN:
            yield e.PushVlan()
        elif action.type == ofp.OFPAT_POP_VLAN:
            yield e.PopVlan()
        elif action.type == ofp.OFPAT_SET_FIELD and action.key == "vlan_vid":
            yield e.SetVlan(action.value & ~e.VLAN_PRESENT)
        elif action.type == ofp.OFPAT_SET_FIELD and action.key == "vlan_pcp":
            yield e.SetPriority(action.value)
        else:
            yield e.Foreign()
