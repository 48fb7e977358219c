"""Approximation schemes for one bound and for many.

Xue, Zhang, Tang and Thulasiraman, "Polynomial time approximation algorithms for multi-constrained
QoS routing". In OMCP the first bound is enforced, and the largest share of any other is minimised.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

from ..arrays import Floats
from ..query import SLACK, LimitReached, Query, Walks
from ..results import Undecided
from .scaling import Bracket


def fptas_dclc(query: Query) -> Walks:
    return _dclc(query, query.graph.out.weights[:, 1:], query.epsilon).answer()


def approx_omcp(query: Query) -> Walks:
    return _approximate(query, query.epsilon).answer()


def fptas_omcp(query: Query) -> Walks:
    """Algorithm 5."""
    bracket = _approximate(query, 0.5)
    bracket.upper = bracket.value
    # There is no lower bound only if the path is perfect, or if a limit was reached.
    if bracket.lower > 0:
        with contextlib.suppress(LimitReached):
            _narrow(bracket, _test_positive, 1.0)
            _finish(bracket, query.epsilon)
    return bracket.answer()


def fast_dmcp(query: Query) -> Walks:
    """Algorithm 6: costs are rounded up, more finely each time that the guess of hops doubles."""
    bracket = Bracket(query, _shares(query))
    hops, most_hops = 1, query.graph.nodes - 1
    while True:
        per_unit = hops / query.epsilon
        walk = bracket.solve_rounded(per_unit, per_unit * SLACK // 1)
        if walk is not None and query.fits(query.graph.totals(walk)):
            return Walks((walk,))
        if hops == most_hops:
            raise Undecided(
                f"no path has a share of {query.epsilon:g} to spare in each bound after the first; "
                "try a smaller epsilon, or exact"
            )
        hops = min(2 * hops, most_hops)


def _shares(query: Query) -> Floats:
    """Each arc's share of each bound but the first."""
    shares: Floats = query.graph.out.weights[:, 1:] * query.inverse[1:]
    return shares


def _approximate(query: Query, epsilon: float) -> Bracket:
    """Algorithm 4: solve for one cost, each arc's largest share."""
    shares = _shares(query)
    single = _dclc(query, shares.max(axis=1, keepdims=True), epsilon)
    bracket = Bracket(query, shares)
    bracket.offer(single.walk)
    bracket.lower = single.lower / shares.shape[1]  # Theorem 5.1
    return bracket


def _dclc(query: Query, costs: Floats, epsilon: float) -> Bracket:
    """Algorithm 3: coarse tests that are very cheap, then finer ones, then one exact table."""
    bracket = Bracket(query, costs)
    nodes = query.graph.nodes
    with contextlib.suppress(LimitReached):
        bracket.bound_by_bottleneck()
        if bracket.value > 0:
            _narrow(bracket, _test_natural, min(math.log2(nodes) ** 2, nodes - 1))
            _narrow(bracket, _test_positive, 1.0)
            _finish(bracket, epsilon)
    return bracket


def _narrow(bracket: Bracket, test: Callable[[Bracket, float, float], bool], error: float) -> None:
    """A test that passes at c proves an optimum below c (1 + error); one that fails, above c."""
    while bracket.upper >= 2 * (1 + error) * bracket.lower:
        guess = math.sqrt(bracket.lower) * math.sqrt(bracket.upper / (1 + error))
        if test(bracket, guess, error):
            bracket.upper = guess * (1 + error)
        else:
            bracket.lower = guess


def _test_natural(bracket: Bracket, guess: float, error: float) -> bool:
    """TEST_N: costs are rounded down, and solved by Algorithm 2."""
    steps = (bracket.query.graph.nodes - 1) / error
    return bracket.solve_rounded(steps / guess, steps * SLACK // 1, plus=0) is not None


def _test_positive(bracket: Bracket, guess: float, error: float) -> bool:
    """TEST_P: costs are rounded up, and solved by Algorithm 1."""
    hops = bracket.query.graph.nodes - 1
    return bracket.solve_rounded(hops / error / guess, hops / error // 1 + hops) is not None


def _finish(bracket: Bracket, epsilon: float) -> None:
    """The last line of Algorithms 3 and 5, whose path is within `epsilon` · lower of the best."""
    hops = bracket.query.graph.nodes - 1
    per_unit = hops / bracket.lower / epsilon
    bracket.solve_rounded(per_unit, bracket.upper * per_unit * SLACK // 1 + hops)
    bracket.lower = max(bracket.lower, bracket.value - epsilon * bracket.lower)
