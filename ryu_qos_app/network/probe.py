"""Our LLDP frame. A keyed hash covers its origin and number, so a host cannot make one up."""

from __future__ import annotations

import hmac
import struct
from functools import lru_cache
from hashlib import blake2s
from typing import NamedTuple

from .elements import Port, dpid_text
from .frames import CONTROLLER_MAC, LLDP

# A probe with this 802.1Q tag and priority asks the far switch to send it straight back.
TAG = 1
MIRROR_PCP = 5

_NEAREST_BRIDGE = bytes.fromhex("0180c200000e")
_CHASSIS_ID, _PORT_ID, _TIME_TO_LIVE, _ORGANISATION = 1, 2, 3, 127
_LOCALLY_ASSIGNED = b"\x07"
_OUR_TLV = CONTROLLER_MAC[:3] + b"\x01"
_BODY = struct.Struct("!QIQ")
_SEAL_BYTES = 16
_DOT1Q = b"\x81\x00"
_END = b"\0\0"


class Probe(NamedTuple):
    origin: Port
    sequence: int


def _tlv(kind: int, value: bytes) -> bytes:
    return struct.pack("!H", kind << 9 | len(value)) + value


def encode(probe: Probe, key: bytes) -> bytes:
    body = _BODY.pack(*probe.origin, probe.sequence)
    seal = blake2s(body, key=key, digest_size=_SEAL_BYTES).digest()
    return _opening(probe.origin) + _tlv(_ORGANISATION, _OUR_TLV + body + seal) + _END


def tagged(frame: bytes, pcp: int) -> bytes:
    return frame[:12] + _DOT1Q + struct.pack("!H", pcp << 13 | TAG) + frame[12:]


@lru_cache(4096)
def _opening(origin: Port) -> bytes:
    # Ryu's own discovery claims chassis ids that start with "dpid:", and ignores others.
    chassis = f"qos:{dpid_text(origin.dpid)}".encode()
    return b"".join(
        (
            _NEAREST_BRIDGE + CONTROLLER_MAC + struct.pack("!H", LLDP),
            _tlv(_CHASSIS_ID, _LOCALLY_ASSIGNED + chassis),
            _tlv(_PORT_ID, _LOCALLY_ASSIGNED + b"%d" % origin.number),
            _tlv(_TIME_TO_LIVE, struct.pack("!H", 5)),
        )
    )


def decode(frame: bytes, key: bytes) -> Probe | None:
    """The probe in `frame`, or `None` unless it is byte for byte one that `key` sealed."""
    if frame[12:14] == _DOT1Q:
        frame = frame[:12] + frame[16:]
    start = len(frame) - len(_END) - _SEAL_BYTES - _BODY.size
    if start < 0:
        return None
    dpid, number, sequence = _BODY.unpack_from(frame, start)
    probe = Probe(Port(dpid, number), sequence)
    return probe if hmac.compare_digest(frame, encode(probe, key)) else None
