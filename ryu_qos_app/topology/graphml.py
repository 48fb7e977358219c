"""GraphML, read as a stream, with line numbers and without entities."""

from __future__ import annotations

from dataclasses import dataclass, field
from xml.parsers import expat

from .documents import MAX_DEPTH
from .graphs import Graph, element
from .model import TopologyError


def parse_graphml(text: str, source: str) -> Graph:
    return _GraphmlReader(source).read(text)


@dataclass
class _Open:
    """An element whose end tag is yet to come."""

    tag: str
    line: int
    attributes: dict[str, str]
    data: list[tuple[str, str]] = field(default_factory=list)
    text: list[str] = field(default_factory=list)


class _GraphmlReader:
    def __init__(self, source: str) -> None:
        self._graph = Graph(source)
        self._open: list[_Open] = []
        self._key_names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._graphs = 0
        self._skipped_lines = 0
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = lambda text: self._open[-1].text.append(text)
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.SkippedEntityHandler = self._refuse_entities

    def read(self, text: str) -> Graph:
        body = text.lstrip()
        self._skipped_lines = text.count("\n", 0, len(text) - len(body))
        try:
            self._parser.Parse(body, True)
        except expat.ExpatError as error:
            raise self._error(f"not valid XML: {expat.ErrorString(error.code)}") from None
        return self._graph

    def _doctype(self, name: str, system: str | None, public: str | None, declares: bool) -> None:
        if declares:
            self._refuse_entities()

    def _refuse_entities(self, *_: object) -> None:
        raise self._error("XML entities and other DOCTYPE declarations are refused")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        if not self._open and tag != "graphml":
            raise self._error(f"not GraphML: the document is a <{tag[:40]}>")
        if len(self._open) > MAX_DEPTH:
            raise self._error(f"nested more than {MAX_DEPTH} deep")
        if tag == "hyperedge":
            raise self._error("a hyperedge is not a link; join its ends through a node")
        if tag == "graph" and len(self._open) == 1:
            self._graphs += 1
            if self._graphs > 1:
                raise self._error("a second graph begins; a file holds one")
            self._graph.directed = attributes.get("edgedefault") == "directed"
        self._open.append(_Open(tag, self._line(), attributes))

    def _end(self, name: str) -> None:
        closed = self._open.pop()
        attributes, text = closed.attributes, "".join(closed.text).strip()
        if closed.tag == "data":
            key = attributes.get("key", "")
            self._open[-1].data.append((self._key_names.get(key, key), text))
        elif closed.tag == "default":
            self._open[-1].data.append(("default", text))
        elif closed.tag == "NodeLabel":  # Where yEd keeps a node's name.
            for node in [each for each in self._open if each.tag == "node"][-1:]:
                node.data.append(("label", text))
        elif closed.tag == "key":
            self._declare(closed)
        elif closed.tag in ("node", "edge"):
            ends = [(key, attributes.get(key)) for key in ("id", "source", "target")]
            values = [*ends, *closed.data, *self._defaults[closed.tag].items()]
            found = self._graph.nodes if closed.tag == "node" else self._graph.edges
            found.append(element(f"{self._graph.source}, line {closed.line}", values))
        elif closed.tag == "graph" and len(self._open) == 1:
            about = dict(closed.data)
            self._graph.name = about.get("label") or about.get("name", "")

    def _declare(self, key: _Open) -> None:
        identifier = key.attributes.get("id", "")
        name = self._key_names[identifier] = key.attributes.get("attr.name", identifier)
        default = element("", [(name, dict(key.data).get("default"))])
        for kind, defaults in self._defaults.items():
            if key.attributes.get("for", "all") in (kind, "all"):
                defaults.update({used: default.require(used, str) for used in default})

    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._skipped_lines

    def _error(self, cause: str) -> TopologyError:
        return TopologyError(f"{self._graph.source}, line {self._line()}: {cause}")
