"""Where each host is, learned from its own frames."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Union

from .elements import Address, Port, dpid_text
from .frames import Frame, mac_text
from .history import EventLog
from .inventory import Inventory

HOSTS_PER_PORT = 256
ADDRESSES_PER_HOST = 64
# A known host's packets bypass the controller, so silence means little: we ask, then forget.
ASK_AFTER_S = 60.0
MOST_QUESTIONS = 10

# Is told the addresses whose place has changed, and the ports that gained or lost a host.
Note = Callable[[Iterable[Union[Port, Address]]], None]


@dataclass
class SeenHost:
    mac: bytes
    port: Port
    ask_at: float
    addresses: list[Address] = field(default_factory=list)
    # It sent an untagged frame with its address on this port. No switch of ours does that.
    certain: bool = False
    unanswered: int = 0


class Hosts:
    def __init__(self, inventory: Inventory, events: EventLog, note: Note) -> None:
        self.by_mac: dict[bytes, SeenHost] = {}
        self.by_address: dict[Address, SeenHost] = {}
        self._by_port: dict[Port, dict[bytes, SeenHost]] = {}
        self._inventory = inventory
        self._events = events
        self._note = note
        self.version = 0

    def on(self, port: Port) -> list[SeenHost]:
        return list(self._by_port.get(port, {}).values())

    def learn(self, frame: Frame, port: Port, now: float) -> None:
        host = self.by_mac.get(frame.src)
        if host is None or host.port != port:
            if len(self._by_port.get(port, ())) >= HOSTS_PER_PORT:
                return
            host = self._place(host or SeenHost(frame.src, port, now), port)
        host.ask_at, host.unanswered = now + ASK_AFTER_S, 0
        address = frame.sender
        if address is None:
            return
        host.certain |= not frame.tagged
        # A router forwards for many addresses, so a plain packet only fills a blank.
        blank = address not in self.by_address and all(
            known.version != address.version for known in host.addresses
        )
        if (frame.claimed or blank) and self._assign(address, host):
            self._announce("host.up", host, f"{address} is on {self._inventory.port_name(port)}")

    def remember(self, mac: bytes, port: Port, addresses: list[Address], now: float) -> None:
        """Take over a host from an earlier run. It stays if it answers."""
        host = self._place(SeenHost(mac, port, now), port)
        for address in addresses:
            self._assign(address, host)

    def forget_port(self, port: Port, reason: str) -> None:
        for host in self.on(port):
            self._forget(host, reason)

    def doubt(self, dpid: int, now: float) -> None:
        """Check the hosts of a switch that we have not been hearing."""
        for host in self.by_mac.values():
            if host.port.dpid == dpid:
                host.ask_at, host.certain = now, False

    def age(self, now: float, audible: set[int]) -> list[SeenHost]:
        """Forget the hosts that do not answer, and return those to ask now."""
        due = [h for h in self.by_mac.values() if h.ask_at <= now and h.port.dpid in audible]
        for host in due:
            host.unanswered += 1
            if host.unanswered > MOST_QUESTIONS:
                self._forget(host, "it does not answer")
        return [host for host in due if host.mac in self.by_mac]

    def _place(self, host: SeenHost, port: Port) -> SeenHost:
        self._lift(host)
        left, host.port, host.certain = host.port, port, False
        self._by_port.setdefault(port, {})[host.mac] = self.by_mac[host.mac] = host
        self._note([port])
        if left != port:
            here, there = self._inventory.port_name(port), self._inventory.port_name(left)
            self._announce("host.moved", host, f"from {there} to {here}")
        return host

    def _lift(self, host: SeenHost) -> None:
        neighbours = self._by_port.get(host.port, {})
        if neighbours.pop(host.mac, None) and not neighbours:
            del self._by_port[host.port]
        self._note([host.port, *host.addresses])
        self.version += 1

    def _assign(self, address: Address, host: SeenHost) -> bool:
        owner = self.by_address.get(address)
        if owner is host or len(host.addresses) >= ADDRESSES_PER_HOST:
            return False
        if owner:
            owner.addresses.remove(address)
        host.addresses.append(address)
        self.by_address[address] = host
        self._note([address])
        self.version += 1
        return True

    def _forget(self, host: SeenHost, reason: str) -> None:
        self._lift(host)
        del self.by_mac[host.mac]
        for address in host.addresses:
            del self.by_address[address]
        self._announce("host.down", host, reason)

    def _announce(self, kind: str, host: SeenHost, reason: str) -> None:
        if host.addresses:
            self._events.emit(
                kind,
                self._inventory.host_name(host.addresses[0]),
                reason,
                mac=mac_text(host.mac),
                addresses=[str(address) for address in host.addresses],
                dpid=dpid_text(host.port.dpid),
                port=host.port.number,
            )
