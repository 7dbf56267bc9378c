"""A fit: a labelled tree of results that needs no other file."""

import json
from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import xarray as xr

from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.inference import methods
from graywhale_spatial.inference.estimate import FitWarning, warnings_from_json
from graywhale_spatial.io import files
from graywhale_spatial.results import embedding, storage
from graywhale_spatial.results.presentation import chosen, presenting
from graywhale_spatial.results.statistics import MARK
from graywhale_spatial.runtime.bases import FitMethods
from graywhale_spatial.runtime.errors import InputError

SUMMARY_COLUMNS = ["quantity", "group", "year", "estimate", "q05", "q50", "q95", MARK]

Made = TypeVar("Made")
_kept: WeakKeyDictionary["Fit", dict[Hashable, Any]] = WeakKeyDictionary()

INFERENCE_VERSION = 2
"""Before 2, intervals were scaled from the 90% ones, and neither they nor residuals allowed fully for deviations."""


class Fit(FitMethods):
    """The result of `fit` or `open_fit`. `tree` holds all of it, in ArviZ's layout with further groups.

    Besides its results, it has the methods `diagnose`, `project`, `evaluate`, `report`, and one for each figure.

    Parameters
    ----------
    tree : xarray.DataTree
        As `fit` makes it.

    Examples
    --------
    >>> fit.method, fit.parameters.index.tolist()
    ('ml', ['K', 'start'])
    >>> fit.trajectories["depletion"].dims
    ('statistic', 'year', 'group')
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree

    @property
    def name(self) -> str:
        return str(self.tree.attrs["hypothesis_name"])

    @property
    def method(self) -> str:
        """One of "ml", "mode", "laplace", "sir" or "nuts"; "prior" for the prior alone; "bootstrap" or "given"."""
        return str(self.tree.attrs["method"])

    @property
    def _method(self) -> methods.Method:
        return methods.named(self.method, methods.ALL)

    @property
    def _is_best(self) -> bool:
        """Whether it is one set of values, and not a sample."""
        return self._method.gives_best_fit

    @property
    def seed(self) -> int:
        return int(self.tree.attrs["seed"])

    @property
    def backend(self) -> str | None:
        """What compiled the model: "kernels", or "xla" for any part. None if the fit is older than that record."""
        return self.tree.attrs.get("backend")

    @property
    def verdict(self) -> str:
        """One of "converged", "converged with warnings" or "not converged"."""
        return str(self.tree.attrs["verdict"])

    @property
    def notices(self) -> list[FitWarning]:
        """The warnings, the weightiest first. Each has a stable `code`, its `text`, and a `level`.

        The levels are "failure", which sinks the verdict; "serious", which may change the advice; "caution" and "note".
        """
        return warnings_from_json(self.tree.attrs["notices"])

    @property
    def warnings(self) -> list[str]:
        """The texts of the `notices`."""
        return [warning.text for warning in self.notices]

    @property
    def statistics(self) -> dict[str, float]:
        """The method's own statistics, such as `objective`, `aic`, `effective_samples` and `log_evidence`."""
        return json.loads(self.tree.attrs["statistics"])

    @cached_property
    def hypothesis(self) -> Hypothesis:
        """The hypothesis as it was fitted, with its tables inside it."""
        return embedding.hypothesis_of(self.tree["hypothesis"], f"the hypothesis saved in {self.name}")

    @property
    def parameters(self) -> pd.DataFrame:
        """A row for each free parameter and formula, and a column for each statistic."""
        return self.tree["parameters"]["value"].T.to_pandas().rename_axis(columns=None)

    @property
    def trajectories(self) -> xr.Dataset:
        """Derived quantities by `statistic`, and by year and group, stock, area or fleet as they apply."""
        return self.tree["trajectories"].to_dataset()

    @property
    def draws(self) -> xr.Dataset:
        """Parameter values by chain and draw, as `Model.simulate` takes them. A best fit is a single draw."""
        return self.tree["posterior"].to_dataset()

    @property
    def residuals(self) -> pd.DataFrame:
        """A row for each observation, with its prediction and its standardised, decorrelated residual."""
        return self.tree["residuals"].to_dataset().to_dataframe().reset_index(drop=True)

    @property
    def data_sets(self) -> pd.DataFrame:
        """A row for each data set: its kind, size, weight, weighted log-likelihood and, if relative, its scale.

        AIC, evidence and LOO add the `log_jacobian` to that log-likelihood, which makes it a density of the numbers or,
        if they are `compared_on_logs`, of their logarithms.
        """
        return self.tree["data_sets"].to_dataset().to_dataframe()

    def summary(self, *, interval: int | None = None) -> pd.DataFrame:
        """The table of `summary.csv`. `group` holds the group, stock, area or fleet that the quantity belongs to.

        `bound_decides` says whether a bound sets the estimate or an end of its interval. Only best fits have it.
        With an `interval` of 95, the columns `q025` and `q975` follow.
        """
        with presenting(interval):
            return self._summary(list(dict.fromkeys([*SUMMARY_COLUMNS[3:], *chosen().ends])))

    def _summary(self, statistics: list[str]) -> pd.DataFrame:
        trajectories = self.trajectories.reindex(statistic=statistics)
        parts = [
            self.parameters.reindex(columns=statistics)
            .rename_axis("quantity")
            .reset_index()
            .assign(group="", year=np.nan)
        ]
        for name, array in trajectories.data_vars.items():
            units = [dim for dim in array.dims if dim not in ("statistic", "year")]
            years = array["year"].values if "year" in array.dims else [np.nan]
            labels = [
                ", ".join(array[dim].values[i] for dim, i in zip(units, at, strict=True))
                for at in np.ndindex(*(array.sizes[dim] for dim in units))
            ]
            values = array.transpose(*units, ..., "statistic").values.reshape(-1, len(statistics))
            keys = {"quantity": name, "group": np.repeat(labels, len(years)), "year": np.tile(years, len(labels))}
            parts.append(pd.DataFrame(keys | dict(zip(statistics, values.T, strict=True))))
        table = pd.concat(parts, ignore_index=True)[[*SUMMARY_COLUMNS[:3], *statistics]]
        unlimited = [name for unit in ("group", "stock", "area") for name in self.hypothesis.without_capacity(unit)]
        table = table[table["estimate"].notna() | ~table["group"].isin(unlimited)].reset_index(drop=True)
        return table.astype({"year": "Int64", MARK: "boolean"})

    def to_dict(self) -> dict[str, Any]:
        """The headline results, as `graywhale fit --json` prints them."""
        statistics = {name: value if np.isfinite(value) else None for name, value in self.statistics.items()}
        heading = {"name": self.name, "method": self.method, "verdict": self.verdict, "warnings": self.warnings}
        return heading | {"notices": [each.to_dict() for each in self.notices]} | statistics

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file. An earlier file of that name stays intact unless the whole write succeeds."""
        files.write_bytes(Path(path), storage.serialised(self.tree))

    def __repr__(self) -> str:
        return f"<Fit {self.name} by {self.method}: {self.verdict}>"


def open_fit(path: str | PathLike[str]) -> Fit:
    """A saved fit, from its file or from the folder that holds its `fit.nc`.

    It never loads code. A fit that used classes of your own opens and reports without them; whatever needs its model
    says which to load.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Fit

    Examples
    --------
    >>> fit.save("fit.nc")
    >>> gw.open_fit("fit.nc").name
    'small'
    """
    return Fit(storage.read(Path(path) / "fit.nc" if Path(path).is_dir() else Path(path)))


def require_fit(fit: Any) -> None:
    if not isinstance(fit, Fit):
        raise InputError(f"give a Fit, from `fit` or `open_fit`, not a {type(fit).__name__}")


def sampling_method_of(fit: Fit) -> methods.SamplingMethod:
    """The method of a fit that is not a best fit."""
    assert isinstance(fit._method, methods.SamplingMethod)
    return fit._method


def labelled(fits: Fit | Iterable[Fit]) -> dict[str, Fit]:
    """One or more fits by name. A name that repeats gets a number."""
    given: list[Any] = list(fits) if isinstance(fits, Iterable) and not isinstance(fits, str) else [fits]
    if not given:
        raise InputError("give at least one fit")
    found: dict[str, Fit] = {}
    for fit in given:
        require_fit(fit)
        choices = (fit.name + (f" ({number})" if number > 1 else "") for number in range(1, len(given) + 2))
        found[next(each for each in choices if each not in found)] = fit
    return found


def remembered(fit: Fit, key: Hashable, make: Callable[[], Made]) -> Made:
    """Work that several uses of one fit share. It is kept for as long as the fit is."""
    kept = _kept.setdefault(fit, {})
    if key not in kept:
        kept[key] = make()
    return kept[key]


def observations_of(fit: Fit) -> pd.DataFrame:
    """The residuals, with each one's `weight`. Those that moved the fit are `counted`."""
    frame = fit.residuals
    frame["weight"] = frame["data_set"].map(fit.data_sets["weight"]).astype(float)
    return frame.assign(counted=frame["used"].astype(bool) & (frame["weight"] > 0))
