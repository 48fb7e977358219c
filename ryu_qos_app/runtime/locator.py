"""Look for hosts that have been silent."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence

from ..control.request import invalid
from ..network import frames
from ..network.elements import Address, Port
from ..network.map import NetworkMap
from ..routing.refusal import Refusal
from . import green
from .forwarding import Forwarding
from .switches import Switches

LOOK_S = 2.0
_ASK_EVERY_S = 0.25
_WATCH_S = 1.0
_FRAMES_PER_WATCH = 200


class Locator:
    def __init__(
        self,
        network: NetworkMap,
        switches: Switches,
        forwarding: Forwarding,
        in_use: Callable[[], Iterable[Address]],
    ) -> None:
        self._network = network
        self._switches = switches
        self._forwarding = forwarding
        self._in_use = in_use
        self._asked: dict[Address, float] = {}

    def start(self) -> None:
        green.repeat(self._watch)

    def addresses(self, src: str, dst: str, place: str = "") -> tuple[Address, Address]:
        """The addresses of two ends, as a request wrote them."""
        ends = self._address(f"{place}src", src), self._address(f"{place}dst", dst)
        if ends[0] == ends[1]:
            raise invalid(f"{place}dst", "is the same host as src")
        if ends[0].version != ends[1].version:
            raise invalid(f"{place}dst", f"is IPv{ends[1].version}, and src is not")
        return ends

    def find(self, addresses: Sequence[Address]) -> list[Port]:
        """Where the hosts are. Those that we do not know are asked for on every host port."""
        deadline = time.monotonic() + LOOK_S

        def missing() -> list[Address]:
            return [address for address in addresses if not self._network.locate(address)]

        while unknown := missing():
            if time.monotonic() > deadline:
                name = self._network.inventory.host_name(unknown[0])
                connected = any(map(self._network.in_touch, self._network.switches))
                why = (
                    f"it did not answer in {LOOK_S:g} s" if connected else "no switch is connected"
                )
                raise Refusal("unknown-host", f"host {name} was not found: {why}")
            self._ask_everywhere(unknown, _ASK_EVERY_S)
            self._forwarding.changed.wait_for(lambda: not missing(), _ASK_EVERY_S)
        return [self._network.hosts.by_address[address].port for address in addresses]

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

    def _watch(self) -> None:
        """Check on quiet hosts, and keep looking for those that flows or the file name."""
        green.sleep(_WATCH_S)
        network = self._network
        audible = {dpid for dpid, _ in self._switches.channels() if network.in_touch(dpid)}
        for host in network.hosts.age(time.monotonic(), audible):
            if channel := self._switches[host.port.dpid].channel:
                for address in host.addresses[:4]:
                    channel.send_frame(frames.who_has(address), [host.port.number])
        self._forwarding.changed.fire()
        sought = {*self._in_use(), *network.inventory.host_names} - network.hosts.by_address.keys()
        self._asked = {address: at for address, at in self._asked.items() if address in sought}
        in_turn = sorted(sought, key=lambda address: self._asked.get(address, 0.0))
        self._ask_everywhere(in_turn[: 1 + _FRAMES_PER_WATCH // (len(audible) or 1)], _WATCH_S / 2)

    def _ask_everywhere(self, addresses: Iterable[Address], at_most_every_s: float) -> None:
        for address in green.in_turns(addresses):
            now = time.monotonic()
            if now - self._asked.get(address, 0.0) >= at_most_every_s:
                self._asked[address] = now
                frame = frames.who_has(address)
                for dpid, channel in self._switches.channels():
                    channel.send_frame(frame, self._network.host_ports(dpid, now))
