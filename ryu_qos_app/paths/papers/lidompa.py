"""LIDOMPA and NODOMPA: pairs made of a shortest path and one path of its modified graph.

Xiong et al., "Multi-constrained shortest disjoint paths for reliable QoS routing",
Sections IV and VII. The paper calls them exact, but the best pair can differ from the shortest
path by a path and a cycle. So their failure proves nothing, and their answer is called optimal
only when it is twice the shortest path's length.
"""

from __future__ import annotations

import itertools

import numpy as np

from ..arrays import Floats, Walk
from ..driver import Search, make_guide
from ..incumbent import Incumbent
from ..kernels.sand import advance_with_sand
from ..query import SLACK, LimitReached, Query, Walks
from ..residual import Residual
from ..results import Undecided
from .samcra import samcra_search


def lidompa(query: Query) -> Walks:
    """Link-disjoint for protection "link"; for "node" it is NODOMPA, which differs in step 6."""
    best = Incumbent(query, paths=2)
    try:
        for first in _shortest_paths(query, best):
            if not best.settled:
                _combine(query, first, best)
    except LimitReached as limit:
        return best.answer(limit)
    if not best.walks:
        raise Undecided("no second path makes a pair with the shortest; try exact")
    return best.answer()


def _shortest_paths(query: Query, best: Incumbent) -> list[Walk]:
    """Steps 1 and 2: the paths of least length. Two that are disjoint settle `best`."""
    search = samcra_search(query)
    first = search.find()
    if first is None:
        raise query.infeasible()
    length, shortest = query.value(first), [first]
    best.prove(2 * length)
    while not best.settled and (tied := search.find(length * SLACK + 1e-100)) is not None:
        query.check_time()
        for other in shortest:
            if query.are_disjoint(other, tied):
                best.offer(other, tied)
        shortest.append(tied)
    return shortest


def _combine(query: Query, first: Walk, best: Incumbent) -> None:
    """Steps 3 to 6: offer each candidate optimal solution (COS) that `first` is part of."""
    residual = Residual(query, first)
    search = _SecondPaths(residual, query.protection == "node")
    # A pair is no shorter than its summed totals are, so a second path that is as long as the
    # best pair cannot improve it. The paper lists these too; the answer is the same.
    while (second := search.find(best.cutoff / 2)) is not None:
        pairs = residual.pairs(second)
        if query.protection == "node":
            # Classes β and δ, in which the two paths meet, have more than one grouping.
            pairs = itertools.takewhile(lambda pair: query.are_disjoint(*pair), pairs)
        query.check_time()
        for pair in pairs:
            best.offer(*pair)
            query.check_time()


class _SecondPaths(Search):
    """Step 4: M-SAMCRA, under the contractive constraint vector (CCV) and SAND."""

    def __init__(self, residual: Residual, node_disjoint: bool) -> None:
        super().__init__(residual.doubled())
        self._guide = make_guide(self.query)
        self._on_first = np.zeros(residual.graph.nodes, np.uint8)
        self._on_first[residual.inner] = 1
        self._backward = (residual.origin < 0).astype(np.uint8)
        self._strict = int(node_disjoint)
        # Starting with these totals, under twice the bounds, is to search under the CCV.
        self.labels.totals[0] = _never_undone(residual)

    def advance(self, cutoff: float) -> int:
        query = self.query
        return advance_with_sand(
            query.graph.out, self._guide, self.labels, query.closed, query.target, cutoff,
            self._on_first, self._backward, self._strict,
        )  # fmt: skip


def _never_undone(residual: Residual) -> Floats:
    """Theorem 3: the weight of the first path up to its first exit, and from its last entry."""
    graph, first = residual.graph, residual.first
    # Each inner node has one backward arc in, and one out.
    exits = np.flatnonzero(np.diff(graph.out.start)[residual.inner] > 1)
    entries = np.flatnonzero(np.diff(graph.into.start)[residual.inner] > 1)
    before = exits[0] + 1 if len(exits) else len(first)
    after = entries[-1] + 1 if len(entries) else 0
    return residual.query.graph.totals(first[:before] + first[max(before, after) :])
