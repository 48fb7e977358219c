"""The entry point of traffic planning."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import cache

import networkx as nx
import numpy as np

from .. import paths
from .column_generation import column_generation
from .explain import explain
from .flow_search import FlowSearch
from .fptas import fptas
from .greedy import greedy
from .outcome import Plan, Progress
from .pathflow import topped_up
from .problem import Demand, build_problem, is_amount
from .time_expanded import time_expanded

_SOLVERS = {"exact": column_generation, "fptas": fptas, "greedy": greedy, "lp": time_expanded}
ALGORITHMS = tuple(_SOLVERS)
_FPTAS_EPSILON = 0.05


def max_multicommodity_flow(
    graph: nx.Graph,
    demands: Iterable[Demand],
    max_hops: int | None = None,
    capacity: str = "bandwidth_mbps",
    algorithm: str = "exact",
    bounds: Mapping[str, float] | None = None,
    epsilon: float | None = None,
    time_limit: float | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> Plan:
    """Carry as much of the demands as the capacities allow, on paths of bounded length.

    Args:
        graph: Any NetworkX graph. An undirected edge has its capacity in each direction.
        demands: `(source, target, amount)` triples. An amount may be `math.inf`.
        max_hops: The most links on one path.
        capacity: The edge attribute that holds the capacity.
        algorithm: `exact` (column generation), `fptas`, `greedy` or `lp`.
        bounds: The most that each named edge attribute may add up to on one path; `exact` only.
        epsilon: `exact` and `fptas` stop at this proved gap. By default it is 0 and 0.05.
        time_limit: Seconds after which the best plan so far is returned, as it is on Ctrl-C.
        progress: Called often with the best total and bound so far. It may raise
            `KeyboardInterrupt` to stop the search, on any thread.

    Raises:
        ValueError: An argument, an edge or a demand is invalid, or `lp` would be too large.

    >>> graph = nx.cycle_graph(4)
    >>> nx.set_edge_attributes(graph, 10, "bandwidth_mbps")
    >>> max_multicommodity_flow(graph, [(0, 1, 50)]).total
    20.0
    >>> max_multicommodity_flow(graph, [(0, 1, 50)], max_hops=2).total
    10.0
    """
    if algorithm not in ALGORITHMS:
        raise ValueError(f"unknown algorithm {algorithm!r}; choose from {', '.join(ALGORITHMS)}")
    if bounds and algorithm != "exact":
        raise ValueError(f"{algorithm} bounds only the number of hops; other bounds need exact")
    if time_limit is not None and not is_amount(time_limit):
        raise ValueError(f"time_limit must be a number of seconds, not {time_limit!r}")
    gap = _accepted_gap(algorithm, epsilon)
    problem = build_problem(graph, demands, max_hops, capacity, dict(bounds or {}))
    _warm_up(algorithm, bool(bounds))
    search = FlowSearch(problem, gap, time_limit, progress)
    with search.stopping_on_ctrl_c():
        _run(search, algorithm)
        return explain(search, algorithm)


def _run(search: FlowSearch, algorithm: str) -> None:
    search.begin()
    if len(search.shortest.amount) and search.running():
        _SOLVERS[algorithm](search)
    _fill_shortest_paths(search)
    search.report()


@cache
def _warm_up(algorithm: str, bounded: bool) -> None:
    """Compile or load the kernels on a toy, so that no time limit pays for that."""
    toy = nx.Graph([(0, 1, {"capacity": 1})])
    problem = build_problem(toy, [(0, 1, 1)], None, "capacity", {})
    _run(FlowSearch(problem, _FPTAS_EPSILON, None, None), algorithm)
    if bounded:
        paths.warm_up()


def _accepted_gap(algorithm: str, epsilon: float | None) -> float:
    if epsilon is None:
        return _FPTAS_EPSILON if algorithm == "fptas" else 0.0
    if not (is_amount(epsilon) and epsilon < 1):
        raise ValueError(f"epsilon must be at least 0 and less than 1, not {epsilon!r}")
    if algorithm == "fptas" and epsilon == 0:
        raise ValueError("fptas needs an epsilon above 0; exact finds the optimum")
    return epsilon if algorithm in ("exact", "fptas") else 0.0


def _fill_shortest_paths(search: FlowSearch) -> None:
    """However early a search stopped, leave no demand unmet while its shortest path has room."""
    flow = search.flow.joined(search.shortest)
    flow = topped_up(search.problem, flow, np.argsort(flow.hops, kind="stable"))
    search.offer(flow.take(flow.amount > 0).merged())
