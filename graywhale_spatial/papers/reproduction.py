"""A paper's published figures beside ours.

A paper is a module with `TITLE`, `NOTES` (paragraphs on how it was read, and on misses) and
`analyse(names, seed)`, which yields an `Analysis` for each of the named analyses of its published table.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from graywhale_spatial.runtime import files, folders, shipped
from graywhale_spatial.runtime.errors import InputError, suggest
from graywhale_spatial.runtime.progress import tracked
from graywhale_spatial.runtime.result_kinds import Kind


@dataclass(frozen=True)
class Tolerance:
    """How far a figure may lie from the published one: in its own units, or as a share of it."""

    size: float
    relative: bool = False


@dataclass(frozen=True)
class Analysis:
    """Our figures for one analysis, keyed by (quantity, statistic). One without a tolerance is only shown."""

    name: str
    figures: dict[tuple[str, str], float]
    tolerances: dict[tuple[str, str], Tolerance] = field(default_factory=dict)
    remark: str = ""  # what was run, and how well it converged


@dataclass(frozen=True)
class Reproduction:
    """`table` has the published table's columns, then `computed`, `tolerance` and `within`."""

    paper: str
    title: str
    notes: Sequence[str]
    remarks: dict[str, str]
    table: pd.DataFrame

    @property
    def misses(self) -> pd.DataFrame:
        return self.table[~self.table["within"].fillna(True)]

    @property
    def headline(self) -> str:
        tested = int(self.table["within"].notna().sum())
        return (
            f"{tested - len(self.misses)} of the {tested} figures that have a tolerance are within it; "
            f"{len(self.table) - tested} more are shown without one."
        )

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `reproduction.csv` and `index.html`."""
        from graywhale_spatial.papers.page import page_of

        table, page = files.csv_bytes(self.table), page_of(self).html().encode(errors="replace")
        folders.write_result(Path(folder), Kind.REPRODUCTION, {"reproduction.csv": table, "index.html": page})


def published(paper: str) -> pd.DataFrame:
    """A paper's own results: paper, analysis, quantity, statistic, value."""
    tables = {path.stem: path for path in sorted((shipped.folder("data") / "published").glob("*.csv"))}
    if paper not in tables:
        raise InputError(f"no paper '{paper}'; {suggest(paper, tables)}")
    return pd.read_csv(tables[paper])


def reproduce(paper: str, *, seed: int = 1, analyses: Iterable[str] | None = None) -> Reproduction:
    """Refit all of a paper's analyses, or those named.

    Parameters
    ----------
    paper : str
        "punt-wade-2010", "punt-allison-fay-2004", "witting-2003" or "brandon-punt-2013".
    seed : int, default 1
        The seed of every fit.
    analyses : iterable of str, optional
        The analyses to refit. By default, all.

    Returns
    -------
    Reproduction
        Its `table` has each published `value` beside the one `computed`, and whether that is `within` its tolerance. It
        also has `misses`, `headline` and `save(folder)`.

    Examples
    --------
    >>> table = gw.reproduce("punt-wade-2010", analyses=["logistic"]).table
    >>> set(table["analysis"])
    {'logistic'}
    """
    table = published(paper)
    known = list(dict.fromkeys(table["analysis"]))
    names = list(dict.fromkeys(analyses or known))
    for name in names:
        if name not in known:
            raise InputError(f"{paper} has no analysis '{name}'; {suggest(name, known)}")
    module = import_module(f"graywhale_spatial.papers.{paper.replace('-', '_')}")
    done = {each.name: each for each in tracked(module.analyse(names, seed), paper, len(names))}

    table = table[table["analysis"].isin(names)].reset_index(drop=True)
    computed, allowed = [], []
    for row in table.itertuples():
        analysis, key = done[row.analysis], (row.quantity, row.statistic)
        tolerance = analysis.tolerances.get(key, Tolerance(np.nan))
        computed.append(float(analysis.figures.get(key, np.nan)))
        allowed.append(tolerance.size * (abs(row.value) if tolerance.relative else 1))
    table = table.assign(computed=computed, tolerance=allowed)
    within = ((table["computed"] - table["value"]).abs() <= table["tolerance"]).astype("boolean")
    table["within"] = within.where(table["tolerance"].notna())
    return Reproduction(paper, module.TITLE, module.NOTES, {name: each.remark for name, each in done.items()}, table)
