"""Where a hypothesis's tables come from: a file, a shipped file, or rows written in place."""

import json
import os
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, get_args

from pydantic import ConfigDict, Field, PrivateAttr, ValidationError, field_validator, model_validator

from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.base import Declaration, Place, Span, document_fields, empty_list
from graywhale_spatial.io import shipped, tables
from graywhale_spatial.runtime.errors import InputError, suggest

SHIPPED = "shipped:"
ORIGIN_KEYS: tuple[str, ...] = ("file", "rows", "name", "source", "stand_in", "notes")
ORIGIN_KEYS += ("across", "constant", "count_rows")
ORIGIN_KEYS += ("block", "multiplier", "level", "cv", "cv_table", "cv_sheet")  # These describe one file, and no other.
_FAR = 10**6


def is_rows(given: Any) -> bool:
    """Whether a list holds the rows of one table, not several tables."""
    return bool(given) and all(isinstance(item, dict) and not {"file", "rows"} & item.keys() for item in given)


def holds_table(place: Place) -> bool:
    """Whether a table, or a list of them, stands at this place of a hypothesis."""
    match place:
        case (*_, "life_history", _, "table") | (*_, "life_history", "survival_by_age", _, "table"):
            return True
        case ("observations", _, "table" | "covariance" | "releases") | ("indices", _, "table"):
            return True
        case ("fleets", _, "catches") | ("bycatch", _, "effort"):
            return True
        case ("fleets" | "processes", _, "catches", step) | ("fleets" | "processes", _, "high", "catches", step):
            return str(step).isdigit()
        case ("fleets" | "processes", _, "high", "catches"):
            return True
        case ("environment" | "processes", _, "covariates", _, "table" | "error_table"):
            return True
        case ("observations" | "processes" | "fleets" | "bycatch" | "dispersal" | "events" | "environment", _, key):
            return _is_table_field(str(key), built_in_too=place[0] == "processes")
    return False


def _is_table_field(key: str, *, built_in_too: bool) -> bool:
    """Whether a class has a field of this name that holds tables. A user's field of the name settles it."""
    classes = [cls for cls in kinds.classes(Declaration) if key in cls.model_fields]
    own = [cls for cls in classes if kinds.is_user_defined(cls)]
    return any(_holds_tables(cls.model_fields[key].annotation) for cls in own or classes * built_in_too)


def _holds_tables(annotation: Any) -> bool:
    is_table_class = isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, Table)
    return is_table_class or any(map(_holds_tables, get_args(annotation)))


def is_table(given: Any) -> bool:
    """Whether what stands as `mixing` is a table. A group may be called "file" or "rows", but holds an object."""
    if isinstance(given, dict):
        return any(not isinstance(given.get(key), dict | None) for key in ("file", "rows"))
    return isinstance(given, str | os.PathLike | list | Table) or hasattr(given, "columns")


def mixing_matrix(given: Any) -> Any:
    """The exposures by group and area, if they are given as a table."""
    if not is_table(given):
        return given
    try:
        table = ExposureTable.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"mixing: {'.'.join(map(str, fault['loc'])) or 'the table'}: {fault['msg']}") from None
    if table.stand_in or table.source:
        raise InputError("mixing: its table keeps no 'stand_in' or 'source'; move that to 'stand_ins' or 'reference'")
    if doubts := table.read().doubts:
        raise InputError(f"mixing: {table.label}: {doubts[0]}")
    matrix: dict[str, dict[str, Any]] = {}
    for row in table.read().rows:
        matrix.setdefault(row["group"], {})[row["area"]] = row["exposure"]
    return matrix


@cache
def _shipped_sources() -> dict[str, dict[str, str]]:
    return json.loads((shipped.folder("data") / "sources.json").read_text(encoding="utf-8"))


def _read_rows(arguments: dict[str, Any]) -> tables.CheckedTable:
    """Every copy of a hypothesis reads its rows again, so the latest readings of plain rows are remembered."""
    if arguments["cv_table"] is not None or not all(map(_is_plain, arguments["source"])):
        return tables.read_table(**arguments)
    table = _read_json(json.dumps(arguments))
    return replace(table, rows=tuple(map(dict, table.rows)))


def _is_plain(row: dict[str, Any]) -> bool:
    return all(type(key) is str and type(value) in (str, int, float) for key, value in row.items())


@lru_cache(maxsize=64)
def _read_json(arguments: str) -> tables.CheckedTable:
    return tables.read_table(**json.loads(arguments))


