"""Builds a topology in Mininet: nodes, interfaces, wires and queues."""

from __future__ import annotations

import ipaddress
import itertools
import os
import re
import resource
import unicodedata
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar

from ..ovs.ports import TRUNK_MTU
from ..ovs.queues import queue_commands
from ..topology.model import Host, Switch, Topology
from .errors import LabError
from .hops import LabHop
from .machine import Emulation
from .sandbox import Sandbox
from .wires import Impairment, Wire

if TYPE_CHECKING:
    from .nodes import LabHost, LabSwitch

T = TypeVar("T")
R = TypeVar("R")

MAX_SWITCHES = 1000
MAX_PORT = 0xFEFF
MAX_INTERFACE_NAME = 15
_SAFE_NAME = re.compile("[A-Za-z][A-Za-z0-9_]{0,14}")
# Names that Linux keeps from interfaces, and commands of the prompt.
RESERVED_NAMES = (
    "lo all default dpctl dump exit help impair intfs iperf link links net nodes pingall ports px "
    "py qos quit sh source switch time x xterm"
)


def node_names(names: Iterable[str]) -> list[str]:
    """A distinct name for each, that is safe in a shell, at the prompt and for an interface."""
    taken = set(RESERVED_NAMES.split())
    safe_names = {}
    # Names that need no change go first, so that no other takes their place.
    for place, name in sorted(enumerate(names), key=lambda item: not _SAFE_NAME.fullmatch(item[1])):
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        stem = re.sub(r"\W+", "_", letters).strip("_")
        stem = stem if stem[:1].isalpha() else f"n{stem}"
        suffixes = itertools.chain([""], (f"_{n}" for n in itertools.count(2)))
        candidates = (stem[: MAX_INTERFACE_NAME - len(end)] + end for end in suffixes)
        safe_names[place] = next(name for name in candidates if name not in taken)
        taken.add(safe_names[place])
    return [safe_names[place] for place in sorted(safe_names)]


def interface_name(node: Any, port: int) -> str:
    """Mininet's usual name, shortened to fit. It need be unique only on its own node."""
    suffix = f"-eth{port}"
    return f"{node.name[: MAX_INTERFACE_NAME - len(suffix)]}{suffix}"


def check_buildable(topology: Topology) -> None:
    if len(topology.switches) > MAX_SWITCHES:
        raise LabError(f"a lab holds {MAX_SWITCHES} switches, not {len(topology.switches)}")
    for switch in topology.switches:
        if not switch.dpid:
            raise LabError(f"switch {switch.name} has dpid 0, which Open vSwitch does not allow")
    ports = [(host.switch, host.port) for host in topology.hosts]
    for link in topology.links:
        ports += [(link.a, link.a_port), (link.b, link.b_port)]
    for name, port in ports:
        if not 1 <= port <= MAX_PORT:
            raise LabError(f"switch {name} has port {port}; Open vSwitch allows 1 to {MAX_PORT}")


def in_parallel(action: Callable[[T], R], items: Iterable[T]) -> list[R]:
    pool = ThreadPoolExecutor(min(16, 2 * (os.cpu_count() or 1)))
    try:
        return list(pool.map(action, items))
    finally:
        pool.shutdown(cancel_futures=True)


