"""LARAC+SEA against SEA on Harary graphs: Table 1 of the LARAC paper."""

import itertools
import statistics
from unittest import mock

import networkx as nx

from ryu_qos_app import Network, constrained_path
from ryu_qos_app.paths import driver

from . import instances
from .measure import panels, save, timed

EPSILON = 0.05
ALGORITHMS = ("sea", "larac", "larac-sea", "exact")
GRAPHS = {1000: 3, 2000: 1}  # by nodes
TABLE_BYTES = 3 * 2**30


def _run(nodes, degree, seed):
    """The paper gives no ends or bound: these are opposite nodes, and 1.5 times the least delay."""
    graph, ends = instances.harary(degree, nodes, seed), (0, nodes // 2)
    network = Network(graph)
    bounds = {"delay": 1.5 * nx.dijkstra_path_length(graph, *ends, "delay")}
    constrained_path(network, 0, 0, bounds, minimize="cost")  # reads the weights
    for algorithm in ALGORITHMS:
        path, taken = timed(
            constrained_path, network, *ends, bounds,
            minimize="cost", algorithm=algorithm, epsilon=EPSILON, time_limit=20,
        )  # fmt: skip
        cost = path.totals["cost"]
        kept = cost <= (1 + EPSILON) * path.lower_bound
        yield {"algorithm": algorithm, "cost": cost, "seconds": taken, "within_epsilon": kept}


def main():
    # The largest of these tables outgrow the usual limit, at which a scheme gives up its promise.
    with mock.patch.object(driver, "MEMORY_LIMIT_BYTES", TABLE_BYTES):
        records = list(_rows())
    _plot(records)
    return ()


def _rows():
    for nodes, degree in itertools.product(GRAPHS, (6, 16, 32)):
        runs = [run for seed in range(GRAPHS[nodes]) for run in _run(nodes, degree, seed)]
        row = {"nodes": nodes, "degree": degree}
        for algorithm, key in itertools.product(ALGORITHMS, ("cost", "seconds", "within_epsilon")):
            values = [run[key] for run in runs if run["algorithm"] == algorithm]
            row[f"{algorithm} {key}"] = statistics.fmean(values)
        print(*(f"{key}={value:.5g}" for key, value in row.items()), sep=", ", flush=True)
        yield row


def _plot(records):
    figure, (time, cost) = panels(1, 2)
    labels = [f"{row['nodes']}\n{row['degree']}" for row in records]
    for algorithm, marker in zip(ALGORITHMS, "os^x"):
        milliseconds = [row[f"{algorithm} seconds"] * 1e3 for row in records]
        excess = [100 * (row[f"{algorithm} cost"] / row["exact cost"] - 1) for row in records]
        time.plot(labels, milliseconds, marker, label=algorithm)
        cost.plot(labels, excess, marker)
    time.set(yscale="log", ylabel="mean time (ms)", xlabel="nodes, degree")
    cost.set(ylabel="dearer than exact (%)", xlabel="nodes, degree")
    figure.legend(loc="outside upper center", ncols=len(ALGORITHMS))
    save("sea", records, figure)
