"""Hand frames with two VLAN tags to the controller, where a switch would damage them.

Open vSwitch keeps track of two tags. With `vlan-limit=2` a frame's own fill both places, and the
inner one is lost when ours is pushed. With the default of 1 it looks no deeper than the first, so
these rules do not match, and such frames cross the network like any other.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from ..network import frames
from ..network.elements import Port
from . import pipeline as p
from .entries import CONTROLLER, VLAN_PRESENT, Output, Placed, Rule, match


def stacked_entries(
    mac: bytes, home: Port, outer_vlans: Iterable[int], metered: bool
) -> Iterator[Placed]:
    sender = {"in_port": home.number, "eth_src": frames.mac_text(mac)}
    meter = p.port_meter(home.number) if metered else None
    for vlan in outer_vlans:
        for ethertype in (frames.IPV4, frames.ARP, frames.IPV6):
            fields = match(**sender, vlan_vid=VLAN_PRESENT | vlan, eth_type=ethertype)
            yield home.dpid, Rule(p.STEERING, p.STACKED, fields, (Output(CONTROLLER),), meter)
