"""Our entries, frames and questions as OpenFlow 1.3 messages.

The framework takes 0.2 to 0.5 ms to serialise a rule, which would be most of a flow's set-up
time. Rules are made of few distinct actions and fields, so it serialises each of those once,
and they are joined here.
"""

from __future__ import annotations

import struct
from collections.abc import Hashable, Iterable
from functools import lru_cache
from itertools import starmap
from typing import NamedTuple

from ..dataplane import entries as e
from ..dataplane.desired import Change
from ..dataplane.pipeline import COOKIE, COOKIE_MASK, RESERVED_QUEUE
from .framework import PROTOCOL, Message, ofp, parser

GROUP_KINDS = {"failover": ofp.OFPGT_FF, "select": ofp.OFPGT_SELECT}
METER_UNITS = {"kbps": ofp.OFPMF_KBPS, "pps": ofp.OFPMF_PKTPS}
_GROUP_VERBS = {"add": ofp.OFPGC_ADD, "modify": ofp.OFPGC_MODIFY, "delete": ofp.OFPGC_DELETE}
_METER_VERBS = {"add": ofp.OFPMC_ADD, "modify": ofp.OFPMC_MODIFY, "delete": ofp.OFPMC_DELETE}
_CACHED = 4096
_HEADER = struct.Struct(ofp.OFP_HEADER_PACK_STR)
_COOKIE = struct.Struct("!Q")
_METER_HEAD = struct.Struct(ofp.OFP_METER_MOD_PACK_STR)
_DROP_BAND = struct.Struct(ofp.OFP_METER_BAND_DROP_PACK_STR)
_TO_METER = struct.Struct(ofp.OFP_INSTRUCTION_METER_PACK_STR)
_TO_METADATA = struct.Struct(ofp.OFP_INSTRUCTION_WRITE_METADATA_PACK_STR)
_TO_TABLE = struct.Struct(ofp.OFP_INSTRUCTION_GOTO_TABLE_PACK_STR)


class Outgoing(NamedTuple):
    """A message without its header."""

    kind: int
    body: bytes = b""

    @classmethod
    def of(cls, message: Message) -> Outgoing:
        message.serialize()
        return cls(message.msg_type, bytes(message.buf[_HEADER.size :]))

    def numbered(self, xid: int) -> bytes:
        kind, body = self
        return _HEADER.pack(ofp.OFP_VERSION, kind, _HEADER.size + len(body), xid) + body

    @property
    def subject(self) -> int:
        """Of a multipart request."""
        return int.from_bytes(self.body[:2], "big")

    @property
    def name(self) -> str:
        """Such as `OFPT_BARRIER_REQUEST` or `OFPMP_FLOW`."""
        multipart = self.kind == ofp.OFPT_MULTIPART_REQUEST
        prefix, number = ("OFPMP_", self.subject) if multipart else ("OFPT_", self.kind)
        return str(next(k for k, v in vars(ofp).items() if k.startswith(prefix) and v == number))


BARRIER = Outgoing(ofp.OFPT_BARRIER_REQUEST)
GROUPS = Outgoing.of(parser.OFPGroupDescStatsRequest(PROTOCOL))
METERS = Outgoing.of(parser.OFPMeterConfigStatsRequest(PROTOCOL))
METER_FEATURES = Outgoing.of(parser.OFPMeterFeaturesStatsRequest(PROTOCOL))
GROUP_FEATURES = Outgoing.of(parser.OFPGroupFeaturesStatsRequest(PROTOCOL))
DESCRIPTION = Outgoing.of(parser.OFPDescStatsRequest(PROTOCOL))
QUEUES = Outgoing.of(parser.OFPQueueStatsRequest(PROTOCOL))
METER_COUNTERS = Outgoing.of(parser.OFPMeterStatsRequest(PROTOCOL))
PORT_COUNTERS = Outgoing.of(parser.OFPPortStatsRequest(PROTOCOL))
PORTS = Outgoing.of(parser.OFPPortDescStatsRequest(PROTOCOL))
# We can do without the answers to these, on a switch that never gives them.
DISPENSABLE = {METER_FEATURES, GROUP_FEATURES, DESCRIPTION, QUEUES, METER_COUNTERS, PORT_COUNTERS}


