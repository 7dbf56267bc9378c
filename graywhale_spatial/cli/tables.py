"""`graywhale table`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from graywhale_spatial.cli.common import app, say
from graywhale_spatial.runtime.errors import InputError


def _pairs(option: str, given: list[str] | None) -> list[tuple[str, str]]:
    if faulty := [each for each in given or [] if "=" not in each]:
        raise InputError(f"{option} {faulty[0]}: write it as NAME=VALUE")
    return [(name, value) for name, _, value in (each.partition("=") for each in given or [])]


def _with_options(message: str, settings: list[str]) -> str:
    """The reader names settings as a hypothesis writes them. Add how this command takes them."""
    options = {"columns": "--column ROLE=HEADER", "where": "--where HEADER=VALUE"}
    options |= {name: f"--{name}" for name in settings}
    named = [option for name, option in options.items() if f"`{name}`" in message]
    return f"{message}\nOn the command line: {' or '.join(named)}" if named else message


@app.command()
def table(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, TSV, plain text, xlsx or JSON.")],
    kind: Annotated[
        str,
        typer.Option(
            "--as", help="abundance, calves, catches, mixing, bycatch, series, strandings, covariance or exposures."
        ),
    ],
    column: Annotated[list[str] | None, typer.Option(metavar="ROLE=HEADER", help="Name the column for a role.")] = None,
    where: Annotated[list[str] | None, typer.Option(metavar="HEADER=VALUE", help="Keep only matching rows.")] = None,
    sheet: Annotated[str | None, typer.Option(help="A workbook's sheet, by name or by position from 1.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: . or ,")] = None,
    years: Annotated[tuple[int, int] | None, typer.Option(metavar="FIRST LAST", help="Keep only these years.")] = None,
    spans: Annotated[
        str | None, typer.Option(help="A number beside a span of years: yearly, total or seasons.")
    ] = None,
    areas: Annotated[str | None, typer.Option(help="add: sum the catches of several areas.")] = None,
    repeated: Annotated[str | None, typer.Option(help="add: sum the rows of a repeated year.")] = None,
    missing: Annotated[str | None, typer.Option(help="What a missing value means: zero, skip or none.")] = None,
) -> None:
    """Print a table as it is understood, as CSV. What was skipped or interpreted goes to standard error."""
    from graywhale_spatial.tables import read_table

    matching: dict[str, list[str]] = {}
    for header, value in _pairs("--where", where):
        matching.setdefault(header, []).append(value)
    settings: dict[str, Any] = {"sheet": sheet, "decimal": decimal, "years": years, "spans": spans, "areas": areas}
    settings |= {"repeated": repeated, "missing": missing}
    columns = dict(_pairs("--column", column))
    try:
        read = read_table(file, kind, columns=columns or None, where=matching or None, **settings)
    except InputError as error:
        raise InputError(_with_options(str(error), list(settings))) from error
    for note in read.notes:
        say(f"note: {note}")
    print(read.to_csv(), end="")
