"""Look for hosts that have been silent, and check that addresses are still where they were."""

from __future__ import annotations

from collections.abc import Callable, Collection, Container, Iterable, Iterator, Sequence, Set
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_network
from math import inf

from ...dataplane.ingress import End
from ...network import frames
from ...network.elements import Address, Port, dpid_text
from ...network.hosts import SeenHost
from ...network.inventory import Inventory
from ...network.map import NetworkMap
from ...routing.refusal import Refusal
from ..messages import Transmit
from ..requests import FlowRequest, invalid
from ..scheduler import Scheduler, Work

LOOK_S = 2.0
_ASK_EVERY_S = 0.25
_WATCH_S = 1.0
_ARBITRATE_S = 0.1
_PROBE_AFTER = 3  # questions from our own address that had no answer
_FRAMES_PER_WATCH = 200


@dataclass(eq=False)
class HostSearch:
    scheduler: Scheduler
    network: NetworkMap
    needed: Callable[[], Set[Address]]  # by flows and plans

    def __post_init__(self) -> None:
        self._asked: dict[Address, float] = {}
        self._probed: dict[Address, tuple[bytes, bytes]] = {}  # the tags and MAC of its last holder
        self.scheduler.start_upkeep(self._watch)
        self.scheduler.start_upkeep(self._arbitrate)

    def addresses(self, src: str, dst: str, place: str = "") -> tuple[Address, Address]:
        """The addresses of two hosts, as a request wrote them."""
        ends = self._address(f"{place}src", src), self._address(f"{place}dst", dst)
        _check_pair(*ends, f"{place}dst")
        return ends

    def ends(self, request: FlowRequest) -> tuple[End, End]:
        """The addresses or prefixes in a flow's packets."""
        ends = self._end("src", request.src), self._end("dst", request.dst)
        _check_pair(*ends, "dst")
        return ends

    def hosts(self, request: FlowRequest, ends: Sequence[End]) -> tuple[Address, Address]:
        """Those at which a flow's packets enter and leave: its ends, or their gateways."""
        hosts = []
        for side, end in zip(("src", "dst"), ends):
            if gateway := getattr(request, field := f"{side}_gateway"):
                hosts.append(self._address(field, gateway))
            elif isinstance(end, (IPv4Address, IPv6Address)):
                hosts.append(end)
            else:
                raise invalid(field, f"is needed, to name the router that {end} lies behind")
        if hosts[0] == hosts[1]:
            field = "dst_gateway" if request.dst_gateway else "src_gateway"
            raise invalid(field, "is the host at the flow's other end too")
        return hosts[0], hosts[1]

    def find(self, addresses: Sequence[Address], hints: Iterable[str] = ()) -> Work[list[Port]]:
        """Where the hosts are. Those that we do not know are asked for on every host port.

        `hints` has, for each address, what to add to the refusal if it is not found.
        """
        began = self.scheduler.now
        while unknown := [address for address in addresses if not self._reach(address)]:
            if self.scheduler.now >= began + LOOK_S or self.scheduler.modelled:
                raise self._not_found(unknown[0], dict(zip(addresses, hints)).get(unknown[0], ""))
            probing = self.scheduler.now >= began + LOOK_S / 2
            yield from self._ask_everywhere(unknown, _ASK_EVERY_S, probing)
            self.scheduler.listen(self.network)
            yield min(self.scheduler.now + _ASK_EVERY_S, began + LOOK_S)
        return [self._port(address) for address in addresses]

    def _not_found(self, address: Address, hint: str) -> Refusal:
        network, home = self.network, self.network.locate(address)
        name, why = network.inventory.host_name(address), f"it did not answer in {LOOK_S:g} s{hint}"
        if home:
            why = f"its switch, {network.inventory.switch_name(home.dpid)}, is out of touch"
            if home.dpid in network.switches and network.switches[home.dpid].connected:
                detail = f"host {name} cannot be reached: {why}"
                return Refusal("switch-timeout", detail, dpid=dpid_text(home.dpid))
        why = why if self._audible() else "no switch is connected"
        return Refusal("unknown-host", f"host {name} was not found: {why}")

    def _port(self, address: Address) -> Port:
        port = self.network.hosts.by_address[address].port
        # Its packets would pass by its classifier, and a tunnel's would reach it with their tag on.
        if len(self.network.segments.role(port).open) > 1:
            name = self.network.inventory.host_name(address)
            detail = f"host {name} is on an ordinary switch between ours, where no flow can end"
            raise Refusal("infeasible", detail)
        return port

    def _reach(self, address: Address) -> bool:
        port = self.network.locate(address)
        return port is not None and self.network.in_touch(port.dpid)

    def _audible(self) -> list[int]:
        return [
            dpid for dpid, one in self.network.switches.items() if one.connected and one.in_touch
        ]

    def _address(self, field: str, text: str) -> Address:
        address = self.network.inventory.address(text)
        if address is None:
            if text.replace(".", "").replace("/", "").isdigit() or ":" in text:
                raise invalid(field, f"{text!r} is not an IP address")
            known = "the topology file" if self.network.inventory.host_names else None
            hint = f"{known} has no such host" if known else "names need a topology file"
            raise Refusal("unknown-host", f"{field}: {text!r} is not an IP address, and {hint}")
        if not frames.is_routable(address):
            raise invalid(field, f"{address} is not a host's own routable address")
        return address

    def _end(self, field: str, text: str) -> End:
        if "/" not in text or self.network.inventory.address(text):
            return self._address(field, text)
        try:
            prefix = ip_network(text, strict=False)
        except ValueError:
            raise invalid(field, f"{text!r} is not a prefix, such as 192.168.7.0/24") from None
        if prefix.network_address != self.network.inventory.address(text.partition("/")[0]):
            raise invalid(field, f"{text} has bits set beyond its length; did you mean {prefix}?")
        if prefix.num_addresses == 1:
            return self._address(field, str(prefix.network_address))
        if prefix.is_multicast or prefix.is_link_local:
            raise invalid(field, f"{prefix} is not a prefix of routable addresses")
        return prefix

    def _watch(self) -> Work[None]:
        """Check on quiet hosts, and keep looking for those that flows or the file name."""
        network, scheduler = self.network, self.scheduler
        while True:
            yield from scheduler.sleep(_WATCH_S)
            audible = set(self._audible())
            needed = self.needed()
            for host, address in list(network.hosts.age(scheduler.now, audible, needed)):
                self.check(host, address)
            addresses = {*needed, *network.inventory.host_names}
            sought = {address for address in addresses if not self._reach(address)}
            self._asked = {address: at for address, at in self._asked.items() if address in sought}
            self._probed = {one: last for one, last in self._probed.items() if one in addresses}
            self._ask_on_dead_cables(network.hosts.sought - sought, audible)
            network.hosts.sought.clear()
            in_turn = sorted(sought, key=lambda one: (self._asked.get(one, -inf), int(one)))
            count = 1 + _FRAMES_PER_WATCH // ((len(audible) or 1) * (1 + len(network.hosts.vlans)))
            yield from self._ask_everywhere(in_turn[:count], _WATCH_S / 2)

    def _arbitrate(self) -> Work[None]:
        hosts = self.network.hosts
        while True:
            yield from self.scheduler.until(lambda: hosts.contested, self.network)
            for host, address in list(hosts.arbitrate()):
                self.check(host, address)
            yield from self.scheduler.sleep(_ARBITRATE_S)

    def check(self, host: SeenHost, address: Address) -> None:
        """Ask one host whether it holds an address."""
        if not (holder := self.network.hosts.by_address.get(address)):
            return
        holding = holder.holdings[address]
        questions = [frames.who_has(address, holding.tags, host.mac)]
        unsure = holding.probed is None and holding.unanswered >= _PROBE_AFTER
        if address.version == 4 and (holding.probed or unsure):
            questions.append(frames.arp_probe(address, holding.tags, host.mac))
        if holding.probed and holder is host:
            self._probed[address] = holding.tags, host.mac
        for frame in questions:
            self.scheduler.effects.append(Transmit(host.port.dpid, frame, [host.port.number]))

    def _ask_everywhere(
        self, addresses: Iterable[Address], at_most_every_s: float, probing: bool = False
    ) -> Work[None]:
        network = self.network
        for address in addresses:
            now, effects = self.scheduler.now, self.scheduler.effects
            if now - self._asked.get(address, -inf) < at_most_every_s:
                continue
            self._asked[address], vlans = now, (b"", *network.hosts.vlans)
            questions = [frames.who_has(address, tags) for tags in vlans]
            if address in self._probed:
                questions.append(frames.arp_probe(address, *self._probed[address]))
            for dpid in (audible := self._audible()):
                ports = network.host_ports(dpid, now)
                effects += [Transmit(dpid, frame, ports) for frame in questions]
                if probing and address.version == 4:
                    effects += self._probes(address, vlans, dpid, ports)
            self._ask_on_dead_cables([address], audible)
            yield from self.scheduler.spend(len(audible) * len(questions) / 2)

    def _probes(
        self, address: Address, vlans: Sequence[bytes], dpid: int, ports: Iterable[int]
    ) -> Iterable[Transmit]:
        """A host that is checking its address has been heard, and gets a probe in its own name."""
        askers: dict[bytes | None, list[int]] = {}
        for number in ports:
            macs = [host.mac for host in self.network.hosts.on(Port(dpid, number))]
            for mac in macs or (None,):
                askers.setdefault(mac, []).append(number)
        for mac, numbers in askers.items():
            for tags in vlans:
                yield Transmit(dpid, frames.arp_probe(address, tags, mac), numbers)

    def _ask_on_dead_cables(self, addresses: Collection[Address], audible: Container[int]) -> None:
        """A host may have been plugged in there. A switch passes on no untagged frame."""
        for cable in self.network.cables.values() if addresses else ():
            for port in () if cable.passing else cable.hop:
                if port.dpid in audible and (state := self.network.port(port)) and state.up:
                    for frame in map(frames.who_has, addresses):
                        self.scheduler.effects.append(Transmit(port.dpid, frame, [port.number]))


def gateway_hints(request: FlowRequest) -> Iterator[str]:
    """For each of a flow's hosts, what else a user may have meant if it is not found."""
    for side, gateway in ("src", request.src_gateway), ("dst", request.dst_gateway):
        yield "" if gateway else f"; if it lies behind a router, name that as {side}_gateway"


def on_one_port(inventory: Inventory, port: Port) -> str:
    """Why no flow joins two hosts there."""
    name = inventory.port_name(port)
    return f"both hosts are behind port {name}, and a switch sends nothing back the way it came"


def _check_pair(src: End, dst: End, field: str) -> None:
    if src == dst:
        raise invalid(field, "is the same host as src")
    if src.version != dst.version:
        raise invalid(field, f"is IPv{dst.version}, and src is not")
