"""`graywhale table`."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from graywhale_spatial.cli.common import app, say
from graywhale_spatial.runtime.errors import InputError, suggest


class _EachOptionOnce(TyperCommand):
    """Refuses an option that is given twice, of which only the last would count."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        *_, given = self.make_parser(ctx).parse_args(args=list(args))
        for option, count in Counter(given).items():
            if count > 1 and not option.multiple:
                raise InputError(f"{option.opts[0]} is given {count} times; give it once")
        return super().parse_args(ctx, args)


def _grouped(option: str, given: list[str] | None) -> dict[str, list[str]]:
    """The values given for each name."""
    values: dict[str, list[str]] = {}
    for each in given or []:
        name, sign, value = each.partition("=")
        if not sign:
            raise InputError(f"{option} {each}: write it as NAME=VALUE")
        if value not in values.setdefault(name, []):
            values[name].append(value)
    return values


def _across(given: list[str] | None) -> str | dict[str, list[str]] | None:
    if given and len(given) == 1 and "=" not in given[0]:
        return given[0]
    return _grouped("--across", given) or None


def _constants(given: list[str] | None) -> dict[str, str] | None:
    constants = {}
    for role, values in _grouped("--constant", given).items():
        if len(values) > 1:
            raise InputError(f"--constant gives {role} {len(values)} values; give one")
        constants[role] = values[0]
    return constants or None


def _kind_of_table(kind: str, of: str | None) -> Any:
    """One of the reader's kinds, or the columns that a kind of data declares."""
    from graywhale_spatial.io.tables import KINDS

    if of is not None and kind != "composition":
        raise InputError("--of is for a composition; remove it")
    if kind in KINDS:
        return kind
    from graywhale_spatial.components.observation import Observation
    from graywhale_spatial.components.observations.marks import RELEASES
    from graywhale_spatial.declarations import kinds

    if kind == "releases":
        return RELEASES
    classes = {str(kinds.kind_of(cls)): cls for cls in kinds.classes(Observation) if "table" in cls.model_fields}
    if kind not in classes:
        hint = suggest(kind, dict.fromkeys([*KINDS, "releases", *classes]))
        raise InputError(f"'{kind}' is not a kind of table; {hint} (a kind of your own is loaded by --plugin FILE)")
    return classes[kind].table_kind(of)


def _with_options(message: str, settings: list[str]) -> str:
    """The reader names settings as a hypothesis writes them. Add how this command takes them."""
    options = {"columns": "--column ROLE=HEADER", "where": "--where HEADER=VALUE"}
    options |= {name: f"--{name.replace('_', '-')}" for name in settings}
    options |= {"across": "--across ROLE=HEADER", "constant": "--constant ROLE=VALUE"}
    named = [option for name, option in options.items() if f"`{name}`" in message]
    lists = ". For a list, repeat the option." if '": ["' in message or " list " in message else ""
    return f"{message}\nOn the command line: {', '.join(named)}{lists}" if named else message


@app.command(cls=_EachOptionOnce)
def table(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, TSV, plain text, xlsx or JSON.")],
    kind: Annotated[
        str,
        typer.Option(
            "--as",
            help="The kind of table, such as abundance, calves, catches, mixing, bycatch, series, exposures, marks, "
            "releases, composition, or a kind of data from --plugin.",
        ),
    ],
    of: Annotated[str | None, typer.Option(help="What divides a composition: group, area, sex, stage or age.")] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=HEADER", help="Name the column for a role. Repeat a role to add up columns of catches."
        ),
    ] = None,
    where: Annotated[list[str] | None, typer.Option(metavar="HEADER=VALUE", help="Keep only matching rows.")] = None,
    across: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE[=HEADER]",
            help="For a wide table: what its headers are, such as area or age. Repeat ROLE=HEADER to list them.",
        ),
    ] = None,
    constant: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=VALUE", help="The value in every row, for a column that is absent."),
    ] = None,
    count_rows: Annotated[bool, typer.Option("--count-rows", help="Each row is one animal.")] = False,
    sheet: Annotated[str | None, typer.Option(help="A workbook's sheet, by name or by position from 1.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: . or ,")] = None,
    years: Annotated[tuple[int, int] | None, typer.Option(metavar="FIRST LAST", help="Keep only these years.")] = None,
    spans: Annotated[
        str | None, typer.Option(help="A number beside a span of years: yearly, total or seasons.")
    ] = None,
    areas: Annotated[str | None, typer.Option(help="add: sum the catches of several areas.")] = None,
    repeated: Annotated[str | None, typer.Option(help="The rows of a repeated year: add, or keep.")] = None,
    missing: Annotated[str | None, typer.Option(help="What a missing value means: zero, skip, keep or none.")] = None,
    block: Annotated[str | None, typer.Option(help="One of several tables in the file, from 1, or all.")] = None,
    multiplier: Annotated[float | None, typer.Option(help="Multiply the estimates, catches, counts or values.")] = None,
    level: Annotated[float | None, typer.Option(help="The level of the limits, as 90 or 0.9.")] = None,
    cv: Annotated[float | None, typer.Option(help="The CV of every estimate that has no uncertainty.")] = None,
    cv_table: Annotated[Path | None, typer.Option(metavar="FILE", help="A second table, with each year's CV.")] = None,
    cv_sheet: Annotated[str | None, typer.Option(help="The sheet of --cv-table.")] = None,
) -> None:
    """Print a table as it is understood, as CSV. What was skipped or interpreted goes to standard error."""
    from graywhale_spatial.io.tables import read_table

    settings: dict[str, Any] = {"sheet": sheet, "decimal": decimal, "years": years, "spans": spans, "areas": areas}
    settings |= {"repeated": repeated, "missing": missing, "block": block, "multiplier": multiplier, "level": level}
    settings |= {"cv": cv, "cv_table": cv_table, "cv_sheet": cv_sheet}
    settings |= {"across": _across(across), "constant": _constants(constant), "count_rows": count_rows or None}
    columns, matching = _grouped("--column", column), _grouped("--where", where)
    holds = _kind_of_table(kind, of)
    try:
        read = read_table(file, holds, columns=columns or None, where=matching or None, **settings)
    except InputError as error:
        raise InputError(_with_options(str(error), list(settings))) from error
    for note in read.notes:
        say(f"note: {note}")
    print(read.to_csv(), end="")
