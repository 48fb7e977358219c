"""Paths for a flow whose backup shares its bandwidth.

What a backup costs, and where it fits, depends on the active path. So several active paths are
tried, each with its cheapest partner, and the pair that adds least to the reservations is kept.
That is a heuristic: the problem is NP-hard.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from math import inf
from time import monotonic

from ...network.elements import Hop, Path
from ...paths import Infeasible, Network, Undecided
from ..constraints import Routing
from ..detours import with_bounded_detours, with_detours
from ..explain import route_or_refuse
from ..query import Query
from ..refusal import Refusal
from ..search import best_paths, partner, reroute, route
from ..snapshot import Snapshot
from .residual import Residual, Share, Shared, failures, guarded_among

Residuals = Mapping[Hop, Residual]

_COMPARED = 3  # active paths, once one has a partner
_MOST_SEARCHES = 64  # for active paths, while none has
# Small prices, beside 1 for a link that shares nothing, so that ties go to the short and quick.
_PRICE_OF_A_HOP, _PRICE_OF_A_MS = 0.01, 0.0001


def lacking(residuals: Residuals, bps: int, bidirectional: bool) -> dict[Hop, int]:
    """The links with less than `bps` left for a firm reservation, and what they have."""
    free = {hop: residual.free for hop, residual in residuals.items()}
    if bidirectional:
        free = {hop: min(left, free[hop.back]) for hop, left in free.items()}
    return {hop: left for hop, left in free.items() if left < bps}


def route_sharing(snapshot: Snapshot, query: Query, residuals: Residuals, bps: int) -> Routing:
    """Like `route`, but `residuals` say where there is bandwidth. `query.full` is closed too."""
    search = _SharingSearch(snapshot, query, residuals, bps)
    return search.best_pair() or route(snapshot, search.firm)


def share_or_refuse(snapshot: Snapshot, query: Query, residuals: Residuals, bps: int) -> Routing:
    search = _SharingSearch(snapshot, query, residuals, bps)
    try:
        return search.best_pair() or route_or_refuse(snapshot, search.firm, search.full)
    except Refusal as refusal:
        if refusal.code != "no-capacity":
            raise
        detail = f"no backup was found that fits by sharing, and {refusal.detail}"
        raise Refusal(refusal.code, detail, **refusal.extra) from None


def reroute_sharing(
    snapshot: Snapshot, query: Query, kept: Path | None, residuals: Residuals, bps: int
) -> Routing | None:
    """Like `reroute`."""
    search = _SharingSearch(snapshot, query, residuals, bps)
    if kept and (pair := search.pair_for(kept)):
        return pair if pair.detours else with_detours(snapshot, search.firm, pair)
    return search.best_pair() or reroute(snapshot, search.firm, kept)


class _SharingSearch:
    def __init__(self, snapshot: Snapshot, query: Query, residuals: Residuals, bps: int) -> None:
        self.full = lacking(residuals, bps, query.constraints.bidirectional)
        self.firm = query._replace(full=query.full.union(self.full))
        self._snapshot, self._query, self._residuals, self._bps = snapshot, query, residuals, bps
        self._deadline = monotonic() + query.time_limit_s

    def best_pair(self) -> Routing | None:
        if self._query.src == self._query.dst:
            return None
        pairs: list[Routing] = []
        for tried, active in enumerate(self._actives(), 1):
            pairs += filter(None, [self.pair_for(active)])
            if pairs and (tried >= _COMPARED or self._query.constraints.minimize):
                break
        best = min(pairs, key=self._growth, default=None)
        return best and (best if best.detours else with_detours(self._snapshot, self.firm, best))

    def pair_for(self, active: Path) -> Routing | None:
        """`active` with its cheapest partner; and with its detours, if those are reserved."""
        snapshot = self._snapshot
        constraints = self._query.constraints
        prices = self._prices(active)
        query = self._query._replace(
            constraints=constraints._replace(minimize="cost"), algorithm="exact", fallback=False
        )
        closed = query.full.union(hop for hop, price in prices.items() if price == inf)
        with suppress(Infeasible, Undecided):
            pair = Routing(active, partner(_Priced(snapshot, prices), query, active))
            if not constraints.bounded_failover:
                return pair
            query = self._query._replace(full=closed.difference(active))
            found = with_bounded_detours(snapshot, query, pair, self._deadline)
            # A path that is kept may cross a switch that the snapshot leaves out.
            shares = self._shares(found) if found else {}
            if all(
                self._residuals[hop].fits(shares[hop])
                for hop in shares.keys() & self._residuals.keys()
            ):
                return found
        return None

    def _actives(self) -> Iterator[Path]:
        """Those of the best pair that needs no sharing; then the best without some cables."""
        seen: set[Path] = set()
        snapshot, single = self._snapshot, self.firm.under("none")._replace(algorithm="exact")
        network = snapshot.network(self.firm.closed(snapshot))
        ways = snapshot.edge_hops
        with suppress(Infeasible, Undecided):
            pair = best_paths(network, self.firm)
            seen.update(pair.paths)
            yield from pair.paths
        queue: list[frozenset[Hop]] = [frozenset()]
        for without in islice(queue, _MOST_SEARCHES):
            if monotonic() >= self._deadline:
                return
            with suppress(Infeasible, Undecided):
                gates = ([inf if hop in without else 0.0 for hop in way] for way in ways)
                path = best_paths(network.with_metric("gate", *gates), single, gate="gate").active
                queue += [more for hop in path if (more := without | {hop}) not in queue]
                if path not in seen:
                    seen.add(path)
                    yield path

    def _prices(self, active: Path) -> dict[Hop, float]:
        """The part of its bandwidth that a backup of `active` would add to each link."""
        constraints, bps = self._query.constraints, self._bps
        hits = failures(active, constraints, self._snapshot.inventory)
        share = Share(0, dict.fromkeys(hits, bps), guarded_among(hits, constraints))
        prices = {}
        for hop, residual in self._residuals.items():
            growth = residual.pool.growth(share)
            fits = residual.pool.bps + growth <= residual.left
            length = _PRICE_OF_A_HOP + _PRICE_OF_A_MS * self._snapshot.weights[hop]["delay"]
            prices[hop] = growth / bps + length if fits else inf
        if constraints.bidirectional:
            return {hop: price + prices[hop.back] for hop, price in prices.items()}
        return prices

    def _shares(self, routing: Routing) -> dict[Hop, Share]:
        return Shared(self._bps, routing, self._query.constraints).shares(self._snapshot.inventory)

    def _growth(self, routing: Routing) -> int:
        shares = self._shares(routing)
        return sum(self._residuals[hop].pool.growth(share) for hop, share in shares.items())


class _Priced(Snapshot):
    """A snapshot on which links cost their prices."""

    def __init__(self, snapshot: Snapshot, prices: Mapping[Hop, float]) -> None:
        vars(self).update(vars(snapshot))
        self._prices = prices

    def network(self, closed: frozenset[Hop]) -> Network:
        network = super().network(closed)
        prices = ([self._prices[hop] for hop in way] for way in self.edge_hops)
        return network.with_metric("cost", *prices)
