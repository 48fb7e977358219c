"""A request, checked and turned into arrays."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from .outcome import Edge

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Demand = tuple[Hashable, Hashable, float]


class Arcs(NamedTuple):
    """The link directions that have capacity. Those out of node v are `first[v]:first[v + 1]`."""

    first: Ints
    tail: Ints
    head: Ints
    capacity: Floats


class Commodities(NamedTuple):
    """The demands that need the network. Those from node v are `first[v]:first[v + 1]`."""

    first: Ints
    source: Ints
    target: Ints
    amount: Floats


class Bound(NamedTuple):
    """The most that the arcs' weights may add up to on one path."""

    weight: Floats
    limit: float


@dataclass(frozen=True)
class Instance:
    """Nodes, arcs and commodities are numbered; the lists lead back to the caller's own."""

    graph: nx.Graph
    nodes: list[Hashable]
    links: dict[Edge, float]
    demands: list[Demand]
    bounds: list[Bound]
    max_hops: int
    arcs: Arcs
    arc_edges: list[Edge]
    commodities: Commodities
    commodity_demands: list[int]


def build_problem(
    graph: nx.Graph,
    demands: Iterable[Demand],
    max_hops: int | None,
    capacity: str,
    bounds: Mapping[str, float],
) -> Instance:
    """Raise `ValueError`, naming the edge or the demand, on anything that is not a valid input."""
    if not isinstance(graph, nx.Graph):
        raise TypeError(f"graph must be a NetworkX graph, not {type(graph).__name__}")
    if max_hops is not None and not (isinstance(max_hops, Integral) and max_hops >= 1):
        raise ValueError(f"max_hops must be a whole number, 1 or more, not {max_hops!r}")
    nodes = list(graph)
    number = {node: i for i, node in enumerate(nodes)}
    checked = [_check_demand(graph, i, demand) for i, demand in enumerate(demands)]
    links = {edge: _read(edge, data, capacity) for edge, data in _directions(graph)}

    arc_edges = [edge for edge, room in links.items() if room > 0 and edge[0] != edge[1]]
    tail = np.array([number[edge[0]] for edge in arc_edges], np.int64)
    head = np.array([number[edge[1]] for edge in arc_edges], np.int64)
    room = np.array([links[edge] for edge in arc_edges], np.float64)

    routed = [i for i, (s, t, amount) in enumerate(checked) if s != t and amount > 0]
    routed.sort(key=lambda i: number[checked[i][0]])
    source = np.array([number[checked[i][0]] for i in routed], np.int64)
    target = np.array([number[checked[i][1]] for i in routed], np.int64)
    amount = np.array([checked[i][2] for i in routed], np.float64)

    # A capacity or a demand that cannot bind is cut to a size that still cannot. That leaves the
    # algorithms no infinity, and a narrower range of numbers.
    if routed:
        room = np.minimum(room, 2 * amount.sum())
    if routed and np.isinf(room).any():
        edge = arc_edges[int(room.argmax())]
        raise ValueError(f"edge {edge!r} has infinite {capacity}, so every demand must be finite")
    way_out = np.bincount(tail, room, len(nodes))[source]
    way_in = np.bincount(head, room, len(nodes))[target]
    amount = np.minimum(amount, 2 * np.minimum(way_out, way_in)).astype(np.float64)

    every_node = np.arange(len(nodes) + 1)
    return Instance(
        graph=graph,
        nodes=nodes,
        links=links,
        demands=checked,
        bounds=[_bound(graph, arc_edges, name, limit) for name, limit in bounds.items()],
        max_hops=int(min(max_hops or len(nodes), max(len(nodes) - 1, 1))),
        arcs=Arcs(np.searchsorted(tail, every_node), tail, head, room),
        arc_edges=arc_edges,
        commodities=Commodities(np.searchsorted(source, every_node), source, target, amount),
        commodity_demands=routed,
    )


def is_amount(value: object) -> bool:
    """Whether `value` is a number, zero or more. NaN is not; infinity is."""
    return isinstance(value, (float, int, Real)) and float(value) >= 0


def _directions(graph: nx.Graph) -> Iterator[tuple[Edge, Mapping[str, Any]]]:
    """Yield edges grouped by tail. An undirected edge is full duplex, so it comes once each way."""
    for tail, neighbours in graph.adjacency():
        for head, between in neighbours.items():
            if graph.is_multigraph():
                yield from (((tail, head, key), data) for key, data in between.items())
            else:
                yield (tail, head), between


def _read(edge: Edge, data: Mapping[str, Any], attribute: str) -> float:
    value = data.get(attribute)
    if value is None:
        raise ValueError(f"edge {edge!r} has no {attribute}")
    if not is_amount(value):
        raise ValueError(f"edge {edge!r}: {attribute} must be a number, 0 or more, not {value!r}")
    return float(value)


def _bound(graph: nx.Graph, edges: list[Edge], attribute: str, limit: float) -> Bound:
    if not is_amount(limit):
        raise ValueError(f"the bound on {attribute} must be a number, 0 or more, not {limit!r}")
    weights = [_read(edge, graph.get_edge_data(*edge), attribute) for edge in edges]
    return Bound(np.array(weights, np.float64), float(limit))


def _check_demand(graph: nx.Graph, index: int, demand: Demand) -> Demand:
    try:
        source, target, amount = demand
    except (TypeError, ValueError):
        raise ValueError(f"demand {index} is not (source, target, amount): {demand!r}") from None
    for node in source, target:
        if node not in graph:
            raise ValueError(f"demand {index}: the graph has no node {node!r}")
    if not is_amount(amount):
        raise ValueError(f"demand {index}: the amount must be a number, 0 or more, not {amount!r}")
    if source == target and math.isinf(amount):
        raise ValueError(f"demand {index}: an unbounded demand from {source!r} to itself")
    return source, target, float(amount)
