"""What a ranking rests on: each hypothesis's difference from the best, split by data set and by observation."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from graywhale_spatial.declarations.sources import provenance
from graywhale_spatial.diagnostics import criteria
from graywhale_spatial.diagnostics.criteria import CLEAR_DELTA
from graywhale_spatial.hypothesis.description import stand_ins
from graywhale_spatial.results import misfit, shared_data
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.misfit import OUTLIER
from graywhale_spatial.runtime.words import counted, listed, some

_FEW = 3
_NOTABLE = 2.0  # what one observation must add to be among the few: as much as AIC charges for a parameter
_APART = 3.0  # their mean, over the next largest
_MOST = 2 / 3  # The few carry this much of the lead,
_NO_SUPPORT = 10.0  # and leave less than this of it.
_MISFIT_P_VALUE = 0.001


class Scrutiny(NamedTuple):
    """What a ranking rests on. `rests_on` has, for each hypothesis, the names of the warnings on its difference."""

    tables: dict[str, pd.DataFrame]
    warnings: list[str]
    rests_on: dict[str, str]


class _RankingWarning(NamedTuple):
    """A warning about the best hypothesis's lead over one alternative, with the part of the lead that it concerns.

    Its `text` has no alternative's name or number, so that those with the same warning can share a sentence.
    """

    name: str
    text: str
    carried: float = np.nan
    advice: str = ""


def scrutinise(fits: Mapping[str, Fit], basis: str | None) -> Scrutiny:
    """Split the differences among fits to the same data. They are on the scale of AIC, and positive for the best."""
    criterion = {name: criteria.criterion(fit, basis) for name, fit in fits.items()}
    best = min(criterion, key=lambda name: np.nan_to_num(criterion[name], nan=np.inf))
    by_set = []
    singly = []
    rests_on = dict.fromkeys(fits, "")
    alternatives: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for alternative in (name for name in fits if name != best):
        pair = {name: fits[name] for name in (best, alternative)}
        delta = criterion[alternative] - criterion[best]
        table = _by_observation(pair, basis)
        labels = {"hypothesis": alternative, "best": best}
        by_sample = table.groupby("left_out_with")["difference"].sum()
        table["decisive"] = table["left_out_with"].isin(_decisive(by_sample, delta))
        raised = list(_ranking_warnings(pair, table, delta))
        rests_on[alternative] = ", ".join(dict.fromkeys(each.name for each in raised))
        for warning in raised:
            share = f"{warning.carried:.1f} of {delta:.1f}" if np.isfinite(warning.carried) else ""
            alternatives[warning.text, warning.advice][alternative] = share
        by_set.append(pd.DataFrame(labels | _by_data_set(pair, table, delta, basis).to_dict("list")))
        table = table.drop(columns=["part", "left_out_with"]).sort_values(
            "difference", key=abs, ascending=False, kind="stable"
        )
        singly.append(pd.DataFrame(labels | table.to_dict("list")))
    warnings = list(_sentences(best, alternatives))
    if basis == criteria.LOO:
        warnings += _unreliable(fits)
    tables = {"differences": by_set, "observation_differences": singly}
    return Scrutiny({name: pd.concat(each, ignore_index=True) for name, each in tables.items()}, warnings, rests_on)


def _sentences(best: str, alternatives: Mapping[tuple[str, str], Mapping[str, str]]) -> Iterator[str]:
    """The warnings in words, from each one's text and advice, its alternatives, and its part of each lead."""
    before: Mapping[str, str] = {}
    for (text, advice), shares in alternatives.items():
        subject = "It" if shares.keys() == before.keys() else f"The lead of {best} over {some(shares, 3)}"
        is_new = shares != before and any(shares.values()) and len(shares) <= 4
        units = f" ({listed(shares.values())} units)" if is_new else ""
        yield f"{subject} {text}{units}. {advice}".rstrip()
        before = shares


def _by_observation(pair: Mapping[str, Fit], basis: str | None) -> pd.DataFrame:
    """The lead by observation. `difference` is what it loses without one; `part` adds up within a data set."""
    fits = list(pair.values())
    ours, theirs = (
        criteria.by_observation(fit).loc[rows].reset_index(drop=True)
        for fit, rows in zip(fits, shared_data.shared_rows(fits), strict=True)
    )
    additive = "elpd" if basis == criteria.LOO else "part"
    fixed = zip(ours["by_construction"], theirs["by_construction"], strict=True)
    return ours[["data_set", "year", "observed", "left_out_with"]].assign(
        predicted=theirs["predicted"],
        predicted_by_best=ours["predicted"],
        difference=2 * (ours["elpd"] - theirs["elpd"]),
        part=2 * (ours[additive] - theirs[additive]),
        by_construction=[" and ".join(name for name, is_so in zip(pair, each, strict=True) if is_so) for each in fixed],
        stand_in=ours["data_set"].isin(_stand_ins(fits[0])[0]) | theirs["data_set"].isin(_stand_ins(fits[1])[0]),
        badly_fitted=_badly_fitted(ours),
    )


