"""The operating model: a fit's hypothesis and draws, joined to a trial's years and fleets."""

from collections.abc import Iterable, Iterator

import numpy as np

from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.base import Place
from graywhale_spatial.declarations.faults import Fault, HypothesisError
from graywhale_spatial.engine.model import Model
from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.management.changes import ProcessChanges
from graywhale_spatial.management.trial import DEFAULT_YEARS, Trial
from graywhale_spatial.management.unfitted import is_taken_as_true
from graywhale_spatial.results.assembly import likelihood_of
from graywhale_spatial.results.fit import Fit, remembered
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import suggest

RECENT_YEARS = 10
_REPLICATES_OF_ONE_DRAW = 1000


def recorded_catches(hypothesis: Hypothesis) -> dict[str, dict[int, float]]:
    """Each hunt's catch tables by year: what was written down, before any multiplier."""
    return {name: record.totals for name, record in hypothesis.catch_records.items() if not record.incidental}


def first_future_year(hypothesis: Hypothesis, chosen: int | None) -> int:
    """By default the year after the model's last; or that last year itself, if no catch table has a row for it."""
    last = hypothesis.years.to
    if chosen is not None:
        return chosen
    tables = recorded_catches(hypothesis).values()
    return last if any(tables) and not any(last in each for each in tables) else last + 1


def active_fleets(hypothesis: Hypothesis, first_year: int) -> list[str]:
    """Those with a catch in the ten years before the future begins, or in any later year of their tables."""
    return [
        name
        for name, catches in recorded_catches(hypothesis).items()
        if any(catch > 0 and year >= first_year - RECENT_YEARS for year, catch in catches.items())
    ]


def unknown(place: Place, kind: str, names: Iterable[str | None], known: Iterable[str]) -> Iterator[Fault]:
    known = list(known)
    for name in names:
        if name is not None and name not in known:
            yield Fault(place, f"no {kind} '{name}'; {suggest(name, known)}")


