"""A paper's published values beside ours.

A paper is a module with `TITLE`, `INDEPENDENCE` (what its agreements are worth), `NOTES` (paragraphs on how it was
read, and on misses) and `analyse(names, seed)`, which yields an `Analysis` for each of the named analyses.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import import_module

import pandas as pd

from graywhale_spatial.io import shipped
from graywhale_spatial.papers import agreement
from graywhale_spatial.runtime.bases import ReproductionMethods
from graywhale_spatial.runtime.errors import InputError, suggest
from graywhale_spatial.runtime.progress import tracked


@dataclass(frozen=True)
class Reproduction(ReproductionMethods):
    """A paper, refitted. `table` has the published table's columns, then `computed`, `tolerance`, `within` and more."""

    paper: str
    title: str
    notes: Sequence[str]
    remarks: dict[str, str]
    table: pd.DataFrame
    independence: str = ""

    @property
    def misses(self) -> pd.DataFrame:
        return self.table[~self.table["within"].fillna(True)]

    @property
    def missed_changes(self) -> pd.DataFrame:
        """The values whose change from their baseline is not the paper's."""
        return self.table[~self.table["change_within"].fillna(True)]

    @property
    def headline(self) -> str:
        return " ".join(agreement.counts_in_words(self.table))


def published(paper: str) -> pd.DataFrame:
    """A paper's own results: paper, analysis, quantity, statistic, value."""
    return _as_printed(paper).astype({"value": float})


def _as_printed(paper: str) -> pd.DataFrame:
    tables = {path.stem: path for path in sorted((shipped.folder("data") / "published").glob("*.csv"))}
    if paper not in tables:
        raise InputError(f"no paper '{paper}'; {suggest(paper, tables)}")
    return pd.read_csv(tables[paper], dtype=str)


def reproduce(paper: str, *, seed: int = 1, analyses: Iterable[str] | None = None) -> Reproduction:
    """Refit all of a paper's analyses, or those named.

    Parameters
    ----------
    paper : str
        "punt-wade-2010", "punt-allison-fay-2004", "witting-2003", "brandon-punt-2013", "punt-2015",
        "iwc-2013-makah" or "johnson-punt-2015".
    seed : int, default 1
        The seed of every fit.
    analyses : iterable of str, optional
        The analyses to refit. By default, all. A scenario's changes are tested only if its baseline is among them.

    Returns
    -------
    Reproduction
        Its `table` has each published `value` beside the one `computed`, and whether that is `within` its tolerance. It
        also has `misses`, `missed_changes`, `headline` and `save(folder)`.

    Examples
    --------
    >>> table = gw.reproduce("punt-wade-2010", analyses=["logistic"]).table
    >>> set(table["analysis"])
    {'logistic'}
    """
    table = _as_printed(paper)
    known = list(dict.fromkeys(table["analysis"]))
    names = list(dict.fromkeys(analyses or known))
    for name in names:
        if name not in known:
            raise InputError(f"{paper} has no analysis '{name}'; {suggest(name, known)}")
    module = import_module("graywhale_spatial.papers." + paper.replace("-", "_"))
    done = {each.name: each for each in tracked(module.analyse(names, seed), paper, len(names))}

    table = agreement.compared(table[table["analysis"].isin(names)].reset_index(drop=True), done)
    remarks = {name: each.remark for name, each in done.items()}
    return Reproduction(paper, module.TITLE, module.NOTES, remarks, table, module.INDEPENDENCE)
