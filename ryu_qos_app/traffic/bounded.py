"""Pricing under bounds on delay and the like, where a cheapest path is a constrained path."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import cast

import networkx as nx
import numpy as np

from .. import paths
from ..paths.query import SLACK
from .pathflow import PathFlow
from .pricing import Quote, cheapest_within_hops
from .problem import Floats, Instance

_ROUNDING = 1e-12
_PENALTIES = (0.0, 1e-6, 0.01, 0.1, 1.0)
"""What a path pays for using up one whole bound, in each try at avoiding a search."""


class BoundedPricing:
    """Cheapest allowed paths. Trees settle most commodities at once; a search settles the rest."""

    def __init__(self, problem: Instance) -> None:
        self._problem = problem
        arcs = problem.arcs
        graph = nx.MultiDiGraph()
        graph.add_nodes_from(range(len(problem.nodes)))
        graph.add_edges_from(
            (tail, head, arc, {"hops": 1})
            for arc, (tail, head) in enumerate(zip(arcs.tail.tolist(), arcs.head.tolist()))
        )
        self._network = paths.Network(graph)
        self._order = np.array([arc for _, _, arc in self._network.edges], np.int64)
        self._limits: dict[str, float] = {}
        if problem.max_hops < len(graph) - 1:
            self._limits["hops"] = problem.max_hops
        self._share = np.zeros(len(self._order))
        self._closed = np.zeros(len(self._order))
        for i, (weight, limit) in enumerate(problem.bounds):
            self._network = self._network.with_metric(f"bound {i}", weight[self._order])
            self._limits[f"bound {i}"] = limit
            fits = np.isfinite(weight) & (weight <= limit * SLACK)
            self._share[fits] += weight[fits] / (limit or 1)
            self._closed[~fits] = np.inf

    def estimate(self, prices: Floats, to_beat: Floats) -> Quote:
        """Quote from shortest-path trees alone, with the bounds relaxed into the prices.

        An allowed path pays the penalty at most once a bound, so each try also gives a floor.
        """
        problem = self._problem
        floor, cost, found = np.zeros(len(to_beat)), to_beat.copy(), PathFlow.of([])
        for penalty in _PENALTIES:
            lengths = prices + self._closed + penalty * self._share
            tried = cheapest_within_hops(problem, lengths, problem.max_hops)
            floor = np.maximum(floor, tried.floor - penalty * len(problem.bounds) * SLACK)
            price = tried.paths.along(prices)
            better = price < cost[tried.paths.commodity]
            for weight, limit in problem.bounds:
                better &= tried.paths.along(weight) <= limit * SLACK
            cost[tried.paths.commodity[better]] = price[better]
            found = _replaced(found, tried.paths.take(better))
            if (floor >= cost).all():
                break
        return Quote(floor, found)

    def settle(
        self, quote: Quote, prices: Floats, to_beat: Floats, seconds_left: Callable[[], float]
    ) -> Quote:
        """Search wherever an estimate leaves room for a cheaper path.

        A search that is cut short leaves the floor where it was, which is still a floor.
        """
        commodities = self._problem.commodities
        network = self._network.with_metric("price", prices[self._order])
        floor, cost, found = quote.floor.copy(), to_beat.copy(), []
        cost[quote.paths.commodity] = quote.paths.along(prices)
        for k in np.flatnonzero(floor < cost - _ROUNDING).tolist():
            if not (seconds := seconds_left()):
                break
            try:
                path = paths.constrained_path(
                    network,
                    commodities.source.item(k),
                    commodities.target.item(k),
                    {**self._limits, "price": cost.item(k)},
                    minimize="price",
                    time_limit=None if math.isinf(seconds) else seconds,
                )
            except paths.Infeasible:
                floor[k] = cost[k]
            except paths.Undecided:
                continue
            else:
                floor[k] = max(floor[k], path.lower_bound or 0.0)
                found.append((k, [cast(int, edge[2]) for edge in path.edges], 0.0))
        return Quote(floor, _replaced(quote.paths, PathFlow.of(found)))


def _replaced(old: PathFlow, new: PathFlow) -> PathFlow:
    return old.take(~np.isin(old.commodity, new.commodity)).joined(new)
