"""From the end of a search to a plan: who gets what, why not more, and which links are to blame."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cache

import networkx as nx
import numpy as np

from .flow_search import FlowSearch
from .outcome import Allocation, Edge, LinkLoad, Plan, PlanRoute
from .pricing import cheapest_within_hops

_FULL = 1 - 1e-6


def explain(search: FlowSearch, algorithm: str) -> Plan:
    problem = search.problem
    load = search.flow.load(problem)
    used = dict(zip(problem.arc_edges, zip(load.tolist(), search.prices.tolist())))
    links = {
        edge: LinkLoad(edge, capacity, *used.get(edge, (0.0, 0.0)))
        for edge, capacity in problem.links.items()
    }
    blocked = _blocked(search, links)
    reasons = _unrouted(search)
    for demand, edges in blocked.items():
        reasons[demand] = f"no capacity left: its shortest path is full at {_name(edges[0])}"

    allocations = []
    for index, routes in enumerate(_routes(search)):
        source, target, requested = problem.demands[index]
        amount = min(sum([route.amount for route in routes], 0.0), requested)
        reason = "it asks for nothing" if requested == 0 else reasons.get(index)
        allocations.append(Allocation(source, target, requested, amount, reason, tuple(routes)))

    in_the_way = {edge for edges in blocked.values() for edge in edges}
    bottlenecks = [
        link
        for link in links.values()
        if link.edge in in_the_way or (blocked and link.price > 0 and _is_full(link))
    ]
    standing = search.standing()
    return Plan(
        total=standing.total,
        upper_bound=standing.upper_bound,
        seconds=standing.seconds,
        algorithm=algorithm,
        stopped=search.stopped,
        routes=tuple(route for allocation in allocations for route in allocation.routes),
        demands=tuple(allocations),
        links=tuple(links.values()),
        bottlenecks=tuple(sorted(bottlenecks, key=lambda link: (-link.price, -link.capacity))),
    )


def _routes(search: FlowSearch) -> list[list[PlanRoute]]:
    """Each demand's routes, the largest first."""
    problem = search.problem
    routes = [
        [PlanRoute(index, (source,), (), amount)] if source == target and amount > 0 else []
        for index, (source, target, amount) in enumerate(problem.demands)
    ]
    flow = search.flow.take(np.argsort(-search.flow.amount, kind="stable"))
    cells = [problem.arc_edges[arc] for arc in flow.arcs.tolist()]
    first = flow.first.tolist()
    for p, (commodity, amount) in enumerate(zip(flow.commodity.tolist(), flow.amount.tolist())):
        edges = tuple(cells[first[p] : first[p + 1]])
        nodes = (edges[0][0], *[edge[1] for edge in edges])
        demand = problem.commodity_demands[commodity]
        routes[demand].append(PlanRoute(demand, nodes, edges, amount))
    return routes


def _blocked(search: FlowSearch, links: dict[Edge, LinkLoad]) -> dict[int, list[Edge]]:
    """For each demand that has a path and is not met, the full links on its shortest path."""
    problem = search.problem
    unmet = search.flow.served(problem) < _FULL * problem.commodities.amount
    paths = search.shortest.take(unmet[search.shortest.commodity])
    full = [_is_full(links[edge]) for edge in problem.arc_edges]
    cells, first = paths.arcs.tolist(), paths.first.tolist()
    return {
        problem.commodity_demands[commodity]: [
            problem.arc_edges[arc] for arc in cells[first[p] : first[p + 1]] if full[arc]
        ]
        for p, commodity in enumerate(paths.commodity.tolist())
    }


def _unrouted(search: FlowSearch) -> dict[int, str]:
    """For each demand with no path, the first obstacle that it meets."""
    problem = search.problem
    pathless = np.setdiff1d(np.arange(len(problem.commodity_demands)), search.shortest.commodity)
    if not len(pathless):
        return {}
    fewest = cheapest_within_hops(problem, np.ones(len(problem.arc_edges)), len(problem.nodes))

    @cache
    def connected_to(source: Hashable) -> set[Hashable]:
        return set(nx.descendants(problem.graph, source))

    def obstacle(commodity: int) -> str:
        source, target, _ = problem.demands[problem.commodity_demands[commodity]]
        hops = fewest.floor[commodity]
        if np.isinf(hops):
            if target in connected_to(source):
                return "every path crosses a link with no capacity"
            return f"no path leads from {source} to {target}"
        if hops > problem.max_hops:
            return f"its shortest path has {hops:.0f} hops, and the limit is {problem.max_hops}"
        if search.unreachable[commodity]:
            return "no path meets the bounds"
        return "the search reached a limit before it found a path within the bounds"

    return {problem.commodity_demands[k]: obstacle(k) for k in pathless.tolist()}


def _is_full(link: LinkLoad) -> bool:
    return link.load >= _FULL * link.capacity


def _name(edge: Edge) -> str:
    return f"{edge[0]}→{edge[1]}"
