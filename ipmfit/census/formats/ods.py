"""What the reader of workbooks misses in an ods file: errors, uncalculated formulas and merged cells."""

import re
from collections import defaultdict
from xml.parsers import expat

from ipmfit.census.formats.vocabulary import UNCALCULATED

# The row and the column of the first cell and of the last, from 0.
CellRange = tuple[tuple[int, int], tuple[int, int]]

_CELL = re.compile(
    rb"<table:table-cell\b(?P<attributes>[^>]*?(?:table:formula=|value-type=\"error\")[^>]*?)"
    rb"(?:/>|>(?P<content>.*?)</table:table-cell>)",
    re.DOTALL,
)
_ERROR = re.compile(rb"<text:p>(#[A-Z/0]+[!?]?|Err:[0-9]+)</text:p>")
_EXTENT = re.compile(rb' table:number-[a-z-]+="[0-9]+"')


def mended_ods(content: bytes) -> bytes:
    """The content, with text in place of errors and uncalculated formulas. They would be read as blank or as 0."""

    def named(cell: re.Match[bytes]) -> bytes:
        attributes = cell["attributes"]
        shown = cell["content"] or b""
        if error := _ERROR.search(shown):
            text = error[1]
        elif b'value-type="error"' in attributes:
            text = b"#VALUE!"
        elif b"<text:p" not in shown and not re.search(rb"office:([a-z]+-)?value=", attributes):
            text = UNCALCULATED.encode()
        else:
            return cell[0]
        extent = b"".join(_EXTENT.findall(attributes))
        return b'<table:table-cell%s office:value-type="string"><text:p>%s</text:p></table:table-cell>' % (extent, text)

    return _CELL.sub(named, content) if b"table:formula=" in content or b'"error"' in content else content


def merged_in_ods(content: bytes) -> dict[str, list[CellRange]]:
    """The ranges that are merged over several rows, by the name of the sheet."""
    ranges: dict[str, list[CellRange]] = defaultdict(list)
    sheet = ""
    row = next_row = column = 0

    def start(element: str, attributes: dict[str, str]) -> None:
        nonlocal sheet, row, next_row, column
        if element == "table:table":
            sheet = attributes.get("table:name", "")
            next_row = 0
        elif element == "table:table-row":
            row = next_row
            next_row += int(attributes.get("table:number-rows-repeated", 1))
            column = 0
        elif element in ("table:table-cell", "table:covered-table-cell"):
            height = int(attributes.get("table:number-rows-spanned", 1))
            width = int(attributes.get("table:number-columns-spanned", 1))
            if height > 1:
                ranges[sheet].append(((row, column), (row + height - 1, column + width - 1)))
            column += int(attributes.get("table:number-columns-repeated", 1))

    if b"number-rows-spanned" in content:
        parser = expat.ParserCreate()
        parser.StartElementHandler = start
        parser.Parse(content, True)
    return ranges