class OperatingModel:
    """`years` are the future ones. `draws` is [parameter, draw], and replicate i runs the draw `draw_of[i]`.

    `pairs` [pair, 2] holds the positions of each fleet with a future and of each group that it reaches.
    """

    def __init__(self, fit: Fit, trial: Trial) -> None:
        self.trial, self.origin = trial, f"{trial.name}, for {fit.name},"
        first = first_future_year(fit.hypothesis, trial.first_year)
        last = first + (trial.years or DEFAULT_YEARS) - 1 if trial.last_year is None else trial.last_year
        self.require(_year_faults(fit.hypothesis, first, last))
        self.years = np.arange(first, last + 1)
        self.require([*self._name_faults(fit.hypothesis), *_change_faults(fit.hypothesis, trial)])
        self.model = _model_of(fit, trial)
        self.hypothesis = self.model.hypothesis
        self.groups, self.fleets = list(self.hypothesis.groups), list(self.hypothesis.catch_records)
        self.incidental = [name for name, fleet in self.hypothesis.catch_records.items() if fleet.incidental]
        pairs = [
            (self.fleets.index(fleet), place)
            for fleet in [*trial.fleets, *self.incidental]
            for place, group in enumerate(self.groups)
            if self.hypothesis.is_exposed(group, self.hypothesis.catch_records[fleet].area)
        ]
        self.pairs = np.array(pairs, int).reshape(-1, 2)
        self.past = first - self.hypothesis.years.from_
        self.changes = ProcessChanges(self.hypothesis, trial, range(first, last + 1))
        self.require(self.changes.errors)
        self._fit, self._has_random_processes = fit, False
        self.use(self.model.space.to_draws(fit.draws)[0])

    def make_room_for(self, bands: tuple[int, ...], *, is_random: bool) -> None:
        """Allow for the future's processes: the past must have the same age bands, and a single draw may not do."""
        if bands != self.model.structure.bands:
            self.model = _model_of(self._fit, self.trial, bands)
        self._has_random_processes = is_random
        self.use(self.draws)
        del self._fit

    def use(self, draws: np.ndarray) -> None:
        self.draws, count = draws, draws.shape[1]
        replicates = self.trial.replicates or (_REPLICATES_OF_ONE_DRAW if count == 1 and self._is_random else count)
        self.draw_of = np.arange(replicates) * count // replicates

    @property
    def is_single_draw(self) -> bool:
        """Whether all the replicates have the same parameters, and so leave out some uncertainty."""
        if is_taken_as_true(self.hypothesis):
            return False
        return bool((self.draws[:, np.unique(self.draw_of)] == self.draws[:, :1]).all())

    def require(self, faults: Iterable[Fault]) -> None:
        if found := list(faults):
            raise HypothesisError(self.origin, found)

    def values(self, draws: np.ndarray) -> "Values":
        return Values(self.model.space, draws)

    def outside_future(self, place: Place, years: Iterable[int | None]) -> Iterator[Fault]:
        first, last = self.years[[0, -1]]
        if outside := [year for year in years if year is not None and not first <= year <= last]:
            yield Fault(place, f"{outside[0]} is outside the future years, {first} to {last}; move it")

    @property
    def _is_random(self) -> bool:
        trial = self.trial
        hunts = any(hunt.has_feedback or hunt.season for hunt in trial.fleets.values())
        return self._has_random_processes or trial.demographic_chance or hunts

    def _name_faults(self, hypothesis: Hypothesis) -> Iterator[Fault]:
        trial = self.trial
        areas = [*hypothesis.areas, *(area for each in trial.mixing.values() for area in each)]
        for section, other in (("fleets", "incidental"), ("incidental", "fleets")):
            for name, each in getattr(trial, section).items():
                fitted = hypothesis.catch_records.get(name)
                if each.area is None and not fitted:
                    fix = f"{suggest(name, hypothesis.catch_records)} (a new fleet needs an 'area')"
                    yield Fault((section, name), f"the fit has no such fleet; {fix}")
                elif each.area is not None and fitted:
                    yield Fault((section, name, "area"), "a fitted fleet keeps its area; remove it, or use a new name")
                elif fitted and fitted.incidental != (section == "incidental"):
                    yield Fault((section, name), f"the fit has this fleet in another role; declare it under '{other}'")
                elif section == "incidental" and name in trial.fleets:
                    yield Fault((section, name), "a hunt has this name too; rename one")
                yield from unknown((section, name, "area"), "area", [each.area], areas)
        for name, hunt in trial.fleets.items():
            yield from self.outside_future(("fleets", name), [hunt.first_year, *(hunt.years or [])])
            yield from unknown(("fleets", name, "survey"), "survey", [hunt.survey], trial.surveys)
            fleets = [*hypothesis.catch_records, *trial.fleets]
            yield from unknown(("fleets", name, "catches_of"), "fleet", hunt.catches_of or [], fleets)
        for name in active_fleets(hypothesis, self.years[0]):
            if name not in trial.fleets:
                yield Fault(("fleets", name), "this fleet has recent catches; give its future catch, or 0 to close it")
        if trial.review:
            yield from unknown(("review", "thresholds"), "group", trial.review.thresholds, hypothesis.groups)
        if trial.review and trial.review.verdicts and not hypothesis.has_any_capacity:
            yield Fault(("review", "verdicts"), "a verdict rests on depletion, and no group has a K; set it to false")
        environments = [
            name for _, name, each in hypothesis._placed_processes if each.deviation_series(name, hypothesis)
        ]
        yield from unknown(("effort",), "bycatch in", trial.effort, hypothesis.areas_with("bycatch"))
        yield from unknown(("environment",), "environment", trial.environment, environments)
        for name, event in trial.events.items():
            yield from unknown(("events", name, "groups"), "group", event.groups or [], hypothesis.groups)
            for key in (key for key in ("survival", "gain") if isinstance(getattr(event, key), str)):
                yield from unknown(("events", name, key), "parameter", [getattr(event, key)], hypothesis.parameters)
            yield from self.outside_future(("events", name, "years"), event.years or [])

    def notes(self) -> Iterator[str]:
        """Everything that was assumed without being asked for."""
        hypothesis, trial, first = self.hypothesis, self.trial, self.years[0]
        recorded = recorded_catches(hypothesis)
        yield f"The fit's catches are taken up to {first - 1}, and the future ones from {first} to {self.years[-1]}."
        if trial.fleets:
            yield f"The final state is that at the start of {self.years[-1]}, so no statistic counts that year's catch."
        for name, catches in recorded.items():
            if name not in trial.fleets:
                hunted = [year for year, catch in catches.items() if catch > 0]
                since = f"has caught nothing since {max(hunted)}" if hunted else "has no catches"
                yield f"The fleet '{name}' {since}, and takes nothing in the future."
            elif catches and max(catches) < first - 1:
                yield f"The catch tables of '{name}' end in {max(catches)}: it takes nothing from then until {first}."
            elif catches and max(catches) >= first:
                yield f"The catches recorded for '{name}' from {first} to {max(catches)} are not used."
        if "year" in self.model.structure.exposure_by:
            yield f"After {hypothesis.years.to}, the declared exposures stay as they are in that year."
        if trial.demographic_chance:
            yield "Births, deaths, dispersal and catches are of whole animals, at random."
        if self.draws.shape[1] not in (1, len(self.draw_of)):
            yield f"The {len(self.draw_of):,} replicates are spread evenly over the {self.draws.shape[1]:,} draws."


