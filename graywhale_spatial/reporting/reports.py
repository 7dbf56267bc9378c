"""A report as one file: of a fit, or of several side by side."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from graywhale_spatial.io import folders
from graywhale_spatial.io.result_kinds import Kind
from graywhale_spatial.reporting.fit_page import fit_page
from graywhale_spatial.reporting.index import index_page
from graywhale_spatial.results.fit import Fit, labelled
from graywhale_spatial.results.presentation import presenting
from graywhale_spatial.runtime.errors import InputError


def report(
    fit: Fit | Iterable[Fit],
    path: str | PathLike[str],
    *,
    interval: int = 90,
    status_years: Iterable[int] | None = None,
    export: str | PathLike[str] | None = None,
) -> Path:
    """Write a fit's report: one HTML file that needs no other, opens offline and prints well.

    Parameters
    ----------
    fit : Fit or iterable of Fit
        Any fit. Figures that do not apply to it are left out. Several fits get a page that sets them side by side.
    path : str or path-like
        The file to write. An earlier one is replaced.
    interval : {90, 95}, default 90
        The intervals to give, in percent.
    status_years : iterable of int, optional
        The years in which to give status. The first is also told in words. By default, the model's last.
    export : str or path-like, optional
        A folder that gets every figure as PDF and PNG, every table as CSV, and their captions.

    Returns
    -------
    pathlib.Path
        The file written.

    Examples
    --------
    >>> gw.report(fit, "report.html", interval=95, status_years=[2005, 2010]).name
    'report.html'
    """
    fits = labelled(fit)
    if not isinstance(export, str | PathLike | None):
        raise InputError(f"give export the folder to write to, such as 'figures', not {export!r}")
    with presenting(interval, status_years, export is not None):
        page = fit_page(fit) if isinstance(fit, Fit) else index_page(fits, linked=False)
    written = page.write(path)
    if export is not None:
        folders.write_result(Path(export), Kind.EXPORT, page.exported())
    return written
