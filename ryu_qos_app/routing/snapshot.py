"""The measured network, frozen so that another thread can search it."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import Any, NamedTuple

import networkx as nx

from ..network.elements import Hop, Path
from ..network.links import Quality
from ..network.map import NetworkMap
from ..paths import Network
from ..topology.metrics import loss_to_additive

MEASURED = ("delay", "jitter", "loss")


class Span(NamedTuple):
    """A cable that is up and measured."""

    hop: Hop
    there: Quality
    back: Quality
    cost: float
    srlg: tuple[str, ...]


def weights(quality: Quality) -> dict[str, float]:
    loss = loss_to_additive(quality.loss.pct)
    return {"delay": quality.delay_ms, "jitter": quality.jitter_ms, "loss": loss}


class Snapshot:
    def __init__(self, network: NetworkMap) -> None:
        self.version = network.version
        self.inventory = network.inventory
        self.dpids = [dpid for dpid in network.switches if network.in_touch(dpid)]
        self.spans: list[Span] = []
        avoided: list[Hop] = []
        for hop, cable in network.cables.items():
            there, back = (cable.links[end].quality for end in hop)
            if cable.up and there and back:
                listed = network.inventory.link(hop)
                self.spans.append(Span(hop, there, back, listed.cost, listed.srlg))
                avoided += (hop, hop.back) if cable.drained or cable.held else ()
        self.avoided = frozenset(avoided)  # working, but only for a flow with no other way
        self._networks: dict[frozenset[Hop], Network] = {}

    def network(self, closed: frozenset[Hop]) -> Network:
        """The graph without the `closed` links. An edge's key is its cable's `Hop`.

        Each metric is there three times: as met on the way, as met by the packets that come
        back (`delay_back`), and the worse of the two (`delay_worst`).
        """
        if closed not in self._networks:
            graph = nx.MultiGraph()
            graph.add_nodes_from(self.dpids)
            for span in self.spans:
                hop = span.hop
                if hop not in closed or hop.back not in closed:
                    graph.add_edge(hop.src.dpid, hop.dst.dpid, hop, **_attributes(span, closed))
            self._networks[closed] = Network(graph)
        return self._networks[closed]


def hops_of(edges: Sequence[Any]) -> Path:
    return tuple(hop if hop.src.dpid == start else hop.back for start, _, hop in edges)


def _attributes(span: Span, closed: frozenset[Hop]) -> dict[str, object]:
    hop, there, back = span.hop, weights(span.there), weights(span.back)
    ahead, behind = (inf if one in closed else 0.0 for one in (hop, hop.back))

    def both(leaving_src: float, leaving_dst: float) -> object:
        return {hop.src.dpid: leaving_src + ahead, hop.dst.dpid: leaving_dst + behind}

    attributes = {"hops": both(1, 1), "cost": both(span.cost, span.cost), "srlg": span.srlg}
    for metric in MEASURED:
        worst = max(there[metric], back[metric])
        attributes[metric] = both(there[metric], back[metric])
        attributes[f"{metric}_back"] = both(back[metric], there[metric])
        attributes[f"{metric}_worst"] = both(worst, worst)
    return attributes
