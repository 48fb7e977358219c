import random

import networkx as nx
import pytest

from ryu_qos_app.dataplane.best_effort import FewestHops

from .fabric import Fabric


@pytest.mark.parametrize("seed", range(10))
def test_routes_take_the_fewest_hops_whatever_the_order_of_discovery(seed):
    cables = Fabric.random(random.Random(seed)).cables
    graph = nx.Graph((hop.src.dpid, hop.dst.dpid) for hop in cables)
    for target in graph:
        exits = FewestHops(cables).towards(target)
        assert exits == FewestHops(cables[::-1]).towards(target)
        distance = nx.shortest_path_length(graph, target)
        assert {d: distance[hop.dst.dpid] + 1 for d, hop in exits.items()} | {target: 0} == distance
