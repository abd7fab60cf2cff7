"""The cells of an .xlsx file, as its sheets show them."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from xml.etree.ElementTree import ParseError, fromstring

import python_calamine as calamine

from ipd.errors import InputError
from ipd.experiment.worksheet import Book, as_shown
from ipd.model import limits

_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br\s*=\s*["']([A-Za-z]+)(\d{1,9})["'][^<>]*(?<!/)>""")
_ANY_CELL = re.compile(rb"<(?:\w+:)?c[\s/>]")
_UNPLACED = re.compile(rb"<(?:\w+:)?c(?=[\s/>])(?![^<>]*\sr\s*=)")
_ROW = re.compile(rb"""<(?:\w+:)?row\b(?:[^<>]*?\sr\s*=\s*["'](\d{1,9}))?""")
_DAMAGE = (calamine.CalamineError, zipfile.BadZipFile, zlib.error, ParseError)
_LITERAL = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]|[_*].')


def read_sheets(data: bytes, origin: str) -> dict[str, list[list[object]]]:
    """The rows of each visible sheet that has any, from its first row and column on."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check(archive, origin)
            file = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
            book, parts = _book(archive)
            sheets = {}
            for sheet in file.sheets_metadata:
                is_table = sheet.typ == calamine.SheetTypeEnum.WorkSheet
                if is_table and sheet.visible == calamine.SheetVisibleEnum.Visible:
                    rows = file.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
                    sheets[sheet.name] = [list[object](row) for row in rows]
            sheets = {name: rows for name, rows in sheets.items() if rows}
            for name, table in sheets.items():
                where = f"{origin}, sheet {name}" if len(sheets) > 1 else origin
                as_shown(table, archive.read(parts[name]), book, where)
            return sheets
    except (*_DAMAGE, LookupError, RuntimeError, ValueError):
        raise _no_workbook(origin) from None


def _no_workbook(origin: str) -> InputError:
    return InputError(f"{origin} is not a text file, nor a whole .xlsx file. Save it as CSV.")


def _book(archive: zipfile.ZipFile) -> tuple[Book, dict[str, str]]:
    """What holds for all sheets, and the part of the archive that has each."""
    stored = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
    parts = {}
    for link in fromstring(archive.read(stored["xl/_rels/workbook.xml.rels"])):
        target = link.get("Target", "").lower()
        parts[link.get("Id")] = stored.get(target[1:] if target[:1] == "/" else f"xl/{target}", "")
    root = fromstring(archive.read("xl/workbook.xml"))
    sheets = {
        sheet.get("name", ""): parts[value]
        for sheet in root.iterfind("{*}sheets/{*}sheet")
        for key, value in sheet.attrib.items()
        if key.endswith("}id")
    }
    is_stale = any(
        setting.get("fullCalcOnLoad") in ("1", "true") or setting.get("calcMode") == "manual"
        for setting in root.iterfind("{*}calcPr")
    )
    styles = archive.read(stored["xl/styles.xml"]) if "xl/styles.xml" in stored else b"<none/>"
    return Book(is_stale, dict(_misleading_styles(styles))), sheets


def _misleading_styles(xml: bytes) -> Iterator[tuple[str, str]]:
    """The styles that show 1 as 1%, 3000 as 3, or a number as nothing, each with its format."""
    root = fromstring(xml)
    codes = {f.get("numFmtId"): f.get("formatCode", "") for f in root.iterfind("{*}numFmts/*")}
    for number, style in enumerate(root.iterfind("{*}cellXfs/*")):
        code = codes.get(style.get("numFmtId"), "")
        bare = _LITERAL.sub("", code).split(";")[0]
        is_scaled = ("%" in code and "%" not in bare) or re.search(r"[0#],(?![0#?])", bare)
        if is_scaled or code.startswith(";"):
            yield str(number), code


def _check(archive: zipfile.ZipFile, origin: str) -> None:
    """Calamine lays out every cell up to the last one in use, however few there are."""
    if "xl/workbook.xml" not in archive.namelist():
        raise _no_workbook(origin)
    if sum(part.file_size for part in archive.infolist()) > limits.WORKBOOK_BYTES:
        raise InputError(
            f"{origin} unpacks to more than the limit of {limits.WORKBOOK_BYTES:,} bytes. "
            "Save the table as CSV."
        )
    cells = 0
    for part in archive.infolist():
        with archive.open(part) as stream:
            xml = stream.read(part.file_size)
        if b"<!ENTITY" in xml:
            raise InputError(f"{origin} declares an XML entity, which a workbook has no use for.")
        if b"sheetData" in xml:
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
