"""The other complete search for pairs: branch on what the two best paths share."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from ..arrays import Walk
from ..driver import Blend, PathSearch, make_guide
from ..incumbent import Incumbent
from ..query import LimitReached, Query

Avoided = frozenset[int]
"""Risks that a path must avoid."""

_MOST_BRANCHES = 50_000
_STEPS_PER_CALL = 2_000


class _TurnOver(Exception):
    """The steps ran out. What was found is remembered, so the branch can be taken up again."""


class _Best(NamedTuple):
    value: float
    walk: Walk
    risks: tuple[int, ...]


class Branching:
    """Quick when a few bottlenecks decide the answer, however many paths there are.

    A branch gives each path of the pair some risks to avoid. If the best two paths under those
    terms share a risk, one or the other must avoid that too, which makes two branches.
    """

    def __init__(self, query: Query, blends: Sequence[Blend]) -> None:
        self._query, self._blends = query, blends
        self._known: dict[Avoided, _Best] = {}
        self._seen: set[frozenset[Avoided]] = set()
        self._order = itertools.count(0, -1)
        self._queue: list[tuple[float, int, Avoided, Avoided]] = [
            (0.0, 0, frozenset(), frozenset())
        ]
        self._unfinished: dict[Avoided, PathSearch] = {}
        self._steps = 0

    def run(self, best: Incumbent, steps: int) -> None:
        """Improve `best`, or its lower bound, for about `steps` steps."""
        self._steps += steps
        while self._steps > 0:
            best.prove(self._queue[0][0] if self._queue else math.inf)
            if best.settled:
                return
            self._query.check_time()
            if len(self._seen) + len(self._known) > _MOST_BRANCHES:
                raise LimitReached("the memory limit was reached")
            self._steps -= _STEPS_PER_CALL
            branch = heapq.heappop(self._queue)
            try:
                self._split(best, *branch[2:])
            except _TurnOver:
                heapq.heappush(self._queue, branch)

    def _split(self, best: Incumbent, first: Avoided, second: Avoided) -> None:
        one, other = self._best(first, best.cutoff), self._best(second, best.cutoff)
        if one.value + other.value >= best.cutoff:
            return
        shared = [risk for risk in one.risks if risk in other.risks]
        if not shared:
            best.offer(one.walk, other.walk)
            return
        partner = self._best(frozenset(one.risks), best.cutoff)
        if partner.walk:
            best.offer(one.walk, partner.walk)

        def values(risk: int) -> list[float]:
            return [
                self._best(first | {risk}, best.cutoff).value + other.value,
                self._best(second | {risk}, best.cutoff).value + one.value,
            ]

        # Try each, and take the one whose weaker branch has the highest bound.
        risk = max(shared, key=lambda risk: sorted(values(risk)))
        branches = (first | {risk}, second), (first, second | {risk})
        for value, branch in zip(values(risk), branches):
            if value < best.cutoff and frozenset(branch) not in self._seen:
                self._seen.add(frozenset(branch))
                heapq.heappush(self._queue, (value, next(self._order), *branch))

    def _best(self, avoided: Avoided, cutoff: float) -> _Best:
        """The best path that avoids these risks, if it can be in a pair below `cutoff`."""
        if avoided in self._known:
            return self._known[avoided]
        query = self._query
        query.check_time()
        search = self._unfinished.pop(avoided, None)
        if search is None:
            closed = query.closing(avoided)
            guide = make_guide(query, self._blends, closed)
            search = PathSearch(query, guide, closed)
            self._steps -= _STEPS_PER_CALL + len(guide.ahead) * len(query.graph.tail)
        least_partner = self._known[frozenset()].value if avoided else 0.0
        before = search.steps
        finished = search.run(cutoff - least_partner, max(self._steps, _STEPS_PER_CALL))
        self._steps -= search.steps - before
        if not finished:
            self._unfinished = {avoided: search}
            raise _TurnOver
        walk = search.walk or []
        value = query.objective(query.graph.totals(walk)) if walk else math.inf
        self._known[avoided] = _Best(value, walk, tuple(query.risks_along(walk)))
        return self._known[avoided]
