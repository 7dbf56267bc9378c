"""What figures and tables read from a fit, and the words that they share."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from graywhale_spatial.components.observation import Plot
from graywhale_spatial.components.process import Process
from graywhale_spatial.reporting.page import rounded
from graywhale_spatial.results import presentation
from graywhale_spatial.results.fit import INFERENCE_VERSION, Fit, observations_of
from graywhale_spatial.results.statistics import MARK
from graywhale_spatial.runtime.errors import InputError, suggest

_YEARS_OF_A_SERIES = 4


class NothingToDraw(InputError):
    """The figure does not apply to this fit. A report leaves it out."""

    def __init__(self, fit: Fit, reason: str) -> None:
        super().__init__(f"nothing to draw: {fit.name} {reason}")


def chosen(names: str | Iterable[str] | None, known: Iterable[str], noun: str) -> list[str]:
    """The names that a user asked for, or else all."""
    known = list(known)
    picked = known if names is None else [names] if isinstance(names, str) else list(dict.fromkeys(names))
    for name in picked:
        if name not in known:
            raise InputError(f"no {noun} '{name}'; {suggest(str(name), known)}")
    if names is not None and not picked:
        raise InputError(f"name at least one {noun}")
    return picked


def random_effects(fit: Fit) -> int:
    return sum(len(each.years) for each in fit.hypothesis.random_effects)


def has_intervals(fit: Fit) -> bool:
    return bool((fit.parameters["q95"] > fit.parameters["q05"]).any())


def intervals_in_words(fit: Fit) -> str:
    intervals = f"{(level := presentation.chosen().interval)}% intervals"
    if not fit._is_best:
        return f"{fit._method.centre.capitalize()}s, with {intervals}."
    if not has_intervals(fit):
        return "Values at the best fit, which has no intervals."
    if is_outdated(fit) and (random_effects(fit) or level != 90 or MARK not in fit.parameters):
        return f"Values at the best fit, with {intervals} by an earlier method. They may be too narrow: fit it again."
    deviations = ", and allow for the deviations" if random_effects(fit) else ""
    return f"Values at the best fit, with {intervals} that follow the profile likelihood{deviations}."


def is_outdated(fit: Fit) -> bool:
    """Whether its intervals and residuals were worked out by an earlier method."""
    return int(fit.tree.attrs["inference_version"]) < INFERENCE_VERSION


def what_it_supposes(fit: Fit) -> str:
    """Its title, with what its description says of any scenarios."""
    scenarios = re.search(r"Scenario \S+: .*", fit.hypothesis.description or "")
    return ". ".join(filter(None, [fit.hypothesis.title, scenarios and scenarios[0]]))


def animals(*fits: Fit) -> str:
    """What abundance counts."""
    return min((fit.hypothesis.model_form.animals for fit in fits), key=len)


def without_ages(text: str) -> str:
    """One of the package's own phrases, for a model that has no ages."""
    return re.sub(r" aged 1(\+| and up)| \(1\+\)|1\+ (?=\w)", "", text)


def titles(declared: Mapping[str, Any], *, with_names: bool = False) -> dict[str, str]:
    """Each name's title, or the name itself. Names follow titles that would not tell them apart."""
    given = {name: getattr(each, "title", None) or name for name, each in declared.items()}
    counts = Counter(given.values())
    return {
        name: f"{title} ({name})" if title != name and (with_names or counts[title] > 1) else title
        for name, title in given.items()
    }


def band(array: xr.DataArray, **place: Any) -> np.ndarray:
    """The interval's lower end, the best fit or median, and the upper end: [3, ...]. An end is NaN if not known."""
    estimate, middle, low, high = array.sel(statistic=["estimate", "q50", *presentation.chosen().ends], **place).values
    return np.array([low, np.where(np.isnan(middle), estimate, middle), high])


def observations(fit: Fit) -> pd.DataFrame:
    """`observations_of`, in the order in which the data sets were declared, with the fields of each one's `Plot`.

    Counts that it shows `per` a sample are proportions here. `fitted` also marks the rows that the counted ones imply.
    """
    frame = observations_of(fit)
    declared = fit.hypothesis.observations
    for field in fields(Plot):
        frame[field.name] = pd.Series(
            [getattr(declared[name].own_plot, field.name) for name in frame["data_set"]], dtype=object
        )
    takes_part = np.array([declared[name].fitted for name in frame["data_set"]], bool) & (frame["weight"] > 0)
    frame["fitted"] = frame["counted"] | (takes_part & frame.get("implied", False))
    if frame["per"].any():
        sizes = [
            json.loads(given)[per] if per else 1.0 for given, per in zip(frame["given"], frame["per"], strict=True)
        ]
        numbers = ["observed", "predicted", "total_sd", "low", "high"]
        frame[numbers] = frame[numbers].div(np.maximum(sizes, 1e-300), axis=0)
    order = {name: index for index, name in enumerate(fit.hypothesis.observations)}
    return frame.iloc[np.argsort([order[name] for name in frame["data_set"]], kind="stable")]


def split_series(fit: Fit) -> tuple[list[tuple[str, pd.DataFrame]], pd.DataFrame]:
    """The observations that form time series, each under its title and in order of year, and all the others."""
    frame = observations(fit)
    names = titles(fit.hypothesis.observations)
    series = []
    in_series = []
    for name, of_set in frame.groupby("data_set", sort=False):
        places = of_set.groupby(["area", "group"], sort=False)
        for (area, group), rows in places:
            yearly = (rows["first_year"] == rows["year"]).all() and rows["year"].nunique() >= _YEARS_OF_A_SERIES
            if yearly or rows["style"].iloc[0] == "series":
                where = f": {place_text(area, group)}" if group or len(places) > 1 else ""
                series.append((names[name] + where, rows.sort_values("year", kind="stable")))
                in_series += list(rows.index)
    return series, frame.drop(index=in_series)


def place_text(area: str, group: str) -> str:
    return " in ".join(filter(None, [group, area]))


def years_text(first: int, last: int) -> str:
    return str(last) if first == last else f"{first}–{last}"


def removal_title(label: str, process: Process) -> str:
    """What a page calls a process that removes animals."""
    if label.startswith("bycatch."):
        return f"bycatch in {label.removeprefix('bycatch.')}"
    return getattr(process, "title", None) or label


def status_of(fit: Fit, quantity: str, unit: str) -> xr.DataArray:
    """[statistic, year, name]."""
    return fit.trajectories[quantity if unit == "group" else f"{unit}_{quantity}"].rename({unit: "name"})


def told(values: xr.DataArray, what: str, *, first: bool = False, digits: int = 2) -> str:
    """21,100 animals (90% interval 18,900 to 23,600). Only the `first` of a passage says what its interval is."""
    low, middle, high = (rounded(each, 3 if first else digits) for each in band(values))
    if low == high:
        return f"{middle} {what}"
    interval = f"{presentation.chosen().interval}% interval " if first else ""
    return f"{middle} {what} ({interval}{low} to {high})"
