"""A bridge's ports, and what each seems to lead to."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from enum import Enum
from typing import Any

from .database import Database, Row
from .tools import run

# Room for a 1,500-byte packet under a host's VLAN tag and the controller's.
TRUNK_MTU = 1508
BFD_INTERVAL_MS = 10


class FarEnd(Enum):
    SWITCH = "switch"
    HOST = "host"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class BridgePort:
    port: Row
    interface: Row
    far_end: FarEnd
    peer: Row | None  # the interface at the far end, if that is in the same database
    # Of the Linux device. A patch port or a tunnel has none.
    index: int | None
    mtu: int | None

    @property
    def name(self) -> str:
        return self.interface.name


class Equipment:
    """Open vSwitch's database and the network devices, as they are at one moment."""

    def __init__(self) -> None:
        self.database = Database()
        self.bridges = {row.name: row for row in self.database.table("Bridge")}
        self._interfaces = {row.name: row for row in self.database.table("Interface")}
        devices = json.loads(run("ip", "-json", "-details", "address"))
        self._devices: dict[str, Any] = {one["ifname"]: one for one in devices}

    def ports(self, bridge: Row, trunks: Collection[str] = ()) -> Iterator[BridgePort]:
        """`trunks` are known to lead to switches."""
        for port in self.database.follow(bridge, "ports"):
            for interface in self.database.follow(port, "interfaces"):
                is_device = interface.get("type") in ("", "system")
                device = self._devices.get(interface.name, {}) if is_device else {}
                kind = device.get("linkinfo", {}).get("info_kind")
                peer = self._interfaces.get(device.get("link", "")) if kind == "veth" else None
                # A virtual machine's tap, or a veth into another namespace.
                to_guest = kind == "tun" or (kind == "veth" and "link_netnsid" in device)
                if peer or interface.name in trunks:
                    far_end = FarEnd.SWITCH
                elif device and (interface.records or not to_guest):
                    far_end = FarEnd.UNKNOWN
                else:
                    far_end = FarEnd.HOST
                index, mtu = device.get("ifindex"), device.get("mtu")
                yield BridgePort(port, interface, far_end, peer, index, mtu)

    def addresses(self, bridge: Row) -> list[str]:
        """Those by which this machine may be reached through the bridge."""
        found = self._devices.get(bridge.name, {}).get("addr_info", [])
        return [one["local"] for one in found if one["scope"] == "global"]

    def controllers(self, bridge: Row) -> dict[str, Row]:
        """Those that the bridge dials, by target. It may also listen, as for `ovs-ofctl`."""
        rows = {row.get("target"): row for row in self.database.follow(bridge, "controller")}
        return {target: rows[target] for target in sorted(rows) if not target.startswith("p")}
