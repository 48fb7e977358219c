"""The ways to name a link, a switch or a host of a topology."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Union

from ..topology.model import Link, Topology, TopologyError
from ..topology.names import Names, counted


@dataclass(frozen=True)
class LabHop:
    """One direction of one cable. `link` has the values that the topology gives it."""

    src: str
    src_port: int
    dst: str
    dst_port: int
    link: Link = field(compare=False, repr=False)

    def reversed(self) -> LabHop:
        return LabHop(self.dst, self.dst_port, self.src, self.src_port, self.link)

    def __str__(self) -> str:
        return f"{self.src}:{self.src_port} → {self.dst}:{self.dst_port}"


# ("s1", "s2"); ("s1", "s2", 1) for the second of parallel links; or a link from the REST API.
LinkName = Union[LabHop, Link, tuple[str, str], tuple[str, str, int], Mapping[str, Any]]


class Gazetteer:
    """Resolves names, and raises `TopologyError` for one that the topology lacks."""

    def __init__(self, topology: Topology) -> None:
        self._switches = Names(switch.name for switch in topology.switches)
        self._hosts = Names(host.name for host in topology.hosts)
        self._by_dpid = {f"{switch.dpid:016x}": switch.name for switch in topology.switches}
        self._by_ip = {host.ip: host.name for host in topology.hosts}
        forward = [
            LabHop(link.a, link.a_port, link.b, link.b_port, link) for link in topology.links
        ]
        self.hops = [way for hop in forward for way in (hop, hop.reversed())]
        self._by_port = {(hop.src, hop.src_port): hop for hop in self.hops}

    def switch(self, name: str) -> str:
        """The name of a switch given by name, or by dpid as the API writes it."""
        return _resolve("switch", name, self._switches, self._by_dpid)

    def host(self, name: str) -> str:
        """The name of a host given by name or address."""
        return _resolve("host", name, self._hosts, self._by_ip)

    def hop(self, link: LinkName) -> LabHop:
        if isinstance(link, LabHop):
            return self._leaving(link.src, link.src_port)
        if isinstance(link, Link):
            return self._leaving(link.a, link.a_port)
        if isinstance(link, Mapping):
            return self._leaving(self.switch(link["src"]), link["src_port"])
        src, dst = self.switch(link[0]), self.switch(link[1])
        index = link[2] if len(link) == 3 else None
        parallel = [hop for hop in self.hops if (hop.src, hop.dst) == (src, dst)]
        if not parallel:
            raise TopologyError(f"no link joins {src} and {dst}")
        if index is None and len(parallel) == 1:
            return parallel[0]
        if index is None or not 0 <= index < len(parallel):
            raise TopologyError(
                f"{src} and {dst} are joined by {counted(len(parallel), 'link')}; "
                f"choose one by an index from 0 to {len(parallel) - 1}"
            )
        return parallel[index]

    def _leaving(self, switch: str, port: int) -> LabHop:
        if (switch, port) not in self._by_port:
            raise TopologyError(f"no link leaves port {port} of {switch}")
        return self._by_port[switch, port]


def _resolve(kind: str, name: str, names: Names, aliases: Mapping[str, str]) -> str:
    if name in aliases and not names.same_as(name):
        return aliases[name]
    try:
        return names.find(name, kind)
    except ValueError as error:
        raise TopologyError(str(error)) from None
