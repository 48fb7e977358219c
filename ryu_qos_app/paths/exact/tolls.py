"""Tolls on contested links: the dual of Suurballe's problem.

Two disjoint paths pay each toll at most once. So whatever the tolls, a pair's objective is at
least the sum of its two tolled objectives, less the sum of all tolls. Good tolls lift the best
tolled path to half of the best pair, and leave few paths that are worth a partner.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Walk
from ..driver import Blend, distances, follow, make_guide
from ..query import NO_LIMIT, Query
from ..residual import Residual
from .listing import Leads


class TolledPair(NamedTuple):
    """The disjoint pair of least weight, whatever the bounds, as `residual.pairs(second)`.

    `tolls` has one for each arc. A pair pays at most `total`.
    """

    residual: Residual
    second: Walk
    tolls: Floats
    total: float


def suurballe(query: Query, mix: Floats) -> TolledPair | None:
    """The best pair under mix · weights, or None if there is no pair. Ignores risk groups."""
    graph, source, target = query.graph, query.source, query.target
    ahead, tree = distances(graph, mix, query.closed, target)
    if ahead[source] == math.inf:
        return None
    first = follow(graph, tree, source, target)
    ahead = np.minimum(ahead, ahead[source])
    detour = np.maximum(graph.out.weights @ mix + ahead[graph.out.far] - ahead[graph.tail], 0.0)
    residual = Residual(query, first, split=query.protection == "node", weights=detour[:, None])

    extra, tree = distances(residual.graph, np.ones(1), residual.open, target)
    if extra[source] == math.inf:
        return None
    second = follow(residual.graph, tree, source, target)
    behind, _ = distances(residual.graph.reversed(), np.ones(1), residual.open, source)
    # Both potentials give optimal tolls. Their mean leaves fewer paths tied with the best.
    potential = (np.minimum(extra, extra[source]) - np.minimum(behind, extra[source])) / 2

    tails, heads = residual.exit[graph.tail[first]], graph.out.far[first]
    on_links = np.maximum(potential[tails] - potential[heads], 0.0)
    on_nodes = np.maximum(potential[: graph.nodes] - potential[residual.exit], 0.0)
    tolls = on_nodes[graph.out.far]
    tolls[first] += on_links
    return TolledPair(residual, second, tolls, float(on_links.sum() + on_nodes.sum()))


def tolled_leads(query: Query, blends: list[Blend]) -> Leads:
    """Rank paths with tolls fitted to the last blend, which is the best."""
    objectives = [blend for blend in blends if blend[-1] < math.inf]
    units = np.diag(query.scale)[query.scale > 0].tolist() if len(query.scale) <= 4 else []
    objectives = [[*unit, NO_LIMIT, 0.0] for unit in units] + objectives
    found = suurballe(query, np.array(objectives[-1][:-2]) if objectives else query.scale)
    if found is None:
        raise query.infeasible()

    graph = query.graph.weighted(np.column_stack([query.graph.out.weights, found.tolls]))
    leading = replace(query, graph=graph)
    leading.limit, leading.scale = np.append(query.limit, NO_LIMIT), np.append(query.scale, 0.0)
    lead_blends = [[*blend[:-2], 0.0, *blend[-2:]] for blend in blends]
    lead_blends += [[*blend[:-2], 1.0, NO_LIMIT, blend[-1]] for blend in reversed(objectives)]
    return Leads(leading, make_guide(leading, lead_blends), found.total)
