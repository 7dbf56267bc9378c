"""The cells of one sheet of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any
from xml.etree import ElementTree

from graywhale_spatial.io.tables.cells import Fraction, Unscaled
from graywhale_spatial.io.tables.grid import Cell, Grid, Line, Merged, Score, listed, quoted
from graywhale_spatial.io.tables.inline import as_cell
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import InputError, suggest
from graywhale_spatial.runtime.words import as_seen

LAST_ROW = 1_048_576  # of the format
TITLE_ROWS, TITLE_COLUMNS = 50, 200  # searched for a header, when choosing a sheet
UNCOMPUTED = "#FORMULA WITHOUT A SAVED VALUE"
RAISED = str.maketrans("0123456789-−", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁻")
MERGED_RANGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})["']""")
IN_THOUSANDS = re.compile(r"[0#],+(?![,0#?])")  # a number format that shows 21100 as 21.1


def workbook_grid(content: bytes, name: str, sheet: str | int | None, header_score: Score, setting: str) -> Grid:
    """The chosen sheet, or else the only one that holds a table. Formulas give their saved values; none is run."""
    import openpyxl

    def opened(*, values: bool) -> Any:
        return closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False))

    try:
        content = _with_raised_marks(_checked_parts(content, name))
        with warnings.catch_warnings(action="ignore"), opened(values=True) as book, opened(values=False) as formulas:
            title = _choose_sheet(book, name, sheet, header_score, setting)
            grid = Grid(f"{name}, sheet {quoted(title)}")
            if sheet is None and len(book.worksheets) > 1:
                grid.note(f"read sheet {quoted(title)}, the only one that holds a table")
            _fill(grid, book[title], formulas[title])
            grid.merged = _merged(book[title])
            return grid
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"{name}: damaged, or not an xlsx workbook; save it again as xlsx or CSV") from error


def _checked_parts(content: bytes, name: str) -> dict[str, bytes]:
    """Refuse a workbook that would unpack to a great size. `zipfile` never yields more than a part declares."""
    fix = "copy the table to a new workbook"
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        entries = archive.infolist()
        if len(entries) > limits.WORKBOOK_PARTS or sum(entry.file_size for entry in entries) > limits.WORKBOOK_BYTES:
            limit = f"{limits.WORKBOOK_BYTES:,} bytes or {limits.WORKBOOK_PARTS:,} parts"
            raise InputError(f"{name}: unpacks to more than the limit of {limit}; {fix}")
        if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
            raise zipfile.BadZipFile("a compression that xlsx does not use")
        parts = {}
        for entry in entries:
            with archive.open(entry) as file:
                parts[entry.filename] = file.read(entry.file_size + 1)
    if any(b"<!ENTITY" in xml.replace(b"\x00", b"") for xml in parts.values()):
        raise InputError(f"{name}: declares XML entities, which can grow without limit; save it as CSV")
    if sum(xml.count(b"<") for xml in parts.values()) > limits.TABLE_CELLS:
        raise InputError(f"{name}: more than the limit of {limits.TABLE_CELLS:,} XML tags; {fix}")
    return parts


def _with_raised_marks(parts: dict[str, bytes]) -> bytes:
    """The workbook with superscripts as characters of their own, since openpyxl joins them to other digits."""
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, xml in parts.items():
            is_marked = b"superscript" in xml and re.search("sharedStrings|sheets/[^/]*$", name)
            archive.writestr(name, _marked(xml) if is_marked else xml)
    return content.getvalue()


def _marked(xml: bytes) -> bytes:
    root = ElementTree.fromstring(xml)
    for run in root.iterfind(".//{*}r"):
        text = run.find("{*}t")
        if text is not None and text.text and run.find("{*}rPr/{*}vertAlign[@val='superscript']") is not None:
            text.text = _raised(text.text)
    return bytes(ElementTree.tostring(root, encoding="utf-8"))


def _raised(text: str) -> str:
    """Digits stay legible, since they may be a power. The ending of '5th' stays too, and any other mark is a star."""
    if re.fullmatch(r"[-−]?\d+", text.strip()):
        return text.translate(RAISED)
    return text if text.strip() in ("", "st", "nd", "rd", "th") else "*"


def _merged(sheet: Any) -> list[Merged]:
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as source:  # a sheet opened for reading alone does not list them
        bounds = [range_boundaries(cells.decode()) for cells in MERGED_RANGE.findall(source.read())]
    return [Merged(range(top, bottom + 1), range(left - 1, right)) for left, top, right, bottom in bounds]


def _choose_sheet(book: Any, name: str, sheet: str | int | None, header_score: Score, setting: str) -> str:
    titles: list[str] = [each.title for each in book.worksheets]
    if sheet is None:
        tables = [title for title in titles if any(map(header_score, _top(book[title])))] or titles
        if len(tables) > 1:
            raise InputError(f"{name}: has the sheets {listed(tables)}; choose one with the setting `{setting}`")
        return tables[0]
    by_name = {as_seen(title).casefold(): title for title in titles}
    by_position = {str(position): title for position, title in enumerate(titles, 1)}
    known = by_position | by_name if isinstance(sheet, str) else by_name | by_position
    if (wanted := as_seen(str(sheet)).casefold()) not in known:
        hint = suggest(str(sheet), titles)
        raise InputError(f"{name}: `{setting}` is {quoted(str(sheet))}, but there is none such; {hint}")
    return known[wanted]


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    return iter(sheet.iter_rows())


def _top(sheet: Any) -> Iterator[Line]:
    for number, row in enumerate(islice(_rows(sheet), TITLE_ROWS), 1):
        yield Line(number, [as_cell(cell.value) for cell in row[:TITLE_COLUMNS]])


def _fill(grid: Grid, values: Any, formulas: Any) -> None:
    cells = 0
    for number, (row, written) in enumerate(zip(_rows(values), _rows(formulas), strict=True), 1):
        cells += len(row)
        grid.check_size(rows=number if number > LAST_ROW else 0, cells=cells)
        line = [_cell(*pair) for pair in zip(row, written, strict=True)]
        while line and line[-1] == "":
            line.pop()
        if line:
            grid.add(number, line)


def _cell(saved: Any, written: Any) -> Cell:
    if saved.value is None:
        return UNCOMPUTED if written.data_type == "f" and saved.data_type == "n" else ""
    cell = as_cell(saved.value)
    shown = saved.number_format or ""
    if isinstance(cell, float) and "%" in shown and '"%' not in shown and "\\%" not in shown:
        return Fraction(cell)
    if isinstance(cell, float) and IN_THOUSANDS.search(shown):
        return Unscaled(cell)
    return cell
