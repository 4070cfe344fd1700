"""XML as plain elements, within limits. A DTD is refused where it begins, so no entity is ever declared or fetched."""

from collections.abc import Iterator
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from prdimp_ros.errors import DataError
from prdimp_ros.io.json_files import MAX_DEPTH, TOO_DEEP

MAX_XML_ELEMENTS = 2_000_000
_BLOCK = 2**20  # characters; expat scans an unfinished tag again for each block, so a longer one is refused


def root_children(text: str, source: object, root: str) -> Iterator[Element]:
    """Each child of the element `root`, as soon as it is whole. The document as a whole is never in memory."""
    reader = _Reader(source, root)
    text = text.lstrip().rstrip("\x1a")
    if text.count("<") - text.count("</") > MAX_XML_ELEMENTS:
        reader.refuse(f"more than the limit of {MAX_XML_ELEMENTS:,} elements")
    for start in range(0, len(text) + 1, _BLOCK):
        yield from reader.feed(text[start : start + _BLOCK], is_last=start + _BLOCK > len(text))


class _Reader:
    def __init__(self, source: object, root: str) -> None:
        self._source, self._root = source, root
        self._depth, self._has_advanced = 0, False
        self._builder = TreeBuilder()
        self._finished: list[Element] = []
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartDoctypeDeclHandler = self._refuse_dtd
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.CharacterDataHandler = self._text

    def feed(self, block: str, is_last: bool) -> list[Element]:
        self._finished, self._has_advanced = [], False
        try:
            self._parser.Parse(block, is_last)
        except expat.ExpatError as error:
            raise DataError(f"{self._source} is not valid XML: {error}") from None
        if not (is_last or self._has_advanced):
            self.refuse(f"a tag or text is longer than the limit of {_BLOCK >> 20} MB")
        return self._finished

    def refuse(self, problem: str) -> NoReturn:
        raise DataError(f"{self._source}: {problem}")

    def _refuse_dtd(self, *_: object) -> None:
        self.refuse("XML with a DTD or entities is refused; remove its <!DOCTYPE …>")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth, self._has_advanced = self._depth + 1, True
        if self._depth > MAX_DEPTH:
            self.refuse(TOO_DEEP)
        if self._depth > 1:
            self._builder.start(tag, attributes)
        elif tag != self._root:
            self.refuse(f"the XML begins with <{tag[:40]}>; expected <{self._root}>")

    def _text(self, text: str) -> None:
        if self._depth > 1:
            self._builder.data(text)

    def _end(self, tag: str) -> None:
        if self._depth > 1:
            self._builder.end(tag)
        if self._depth == 2:
            self._finished.append(self._builder.close())
            self._builder = TreeBuilder()
        self._depth -= 1
