"""LARAC and LARAC-BIN: least cost under one bound, by Lagrangian relaxation.

Xiao, Thulasiraman, Xue and Jüttner, "The constrained shortest path problem: algorithmic approaches
and an algebraic study with generalization". L(λ) is the least of cost + λ (delay − T) over all
paths. It is a lower bound for every λ ≥ 0, and at its best, λ*, it equals the LP relaxation.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..arrays import Walk
from ..driver import shortest
from ..query import LimitReached, Query, Walks

Solution = TypeVar("Solution")


class DelayCost(NamedTuple):
    delay: float
    cost: float


class Relaxation(Generic[Solution]):
    """What the calls to an oracle have shown.

    `oracle(a, b)` returns the solution with the least a · delay + b · cost, and its totals.
    Nothing here needs that to be a path, so this is also the MCRT problem of Fig. 2. `cheap` is
    the latest solution that breaks the bound (p_c), and `fast` the latest that meets it (p_d).
    """

    def __init__(
        self, oracle: Callable[[float, float], tuple[Solution, DelayCost]], bound: float
    ) -> None:
        self._oracle, self.bound = oracle, bound
        self.solution, self.cheap = oracle(0.0, 1.0)
        self.fast = self.cheap
        self.lower_bound = self.cheap.cost
        if self.cheap.delay > bound:
            self.solution, self.fast = oracle(1.0, 0.0)
        self._least_cost = self.fast.cost

    @property
    def feasible(self) -> bool:
        return self.fast.delay <= self.bound

    @property
    def open(self) -> bool:
        """Whether the bound matters: otherwise `solution` costs no more than any other."""
        return self.fast.cost > self.cheap.cost

    def probe(self, multiplier: float) -> DelayCost:
        """Evaluate L at `multiplier`. Returns the totals that attain it."""
        solution, found = self._oracle(multiplier, 1.0)
        rounding = 1e-14 * multiplier * self.bound
        value = found.cost + multiplier * (found.delay - self.bound) - rounding
        self.lower_bound = max(self.lower_bound, value)
        if found.delay > self.bound:
            self.cheap = found
        else:
            self.fast = found
            self.consider(solution, found)
        return found

    def consider(self, solution: Solution, totals: DelayCost) -> None:
        if totals.delay <= self.bound and totals.cost < self._least_cost:
            self.solution, self._least_cost = solution, totals.cost


def maximise(relaxation: Relaxation[Solution]) -> None:
    """Fig. 1: probe where the two solutions in hand cost the same, until none is cheaper there."""
    while relaxation.open:
        cheap, fast = relaxation.cheap, relaxation.fast
        multiplier = (cheap.cost - fast.cost) / (fast.delay - cheap.delay)
        found = relaxation.probe(multiplier)
        level = cheap.cost + multiplier * cheap.delay
        if found.cost + multiplier * found.delay >= level * (1 - 1e-12):
            return


def bisect(relaxation: Relaxation[Solution], epsilon: float) -> None:
    """Fig. 4, with τ such that L is within `epsilon` of L(λ*), both as an amount and as a share."""
    slack = relaxation.bound - relaxation.fast.delay
    if slack == 0:  # The figure divides by it.
        maximise(relaxation)
        return
    begin, end = 0.0, (relaxation.fast.cost - relaxation.cheap.cost) / slack
    negligible = 1e-12 * relaxation.fast.cost
    relaxation.probe(end)
    while (end - begin) * slack > max(epsilon * min(relaxation.lower_bound, 1.0), negligible):
        middle = (begin + end) / 2
        if relaxation.probe(middle).delay <= relaxation.bound:
            end = middle
        else:
            begin = middle


def relax(query: Query, method: Callable[[Relaxation[Walk]], None]) -> Relaxation[Walk]:
    """Run a search for λ* with Dijkstra as the oracle, until it ends or time does."""

    def oracle(per_delay: float, per_cost: float) -> tuple[Walk, DelayCost]:
        if per_delay and per_cost:
            query.check_time()
        walk = shortest(query, np.array([per_delay, per_cost]))
        if walk is None:
            raise query.infeasible()
        return walk, DelayCost(*query.graph.totals(walk).tolist())

    relaxation = Relaxation(oracle, float(query.limit[0]))
    if not relaxation.feasible:
        raise query.infeasible()
    if relaxation.open:
        with contextlib.suppress(LimitReached):
            method(relaxation)
    return relaxation


def answer(relaxation: Relaxation[Walk]) -> Walks:
    return Walks((relaxation.solution,), lower_bound=relaxation.lower_bound)


def larac(query: Query) -> Walks:
    return answer(relax(query, maximise))


def larac_bin(query: Query) -> Walks:
    return answer(relax(query, lambda relaxation: bisect(relaxation, query.epsilon)))
