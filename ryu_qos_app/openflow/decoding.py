"""What a switch reports, as our own values.

Rules and probes come in great numbers, and are made of few distinct parts, so each part is read
once. An action or an instruction that we never write reads as `Foreign`, whatever it is.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import lru_cache
from ipaddress import ip_address
from itertools import chain
from typing import cast

from ..dataplane import entries as e
from ..dataplane.pipeline import COOKIE, COOKIE_MASK
from ..network.switches import Counters, PortReport
from .encoding import GROUP_KINDS, METER_UNITS
from .framework import Message, ofp

_CACHED = 4096
_PACKET_IN_MATCH = ofp.OFP_PACKET_IN_SIZE - ofp.OFP_MATCH_SIZE
_PACKET_IN_PADDING = 2
_SHORT_FIELD = 6  # bytes: a header, and a value of 16 bits
_MATCH_HEAD = struct.Struct("!2xH")
_METER_HEAD = struct.Struct("!2xHI")
_UNITS = {flag: name for name, flag in METER_UNITS.items()}
_UNIT_FLAGS = sum(_UNITS)
_ONE_BAND = struct.Struct("!12xII4x")
_MULTIPART_HEAD = struct.Struct("!8x2xH4x")
_PORT_COUNTERS = struct.Struct("!I4xQQ8xQ72x")
_REMOVED_HEAD = struct.Struct("!8xQHxB28x")
_TO_METER = struct.pack("!HH", ofp.OFPIT_METER, ofp.OFP_INSTRUCTION_METER_SIZE)
_NO_COUNTER = 2**64 - 1
_RULE_HEAD = struct.Struct(ofp.OFP_FLOW_STATS_0_PACK_STR)
_ACTIONS: dict[int, Callable[[int], e.Action]] = {
    ofp.OFPAT_OUTPUT: e.Output,
    ofp.OFPAT_SET_QUEUE: e.SetQueue,
    ofp.OFPAT_GROUP: e.ToGroup,
    ofp.OFPAT_PUSH_VLAN: lambda _: e.PushVlan(),
    ofp.OFPAT_POP_VLAN: lambda _: e.PopVlan(),
}


class Truncated(Exception):
    """A reply ends inside a record: it was too long for the 16 bits of its length."""


def read_packet_in(data: bytes) -> tuple[int, bytes]:
    """The port and the frame."""
    match, end = _read_match(data, _PACKET_IN_MATCH)
    return cast(int, dict(match)["in_port"]), data[end + _PACKET_IN_PADDING :]


def sender_of(packet_in: bytes) -> bytes:
    """The source address of its frame, found without decoding it."""
    (length,) = _MATCH_HEAD.unpack_from(packet_in, _PACKET_IN_MATCH)
    start = _PACKET_IN_MATCH + length + -length % 8 + _PACKET_IN_PADDING
    return packet_in[start + 6 : start + 12]


def is_last_part(reply: bytes) -> bool:
    return not int.from_bytes(reply[10:12], "big") & ofp.OFPMPF_REPLY_MORE


def body(replies: Iterable[bytes]) -> bytes:
    """Of a reply in several parts."""
    return b"".join([reply[_MULTIPART_HEAD.size :] for reply in replies])


def read_rules(replies: Iterable[bytes]) -> Iterator[tuple[e.Rule, tuple[int, int]]]:
    """Each rule of ours, with the bytes and packets it has matched. A switch may ignore filters."""
    for data in _records(replies):
        _, table, _, _, priority, idle_s, hard_s, _, cookie, *counts = _RULE_HEAD.unpack_from(data)
        if cookie & COOKIE_MASK != COOKIE:
            continue
        match, match_end = _read_match(data, _RULE_HEAD.size)
        # A flow's rules differ from others' only in their meter, which as a rule comes first.
        own_meter = data.startswith(_TO_METER, match_end)
        actions, meter, metadata, goto = _read_instructions(data[match_end + 8 * own_meter :])
        if own_meter:
            meter = int.from_bytes(data[match_end + 4 : match_end + 8], "big")
        if idle_s or hard_s:
            actions += (e.Foreign(),)
        note = cookie & ~COOKIE_MASK
        yield e.Rule(table, priority, match, actions, meter, metadata, goto, note), _kept(*counts)


def _kept(packets: int, size: int) -> tuple[int, int]:
    """Bytes and packets. A switch sets all the bits of a counter that it lacks."""
    return size % _NO_COUNTER, packets % _NO_COUNTER


def read_removed(data: bytes) -> e.Key | None:
    """The key of the rule that has gone, if it was ours."""
    cookie, priority, table = _REMOVED_HEAD.unpack_from(data)
    if cookie & COOKIE_MASK != COOKIE:
        return None
    return e.Rule(table, priority, _read_match(data, _REMOVED_HEAD.size)[0]).key


def read_counters(replies: Iterable[bytes], now: float) -> Iterator[tuple[int, Counters]]:
    """Each port's number and counters. A switch sets all the bits of one that it lacks."""
    for number, received, sent, sent_bytes in _PORT_COUNTERS.iter_unpack(body(replies)):
        if _NO_COUNTER not in (received, sent, sent_bytes):
            yield number, Counters(now, sent, received, sent_bytes)


