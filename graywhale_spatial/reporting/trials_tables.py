"""The tables of projections and trials: as CSV in full, and shortened for the page."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from graywhale_spatial.inference.estimate import Notice
from graywhale_spatial.management.hunts import rule_name
from graywhale_spatial.management.outcome import Outcome, is_chance
from graywhale_spatial.management.trial import Trial
from graywhale_spatial.reporting.page import number

FIGURES = ["estimate", "q05", "q50", "q95"]


@dataclass
class Digest:
    """What a report keeps of an outcome: all but the paths of its replicates, which are large."""

    fit: str
    trial: Trial
    first_year: int
    seed: int
    notes: list[str]
    warnings: list[str]
    fit_notices: Sequence[Notice]
    uncertainty: str
    is_single_draw: bool
    summary: pd.DataFrame
    replicates: xr.Dataset
    trajectories: xr.Dataset
    need: xr.DataArray | None
    label: str = ""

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
        )

    @property
    def count(self) -> int:
        return self.replicates.sizes["replicate"]

    @property
    def failed(self) -> int:
        return int((self.replicates["status"] != "ok").sum())

    def rows(self, quantity: str) -> pd.DataFrame:
        """The summary of one statistic, by group or fleet."""
        return self.summary[self.summary["quantity"] == quantity].set_index("group")


def name_runs(runs: Sequence[Digest]) -> None:
    """Label each run by what sets it apart: its fit, its trial, or both."""
    fits, trials = (len(set(names)) > 1 for names in zip(*((run.fit, run.trial.name) for run in runs), strict=True))
    labels = [", ".join([run.fit] * (fits or not trials) + [run.trial.name] * trials) for run in runs]
    for index, (run, label) in enumerate(zip(runs, labels, strict=True)):
        run.label = f"{label} ({labels[: index + 1].count(label)})" if labels.count(label) > 1 else label


def csv_tables(runs: Sequence[Digest]) -> dict[str, pd.DataFrame]:
    """By file name. Each table starts with the columns `run`, `fit` and `trial`."""
    makers = {"summary.csv": lambda run: run.summary, "trajectories.csv": _trajectories, "replicates.csv": _replicates}
    tables = {}
    for name, make in makers.items():
        parts = [make(run).assign(run=run.label, fit=run.fit, trial=run.trial.name) for run in runs]
        table = pd.concat(parts, ignore_index=True)
        tables[name] = table[list(dict.fromkeys(["run", "fit", "trial", *table.columns]))]
    return tables


def _trajectories(run: Digest) -> pd.DataFrame:
    parts = []
    for name, array in run.trajectories.sel(statistic=FIGURES).data_vars.items():
        frame = array.to_dataset("statistic").to_dataframe().dropna(how="all").reset_index()
        units = [dim for dim in array.dims if dim not in ("statistic", "year")]
        labels = [", ".join(row) for row in frame[units].to_numpy()]
        parts.append(frame.drop(columns=units).assign(quantity=name, group=labels))
    return pd.concat(parts)[["quantity", "group", "year", *FIGURES]].astype({"year": "Int64"})


def _replicates(run: Digest) -> pd.DataFrame:
    columns = {name: run.replicates[name].values for name in ("replicate", "draw", "status")}
    for name, array in run.replicates.drop_vars("status").data_vars.items():
        for label, values in zip(array[array.dims[1]].values, array.values.T, strict=True):
            columns[f"{name}[{label}]"] = values
    return pd.DataFrame(columns)


def statistics_table(runs: Sequence[Digest], unit: str, headings: dict[str, str]) -> pd.DataFrame:
    """A row for each group or fleet of each run, and a column for each of these statistics that any run has."""
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for run in runs:
        for quantity, heading in headings.items():
            for label, row in run.rows(quantity).iterrows():
                if unit == "group" or label in run.trial.fleets:
                    rows.setdefault((label, run.label), {unit: label, "run": run.label})[heading] = _cell(run, row)
    order = list(dict.fromkeys(label for label, _ in rows))
    table = pd.DataFrame([rows[key] for key in sorted(rows, key=lambda key: order.index(key[0]))])
    shown = [unit, *["run"] * (len(runs) > 1), *headings.values()]
    return table[[name for name in shown if name in table]].fillna("–")


def _cell(run: Digest, row: pd.Series) -> str:
    if is_chance(statistic := run.replicates[row["quantity"]]):
        return _whether(statistic.sel({statistic.dims[1]: row.name}).values) if run.is_single_draw else _chance(row)
    is_ratio = " over " in row["meaning"] and row["q95"] < 100
    middle, low, high = (f"{row[key]:.3f}" if is_ratio else _animals(row[key]) for key in ("q50", "q05", "q95"))
    text = middle if low == high else f"{middle} ({low}–{high})"
    is_skewed = row["quantity"] == "total_catch" and row["estimate"] > 2 * row["q50"]
    return f"{text}; mean {_animals(row['estimate'])}" if is_skewed else text


def _chance(row: pd.Series) -> str:
    chance = row["estimate"]
    return "<0.1%" if 0 < chance < 0.001 else ">99.9%" if 0.999 < chance < 1 else f"{chance:.1%}"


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
            "run": run.label,
            "fleet": name if hunt.area is None else f"{name} (new, in {hunt.area})",
            "catch": _series(hunt.catch) if hunt.catch is not None else f"set by {rule_name(hunt.rule)}",
            "need": None if hunt.need is None else _series(hunt.need),
            "replicates": run.count,
            "failed": run.failed,
        }
        for run in runs
        for name, hunt in run.trial.fleets.items()
    ]
    return pd.DataFrame(rows).dropna(axis=1, how="all")


def _series(series: float | dict[int, float]) -> str:
    if not isinstance(series, dict):
        return f"{series:,.4g} a year" if series < 1000 else f"{series:,.0f} a year"
    points = [f"{value:,g} in {year}" for year, value in series.items()]
    return ", ".join(points if len(points) <= 4 else [*points[:2], "…", points[-1]])
