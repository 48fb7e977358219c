"""Maps whose measurements are simply given, and brute force over their paths."""

from __future__ import annotations

import random
import re
from itertools import combinations
from math import prod

from ryu_qos_app.control.lsp.route import ForwardingClass
from ryu_qos_app.control.requests import FlowRequest, parse
from ryu_qos_app.network.elements import Hop, Path, Port, reverse
from ryu_qos_app.network.history import EventLog
from ryu_qos_app.network.inventory import Inventory
from ryu_qos_app.network.links import Quality
from ryu_qos_app.network.loss import wilson
from ryu_qos_app.network.map import NetworkMap
from ryu_qos_app.routing.constraints import Routing, to_bps
from ryu_qos_app.routing.explain import route_or_refuse
from ryu_qos_app.routing.search import Query
from ryu_qos_app.routing.snapshot import Snapshot
from ryu_qos_app.routing.transit import look_up
from ryu_qos_app.topology import model
from tests.dataplane.fabric import Fabric, disjoint
from tests.network.simulation import report


def request(**fields) -> FlowRequest:
    return parse(FlowRequest, {"src": "10.0.0.1", "dst": "10.0.0.2", **fields})


class Measured:
    """A fabric as a controller knows it. Flows run from its first host to its second."""

    def __init__(self, fabric: Fabric, risks: dict[Hop, tuple[str, ...]] | None = None) -> None:
        self.fabric = fabric
        self.src, self.dst = (host.port for host in fabric.hosts[:2])
        self.risks = {frozenset(hop): groups for hop, groups in (risks or {}).items()}
        switches = tuple(model.Switch(f"s{dpid}", dpid) for dpid in fabric.switches)
        links = tuple(
            model.Link(f"s{a.dpid}", a.number, f"s{b.dpid}", b.number, srlg=self.risks_of([(a, b)]))
            for a, b in fabric.cables
        )
        self.network = NetworkMap(Inventory(model.Topology("", switches, (), links)), EventLog())
        self.free_mbps: dict[Hop, float] = {}
        for dpid, switch in fabric.switches.items():
            reports = [report(Port(dpid, number), speed_mbps=10) for number in switch.live]
            self.network.connect(dpid, reports, 0)
        for hop in fabric.cables:
            self.network.revive(self.network.plug(hop, 0), 0)
            self.measure(hop)
            self.measure(hop.back)

    @classmethod
    def fan(cls, cables: int = 3) -> tuple[Measured, list[Path]]:
        """Two switches and the paths between them, one for each parallel cable."""
        measured = cls(Fabric([1, 2], [(1, 2)] * cables, [1, 2]))
        return measured, [(hop,) for hop in measured.fabric.cables]

    @classmethod
    def random(cls, rng: random.Random) -> Measured:
        """Each direction of each link has values of its own."""
        fabric = Fabric.random(rng)
        ends = rng.sample(fabric.hosts[:-1], 2)
        fabric.hosts = ends + [host for host in fabric.hosts if host not in ends]
        risks = {hop: tuple(rng.sample("abc", rng.choice([0, 0, 1]))) for hop in fabric.cables}
        measured = cls(fabric, risks)
        for hop in (way for cable in fabric.cables for way in (cable, cable.back)):
            measured.measure(hop, rng.uniform(1, 10), rng.uniform(0, 2), rng.choice([0, 0, 3, 9]))
            measured.free_mbps[hop] = rng.choice([0, 1, 3, *[10] * 7])
        return measured

    @classmethod
    def drawn(cls, text: str, src: int, dst: int) -> Measured:
        """`1-2:3` is a cable from s1 to s2 with 3 ms of delay."""
        cables = [tuple(map(int, re.split("[-:]", word))) for word in text.split()]
        dpids = sorted({dpid for cable in cables for dpid in cable[:2]})
        measured = cls(Fabric(dpids, [cable[:2] for cable in cables], [src, dst]))
        for hop, (*_, delay_ms) in zip(measured.fabric.cables, cables):
            measured.measure(hop, delay_ms)
            measured.measure(hop.back, delay_ms)
        return measured

    def measure(self, hop: Hop, delay_ms=1.0, jitter_ms=0.0, lost=0, probes=1000) -> None:
        quality = Quality(delay_ms, jitter_ms, wilson(lost, probes))
        self.network.cable(hop).links[hop.src].quality = quality

    def cut(self, hop: Hop) -> None:
        self.network.update_port(hop.src.dpid, report(hop.src, up=False), 1)

    def query(self, asked: FlowRequest) -> Query:
        full = frozenset(self._full(asked))
        transit = look_up(asked.avoid or (), asked.via or (), self.network.inventory)
        fec = ForwardingClass.of(asked, self.src.dpid, self.dst.dpid, transit)
        constraints = fec.constraints._replace(bounds=tuple(asked.bounds.items()))
        return Query(self.src.dpid, self.dst.dpid, constraints, full, 60)._replace(
            algorithm=asked.algorithm, epsilon=asked.epsilon, fallback=asked.fallback
        )

    def route(self, asked: FlowRequest) -> Routing:
        return route_or_refuse(Snapshot(self.network), self.query(asked), self._full(asked))

    # Brute force

    def total(self, path: Path, metric: str) -> float:
        qualities = [self.network.cable(hop).links[hop.src].quality for hop in path]
        if metric == "loss":
            return 100 - 100 * prod(1 - one.loss.pct / 100 for one in qualities)
        return sum(1 if metric == "hops" else getattr(one, f"{metric}_ms") for one in qualities)

    def working(self, asked: FlowRequest) -> list[Path]:
        """The paths that are up and have the bandwidth."""
        full = self._full(asked)
        return [
            path
            for path in self.fabric.paths(self.src.dpid, self.dst.dpid)
            if all(self.network.cable(hop).up and hop not in full for hop in path)
        ]

    def fitting(self, asked: FlowRequest) -> list[Path]:
        return [
            path
            for path in self.working(asked)
            if all(
                self.total(way, metric) <= bound + 1e-9
                for way in ((path, reverse(path)) if asked.bidirectional else (path,))
                for metric, bound in asked.bounds.items()
            )
        ]

    def routings(self, asked: FlowRequest) -> list[frozenset[Path]]:
        """Every set of paths that would satisfy the request."""
        paths = self.fitting(asked)
        if asked.protection == "none":
            return [frozenset([path]) for path in paths]
        return [
            frozenset(pair)
            for pair in combinations(paths, 2)
            if disjoint(*pair, asked.protection)
            and not (
                asked.protection == "srlg"
                and set(self.risks_of(pair[0])) & set(self.risks_of(pair[1]))
            )
        ]

    def risks_of(self, path) -> tuple[str, ...]:
        return tuple(risk for hop in path for risk in self.risks.get(frozenset(hop), ()))

    def _full(self, asked: FlowRequest) -> dict[Hop, int]:
        free = {
            hop: min(mbps, self.free_mbps[hop.back]) if asked.bidirectional else mbps
            for hop, mbps in self.free_mbps.items()
        }
        return {
            hop: to_bps(mbps) for hop, mbps in free.items() if mbps < (asked.bandwidth_mbps or 0)
        }
