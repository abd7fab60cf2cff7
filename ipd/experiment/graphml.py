"""The nodes and edges of a GraphML file, read as a stream."""

from collections.abc import Iterator
from xml.parsers import expat

from ipd.errors import InputError
from ipd.experiment.edge_table import Edge, directed
from ipd.model import limits

_CHUNK, _DEEPEST = 1_000_000, 100
_MOST_ELEMENTS = 4 * limits.EDGES


class GraphML:
    """`nodes` is whole once `edges` has been read to its end."""

    def __init__(self, data: bytes, origin: str) -> None:
        self.nodes: list[str] = []
        self._data, self._origin = data, origin
        self._parser = expat.ParserCreate()
        self._found: list[Edge] = []
        self._open: list[str] = []
        self._graphs = self._elements = 0
        self._directed = False
        self._weight_keys: set[str] = set()
        self._edge = Edge("", "", "")

    def edges(self) -> Iterator[Edge]:
        parser = self._parser
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.EntityDeclHandler = self._text, self._entity
        try:
            for start in range(0, len(self._data), _CHUNK):
                parser.Parse(self._data[start : start + _CHUNK], start + _CHUNK >= len(self._data))
                if start - parser.CurrentByteIndex > _CHUNK:
                    raise InputError(f"{self._where()} has a tag of over {_CHUNK:,} bytes.")
                yield from self._found
                self._found.clear()
        except (expat.ExpatError, LookupError, ValueError):
            raise InputError(
                f"{self._where()} is not valid GraphML. The file may be cut short: save it again."
            ) from None

    def _where(self) -> str:
        return f"{self._origin}, line {self._parser.CurrentLineNumber}"

    def _start(self, tag: str, values: dict[str, str]) -> None:
        if not self._open and tag != "graphml":
            raise InputError(f"{self._origin} is XML, but not GraphML. Save the graph as GraphML.")
        if tag == "edge":
            if values.get("directed", str(self._directed).lower()) in ("true", "1"):
                raise directed(f"{self._where()}: the edge", "Save the graph as undirected")
            self._edge = Edge(self._where(), values.get("source", ""), values.get("target", ""))
        elif tag == "node":
            self.nodes.append(values.get("id", ""))
        elif tag == "key" and values.get("attr.name", "").lower() == "weight":
            self._weight_keys.add(values.get("id", ""))
        elif tag == "data" and self._open[-1] == "edge" and values.get("key") in self._weight_keys:
            tag = "weight"
        elif tag in ("graph", "hyperedge"):
            self._graphs, self._directed = self._graphs + 1, values.get("edgedefault") == "directed"
            if self._graphs > 1:
                raise InputError(f"{self._where()} has a second graph or a hyperedge. Remove it.")
        self._open.append(tag)
        self._elements += 1
        if len(self._open) > _DEEPEST or self._elements > _MOST_ELEMENTS:
            raise InputError(
                f"{self._where()} passes the limit of {_MOST_ELEMENTS:,} XML elements, nested "
                f"{_DEEPEST} deep. Save the graph as a list of edges."
            )

    def _text(self, text: str) -> None:
        if self._open[-1:] == ["weight"]:
            self._edge = self._edge._replace(weight=(self._edge.weight + text.strip())[:60])

    def _end(self, _tag: str) -> None:
        if self._open.pop() == "edge":
            self._found.append(self._edge)

    def _entity(self, *_: object) -> None:
        raise InputError(f"{self._where()} declares an XML entity, which GraphML has no use for.")
