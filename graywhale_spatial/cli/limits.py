"""`graywhale strike-limit` and `catch-limit`."""

import json
import math
from collections import Counter
from dataclasses import asdict
from typing import Annotated, Any

import typer

from graywhale_spatial.cli.common import Json, NoCache, app, changes_of, say, working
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


@app.command("catch-limit")
def catch_limit(
    catches: Annotated[list[str], typer.Option(metavar="FILE", help="Every year's catch. Several tables add up.")],
    surveys: Annotated[str, typer.Option(metavar="FILE", help="Year, estimate and CV.")],
    year: Annotated[int, typer.Option(help="The block's first year.")],
    tuning: Annotated[
        str | None, typer.Option(metavar="NAME", help="0.72 (the default), 0.72-older, 0.66, 0.60 or norway.")
    ] = None,
    probability: Annotated[
        float | None, typer.Option(help="In place of a tuning: the quantile that is the limit.")
    ] = None,
    covariance: Annotated[
        str | None, typer.Option(metavar="FILE", help="That of the estimates' logs, in place of their CVs.")
    ] = None,
    zero_estimates: Annotated[
        str | None, typer.Option(metavar="FILE", help="Surveys that saw nothing: year and multiplier.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Another setting, as in sex_ratio=true. May be repeated."),
    ] = None,
    as_json: Json = False,
    no_cache: NoCache = False,
) -> None:
    """Set a catch limit for one area. It follows the algorithm of the IWC's Revised Management Procedure."""
    options: dict[str, Any] = {"probability": probability, "covariance": covariance, "zero_estimates": zero_estimates}
    options |= {"year": year, "tuning": tuning} | changes_of(settings)
    with working(None, None, no_cache):
        from graywhale_spatial.declarations.sources import AbundanceTable
        from graywhale_spatial.management.catch_limit.single import catch_limit

        result = catch_limit(_added_up(catches), AbundanceTable(file=surveys).read(), **options)
    for note in result.notes:
        say(f"note: {note}")
    has_chance = not math.isnan(result.chance_below_protection)
    if as_json:
        print(json.dumps(asdict(result) | ({} if has_chance else {"chance_below_protection": None}), indent=2))
        return
    print(f"{result.limit:,.2f} whales a year: the nominal limit from {result.year}")
    if set(result.yearly_limits) != {result.limit}:
        print(f"  In each year of the block: {', '.join(f'{each:.2f}' for each in result.yearly_limits)}")
    if has_chance:
        print(f"  Chance of being below the protection level: {result.chance_below_protection:.1%}")


def _added_up(files: list[str]) -> Any:
    from graywhale_spatial.declarations.sources import CatchTable
    from graywhale_spatial.io.tables import CheckedTable

    if len(set(files)) < len(files):
        raise InputError("--catches names one file twice, which would double its catches; remove one")
    tables = [CatchTable(file=file).read() for file in files]
    if len(tables) == 1:
        return tables[0]
    by_year: dict[int, Counter[str]] = {}
    for row in (row for table in tables for row in table.rows):
        by_year.setdefault(row["year"], Counter()).update({key: row[key] for key in ("female", "male", "unsexed")})
    rows = tuple({"year": year, **catch} for year, catch in sorted(by_year.items()))
    return CheckedTable(
        "catches", "catches", rows, notes=tuple(f"{t.name}: {note}" for t in tables for note in t.notes)
    )
