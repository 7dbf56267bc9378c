"""The built-in catch rules. Never imports JAX."""

import math
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from graywhale_spatial.declarations.base import PlainNumber
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.input_warnings import LARGEST_GROWTH_RATE, too_fast
from graywhale_spatial.management.knowledge import BatchKnowledge, Knowledge
from graywhale_spatial.management.rule import Rule
from graywhale_spatial.runtime.errors import FitError, InputError


class FunctionRule(Rule):
    """A Python function from `Knowledge` to the yearly catch. It has no kind, so no file can name it."""

    function: Callable[[Knowledge], Any]

    @property
    def name(self) -> str:
        return f"{getattr(self.function, '__name__', type(self.function).__name__)}()"

    def limit(self, known: Knowledge) -> Any:
        return self.function(known)

    def notes(self, known: Knowledge) -> list[str]:
        return []


class WholeNeed(Rule):
    """Each year's need, whatever the surveys say.

    Examples
    --------
    >>> gw.Hunt(rule=gw.WholeNeed(), need=30).has_feedback
    False
    """

    kind: Literal["need"] = "need"
    title: ClassVar = "the whole need"
    has_feedback: ClassVar = False
    requires_need: ClassVar = True

    def limits(self, known: BatchKnowledge) -> np.ndarray:
        return np.array(list(known.needs.values())).sum(0)[:, None]


class NoCatch(Rule):
    """No catch: the variant that others are set against.

    Examples
    --------
    >>> gw.Hunt(rule=gw.NoCatch()).has_feedback
    False
    """

    kind: Literal["no_catch"] = "no_catch"
    title: ClassVar = "no catch"
    has_feedback: ClassVar = False

    def limits(self, known: BatchKnowledge) -> np.ndarray:
        return np.zeros(len(known.running))


class PBR(Rule):
    """The potential biological removal, N_min·R_max/2·F_r (Wade 1998), and no more than the need.

    It is zero until there is an estimate.

    Examples
    --------
    >>> hunt = gw.Hunt(rule=gw.PBR(recovery_factor=0.1))
    """

    kind: Literal["pbr"] = "pbr"
    title: ClassVar = "PBR"
    requires_survey: ClassVar = True

    recovery_factor: PlainNumber = Field(0.5, gt=0, le=1, description="F_r.")
    max_growth_rate: PlainNumber = Field(0.04, gt=0, le=1, description="R_max.")

    def limits(self, known: BatchKnowledge) -> np.ndarray:
        if not len(known.survey_years):
            return np.zeros(len(known.running))
        removal = known.survey.minimum() * self.max_growth_rate / 2 * self.recovery_factor
        return np.minimum(removal, math.inf if known.need is None else known.need)

    def warnings(self, fleet: str, hypothesis: Hypothesis | None) -> Iterator[str]:
        """It has one recovery factor, and may hunt a group that declares a lower one."""
        if self.max_growth_rate > LARGEST_GROWTH_RATE:
            yield too_fast(f"The max_growth_rate of '{fleet}'", self.max_growth_rate)
        if hypothesis is None:
            return
        for name, group in hypothesis.groups.items():
            declared = hypothesis.number(group.recovery_factor or 1.0)
            if declared < self.recovery_factor and hypothesis.is_exposed(name, hypothesis.catch_records[fleet].area):
                yield (
                    f"The {self.name} rule of '{fleet}' has a recovery factor of {self.recovery_factor:g}, but it "
                    f"hunts '{name}', which declares {declared:g}. To follow that, set its recovery_factor."
                )

    def notes(self, known: Knowledge) -> Iterator[str]:
        yield f"has an R_max of {self.max_growth_rate:g} and a recovery factor of {self.recovery_factor:g}."


class StrikeLimitAlgorithm(Rule):
    """A fifth of the block that the Gray Whale Strike Limit Algorithm sets, given the five years' need.

    Examples
    --------
    >>> hunt = gw.Hunt(rule=gw.StrikeLimitAlgorithm(), need=150)
    """

    kind: Literal["strike_limit"] = "strike_limit"
    title: ClassVar = "strike limit algorithm"
    requires_need: ClassVar = True
    requires_survey: ClassVar = True
    required_interval: ClassVar = 5

    def limits(self, known: BatchKnowledge) -> np.ndarray:
        from graywhale_spatial.management.strike_limit import StrikeLimitBatch

        count = len(known.running)
        if "filters" not in known.memory:
            known.memory["filters"] = StrikeLimitBatch(count)
        # A replicate that has failed borrows another's history, so that the batch keeps its filters.
        replicates = np.where(known.running, np.arange(count), known.running.argmax())
        try:
            return self._yearly(known.memory["filters"], known, replicates)
        except (InputError, FitError):
            limits = np.zeros(count)
            self._by_halves(known, np.flatnonzero(known.running), limits)
            return limits

    def _by_halves(self, known: BatchKnowledge, replicates: np.ndarray, limits: np.ndarray) -> None:
        """An error fails a whole batch, so narrow it down to the replicates that cause it."""
        from graywhale_spatial.management.strike_limit import StrikeLimitBatch

        try:
            limits[replicates] = self._yearly(StrikeLimitBatch(len(replicates)), known, replicates)
        except (InputError, FitError) as error:
            if len(replicates) == 1:
                known.fail(int(replicates[0]), f"the strike limit algorithm set no limit: {error}")
                return
            for half in np.array_split(replicates, 2):
                self._by_halves(known, half, limits)

    def _yearly(self, algorithm: Any, known: BatchKnowledge, replicates: np.ndarray) -> np.ndarray:
        from graywhale_spatial.management.strike_limit.history import BLOCK_YEARS, FIRST_YEAR

        assert known.need is not None
        counted = known.catch_years >= FIRST_YEAR
        catches = np.zeros((known.year - FIRST_YEAR, len(replicates)))
        catches[known.catch_years[counted] - FIRST_YEAR] = known.catches[counted][:, replicates]
        usable = known.survey_years > FIRST_YEAR
        estimates = known.estimates[usable][:, replicates]
        cvs = known.cvs[usable][:, replicates]
        need = BLOCK_YEARS * known.need
        block = algorithm.limits(catches, known.survey_years[usable], estimates, cvs, year=known.year, need=need)
        return block / BLOCK_YEARS

    def faults(self, known: Knowledge, years: range) -> Iterator[tuple[str, str]]:
        from graywhale_spatial.management.strike_limit.history import BLOCK_YEARS, FIRST_YEAR, LATEST_YEAR

        if not (known.survey_years > FIRST_YEAR).any():
            yield "survey", f"the algorithm needs a fitted, absolute estimate that it can use in {years[0]}"
        earliest = FIRST_YEAR + BLOCK_YEARS
        if years[0] < earliest or years[-1] > LATEST_YEAR:
            yield "rule", f"the algorithm sets limits from {earliest} to {LATEST_YEAR}; keep the trial within them"

    def notes(self, known: Knowledge) -> Iterator[str]:
        from graywhale_spatial.management.strike_limit.history import FIRST_YEAR

        first = known.catch_years.min(initial=known.year)
        if first > FIRST_YEAR:
            yield f"is told of no catches from {FIRST_YEAR} to {first - 1}: the tables have none."
