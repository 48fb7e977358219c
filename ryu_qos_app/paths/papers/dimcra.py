"""Two heuristics for disjoint pairs: remove-find, and DIMCRA of Guo, Kuipers and Van Mieghem.

Both follow Section II.2 of Xiong et al., "Multi-constrained shortest disjoint
paths for reliable QoS routing".
"""

from __future__ import annotations

import numpy as np

from ..query import Query, Walks
from ..residual import Residual
from ..results import Undecided
from .samcra import samcra, samcra_search


def remove_find(query: Query) -> Walks:
    """The shortest path, then the shortest in what is left of the graph."""
    (first,) = samcra(query).walks
    second = samcra_search(query, query.closing(query.risks_along(first))).find()
    if second is None:
        raise Undecided("remove-find found no partner for the shortest path; try exact")
    return Walks((first, second), lower_bound=2 * query.value(first))


def dimcra(query: Query) -> Walks:
    """Let the second path undo parts of the first; drop the links of a path that is too long."""
    (first,) = samcra(query).walks  # step 1
    residual = Residual(query, first, split=query.protection == "node")  # step 2
    modified, removed = residual.doubled(), residual.open.copy()
    while (second := samcra_search(modified, removed).find()) is not None:  # step 3
        pair = next(residual.pairs(second))  # step 4
        too_long = [walk for walk in pair if not query.fits(query.graph.totals(walk))]  # step 5
        if not too_long:
            return Walks(pair, lower_bound=2 * query.value(first))
        # The links of the first path have no copy in the modified graph, so they stay.
        removed[residual.graph.out.edge[np.isin(residual.origin, np.concatenate(too_long))]] = 1
        query.check_time()
    raise Undecided("dimcra ran out of second paths; try exact")
