"""SEA: a cost within 1 + ε of the least, under one bound.

Lorenz and Raz, "A simple efficient approximation scheme for the restricted shortest path problem".
LARAC+SEA is Section VII of the paper in `larac`.
"""

from __future__ import annotations

import contextlib
import math

from ..arrays import Walk
from ..query import LimitReached, Query, Walks
from .larac import answer, maximise, relax
from .scaling import Bracket


def sea(query: Query) -> Walks:
    """Fig. 3: the bottleneck cost brackets the optimum within a factor of n."""
    bracket = Bracket(query, query.graph.out.weights[:, 1:])
    with contextlib.suppress(LimitReached):
        bracket.bound_by_bottleneck()
        _improved_hassin(bracket)
    return bracket.answer()


def larac_sea(query: Query) -> Walks:
    """LARAC's last two paths bracket the optimum, often so well that nothing is left to do."""
    relaxation = relax(query, maximise)
    lower, upper = relaxation.cheap.cost, relaxation.fast.cost
    if upper <= (1 + query.epsilon) * lower:
        return answer(relaxation)
    bracket = Bracket(query, query.graph.out.weights[:, 1:])
    bracket.offer(relaxation.solution)
    with contextlib.suppress(LimitReached):
        if lower == 0:  # The paper's costs are positive.
            bracket.bound_by_bottleneck()
        else:
            bracket.lower, bracket.upper = lower, upper
        _improved_hassin(bracket)
    bracket.lower = max(bracket.lower, relaxation.lower_bound)
    return bracket.answer()


def _improved_hassin(bracket: Bracket) -> None:
    """Fig. 2, Hassin′: narrow the bracket with cheap tests, then solve once at full precision."""
    if bracket.value == 0:
        return
    # The paper rounds this up, which suits only whole costs.
    half_upper = bracket.upper / 2
    while half_upper / bracket.lower > 2:
        middle = math.sqrt(bracket.lower) * math.sqrt(half_upper)
        if _sppp(bracket, middle, middle, 1.0) is None:
            bracket.lower = middle
        else:
            half_upper = middle
    epsilon = bracket.query.epsilon
    _sppp(bracket, bracket.lower, 2 * half_upper, epsilon)
    bracket.lower = max(bracket.lower, bracket.value - epsilon * bracket.lower)  # Lemma 3


def _sppp(bracket: Bracket, lower: float, upper: float, epsilon: float) -> Walk | None:
    """Fig. 1: if the optimum is at most `upper`, a path within `lower` · `epsilon` of it."""
    nodes = bracket.query.graph.nodes
    per_unit = (nodes + 1) / lower / epsilon
    return bracket.solve_rounded(per_unit, upper * per_unit // 1 + nodes + 1)
