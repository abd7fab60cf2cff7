"""The tree of an XML file, within limits of size and depth, and with no entities."""

from collections.abc import Collection
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ipd.errors import InputError
from ipd.model import limits

_CHUNK, _DEEPEST = 1_000_000, 100
_MOST_ELEMENTS = 4 * limits.EDGES


def read_tree(data: bytes, origin: str, tags: Collection[str]) -> Element:
    """The root, and the elements with these tags. Any other leaves its children to its parent."""
    parser, builder = expat.ParserCreate(), TreeBuilder()
    kept: list[bool] = []
    elements = 0

    def refusal(cause: str) -> InputError:
        return InputError(f"{origin}, line {parser.CurrentLineNumber} {cause}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal elements
        elements += 1
        if len(kept) >= _DEEPEST or elements > _MOST_ELEMENTS:
            raise refusal(
                f"passes the limit of {_MOST_ELEMENTS:,} XML elements, nested {_DEEPEST} deep. "
                "Save the graph as a list of edges."
            )
        kept.append(not kept or tag in tags)
        if kept[-1]:
            builder.start(tag, attributes)

    def text(piece: str) -> None:
        if kept[-1] and not piece.isspace():
            builder.data(piece)

    def end(tag: str) -> None:
        if kept.pop():
            builder.end(tag)

    def entity(*_: object) -> None:
        raise refusal("declares an XML entity, which a graph has no use for.")

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = text, entity
    try:
        for at in range(0, len(data), _CHUNK):
            parser.Parse(data[at : at + _CHUNK], at + _CHUNK >= len(data))
            if at - parser.CurrentByteIndex > _CHUNK:
                raise refusal(f"has a tag of over {_CHUNK:,} bytes.")
    except (expat.ExpatError, LookupError, ValueError):
        raise refusal("is not valid XML. The file may be cut short: save it again.") from None
    return builder.close()
