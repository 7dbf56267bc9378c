"""`graywhale reproduce`."""

from typing import Annotated

import typer

from graywhale_spatial.cli.common import NoCache, Out, Scheduler, Seed, Workers, app, working
from graywhale_spatial.io.result_kinds import Kind


@app.command()
def reproduce(
    paper: Annotated[
        str,
        typer.Argument(
            metavar="PAPER",
            help="punt-wade-2010, punt-allison-fay-2004, witting-2003, brandon-punt-2013, punt-2015, "
            "iwc-2013-makah or johnson-punt-2015.",
        ),
    ],
    out: Out,
    seed: Seed = 1,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ANALYSIS", help="Refit only this one. May be repeated. Add its baseline to test changes."
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Refit a paper, and set its results beside ours. Writes DIR/reproduction.csv and index.html."""
    from graywhale_spatial.papers import reproduction

    reproduction.published(paper)
    with working(out, scheduler, no_cache, Kind.REPRODUCTION, workers=workers):
        from graywhale_spatial.reporting.reproduction import write_reproduction

        result = reproduction.reproduce(paper, seed=seed, analyses=only)
        write_reproduction(result, out)
    print(f"{result.headline} See {out / 'index.html'}")
