"""What a process is given when it is asked for its future."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from graywhale_spatial.components.component import Input
from graywhale_spatial.components.process import Process
from graywhale_spatial.declarations.base import Place
from graywhale_spatial.declarations.trees import parts, rebuilt
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.management.chance import RandomNumbers
from graywhale_spatial.management.series import by_year
from graywhale_spatial.management.trial import Trial
from graywhale_spatial.runtime.errors import InputError, suggest
from graywhale_spatial.runtime.words import listed

if TYPE_CHECKING:
    from graywhale_spatial.management.operating import Values


class BatchOfFutures(NamedTuple):
    """What differs between batches of replicates."""

    values: "Values"
    random: RandomNumbers
    past: Mapping[str, np.ndarray]  # [year, group, replicate]
    capacity: np.ndarray  # [group, replicate]


class Future:
    """The years of a projection or a trial, for one process and a batch of replicates.

    `Process.future_inputs` is given one. An `Input` that differs between replicates has "replicate" as its last axis.

    Attributes
    ----------
    hypothesis : Hypothesis
        That of the fit, with the processes as the trial leaves them.
    trial : Trial
        What is being run.
    name : str
        The name under which the process is declared.
    years : range
        The years to give inputs for. They may run a little past the `last_year` that is reported.
    last_year : int
        The year of the final abundance.
    is_changed : bool
        Whether the trial adds the process, or changes it.
    replicates : int
        The number in this batch.
    capacity : numpy.ndarray
        Each group's carrying capacity [group, replicate].

    Examples
    --------
    >>> def future_inputs(self, future: gw.Future):
    ...     future.note("Shipping grows by 2% a year.")
    ...     traffic = 1.02 ** np.arange(len(future.years))
    ...     return self.inputs(future.hypothesis, future.years) | {"traffic": gw.Input(traffic, ("year",))}
    """

    def __init__(
        self,
        hypothesis: Hypothesis,
        trial: Trial,
        name: str,
        years: range,
        last_year: int,
        batch: BatchOfFutures,
        is_changed: bool,
    ) -> None:
        self.hypothesis, self.trial = hypothesis, trial
        self.name, self.is_changed = name, is_changed
        self.years, self.last_year = years, last_year
        self.replicates, self.capacity = len(batch.random.replicates), batch.capacity
        self._batch = batch
        self.notes: list[str] = []
        self.is_random = False

    def note(self, text: str) -> None:
        """Have the outcome say what was assumed, in a sentence."""
        self.notes.append(text)

    def values(self, value: float | str) -> np.ndarray:
        """A number, or a parameter of the fit, in each replicate [replicate]."""
        return self._batch.values(value)

    def by_year(self, series: float | dict[int, float]) -> np.ndarray:
        """A trial's number or numbers by year, in each of the `years`: straight lines join those given."""
        return by_year(series, np.array(self.years))

    def normal(self, *purpose: str) -> np.ndarray:
        """Standard normal numbers [year, replicate]. With one seed, a purpose gives the same ones in every trial."""
        self.is_random = True
        return self._batch.random.normal(*purpose)

    def uniform(self, *purpose: str) -> np.ndarray:
        """The same, uniform from 0 to 1."""
        self.is_random = True
        return self._batch.random.uniform(*purpose)

    def past(self, name: str) -> np.ndarray:
        """A result of the years before the future, such as "abundance" [year, group, replicate]."""
        if name not in self._batch.past:
            raise InputError(f"the past has no result '{name}'; {suggest(name, self._batch.past)}")
        return self._batch.past[name]

    def continued(
        self, process: Process, *, fitted: range | None = None, noted: bool = True, leaving: Sequence[str] = ()
    ) -> dict[str, Any]:
        """The process's `inputs` for these years. Wherever a series lacks a year, it repeats a fitted one at random.

        One year is drawn for all series at once, so that they keep their correlation. It is kept for a further year
        with a probability of their mean autocorrelation, so that good and bad spells last as they did. A series that
        has no past repeats its own future years.

        Parameters
        ----------
        process : Process
            The one whose future this is.
        fitted : range, optional
            The years to draw from. Default: the model's.
        noted : bool, default True
            Whether the outcome is told how the process goes on.
        leaving : sequence of str, optional
            Inputs whose gaps are left, for the caller to fill.

        Returns
        -------
        dict
            As from `inputs`.
        """
        inputs = process.inputs(self.hypothesis, self.years)
        lacking = {place: part for place, part in parts(inputs) if _has_gaps(part) and place[0] not in leaving}
        if noted and not self.is_changed:
            random = ", with new random effects" if process.random_effects else ""
            self.note(f"This goes on{random}: {process.describe(self.name, self.hypothesis)}")
        if not lacking:
            return inputs
        past = dict(parts(process.inputs(self.hypothesis, fitted or self.hypothesis.year_range)))
        reported = self.last_year - self.years[0] + 1
        ended = [".".join(map(str, place)) for place, each in lacking.items() if np.isnan(each.values[:reported]).any()]
        if noted and ended:
            self.note(f"Where the tables of {listed(ended)} end, '{self.name}' repeats their fitted years at random.")

        known = {place: self._known(part, past.get(place, part), place) for place, part in lacking.items()}
        shares = self.lasting_uniform(known.values())

        def filled(place: Place, part: Any) -> Any:
            if place not in lacking:
                return part
            drawn = known[place][(shares * len(known[place])).astype(int)]
            values = part.values[..., None]
            return Input(np.where(np.isnan(values), np.moveaxis(drawn, 1, -1), values), (*part.dims, "replicate"))

        return rebuilt(inputs, filled)

    def _known(self, given: Input, past: Input, place: Place) -> np.ndarray:
        """The years of a series that can be repeated [year, ...]."""
        known = next((rows for rows in map(_complete_years, (past, given)) if len(rows)), None)
        if known is None:
            name = ".".join(map(str, place))
            raise InputError(f"the series '{name}' of '{self.name}' has none of the model's years or the future's")
        return known

    def lasting_uniform(self, series: Iterable[np.ndarray]) -> np.ndarray:
        """Uniform numbers [year, replicate] that choose which past years of these series [year, ...] are repeated.

        They are a discrete autoregression (Jacobs & Lewis 1978), with the series' mean autocorrelation.
        """
        shares = self.uniform("covariate year")
        is_new = self.uniform("covariate spell") >= _autocorrelation(series)
        drawn_in = np.maximum.accumulate(is_new * np.arange(len(shares))[:, None], axis=0)
        return np.take_along_axis(shares, drawn_in, 0)


def _autocorrelation(series: Iterable[np.ndarray]) -> float:
    """The mean lag-1 autocorrelation of those columns of the series [year, ...] that vary, or 0."""
    columns = [column for each in series for column in each.reshape(len(each), -1).T if np.ptp(column) > 0]
    centred = [column - column.mean() for column in columns]
    return float(np.mean([each[1:] @ each[:-1] / (each @ each) for each in centred])) if centred else 0.0


def _has_gaps(part: Any) -> bool:
    is_series = isinstance(part, Input) and part.dims[:1] == ("year",) and isinstance(part.values, np.ndarray)
    return is_series and part.values.dtype.kind == "f" and bool(np.isnan(part.values).any())


def _complete_years(series: Input) -> np.ndarray:
    return series.values[~np.isnan(series.values).reshape(len(series.values), -1).any(1)]