class Values:
    """Numbers and parameters' names as values [replicate]."""

    def __init__(self, space: ParameterSpace, draws: np.ndarray) -> None:
        self._parameters, self._replicates = space.named(draws), draws.shape[1]
        self._space, self._draws = space, draws
        self._parameters |= dict(zip(space.labels, draws, strict=True))

    def by_year(self, random_effects: str) -> dict[int, np.ndarray]:
        """A series of random effects in each of its fitted years. One that only the future has, has none."""
        if random_effects not in self._space.yearly:
            return {}
        fitted = self._draws[self._space.yearly[random_effects]]
        return dict(zip(self._space.years_of[random_effects].tolist(), fitted, strict=True))

    def __call__(self, value: float | str) -> np.ndarray:
        if isinstance(value, str) and value.endswith("]") and value not in self._parameters:
            value = 0.0  # A random effect that the fit has not, as of a covariate that a trial adds.
        return np.broadcast_to(self._parameters[value] if isinstance(value, str) else value, self._replicates)


def _year_faults(hypothesis: Hypothesis, first: int, last: int) -> Iterator[Fault]:
    earliest, latest = hypothesis.years.from_ + 1, hypothesis.years.to + 1
    if not earliest <= first <= latest:
        yield Fault(("first_year",), f"the future must join the fitted years; give a year from {earliest} to {latest}")
    elif not first <= last < first + limits.YEARS:
        yield Fault(("last_year",), f"give a year from {first} to {first + limits.YEARS - 1}")


def _change_faults(hypothesis: Hypothesis, trial: Trial) -> Iterator[Fault]:
    """What a trial adds to the hypothesis must leave the past as it was."""
    used = {area for group in hypothesis.groups.values() for area in group.regulated_by or ()}
    for process in hypothesis.removal_processes.values():
        record = process.catch_record()
        used |= {*process.areas_affected(hypothesis)} if record is None or record.catches else set()
    is_opaque = any(kinds.is_user_defined(type(each)) for each in hypothesis.all_processes.values())
    yield from unknown(("mixing",), "group", trial.mixing, hypothesis.groups)
    for group, areas in ((group, areas) for group, areas in trial.mixing.items() if group in hypothesis.groups):
        if hypothesis.groups[group].exposure_shares:
            yield Fault(("mixing", group), "its exposures are shares, so a change would move them all; remove it")
        for area in (area for area in areas if area in used or (is_opaque and area in hypothesis.areas)):
            yield Fault(("mixing", group, area), "the past may depend on this area; give the exposure in a new one")


def _model_of(fit: Fit, trial: Trial, bands: tuple[int, ...] = ()) -> Model:
    """The fit's model with the trial's new fleets and areas. New fleets have no past catches."""
    gear = {"area", "ages", "selectivity"}
    fleets = {
        name: each.model_dump(mode="json", include=gear, exclude_none=True) | {"incidental": name in trial.incidental}
        for name, each in (trial.fleets | trial.incidental).items()
        if each.area is not None
    }
    hypothesis = fit.hypothesis
    areas = [area for each in trial.mixing.values() for area in each if area not in hypothesis.areas]
    added = {"fleets": fleets, "areas": areas, "mixing": trial.mixing}
    changes = {key: each for key, each in added.items() if each}
    if hypothesis.outside_classes():
        remembered(fit, "likelihood", lambda: likelihood_of(fit))  # Refuses classes that have changed since the fit.

    def built() -> Model:
        return Model(hypothesis.with_changes(changes) if changes else hypothesis, age_breaks=bands)

    return remembered(fit, ("model", repr(changes), bands), built)