@lru_cache(_CACHED)
def rules(part: int, parts: int) -> Outgoing:
    """Asks for a share of our rules, by the low bits of their cookies. `parts` is a power of 2."""
    cookie, mask = COOKIE | part, COOKIE_MASK | (parts - 1)
    return Outgoing.of(parser.OFPFlowStatsRequest(PROTOCOL, cookie=cookie, cookie_mask=mask))


@lru_cache(_CACHED)
def noted(table: int, note: int) -> Outgoing:
    """Asks for our rules in one table that have this note."""
    cookie = {"cookie": COOKIE | note, "cookie_mask": 2**64 - 1}
    return Outgoing.of(parser.OFPFlowStatsRequest(PROTOCOL, table_id=table, **cookie))


def matching(match: e.Match) -> Outgoing:
    """Asks for the rules that match these fields, and perhaps more."""
    return Outgoing.of(parser.OFPFlowStatsRequest(PROTOCOL, match=parser.OFPMatch(**dict(match))))


def echo(data: bytes) -> Outgoing:
    return Outgoing(ofp.OFPT_ECHO_REQUEST, data)


def modification(change: Change) -> Outgoing:
    verb, entry = change
    delete = verb == "delete"
    if isinstance(entry, e.Rule):
        return Outgoing(ofp.OFPT_FLOW_MOD, _rule(entry, delete))
    if isinstance(entry, e.Group):
        kind, buckets = (0, ()) if delete else (GROUP_KINDS[entry.kind], entry.buckets)
        head = struct.pack(ofp.OFP_GROUP_MOD_PACK_STR, _GROUP_VERBS[verb], kind, entry.id)
        return Outgoing(ofp.OFPT_GROUP_MOD, head + b"".join(map(_bucket, buckets)))
    if delete:
        return Outgoing(ofp.OFPT_METER_MOD, _METER_HEAD.pack(_METER_VERBS[verb], 0, entry.id))
    flags = METER_UNITS[entry.unit] | ofp.OFPMF_BURST * bool(entry.burst)
    flags |= ofp.OFPMF_STATS * entry.counted
    band = _DROP_BAND.pack(ofp.OFPMBT_DROP, _DROP_BAND.size, entry.rate, entry.burst)
    return Outgoing(
        ofp.OFPT_METER_MOD, _METER_HEAD.pack(_METER_VERBS[verb], flags, entry.id) + band
    )


def packet_out(
    frame: bytes,
    ports: Iterable[int],
    in_port: int = e.CONTROLLER,
    queue: int | None = RESERVED_QUEUE,
) -> Outgoing:
    """A port that is listed several times sends as many copies."""
    return Outgoing(ofp.OFPT_PACKET_OUT, _packet_out_head(tuple(ports), in_port, queue) + frame)


@lru_cache(_CACHED)
def _packet_out_head(ports: tuple[int, ...], in_port: int, queue: int | None) -> bytes:
    actions = b"" if queue is None else _action(e.SetQueue(queue))
    actions += _actions(map(e.Output, ports))
    head = struct.pack(ofp.OFP_PACKET_OUT_PACK_STR, ofp.OFP_NO_BUFFER, in_port, len(actions))
    return head + actions


def _rule(rule: e.Rule, delete: bool) -> bytes:
    table, priority, match, actions, meter, metadata, goto, note = rule
    # In the order of their numbers, a field comes after those that it depends on.
    fields = b"".join([data for _, data in sorted(starmap(_field, match))])
    length = 4 + len(fields)
    head = _COOKIE.pack(COOKIE | note) + _rule_head(table, priority, length, delete)
    data = head + fields + bytes(-length % 8)
    if delete:
        return data
    if meter is not None:
        data += _TO_METER.pack(ofp.OFPIT_METER, _TO_METER.size, meter)
    return data + _instructions(actions, metadata, goto)


