"""Find out what a switch does, whatever it says: add an entry, see what comes of it, remove it.

No trial's rule matches a host's frame or a probe. One that a crash leaves behind has our cookie,
and is swept like any other stray.
"""

from __future__ import annotations

import secrets
from collections.abc import Mapping
from functools import partial
from itertools import count

from ..dataplane import entries as e
from ..dataplane import pipeline as p
from ..network import frames, probe
from ..network.elements import Port
from . import decoding, encoding
from .channel import Channel
from .dialogue import Dialogue, write
from .features import Features, read_features, read_queues
from .framework import ofp
from .numbering import Numbering, Unsupported, supports

_ID = p.IDS.stop - 1
# An address of LLDP's that no bridge passes on, and that our probes do not use.
_ADDRESS = bytes.fromhex("0180c2000003")
_marked = partial(
    e.match,
    eth_dst=frames.mac_text(_ADDRESS),
    eth_src=frames.mac_text(frames.CONTROLLER_MAC),
    eth_type=frames.LLDP,
)
_METADATA = 2**64 - 2
_REPORT = e.Rule(p.PORTS, p.TRACE, _marked(), (e.Output(e.CONTROLLER),))
_PIPELINE = {
    "it has fewer than five tables": [
        *(e.Rule(table, 2, _marked(), goto=table + 1) for table in range(p.FLOOD)),
        e.Rule(p.FLOOD, 2, _marked()),
    ],
    "it cannot write and match 64 bits of metadata": [
        e.Rule(p.STEERING, 3, _marked(), metadata=_METADATA, goto=p.HOSTS),
        e.Rule(p.HOSTS, 3, _marked(metadata=_METADATA), metadata=_METADATA, goto=p.ROUTES),
        e.Rule(p.ROUTES, 3, _marked(metadata=_METADATA)),
    ],
    "it cannot push and pop VLAN tags, or cannot output to IN_PORT": [
        e.Rule(
            p.STEERING,
            4,
            _marked(vlan_vid=e.VLAN_PRESENT | p.BEST_EFFORT_TAG),
            (e.PopVlan(), *p.push(p.BEST_EFFORT_TAG, p.RESERVED_QUEUE), e.Output(e.IN_PORT)),
        )
    ],
}
_NO_ROOM = ("TABLE_FULL", "OUT_OF_", "_EXISTS")  # errors that say nothing of what it can do
_REFLECTION_S = 0.02
# A bucket that holds one frame, and whose rate fills it several times between two.
_FRAMES, _FRAME_BYTES, _GAP_S = 6, 1000, 0.03
_BUCKET_KBPS, _BUCKET_KBIT = 2000, 10

_Held = Mapping[e.Key, e.Entry]


def introduce(channel: Channel, held: _Held) -> Dialogue[Features]:
    """The features of a switch that holds our rules, and all the groups and meters, in `held`.

    What Open vSwitch claims is believed, and so is what is in use. The rest is tried.
    """
    reports = filter(None, map(decoding.read_port, channel.datapath.ports.values()))
    up = {report.number: report.carrier for report in reports}
    account = yield encoding.DESCRIPTION, encoding.METER_FEATURES, encoding.GROUP_FEATURES
    features = read_features(len(up), *map(decoding.body, account))
    # Open vSwitch takes any queue, and uses those that were made with `tc`, which it does not list.
    if not features.open_vswitch:
        features.queues = read_queues(up, decoding.body((yield encoding.QUEUES)))
    if any(key[0] != "rule" and key[1] not in p.IDS for key in held):
        used = {key for entry in held.values() for key in supports(entry) if key}
        features.low_ids = {kind for kind, number in used if number not in p.IDS}
    if channel.habits.too_many_rules and channel.habits.numbering:
        features.low_ids |= channel.habits.numbering.limits.keys()
    yield from _try_groups(features, held, min(up, default=ofp.OFPP_ANY))
    yield from _try_meters(features, held)
    rules = (one for one in held.values() if isinstance(one, e.Rule))
    in_use = any(e.SetQueue(p.RESERVED_QUEUE) in rule.actions for rule in rules)
    if not (features.open_vswitch and in_use):
        yield from _try_pipeline(channel, features, [number for number in up if up[number]])
    return features


def refills_slowly(numbering: Numbering) -> Dialogue[bool | None]:
    """Whether a meter drops a steady stream that is far below its rate. `None` if none is free."""
    try:
        meter = e.Meter(numbering.allocate("meter", _ID), "kbps", _BUCKET_KBPS, _BUCKET_KBIT)
    except Unsupported:
        return None
    try:
        (error,) = yield from write("add", [meter])
        if error:
            return None if _is_full(error) else False
        dropped = yield from _drops(meter)
        yield from write("delete", [meter])
    finally:
        numbering.release("meter", _ID)
    # It may pass one frame from its first filling, and one from a refill.
    return dropped > (_FRAMES - 2.5) * _FRAME_BYTES


