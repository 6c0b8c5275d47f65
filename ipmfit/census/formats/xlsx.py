"""What the reader of workbooks would take for blank or zero in an xlsx file: errors and uncalculated formulas."""

import re
import zipfile

from ipmfit.census.formats.unpacking import check_size
from ipmfit.census.formats.vocabulary import UNCALCULATED

_BYTES_PER_CELL = 32  # the reader holds the whole rectangle around the filled cells
_FAR_CELL = re.compile(rb'<c r="([A-Z]{2,3})[0-9]+"[^>]*[^/]>')
_FILLED_ROW = re.compile(rb'<c r="[A-Z]+([0-9]{5,})"[^>]*[^/]>')
_ERROR_CELL = re.compile(rb'(<c [^>]*\bt=)"e"')
_FORMULA_CELL = re.compile(
    rb'<c (?P<place>r="[A-Z0-9]+")(?P<attributes>[^>]*)>\s*<f\b[^<]*(?:</f>)?\s*'
    rb"(?P<saved><v ?/>|<v>(?P<value>[^<]*)</v>)?\s*</c>"
)


def mended_xlsx_parts(archive: zipfile.ZipFile) -> dict[str, bytes]:
    """The sheets that have such cells, with text in their place."""
    never_calculated = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")) is not None
    mended = {}
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            xml = archive.read(name)
            _check_extent(xml)
            changed = _ERROR_CELL.sub(rb'\1"str"', xml) if b't="e"' in xml else xml
            changed = _name_uncalculated(changed, never_calculated) if b"<f" in xml else changed
            if changed != xml:
                mended[name] = changed
    return mended


def _check_extent(xml: bytes) -> None:
    if letters := max(_FAR_CELL.findall(xml), key=lambda found: (len(found), found), default=b""):
        width = sum(26**power * (letter - 64) for power, letter in enumerate(reversed(letters)))
        check_size(_BYTES_PER_CELL * width * max(map(int, _FILLED_ROW.findall(xml)), default=1))


def _name_uncalculated(xml: bytes, never_calculated: bool) -> bytes:
    """openxlsx and openpyxl save no value. XlsxWriter saves 0 for every formula, and asks for a calculation."""
    only_zeros = never_calculated and all(cell["value"] in (b"0", b"", None) for cell in _FORMULA_CELL.finditer(xml))

    def named(cell: re.Match[bytes]) -> bytes:
        gives_empty_text = cell["saved"] and b't="str"' in cell["attributes"]
        if not only_zeros and (cell["value"] or gives_empty_text):
            return cell[0]
        return b'<c %s t="str"><v>%s</v></c>' % (cell["place"], UNCALCULATED.encode())

    return _FORMULA_CELL.sub(named, xml)
