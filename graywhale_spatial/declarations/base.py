"""The building blocks of declarations: numbers that may be parameters, names that refer to things, and spans.

A field's type says what it may hold (`Domain`) or what it names (`Names`). `marked` finds every such field, so a
new declaration gets its range and spelling checks without further code.
"""

import inspect
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from numbers import Real
from types import UnionType
from typing import Annotated, Any, ClassVar, Self, Union, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    WithJsonSchema,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema
from pydantic_core import core_schema

from graywhale_spatial.runtime.plugins import is_user_defined
from graywhale_spatial.runtime.words import as_seen

Place = tuple[str | int, ...]
"""A path into a hypothesis, such as ("fleets", "korea", "area")."""


def document_fields(cls: type[BaseModel]) -> None:
    """Give the docstring of one of the package's public classes a section Parameters, from its fields' descriptions."""
    if is_user_defined(cls) or ">>>" not in (cls.__doc__ or ""):
        return
    text = inspect.cleandoc(cls.__doc__ or "")
    fields = [(name, field) for name, field in cls.model_fields.items() if field.description]
    if fields and "\nParameters\n" not in text:
        entries = [f"{name}{' : optional' * (not each.is_required())}\n    {each.description}" for name, each in fields]
        section = "\n".join(["Parameters", "----------", *entries, "\n"])
        cls.__doc__ = re.sub(r"(?m)^(?=\w+\n---)", lambda _: section, text, count=1)


def empty_list() -> list[Any]:
    """A field's default. Given `list` itself, Pydantic would parse its signature anew for every class."""
    return []


class Declaration(BaseModel):
    """A part of a hypothesis."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        validate_by_name=True,
        serialize_by_alias=True,
        allow_inf_nan=False,
        defer_build=True,
    )

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        document_fields(cls)

    def given(self, *names: str) -> list[str]:
        """Those of the named fields that are set."""
        return [name for name in names if getattr(self, name) is not None]

    def in_words(self, *left_out: str) -> str:
        """The settings that differ from their defaults, as `name = value` pairs."""

        def setting(key: str, item: object) -> str:
            name = str(key).replace("_", " ")
            return name if item is True else f"{name}{' ' if isinstance(item, dict) else ' = '}{text(item)}"

        def text(item: object) -> str:
            if isinstance(item, dict) and item.keys() & {"file", "rows"}:
                return f"= {item.get('name') or item.get('file') or 'inline rows'}"
            if isinstance(item, dict):
                return "(" + ", ".join(setting(key, each) for key, each in item.items()) + ")"
            return f"{item:g}" if isinstance(item, float) else str(item)

        settings = self.model_dump(exclude_defaults=True, exclude={"description", *left_out})
        return ", ".join(setting(key, item) for key, item in settings.items() if key != "kind")


class Nameable(Declaration):
    """A declaration that others refer to. In Python they may hold it in place of its name."""

    _named_as: ClassVar[str]

    name: SkipJsonSchema[Annotated[str, AfterValidator(as_seen)] | None] = Field(
        None, exclude=True, repr=False, description="In Python, its name where no key of a dict gives one."
    )

    def __hash__(self) -> int:
        """By identity, so that two areas with the same settings are different keys of a dict."""
        return id(self)


class HeldObject(str):
    """Stands for an object that a field was given in place of a name, until a hypothesis names it."""

    held: Declaration
    kind: str

    @classmethod
    def of(cls, held: Declaration, kind: str) -> Self:
        if getattr(held, "_named_as", kind) != kind:
            raise ValueError(f"give {'an' if kind[0] in 'aeiou' else 'a'} {kind} here, not a {type(held).__name__}")
        text = cls(getattr(held, "name", None) or f"unnamed_{type(held).__name__}_{id(held):x}")
        text.held, text.kind = held, kind
        return text


@dataclass(frozen=True)
class Domain:
    """The values that make sense for a number. With `fixed`, it describes data and cannot be estimated."""

    low: float = -math.inf
    high: float = math.inf
    open_low: bool = False
    open_high: bool = False
    fixed: bool = False

    def holds(self, value: float) -> bool:
        above = value > self.low if self.open_low else value >= self.low
        return above and (value < self.high if self.open_high else value <= self.high)

    def __str__(self) -> str:
        low = f"{'above' if self.open_low else 'at least'} {self.low:g}"
        high = f"{'below' if self.open_high else 'at most'} {self.high:g}"
        return " and ".join(text for text, limit in [(low, self.low), (high, self.high)] if math.isfinite(limit))


@dataclass(frozen=True)
class Names:
    """Marks text as the name of something declared elsewhere."""

    kind: str

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        def text_or_object(given: Any, as_text: Any) -> Any:
            if isinstance(given, Declaration):
                return HeldObject.of(given, self.kind)
            return given if isinstance(given, HeldObject) else as_seen(as_text(given))

        return core_schema.no_info_wrap_validator_function(text_or_object, handler(source))


@dataclass(frozen=True)
class Holds:
    """Marks the type of a table's column."""

    what: str


def _number_or_name(value: Any) -> float | str:
    if isinstance(value, Nameable):
        return HeldObject.of(value, "parameter")
    if isinstance(value, str):
        if not value.isidentifier():
            raise ValueError(
                f"{value!r} is neither a number nor a parameter's name; write a number without quotes and with a "
                'decimal point, and put arithmetic in a parameter with a "formula"'
            )
        return value
    is_number: bool = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and abs(value) < 1e300):
        raise ValueError("give a finite number or a parameter's name")
    return float(value)


def _value_schema(*_: Any) -> Any:
    """Hundreds of fields have this schema, and Pydantic is slow to derive it from the type."""
    either = core_schema.union_schema([core_schema.float_schema(), core_schema.str_schema()])
    return core_schema.no_info_wrap_validator_function(lambda value, _: _number_or_name(value), either)


