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
from graywhale_spatial.runtime.words import counted, listed, some

_FEW = 3
_NOTABLE = 2.0  # what one observation must add to be among the few: as much as AIC charges for a parameter
_APART = 3.0  # their mean, over the next largest
_MOST, _NO_SUPPORT = 2 / 3, 10.0  # The few carry this much of the lead, and leave less than this of it.
_OUTLIER, _MISFIT_CHANCE = 3.0, 0.001


class Scrutiny(NamedTuple):
    """`rests_on` has, for each hypothesis, the names of the flags on its difference from the best."""

    tables: dict[str, pd.DataFrame]
    findings: list[str]
    rests_on: dict[str, str]


class _Doubt(NamedTuple):
    """Its `text` has no rival's name or figure, so that rivals with the same doubt can share a sentence."""

    name: str
    text: str
    carried: float = np.nan
    advice: str = ""


def scrutinise(fits: Mapping[str, Fit], basis: str | None) -> Scrutiny:
    """For fits to the same data. Differences are on the scale of AIC, and positive where they favour the best."""
    scores = {name: criteria.criterion(fit, basis) for name, fit in fits.items()}
    best = min(scores, key=lambda name: np.nan_to_num(scores[name], nan=np.inf))
    by_set, singly, rests_on = [], [], dict.fromkeys(fits, "")
    rivals: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for rival in (name for name in fits if name != best):
        pair, delta = {name: fits[name] for name in (best, rival)}, scores[rival] - scores[best]
        table, labels = _by_observation(pair, basis), {"hypothesis": rival, "best": best}
        table["decisive"] = table.index.isin(_decisive(table["difference"], delta))
        doubts = list(_doubts(pair, table, delta))
        rests_on[rival] = ", ".join(dict.fromkeys(each.name for each in doubts))
        for doubt in doubts:
            share = f"{doubt.carried:.1f} of {delta:.1f}" if np.isfinite(doubt.carried) else ""
            rivals[doubt.text, doubt.advice][rival] = share
        by_set.append(pd.DataFrame(labels | _by_data_set(pair, table, delta, basis).to_dict("list")))
        table = table.drop(columns="part").sort_values("difference", key=abs, ascending=False, kind="stable")
        singly.append(pd.DataFrame(labels | table.to_dict("list")))
    findings = list(_sentences(best, rivals))
    if basis == criteria.LOO:
        findings += _unreliable(fits)
    tables = {"differences": by_set, "observation_differences": singly}
    return Scrutiny({name: pd.concat(each, ignore_index=True) for name, each in tables.items()}, findings, rests_on)


def _sentences(best: str, rivals: Mapping[tuple[str, str], Mapping[str, str]]) -> Iterator[str]:
    """From each doubt's text and advice, its rivals, and how much of their differences it concerns."""
    before: Mapping[str, str] = {}
    for (text, advice), shares in rivals.items():
        subject = "It" if shares.keys() == before.keys() else f"The lead of {best} over {some(shares, 3)}"
        is_new = shares != before and any(shares.values()) and len(shares) <= 4
        yield f"{subject} {text}{f' ({listed(shares.values())} units)' * is_new}. {advice}".rstrip()
        before = shares


def _by_observation(pair: Mapping[str, Fit], basis: str | None) -> pd.DataFrame:
    """`difference` is what the lead loses without that observation, and `part` its share of its data set's."""
    fits = list(pair.values())
    ours, theirs = (
        criteria.by_observation(fit).loc[rows].reset_index(drop=True)
        for fit, rows in zip(fits, shared_data.shared_rows(fits), strict=True)
    )
    additive = "elpd" if basis == criteria.LOO else "part"
    fixed = zip(ours["by_construction"], theirs["by_construction"], strict=True)
    return ours[["data_set", "year", "observed"]].assign(
        predicted=theirs["predicted"],
        predicted_by_best=ours["predicted"],
        difference=2 * (ours["elpd"] - theirs["elpd"]),
        part=2 * (ours[additive] - theirs[additive]),
        by_construction=[" and ".join(name for name, is_so in zip(pair, each, strict=True) if is_so) for each in fixed],
        stand_in=ours["data_set"].isin(_stand_ins(fits[0])[0]) | theirs["data_set"].isin(_stand_ins(fits[1])[0]),
        badly_fitted=_badly_fitted(fits[0], ours),
    )