class Fabric:
    """The emulated equipment, by the names that the topology gives it."""

    def __init__(self, topology: Topology, sandbox: Sandbox, emulation: Emulation) -> None:
        from .nodes import empty_network  # Mininet is optional until a lab starts

        self.net = empty_network()
        self.switches: dict[str, LabSwitch] = {}
        self.hosts: dict[str, LabHost] = {}
        self.wires: dict[LabHop, Wire] = {}
        self._topology = topology
        self._sandbox = sandbox
        self._emulation = emulation
        # The kernel reports a veth's loss of carrier up to a second late if both ends have the
        # same index, as they easily do in different namespaces.
        self._indexes = itertools.count(100_000)

    def add_nodes(self) -> None:
        from .nodes import LabHost, LabSwitch

        with suppress(ValueError, OSError):  # each node and each wire holds two descriptors
            _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        described: list[Switch | Host] = [*self._topology.switches, *self._topology.hosts]

        def start_shell(named: tuple[Switch | Host, str]) -> Any:
            each, name = named
            if isinstance(each, Host):
                return LabHost(name, sandbox=self._sandbox)
            dpid = f"{each.dpid:016x}"
            return LabSwitch(name, dpid=dpid, sandbox=self._sandbox, emulation=self._emulation)

        names = node_names(each.name for each in described)
        for each, node in zip(described, in_parallel(start_shell, zip(described, names))):
            self.net.nameToNode[node.name] = node
            (self.hosts if isinstance(each, Host) else self.switches)[each.name] = node
        self.net.hosts += self.hosts.values()
        self.net.switches += self.switches.values()

    def connect(self, bfd: bool) -> None:
        """Lay every cable and start every switch."""
        sandbox = self._sandbox
        namespaces = [sandbox.inside, *(switch.pid for switch in self.switches.values())]
        in_parallel(sandbox.disable_ipv6, namespaces)
        sandbox.batch("ip", self._lay_host_cables() + self._lay_trunks(), sandbox.inside)
        joins = [line for wire in self.wires.values() for line in wire.tc_commands()]
        sandbox.batch("tc", joins, sandbox.inside)
        in_parallel(self._impair_as_configured, self.wires)
        sandbox.run(["ovsdb-tool", "create", str(sandbox.directory / "empty.db")], sandbox.inside)
        in_parallel(lambda name: self._start_switch(name, bfd), self.switches)
        in_parallel(self._configure_host, self._topology.hosts)
        self.net.built = True

    def move_host(self, host: str, switch: str, port: int) -> None:
        node, new = self.hosts[host], self.switches[switch]
        end = node.intf().link.intf2
        old, name = end.node, interface_name(new, port)
        old.vsctl("del-port", end.name)
        self._sandbox.batch("ip", [f"link set {end} netns {new.pid} name {name}"], old.pid)
        self._sandbox.batch("ip", [f"link set {name} up"], new.pid)
        new.vsctl(*new.add_port_command(name, port).split())
        old.delIntf(end)
        end.node, end.name = new, name
        new.addIntf(end, port, moveIntfFn=lambda *_: None)

    def _end(self, node: Any, port: int) -> str:
        return f"name {interface_name(node, port)} index {next(self._indexes)} netns {node.pid}"

    def _record_link(self, one: Any, port1: int, other: Any, port2: int, mac: str | None) -> None:
        names = {"intfName1": interface_name(one, port1), "intfName2": interface_name(other, port2)}
        link = self.net.addLink(one, other, port1, port2, addr1=None, addr2=None, up=None, **names)
        link.intf1.mac = mac

    def _lay_host_cables(self) -> list[str]:
        commands = []
        for number, host in enumerate(self._topology.hosts, 1):
            node, switch = self.hosts[host.name], self.switches[host.switch]
            mac = (0x02 << 40 | number).to_bytes(6, "big").hex(":")
            commands.append(
                f"link add {self._end(node, 0)} address {mac} "
                f"type veth peer {self._end(switch, host.port)}"
            )
            self._record_link(node, 0, switch, host.port, mac)
        return commands

    def _lay_trunks(self) -> list[str]:
        commands = []
        for number, link in enumerate(self._topology.links):
            hop = LabHop(link.a, link.a_port, link.b, link.b_port, link)
            plugs = f"w{number}a", f"w{number}b"
            for way, (entry, exit) in ((hop, plugs), (hop.reversed(), plugs[::-1])):
                self.wires[way] = Wire(self._sandbox, self._emulation, entry, exit)
                commands.append(
                    f"link add name {entry} index {next(self._indexes)} mtu {TRUNK_MTU} up type"
                    f" veth peer {self._end(self.switches[way.src], way.src_port)} mtu {TRUNK_MTU}"
                )
            a, b = self.switches[link.a], self.switches[link.b]
            self._record_link(a, link.a_port, b, link.b_port, None)
        return commands

    def _impair_as_configured(self, hop: LabHop) -> None:
        link = hop.link
        self.wires[hop].impair(Impairment(link.delay_ms, link.jitter_ms, link.loss_pct))

    def _start_switch(self, name: str, bfd: bool) -> None:
        switch = self.switches[name]
        trunks = {
            interface_name(switch, hop.src_port): hop.link.bandwidth_mbps
            for hop in self.wires
            if hop.src == name
        }
        ports = [f"link set {port} up" for port in ["lo", *switch.intfNames()]]
        self._sandbox.batch("ip", ports, switch.pid)
        queues = [
            line
            for port, bandwidth_mbps in trunks.items()
            if bandwidth_mbps is not None
            for line in queue_commands(port, bandwidth_mbps, self._emulation.datapath)
        ]
        self._sandbox.batch("tc", queues, switch.pid)
        switch.install(list(trunks), bfd)
        switch.power_on()

    def _configure_host(self, host: Host) -> None:
        node = self.hosts[host.name]
        interface = node.intf()
        version = ipaddress.ip_address(host.ip).version
        interface.ip, interface.prefixLen = host.ip, 8 if version == 4 else 64
        address = f"{host.ip}/{interface.prefixLen}{' nodad' if version == 6 else ''}"
        commands = [
            "link set lo up",
            f"link set {interface} up",
            f"address add {address} dev {interface}",
            # There are no routers: every other host is on the link, whatever its address.
            f"route add {'0.0.0.0/0' if version == 4 else '::/0'} dev {interface}",
        ]
        self._sandbox.batch("ip", commands, node.pid)
        # The userspace datapath would pass on unfinished checksums, and a queue or a wire would
        # treat 64 kB of TCP as one packet.
        self._sandbox.run(["ethtool", "-K", interface.name, "tx", "off"], node.pid)