class Table(tables.TableSettings):
    """A table: a file's name, a list of rows, or an object with either and settings for reading it.

    Examples
    --------
    >>> gw.Table(file="surveys.xlsx", sheet="2024", where={"Area": "North"}).label
    'surveys.xlsx'
    """

    model_config = ConfigDict(defer_build=True, serialize_by_alias=True)
    kind: ClassVar[str]

    file: str | None = Field(None, description="A path from the hypothesis file's folder, or shipped:NAME.")
    rows: list[dict[str, Any]] | None = Field(None, description="The rows, each an object keyed by column.")
    years: Annotated[Span | None, Field(description="Keeps only these years.")] = None  # type: ignore[assignment]
    name: str | None = Field(None, description="What reports call it. Default: the file's name.")
    source: str | None = Field(None, description="Where the figures come from.")
    stand_in: str | None = Field(None, description="Why it only stands in for the real data. Every fit repeats this.")
    notes: list[str] = Field(
        default_factory=empty_list, description="What was skipped or interpreted when it was read."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_short_form(cls, given: Any) -> Any:
        if isinstance(given, Table):
            return given.model_dump(exclude_defaults=True)
        if isinstance(given, str | os.PathLike):
            return {"file": os.fspath(given)}
        return {"rows": given} if isinstance(given, list) or hasattr(given, "columns") else given

    @field_validator("rows", mode="before")
    @classmethod
    def _from_frame(cls, rows: Any) -> Any:
        return tables.inline_rows(rows) if hasattr(rows, "columns") else rows

    @field_validator("file", mode="before")
    @classmethod
    def _from_path(cls, file: Any) -> Any:
        return os.fspath(file) if isinstance(file, os.PathLike) else file

    @field_validator("years")
    @classmethod
    def _years_in_order(cls, years: Any) -> Any:
        """Replaces the check of the settings' pair of years: a `Span` checks itself."""
        return years

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.file is None) == (self.rows is None):
            raise ValueError("give either 'file' or 'rows'")
        return self

    @property
    def label(self) -> str:
        return self.name or (Path(self.file.removeprefix(SHIPPED)).name if self.file else "inline rows")

    def read(self) -> tables.CheckedTable:
        """The checked rows. The file is read once."""
        return self._content

    @cached_property
    def _content(self) -> tables.CheckedTable:
        settings = {name: getattr(self, name) for name in tables.TableSettings.model_fields}
        settings["years"] = self.years and self.years.ends(range(-_FAR, _FAR))
        if self.file is None:
            return _read_rows({"source": self.rows, "kind": self._read_as(), "name": self.label, **settings})
        return tables.read_table(self._path(self.file), self._read_as(), **settings)

    def _read_as(self) -> Any:
        if not hasattr(self, "kind"):
            raise InputError(f"{self.label}: a plain gw.Table does not say what it holds; make the field a SeriesTable")
        return self.kind

    @property
    def exists(self) -> bool:
        return self.file is None or self.file.startswith(SHIPPED) or os.path.exists(self.file)

    @staticmethod
    def _path(file: str) -> Path:
        name = file.removeprefix(SHIPPED)
        if file.startswith(SHIPPED):
            if name not in _shipped_sources():
                raise InputError(f"no shipped table '{name}'; {suggest(name, _shipped_sources())}")
            return shipped.folder("data") / name
        path = Path(file)
        if path.name in _shipped_sources() and not os.path.exists(path):
            raise InputError(f"no file {path}; for the table that comes with the package, write '{SHIPPED}{path.name}'")
        return path

    def embedded(self) -> "Table":
        """The table as it was understood, with its credits, needing no file."""
        rows = [dict(row) for row in self.read().rows]
        return type(self)(rows=rows, missing="keep" if self.missing == "keep" else None, **provenance(self))


document_fields(Table)


def provenance(table: Table) -> dict[str, Any]:
    """Its `name`, `source`, `stand_in` and `notes`, with what its reading and a shipped file's credits add."""
    content = table.read()
    is_shipped = table.file is not None and table.file.startswith(SHIPPED)
    credits = _shipped_sources()[str(table.file).removeprefix(SHIPPED)] if is_shipped else {}
    is_as_given = list(content.rows) == table.rows
    new = [note for note in content.notes if not is_as_given or note.startswith("doubt: ")]
    return {
        "name": table.label,
        "source": table.source or credits.get("source"),
        "stand_in": table.stand_in or credits.get("stand_in"),
        "notes": list(dict.fromkeys([*table.notes, *new])),
    }


class AbundanceTable(Table):
    kind = "abundance"


class CalfTable(Table):
    kind = "calves"


class CatchTable(Table):
    kind = "catches"


class MixingTable(Table):
    kind = "mixing"


class BycatchTable(Table):
    kind = "bycatch"


class SeriesTable(Table):
    """A table of year and value. As a field of a `Process`, it reads as the current year's value.

    It must cover the model's years. In later years that it does not reach, its fitted years are repeated at random.

    Examples
    --------
    >>> gw.SeriesTable(rows=[{"year": 2000, "value": -1.5}]).read().rows
    ({'year': 2000, 'value': -1.5},)
    """

    kind = "series"


class ExposureTable(Table):
    kind = "exposures"


class CovarianceTable(Table):
    kind = "covariance"


class ColumnTable(Table):
    """A table whose columns its kind of data declares. For a second table, call `with_columns` in a validator.

    Examples
    --------
    >>> gw.ColumnTable(rows=[{"year": 2000, "marks": 12}]).with_columns({"year": "year", "marks": "count"}).read().rows
    ({'year': 2000, 'marks': 12.0},)
    """

    _columns: dict[str, str] = PrivateAttr(default_factory=dict)

    def with_columns(self, columns: dict[str, str]) -> Self:
        """Say what each column holds, as for `read_table`."""
        self._columns = columns
        return self

    def _read_as(self) -> Any:
        if not self._columns:
            raise InputError("its class declares no `columns`; add them, such as {'year': gw.Year, 'seen': gw.Count}")
        return self._columns

    def embedded(self) -> "Table":
        table = super().embedded()
        assert isinstance(table, ColumnTable)
        return table.with_columns(self._columns)
