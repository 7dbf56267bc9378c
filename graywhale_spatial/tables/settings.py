"""The settings that say how to read a table where the table itself does not."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

Value = str | int | float | bool


class TableSettings(BaseModel):
    """How to read a table. None is needed unless the table is ambiguous or only part of it is wanted."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    columns: dict[str, str] | None = Field(
        None,
        description='The header of the column that plays each role, such as {"estimate": "Nhat"}. '
        "An empty header says that no column does.",
    )
    where: dict[str, Value | list[Value]] | None = Field(
        None, description='Keeps the rows that have this value, or one of these, under each header: {"area": "north"}.'
    )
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
    repeated: Literal["add"] | None = Field(
        None, description="With 'add', catches or strandings given more than once for a year are added up."
    )
    missing: Literal["zero", "skip", "none"] | None = Field(
        None,
        description="With 'zero', a missing catch (a blank, NA or -1) counts as no catch. With 'skip', an estimate "
        "that has no uncertainty is left out, and so is -1 in a series. With 'none', -1 in a series is a value.",
    )

    @field_validator("years")
    @classmethod
    def _years_in_order(cls, years: tuple[int, int] | None) -> tuple[int, int] | None:
        if years is not None and years[0] > years[1]:
            raise ValueError("the first year comes after the last")
        return years
