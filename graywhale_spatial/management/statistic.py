"""The base class of performance statistics, and what they are given. Never imports JAX."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import AfterValidator, model_validator

from graywhale_spatial.declarations import kinds
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.runtime.errors import InputError, suggest

if TYPE_CHECKING:
    import xarray as xr

    from graywhale_spatial.management.trial import Trial

Style = Literal["number", "skewed", "ratio", "mean", "probability", "share"]
WEIGHT = " weight"
"""After a statistic's name, that of its weights among an outcome's coordinates."""
_BY = ("group", "fleet", "fleet_and_group", "process", "process_and_group", "area", "survey", "reason")
_AXES = ("replicate", "draw", "batch", "status", "all", *_BY)


def _statistic_name(name: str) -> str:
    if not re.fullmatch(r"[\w.]+", name):
        raise ValueError("a statistic's name may hold only letters, digits, dots and underscores")
    if name in _AXES:
        raise ValueError("the results use this name for something else; choose another")
    return name


StatisticName = Annotated[str, AfterValidator(_statistic_name)]


@dataclass(frozen=True)
class Replicates:
    """The futures of a batch of replicates. `replicates[name]` is a yearly result, as an array [year, ..., replicate].

    The names are those of `Outcome.paths`, such as "abundance", "mature_females" and "catch" by group, and "limit" and
    "fleet_catch" by fleet. The arrays cannot be changed.

    Attributes
    ----------
    years : numpy.ndarray
        The future years. Numbers of animals are those at the start of each, so the last year's catch affects none.
    labels : dict of str to list of str
        The names along each axis that a statistic may be `by`.
    future, past : mapping of str to numpy.ndarray
        The yearly results of the future years, and of the model's years before them.
    capacities : mapping of str to numpy.ndarray
        For "abundance" and "mature_females": the number at carrying capacity [group, replicate].
    need : numpy.ndarray
        [year, fleet]: zero when the hunt is closed, and NaN for a fleet that has none.
    pairs : numpy.ndarray
        [pair, 2]: the fleet and the group of each "fleet_and_group", as positions.
    trial : Trial
        What was run.
    hypothesis : Hypothesis
        That of the fit, with any new fleets.

    Examples
    --------
    >>> class Peak(gw.Statistic):
    ...     def value(self, replicates: gw.Replicates):
    ...         return replicates["abundance"].max(0) / replicates.past["abundance"].max(0)
    """

    years: np.ndarray
    labels: Mapping[str, list[str]]
    future: Mapping[str, np.ndarray]
    past: Mapping[str, np.ndarray]
    capacities: Mapping[str, np.ndarray]
    need: np.ndarray
    pairs: np.ndarray
    trial: "Trial"
    hypothesis: Hypothesis

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.future:
            raise InputError(f"this run has no yearly result '{name}'; {suggest(str(name), self.future)}")
        return self.future[name]

    def __contains__(self, name: str) -> bool:
        return name in self.future


class Statistic(kinds.Extensible):
    """A performance statistic: a number for each replicate of a projection or a trial. Its fields are its settings.

    Attributes
    ----------
    by : {"group", "fleet", "fleet_and_group", "process", "process_and_group", "area", "survey", "reason", None}
        What it has a number for. Default: each group. With None it has just one, which is labelled "all".
    style : {"number", "skewed", "ratio", "mean", "probability", "share"}
        How reports show it. A probability is 1 or 0 in each replicate, and has only a mean. A share is shown as its
        mean in percent, a skewed number with its mean beside its median, and a "mean" as that alone.

    Examples
    --------
    >>> from typing import ClassVar, Literal
    >>> class LargestCatch(gw.Statistic):
    ...     kind: Literal["largest_catch"] = "largest_catch"
    ...     by: ClassVar = "fleet"
    ...     def value(self, replicates: gw.Replicates):
    ...         return replicates["fleet_catch"].max(0)
    >>> trial = {"years": 5, "statistics": {"largest": {"kind": "largest_catch"}}}
    >>> round(gw.project(fit, 5, trial=trial).replicates["largest"].mean().item())
    5
    """

    by: ClassVar[str | None] = "group"
    style: ClassVar[Style] = "number"

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        name = type(self).__name__
        if type(self).value is Statistic.value:
            raise ValueError(f"{name} has no value; give it a method value(self, replicates)")
        for key, choices in (("by", (*_BY, None)), ("style", get_args(Style))):
            if getattr(self, key) not in choices:
                raise ValueError(f"{name}.{key} is {getattr(self, key)!r}; choose from {', '.join(map(repr, choices))}")
        return self

    def value(self, replicates: Replicates) -> Any:
        """Its value in each replicate of a batch. Never sum or index over the last axis, which is the replicate's.

        Parameters
        ----------
        replicates : Replicates

        Returns
        -------
        numpy.ndarray
            [group, replicate], or whatever else it is `by`; with None, [replicate]. NaN marks where it has no value.
        """
        raise NotImplementedError

    def weight(self, replicates: Replicates) -> Any:
        """Each value's weight in the mean, shaped as the values are. By default None, for equal weights.

        For a ratio, its denominator makes the mean a ratio of sums over all the replicates.

        Parameters
        ----------
        replicates : Replicates
        """
        return None

    def describe(self) -> str:
        """What it means, in a phrase. By default, from its docstring and its settings."""
        summary, settings = self._summary(), self.in_words()
        is_a_word = summary[1:2].islower() or summary[1:2] == " "
        phrase = summary[0].lower() + summary[1:] if is_a_word else summary
        return f"{phrase} ({settings})" if settings else phrase

    def warnings(self, values: "xr.DataArray") -> Iterable[str]:
        """Sentences for the outcome's warnings.

        Parameters
        ----------
        values : xarray.DataArray
            Those of all the replicates, with their labels.
        """
        return ()
