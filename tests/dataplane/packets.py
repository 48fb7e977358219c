"""The frames that test hosts send, and the fields that a switch reads from a frame."""

from __future__ import annotations

import struct
from ipaddress import ip_address

from .wire import VLAN_PRESENT

BROADCAST = b"\xff" * 6
IPV4, ARP, IPV6 = 0x0800, 0x0806, 0x86DD
TRANSPORTS = {6: "tcp", 17: "udp", 132: "sctp"}


def ethernet(dst: bytes, src: bytes, ethertype: int, body: bytes, vlans=()) -> bytes:
    tags = b"".join(struct.pack("!HH", 0x8100, tag) for tag in vlans)
    return dst + src + tags + struct.pack("!H", ethertype) + body


def in_vlans(frame: bytes, *vlans: int) -> bytes:
    return frame[:12] + b"".join(struct.pack("!HH", 0x8100, tag) for tag in vlans) + frame[12:]


def ip(src_mac, dst_mac, src, dst, proto, body, dscp=0, vlans=()) -> bytes:
    addresses = ip_address(src).packed + ip_address(dst).packed
    if len(addresses) == 8:
        header = struct.pack("!BBH4xBB2x", 0x45, dscp << 2, 20 + len(body), 64, proto)
        return ethernet(dst_mac, src_mac, IPV4, header + addresses + body, vlans)
    header = struct.pack("!IHBB", 6 << 28 | dscp << 22, len(body), proto, 255)
    return ethernet(dst_mac, src_mac, IPV6, header + addresses + body, vlans)


def arp(mac: bytes, sender: str, target: str, *, reply_to: bytes | None = None) -> bytes:
    body = struct.pack("!HHBBH", 1, IPV4, 6, 4, 2 if reply_to else 1)
    body += mac + ip_address(sender).packed + (reply_to or bytes(6)) + ip_address(target).packed
    return ethernet(reply_to or BROADCAST, mac, ARP, body)


def solicitation(mac: bytes, sender: str, target: str) -> bytes:
    packed = ip_address(target).packed
    group = ip_address("ff02::1:ff00:0").packed[:13] + packed[13:]
    return ip(mac, b"33" + group[12:], sender, group, 58, bytes([135, *bytes(7)]) + packed)


def answer(frame: bytes, mac: bytes, address: str) -> bytes | None:
    """What the owner of `address` replies to an ARP request or a neighbour solicitation."""
    packed, asker, kind = ip_address(address).packed, frame[6:12], frame[12:14]
    if kind == b"\x08\x06" and frame[38:42] == packed and frame[21] == 1:
        return arp(mac, address, str(ip_address(frame[28:32])), reply_to=asker)
    if kind == b"\x86\xdd" and frame[62:78] == packed and (frame[20], frame[54]) == (58, 135):
        return ip(mac, asker, address, frame[22:38], 58, bytes([136, *bytes(7)]) + packed)
    return None


def fields_of(frame: bytes) -> dict[str, int]:
    def number(start: int, size: int) -> int:
        return int.from_bytes(frame[start : start + size], "big")

    fields = {"eth_dst": number(0, 6), "eth_src": number(6, 6), "vlan_vid": 0}
    offset = 12
    if number(offset, 2) == 0x8100:
        fields["vlan_vid"] = VLAN_PRESENT | number(14, 2) & 0xFFF
        fields["vlan_pcp"] = number(14, 2) >> 13
        offset += 4  # like Open vSwitch, it looks under one tag only
    fields["eth_type"] = number(offset, 2)
    offset += 2
    if fields["eth_type"] == ARP:
        fields.update(arp_spa=number(offset + 14, 4), arp_tpa=number(offset + 24, 4))
    elif fields["eth_type"] == IPV4:
        fields.update(ip_dscp=number(offset + 1, 1) >> 2, ip_proto=number(offset + 9, 1))
        fields.update(ipv4_src=number(offset + 12, 4), ipv4_dst=number(offset + 16, 4))
        offset += 20
    elif fields["eth_type"] == IPV6:
        fields.update(ip_dscp=number(offset, 2) >> 6 & 63, ip_proto=number(offset + 6, 1))
        fields.update(ipv6_src=number(offset + 8, 16), ipv6_dst=number(offset + 24, 16))
        offset += 40
        if fields["ip_proto"] == 58:
            fields.update(icmpv6_type=number(offset, 1), ipv6_nd_target=number(offset + 8, 16))
    if transport := TRANSPORTS.get(fields.get("ip_proto")):
        fields[f"{transport}_src"] = number(offset, 2)
        fields[f"{transport}_dst"] = number(offset + 2, 2)
    return fields
