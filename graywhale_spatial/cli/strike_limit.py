"""`graywhale strike-limit`."""

import json
from typing import Annotated, Any

import typer

from graywhale_spatial.cli.common import Json, NoCache, app, say, working
from graywhale_spatial.runtime.errors import InputError


@app.command("strike-limit")
def strike_limit(
    hypothesis: Annotated[
        str | None, typer.Argument(metavar="[H]", help="In place of the tables: a hypothesis that declares a block.")
    ] = None,
    catches: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="Every year's catch from 1930. Several tables add up.")
    ] = None,
    surveys: Annotated[str | None, typer.Option(metavar="FILE", help="Year, estimate and CV.")] = None,
    year: Annotated[int | None, typer.Option(help="The first of the block's five years.")] = None,
    need: Annotated[float | None, typer.Option(help="The strikes needed over the five years in all.")] = None,
    as_json: Json = False,
    no_cache: NoCache = False,
) -> None:
    """Set a five-year block's strike limit. It follows the IWC's Gray Whale Strike Limit Algorithm."""
    from dataclasses import asdict

    options = {"--catches": catches, "--surveys": surveys, "--year": year, "--need": need}
    if hypothesis and (catches or surveys):
        raise InputError("give a hypothesis, or --catches and --surveys, not both")
    if not hypothesis and (missing := [name for name, value in options.items() if value is None]):
        raise InputError(f"give {', '.join(missing)}; or name a hypothesis that declares a strike block")
    with working(None, None, no_cache):
        from graywhale_spatial.declarations.sources import AbundanceTable
        from graywhale_spatial.management.advice import strike_limit_of
        from graywhale_spatial.management.strike_limit import strike_limit

        if hypothesis:
            result = strike_limit_of(hypothesis, year=year, need=need)
        else:
            assert catches and year is not None and need is not None
            result = strike_limit(_added_up(catches), AbundanceTable(file=surveys).read(), year=year, need=need)
    for note in result.notes:
        say(f"note: {note}")
    words = (
        f"{result.strike_limit:,.2f} strikes in {result.year}-{result.year + 4}, of {result.need:,g} needed\n"
        f"  Johnston-Butterworth component:    {result.johnston_butterworth:,.2f}\n"
        f"  Dereksdóttir-Magnússon component:  {result.dereksdottir_magnusson:,.2f}"
    )
    print(json.dumps(asdict(result), indent=2) if as_json else words)


def _added_up(files: list[str]) -> Any:
    from graywhale_spatial.declarations.sources import CatchTable
    from graywhale_spatial.io.tables import CheckedTable
    from graywhale_spatial.io.tables.catches import unsexed_rows, yearly_totals

    if len(set(files)) < len(files):
        raise InputError("--catches names one file twice, which would double its catches; remove one")
    tables = [CatchTable(file=file).read() for file in files]
    if len(tables) == 1:
        return tables[0]
    rows = unsexed_rows(sorted(yearly_totals(tables).items()))
    return CheckedTable(
        "catches", "catches", rows, notes=tuple(f"{t.name}: {note}" for t in tables for note in t.notes)
    )
