"""Look for hosts that have been silent."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from ipaddress import IPv4Address, IPv6Address
from math import inf

from ..network import frames
from ..network.elements import Address, Port
from ..network.map import NetworkMap
from ..routing.refusal import Refusal
from .agenda import Agenda, Work
from .book import Book
from .messages import Transmit
from .request import invalid

LOOK_S = 2.0
_ASK_EVERY_S = 0.25
_WATCH_S = 1.0
_FRAMES_PER_WATCH = 200


class Locator:
    def __init__(self, agenda: Agenda, network: NetworkMap, book: Book) -> None:
        self._agenda = agenda
        self._network = network
        self._book = book
        self._asked: dict[Address, float] = {}
        agenda.start(self._watch, lasting=True)

    def addresses(self, src: str, dst: str, place: str = "") -> tuple[Address, Address]:
        """The addresses of two ends, as a request wrote them."""
        ends = self._address(f"{place}src", src), self._address(f"{place}dst", dst)
        if ends[0] == ends[1]:
            raise invalid(f"{place}dst", "is the same host as src")
        if ends[0].version != ends[1].version:
            raise invalid(f"{place}dst", f"is IPv{ends[1].version}, and src is not")
        return ends

    def find(self, addresses: Sequence[Address]) -> Work[list[Port]]:
        """Where the hosts are. Those that we do not know are asked for on every host port."""
        deadline = self._agenda.now + LOOK_S
        while unknown := [address for address in addresses if not self._reach(address)]:
            if self._agenda.now >= deadline:
                name = self._network.inventory.host_name(unknown[0])
                why = f"it did not answer in {LOOK_S:g} s"
                why = why if self._audible() else "no switch is connected"
                raise Refusal("unknown-host", f"host {name} was not found: {why}")
            yield from self._ask_everywhere(unknown, _ASK_EVERY_S)
            self._agenda.listen(self._network)
            yield min(self._agenda.now + _ASK_EVERY_S, deadline)
        return [self._port(address) for address in addresses]

    def _port(self, address: Address) -> Port:
        port = self._network.hosts.by_address[address].port
        # Its packets would pass by its classifier, and a tunnel's would reach it with their tag on.
        if len(self._network.segments.role(port).open) > 1:
            name = self._network.inventory.host_name(address)
            detail = f"host {name} is on an ordinary switch between ours, where no flow can end"
            raise Refusal("infeasible", detail)
        return port

    def _reach(self, address: Address) -> bool:
        port = self._network.locate(address)
        return port is not None and self._network.in_touch(port.dpid)

    def _audible(self) -> list[int]:
        return [
            dpid for dpid, one in self._network.switches.items() if one.connected and one.in_touch
        ]

    def _address(self, field: str, text: str) -> Address:
        address = self._network.inventory.address(text)
        if address is None:
            if text.replace(".", "").replace("/", "").isdigit() or ":" in text:
                raise invalid(field, f"{text!r} is not an IP address")
            known = "the topology file" if self._network.inventory.host_names else None
            hint = f"{known} has no such host" if known else "names need a topology file"
            raise Refusal("unknown-host", f"{field}: {text!r} is not an IP address, and {hint}")
        if address.is_multicast or address.is_unspecified or address.is_link_local:
            raise invalid(field, f"{address} is not a host's own routable address")
        return address

    def _watch(self) -> Work[None]:
        """Check on quiet hosts, and keep looking for those that flows or the file name."""
        network, agenda = self._network, self._agenda
        while True:
            yield from agenda.sleep(_WATCH_S)
            audible = set(self._audible())
            for host in network.hosts.age(agenda.now, audible):
                for frame in map(frames.who_has, host.addresses[:4]):
                    agenda.effects.append(Transmit(host.port.dpid, frame, [host.port.number]))
            named = (*self._book.inputs.ids, *network.inventory.host_names)
            sought = {one for one in named if isinstance(one, (IPv4Address, IPv6Address))}
            sought -= network.hosts.by_address.keys()
            self._asked = {address: at for address, at in self._asked.items() if address in sought}
            in_turn = sorted(sought, key=lambda one: (self._asked.get(one, -inf), int(one)))
            count = 1 + _FRAMES_PER_WATCH // (len(audible) or 1)
            yield from self._ask_everywhere(in_turn[:count], _WATCH_S / 2)

    def _ask_everywhere(self, addresses: Iterable[Address], at_most_every_s: float) -> Work[None]:
        for address in addresses:
            now = self._agenda.now
            if now - self._asked.get(address, -inf) >= at_most_every_s:
                self._asked[address], frame = now, frames.who_has(address)
                for dpid in (audible := self._audible()):
                    ports = self._network.host_ports(dpid, now)
                    self._agenda.effects.append(Transmit(dpid, frame, ports))
                yield from self._agenda.spend(len(audible) / 2)