def _drops(meter: e.Meter) -> Dialogue[int]:
    rule = _REPORT._replace(actions=(), meter=meter.id)
    yield from write("add", [rule])
    frame = _frame(0).ljust(_FRAME_BYTES, b"\0")
    for _ in range(_FRAMES):
        yield _GAP_S
        yield [[encoding.packet_out(frame, [e.TABLE], queue=None)]]
    dropped, _ = dict(decoding.read_policed((yield encoding.METER_COUNTERS))).get(meter.id, (0, 0))
    yield from write("delete", [rule])
    return dropped


def _try_groups(features: Features, held: _Held, port: int) -> Dialogue[None]:
    for kind, most in features.groups.items():
        select = kind == "select"
        bucket = e.Bucket(ofp.OFPP_ANY if select else port, (), weight=int(select))
        if not (features.open_vswitch and most >= _ID and kind not in features.denied):
            works = yield from _works(e.Group(_ID, kind, (bucket,)), features, held, most)
            if not (kind not in features.denied if works is None else works):
                features.groups[kind] = 0


def _try_meters(features: Features, held: _Held) -> Dialogue[None]:
    flags, claimed = features.meter_flags, "meter" not in features.denied
    if features.open_vswitch and claimed:
        return
    burst, counted = 1000 * bool(flags & ofp.OFPMF_BURST), bool(flags & ofp.OFPMF_STATS)
    for unit, flag in encoding.METER_UNITS.items():
        # We can do without counting packets, so there is no need to doubt a denial of that.
        if unit == "kbps" or flags & flag:
            meter = e.Meter(_ID, unit, 1000, burst, counted)
            works = yield from _works(meter, features, held, features.meters)
            works = claimed and bool(flags & flag) if works is None else works
            flags = flags | flag if works else flags & ~flag
    features.meter_flags = flags
    if not flags & (ofp.OFPMF_KBPS | ofp.OFPMF_PKTPS):
        features.meters = 0


def _works(
    entry: e.Group | e.Meter, features: Features, held: _Held, most: float
) -> Dialogue[bool | None]:
    """Whether it takes such an entry, under an id of ours or a low one. `None` if it is full."""
    kind = str(entry.key[0])
    alike = [key[1] for key, one in held.items() if key[0] == kind and one[1] == entry[1]]
    if alike and (kind in features.low_ids or any(number in p.IDS for number in alike)):
        return True
    if kind not in features.low_ids and (yield from _holds(entry)):
        return True
    low = next(number for number in count(1) if (kind, number) not in held)
    works = None if low > most else (yield from _holds(entry._replace(id=low)))
    if works or (works is None and most < _ID and not features.open_vswitch):
        features.low_ids.add(kind)
    return works


def _holds(entry: e.Group | e.Meter) -> Dialogue[bool | None]:
    (error,) = yield from write("add", [entry])
    if error:
        return None if _is_full(error) else False
    if isinstance(entry, e.Group):
        listed = [one.id for one in decoding.read_groups((yield encoding.GROUPS))]
    else:
        listed = [one.id for one in decoding.read_meters((yield encoding.METERS))]
    yield from write("delete", [entry])
    return entry.id in listed


def _try_pipeline(channel: Channel, features: Features, ports: list[int]) -> Dialogue[None]:
    rules = [_REPORT, *(rule for some in _PIPELINE.values() for rule in some)]
    errors = dict(zip(rules, (yield from write("add", rules))))
    kept = [rule for rule in rules if not errors[rule]]

    queues = sorted(features.queues - {p.BEST_EFFORT_QUEUE})
    sent = {queue: _frame(channel.datapath.id) for queue in (None, *queues) if queues and ports}
    channel.awaited = arrivals = {frame: set[int]() for frame in sent.values()}
    if sent:
        channel.offer(*(encoding.packet_out(sent[queue], ports, queue=queue) for queue in sent))
        yield _REFLECTION_S
    listed = kept
    if not channel.habits.too_many_rules:
        found = decoding.read_rules((yield encoding.matching(_marked())))
        listed = [rule for rule, _ in found if set(_marked()) <= set(rule.match)]
    yield from write("delete", list(dict.fromkeys([*kept, *listed])))
    channel.awaited = {}

    # A cable between two of its ports returns every queue's frame. One host must not decide this.
    features.reflecting = frozenset(
        queue
        for queue in queues
        if sent and len(arrivals[sent[queue]] - arrivals[sent[None]]) >= min(2, len(ports))
    )
    features.queues -= features.reflecting
    for reason, some in _PIPELINE.items():
        if any(rule not in listed and not _is_full(errors[rule]) for rule in some):
            features.unfit.append(reason)
            break  # the later trials need what the earlier ones do


def _frame(dpid: int) -> bytes:
    """Like a probe, so that a neighbour's rules stop it, but one that nobody awaits."""
    return _ADDRESS + probe.encode(Port(dpid, 0), 0, secrets.token_bytes(16))[len(_ADDRESS) :]


def _is_full(error: str | None) -> bool:
    return any(word in (error or "") for word in _NO_ROOM)
