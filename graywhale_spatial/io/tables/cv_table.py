"""CVs that are kept in a table of their own, matched to the estimates by year and area."""

from collections import defaultdict
from pathlib import Path

from graywhale_spatial.io.tables.cells import YearSpan
from graywhale_spatial.io.tables.grid import Line, as_text
from graywhale_spatial.io.tables.header import Expected, same_name
from graywhale_spatial.io.tables.opening import is_path, open_grid
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.settings import TableSettings
from graywhale_spatial.io.tables.topics import PROVENANCE, mentions
from graywhale_spatial.io.tables.uncertainty import Uncertainty
from graywhale_spatial.io.tables.vocabulary import UNCERTAINTY
from graywhale_spatial.io.tables.years import dated_spans
from graywhale_spatial.runtime.errors import InputError


class CvTable:
    """The `cv_table` of a table of estimates. It shares that table's `where` and `columns`, as far as they apply."""

    def __init__(self, main: Records, estimate_column: int) -> None:
        self.main = main
        source = main.settings.cv_table
        name = str(source) if is_path(source) else f"the `cv_table` of {main.grid.name}"
        self.records = records = _open(main, name)
        if not any(records.loose_candidates(role) for role in UNCERTAINTY):
            twins = [each for each in records.free() if same_name(main.headers[estimate_column], records.headers[each])]
            if len(twins) != 1:
                raise records.absent("cv")
            records.assign("cv", twins[0])
        self.uncertainty = Uncertainty(records)
        if not self.uncertainty.forms:
            raise records.absent("cv")
        dated = dated_spans(records)
        self.shared = [
            (column, other)
            for column in range(len(main.headers))
            for other in records.free()
            if self._is_same_label(column, other)
            and other not in (c for each in self.uncertainty.forms.values() for c in each)
        ]
        records.used.update(other for _, other in self.shared)
        self.lines: dict[tuple[object, ...], list[Line]] = defaultdict(list)
        for line, span in dated:
            self.lines[span, *(as_text(line.at(other)).casefold() for _, other in self.shared)].append(line)
        self.taken: dict[int, Line] = {}

    def _is_same_label(self, column: int, other: int) -> bool:
        main, records = self.main, self.records
        if column in main.used and main.expected.role(main.headers[column], column) != "area":
            return False
        areas = (each.expected.role(each.headers[at], at) == "area" for each, at in ((main, column), (records, other)))
        return all(areas) or (
            bool(main.headers[column])
            and same_name(main.headers[column], records.headers[other])
            and not mentions(PROVENANCE, main.headers[column])
            and not any(records.glance(other))
        )

    def line_for(self, line: Line, span: YearSpan) -> Line | None:
        """The row that belongs to a row of the estimates, if there is one."""
        found = self.lines.get((span, *(as_text(line.at(column)).casefold() for column, _ in self.shared)), [])
        if len(found) > 1:
            raise self.records.error(f"several rows are for {span.last}; keep one, or choose with `where`", *found)
        if found and self.taken.setdefault(id(found[0]), line) is not line:
            problem = f"two estimates for {span.last} have only one row in `cv_table`; choose with `where`"
            raise self.main.error(problem, self.taken[id(found[0])], line)
        return found[0] if found else None

    def hand_over_notes(self) -> None:
        self.records.note_unused()
        source = self.main.settings.cv_table
        name = Path(source).name if isinstance(source, str) else "`cv_table`"  # notes are saved, so they hold no path
        self.main.note(f"the CVs are from {name}")
        self.main.grid.adopt_notes(self.records.grid, name)


def _open(main: Records, name: str) -> Records:
    settings = main.settings
    own = {role: names for role, names in settings.named_columns().items() if role in UNCERTAINTY}
    shared = {role: names for role, names in main.expected.columns.items() if role != "estimate"}
    expected = Expected(main.kind, own)
    grid = open_grid(settings.cv_table, name, settings.cv_sheet, Expected(main.kind, shared | own), "cv_sheet")
    if grid.name == main.grid.name:
        raise InputError(f"{name}: `cv_table` is the table itself; remove it, or choose another sheet with `cv_sheet`")
    headers = [as_text(cell) for line in grid.lines[:1000] for cell in line.cells if isinstance(cell, str)]

    def is_there(header: str) -> bool:
        return any(same_name(header, each) for each in headers)

    expected.columns.update({role: names for role, names in shared.items() if names and is_there(names[0])})
    where = {header: value for header, value in (settings.where or {}).items() if is_there(header)}
    kept = settings.model_dump(include={"decimal", "years", "spans", "missing", "level"})
    return Records(grid, expected, TableSettings(where=where, **kept))