@lru_cache(_CACHED)
def _rule_head(table: int, priority: int, match_length: int, delete: bool) -> bytes:
    """From after the cookie to the first field of the match."""
    # An add replaces the rule with the same match in one step, and keeps its counters.
    mask, command = (COOKIE_MASK, ofp.OFPFC_DELETE_STRICT) if delete else (0, ofp.OFPFC_ADD)
    no_timeouts, no_filters = (0, 0), (ofp.OFPP_ANY, ofp.OFPG_ANY)
    head = struct.pack(
        ofp.OFP_FLOW_MOD_PACK_STR0,
        *(COOKIE, mask, table, command, *no_timeouts),
        *(priority, ofp.OFP_NO_BUFFER, *no_filters, 0 if delete else ofp.OFPFF_SEND_FLOW_REM),
    )
    return head[_COOKIE.size :] + struct.pack("!HH", ofp.OFPMT_OXM, match_length)


@lru_cache(_CACHED)
def _field(name: str, value: Hashable) -> tuple[tuple[int, ...], bytes]:
    if value and type(value) is int:  # there are too many ports to have each serialised
        order, blank = _field(name, 0)
        return order, blank[:4] + value.to_bytes(len(blank) - 4, "big")
    number, packed, mask = ofp.oxm_from_user(name, value)
    ofp.oxm_serialize(number, packed, mask, data := bytearray(), 0)
    return (number if isinstance(number, tuple) else (number,)), bytes(data)


@lru_cache(_CACHED)
def _instructions(actions: tuple[e.Action, ...], metadata: int | None, goto: int | None) -> bytes:
    data = b""
    if applied := _actions(actions):
        size = ofp.OFP_INSTRUCTION_ACTIONS_SIZE + len(applied)
        data += struct.pack(ofp.OFP_INSTRUCTION_ACTIONS_PACK_STR, ofp.OFPIT_APPLY_ACTIONS, size)
        data += applied
    if metadata is not None:
        data += _TO_METADATA.pack(ofp.OFPIT_WRITE_METADATA, _TO_METADATA.size, metadata, 2**64 - 1)
    if goto is not None:
        data += _TO_TABLE.pack(ofp.OFPIT_GOTO_TABLE, _TO_TABLE.size, goto)
    return data


@lru_cache(_CACHED)
def _bucket(bucket: e.Bucket) -> bytes:
    actions = _actions(bucket.actions)
    head = (ofp.OFP_BUCKET_SIZE + len(actions), bucket.weight, bucket.watch_port, ofp.OFPG_ANY)
    return struct.pack(ofp.OFP_BUCKET_PACK_STR, *head) + actions


def _actions(actions: Iterable[e.Action]) -> bytes:
    return b"".join(map(_action, actions))


@lru_cache(_CACHED)
def _action(action: e.Action) -> bytes:
    if isinstance(action, e.Output):
        whole = ofp.OFPCML_NO_BUFFER if action.port == e.CONTROLLER else 0
        return _serialised(parser.OFPActionOutput(action.port, whole))
    if isinstance(action, e.SetQueue):
        return _serialised(parser.OFPActionSetQueue(action.id))
    if isinstance(action, e.ToGroup):
        return _serialised(parser.OFPActionGroup(action.id))
    if isinstance(action, e.SetVlan):
        return _set_field("vlan_vid", e.VLAN_PRESENT | action.tag)
    if isinstance(action, e.SetPriority):
        return _set_field("vlan_pcp", action.pcp)
    if isinstance(action, e.SetDestination):
        return _set_field("eth_dst", action.mac)
    if isinstance(action, e.SetDscp):
        return _set_field("ip_dscp", action.dscp)
    if isinstance(action, e.PushVlan):
        # 802.1Q rather than 802.1ad: Linux lets only that one exceed the MTU by its four bytes.
        return _serialised(parser.OFPActionPushVlan(0x8100))
    return _serialised(parser.OFPActionPopVlan())


def _set_field(name: str, value: Hashable) -> bytes:
    _, field = _field(name, value)
    padding = bytes(-(4 + len(field)) % 8)
    return struct.pack("!HH", ofp.OFPAT_SET_FIELD, 4 + len(field + padding)) + field + padding


def _serialised(part: Message) -> bytes:
    part.serialize(data := bytearray(), 0)
    return bytes(data)
