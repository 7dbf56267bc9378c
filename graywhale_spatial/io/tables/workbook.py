"""The cells of one sheet of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import islice
from typing import Any
from xml.etree import ElementTree

from graywhale_spatial.io.tables.cells import Fraction, Unscaled
from graywhale_spatial.io.tables.grid import Cell, Grid, Line, Merged, listed, quoted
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


def workbook_grid(
    content: bytes, name: str, sheet: str | int | None, header_score: Callable[[Line], int], setting: str
) -> Grid:
    """The chosen sheet, or else the only one that holds a table. Formulas give their saved values; none is run."""
    import openpyxl

    def opened(*, values: bool) -> Any:
        return closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False))

    try:
        _check_archive(content, name)
        content = _with_raised_marks(content)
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


def _check_archive(content: bytes, name: str) -> None:
    """Refuse a workbook that would unpack to a great size. `zipfile` never yields more than a part declares."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        if len(parts) > limits.WORKBOOK_PARTS or sum(part.file_size for part in parts) > limits.WORKBOOK_BYTES:
            raise InputError(
                f"{name}: unpacks to more than the limit of {limits.WORKBOOK_BYTES:,} bytes or "
                f"{limits.WORKBOOK_PARTS:,} parts; copy the table to a new workbook"
            )
        tags = 0
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("a compression that xlsx does not use")
            with archive.open(part) as file:
                xml = file.read(part.file_size + 1).replace(b"\x00", b"")
            if b"<!ENTITY" in xml:
                raise InputError(f"{name}: declares XML entities, which can grow without limit; save it as CSV")
            tags += xml.count(b"<")
        if tags > limits.TABLE_CELLS:
            raise InputError(
                f"{name}: more than the limit of {limits.TABLE_CELLS:,} XML tags; copy the table to a new workbook"
            )


def _with_raised_marks(content: bytes) -> bytes:
    """The workbook with superscripts as characters of their own, since openpyxl joins them to other digits."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    marked = [
        name for name, xml in parts.items() if b"superscript" in xml and re.search("sharedStrings|sheets/[^/]*$", name)
    ]
    if not marked:
        return content
    for name in marked:
        root = ElementTree.fromstring(parts[name])
        for run in root.iterfind(".//{*}r"):
            text = run.find("{*}t")
            if text is not None and text.text and run.find("{*}rPr/{*}vertAlign[@val='superscript']") is not None:
                text.text = _raised(text.text)
        parts[name] = ElementTree.tostring(root, encoding="utf-8")
    with zipfile.ZipFile(rewritten := io.BytesIO(), "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, xml)
    return rewritten.getvalue()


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


def _choose_sheet(
    book: Any, name: str, sheet: str | int | None, header_score: Callable[[Line], int], setting: str
) -> str:
    titles: list[str] = [each.title for each in book.worksheets]
    if sheet is None:
        tables = [title for title in titles if any(header_score(line) for line in _top(book[title]))]
        if len(tables or titles) > 1:
            raise InputError(
                f"{name}: has the sheets {listed(tables or titles)}; choose one with the setting `{setting}`"
            )
        return (tables or titles)[0]
    if isinstance(sheet, str):
        for title in titles:
            if as_seen(title).casefold() == as_seen(sheet).casefold():
                return title
    by_position = {str(position): title for position, title in enumerate(titles, 1)}
    if str(sheet) in by_position:
        return by_position[str(sheet)]
    if str(sheet) in titles:
        return str(sheet)
    raise InputError(
        f"{name}: `{setting}` is {quoted(str(sheet))}, but there is none such; {suggest(str(sheet), titles)}"
    )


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