def _printable(name: str) -> str:
    if not name.strip() or not name.isprintable():
        raise ValueError("a name must be one line of visible text")
    return name


def _its_name(given: Any) -> Any:
    """Where only a name will do, as in a trial, an object stands for its own."""
    if isinstance(given, Nameable) and given.name is None:
        raise ValueError(f"this {given._named_as} has no `name`; give it one, or write its name here")
    return given.name if isinstance(given, Nameable) else given


def _not_true_or_false(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number, not true or false")
    return value


Whole = Annotated[int, BeforeValidator(_not_true_or_false)]
PlainNumber = Annotated[float, BeforeValidator(_not_true_or_false)]
Value = Annotated[float | str, GetPydanticSchema(_value_schema), WithJsonSchema({"type": ["number", "string"]})]
Number = Annotated[Value, Domain()]
Positive = Annotated[Value, Domain(0, open_low=True)]
NonNegative = Annotated[Value, Domain(0)]
Share = Annotated[Value, Domain(0, 1)]
InnerShare = Annotated[Value, Domain(0, 1, open_low=True, open_high=True)]
PositiveShare = Annotated[Value, Domain(0, 1, open_low=True)]
FixedNumber = Annotated[Value, Domain(fixed=True)]
FixedPositive = Annotated[Value, Domain(0, open_low=True, fixed=True)]
FixedNonNegative = Annotated[Value, Domain(0, fixed=True)]
FixedShare = Annotated[Value, Domain(0, 1, fixed=True)]

Name = Annotated[str, BeforeValidator(_its_name), AfterValidator(as_seen), AfterValidator(_printable)]
AreaName = Annotated[str, Names("area")]
GroupName = Annotated[str, Names("group")]
StockName = Annotated[str, Names("stock")]
FleetName = Annotated[str, Names("fleet")]
SurveyName = Annotated[str, Names("survey")]
Year = Annotated[Whole, Holds("year")]
Count = Annotated[Whole, Field(ge=0), Holds("count")]


def marks_of(annotation: Any) -> list[Any]:
    return [mark for mark in get_args(annotation)[1:] if isinstance(mark, Domain | Names | Holds)]


def holds(column: Any) -> str:
    """What the table reader is to expect in a column of this type."""
    if column is str:
        return "text"
    match marks_of(column)[-1:]:
        case [Holds(what)]:
            return what
        case [Names("area" | "group")]:
            return "text"
        case [Domain() as domain] if domain.low == 0:
            return "share" if domain.high == 1 else "positive" if domain.open_low else "non_negative"
        case [Domain()]:
            return "number"
    raise ValueError(
        f"{column!r:.60} is no type for a column; in `columns`, use gw.Year, gw.Count, gw.Number, gw.Positive, "
        "gw.NonNegative, gw.Share, gw.AreaName, gw.GroupName or str"
    )


class Span(Declaration):
    """A range of years or ages that includes both ends. An end that is left out is open.

    Examples
    --------
    >>> 2005 in gw.Span(from_=2000), 2005 in gw.Span(to=2004)
    (True, False)
    """

    from_: Whole | None = Field(None, alias="from", description="The first year or age.")
    to: Whole | None = Field(None, description="The last year or age.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.from_ is not None and self.to is not None and self.from_ > self.to:
            raise ValueError(f"'from' ({self.from_}) is after 'to' ({self.to}); swap them")
        return self

    def __contains__(self, value: int) -> bool:
        return (self.from_ is None or value >= self.from_) and (self.to is None or value <= self.to)

    @property
    def breaks(self) -> list[int]:
        """Its first value, and the first beyond it. An open end has none."""
        beyond = None if self.to is None else self.to + 1
        return [each for each in (self.from_, beyond) if each is not None]

    def ends(self, within: range) -> tuple[int, int]:
        """The two ends, an open one taken from `within`."""
        return (within[0] if self.from_ is None else self.from_, within[-1] if self.to is None else self.to)


_ROWS = list[dict[str, Any]]  # A table's, which are many and hold no marks.


@cache
def fields_of(cls: type[BaseModel]) -> list[tuple[str, str, Any]]:
    """Each field's name in Python, its key in JSON, and its annotation with any marks."""
    return [(name, field.alias or name, field.rebuild_annotation()) for name, field in cls.model_fields.items()]


def marked(value: Any, annotation: Any = None, place: Place = ()) -> Iterator[tuple[Place, Domain | Names, Any]]:
    """Every number and reference below a declaration, with its place and its mark."""
    if isinstance(value, BaseModel):
        for name, key, declared in fields_of(type(value)):
            if (item := getattr(value, name)) is not None:
                yield from marked(item, declared, (*place, key))
        return
    origin = get_origin(annotation)
    if origin is None or value is None or (origin is list and annotation == _ROWS):
        return
    arguments = get_args(annotation)
    if origin is Annotated:
        marks = [mark for mark in arguments[1:] if isinstance(mark, Domain | Names)]
        if marks and isinstance(value, str | float | int):
            yield place, marks[-1], value
        elif not marks:
            yield from marked(value, arguments[0], place)
    elif origin in (Union, UnionType):
        for option in arguments:
            if not isinstance(option, type):  # A plain class has no marks.
                yield from marked(value, option, place)
    elif origin is dict and isinstance(value, dict):
        for key, item in value.items():
            yield from marked(key, arguments[0], (*place, key))
            yield from marked(item, arguments[1], (*place, key))
    elif origin in (list, tuple) and isinstance(value, list | tuple):
        for index, item in enumerate(value):
            yield from marked(item, arguments[0 if origin is list or ... in arguments else index], (*place, index))
