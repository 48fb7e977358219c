"""PSCSP: LARAC's bound by Megiddo's parametric search.

Section VI of the paper in `larac`, in its Dijkstra form. Dijkstra's algorithm is run with the
weights cost + λ* delay although λ* is unknown. A comparison turns on which side of some λ it
lies, and one ordinary shortest path at that λ tells.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass

from ..arrays import Walk
from ..query import Query, Walks
from .larac import DelayCost, Relaxation, answer, relax


class _Interval:
    """The multipliers between which λ* is known to lie."""

    def __init__(self, relaxation: Relaxation[Walk]) -> None:
        self._relaxation = relaxation
        self._low, self._high = 0.0, math.inf

    def is_negative(self, p: float, q: float) -> bool:
        """Whether p + q λ* < 0, which is the paper's test (22)."""
        if q == 0:
            return p < 0
        root = -p / q
        if self._low < root < self._high:
            if self._relaxation.probe(root).delay > self._relaxation.bound:
                self._low = root
            else:
                self._high = root
        return q < 0 if root <= self._low else q > 0


@dataclass
class _Label:
    interval: _Interval
    node: int
    delay: float = 0.0
    cost: float = 0.0
    arc: int = -1

    def __lt__(self, other: _Label) -> bool:
        return self.interval.is_negative(self.cost - other.cost, self.delay - other.delay)


def pscsp(query: Query) -> Walks:
    return answer(relax(query, lambda relaxation: _search(query, relaxation)))


def _search(query: Query, relaxation: Relaxation[Walk]) -> None:
    """The path found is shortest all through the interval, so λ* is one of its probed ends."""
    out, interval = query.graph.out, _Interval(relaxation)
    queue = [_Label(interval, query.source)]
    labels, settled = {query.source: queue[0]}, set()
    while (label := heapq.heappop(queue)).node != query.target:
        if labels[label.node] is not label:
            continue
        query.check_time()
        settled.add(label.node)
        for arc in range(out.start[label.node], out.start[label.node + 1]):
            head = out.far.item(arc)
            if head in settled or query.closed[out.edge[arc]]:
                continue
            delay, cost = out.weights[arc].tolist()
            onward = _Label(interval, head, label.delay + delay, label.cost + cost, arc)
            if head not in labels or onward < labels[head]:
                labels[head] = onward
                heapq.heappush(queue, onward)

    walk, node = [], query.target
    while node != query.source:
        walk.append(labels[node].arc)
        node = query.graph.tail.item(walk[-1])
    found = labels[query.target]
    relaxation.consider(walk[::-1], DelayCost(found.delay, found.cost))
