"""Yearly deviations in a rate: births, survival, carrying capacity, exposure, or growth in the aggregated form.

A year's deviation ε is its random part, plus slope × value for each covariate, plus any event deviation. The random
part is built from standard normal scores z, with σ its SD:

    independent       u = σ·z
    autoregressive    u = ρ·u_before + σ·√(1 − ρ²)·z,  and σ·z in the first year
    a random walk     u = u_before + σ·z,              from 0

A positive ε raises the rate, through a link. The two probit links work on x = Φ⁻¹(p)·√(2.76 + σ²) + ε. Of those,
Φ(x/√2.76) keeps the mean at p exactly, and the logistic of Brandon & Punt (2013) does so only for middling p.
The deviation of a year moves the next year's births, and any other rate in its own year.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from graywhale_spatial.components.component import Finding, Input
from graywhale_spatial.components.process import Process, RandomEffects, Stage
from graywhale_spatial.components.processes.events import YearList
from graywhale_spatial.declarations import varying
from graywhale_spatial.declarations.base import (
    AreaName,
    Declaration,
    Domain,
    GroupName,
    Name,
    NonNegative,
    Number,
    Span,
    Value,
)
from graywhale_spatial.declarations.faults import outside_years
from graywhale_spatial.declarations.sources import SeriesTable
from graywhale_spatial.runtime.namespaces import TINY, namespaces
from graywhale_spatial.runtime.words import extent, listed, some

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis, Population

_LOGISTIC_VARIANCE = 2.76
_HIGHEST_BIRTH_RATE = 0.99
_EDGE = 1e-12
_LARGEST_ON_LOGS = 30.0
_STAGES = {"births": Stage.BIRTHS, "survival": Stage.SURVIVAL, "capacity": Stage.CAPACITY, "growth": Stage.SURVIVAL}
_VITAL_RATES = {"births", "survival"}
_PROBIT_LINKS = ("exact_mean", "probit_logistic")


class Covariate(Declaration):
    """A yearly series that drives an environment's deviation, which gains slope × value.

    Examples
    --------
    >>> ice = gw.Covariate(table=[{"year": 2000, "value": -0.4}, {"year": 2001, "value": 1.1}], slope="ice_slope")
    """

    table: SeriesTable = Field(description="Year and value. The values are used as they stand, so centre them first.")
    slope: Number = Field(description="The deviation's change for one unit of the covariate.")

    def _values(self, years: Iterable[int]) -> np.ndarray:
        """NaN in the years that its table lacks."""
        given = {row["year"]: row["value"] for row in self.table.read().rows}
        return np.array([given.get(year, np.nan) for year in years], float)


class Environment(Process):
    """A deviation in each year, random or driven by covariates, that moves rates of some groups.

    Examples
    --------
    >>> arctic = gw.Environment(sd=0.5, moves=["births"], event_years=[1999, 2000], event_deviation="shock")
    >>> food = gw.Environment(sd="sigma", moves=["capacity"], autocorrelation=0.6, years=gw.Span(from_=1980))
    """

    random_effects: ClassVar = True

    groups: list[GroupName] | None = Field(None, min_length=1, description="The groups affected. Default: all.")
    sd: NonNegative | None = Field(
        None, description="σ: the SD of the random part, on the link's scale. Without it, there is no random part."
    )
    link: Literal["exact_mean", "probit_logistic", "log", "logit"] = Field(
        "exact_mean",
        description="For births and survival, exact_mean keeps each rate's mean, and log and logit its median. "
        "probit_logistic is that of Brandon & Punt (2013), which lowers the mean of rates near 1. "
        "Capacity and growth are always on logs, and so is exposure unless this is logit.",
    )
    moves: list[Literal["births", "survival", "capacity", "exposure", "growth"]] = Field(
        default=["births", "survival"],
        min_length=1,
        description="The rates that deviate. growth is that of the aggregated form.",
    )
    event_years: YearList = Field(default_factory=list, description="Years with an extra deviation.")
    event_deviation: Number = Field(0.0, description="The extra deviation in those years.")
    years: Span | None = Field(None, description="The years that deviate. Default: all, and those of the future.")
    autocorrelation: Annotated[Value, Domain(-1, 1, open_low=True, open_high=True)] | None = Field(
        None, description="ρ: makes the random part autoregressive. sd is still that of each year's deviation."
    )
    random_walk: bool = Field(False, description="Makes the random part a random walk from 0. sd is that of a step.")
    shared: bool = Field(True, description="If false, each group has a random part of its own.")
    covariates: dict[Name, Covariate] = Field(default_factory=dict, description="Series that drive the deviation.")
    areas: list[AreaName] | None = Field(None, min_length=1, description="The areas in which exposure deviates.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.sd is None and not self.covariates:
            raise ValueError("give 'sd' for random deviations, or 'covariates', or both")
        if self.sd is None and (self.random_walk or self.autocorrelation is not None or not self.shared):
            raise ValueError("autocorrelation, random_walk and shared describe the random part; give it an 'sd'")
        if self.random_walk and self.autocorrelation is not None:
            raise ValueError("give autocorrelation or random_walk, not both")
        if ("exposure" in self.moves) != bool(self.areas):
            raise ValueError("deviations in exposure need \"exposure\" in 'moves', and their 'areas'; give both")
        if self.random_walk and self.link in _PROBIT_LINKS and _VITAL_RATES & {*self.moves}:
            raise ValueError("a random walk has no one SD for this link to allow for; set 'link' to log or logit")
        takes_link = _VITAL_RATES | ({"exposure"} if self.link == "logit" else set())
        if self.link in ("logit", "probit_logistic") and not takes_link & {*self.moves}:
            raise ValueError(f"{listed(self.moves)} can deviate only on logs here; remove 'link'")
        return self

    @property
    def stage(self) -> tuple[Stage, ...]:  # type: ignore[override]
        return tuple(_STAGES[rate] for rate in self.moves if rate in _STAGES)

    def _years_of(self, years: range) -> range:
        """Those among them that deviate."""
        first, last = (self.years or Span()).ends(years)
        return range(max(first, years[0]), min(last, years[-1]) + 1)

    def _series(self, name: str, hypothesis: "Hypothesis") -> dict[str, str | None]:
        """The label of each of its series of deviations, with the group whose own it is."""
        groups = dict.fromkeys(self.groups or hypothesis.groups)
        return {name: None} if self.shared else {f"{name}_{group}": group for group in groups}

    def _scores(self, name: str, hypothesis: "Hypothesis") -> list[RandomEffects]:
        series = {} if self.sd is None else self._series(name, hypothesis)
        return [RandomEffects(label, self._years_of(hypothesis.year_range), group) for label, group in series.items()]

    def inputs(self, hypothesis: "Hypothesis", years: range) -> dict[str, Any]:
        """`years` run from the model's first. `follows` says that something earlier in the year may move survival."""
        active, covariates = np.isin(years, self._years_of(years)), self.covariates.values()
        inputs = super().inputs(hypothesis, years) | dict.fromkeys(("years", "covariates", "areas"))
        inputs |= {"sd": Input(self.sd or 0.0), "event_years": Input(np.isin(years, self.event_years), ("year",))}
        if self.years:
            inputs["years"] = Input(active, ("year",))
        if covariates:
            values = np.stack([np.where(active, each._values(years), 0.0) for each in covariates], 1)
            inputs["covariates"] = Input(values, ("year", "covariate"))
            inputs["slopes"] = Input([each.slope for each in covariates], ("covariate",))
        if self.areas:
            moved = np.outer(*(np.isin(list(every), own or list(every)) for every, own in self._places(hypothesis)))
            inputs["areas"] = Input(moved, ("group", "area"))
        others = [each for each in hypothesis.environment.values() if each is not self and "survival" in each.moves]
        crowded = any(life.regulation.mortality is not None for life in hypothesis.life_histories.values())
        return inputs | {"follows": bool(others) or crowded}

    def _places(self, hypothesis: "Hypothesis") -> list[tuple[Any, Any]]:
        return [(hypothesis.groups, self.groups), (hypothesis.areas, self.areas)]

    def _deviations(self: Any) -> Any:
        """ε without the event deviation [year, group or 1, draw], once its inputs for all the years are bound."""
        xp = namespaces(self.score, self.sd)[0]
        steps = self.sd * (self.score if self.score.ndim == 3 else self.score[:, None])
        active = xp.ones((len(steps), 1, 1)) if self.years is None else self.years[:, None]
        if self.autocorrelation is not None:
            later = xp.cumsum(active, 0) > 1
            steps = _carried_on(steps * xp.where(later, xp.sqrt(1 - self.autocorrelation**2), 1), self.autocorrelation)
        elif self.random_walk:
            steps = _carried_on(steps, 1.0)
        if self.covariates is not None:
            steps = steps + (self.covariates * self.slopes).sum(1, keepdims=True)
        return steps if self.years is None else steps * active

    def _through_years(self: Any) -> dict[str, Any]:
        """Further arrays by year, of which each year reads its own."""
        total = self._deviations() + (self.event_years * self.event_deviation)[:, None]
        found = {"deviation": total[:, :, None, None]}
        if self.years is not None:
            found["year_before"] = namespaces(self.years)[0].concatenate([0 * self.years[:1], self.years[:-1]])
        return found

    def prepare(self: Any, population: "Population") -> dict[str, Any]:
        if self.link not in _PROBIT_LINKS or not _VITAL_RATES & {*self.moves}:
            return {}
        scale = (_LOGISTIC_VARIANCE + self.sd**2) ** 0.5
        return {"scale": scale, "linked_survival": _probit(population.survival) * scale}

    def update(self: Any, population: "Population") -> Any:
        return self.deviation

    def rate(self: Any, population: "Population") -> Any:
        xp, is_births = namespaces(self.state)[0], population.stage is Stage.BIRTHS
        if is_births:
            rate = self._births(population.birth_rate)
        elif population.stage is Stage.SURVIVAL and "survival" in self.moves:
            rate = self._survival(xp.maximum(population.survival, TINY) if self.follows else population.survival)
        else:
            rate = _exp(self.state)
        if self.years is not None:
            rate = xp.where(self.year_before if is_births else self.years, rate, 1.0)
        return population.only(rate, self.groups)

    def _births(self: Any, plain: Any) -> Any:
        """Except on logs, a birth rate that deviates is at most 0.99, before the link and after it."""
        if self.link == "log":
            return _exp(self.last_state)
        xp = namespaces(plain)[0]
        moved = self._linked(xp.minimum(plain, _HIGHEST_BIRTH_RATE), self.last_state)
        return xp.minimum(moved, _HIGHEST_BIRTH_RATE) / plain

    def _survival(self: Any, plain: Any) -> Any:
        """On logs it is natural mortality M = −ln S that deviates, and a positive deviation lowers it."""
        if self.link == "log":
            return plain ** _exp(-self.state) / plain
        if self.link == "logit" or self.follows:
            return self._linked(plain, self.state) / plain
        return self._from_probit(self.linked_survival + self.state) / plain

    def _linked(self: Any, share: Any, deviation: Any) -> Any:
        if self.link == "logit":
            return on_logit(share, _exp(deviation))
        return self._from_probit(_probit(share) * self.scale + deviation)

    def _from_probit(self, x: Any) -> Any:
        special = namespaces(x)[1]
        return special.ndtr(x / _LOGISTIC_VARIANCE**0.5) if self.link == "exact_mean" else special.expit(x)

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        if hypothesis.aggregated and _VITAL_RATES & {*self.moves}:
            yield "the aggregated form has no birth or survival rates; set 'moves' to [\"growth\"], or remove it"
        if not hypothesis.aggregated and "growth" in self.moves:
            yield "moves", "growth is the aggregated form's; with ages, move births or survival"
        if not (years := self._years_of(hypothesis.year_range)):
            yield "years", "holds none of the model's years; move it, or widen the model's 'years'"
        yield from outside_years(hypothesis, "event_years", self.event_years, "remove them")
        if apart := [year for year in self.event_years if self.years and year not in self.years]:
            yield "event_years", f"{apart[0]} is outside this environment's 'years'; widen those, or remove it"
        if isinstance(self.event_deviation, str) and not self.event_years:
            yield "event_deviation", "acts in no year; give 'event_years', or remove it"
        for name, covariate in self.covariates.items():
            if missing := [str(year) for year in np.array(years)[np.isnan(covariate._values(years))]]:
                fix = "add those years, or limit the environment to those that it has, with 'years'"
                yield ("covariates", name, "table"), f"has no value for {some(missing)}; {fix}"
        yield from self._exposure_faults(hypothesis)

    def _exposure_faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        groups, ranges = self.groups or hypothesis.groups, hypothesis.parameter_ranges
        for area in (area for area in self.areas or () if area in hypothesis.areas):
            exposed = [group for group in groups if hypothesis.is_exposed(group, area)]
            if not exposed:
                yield "areas", f"none of its groups is exposed in '{area}'; remove it, or add to 'mixing'"
            for group in exposed if self.link == "logit" else ():
                values = [
                    each for each in varying.pieces(hypothesis.mixing[group][area]) if isinstance(each, str | float)
                ]
                ends = np.array([ranges[each] if isinstance(each, str) else (each, each) for each in values])
                if ends[:, 0].min() >= 1 or 1 < ends.max() < np.inf:
                    yield "link", f"logit needs the exposure of '{group}' in '{area}' to be below 1; use log"

    def describe(self, name: str, hypothesis: "Hypothesis") -> str:
        where = f" in {listed(self.areas)}" if self.areas else ""
        whose = f" of {some(self.groups, 8)}" if self.groups else ""
        when = f", {extent(self._years_of(hypothesis.year_range))}" if self.years else ""
        slopes = [f"{varying.in_words(each.slope)} × {label}" for label, each in self.covariates.items()]
        settings = self.in_words("moves", "groups", "areas", "years", "covariates", "shared")
        parts = [f"{name}: yearly deviations in {listed(self.moves)}{where}{whose}{when}"]
        parts += ["each group with its own"] * (not self.shared) + [f"driven by {' + '.join(slopes)}"] * bool(slopes)
        return ", ".join(parts + [f"with {settings}"] * bool(settings)) + "."


def on_logit(share: Any, odds_ratio: Any) -> Any:
    """The share whose odds are so many times this one's."""
    return share * odds_ratio / (1 + share * (odds_ratio - 1))


def _carried_on(steps: Any, kept: Any) -> Any:
    """u = kept·u_before + step, along the first axis. Each pass doubles the years that a value has gathered."""
    xp, gap = namespaces(steps)[0], 1
    while gap < len(steps):
        steps = xp.concatenate([steps[:gap], steps[gap:] + kept * steps[:-gap]])
        kept, gap = kept * kept, 2 * gap
    return steps


def _exp(deviation: Any) -> Any:
    xp = namespaces(deviation)[0]
    return xp.exp(xp.clip(deviation, -_LARGEST_ON_LOGS, _LARGEST_ON_LOGS))


def _probit(rate: Any) -> Any:
    xp, special = namespaces(rate)
    return special.ndtri(xp.clip(rate, _EDGE, 1 - _EDGE))
