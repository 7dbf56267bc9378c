"""`graywhale report`, and the writing of reports for `graywhale fit`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from graywhale_spatial.cli.common import Export, Fits, Interval, Out, StatusYears, app, fit_file, say
from graywhale_spatial.io import files
from graywhale_spatial.io.result_kinds import Kind
from graywhale_spatial.runtime.errors import InputError

if TYPE_CHECKING:
    from graywhale_spatial.results.fit import Fit


@app.command()
def report(
    fits: Fits, out: Out, interval: Interval = 90, status_years: StatusYears = None, export: Export = False
) -> None:
    """Write reports from saved fits. Each gets DIR/<H>/report.html and summary.csv, beside DIR/index.html."""
    from graywhale_spatial.io.folders import locked
    from graywhale_spatial.results.presentation import presenting

    with presenting(interval, status_years, export), locked(out):
        _report(fits, out)


def _report(fits: list[Path], out: Path) -> None:
    import filecmp

    from graywhale_spatial.io import folders
    from graywhale_spatial.results.fit import open_fit
    from graywhale_spatial.results.presentation import chosen

    opened = [open_fit(path) for path in fits]
    for each in opened:
        chosen().years_of(each.hypothesis)
    files.require_writable(out)
    by_folder = dict(zip(files.distinct_folder_names(each.name for each in opened), opened, strict=True))
    for folder, path in zip(by_folder, fits, strict=True):
        if (saved := out / folder / "fit.nc").is_file() and not filecmp.cmp(saved, fit_file(path), shallow=False):
            raise InputError(
                f"{out / folder} holds another fit than {path}, and the report would pass for that one's, so nothing "
                "was written; choose another folder with --out"
            )
    for folder, each in by_folder.items():
        contents = {"summary.csv": files.csv_bytes(each.summary())} | report_files(each)
        is_saved_there = (out / folder / "fit.nc").is_file()
        kind = Kind.FIT if is_saved_there else Kind.REPORT
        folders.write_result(out / folder, kind, contents, adding=is_saved_there, part_of=Kind.INDEX)
    write_index(by_folder, out, {})


def report_files(fit: "Fit") -> dict[str, bytes]:
    from graywhale_spatial.reporting.fit_page import fit_page

    return fit_page(fit).files("report.html")


def write_index(by_folder: Mapping[str, "Fit"], out: Path, failures: Mapping[str, Exception]) -> None:
    from graywhale_spatial.io import folders
    from graywhale_spatial.reporting.index import index_page

    page = index_page(by_folder, {name: str(error) for name, error in failures.items()})
    folders.write_result(out, Kind.INDEX, page.files(), covers=by_folder)
    say(f"Side by side: {out / 'index.html'}")
