"""Find paths for a flow on a snapshot. These functions may take long, and change nothing."""

from __future__ import annotations

from contextlib import suppress
from math import inf
from typing import NamedTuple

from ..network.elements import Hop, Path
from ..paths import Infeasible, Network, Route, Undecided, find_route
from ..paths.catalog import DEFAULT_EPSILON, needs_cost
from ..topology.metrics import loss_to_additive
from .snapshot import MEASURED, Snapshot, hops_of
from .terms import Routing, Terms

_OPEN_BOUND = 1e8  # no path comes near it
_LEAST_BOUND = 1e-4  # no factor would loosen a bound of zero


class Question(NamedTuple):
    src: int
    dst: int
    terms: Terms
    full: frozenset[Hop]  # links without the bandwidth that the flow needs
    time_limit_s: float
    algorithm: str = "exact"
    epsilon: float = DEFAULT_EPSILON
    fallback: bool = False

    def under(self, protection: str) -> Question:
        return self._replace(terms=self.terms._replace(protection=protection))

    def closed(self, snapshot: Snapshot) -> frozenset[Hop]:
        return self.full | snapshot.avoided_between(self.src, self.dst)

    @property
    def objective(self) -> str | None:
        """The metric to minimise; `None` for the largest share of a bound that a path uses."""
        implied = "cost" if needs_cost(self.algorithm) else None if self.terms.bounds else "delay"
        return self.terms.minimize or implied


def route(snapshot: Snapshot, question: Question) -> Routing:
    """The best paths for a new flow. Raises `Infeasible` or `Undecided`."""
    return _search(snapshot.network(question.closed(snapshot)), question)


def quick_route(snapshot: Snapshot, question: Question) -> Routing | None:
    """What `route` would return, if the exact search's first short step can prove it."""
    with suppress(Infeasible, Undecided):
        routing = route(snapshot, question._replace(time_limit_s=0.0, fallback=False))
        return routing if routing.optimal else None
    return None


def reroute(snapshot: Snapshot, question: Question, kept: Path | None) -> Routing | None:
    """The best that can be done for an admitted flow, whose sound path, if any, is `kept`.

    Traffic stays where it is if that path has a partner. Failing that, in order: a new pair;
    one path; one over a held or drained link; the path that comes closest to the bounds.
    """
    usable = snapshot.network(question.closed(snapshot))
    single = question.under("none")
    if kept is not None and (partner := _partner(snapshot, usable, question, kept)):
        return Routing(kept, partner)
    with suppress(Infeasible, Undecided):
        return _search(usable, question)
    if kept is not None:
        return Routing(kept, None)
    working = snapshot.network(question.full)
    for network in (usable, working):
        with suppress(Infeasible, Undecided):
            return Routing(_search(network, single).active, None)
    # Loosening every bound alike keeps their proportions, and so the order of the paths.
    loose = question._replace(terms=question.terms._replace(minimize=None))
    for network in (usable, working):
        with suppress(Infeasible, Undecided):
            closest = _search(network, loose.under("none"), loosened=True).active
            return Routing(closest, _partner(snapshot, usable, loose, closest, loosened=True))
    return None


def additive_bounds(terms: Terms, *, split: bool) -> dict[str, float]:
    """The bounds under the graph's attribute names.

    With `split`, each direction of a two-way flow has its own bound, which is exact. Without,
    each link counts at its worse direction, which suits algorithms that count the bounds.
    """
    bounds = {}
    for metric, bound in terms.bounds:
        suffixes = [""]
        if terms.bidirectional and metric in MEASURED:
            suffixes = ["", "_back"] if split else ["_worst"]
        for suffix in suffixes:
            bounds[metric + suffix] = loss_to_additive(bound) if metric == "loss" else bound
    return bounds


def _search(
    network: Network, question: Question, *, loosened: bool = False, gate: str | None = None
) -> Routing:
    terms, exact = question.terms, question.algorithm == "exact"
    bounds = additive_bounds(terms, split=exact)
    if loosened and bounds:
        bounds = {name: max(bound, _LEAST_BOUND) for name, bound in bounds.items()}
        bounds = {
            name: bound / max(bounds.values()) * _OPEN_BOUND for name, bound in bounds.items()
        }
    elif exact or not bounds:
        # Where all paths tie on loss, this lets delay decide.
        bounds.setdefault("delay", _OPEN_BOUND)
    if gate:
        bounds[gate] = inf
    found: Route = find_route(
        network,
        question.src,
        question.dst,
        bounds,
        protection=terms.protection,
        minimize=question.objective,
        algorithm=question.algorithm,
        time_limit=question.time_limit_s,
        epsilon=question.epsilon,
        fallback=question.fallback,
    )
    backup = None if found.backup is None else hops_of(found.backup.edges)
    return Routing(hops_of(found.active.edges), backup, found.optimal, found.lower_bound)


def _partner(
    snapshot: Snapshot, network: Network, question: Question, path: Path, *, loosened: bool = False
) -> Path | None:
    """The best path that shares with `path` nothing that the flow's protection forbids."""
    protection = question.terms.protection
    if protection == "none":
        return None
    cables = {one for hop in path for one in (hop, hop.back)}
    transit = {hop.dst.dpid for hop in path[:-1]} if protection == "node" else set()
    if protection == "srlg":
        risks = {risk for span in snapshot.spans if span.hop in cables for risk in span.srlg}
        cables |= {span.hop for span in snapshot.spans if risks.intersection(span.srlg)}
    gates = [
        inf if key in cables or one in transit or other in transit else 0.0
        for one, other, key in network.edges
    ]
    with suppress(Infeasible, Undecided):
        gated = network.with_metric("gate", gates)
        return _search(gated, question.under("none"), loosened=loosened, gate="gate").active
    return None