def read_groups(replies: Iterable[bytes]) -> Iterator[e.Group]:
    for data in _records(replies):
        kind, number = struct.unpack_from("!2xBxI", data)
        name = next((name for name, value in GROUP_KINDS.items() if value == kind), "other")
        yield e.Group(number, name, tuple(map(_read_bucket, _split(data[8:]))))


def read_meters(replies: Iterable[bytes]) -> Iterator[e.Meter]:
    for data in _records(replies):
        flags, number = _METER_HEAD.unpack_from(data)
        if (unit := _UNITS.get(flags & _UNIT_FLAGS)) and len(data) == _ONE_BAND.size:
            rate, burst = _ONE_BAND.unpack(data)
            burst = burst if flags & ofp.OFPMF_BURST else 0
            yield e.Meter(number, unit, rate, burst, bool(flags & ofp.OFPMF_STATS))
        else:
            yield e.Meter(number, "other", 0, 0)


def read_policed(replies: Iterable[bytes]) -> Iterator[tuple[int, tuple[int, int]]]:
    """Each meter's id, and the bytes and packets that it has dropped."""
    for data in _records(replies, length_at=4):
        band = data[ofp.OFP_METER_STATS_SIZE :].ljust(16, b"\0")  # ours have only one
        yield int.from_bytes(data[:4], "big"), _kept(*struct.unpack_from("!QQ", band))


def read_port(port: Message) -> PortReport | None:
    """`None` for a reserved port, such as the switch's own local one."""
    if port.port_no > ofp.OFPP_MAX:
        return None
    mac = bytes.fromhex(port.hw_addr.replace(":", ""))
    # Open vSwitch cannot read an internal port that has been moved into a namespace. It calls the
    # port down, with no address, and goes on using it.
    if not any(mac) and port.config & ofp.OFPPC_PORT_DOWN:
        return PortReport(port.port_no, mac, carrier=True, live=True, speed_mbps=None)
    # A state that contradicts itself tells nothing. Taken as up, it is left to probes to settle.
    no_link = port.state & ofp.OFPPS_LINK_DOWN and not is_down_and_live(port)
    return PortReport(
        port.port_no,
        mac,
        carrier=not (no_link or port.config & ofp.OFPPC_PORT_DOWN),
        live=bool(port.state & ofp.OFPPS_LIVE),
        speed_mbps=port.curr_speed / 1000 or None,
    )


def is_down_and_live(port: Message) -> bool:
    return bool(port.state & ofp.OFPPS_LINK_DOWN and port.state & ofp.OFPPS_LIVE)


def read_error(data: bytes) -> str:
    """Such as `OFPFMFC_TABLE_FULL`."""
    kind, code = struct.unpack_from(ofp.OFP_ERROR_MSG_PACK_STR, data, ofp.OFP_HEADER_SIZE)
    text: str = ofp.ofp_error_code_to_str(kind, code)
    return text.partition("(")[0] if "Unknown" not in text else f"error type {kind}, code {code}"


