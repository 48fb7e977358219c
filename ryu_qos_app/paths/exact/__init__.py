"""The default algorithm: the best path or pair, with proof.

Most requests fall to one short search under cheap lower bounds. The rest earn stronger ones.
"""

from __future__ import annotations

from ..query import Query, Walks
from .pair import best_pair
from .path import best_path


def solve(query: Query) -> Walks:
    return best_path(query) if query.protection == "none" else best_pair(query)
