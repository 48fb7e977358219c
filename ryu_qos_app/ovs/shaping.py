"""The queueing disciplines of an interface, such as the rate, delay and loss of a `TCLink`.

They are read and written as the kernel's netlink attributes, since `tc` rounds what it prints.
"""

from __future__ import annotations

import os
import socket
import struct
from collections.abc import Iterator
from typing import NamedTuple

from .tools import OvsError

# From linux/netlink.h, rtnetlink.h and pkt_sched.h.
_HEADER, _TC_MESSAGE, _ATTRIBUTE = map(struct.Struct, ("=IHHII", "=4xiIII", "=HH"))
_ERROR, _DONE = 2, 3
_NEW_QDISC, _DELETE_QDISC, _GET_QDISCS, _NEW_CLASS, _GET_CLASSES = 36, 37, 38, 40, 42
_GET_FILTERS = 46
_REQUEST, _ACKNOWLEDGE, _DUMP, _CREATE_OR_REPLACE = 0x1, 0x4, 0x300, 0x500
_KIND, _OPTIONS = 1, 2
_ROOT, _INGRESS, _MAJOR = 0xFFFF_FFFF, 0xFFFF_FFF1, 0xFFFF_0000
_HTB_INIT, _HTB_VERSION = 2, 3
_NETEM_FIXED_BYTES = 24
# Where each kind has its highest rate: an attribute, the offset in it, and one for 64 bits.
_RATES = {"htb": (1, 20, 7), "hfsc": (3, 8, None), "tbf": (1, 8, 4), "netem": (6, 0, 8)}


class Shaper(NamedTuple):
    """A queueing discipline, or a class of one."""

    kind: str
    handle: int
    parent: int
    options: str  # in hexadecimal, so that it can be kept as JSON

    @property
    def is_class(self) -> bool:
        return bool(self.handle & ~_MAJOR)

    @property
    def rate_mbps(self) -> float | None:
        if self.kind not in _RATES or self.is_class != (self.kind in ("htb", "hfsc")):
            return None
        narrow, offset, wide = _RATES[self.kind]
        start = _NETEM_FIXED_BYTES if self.kind == "netem" else 0
        found = _attributes(bytes.fromhex(self.options)[start:])
        if wide in found:
            (bytes_per_s,) = struct.unpack("=Q", found[wide])
        else:
            (bytes_per_s,) = struct.unpack_from("=I", found.get(narrow, bytes(24)), offset)
        return bytes_per_s * 8 / 1e6 or None


def read(index: int) -> list[Shaper]:
    """What shapes the frames that an interface sends, parents first. The default is nothing."""
    qdiscs = [one for one in _dump(_GET_QDISCS, index) if one.handle and one.parent != _INGRESS]
    classes = [one for one in _dump(_GET_CLASSES, index) if one.is_class and one.rate_mbps]
    tree = [one for one in qdiscs if one.parent == _ROOT]
    for above in tree:
        if not above.is_class:
            tree += [one for one in classes if one.handle & _MAJOR == above.handle]
            tree += [one for one in qdiscs if one.parent & _MAJOR == above.handle]
    return tree


def obstacle(index: int, tree: list[Shaper]) -> str | None:
    """What `tree` has beyond one rate limit and one netem, and queues could not keep."""
    if others := [one.kind for one in tree if one.kind not in _RATES]:
        return f"its {others[0]} qdisc"
    if sum(one.is_class for one in tree) > 1:
        return "its several tc classes"
    if sum(one.kind == "netem" for one in tree) > 1:
        return "its several netem qdiscs"
    if any(_dump(_GET_FILTERS, index, parent=one.handle) for one in tree):
        return "its tc filters"
    return None


def add(index: int, shaper: Shaper) -> None:
    options = bytes.fromhex(shaper.options)
    if shaper.kind == "htb" and not shaper.is_class:
        # HTB reports its whole version, and accepts only the major number.
        found = _attributes(options)
        found[_HTB_INIT] = struct.pack("=I", _HTB_VERSION) + found[_HTB_INIT][4:]
        options = _pack(found)
    body = _TC_MESSAGE.pack(index, shaper.handle, shaper.parent, 0)
    body += _pack({_KIND: shaper.kind.encode() + b"\0", _OPTIONS: options})
    list(_ask(_NEW_CLASS if shaper.is_class else _NEW_QDISC, _CREATE_OR_REPLACE, body))


def replace(index: int, tree: list[Shaper]) -> None:
    if read(index):
        list(_ask(_DELETE_QDISC, 0, _TC_MESSAGE.pack(index, 0, _ROOT, 0)))
    for shaper in tree:
        add(index, shaper)


def _dump(request: int, index: int, parent: int = 0) -> list[Shaper]:
    shapers = []
    for body in _ask(request, _DUMP, _TC_MESSAGE.pack(index, 0, parent, 0)):
        interface, handle, above, _ = _TC_MESSAGE.unpack_from(body)
        if interface == index:
            found = _attributes(body[_TC_MESSAGE.size :])
            kind = found[_KIND].rstrip(b"\0").decode()
            shapers.append(Shaper(kind, handle, above, found.get(_OPTIONS, b"").hex()))
    return shapers


def _ask(request: int, flags: int, body: bytes) -> Iterator[bytes]:
    """The bodies of the kernel's answers."""
    header = _HEADER.pack(_HEADER.size + len(body), request, _REQUEST | _ACKNOWLEDGE | flags, 0, 0)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        kernel.send(header + body)
        data = b""
        while True:
            data = data or kernel.recv(1 << 16)
            length, kind, *_ = _HEADER.unpack_from(data)
            answer, data = data[_HEADER.size : length], data[_aligned(length) :]
            if kind in (_ERROR, _DONE):
                break
            yield answer
    if code := -struct.unpack_from("=i", answer)[0]:
        raise OvsError(f"the kernel refused a queueing discipline: {os.strerror(code)}")


def _attributes(data: bytes) -> dict[int, bytes]:
    found = {}
    while data:
        length, kind = _ATTRIBUTE.unpack_from(data)
        found[kind & 0x3FFF], data = data[_ATTRIBUTE.size : length], data[_aligned(length) :]
    return found


def _pack(attributes: dict[int, bytes]) -> bytes:
    return b"".join(
        _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value + bytes(-len(value) % 4)
        for kind, value in attributes.items()
    )


def _aligned(length: int) -> int:
    return length + -length % 4
