"""Decide what an LSP in trouble should do: move, split, give way, or stay.

It reads and searches, and the state machine carries out what it returns. Its one mark is a note in
`Usage` that an LSP is about to leave a crowded link, so that the others there wait and see.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Set
from dataclasses import dataclass, replace

from ...dataplane.pipeline import PREFERRED_QUEUE
from ...network.elements import Hop, Path
from ...network.map import NetworkMap
from ...routing.constraints import Bounds, Routing
from ..bandwidth.reservations import Reservations
from ..bandwidth.usage import Usage
from ..flows.flow import Binding
from ..flows.rules import FlowRules
from ..links.condition import Grade
from ..scheduler import Scheduler, Work
from ..services.status import Status
from ..switches.programmer import Switches
from .lsp import Lsp, loosest, tightest
from .monitor import Monitor
from .observation import Observation
from .preemption_search import PreemptionSearch
from .route import NOWHERE, Demand, Route
from .search import RouteSearch

_MOST_PARTS = 64  # that one repair tries


@dataclass(eq=False)
class Repair:
    scheduler: Scheduler
    network: NetworkMap
    switches: Switches
    reservations: Reservations
    usage: Usage
    rules: FlowRules
    monitor: Monitor
    search: RouteSearch
    preemption_search: PreemptionSearch

    def decide(
        self, lsp: Lsp, barred: Set[int], has_twin: bool
    ) -> Work[Route | list[Binding] | None]:
        """A route for the whole LSP; or the flows that could do better without the rest."""
        status, active = lsp.status, lsp.intent.hops(lsp.intent.routing.active)
        if status.active.crowded and self.usage.is_settling(active):
            return None
        # Flows that crowd each other would go on doing so wherever they went together.
        crowd = status.active.crowded and not has_twin
        if crowd and (part := (yield from self._part(lsp, lsp.observation, barred))):
            return part
        offer = yield from self._improve(lsp, self.demand(lsp), status, barred)
        if status.ousted or (not offer and self.monitor.is_crowded_out(lsp)):
            offer = self._give_way(lsp, offer, barred)
            return (yield from self._part(lsp, self.search.observe(offer), barred)) or offer
        if not (
            offer and (yield from self._suits(offer, lsp.observation, lsp.bounds, lsp.bindings))
        ):
            return None if crowd else (yield from self._part(lsp, lsp.observation, barred))
        if status.active.crowded:
            if self.usage.is_settling(active):
                return None
            self.usage.note_leaving(active)
        return offer

    def demand(self, lsp: Lsp, some: Collection[Binding] | None = None) -> Demand:
        """That of the LSP, or of `some` of its flows."""
        fec = lsp.fec
        if some is None:
            mbps = self.usage.rate_mbps(lsp.key, fec.src), self.usage.rate_mbps(lsp.key, fec.dst)
            return Demand(fec, lsp.bounds, lsp.bps, lsp.owner, lsp.key, mbps)
        there, back = map(sum, zip(*map(self._mbps, some)))
        bounds, bps = tightest(one.bounds for one in some), sum(one.bps for one in some)
        return Demand(fec, bounds, bps, lsp.owner, lsp.key, (there, back))

    # Other paths

    def _improve(
        self, lsp: Lsp, demand: Demand, status: Status, barred: Set[int], *, or_same: bool = False
    ) -> Work[Route | None]:
        """The best that it can have, if that beats `status`. It preempts only if it has to."""
        old, search = lsp.intent, self.search
        closed = search.cables_on(barred)
        if demand.bps < lsp.bps:  # the rest of the LSP would still fill these
            closed |= self._overbooked(old)
        sound = self._sound(old, demand, status, barred)
        offer = yield from search.find(
            demand, old.routing.active, sound, closed, status.active.crowded
        )
        if offer and (or_same or not offer.runs_as(old)):
            met = search.judge(offer, demand.bounds, status.state == "degraded")
            if met.active.grade > Grade.DEAD and (status.ousted or met.beats(status)):
                if search.judge(offer, demand.bounds).active.grade >= Grade.DRAINED:
                    return offer
                # A flow that has lost its bandwidth takes no other that is outside its bounds.
                if not (status.ousted or (old.is_pathless and old.displaced_by)):
                    return (yield from self._preempt(demand, status, closed)) or offer
        return (yield from self._preempt(demand, status, closed))

    def _preempt(
        self, demand: Demand, status: Status, closed: frozenset[Hop]
    ) -> Work[Route | None]:
        wants_pair = demand.fec.constraints.protection != "none" and not demand.fec.fallback
        carried = status.active.grade >= Grade.DRAINED and not status.ousted
        for single in [False] * wants_pair + [True] * (not carried):
            offer = yield from self.preemption_search.find("repair", demand, closed, single)
            if offer and (status.ousted or self.search.judge(offer, demand.bounds).beats(status)):
                return offer
        return None

    def _sound(self, old: Route, demand: Demand, status: Status, barred: Set[int]) -> list[Path]:
        """The paths that it could keep. Those get new tunnels, so their switches must be there."""

        def can_keep(path: Path) -> bool:
            if not all(self.network.in_touch(d) and d not in barred for d in old.dpids(path)[1:-1]):
                return False
            hops = old.hops(path) if old.fec.shares or status.ousted else ()
            residuals = self.reservations.residuals(hops, demand.owner).values() if hops else ()
            return all(one.free >= demand.bps for one in residuals)

        conditions = zip(old.routing.paths, (status.active, status.backup))
        return [path for path, it in conditions if it and it.grade == Grade.GOOD and can_keep(path)]

    def _overbooked(self, route: Route) -> set[Hop]:
        hops = (hop for hop in route.footprint.crossings if self.reservations.shortage([hop]))
        return {way for hop in hops for way in route.hops((hop,))}

    def _give_way(self, lsp: Lsp, offer: Route | None, barred: Set[int]) -> Route:
        """It has to leave, if need be with no backup or no paths at all."""
        old, whom = lsp.intent, lsp.status.ousted
        if not whom:
            return Route(old.fec, NOWHERE, displaced_by="the other flows on its shared backup")
        if offer is None:
            ousted, active = self.reservations.ousted(lsp.owner), old.routing.active
            stays = lsp.status.active.grade and ousted.isdisjoint(old.hops(active))
            offer = Route(old.fec, Routing(active, None) if stays else NOWHERE)
        if not barred.isdisjoint(offer.dpids(offer.routing.active)):
            # Even a path that it keeps takes new entries. To have no paths takes none.
            offer = Route(old.fec, NOWHERE)
        lost = not offer.routing.active or (old.routing.backup and not offer.routing.backup)
        return replace(offer, displaced_by=whom) if lost else offer

    # When no one route suits all its flows

    def _suits(
        self, offer: Route, now: Observation, least: Bounds, bindings: Iterable[Binding]
    ) -> Work[bool]:
        """Whether none of these flows would be worse off. As a rule their `least` bounds tell."""
        then = self.search.observe(offer)
        if then.status(least).rank >= now.status(()).rank:
            return True
        for bounds in dict.fromkeys(one.bounds for one in bindings):
            if now.status(bounds).beats(then.status(bounds)):
                return False
            yield from self.scheduler.spend(0.4)
        return True

    def _part(self, lsp: Lsp, base: Observation, barred: Set[int]) -> Work[list[Binding] | None]:
        """Flows that could do better than `base` by themselves, found by halving.

        A half is not looked into if even its loosest bounds and its least rate would not help.
        """
        unwritable = self.switches.slow() | self.switches.refusing
        divisible = len(lsp.bindings) > 1 and lsp.confirmed and not lsp.partings
        if not (divisible and unwritable.isdisjoint(lsp.fec.head_ends)):
            return None
        troubled, common = [], base.status(())
        for one in list(lsp.bindings):
            alike = base.is_alike_for(one.bounds)
            troubled += (
                [] if (common if alike else base.status(one.bounds, True)).satisfied else [one]
            )
            yield from self.scheduler.spend(0.02 if alike else 0.3)
        if crowded := lsp.status.active.crowded:
            troubled.sort(key=self._mbps)
        else:
            troubled.sort(key=lambda one: (not one.bounds, one.bounds, -one.bps))
        parts = [troubled]
        for _ in range(_MOST_PARTS):
            if not (parts and (some := parts.pop())):
                break
            demand = self.demand(lsp, some)
            status, to_beat = (one.status(demand.bounds, True) for one in (lsp.observation, base))
            if len(some) < len(lsp.bindings):
                offer = yield from self._improve(lsp, demand, status, barred)
                better = offer and self.search.judge(offer, demand.bounds).beats(to_beat)
                if offer and better and (yield from self._suits(offer, base, demand.bounds, some)):
                    rest = [] if crowded or offer.displaces else troubled
                    return (yield from self._fill(lsp, offer, base, some, rest))
            if len(some) > 1:
                bounds, bps = loosest(one.bounds for one in some), min(one.bps for one in some)
                easiest = demand._replace(bounds=bounds, bps=bps, mbps=min(map(self._mbps, some)))
                offer = yield from self._improve(lsp, easiest, status, barred, or_same=True)
                if offer and self.search.judge(offer, bounds).beats(to_beat):
                    half = len(some) // 2
                    parts += [some[::2], some[1::2]] if crowded else [some[:half], some[half:]]
        return None

    def _fill(
        self, lsp: Lsp, offer: Route, base: Observation, some: list[Binding], rest: list[Binding]
    ) -> Work[list[Binding]]:
        """`some`, and as many of the `rest` as would gain by the offer and fit."""
        chosen, then = dict.fromkeys(some), self.search.observe(offer)
        bps = sum(one.bps for one in some)
        for one in (one for one in rest if one not in chosen):
            gains = then.status(one.bounds, True).beats(base.status(one.bounds, True))
            fits = gains and self.reservations.fits(lsp.owner, offer.needs(bps + one.bps))
            if fits and len(chosen) + 1 < len(lsp.bindings):
                chosen[one], bps = None, bps + one.bps
            yield from self.scheduler.spend()
        return list(chosen)

    def _mbps(self, binding: Binding) -> tuple[float, float]:
        fec = binding.lsp.fec
        rates = self.rules.rates(binding) if fec.queue == PREFERRED_QUEUE else {}
        return rates.get(fec.src, (0.0,))[0], rates.get(fec.dst, (0.0,))[0]
