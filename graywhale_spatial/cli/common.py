"""What the commands share: the application, common options, and the setting for long work."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from graywhale_spatial.runtime.errors import InputError

if TYPE_CHECKING:
    from graywhale_spatial.io.result_kinds import Kind
    from graywhale_spatial.runtime.checkpoints import CheckpointStore

app = typer.Typer(
    name="graywhale",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Fits = Annotated[list[Path], typer.Argument(metavar="FIT...", help="Saved fits: each a fit.nc, or its folder.")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same answer.", min=0)]
Json = Annotated[bool, typer.Option("--json", help="Print the results as JSON.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="PATH=VALUE", help="Change a parameter or any entry; null removes it. May be repeated."
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Spread the work over the Dask cluster with this scheduler.")
]
Workers = Annotated[int | None, typer.Option(metavar="N", min=1, help="Use this many cores. Default: all.")]
NoCache = Annotated[
    bool, typer.Option("--no-cache", envvar="GRAYWHALE_NO_CACHE", help="Neither read nor keep compiled models on disk.")
]
Interval = Annotated[int, typer.Option(metavar="90|95", help="The intervals that reports give, in percent.")]
StatusYears = Annotated[
    list[int] | None,
    typer.Option("--status-year", metavar="Y", help="Report status in this year. May be repeated. Default: the last."),
]
Export = Annotated[
    bool, typer.Option("--export", help="Also write each figure as PDF and PNG, and each table as CSV, in export/.")
]


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("graywhale-spatial"))
        raise typer.Exit


@app.callback()
def _graywhale(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Declare, fit and compare whale stock hypotheses."""


def say(message: str) -> None:
    """A line for the person at the terminal. Standard output is kept for results."""
    print(message, file=sys.stderr, flush=True)


def changes_of(settings: list[str] | None) -> dict[str, Any]:
    """What `--set` asks for."""
    from graywhale_spatial.hypothesis.loading import parse_setting

    changes: dict[str, Any] = {}
    for path, value in map(parse_setting, settings or []):
        if changes.get(path, value) != value:
            say(f"note: --set gives {path} twice, and only the last is used.")
        changes[path] = value
    return changes


def name_of(reference: str, changes: dict[str, Any]) -> str:
    """A hypothesis's name: as it was typed, unless `--set` gives another."""
    from graywhale_spatial.hypothesis.loading import short_name

    return short_name(reference) if changes.get("name") in (None, "") else str(changes["name"])


def fit_file(path: Path) -> Path:
    return path / "fit.nc" if path.is_dir() else path


@contextmanager
def working(
    out: Path | None,
    scheduler: str | None = None,
    no_cache: bool = False,
    kind: "Kind | None" = None,
    *,
    workers: int | None = None,
) -> Iterator["CheckpointStore | None"]:
    """A context for long work, with the cache, the workers and progress bars.

    It locks `out`, checks that it can take this kind of result, and keeps the work's progress there.
    """
    from graywhale_spatial.io import files, folders
    from graywhale_spatial.runtime import cluster
    from graywhale_spatial.runtime.checkpoints import keeping_progress
    from graywhale_spatial.runtime.progress import showing_progress

    if scheduler and workers:
        raise InputError("--workers is for this machine's cores, and --scheduler for a cluster; give only one")
    with ExitStack() as stack:
        if out is not None:
            files.require_writable(out)
            stack.enter_context(folders.locked(out))
            if kind:
                folders.require_room(out, kind)
        store = None if out is None else stack.enter_context(keeping_progress(out))
        if scheduler or workers:
            stack.enter_context(cluster.workers(scheduler or workers))
        if not no_cache:
            from graywhale_spatial.backend.compilation import cache_on_disk

            cache_on_disk()
        stack.enter_context(showing_progress())
        yield store
