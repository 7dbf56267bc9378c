"""Between a trial's hunts of whole animals and the engine: their limits as arrays, and what came of each season.

With demographic chance every hunt is of whole animals. One that declares no season strikes until it has its catch,
which is rounded up or down at random.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.engine.seasons import Fate, Hunts, SeasonTerms
from graywhale_spatial.management.chance import RandomNumbers
from graywhale_spatial.management.hunts import NO_ANIMALS, TRIGGER, Limit, Season
from graywhale_spatial.management.operating import OperatingModel, unknown
from graywhale_spatial.management.series import by_year
from graywhale_spatial.management.stepping import Yearly

_LANDED, _LOST = (Fate.MATCHED, Fate.UNMATCHED), (Fate.LOST_DEAD, Fate.LOST_ALIVE)
_FATES = {
    "strikes": tuple(Fate),
    "landed": _LANDED,
    "lost": _LOST,
    "deaths": (*_LANDED, Fate.LOST_DEAD),
    "matched": (Fate.MATCHED,),
}
_CHANCES = ("loss_chance", "lost_mortality", "missed_match", "false_match")
SEEN = np.dtype(
    [(name, int) for name in ("year", "strikes", "landed", "lost", "matched", "landed_females", "matched_females")]
)
"""What a manager knows of a season."""


def faults(operating: OperatingModel) -> Iterator[Fault]:
    hypothesis, trial = operating.hypothesis, operating.trial
    if hypothesis.model_form.lacks(trial.demographic_chance):
        yield Fault(("demographic_chance",), "the aggregated form has no births or deaths to draw; fit one with ages")
    seasons = {name: hunt.season for name, hunt in trial.fleets.items() if hunt.season}
    for name, season in seasons.items():
        place, no_sexes = ("fleets", name, "season"), "the aggregated form has no sexes; remove it"
        yield from unknown((*place, "catalogue"), "group", season.catalogue, hypothesis.groups)
        if hypothesis.model_form.lacks(season.female_chance is not None):
            yield Fault((*place, "female_chance"), no_sexes)
        for label, limit in season.limits.items():
            yield from unknown((*place, "limits", label, "groups"), "group", limit.groups or [], hypothesis.groups)
            yield from unknown((*place, "limits", label, "shared_with"), "season", limit.shared_with, seasons)
            if hypothesis.model_form.lacks(limit.sex is not None):
                yield Fault((*place, "limits", label, "sex"), no_sexes)


class SeasonPlan:
    """`hunts` are those of whole animals, in the order in which they act. A limit is known by its hunt and its name."""

    def __init__(self, operating: OperatingModel, years: np.ndarray) -> None:
        trial, self._years, self._operating = operating.trial, years, operating
        self.hunts = {name: hunt for name, hunt in trial.fleets.items() if hunt.season or trial.demographic_chance}
        self.fleets = np.array([operating.fleets.index(name) for name in self.hunts], np.int32)
        self.limits = {(name, label): each for name, hunt in self.hunts.items() for label, each in hunt._limits.items()}
        self.is_declared = np.array([hunt.season is not None for hunt in self.hunts.values()], bool)
        self._seasons = [hunt.season or Season(female_chance=hunt.female_share) for hunt in self.hunts.values()]
        self.reasons = self._reasons()

    def _closes(self, hunt: str, key: tuple[str, str]) -> bool:
        return hunt == key[0] or hunt in self.limits[key].shared_with

    def _reasons(self) -> dict[str, tuple[int, int]]:
        """By label: the hunt, and the value of `closed_by`. The trigger comes after the engine's own."""
        found, count = dict[str, tuple[int, int]](), len(self.limits)
        for place, (name, hunt) in enumerate(self.hunts.items()):
            own = {
                key[1] if key[0] == name else f"{key[1]} of {key[0]}": number
                for number, key in enumerate(self.limits)
                if self._closes(name, key)
            }
            own |= {NO_ANIMALS: count} | ({TRIGGER: count + 1} if hunt._has_trigger else {})
            found |= {f"{name}: {label}": (place, number) for label, number in own.items() if hunt.season}
        return found

    def for_engine(self) -> Hunts:
        groups, limits = self._operating.groups, list(self.limits.values())
        sexes = self._operating.hypothesis.model_form.sexes
        closes = np.array([[self._closes(hunt, key) for key in self.limits] for hunt in self.hunts])
        return Hunts(
            fleet=self.fleets,
            female_chance=np.array([each.female_chance for each in self._seasons], float),
            catalogued=np.array([np.isin(groups, each.catalogue) for each in self._seasons]),
            closes=closes,
            by_hunt=closes.T.astype(float),
            by_group=np.array([np.isin(groups, each.groups or groups) for each in limits], float),
            by_sex=np.array([[each.sex in (None, sex) for sex in sexes] for each in limits], float),
            by_fate=np.array([np.isin(list(Fate), _FATES[each.of]) for each in limits], float),
            if_lost=np.array([np.isin(list(Fate), _LOST) * each.lost_counts_as for each in limits]),
        )

    def chances(self) -> list[np.ndarray]:
        """Each of the `_CHANCES` [year, hunt, 1]."""
        return [
            np.stack([by_year(getattr(each, name), self._years) for each in self._seasons], 1)[..., None]
            for name in _CHANCES
        ]


