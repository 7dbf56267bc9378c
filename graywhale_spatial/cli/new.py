"""`graywhale new`."""

from pathlib import Path
from typing import Annotated

import typer

from graywhale_spatial.cli.common import app


@app.command()
def new(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write to. Nothing in it is replaced.")],
    template: Annotated[
        str,
        typer.Option(
            help="aggregated, age-structured, two-stocks, resightings, stocks-and-grounds, trends or vital-rates."
        ),
    ] = "age-structured",
) -> None:
    """Start a working folder from a template. Its hypothesis fits, and its simulated tables are to be replaced."""
    from graywhale_spatial.hypothesis.templates import write_template

    written = write_template(template, folder)
    print(f"Wrote {', '.join(path.name for path in written)} to {folder}.")
    print("The data are simulated. Next, in that folder:")
    print("  graywhale check hypothesis.json")
    print("  graywhale fit hypothesis.json --out results")
