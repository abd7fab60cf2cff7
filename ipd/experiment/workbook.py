"""The cells of an .xlsx file."""

import io
import re
import zipfile
import zlib

import python_calamine as calamine

from ipd.errors import InputError
from ipd.model import limits

_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br\s*=\s*["']([A-Za-z]+)(\d{1,9})["'][^<>]*(?<!/)>""")
_ANY_CELL = re.compile(rb"<(?:\w+:)?c[\s/>]")
_UNPLACED = re.compile(rb"<(?:\w+:)?c(?=[\s/>])(?![^<>]*\sr\s*=)")
_ROW = re.compile(rb"""<(?:\w+:)?row\b(?:[^<>]*?\sr\s*=\s*["'](\d{1,9}))?""")
# Calamine gives both of these as empty cells, and an empty cell stands for a default.
_ERROR = re.compile(rb"""<c r="(\w+)"[^<>]* t="e"[^<>]*>""")
_UNCOMPUTED = re.compile(
    rb"""<c r="(\w+)"(?![^<>]* t="str")[^<>]*><f[^<>]*>[^<>]*</f>(?:<v ?/>|<v></v>)?</c>"""
)


def read_sheets(data: bytes, origin: str) -> dict[str, list[list[object]]]:
    """The rows of each visible sheet that has any, from its first row and column on."""
    try:
        _check(data, origin)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        shown = (s for s in book.sheets_metadata if s.visible == calamine.SheetVisibleEnum.Visible)
        names = (sheet.name for sheet in shown if sheet.typ == calamine.SheetTypeEnum.WorkSheet)
        found = ((n, book.get_sheet_by_name(n).to_python(skip_empty_area=False)) for n in names)
        return {name: [list(row) for row in rows] for name, rows in found if rows}
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, ValueError):
        raise _no_workbook(origin) from None


def _no_workbook(origin: str) -> InputError:
    return InputError(f"{origin} is not a text file, nor a whole .xlsx file. Save it as CSV.")


def _check(data: bytes, origin: str) -> None:
    """Calamine lays out every cell up to the last one in use, however few there are."""
    cells = 0
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise _no_workbook(origin)
        if sum(part.file_size for part in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise InputError(
                f"{origin} unpacks to more than the limit of {limits.WORKBOOK_BYTES:,} bytes. "
                "Save the table as CSV."
            )
        for part in archive.infolist():
            with archive.open(part) as stream:
                xml = stream.read(part.file_size)
            if b"sheetData" not in xml:
                continue
            if bad := _ERROR.search(xml) or _UNCOMPUTED.search(xml):
                raise InputError(
                    f"{origin}, cell {bad[1].decode()}: its formula has an error or was never "
                    "computed. Open the file in a spreadsheet, mend the cell, and save it."
                )
            cells += max(_area(xml), xml.count(b"<v>") + xml.count(b"<is>"))
    if cells > limits.WORKBOOK_CELLS:
        raise InputError(
            f"{origin} spans more than the limit of {limits.WORKBOOK_CELLS:,} cells. "
            "Delete what lies outside the table, or save it as CSV."
        )


def _area(xml: bytes) -> int:
    rows, columns = 0, set()
    for cell in _CELL.finditer(xml):
        rows = max(rows, int(cell[2]))
        columns.add(cell[1][:4])
    widths = (sum((c & 31) * 26**i for i, c in enumerate(reversed(name))) for name in columns)
    width = max(widths, default=0)
    if _UNPLACED.search(xml):
        # A cell with no address follows the one before it.
        number = longest = start = 0
        for row in _ROW.finditer(xml):
            number, longest = (
                int(row[1] or number + 1),
                max(longest, _cells(xml, start, row.start())),
            )
            rows, start = max(rows, number), row.start()
        width += max(longest, _cells(xml, start, len(xml)))
    return rows * width


def _cells(xml: bytes, start: int, end: int) -> int:
    return sum(1 for _ in _ANY_CELL.finditer(xml, start, end))
