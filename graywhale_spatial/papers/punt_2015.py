"""Punt (2015): three stock hypotheses for the whole North Pacific. It prints no estimates, only statements."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np
import pandas as pd

from graywhale_spatial.papers.analysis import Analysis
from graywhale_spatial.papers.reproduction import published
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.fitting import fit

TITLE = "Punt (2015): an age-structured model for the stock hypotheses of North Pacific gray whales"
INDEPENDENCE = (
    "None of it is independent. The paper prints no estimates, so each of its statements is put as a bound on one "
    "number. Only the bound on immigration is the paper's own: the others are ours, and most were set after earlier "
    "fits to the same data had been seen. Bycatch and immigration are matched by construction, since each has a free "
    "parameter of its own."
)
NOTES = (
    "Each analysis is the rangewide hypothesis or scenario of that name, fitted by maximum likelihood.",
    "The paper prints neither its catches by area nor its bycatch, so stand-ins take their place. They may be the "
    "cause of the statements that do not hold.",
)

_JAPAN = ("japan_2007", "japan_2012")
_CALIFORNIA = ("california_laake", "california_durban")
Fitted = Callable[[str], Fit]


def _rows(result: Fit, *data_sets: str) -> pd.DataFrame:
    rows = result.residuals
    return rows[rows["data_set"].isin(data_sets) & rows["used"].astype(bool)]


def _log_errors(result: Fit, *data_sets: str) -> pd.Series:
    rows = _rows(result, *data_sets)
    return np.log(rows["predicted"] / rows["observed"])


def _at(result: Fit, quantity: str, group: str, year: int) -> float:
    return float(result.trajectories[quantity].sel(statistic="estimate", group=group, year=year))


def _rise(result: Fit, group: str, first: int, last: int) -> float:
    return _at(result, "abundance", group, last) / _at(result, "abundance", group, first)


def _loss(result: Fit, other: Fit, *data_sets: str) -> float:
    """The log-likelihood of these data sets that `result` lacks against `other`."""
    theirs, ours = (each.data_sets["log_likelihood"][list(data_sets)].sum() for each in (other, result))
    return theirs - ours


def _early_trend(result: Fit) -> float:
    early = _rows(result, "pcfg").query("year <= 2004")
    predicted, observed = (np.polyfit(early["year"], np.log(early[each]), 1)[0] for each in ("predicted", "observed"))
    return predicted / observed


def _statements(result: Fit, reference: Callable[[], Fit]) -> dict[str, tuple[str, Callable[[], float]]]:
    """By quantity: what the paper says, and its measure. `reference` gives the fit to compare with."""

    def largest(values: pd.Series) -> float:
        return values.abs().max()

    def depletion(group: str) -> tuple[str, Callable[[], float]]:
        return f"{group} is far below K: its depletion in 2012", lambda: _at(result, "depletion", group, 2012)

    return {
        "immigration_error": (
            "Immigration is matched: the error, in animals a year",
            lambda: largest(_rows(result, "immigration").eval("predicted - observed")),
        ),
        "bycatch_error": (
            "Bycatch is matched: the largest error on logs",
            lambda: largest(_log_errors(result, "bycatch")),
        ),
        "japan_from_half": (
            "Both proportions off Japan end near a half: the larger distance",
            lambda: largest(_rows(result, *_JAPAN)["predicted"] - 0.5),
        ),
        "japan_loss": (
            "They are fitted worse in 3e than in 3a, and in 5a than in 3e: the log-likelihood lost",
            lambda: _loss(result, reference(), *_JAPAN),
        ),
        "eastern_mixing_residual": (
            "The eastern proportions are fitted well: the largest residual",
            lambda: largest(_rows(result, "eastern_mixing")["residual"]),
        ),
        "sakhalin_share": (
            "The western share off Sakhalin, observed as 0.63, is fitted badly: its prediction",
            lambda: _rows(result, "sakhalin_mixing")["predicted"].item(),
        ),
        "sakhalin_error": (
            "The Sakhalin series is fitted well: the root mean square error on logs",
            lambda: np.sqrt((_log_errors(result, "sakhalin") ** 2).mean()),
        ),
        "california_error": (
            "The California counts are fitted well: the root mean square error on logs",
            lambda: np.sqrt((_log_errors(result, *_CALIFORNIA) ** 2).mean()),
        ),
        "pcfg_early_trend": (
            "The early rise of the PCFG is missed: the fitted slope to 2004 over the observed",
            lambda: _early_trend(result),
        ),
        "pcfg_loss": (
            "High immigration worsens the fit to the PCFG series: the log-likelihood lost",
            lambda: _loss(result, reference(), "pcfg"),
        ),
        "california_loss": (
            "With high immigration the California counts are fitted poorly: the log-likelihood lost",
            lambda: _loss(result, reference(), *_CALIFORNIA),
        ),
        "wfg_rise": ("wfg is growing: its abundance in 2012 over 1995", lambda: _rise(result, "wfg", 1995, 2012)),
        "western_fall": (
            "The western stock falls markedly: its abundance in 1960 over 1930",
            lambda: _rise(result, "western", 1930, 1960),
        ),
        "western_rise": (
            "The western stock is growing: its abundance in 2012 over 1995",
            lambda: _rise(result, "western", 1995, 2012),
        ),
        **{f"{group}_depletion": depletion(group) for group in ("wfg", "north", "pcfg")},
    }


def analyse(names: Sequence[str], seed: int) -> Iterator[Analysis]:
    fitted: Fitted = cache(lambda name: fit(f"rangewide-{name}", seed=seed))
    return (_analysis(name, fitted) for name in names)


def _analysis(name: str, fitted: Fitted) -> Analysis:
    result = fitted(name)
    reference = {"3e": "3a", "5a": "3e"}.get(name, name.partition(":")[0])
    statements = _statements(result, lambda: fitted(reference))
    rows = published("punt-2015").query("analysis == @name")
    values = {(row.quantity, row.statistic): float(statements[row.quantity][1]()) for row in rows.itertuples()}
    remark = f"{result.name}: the objective is {result.statistics['objective']:.3f}; {result.verdict}."
    return Analysis(name, values, remark=remark, statements={key: words for key, (words, _) in statements.items()})
