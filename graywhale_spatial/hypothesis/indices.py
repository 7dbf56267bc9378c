"""Indices: named lists, such as the stocks or the herds, over which parts of a hypothesis file are repeated."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, TypeAdapter, ValidationError, model_validator

from graywhale_spatial.declarations.base import Declaration, Name
from graywhale_spatial.declarations.faults import Fault, HypothesisError
from graywhale_spatial.declarations.sources import ColumnTable
from graywhale_spatial.hypothesis.parameters import ParameterName
from graywhale_spatial.hypothesis.shape import shape_faults
from graywhale_spatial.runtime.errors import InputError


class Index(Declaration):
    """A list of names; or of combinations, such as a stock and a ground, whose names are joined by _."""

    columns: list[ParameterName] | None = Field(
        None, min_length=1, description="What each member is made of. Each column can be repeated over as well."
    )
    members: list[list[Name]] | None = Field(None, min_length=1, description="Each has a name for each column.")
    table: ColumnTable | None = Field(None, description="Or a table with those columns. Repeats count once.")

    @model_validator(mode="before")
    @classmethod
    def _from_names(cls, given: Any) -> Any:
        if isinstance(given, list | tuple):
            if not all(isinstance(name, str) for name in given):
                raise ValueError('give names in quotes; for combinations, give "columns" and "members"')
            return {"members": [[name] for name in given]}
        return given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.given("members", "table")) != 1 or (self.table and not self.columns):
            raise ValueError("give a list of names; or 'columns', with either 'members' or a 'table'")
        if any(len(member) != len(self.columns or [""]) for member in self.members or ()):
            raise ValueError("each member needs one name for each of the 'columns'; add or remove some")
        return self

    def listed(self) -> "Index":
        """The same, with its table read, and without repeats."""
        columns, members = self.columns or [], self.members or []
        if self.table:
            rows = self.table.with_columns(dict.fromkeys(columns, "text")).read().rows
            members = [[row[column] for column in columns] for row in rows]
        distinct = list(dict.fromkeys(map(tuple, members)))
        if len({"_".join(each) for each in distinct}) < len(distinct):
            raise InputError("two members have one name once their parts are joined by _; rename a part")
        return Index(columns=self.columns, members=[list(each) for each in distinct])

    def rows(self, name: str) -> list[dict[str, str]]:
        """What each member of a listed index stands for: its own name, and that in each column."""
        return [
            {name: "_".join(each), **dict(zip(self.columns or (), each, strict=False))} for each in self.members or ()
        ]


class _Section(Declaration):
    indices: dict[ParameterName, Index]


def listed_indices(given: Any, origin: str) -> dict[str, Index]:
    """A document's `indices`, checked and read."""
    document, found, faults = {"indices": given}, {}, []
    try:
        declared: Mapping[str, Index] = TypeAdapter(_Section).validate_python(document).indices
    except ValidationError as error:
        raise HypothesisError(origin, [fault for fault, _ in shape_faults(error, document, _Section)]) from None
    for name, index in declared.items():
        try:
            found[name] = index.listed()
        except (InputError, ValidationError) as error:
            faults.append(Fault(("indices", name), str(error)))
        if name in (index.columns or ()) and len(index.columns or ()) > 1:
            faults.append(Fault(("indices", name), "one of its columns has this name too; rename the index"))
    if faults:
        raise HypothesisError(origin, faults)
    return found
