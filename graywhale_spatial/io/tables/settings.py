"""The settings that say how to read a table where the table itself does not."""

import os
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from graywhale_spatial.io.tables.inline import inline_rows

Value = str | int | float | bool

LARGEST_CV = 3.0  # anything larger is a percentage, or a standard error under the wrong header


class TableSettings(BaseModel):
    """How to read a table. None is needed unless the table is ambiguous or only part of it is wanted."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    columns: dict[str, str | list[str]] | None = Field(
        None,
        description='The header of the column that plays each role, such as {"estimate": "Nhat"}. '
        "An empty header says that no column does. For catches, the columns in a list are added up.",
    )
    where: dict[str, Value | list[Value]] | None = Field(
        None, description='Keeps the rows that have this value, or one of these, under each header: {"area": "north"}.'
    )
    across: str | Annotated[dict[str, list[str]], Field(min_length=1, max_length=1)] | None = Field(
        None,
        description='For a wide table, what its headers are: {"area": ["North", "South"]}; '
        'or just "area", for all the columns of numbers that have no other role.',
    )
    constant: dict[str, str | int | float] | None = Field(
        None, description='The value in every row, for a role that has no column: {"year": 2005}.'
    )
    count_rows: bool | None = Field(None, description="If true, each row is one animal, and the rows are counted.")
    sheet: str | int | None = Field(None, description="The sheet of a workbook: its name, or its position from 1.")
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark, for a table in which 13,426 or 13.426 could be read either way."
    )
    years: tuple[int, int] | None = Field(None, description="Keeps the years from the first to the last, inclusive.")
    spans: Literal["yearly", "total", "seasons"] | None = Field(
        None,
        description="What a number beside a span of years means: the value in each year, or a total to spread evenly. "
        "With 'seasons', 1967-68 is the single year 1968.",
    )
    areas: Literal["add"] | None = Field(None, description="With 'add', the catches of several areas are added up.")
    repeated: Literal["add", "keep"] | None = Field(
        None,
        description="With 'add', catches or counts given more than once for a year are added up. "
        "With 'keep', other rows of one year are independent observations, whatever tells them apart.",
    )
    missing: Literal["zero", "skip", "keep", "none"] | None = Field(
        None,
        description="With 'zero', a missing catch or count (a blank, NA or -1) is 0. With 'skip', an estimate "
        "that has no uncertainty is left out, and so is -1 in a series. With 'keep', such an estimate stays. "
        "With 'none', -1 in a series is a value.",
    )
    block: Annotated[int, Field(ge=1)] | Literal["all"] | None = Field(
        None, description="Which of several tables, one under another, to read: its position from 1, or 'all'."
    )
    multiplier: float | None = Field(
        None, gt=0, description="Multiplies every estimate, catch, count or value, in place of any scale in a header."
    )
    level: float | None = Field(
        None, description="The level of the limits, as 90 or 0.9. Default: the header's, or 95."
    )
    cv: float | None = Field(None, gt=0, le=LARGEST_CV, description="The CV of every estimate that has no uncertainty.")
    cv_table: str | list[dict[str, Any]] | None = Field(
        None, description="A second table, as a file or as rows, that gives the CV of each year's estimate."
    )
    cv_sheet: str | int | None = Field(None, description="The sheet of `cv_table`, if that is a workbook.")

    @property
    def across_role(self) -> str | None:
        return next(iter(self.across)) if isinstance(self.across, dict) else self.across

    def named_columns(self) -> dict[str, tuple[str, ...]]:
        """The headers that `columns` gives each role; none for a role that it says no column plays."""
        given = (self.columns or {}).items()
        return {role: tuple(filter(None, [names] if isinstance(names, str) else names)) for role, names in given}

    @field_validator("columns")
    @classmethod
    def _none_or_some(cls, columns: dict[str, str | list[str]] | None) -> dict[str, str | list[str]] | None:
        for role, names in (columns or {}).items():
            if isinstance(names, list) and "" in names and len(names) > 1:
                raise ValueError(f"{role} is given both a column and none")
        return columns

    @field_validator("across", mode="before")
    @classmethod
    def _headers_as_text(cls, across: Any) -> Any:
        """Ages and years may be listed as numbers."""
        if not isinstance(across, dict):
            return across
        lists = {role: names if isinstance(names, list | tuple | range) else [names] for role, names in across.items()}
        return {role: list(map(str, names)) for role, names in lists.items()}

    @field_validator("cv_table", mode="before")
    @classmethod
    def _from_path_or_frame(cls, table: Any) -> Any:
        if isinstance(table, os.PathLike):
            return os.fspath(table)
        return inline_rows(table) if hasattr(table, "columns") else table

    @field_validator("block", "multiplier", "level", "cv", mode="before")
    @classmethod
    def _no_truth_value(cls, value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError("give a number")
        return value

    @field_validator("level")
    @classmethod
    def _level_in_range(cls, level: float | None) -> float | None:
        if level is not None and not (0.5 <= level <= 0.9999 or 50 <= level <= 99.99):
            raise ValueError("give a level from 50 to 99.99 percent, as 90 or 0.9")
        return level

    @field_validator("years")
    @classmethod
    def _years_in_order(cls, years: tuple[int, int] | None) -> tuple[int, int] | None:
        if years is not None and years[0] > years[1]:
            raise ValueError("the first year comes after the last")
        return years
