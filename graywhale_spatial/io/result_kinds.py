"""The kinds of result that a folder can hold, as messages name them."""

from enum import StrEnum

EXPORT_FOLDER = "export"
"""Inside a result's folder: the figures and tables of its page, as files."""


class Kind(StrEnum):
    FIT = "a fit"
    REPORT = "a fit's report"
    INDEX = "a page of fits side by side"
    DIAGNOSIS = "a diagnosis"
    COMPARISON = "a comparison"
    GRID = "a grid"
    PROJECTION = "a projection"
    TRIAL = "a trial"
    REPRODUCTION = "a reproduction"
    EXPORT = "exported figures and tables"

    @property
    def main_files(self) -> tuple[str, ...]:
        """The names that it may share with other kinds, or with a user's files."""
        if self in (Kind.FIT, Kind.REPORT):
            return ("summary.csv", "report.html", "fit.nc") if self == Kind.FIT else ("summary.csv", "report.html")
        if self in (Kind.PROJECTION, Kind.TRIAL):
            return ("index.html", "summary.csv", "trajectories.csv", "replicates.csv", "trials.json")
        return ("index.html",)
