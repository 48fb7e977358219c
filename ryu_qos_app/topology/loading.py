"""From a user's file or name to a topology, or to its demands."""

from __future__ import annotations

import os
import re
from importlib import resources
from pathlib import Path

from .. import collector
from .brite import parse_brite
from .documents import as_mapping, parse_document
from .gml import parse_gml
from .graphml import parse_graphml
from .graphs import topology_from_graph
from .model import Demand, Topology, TopologyError
from .names import suggestion
from .nodelink import TOPOHUB_PREFIX, parse_node_link, read_topohub
from .records import Record
from .schema import (
    DEMAND_ALIASES,
    DEMAND_KEYS,
    LINK_ALIASES,
    LINK_KEYS,
    build_demands,
    build_topology,
)
from .spreadsheets import parse_table
from .text import FilePath, read_text

_SHIPPED = "ryu_qos_app.topologies"
_GRAPH_READERS = {"gml": parse_gml, "graphml": parse_graphml, "brite": parse_brite}
_SUFFIXES = {
    **dict.fromkeys([".yaml", ".yml", ".json"], "document"),
    **dict.fromkeys([".csv", ".tsv"], "table"),
    **{f".{name}": name for name in _GRAPH_READERS},
}
# How a file with some other suffix begins.
_SIGNS = {
    "graphml": r"\A\s*<",
    "brite": r"^Topology: *\(",
    "gml": r"^ *graph\s*\[",
    "document": r"\A\s*[{\[]|^(---|- |(name|switches|hosts|links|flows|src) *:)",
}


def load_topology(source: FilePath) -> Topology:
    """Read a topology from a file, by a shipped name such as `trap`, or from `topohub:KEY`.

    A file is YAML, JSON, a CSV link list, GML, GraphML or BRITE output. The result's `notes` say
    which values were assumed. Raises `TopologyError` with the file, the place and the cause.

    >>> load_topology("abilene").graph.number_of_edges()
    14
    """
    source = os.fspath(source)
    if source.lower().startswith(TOPOHUB_PREFIX):
        return topology_from_graph(read_topohub(source[len(TOPOHUB_PREFIX) :]), source)
    if os.path.isdir(source) or not os.path.exists(source):
        name = source.lower().removesuffix(".yaml")
        if name in shipped_names():
            return parse_topology(_shipped_text(name), f"{name}.yaml")
        if not os.path.isdir(source):
            raise TopologyError(f"there is no file {source}{_near_miss(Path(source))}")
    return parse_topology(read_text(source), source)


@collector.paused()
def parse_topology(text: str, source: str) -> Topology:
    """The topology in `text`, which came from the file named `source`."""
    kind, name = format_of(text, source), Path(source).stem
    if kind in _GRAPH_READERS:
        return topology_from_graph(_GRAPH_READERS[kind](text, source), name)
    if kind == "table":
        links = parse_table(text, source, LINK_KEYS, ("a", "b"), LINK_ALIASES)
        return build_topology(Record(source, {"links": links}), name)
    document = as_mapping(parse_document(text, source), source)
    if any(
        isinstance(value, list) and _is_node_list(key, value) for key, value in document.items()
    ):
        return topology_from_graph(parse_node_link(document, source), name)
    return build_topology(document, name)


def load_demands(path: FilePath, topology: Topology) -> list[Demand]:
    """Read a CSV file of `src,dst,mbps`. An end may be a switch or a host, in any letter case."""
    rows = parse_table(read_text(path), str(path), DEMAND_KEYS, DEMAND_KEYS, DEMAND_ALIASES)
    return build_demands(rows, topology)


def format_of(text: str, source: str) -> str:
    """`document` (YAML or JSON), `table`, `gml`, `graphml` or `brite`."""
    signs = (kind for kind, sign in _SIGNS.items() if re.search(sign, text[:4096], re.MULTILINE))
    return _SUFFIXES.get(Path(source).suffix.lower()) or next(signs, "table")


def shipped_names() -> list[str]:
    """The names of the topologies that come with the package."""
    files = [file.name for file in resources.files(_SHIPPED).iterdir()]
    return sorted(name.removesuffix(".yaml") for name in files if name.endswith(".yaml"))


def shipped_description(name: str) -> str:
    return as_mapping(parse_document(_shipped_text(name), name), name).get("description", str, "")


def _shipped_text(name: str) -> str:
    return resources.files(_SHIPPED).joinpath(f"{name}.yaml").read_text(encoding="utf-8")


def _is_node_list(key: str, items: list[object]) -> bool:
    return key == "nodes" and all(isinstance(item, Record) and "id" in item for item in items)


def _near_miss(path: Path) -> str:
    if path.suffix or path.parent != Path():
        return ""
    return f", and no shipped topology of that name{suggestion(path.name, shipped_names())}"
