"""XML as a stream of elements, with no entities and a limited depth."""

from collections.abc import Iterator
from typing import NamedTuple, NoReturn
from xml.parsers import expat

from simharness.errors import InputError
from simharness.formats import limits

#: The text is parsed this many characters at a time.
BLOCK = 1 << 20


class XmlEvent(NamedTuple):
    """The start or the end of an element."""

    line: int
    opens: bool
    name: str  # without its namespace
    attributes: dict[str, str]
    parent: str
    text: str  # at the end of a leaf


def xml_events(text: str, source: str) -> Iterator[XmlEvent]:
    parser, found, text = expat.ParserCreate("utf-8"), [], text.lstrip()
    path: list[tuple[str, dict[str, str]]] = [("", {})]
    content: list[str] = []

    def refuse(problem: str) -> NoReturn:
        raise InputError(f"{source}:{parser.CurrentLineNumber}: {problem}")

    def add(opens: bool) -> None:
        (parent, _), element = path[-2:]
        value = "" if opens else "".join(content).strip()
        found.append(XmlEvent(parser.CurrentLineNumber, opens, *element, parent, value))
        content.clear()

    def start(name: str, attributes: dict[str, str]) -> None:
        if len(path) > limits.XML_DEPTH:
            refuse(f"XML is nested deeper than the limit of {limits.XML_DEPTH}; check the file")
        path.append((name.rpartition(":")[2], attributes))
        add(True)

    def end(_: str) -> None:
        add(False)
        path.pop()

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = content.append
    parser.StartDoctypeDeclHandler = lambda *_: refuse(
        "a DOCTYPE and its entities are not allowed; remove it"
    )
    try:
        for at in range(0, len(text), BLOCK):
            parser.Parse(text[at : at + BLOCK].encode(errors="replace"), at + BLOCK >= len(text))
            yield from found
            found.clear()
    except expat.ExpatError as error:
        raise InputError(
            f"{source}:{error.lineno}: bad XML ({expat.ErrorString(error.code)}); correct it"
        ) from None