class Seasons:
    """For one batch. `allowed` [year, limit, replicate] is filled in as the rules decide."""

    def __init__(self, plan: SeasonPlan, years: np.ndarray, fixed: np.ndarray, random: RandomNumbers) -> None:
        """`fixed` [year, fleet] holds the catches that no rule sets."""
        self._plan, self._chances = plan, plan.chances()
        count, hunts = len(random.replicates), list(plan.hunts)
        self._keys = np.stack([random.key("strikes", name) for name in hunts])
        self._rounding = {name: random.uniform("catch", name) for name, hunt in plan.hunts.items() if not hunt.season}
        blocks = np.array([each.block for each in plan.limits.values()])
        self._carried_over = (np.arange(len(years))[:, None] % blocks > 0)[..., None].astype(float)
        self.allowed = np.zeros((len(years), len(plan.limits), count))
        for place, limit in enumerate(plan.limits.values()):
            self.allowed[:, place] = by_year(limit.at_most or 0.0, years)[:, None]
        for name, fleet in zip(hunts, plan.fleets, strict=True):
            self.set(name, slice(None), fixed[:, fleet, None, None])
        self.seen = np.zeros((len(years), len(hunts), count), SEEN)
        self.seen["year"] = years[:, None, None]

    def set(self, hunt: str, span: slice, catch: np.ndarray) -> None:
        """The limits of a hunt that have no number, from a yearly catch [year, such limit, replicate], or 1 for any."""
        own: list[tuple[int, Limit]] = [
            (place, limit)
            for place, (key, limit) in enumerate(self._plan.limits.items())
            if key[0] == hunt and limit.at_most is None
        ]
        for number, (place, limit) in enumerate(own):
            allowed = catch[:, min(number, catch.shape[1] - 1)] * limit.block
            rounding = self._rounding.get(hunt)
            self.allowed[span, place] = allowed if rounding is None else np.floor(allowed + rounding[span])

    def terms(self, span: slice, is_open: np.ndarray) -> SeasonTerms:
        """For some years, given which fleets hunt [year, fleet, replicate]."""
        is_open, keys = is_open[:, self._plan.fleets].astype(float), np.stack([self._keys] * len(is_open))
        return SeasonTerms(
            keys, is_open, self.allowed[span], self._carried_over[span], *(c[span] for c in self._chances)
        )

    def observe(self, span: slice, records: Yearly) -> None:
        strikes, seen = records["whole_strikes"], self.seen[span]  # [year, hunt, sex, fate, replicate]
        for name in ("strikes", "landed", "lost", "matched"):
            by_sex = strikes[:, :, :, _FATES[name]].sum(3)
            seen[name] = by_sex.sum(2)
            if f"{name}_females" in (SEEN.names or ()) and strikes.shape[2] == 2:
                seen[f"{name}_females"] = by_sex[:, :, 0]

    def completed(self, future: Yearly, is_open: np.ndarray, is_stopped: np.ndarray, sex_shares: np.ndarray) -> Yearly:
        """The records with the whole animals in them. The flags are [year, fleet, replicate]."""
        plan, found = self._plan, {name: each for name, each in future.items() if not name.startswith("whole_")}
        deaths = future["whole_deaths"]  # [year, hunt, group, sex, replicate]
        found["fleet_catch"][:, plan.fleets] = deaths.sum(2)
        for place, (name, fleet) in enumerate(zip(plan.hunts, plan.fleets, strict=True)):
            if name in self._rounding:
                wanted = self.allowed[:, [key[0] for key in plan.limits].index(name)] * is_open[:, fleet]
                untaken = wanted - self.seen["strikes"][:, place]
                found["untaken_catch"][:, fleet] = untaken[:, None] * sex_shares[fleet]
        for name in ("strikes", "landed", "lost") if plan.is_declared.any() else ():
            found[name] = np.full(is_open.shape, np.nan)
            found[name][:, plan.fleets[plan.is_declared]] = self.seen[name][:, plan.is_declared]
        closed_by: Any = np.where(is_stopped[:, plan.fleets], len(plan.limits) + 1, future["whole_closed_by"])
        return found | {"closed_by": closed_by}
