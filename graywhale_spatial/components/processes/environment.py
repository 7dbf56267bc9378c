"""Yearly deviations in a rate: births, survival, carrying capacity, exposure, or growth in the aggregated form.

A year's deviation ε is its random part, plus any drift, plus slope × value for each covariate, plus any event
deviation. The random part is built from standard normal random effects z, with σ its SD:

    independent       u = σ·z
    autoregressive    u = ρ·u_before + σ·√(1 − ρ²)·z,  and σ·z in the first year
    a random walk     u = u_before + σ·z,              from 0; here the drift is added to each step

A positive ε raises the rate, through a link. The two probit links work on x = Φ⁻¹(p)·√(2.76 + σ²) + ε. Of those,
Φ(x/√2.76) keeps the mean at p exactly, and the logistic of Brandon & Punt (2013) does so only for middling p.
Its result `deviation` is ε without the event deviation, and `total_deviation` is all of it, for the groups that it
affects. The deviation of a year moves the next year's births, and any other rate in its own year.
"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from graywhale_spatial.components.component import Finding, Input
from graywhale_spatial.components.effects import Shift, on_logit
from graywhale_spatial.components.process import Process, RandomEffects, Stage
from graywhale_spatial.components.processes import forecasts
from graywhale_spatial.components.processes.covariates import Chain, Correlation, Covariate, chain_inputs
from graywhale_spatial.components.processes.events import YearList
from graywhale_spatial.declarations import varying
from graywhale_spatial.declarations.base import (
    AreaName,
    GroupName,
    Name,
    NonNegative,
    Number,
    Span,
    empty_list,
)
from graywhale_spatial.declarations.faults import outside_years, without_capacity
from graywhale_spatial.runtime.namespaces import TINY, namespaces
from graywhale_spatial.runtime.words import counted, extent, listed, some

if TYPE_CHECKING:
    from graywhale_spatial import Future, Hypothesis, Population

_LOGISTIC_VARIANCE = 2.76
_HIGHEST_BIRTH_RATE = 0.99
_EDGE = 1e-12
_LARGEST_ON_LOGS = 30.0
_STAGES = {
    "births": Stage.BIRTHS,
    "survival": Stage.SURVIVAL,
    "capacity": Stage.CAPACITY,
    "exposure": Stage.EXPOSURE,
    "growth": Stage.SURVIVAL,
}
_VITAL_RATES = {"births", "survival"}
_PROBIT_LINKS = ("exact_mean", "probit_logistic")


class Environment(Process):
    """A deviation in each year, random or driven by covariates, that moves rates of some groups.

    Examples
    --------
    >>> arctic = gw.Environment(sd=0.5, moves=["births"], event_years=[1999, 2000], event_deviation="shock")
    >>> food = gw.Environment(sd="sigma", moves=["capacity"], autocorrelation=0.6, years=gw.Span(from_=1980))
    """

    random_effects: ClassVar = True

    kind: Literal["environment"] = "environment"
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
        description="The rates that deviate. growth is the aggregated form's. With none, it is for others to read.",
    )
    event_years: YearList = Field(default_factory=empty_list, description="Years with an extra deviation.")
    event_deviation: Number = Field(0.0, description="The extra deviation in those years.")
    years: Span | None = Field(None, description="The years that deviate. Default: all, and those of the future.")
    autocorrelation: Correlation | None = Field(
        None, description="ρ: makes the random part autoregressive. sd is still that of each year's deviation."
    )
    random_walk: bool = Field(False, description="Makes the random part a random walk from 0. sd is that of a step.")
    drift: Number | None = Field(None, description="The mean of the random part, or of each step of a random walk.")
    shared: bool = Field(True, description="If false, each group has a random part of its own.")
    covariates: dict[Name, Covariate] = Field(default_factory=dict, description="Series that drive the deviation.")
    areas: list[AreaName] | None = Field(None, min_length=1, description="The areas in which exposure deviates.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.sd is None and not self.covariates and self.drift is None:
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
        return tuple(_STAGES[rate] for rate in dict.fromkeys(self.moves))

    @property
    def start_state(self) -> dict[str, float]:  # type: ignore[override]
        return dict.fromkeys(["deviation", "total_deviation", *self._of_covariates, "_random_part", "_is_active"], 0.0)

    @property
    def _of_covariates(self) -> Sequence[str]:
        """The results that its covariates add: each one's value, and any penalty. In compiled code, an input."""
        if "covariate_results" in vars(self):
            return vars(self)["covariate_results"]
        names = [f"covariate_{name}".replace(".", "_") for name in self.covariates]
        return [*names, "penalty"] if any(each.has_parameters for each in self.covariates.values()) else names

    def penalties(self, name: str) -> dict[str, str]:
        return {f"covariates of {name}": "penalty"} if "penalty" in self._of_covariates else {}

    def active_years(self, years: range) -> range:
        """Those among them that deviate."""
        first, last = (self.years or Span()).ends(years)
        return range(max(first, years[0]), min(last, years[-1]) + 1)

    def deviation_series(self, name: str, hypothesis: "Hypothesis") -> dict[str, str | None]:
        groups = dict.fromkeys(self.groups or hypothesis.groups)
        return {name: None} if self.shared else {f"{name}_{group}": group for group in groups}

    def random_series(self, name: str, hypothesis: "Hypothesis") -> list[RandomEffects]:
        series = {} if self.sd is None else self.deviation_series(name, hypothesis)
        years = self.active_years(hypothesis.year_range)
        own = [RandomEffects(label, years, group) for label, group in series.items()]
        return own + [each for each in self._covariate_series(name, years) if each.years]

    def _covariate_series(self, name: str, years: range) -> list[RandomEffects]:
        pairs = self.covariates.items()
        return [RandomEffects(f"{name}_{label}", each.unknown_years(years), as_inputs=True) for label, each in pairs]

    def latent_inputs(self, hypothesis: "Hypothesis") -> dict[str, Input] | None:
        """The `Chain` of its covariates in the fitted years, if any of them has to be estimated."""
        fitted, covariates = self.active_years(hypothesis.year_range), self.covariates.values()
        if not any(each.is_latent(fitted) for each in covariates):
            return None
        series = self._covariate_series(hypothesis.name_of(self), fitted)
        return chain_inputs([each.chain(own, fitted) for each, own in zip(covariates, series, strict=True)])

    def inputs(self, hypothesis: "Hypothesis", years: range) -> dict[str, Any]:
        """A future may also give the deviations themselves, and events that strike at random above a threshold."""
        is_active = np.isin(years, self.active_years(years))
        inputs = super().inputs(hypothesis, years)
        inputs |= dict.fromkeys(("years", "covariates", "latent", "given_deviation", "random_event"))
        inputs["covariate_results"] = tuple(self._of_covariates)
        inputs["sd"] = Input(self.sd or 0.0)
        inputs["is_active"] = Input(is_active, ("year",))
        inputs["event_years"] = Input(np.isin(years, self.event_years), ("year",))
        if covariates := self.covariates.values():
            fitted = self.active_years(hypothesis.year_range)
            values = [np.where(is_active, each.values(years, fitted), 0.0) for each in covariates]
            inputs["covariates"] = Input(np.stack(values, 1), ("year", "covariate"))
            inputs["slopes"] = Input([each.slope for each in covariates], ("covariate",))
            if years == hypothesis.year_range and (latent := self.latent_inputs(hypothesis)):
                position = np.clip(np.array(years) - fitted[0], 0, len(fitted) - 1)
                inputs |= {"covariates": None, "latent": latent, "position": Input(position, ("year",), positions=True)}
        return inputs

    def prepare(self: Any, population: "Population") -> dict[str, Any]:
        return {} if self.latent is None else Chain(**self.latent).solved()

    def future_inputs(self, future: "Future") -> dict[str, Any]:
        return forecasts.inputs(self, future)

    def future_faults(self, future: "Future") -> Iterable[Finding]:
        return forecasts.faults(self, future)

    def update(self: Any, population: "Population") -> dict[str, Any]:
        random_part = self._random_part()
        deviation = random_part if self.drift is None or self.random_walk else random_part + self.drift
        covariates, penalty = self.covariates, 0.0
        if self.latent is not None:
            covariates, penalty = (self.is_active * each[self.position] for each in (self.completed, self.misfit))
        if covariates is not None:
            deviation = deviation + (covariates * self.slopes).sum(0)
        published = dict(
            zip(self.covariate_results, [*(() if covariates is None else covariates), penalty], strict=False)
        )
        deviation = self.is_active * (deviation if self.given_deviation is None else self.given_deviation)
        events = self.event_years
        if self.random_event is not None:
            events = events + self.random_event * (population.in_groups(self.groups).total > self.threshold)
        total = deviation + self.is_active * events * self.event_deviation
        return published | {
            "deviation": deviation,
            "total_deviation": population.only(total, self.groups, otherwise=0.0),
            "_random_part": random_part,
            "_is_active": self.is_active,
        }

    def _random_part(self: Any) -> Any:
        step = self.is_active * self.sd * self.score
        before = self.last_state["_random_part"]
        if self.random_walk:
            return before + step if self.drift is None else before + step + self.is_active * self.drift
        if self.autocorrelation is None:
            return step
        xp = namespaces(step)[0]
        scale = xp.where(self.last_state["_is_active"], xp.sqrt(1 - self.autocorrelation**2), 1.0)
        return self.autocorrelation * before + scale * step

    def rate(self: Any, population: "Population") -> Any:
        state = self.last_state if population.stage is Stage.BIRTHS else self.state
        deviation = state["total_deviation"]
        if population.stage is Stage.EXPOSURE:
            return Shift(deviation, areas=self.areas, groups=self.groups, logit=self.link == "logit")
        if population.stage is Stage.BIRTHS:
            rate = self._births(population.birth_rate, deviation)
        elif population.stage is Stage.SURVIVAL and "survival" in self.moves:
            rate = self._survival(population.survival, deviation)
        else:
            rate = _exp(deviation)
        is_active = state["_is_active"] if population.stage is Stage.BIRTHS else self.is_active
        return population.only(namespaces(rate)[0].where(is_active, rate, 1.0), self.groups)

    def _births(self: Any, plain: Any, deviation: Any) -> Any:
        """Except on logs, a birth rate that deviates is at most 0.99, before the link and after it."""
        if self.link == "log":
            return _exp(deviation)
        xp = namespaces(plain)[0]
        moved = self._linked(xp.minimum(plain, _HIGHEST_BIRTH_RATE), deviation)
        return xp.minimum(moved, _HIGHEST_BIRTH_RATE) / plain

    def _survival(self: Any, plain: Any, deviation: Any) -> Any:
        """On logs it is natural mortality M = −ln S that deviates, and a positive deviation lowers it."""
        plain = namespaces(plain)[0].maximum(plain, TINY)
        moved = plain ** _exp(-deviation) if self.link == "log" else self._linked(plain, deviation)
        return moved / plain

    def _linked(self: Any, share: Any, deviation: Any) -> Any:
        if self.link == "logit":
            return on_logit(share, _exp(deviation))
        special = namespaces(share)[1]
        x = _probit(share) * (_LOGISTIC_VARIANCE + self.sd**2) ** 0.5 + deviation
        return special.ndtr(x / _LOGISTIC_VARIANCE**0.5) if self.link == "exact_mean" else special.expit(x)

    def mortality_events(self, hypothesis: "Hypothesis") -> list[tuple[str, int]]:
        return [(group, year) for group in self.groups or hypothesis.groups for year in self.event_years]

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        has_rates = hypothesis.model_form.has_rates
        if not has_rates and _VITAL_RATES & {*self.moves}:
            yield "the aggregated form has no birth or survival rates; set 'moves' to [\"growth\"], or remove it"
        if has_rates and "growth" in self.moves:
            yield "moves", "growth is the aggregated form's; with ages or with a survival, move births or survival"
        if "capacity" in self.moves:
            yield from without_capacity(hypothesis, self.groups)
        if not (years := self.active_years(hypothesis.year_range)):
            yield "years", "holds none of the model's years; move it, or widen the model's 'years'"
        yield from outside_years(hypothesis, "event_years", self.event_years, "remove them")
        if apart := [year for year in self.event_years if self.years and year not in self.years]:
            yield "event_years", f"{apart[0]} is outside this environment's 'years'; widen those, or remove it"
        if isinstance(self.event_deviation, str) and not self.event_years:
            yield "event_deviation", "acts in no year; give 'event_years', or remove it"
        for name, covariate in self.covariates.items() if years else ():
            yield from ((("covariates", name, key), message) for key, message in covariate.errors(years))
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
        when = f", {extent(self.active_years(hypothesis.year_range))}" if self.years else ""
        slopes = [f"{varying.in_words(each.slope)} × {label}" for label, each in self.covariates.items()]
        settings = self.in_words("moves", "groups", "areas", "years", "covariates", "shared")
        moved = f" in {listed(self.moves)}" if self.moves else ""
        fitted = self.active_years(hypothesis.year_range)
        unknown = {label: len(each.unknown_years(fitted)) for label, each in self.covariates.items()}
        estimated = [f"{counted(count, 'year')} of {label}" for label, count in unknown.items() if count]
        parts = [f"{name}: yearly deviations{moved}{where}{whose}{when}"]
        parts += ["each group with its own"] * (not self.shared) + [f"driven by {' + '.join(slopes)}"] * bool(slopes)
        sentence = ", ".join(parts + [f"with {settings}"] * bool(settings)) + "."
        return f"{sentence} The fit estimates {listed(estimated)}." if estimated else sentence


def _exp(deviation: Any) -> Any:
    xp = namespaces(deviation)[0]
    return xp.exp(xp.clip(deviation, -_LARGEST_ON_LOGS, _LARGEST_ON_LOGS))


def _probit(rate: Any) -> Any:
    xp, special = namespaces(rate)
    return special.ndtri(xp.clip(rate, _EDGE, 1 - _EDGE))
