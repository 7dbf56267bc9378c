"""The tables of a fit's report, as frames that are ready to show."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from graywhale_spatial.reporting import reading, trend
from graywhale_spatial.reporting.page import Badge, number, probability
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.meaning import groups_without_msy
from graywhale_spatial.results.presentation import chosen
from graywhale_spatial.results.statistics import CONVENTIONAL_MSYL, MARK

DAGGER = " †"
_ROUNDING = 1e-10  # What is left of a difference of equal numbers, such as the replacement yield at capacity.
_PRODUCTIVITY = {"msyr": "MSYR", "msyl": "MSYL", "lambda_max": "λ max", "calf_survival": "Calf survival"}


def with_interval(low: float, middle: float, high: float) -> str:
    """21,146 (18,900 to 23,600), or the middle alone if there is no interval that would show."""
    digits = 3 if not high - low < 0.02 * abs(middle) else 4
    ends = [number(end, digits) for end in (low, high)]
    if not np.isfinite(low + high) or ends[0] == ends[1]:
        return number(middle, 3)
    return f"{number(middle, digits)} ({ends[0]}{' to ' if low < 0 else '–'}{ends[1]})"


def is_marked(array: xr.DataArray) -> np.ndarray:
    """Where a bound decides it."""
    return array.reindex(statistic=[MARK]).values[0] == 1


def shown(array: xr.DataArray) -> np.ndarray:
    """Each value in words, with its interval and its mark."""
    band, marked = reading.band(array), is_marked(array)
    texts = [
        with_interval(*each) + DAGGER * bool(mark)
        for each, mark in zip(band.reshape(3, -1).T, np.ravel(marked), strict=True)
    ]
    return np.array(texts, dtype=object).reshape(np.shape(marked))


def by_group(fit: Fit, quantity: str, year: int | None = None) -> list[str]:
    """Each group's value with its interval. If the quantity is yearly, it is of that year, or else the last."""
    now = fit.trajectories.sel(year=fit.hypothesis.years.to if year is None else year)[quantity]
    return _shown_as(quantity, now.where(~(abs(now) < _ROUNDING), 0.0)).tolist()


def _shown_as(quantity: str, array: xr.DataArray) -> np.ndarray:
    """A trend is in percent, to a hundredth of one."""
    return shown(
        (100 * array).round(2).where(array["statistic"] != MARK, array) if quantity == "abundance_trend" else array
    )


def with_key(caption: str, frame: pd.DataFrame) -> str:
    """The caption of a table, with the meaning of its marks if it has any."""
    if any(str(each).endswith(DAGGER) for each in frame.to_numpy().ravel()):
        caption += f"{DAGGER} A bound, not the data, decides the estimate or an end of its interval."
    return caption


def _status_columns(*fits: Fit) -> dict[str, str]:
    abundance = "Abundance (1+)" if all(fit.hypothesis.model_form.has_ages for fit in fits) else "Abundance"
    columns = {abundance: "abundance", "Carrying capacity": "carrying_capacity", "Depletion": "depletion"}
    if any(fit.hypothesis.reports_trend for fit in fits):
        columns[f"Over {trend.reference_in_words(*(fit.hypothesis for fit in fits))}"] = "abundance_ratio"
        columns["Trend, % a year"] = "abundance_trend"
    return columns


def status(fit: Fit, year: int, *beside: Fit) -> pd.DataFrame:
    """The headings also suit the fits that it is shown `beside`."""
    frame, saved = _groups(fit, _status_columns(fit, *beside), year), fit.trajectories
    probabilities = {"P(above MSYL)": "above_msyl", f"P(above {CONVENTIONAL_MSYL} K)": "above_conventional_msyl"}
    if len(groups_without_msy(saved, fit.hypothesis)) == len(frame):
        probabilities = {}
    for heading, name in ({"P(decline)": "declined"} | probabilities).items():
        if name in saved:
            above = saved[name].sel(year=year)
            pairs = zip(above.sel(statistic="estimate").values, is_marked(above), strict=True)
            frame[heading] = [probability(each) + DAGGER * bool(mark) for each, mark in pairs]
    return frame