def _by_data_set(pair: Mapping[str, Fit], table: pd.DataFrame, delta: float, basis: str | None) -> pd.DataFrame:
    """The lead by data set. Rows of no observations are what the criterion charges besides the data."""
    sets = table.groupby("data_set", sort=False)["part"].agg(["size", "sum"])
    rows = list(sets.itertuples())
    if basis != criteria.LOO:
        ours, theirs = (float(fit.tree["sample_stats"]["untaken_penalty"].mean()) for fit in pair.values())
        untaken = 2 * (theirs - ours) if abs(theirs - ours) > 1e-6 else 0.0
        if untaken:
            rows.append(("untaken catch", 0, untaken))
        rest = "number of parameters" if basis == criteria.AIC else "priors"
        if any(fit.hypothesis.random_effects for fit in pair.values()):
            rest += " and deviations"
        rows.append((rest, 0, round(delta - sets["sum"].sum() - untaken, 5) + 0.0))
    return pd.DataFrame(rows, columns=["source", "observations", "difference"])


def _decisive(differences: pd.Series, delta: float) -> pd.Index:
    """The fewest observations that decide the lead, if a few do. Any others that matter as much are among them.

    By chance alone, the top few of a dozen like observations give most of a lead. So they must stand apart too.
    """
    largest = differences[differences > _NOTABLE].nlargest(_FEW)
    carried = largest.cumsum()
    following = differences.sort_values(ascending=False).shift(-1, fill_value=0.0)
    apart = largest.expanding().mean() >= _APART * following[largest.index]
    enough = largest[apart & (carried >= max(CLEAR_DELTA, _MOST * delta)) & (delta - carried < _NO_SUPPORT)]
    return largest.index[largest >= enough.iloc[0] / 2] if len(enough) else largest.index[:0]


def _ranking_warnings(pair: Mapping[str, Fit], table: pd.DataFrame, delta: float) -> Iterator[_RankingWarning]:
    def carry(rows: pd.DataFrame) -> bool:
        return bool(rows["part"].sum() >= max(CLEAR_DELTA, delta / 2))

    best, alternative = pair
    if len(few := table[table["decisive"]]):
        text = f"is decided by {counted(few['left_out_with'].nunique(), 'observation')}: {_places(few)}"
        yield _RankingWarning("few observations", text, few["difference"].sum())
    for name, column, whose in ((best, "predicted_by_best", best), (alternative, "predicted", "the latter")):
        fixed = table[table["by_construction"].isin([name, f"{best} and {alternative}"])]
        if carry(fixed):
            shown = _leading(fixed)
            values = some((f"{each:.4g}" for each in shown[column]), 3)
            text = f"comes from {_places(shown)}, which {whose} predicts as {values} by construction"
            advice = "No free parameter moves that, so it tests only how the hypothesis was declared."
            yield _RankingWarning("by construction", text, fixed["part"].sum(), advice)
            break
    if carry(rows := table[table["stand_in"]]):
        text = f"rests on stand-ins for missing data: {some(_leading(rows)['data_set'])}"
        yield _RankingWarning("stand-ins", text, rows["part"].sum())
    if delta >= CLEAR_DELTA and (others := [name for fit in pair.values() for name in _stand_ins(fit)[1]]):
        yield _RankingWarning(
            "stand-ins", f"may rest on stand-ins whose part in it cannot be split off: {some(others, 3)}"
        )
    if carry(rows := table[table["badly_fitted"]]):
        text = f"rests on data that even {best} fits badly: {some(_leading(rows)['data_set'])}"
        yield _RankingWarning("badly fitted data", text, rows["part"].sum(), "Both hypotheses may be wrong.")


def _leading(rows: pd.DataFrame) -> pd.DataFrame:
    """The observations that add enough to the lead to be named."""
    return rows[rows["part"] >= rows["part"].max() / 10]


def _places(rows: pd.DataFrame) -> str:
    return some((f"{row.data_set} in {row.year}" for row in rows.sort_index().itertuples()), 3)


def _stand_ins(fit: Fit) -> tuple[set[str], list[str]]:
    """The data sets that are stand-ins; and the other stand-ins, such as catches and assumptions."""
    hypothesis = fit.hypothesis
    data_sets = set(hypothesis.stand_ins) & set(hypothesis.observations)
    texts = {hypothesis.stand_ins[name] for name in data_sets}
    for place, table in hypothesis.tables():
        if place[0] == "observations" and (text := provenance(table)["stand_in"]):
            data_sets.add(str(place[1]))
            texts.add(text)
    return data_sets, [name for name, text in stand_ins(hypothesis).items() if text not in texts]


def _badly_fitted(rows: pd.DataFrame) -> pd.Series:
    """Outliers; and all of a data set whose residuals are too large together, or that the fit has a warning about."""
    squares = (rows["residual"] ** 2).groupby(rows["data_set"])
    p_value = special.chdtrc(squares.transform("size"), squares.transform("sum"))
    codes = {each.code for each in misfit.warnings(rows)} - {"outliers"}
    warned = [
        name for name, own in rows.groupby("data_set") if codes and any(n.code in codes for n in misfit.warnings(own))
    ]
    return (rows["residual"].abs() > OUTLIER) | (p_value < _MISFIT_P_VALUE) | rows["data_set"].isin(warned)


def _unreliable(fits: Mapping[str, Fit]) -> list[str]:
    found = {name: rows for name, fit in fits.items() if len(rows := criteria.unreliable(fit))}
    parts = [f"{name} (up to {rows['pareto_k'].max():.2f}, for {_places(rows)})" for name, rows in found.items()]
    text = "A posterior leans so hard on these observations that LOO cannot leave them out, and flatters it."
    return [f"Pareto k is too high in {listed(parts)}. {text}"] if parts else []
