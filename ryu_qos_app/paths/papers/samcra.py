"""SAMCRA: the path of least non-linear length.

Van Mieghem and Kuipers, "Concepts of exact QoS routing algorithms". Its four concepts are the
non-linear length, many sub-paths a node, non-dominance, and look-ahead by each metric alone.
"""

from __future__ import annotations

from ..arrays import Flags
from ..driver import PathSearch, make_guide
from ..query import Query, Walks


def samcra_search(query: Query, closed: Flags | None = None) -> PathSearch:
    return PathSearch(query, make_guide(query, closed=closed), closed)


def samcra(query: Query) -> Walks:
    walk = samcra_search(query).find()
    if walk is None:
        raise query.infeasible()
    return Walks((walk,), optimal=True)