def totals(fit: Fit, unit: str, names: list[str], year: int) -> pd.DataFrame:
    """The status of some stocks or areas."""
    now, table = fit.trajectories.sel({unit: names, "year": year}), {unit.title(): names}
    for heading, name in _status_columns(fit).items():
        if now[f"{unit}_{name}"].sel(statistic="estimate").notnull().any():
            table[heading] = _shown_as(name, now[f"{unit}_{name}"]).tolist()
    return pd.DataFrame(table)


def yields(fit: Fit, year: int) -> pd.DataFrame:
    columns = {"Catch": "catch", "Bycatch": "bycatch", "Other removals": "other_removals"}
    columns = {heading: name for heading, name in columns.items() if name not in fit.hypothesis.derived}
    return _groups(fit, columns | {"Replacement yield": "replacement_yield", "MSY": "msy"}, year)


def productivity(fit: Fit) -> pd.DataFrame:
    return _groups(fit, {heading: quantity for quantity, heading in _PRODUCTIVITY.items()})


def _groups(fit: Fit, columns: dict[str, str], year: int | None = None) -> pd.DataFrame:
    saved = fit.trajectories
    known = [
        name for name in columns.values() if name in saved and saved[name].sel(statistic="estimate").notnull().any()
    ]
    found = {heading: by_group(fit, quantity, year) for heading, quantity in columns.items() if quantity in known}
    return pd.DataFrame({"Group": saved["group"].values.tolist(), **found})


def event_deaths(fit: Fit) -> pd.DataFrame:
    """A row for each group in each year in which an event, or an extra deviation of the environment, strikes it."""
    hypothesis, saved = fit.hypothesis, fit.trajectories
    struck = {each for process in hypothesis.all_processes.values() for each in process.mortality_events(hypothesis)}
    columns = {"Deaths in the event": "event_deaths", "All natural deaths": "natural_deaths"}
    deaths = {heading: saved[name] for heading, name in columns.items() if name in saved}
    return pd.DataFrame(
        {"Group": group, "Year": year} | {heading: shown(each[:, y, g]).item() for heading, each in deaths.items()}
        for g, group in enumerate(saved["group"].values.tolist())
        for y, year in enumerate(hypothesis.year_range)
        if deaths and (group, year) in struck
    )


def derived(fit: Fit) -> pd.DataFrame:
    return pd.DataFrame(
        {"Name": name, "Meaning": each._meaning, "Value": shown(fit.trajectories[name]).item()}
        for name, each in fit.hypothesis.derived.items()
    )


def parameters(fit: Fit) -> pd.DataFrame:
    values = fit.parameters
    declared = [fit.hypothesis.parameters[name] for name in values.index]
    table: dict[str, Any] = {"Parameter": values.index, "Meaning": [each.description or "" for each in declared]}
    if not any(table["Meaning"]):
        del table["Meaning"]
    ends = dict(zip(chosen().end_names, chosen().ends, strict=True))
    if not fit._is_best:
        table["Prior"] = [str(each) if each.free else f"= {each}" for each in declared]
        return _with(table, values, {"Median": "q50", **ends, "Mean": "estimate", "SD": "sd"})
    frame = _with(table, values, {"Estimate": "estimate", "SE": "sd", **ends})
    notes = [_standing(fit, name) for name in values.index]
    return frame.assign(Note=notes) if any(notes) else frame


