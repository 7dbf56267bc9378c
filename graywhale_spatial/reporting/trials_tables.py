"""The tables of projections and trials: as CSV in full, and shortened for the page."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from graywhale_spatial.inference.estimate import FitWarning
from graywhale_spatial.management.hunts import Hunt, Limit, Season, rule_in_words
from graywhale_spatial.management.outcome import POINTS, Outcome, is_probability, quantile_name
from graywhale_spatial.management.standard import Role
from graywhale_spatial.management.trial import Trial
from graywhale_spatial.reporting.page import number
from graywhale_spatial.runtime.words import listed, ranges

_UNITS = {
    "process_and_group": "process and group",
    "fleet_and_group": "fleet and group",
    "reason": "fleet and reason",
    "all": "of",
}


@dataclass
class Digest:
    """What a report keeps of an outcome: all but the paths of its replicates, which are large."""

    fit: str
    trial: Trial
    first_year: int
    seed: int
    notes: list[str]
    warnings: list[str]
    fit_notices: Sequence[FitWarning]
    uncertainty: str
    is_single_draw: bool
    summary: pd.DataFrame
    replicates: xr.Dataset
    trajectories: xr.Dataset
    need: xr.DataArray | None
    trial_name: str  # without the rule
    rule: str  # in words; empty for the trial's own
    verdicts: pd.DataFrame | None
    label: str = ""  # in the files
    title: str = ""  # on the page

    @property
    def variant(self) -> str:
        return self.rule or "as declared"

    @classmethod
    def of(cls, outcome: Outcome) -> "Digest":
        return cls(
            fit=outcome.fit_name,
            trial=outcome.trial,
            first_year=outcome.first_year,
            seed=outcome.seed,
            notes=outcome.notes,
            warnings=outcome.warnings,
            fit_notices=[each for each in outcome.fit_notices if each.text not in outcome.warnings],
            uncertainty=outcome.uncertainty,
            is_single_draw=outcome.is_single_draw,
            summary=outcome.summary(),
            replicates=outcome.replicates,
            trajectories=outcome.trajectories,
            need=outcome.paths.get("need"),
            trial_name=outcome.trial_name or outcome.trial.name,
            rule=outcome.rule,
            verdicts=outcome.verdicts,
        )

    @property
    def count(self) -> int:
        return self.replicates.sizes["replicate"]

    @property
    def failed(self) -> int:
        return int((self.replicates["status"] != "ok").sum())

    @property
    def is_closed_loop(self) -> bool:
        return "no_catch_abundance" in self.trajectories

    @property
    def statistics(self) -> dict[str, xr.DataArray]:
        return {str(name): array for name, array in self.replicates.data_vars.items() if name != "status"}

    def with_role(self, role: Role) -> list[str]:
        """The names of the statistics that have it."""
        return [name for name, array in self.statistics.items() if array.attrs["role"] == role]

    def rows(self, quantity: str) -> pd.DataFrame:
        """The summary of one statistic, by group or fleet."""
        return self.summary[self.summary["quantity"] == quantity].set_index("group")


def name_runs(runs: Sequence[Digest]) -> None:
    """Name each run by what sets it apart: its fit, its trial, its rule, or several of them."""
    labels = _told_apart([(run.fit, run.trial.name) for run in runs])
    titles = _told_apart([(run.fit, run.trial_name, run.variant) for run in runs])
    cells = [(run.fit, run.trial_name, run.rule) for run in runs]
    for index, run in enumerate(runs):
        run.label, run.title = labels[index], titles[index]
        if cells.count(cells[index]) > 1:  # Each needs a place of its own in the table of rules by trials.
            run.rule = f"{run.rule or 'run'} ({cells[: index + 1].count(cells[index])})"


def _told_apart(parts: Sequence[tuple[str, ...]]) -> list[str]:
    differing = [place for place, names in enumerate(zip(*parts, strict=True)) if len(set(names)) > 1] or [0]
    names = [", ".join(each[place] for place in differing) for each in parts]
    return [
        f"{name} ({names[: index + 1].count(name)})" if names.count(name) > 1 else name
        for index, name in enumerate(names)
    ]


def csv_tables(runs: Sequence[Digest]) -> dict[str, pd.DataFrame]:
    """By file name. Each table starts with the columns `run`, `fit` and `trial`."""
    by_run = {
        "summary.csv": [(run, run.summary) for run in runs],
        "trajectories.csv": [(run, _trajectories(run)) for run in runs],
        "replicates.csv": [(run, _replicates(run)) for run in runs],
    }
    if judged := [(run, run.verdicts) for run in runs if run.verdicts is not None]:
        by_run["verdicts.csv"] = judged
    tables = {}
    for name, pairs in by_run.items():
        parts = [part.assign(run=run.label, fit=run.fit, trial=run.trial.name) for run, part in pairs]
        table = pd.concat(parts, ignore_index=True)
        tables[name] = table[list(dict.fromkeys(["run", "fit", "trial", *table.columns]))]
    return tables


def _trajectories(run: Digest) -> pd.DataFrame:
    parts = []
    for name, array in run.trajectories.sel(statistic=POINTS).data_vars.items():
        frame = array.to_dataset("statistic").to_dataframe().dropna(how="all").reset_index()
        units = [dim for dim in array.dims if dim not in ("statistic", "year")]
        labels = [", ".join(row) for row in frame[units].to_numpy()]
        parts.append(frame.drop(columns=units).assign(quantity=name, group=labels))
    return pd.concat(parts)[["quantity", "group", "year", *POINTS]].astype({"year": "Int64"})


def _replicates(run: Digest) -> pd.DataFrame:
    columns = {name: run.replicates[name].values for name in ("replicate", "draw", "status")}
    for name, array in run.replicates.drop_vars("status").data_vars.items():
        for label, values in zip(array[array.dims[1]].values, array.values.T, strict=True):
            columns[f"{name}[{label}]"] = values
    return pd.DataFrame(columns)


def statistics_table(runs: Sequence[Digest], axis: str, headings: dict[str, str], *, in_full: bool) -> pd.DataFrame:
    """A row for each label on the axis in each run, and a column for each of these statistics.

    Unless it is `in_full`, it leaves out fleets without a future, and pairs and reasons for which nothing happens.
    """
    unit = _UNITS.get(axis, axis)
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for run in runs:
        for quantity, heading in headings.items():
            for label, row in run.rows(quantity).iterrows():
                if axis == "fleet":
                    is_shown = label in run.trial.fleets
                else:
                    is_shown = in_full or axis == "group" or _happens(runs, headings, label)
                if is_shown:
                    rows.setdefault((label, run.label), {unit: label, "run": run.title})[heading] = cell(run, row)
    order = list(dict.fromkeys(label for label, _ in rows))
    table = pd.DataFrame([rows[key] for key in sorted(rows, key=lambda key: order.index(key[0]))])
    shown = [unit, "run", *headings.values()] if len(runs) > 1 else [unit, *headings.values()]
    return table[[name for name in dict.fromkeys(shown) if name in table]].fillna("–")


def _happens(runs: Sequence[Digest], quantities: Iterable[str], label: str) -> bool:
    return any(run.rows(quantity)["estimate"].get(label, 0) > 0 for run in runs for quantity in quantities)


def cell(run: Digest, row: pd.Series) -> str:
    """A row of the summary as text: a probability, a mean share, or a median with its 5% and 95% points."""
    statistic = run.replicates[row["quantity"]]
    style = statistic.attrs["style"]
    if is_probability(statistic) and run.is_single_draw:
        return _whether(statistic.sel({statistic.dims[1]: row.name}).values)
    if style in ("probability", "share"):
        return _percentage(row)
    if style == "mean":
        return f"{row['estimate']:.3f}"
    is_ratio = style == "ratio" and row["q95"] < 100
    is_count = statistic.attrs["role"] != Role.DECLARED
    write = "{:.3f}".format if is_ratio else _animals if is_count else partial(number, digits=3)
    middle, low, high = (write(row[key]) for key in ("q50", "q05", "q95"))
    text = middle if low == high else f"{middle} ({low}{' to ' if row['q05'] < 0 and not is_count else '–'}{high})"
    for share in run.trial.quantiles if low != high else ():
        text += f"; {100 * share:g}%: {write(row[quantile_name(share)])}"
    if style == "skewed" and row["estimate"] > max(2 * row["q50"], 1e-6):
        return f"{text}; mean {number(row['estimate'], 2 if row['estimate'] < 1 else 3)}"
    return text


def _percentage(row: pd.Series) -> str:
    mean, error = row["estimate"], row["estimate_error"]
    if 0 < mean < 0.001:
        return "<0.1%"
    if 0.999 < mean < 1:
        return ">99.9%"
    return f"{mean:.1%} ± {100 * error:.1f}" if error >= 0.0005 else f"{mean:.1%}"


def _whether(happened: np.ndarray) -> str:
    """What a single draw can say."""
    happened = happened[~np.isnan(happened)]
    return "yes" if happened.all() else "in some futures" if happened.any() else "no"


def _animals(value: float) -> str:
    return number(value, 3) if value >= 0.05 else "<0.05" if value > 1e-6 else "0"


def hunts_table(runs: Sequence[Digest]) -> pd.DataFrame:
    """What each run asks of each fleet."""
    rows = [
        {
            "run": run.title,
            "fleet": name if hunt.area is None else f"{name} (new, in {hunt.area})",
            "catch": _catch(hunt),
            "season": _season(hunt.season) if hunt.season else None,
            "need": None if hunt.need is None else _series(hunt.need),
            "replicates": run.count,
            "failed": run.failed,
        }
        for run in runs
        for name, hunt in run.trial.fleets.items()
    ]
    table = pd.DataFrame(rows).dropna(axis=1, how="all")
    alike = table.groupby(list(table.columns[1:]), dropna=False, sort=False)["run"]
    table["run"] = alike.transform(lambda titles: "all" if len(titles) == len(runs) else "; ".join(titles))
    return table.drop_duplicates()


def _catch(hunt: Hunt) -> str:
    parts = [_series(hunt.catch)] if hunt.catch is not None else []
    parts += [f"rule: {rule_in_words(hunt.rule)}"] if hunt.rule else []
    parts += [f"in {ranges(hunt.years)}"] if hunt.years else [f"every {hunt.every} years"] * (hunt.every > 1)
    parts += [f"from {hunt.first_year}"] * (hunt.first_year is not None)
    triggers = (("an estimate", hunt.stop_below), ("an N_min", hunt.stop_below_minimum))
    parts += [f"stops below {what} of {level:,g}" for what, level in triggers if level]
    return "; ".join(parts) or "as its season allows"


def _season(season: Season) -> str:
    def words(limit: Limit) -> str:
        counted = f"{limit.sex or ''} {limit.of}".strip() + (f" of {listed(limit.groups)}" if limit.groups else "")
        most = "as set" if limit.at_most is None else _series(limit.at_most).removesuffix(" a year")
        period = f" in {limit.block} years" if limit.block > 1 else ""
        return f"{counted}: {most}{period}"

    return "; ".join(map(words, season.limits.values())) or "whole animals"


def _series(series: float | dict[int, float]) -> str:
    if not isinstance(series, dict):
        return f"{series:,.4g} a year" if series < 1000 else f"{series:,.0f} a year"
    points = [f"{value:,g} in {year}" for year, value in series.items()]
    return ", ".join(points if len(points) <= 4 else [*points[:2], "…", points[-1]])
