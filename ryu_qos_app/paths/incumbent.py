"""The best answer so far, and the best lower bound."""

from __future__ import annotations

import math

from .arrays import Walk
from .query import SLACK, LimitReached, Query, Walks


class Incumbent:
    """Only an objective below `cutoff` is worth finding."""

    def __init__(self, query: Query, paths: int) -> None:
        self._query, self.paths = query, paths
        self.walks: tuple[Walk, ...] = ()
        self.cutoff = math.inf if query.least_cost else paths * SLACK * SLACK
        self.lower_bound = 0.0

    @property
    def settled(self) -> bool:
        """Whether it is proved that nothing better exists."""
        return self.lower_bound >= self.cutoff

    def offer(self, *walks: Walk, value: float | None = None) -> None:
        """Keep the walks if they are feasible and better. `value` vouches for them."""
        if value is None:
            value = self._query.value(*walks)
        if value < self.cutoff:
            self.walks = walks
            # Whole costs improve by at least 1. Others must improve by more than rounding does.
            margin = value * 2e-10
            whole = self._query.least_cost and self._query.whole[-1]
            self.cutoff = value - (max(0.999, margin) if whole else margin)

    def prove(self, lower_bound: float = math.inf) -> None:
        """Record that nothing better than the incumbent is below `lower_bound`."""
        self.lower_bound = max(self.lower_bound, lower_bound)

    def answer(self, limit: LimitReached | None = None) -> Walks:
        """The result of a search that ended, or was stopped by `limit`."""
        if self.walks:
            return Walks(self.walks, self.settled, self.lower_bound)
        raise self._query.infeasible() if limit is None or self.settled else limit
