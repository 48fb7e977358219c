"""Read what a host's frame says about the host, and write the few frames that we send."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address

from .elements import Address

IPV4, ARP, IPV6, LLDP = 0x0800, 0x0806, 0x86DD, 0x88CC
_VLAN_TYPES = (0x8100, 0x88A8)
ICMPV6, SOLICITATION, ADVERTISEMENT = 58, 135, 136
_BROADCAST = b"\xff" * 6

CONTROLLER_MAC = bytes.fromhex("0e51a5000001")  # locally administered
MARKER_MAC = bytes.fromhex("0e51a5000002")
EXPERIMENTAL = 0x88B5  # an ethertype that means nothing to any host
MARKER = struct.pack("!6s6sH46x", _BROADCAST, MARKER_MAC, EXPERIMENTAL)
_CONTROLLER_IPV6 = IPv6Address("fe80::c51:a5ff:fe00:1")


@dataclass(frozen=True)
class Frame:
    src: bytes
    dst: bytes
    tagged: bool
    ethertype: int
    sender: Address | None = None
    claimed: bool = False  # ARP or neighbour discovery: the sender owns `sender`, not forwards it
    sought: Address | None = None  # the address that it asks for


def mac_text(mac: bytes) -> str:
    return mac.hex(":")


def is_lldp(data: bytes) -> bool:
    """Whether it is, with one tag or none."""
    return data[12:14] == b"\x88\xcc" or data[12:14] + data[16:18] == b"\x81\x00\x88\xcc"


def parse(data: bytes) -> Frame | None:
    """`None` for a runt or an impossible source. A damaged payload only leaves fields unset."""
    if len(data) < 14 or data[6] & 1 or not any(data[6:12]):
        return None
    offset = 12
    while (ethertype := int.from_bytes(data[offset : offset + 2], "big")) in _VLAN_TYPES:
        offset += 4
    sender, claimed, sought = _addresses(ethertype, data[offset + 2 :])
    if sender and (sender.is_unspecified or sender.is_multicast or sender.is_link_local):
        sender = None
    return Frame(data[6:12], data[:6], offset > 12, ethertype, sender, claimed, sought)


def _addresses(ethertype: int, body: bytes) -> tuple[Address | None, bool, Address | None]:
    if ethertype == ARP and len(body) >= 28 and body[2:6] == b"\x08\x00\x06\x04":
        return IPv4Address(body[14:18]), True, IPv4Address(body[24:28]) if body[7] == 1 else None
    if ethertype == IPV4 and len(body) >= 20:
        return IPv4Address(body[12:16]), False, None
    if ethertype == IPV6 and len(body) >= 40:
        message = body[40] if body[6] == ICMPV6 and len(body) >= 64 else None
        if message == ADVERTISEMENT:
            return IPv6Address(body[48:64]), True, None
        if message == SOLICITATION:
            return IPv6Address(body[8:24]), True, IPv6Address(body[48:64])
        return IPv6Address(body[8:24]), False, None
    return None, False, None


def who_has(address: Address) -> bytes:
    """A frame that the owner of `address` answers, and that leaves its ARP cache alone."""
    if isinstance(address, IPv4Address):
        arp = struct.pack("!HHBBH6s10x4s", 1, IPV4, 6, 4, 1, CONTROLLER_MAC, address.packed)
        return _ethernet(_BROADCAST, CONTROLLER_MAC, ARP, arp)
    group = IPv6Address(IPv6Address("ff02::1:ff00:0").packed[:13] + address.packed[13:])
    body = bytes(4) + address.packed + b"\x01\x01" + CONTROLLER_MAC
    pseudo_header = _CONTROLLER_IPV6.packed + group.packed + struct.pack("!II", 32, ICMPV6)
    checksum = _checksum(pseudo_header + bytes((SOLICITATION, 0)) + body)
    message = struct.pack("!BxH", SOLICITATION, checksum) + body
    mac = b"\x33\x33" + group.packed[12:]
    return ip_frame(CONTROLLER_MAC, mac, _CONTROLLER_IPV6, group, ICMPV6, 0, message)


def to_itself(mac: bytes) -> bytes:
    """A frame from which an ordinary switch learns where `mac` is, and which it then drops."""
    return _ethernet(mac, mac, EXPERIMENTAL, b"")


def ip_frame(
    src_mac: bytes, dst_mac: bytes, src: Address, dst: Address, proto: int, dscp: int, body: bytes
) -> bytes:
    addresses = src.packed + dst.packed
    if isinstance(src, IPv6Address):
        header = struct.pack("!IHBB", 6 << 28 | dscp << 22, len(body), proto, 255)
        return _ethernet(dst_mac, src_mac, IPV6, header + addresses + body)
    header = struct.pack("!BBH4xBB", 0x45, dscp << 2, 20 + len(body), 255, proto)
    header += struct.pack("!H", _checksum(header + addresses))
    return _ethernet(dst_mac, src_mac, IPV4, header + addresses + body)


def _ethernet(dst: bytes, src: bytes, ethertype: int, body: bytes) -> bytes:
    return (dst + src + struct.pack("!H", ethertype) + body).ljust(60, b"\0")


def _checksum(data: bytes) -> int:
    """RFC 1071: the ones' complement sum of 16-bit words is their value modulo 65535."""
    return -int.from_bytes(data, "big") % 0xFFFF