def _by_data_set(pair: Mapping[str, Fit], table: pd.DataFrame, delta: float, basis: str | None) -> pd.DataFrame:
    """The rows add up to delta. Those of no observations are what the criterion charges besides the data."""
    sets = table.groupby("data_set", sort=False)["part"].agg(["size", "sum"])
    rows = list(sets.itertuples())
    if basis != criteria.LOO:
        ours, theirs = (float(fit.tree["sample_stats"]["untaken_penalty"].mean()) for fit in pair.values())
        untaken = 2 * (theirs - ours) if abs(theirs - ours) > 1e-6 else 0.0
        rows += [("untaken catch", 0, untaken)] * bool(untaken)
        rest = "number of parameters" if basis == criteria.AIC else "priors"
        rest += " and deviations" * any(fit.hypothesis._scores for fit in pair.values())
        rows.append((rest, 0, round(delta - sets["sum"].sum() - untaken, 5) + 0.0))
    return pd.DataFrame(rows, columns=["source", "observations", "difference"])


def _decisive(differences: pd.Series, delta: float) -> pd.Index:
    """The fewest observations that decide the lead, if a few do. Any others that matter as much are among them.

    By chance alone, the top few of a dozen like observations give most of a lead. So they must stand apart too.
    """
    largest = differences[differences > _NOTABLE].nlargest(_FEW)
    carried, following = largest.cumsum(), differences.sort_values(ascending=False).shift(-1, fill_value=0.0)
    apart = largest.expanding().mean() >= _APART * following[largest.index]
    enough = largest[apart & (carried >= max(CLEAR_DELTA, _MOST * delta)) & (delta - carried < _NO_SUPPORT)]
    return largest.index[largest >= enough.iloc[0] / 2] if len(enough) else largest.index[:0]


def _doubts(pair: Mapping[str, Fit], table: pd.DataFrame, delta: float) -> Iterator[_Doubt]:
    def carry(rows: pd.DataFrame) -> bool:
        return bool(rows["part"].sum() >= max(CLEAR_DELTA, delta / 2))

    best, rival = pair
    if len(few := table[table["decisive"]]):
        text = f"is decided by {counted(len(few), 'observation')}: {_places(few)}"
        yield _Doubt("few observations", text, few["difference"].sum())
    for name, column, whose in ((best, "predicted_by_best", best), (rival, "predicted", "the latter")):
        fixed = table[table["by_construction"].isin([name, f"{best} and {rival}"])]
        if carry(fixed):
            shown = _leading(fixed)
            values = some((f"{each:.4g}" for each in shown[column]), 3)
            text = f"comes from {_places(shown)}, which {whose} predicts as {values} by construction"
            advice = "No free parameter moves that, so it tests only how the hypothesis was declared."
            yield _Doubt("by construction", text, fixed["part"].sum(), advice)
            break
    if carry(rows := table[table["stand_in"]]):
        text = f"rests on stand-ins for missing data: {some(_leading(rows)['data_set'])}"
        yield _Doubt("stand-ins", text, rows["part"].sum())
    if delta >= CLEAR_DELTA and (others := [name for fit in pair.values() for name in _stand_ins(fit)[1]]):
        yield _Doubt("stand-ins", f"may rest on stand-ins whose part in it cannot be split off: {some(others, 3)}")
    if carry(rows := table[table["badly_fitted"]]):
        text = f"rests on data that even {best} fits badly: {some(_leading(rows)['data_set'])}"
        yield _Doubt("badly fitted data", text, rows["part"].sum(), "Both hypotheses may be wrong.")


def _leading(rows: pd.DataFrame) -> pd.DataFrame:
    """Those that add enough to the lead to be named."""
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


def _badly_fitted(fit: Fit, rows: pd.DataFrame) -> pd.Series:
    """Outliers; and all of a data set whose residuals are too large together, or that the fit has a warning about."""
    squares = (rows["residual"] ** 2).groupby(rows["data_set"])
    chance = special.chdtrc(squares.transform("size"), squares.transform("sum"))
    codes = {each.code for each in misfit.notices(rows)} - {"outliers"}
    warned = [
        name for name, own in rows.groupby("data_set") if codes and any(n.code in codes for n in misfit.notices(own))
    ]
    return (rows["residual"].abs() > _OUTLIER) | (chance < _MISFIT_CHANCE) | rows["data_set"].isin(warned)


def _unreliable(fits: Mapping[str, Fit]) -> list[str]:
    found = {name: rows for name, fit in fits.items() if len(rows := criteria.unreliable(fit))}
    parts = [f"{name} (up to {rows['pareto_k'].max():.2f}, for {_places(rows)})" for name, rows in found.items()]
    text = "A posterior leans so hard on these observations that LOO cannot leave them out, and flatters it."
    return [f"Pareto k is too high in {listed(parts)}. {text}"] if parts else []
