"""Any rule over several areas, as the Revised Management Procedure has them. Never imports JAX.

The steps are in its order: the rule's nominal limits; cascading; its adjustments, by Small Area; and capping.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, field_validator, model_validator

from graywhale_spatial.components.component import Finding
from graywhale_spatial.declarations.base import Declaration, FleetName, Name, SurveyName, Whole
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.management import unions
from graywhale_spatial.management.knowledge import BatchKnowledge, Knowledge
from graywhale_spatial.management.rule import Rule, checked_limits
from graywhale_spatial.runtime.errors import InputError, suggest
from graywhale_spatial.runtime.words import listed

CASCADE_DISCOUNT = 0.9  # an estimate's weight, for each year of its age
Known = TypeVar("Known", bound=Knowledge)
Members = Annotated[list[Name], Field(min_length=1)]


class SmallArea(Declaration):
    """An area for which a limit is set. Its estimates are the sums of its surveys', and its catches of its fleets'.

    Examples
    --------
    >>> both = gw.SmallArea(surveys=["bay", "shelf"], fleets=["boats", "ships"], taken_by="boats")
    """

    surveys: list[SurveyName] | None = Field(None, min_length=1, description="Default: the one of the area's name.")
    fleets: list[FleetName] | None = Field(None, description="Default: the one of its name.")
    taken_by: Name | None = Field(None, description="The fleet that takes its whole limit. Default: none does.")


class Areas(Rule):
    """A rule that is run on each of several areas, with cascading and capping.

    Examples
    --------
    >>> small = {"north": {"taken_by": "north"}, "south": {}}
    >>> rule = gw.Areas(rule="cla", small_areas=small, cascade={"both": ["north", "south"]})
    """

    kind: Literal["areas"] = "areas"
    title: ClassVar = "areas"
    joint: ClassVar = True

    rule: Rule = Field(description="Any rule that sets one limit.")
    small_areas: dict[Name, SmallArea] = Field(min_length=1, description="They do not overlap.")
    cascade: dict[Name, Members] = Field(
        default_factory=dict, description="Combination Areas: the limit of each is split among its Small Areas."
    )
    cap: dict[Name, Members] = Field(
        default_factory=dict, description="Medium or Large Areas: the limit of each caps the sum of its Small Areas'."
    )
    survey_span: Whole = Field(1, ge=1, le=20, description="The years that one survey of a union may take.")
    incomplete_surveys: Literal["refuse", "skip", "add"] = Field(
        "refuse", description="For one that misses a part of the union: leave it out, or add up what there is."
    )

    @field_validator("small_areas")
    @classmethod
    def _with_defaults(cls, areas: dict[str, SmallArea]) -> dict[str, SmallArea]:
        return {
            name: SmallArea(
                surveys=area.surveys or [name],
                fleets=[name] if area.fleets is None else area.fleets,
                taken_by=area.taken_by,
            )
            for name, area in areas.items()
        }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.rule.joint:
            raise ValueError(f"'{self.rule.name}' sets several fleets' limits itself; give a rule that sets one")
        for name, members in (*self.cascade.items(), *self.cap.items()):
            for member in members:
                if member not in self.small_areas:
                    raise ValueError(f"'{name}' holds no Small Area '{member}'; {suggest(member, self.small_areas)}")
            _require_once(members, f"'{name}' names '{{}}' twice; remove one")
        cascaded = [member for members in self.cascade.values() for member in members]
        _require_once(cascaded, "'{}' is in two Combination Areas, which must not overlap; remove it from one")
        for key in ("surveys", "fleets"):
            _require_once(
                self._parts(key, self.small_areas), f"the Small Areas count '{{}}' twice among their {key}; remove one"
            )
        if not any(area.taken_by for area in self.small_areas.values()):
            raise ValueError("no limit would be taken; give a Small Area the fleet that it is 'taken_by'")
        for name, area in self.small_areas.items():
            if area.taken_by and area.taken_by not in self._parts("fleets", [name]):
                raise ValueError(f"'{name}' would not see what '{area.taken_by}' takes; add that to its 'fleets'")
        return self

    def _parts(self, key: str, members: Iterable[str]) -> list[str]:
        """The surveys or the fleets of some Small Areas."""
        return [part for member in members for part in getattr(self.small_areas[member], key)]

    def _about(self, known: Known, name: str, members: Iterable[str]) -> Known:
        parts = {survey: known.surveys[survey] for survey in self._parts("surveys", members)}
        survey = unions.union(parts, known.year, self.survey_span, self.incomplete_surveys)
        return known.about(name, survey, self._parts("fleets", members))

    def _assessed_areas(self) -> dict[str, list[str]]:
        """Those on which the rule runs for the Small Areas' limits, with their members.

        A limit that nobody takes matters only under a cap.
        """
        capped = {member for members in self.cap.values() for member in members}
        wanted = {name for name, area in self.small_areas.items() if area.taken_by or name in capped}
        cascaded = {member for members in self.cascade.values() for member in members}
        areas = {f"Small Area {name}": [name] for name in self.small_areas if name not in cascaded}
        areas |= {f"Combination Area {name}": members for name, members in self.cascade.items()}
        return {name: members for name, members in areas.items() if wanted & {*members}}

    def _capping_areas(self) -> dict[str, list[str]]:
        return {f"capping area {name}": members for name, members in self.cap.items()}

    def limits(self, known: BatchKnowledge) -> dict[str, np.ndarray]:
        by_area = {}
        for name, members in self._assessed_areas().items():
            whole = self._about(known, name, members)
            nominal = self._nominal(whole)
            for member, share in zip(members, self._shares(known, members), strict=True):
                own = known.about(f"share of {member}", whole.survey, self._parts("fleets", [member]))
                by_area[member] = checked_limits(self.rule.adjusted(nominal * share, own), own)
        for name, members in self._capping_areas().items():
            cap = self._nominal(self._about(known, name, members))
            total = np.sum([by_area[member] for member in members], 0)
            factor = np.divide(cap, total, out=np.ones_like(total), where=total > cap)
            by_area |= {member: by_area[member] * factor for member in members}
        taken = {area.taken_by: by_area[name] for name, area in self.small_areas.items() if area.taken_by}
        return {fleet: taken.get(fleet, np.zeros(len(known.running))) for fleet in known.needs}

    def _nominal(self, known: BatchKnowledge) -> np.ndarray:
        return checked_limits(self.rule.nominal_limits(known), known)

    def _shares(self, known: BatchKnowledge, members: list[str]) -> np.ndarray:
        """[member, replicate]: in proportion to the weighted geometric mean of each one's positive estimates."""
        if len(members) == 1:
            return np.ones((1, 1))
        sizes = []
        for member in members:
            survey = self._about(known, f"share of {member}", [member]).survey
            sizes.append(survey.geometric_mean(CASCADE_DISCOUNT ** (known.year - survey.years[:, None]))[0])
        total = np.sum(sizes, 0)
        return np.array(sizes) / np.where(total > 0, total, 1)

    def faults(self, known: Knowledge, years: range) -> Iterator[Finding]:
        rule = self.rule
        for name, area in self.small_areas.items():
            if area.taken_by and area.taken_by not in known.needs:
                yield f"'{name}' is taken by '{area.taken_by}', which does not follow this rule; give it the same rule"
        if unseen := [fleet for fleet in self._parts("fleets", self.small_areas) if fleet not in known.fleets]:
            yield f"no rule sees the incidental deaths of '{unseen[0]}'; remove it from its Small Area's fleets"
            return
        if rule.required_interval not in (None, known.interval):
            yield "interval", f"'{rule.name}' sets blocks of {rule.required_interval} years; set this to that"
        assessed = self._assessed_areas() | self._capping_areas()
        for name, members in ({f"Small Area {each}": [each] for each in self.small_areas} | assessed).items():
            try:
                part = self._about(known, name, members)
            except InputError as error:
                yield f"in the {name}, {error}"
                continue
            if name in assessed and rule.requires_need and part.need is None:
                yield f"'{rule.name}' needs a need in the {name}; give a 'need' to each of its fleets that follow it"
            elif name in assessed:
                yield from rule.faults(part, years)

    def warnings(self, fleet: str, hypothesis: Hypothesis | None) -> Iterable[str]:
        return self.rule.warnings(fleet, hypothesis)

    def notes(self, known: Knowledge) -> Iterator[str]:
        for name, members in self._assessed_areas().items():
            surveys, fleets = (listed(self._parts(key, members)) or "none" for key in ("surveys", "fleets"))
            yield f"runs {self.rule.name} on the {name}, with the surveys {surveys} and the catches of {fleets}."
            yield from self.rule.notes(self._about(known, name, members))
        for name, members in self.cap.items():
            yield f"caps the sum of the limits of {listed(members)} by that of {name}."
        takers = (f"{area.taken_by or 'nobody'} takes that of {name}" for name, area in self.small_areas.items())
        yield f"sets limits by Small Area: {'; '.join(takers)}."

    def in_words(self, *arguments: Any, **options: Any) -> str:
        steps = [f"{self.rule.name} on {listed(list(self.small_areas))}"]
        steps += [f"cascaded from {listed(list(self.cascade))}"] if self.cascade else []
        steps += [f"capped by {listed(list(self.cap))}"] if self.cap else []
        return ", ".join(steps)


def _require_once(names: Iterable[str], message: str) -> None:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(message.replace("{}", twice[0]))