def _read_match(data: bytes, start: int) -> tuple[e.Match, int]:
    """The match at `start`, and where its padding ends."""
    (length,) = _MATCH_HEAD.unpack_from(data, start)
    end = start + length
    return _read_fields(data[start + _MATCH_HEAD.size : end]), end + -length % 8


def _read_fields(data: bytes) -> e.Match:
    """Flows between two hosts differ only in the last, which is a port."""
    if not data:
        return ()
    last, size = 0, len(data)
    while (following := last + 4 + data[last + 3]) < size:
        last = following
    return tuple(sorted((*_read_shared_fields(data[:last]), _read_field(data[last:]))))


_read_shared_fields = lru_cache(4 * _CACHED)(_read_fields)


@lru_cache(_CACHED)
def _read_field(data: bytes) -> tuple[str, Hashable]:
    if len(data) == _SHORT_FIELD and any(data[4:]):  # there are too many ports to have each parsed
        name, blank = _read_field(data[:4] + bytes(2))
        if blank == 0:
            return name, int.from_bytes(data[4:], "big")
    number, packed, mask, _ = ofp.oxm_parse(data, 0)
    # A mask of all ones is the same as none, and a switch may report either.
    name, value = ofp.oxm_to_user(number, packed, mask if mask and set(mask) != {0xFF} else None)
    if name in ("ipv6_src", "ipv6_dst", "ipv6_nd_target"):
        parts = tuple(str(ip_address(one)) for one in (value if type(value) is tuple else [value]))
        value = parts if len(parts) > 1 else parts[0]
    return e.interned((name, value))


@lru_cache(_CACHED)
def _read_instructions(
    data: bytes,
) -> tuple[tuple[e.Action, ...], int | None, int | None, int | None]:
    actions: list[e.Action] = []
    meter = metadata = goto = None
    for one in _split(data, length_at=2):
        kind, argument = struct.unpack_from("!H2xI", one)
        if kind == ofp.OFPIT_APPLY_ACTIONS:
            actions += _read_actions(one[8:])
        elif kind == ofp.OFPIT_METER:
            meter = argument
        elif kind == ofp.OFPIT_WRITE_METADATA:
            metadata = int.from_bytes(one[8:16], "big")
        elif kind == ofp.OFPIT_GOTO_TABLE:
            goto = one[4]
        else:
            actions.append(e.Foreign())
    return tuple(actions), meter, metadata, goto


@lru_cache(_CACHED)
def _read_bucket(data: bytes) -> e.Bucket:
    weight, watch_port = struct.unpack_from("!2xHI", data)
    return e.Bucket(watch_port, _read_actions(data[ofp.OFP_BUCKET_SIZE :]), weight)


def _read_actions(data: bytes) -> tuple[e.Action, ...]:
    return tuple(map(_read_action, _split(data, length_at=2)))


def _read_action(data: bytes) -> e.Action:
    kind, argument = struct.unpack_from("!H2xI", data)
    if kind == ofp.OFPAT_SET_FIELD and argument == ofp.OXM_OF_VLAN_VID:
        return e.SetVlan(int.from_bytes(data[8:10], "big") & ~e.VLAN_PRESENT)
    if kind == ofp.OFPAT_SET_FIELD and argument == ofp.OXM_OF_VLAN_PCP:
        return e.SetPriority(data[8])
    if kind == ofp.OFPAT_SET_FIELD and argument == ofp.OXM_OF_ETH_DST:
        return e.SetDestination(data[8:14].hex(":"))
    if kind == ofp.OFPAT_SET_FIELD and argument == ofp.OXM_OF_IP_DSCP:
        return e.SetDscp(data[8])
    return _ACTIONS[kind](argument) if kind in _ACTIONS else e.Foreign()


def _records(replies: Iterable[bytes], length_at: int = 0) -> Iterator[bytes]:
    return chain.from_iterable(_split(one[_MULTIPART_HEAD.size :], length_at) for one in replies)


def _split(data: bytes, length_at: int = 0) -> Iterator[bytes]:
    """The items of a list in which each states its own length."""
    start, size = 0, len(data)
    while start < size:
        length = int.from_bytes(data[start + length_at : start + length_at + 2], "big")
        if start + (length or 8) > size:
            raise Truncated
        yield data[start : start + length]
        start += length or size
