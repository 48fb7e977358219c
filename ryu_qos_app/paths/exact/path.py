"""The best single path."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..arrays import Floats
from ..driver import PathSearch, make_guide, proved, shortest
from ..incumbent import Incumbent
from ..kernels.labels import Guide
from ..query import LimitReached, Query, Walks
from .blends import even_blend, tuned_blends

_BEAM_WIDTHS = (4, 64)


def quick_attempts(query: Query) -> Iterator[tuple[Guide, int]]:
    """Cheap guides, each with as many steps as the next stage would take to prepare.

    The first looks only near the target. In a well-connected graph the search from the source
    soon gets there, and most nodes are never touched.
    """
    blends, arcs = even_blend(query), len(query.graph.tail)
    yield make_guide(query, blends, reach=8 * math.isqrt(query.graph.nodes)), 2_000 + 2 * arcs
    yield make_guide(query, blends), 50_000 + 8 * arcs


def best_path(query: Query) -> Walks:
    best = Incumbent(query, paths=1)
    try:
        for guide, steps in quick_attempts(query):
            search = PathSearch(query, guide)
            if search.run(steps=steps):
                if search.walk is None:
                    raise query.infeasible()
                return Walks((search.walk,), optimal=True)
            best.prove(proved(search.labels))
        _search_hard(query, best)
    except LimitReached as limit:
        return best.answer(limit)
    return best.answer()


def _search_hard(query: Query, best: Incumbent) -> None:
    def oracle(mix: Floats) -> Floats | None:
        walk = shortest(query, mix)
        if walk is None:
            return None
        best.offer(walk)
        return query.graph.totals(walk)

    blends = tuned_blends(query, best, oracle)
    if best.settled:
        return
    guide = make_guide(query, blends)
    # Keeping a few labels a node proves nothing, but finds a good path to prune by and to
    # return if a limit ends the full search.
    for width in _BEAM_WIDTHS:
        search = PathSearch(query, guide, keep=width)
        search.run(best.cutoff)
        if search.walk is not None:
            best.offer(search.walk)
    search = PathSearch(query, guide)
    try:
        search.run(best.cutoff)
    finally:
        best.prove(proved(search.labels))
    if search.walk is not None:
        best.offer(search.walk)
    best.prove()