def _with(table: dict[str, Any], values: pd.DataFrame, columns: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame(table | {heading: values[name].to_numpy() for heading, name in columns.items()})


def _standing(fit: Fit, name: str) -> Badge | str:
    marked = bool(fit.parameters.loc[name].get(MARK) == 1)
    if not fit.hypothesis.parameters[name].free:
        return f"= {fit.hypothesis.parameters[name]}" + DAGGER * marked
    search = fit.tree["optimisation"].to_dataset().sel(parameter=name)
    notes = [{-1: "lower bound", 1: "upper bound"}[side] for side in [int(search["bound"])] if side]
    notes = notes or ["interval ends at a bound"] * marked
    notes += ["undetermined"] * bool(search["undetermined"])
    return Badge(", ".join(notes), "warning") if notes else ""


def monte_carlo_errors(fit: Fit) -> pd.DataFrame:
    values = fit.parameters
    columns = {"Mean": "estimate", "Error of the mean": "mean_error", "Median": "q50"}
    frame = _with({"Parameter": values.index}, values, columns | {"Error of the median": "median_error"})
    for column in ("Error of the mean", "Error of the median"):
        frame[column] = [number(error, 2) for error in frame[column]]
    if "convergence" in fit.tree.children:
        health = fit.tree["convergence"].to_dataset().to_dataframe().reindex(values.index)
        frame["R-hat"], frame["Effective samples"] = health["r_hat"].to_numpy(), health["effective_samples"].to_numpy()
    return frame


def rejections(fit: Fit) -> pd.DataFrame:
    """The share of draws that ended each way. The first reason is that of the draws that were kept."""
    counts = fit.tree["rejections"].to_dataset().to_dataframe()
    shares = (counts / counts.sum()).rename(columns={"prior": "Of the prior", "proposal": "Of the proposal"})
    if "proposal" in counts and counts["proposal"].equals(counts["prior"]):
        shares = shares[["Of the prior"]]
    shares.index = ["kept", *(f"rejected: {reason}" for reason in shares.index[1:])]
    return shares[shares.sum(axis=1) > 0].rename_axis("Draws").reset_index()


def likelihood(fit: Fit) -> pd.DataFrame:
    """A row for each data set. For a best fit, further rows bring the total to the objective."""
    sets, rows = fit.data_sets, []
    for name, data in reading.observations(fit).groupby("data_set", sort=False):
        counted = data[data["counted"]]
        row = {"Data set": name, "Kind": sets.at[name, "kind"].replace("_", " ")}
        row |= {"Fitted": f"{len(counted)}" if len(counted) == len(data) else f"{len(counted)} of {len(data)}"}
        row |= {"Weight": sets.at[name, "weight"], "Scale": sets.at[name, "scale"] if len(counted) else np.nan}
        row |= {"RMS residual": np.sqrt((counted["residual"] ** 2).mean())}
        if not fit._is_best:
            row["Inside 90%"] = f"{data['observed'].between(data['low'], data['high']).sum()}/{len(data)}"
        rows.append(row | {"−ln L": -sets.at[name, "log_likelihood"] if len(counted) else np.nan})
    frame = pd.DataFrame(rows)
    unneeded = {"Weight": (sets["weight"] == 1).all(), "Scale": frame["Scale"].isna().all()}
    frame = frame.drop(columns=[name for name, dull in unneeded.items() if dull])
    penalty = float(fit.tree["sample_stats"]["untaken_penalty"].mean())
    sums = {"Penalty for untaken catch": penalty} if penalty >= 0.005 else {}
    if "penalties" in fit.tree["sample_stats"]:
        declared = fit.tree["sample_stats"]["penalties"].mean(["chain", "draw"]).to_series()
        sums |= {f"Penalty: {name}": value for name, value in declared.items()}
    total = frame["−ln L"].sum() + sum(sums.values())
    if fit._is_best and abs(rest := fit.statistics["objective"] - total) >= 0.005:
        if fit._method.integrates_deviations:
            sums["Deviations, integrated out"] = rest
        else:
            sums["Priors and deviations" if fit.hypothesis.random_effects else "Priors"] = rest
    sums["Total: the objective" if fit._is_best else "Total"] = fit.statistics.get("objective", total)
    blank = dict.fromkeys(frame.columns, "")
    more = [blank | {"Data set": label, "−ln L": value} for label, value in sums.items()]
    return pd.concat([frame, pd.DataFrame(more)], ignore_index=True)


def areas(fit: Fit) -> pd.DataFrame:
    """The titles that the diagram shows, beside the names that the rest of the report uses."""
    return pd.DataFrame(
        {"area": name, "title": area.title} for name, area in fit.hypothesis.areas.items() if area.title
    )


def sources(fit: Fit) -> pd.DataFrame:
    """A row for each table, with all its uses."""
    uses: dict[tuple[str, str, str], list[str]] = {}
    for (part, name, *_), table in fit.hypothesis.tables():
        use = {"fleets": f"catches of {name}", "bycatch": f"effort in {name}"}.get(str(part), str(name))
        use = use.replace("_", " ") if part == "life_history" else use
        uses.setdefault((table.label, table.source or "", table.stand_in or ""), []).append(use)
    return pd.DataFrame(
        {
            "Table": label,
            "Used for": ", ".join(dict.fromkeys(used)),
            "Source": source or "not stated",
            "": Badge("stand-in", "warning") if stand_in else "",
        }
        for (label, source, stand_in), used in uses.items()
    )
