"""A traffic plan: computing one on a snapshot, and the entries that carry it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, cast

import networkx as nx

from ..dataplane.entries import Placed
from ..dataplane.ingress import Selector, split_entries
from ..dataplane.tunnel import Tunnel
from ..network.elements import Hop, Path, Port
from ..network.map import NetworkMap
from ..routing.snapshot import MEASURED, Snapshot, weights
from ..routing.terms import LEAST_MBPS, to_bps
from ..topology.metrics import loss_to_additive
from .request import PlanRequest, invalid

DEFAULT_TIME_LIMIT_S = 30.0


class Share(NamedTuple):
    path: Path
    bps: int


class Planned(NamedTuple):
    """What one demand gets, or the reason why it gets nothing."""

    selector: Selector
    src_port: Port
    dst_port: Port
    shares: tuple[Share, ...] = ()
    reason: str | None = None


@dataclass(frozen=True)
class Plan:
    id: int
    request: PlanRequest
    upper_bound_mbps: float
    demands: tuple[Planned, ...]
    bottlenecks: tuple[Hop, ...]
    tunnels: Mapping[Path, Tunnel]
    first_split: int = 0  # its demands number their groups and meters from here

    @property
    def key(self) -> tuple[str, str]:
        return "plan", str(self.id)

    @property
    def name(self) -> str:
        return self.request.name or f"plan-{self.id}"

    @property
    def needs(self) -> Counter[Hop]:
        needs: Counter[Hop] = Counter()
        for demand in self.demands:
            for share in demand.shares:
                needs.update(dict.fromkeys(share.path, share.bps))
        return needs

    def state(
        self, usable: Callable[[Planned, Share], bool]
    ) -> Literal["active", "degraded", "down"]:
        up = [usable(demand, share) for demand in self.demands for share in demand.shares]
        return "active" if all(up) else "degraded" if any(up) else "down"

    def entries(self, usable: Callable[[Planned, Share], bool]) -> Iterator[Placed]:
        """A demand with no usable path has no entries, so it falls back to best effort."""
        splits: dict[tuple[Selector, Port], Counter[Path]] = defaultdict(Counter)
        for demand in self.demands:
            split = splits[demand.selector, demand.src_port]
            for share in demand.shares:
                if share.path and usable(demand, share):
                    split[share.path] += share.bps
        for number, ((selector, port), split) in enumerate(splits.items(), self.first_split):
            if split:
                shares = [(self.tunnels[path], bps / 1e6) for path, bps in split.items()]
                yield from split_entries(number, selector, port, shares)


def usable(network: NetworkMap, demand: Planned, share: Share) -> bool:
    """Whether the hosts are where they were, and the path between them works."""
    ends = network.locate(demand.selector.src), network.locate(demand.selector.dst)
    cables = map(network.cable, share.path)
    return ends == (demand.src_port, demand.dst_port) and all(
        cable and cable.state == "up" for cable in cables
    )


def compute(
    snapshot: Snapshot,
    plan_id: int,
    request: PlanRequest,
    demands: Sequence[Planned],
    free_bps: Mapping[Hop, int],
) -> Plan:
    """Share out the free capacity. The plan has no tunnels yet."""
    # The planner and HiGHS would add a second to every start, and most runs never plan.
    from ..traffic import max_multicommodity_flow

    name = snapshot.inventory.switch_name
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(map(name, snapshot.dpids))
    for span in snapshot.spans:
        for hop, quality in ((span.hop, span.there), (span.hop.back, span.back)):
            if hop not in snapshot.avoided:
                ends = name(hop.src.dpid), name(hop.dst.dpid)
                graph.add_edge(*ends, hop, bandwidth_mbps=free_bps[hop] / 1e6, **weights(quality))
    bounds = {metric: bound for metric, bound in request.bounds.items() if metric in MEASURED}
    if "loss" in bounds:
        bounds["loss"] = loss_to_additive(bounds["loss"])
    try:
        solved = max_multicommodity_flow(
            graph,
            [
                (name(demand.src_port.dpid), name(demand.dst_port.dpid), asked.mbps)
                for demand, asked in zip(demands, request.demands)
            ],
            max_hops=request.max_hops,
            algorithm=request.algorithm,
            bounds=bounds or None,
            epsilon=request.epsilon,
            time_limit=request.time_limit_s or DEFAULT_TIME_LIMIT_S,
        )
    except ValueError as error:
        raise invalid("algorithm", str(error)) from None
    left = dict(free_bps)
    planned = []
    for demand, given in zip(demands, solved.demands):
        shares = tuple(_shares(given.routes, left))
        too_small = "its share is under 1 kbit/s" if given.routes and not shares else None
        planned.append(demand._replace(shares=shares, reason=too_small or given.reason))
    bottlenecks = tuple(cast(Hop, load.edge[-1]) for load in solved.bottlenecks)
    return Plan(plan_id, request, solved.upper_bound, tuple(planned), bottlenecks, {})


def _shares(routes: Sequence[Any], left: dict[Hop, int]) -> Iterator[Share]:
    """Round each route to whole bits, never past what its links have `left`."""
    for route in routes:
        path = tuple(hop for _, _, hop in route.edges)
        bps = min([to_bps(route.amount), *(left[hop] for hop in path)])
        if bps >= to_bps(LEAST_MBPS):
            for hop in path:
                left[hop] -= bps
            yield Share(path, bps)
