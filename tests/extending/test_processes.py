"""A user's process at each stage of the year, against the built-in one that does the same, or against arithmetic."""

from typing import ClassVar, Literal

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from pydantic import Field

import graywhale_spatial as gw


class Cull(gw.Process):
    """In some years, only a share survives."""

    kind: Literal["test_cull"] = "test_cull"
    when: Literal["start", "end"]
    since: int
    share: gw.Share
    sex: Literal["female", "male"] | None = None
    ages: gw.Span | None = None

    @property
    def stage(self):
        return gw.Stage(self.when)

    def rate(self, population):
        return population.only(jnp.where(population.year >= self.since, self.share, 1), sex=self.sex, ages=self.ages)


class Nets(gw.Process):
    kind: Literal["test_nets"] = "test_nets"
    stage: ClassVar = gw.Stage.REMOVALS
    area: gw.AreaName
    effort: gw.SeriesTable
    by_age: list[gw.Share]

    def inputs(self, hypothesis, years):
        return super().inputs(hypothesis, years) | {"by_age": gw.Input(self.by_age, ("age",))}

    def rate(self, population):
        return 0.01 * self.effort * self.by_age * population.exposure(self.area)


class Drift(gw.Process):
    kind: Literal["test_drift"] = "test_drift"
    stage: ClassVar = gw.Stage.DISPERSAL
    from_: gw.GroupName = Field(alias="from")
    to: gw.GroupName
    share: gw.Share

    def rate(self, population):
        return self.share + 0 * population.crowding


class Scaled(gw.Process):
    kind: Literal["test_scaled"] = "test_scaled"
    stage: ClassVar = (gw.Stage.CAPACITY, gw.Stage.SURVIVAL)
    factor: gw.ByYear

    def rate(self, population):
        return self.factor if population.stage is gw.Stage.CAPACITY else population.survival ** (self.factor - 1)


class Wandering(gw.Process):
    """Growth is multiplied by exp(a random walk), and the survivors by a constant."""

    kind: Literal["test_wandering"] = "test_wandering"
    stage: ClassVar = (gw.Stage.BIRTHS, gw.Stage.END)
    random_effects: ClassVar = True
    sd: gw.NonNegative
    kept: gw.ByYear

    def update(self, population):
        return self.last_state + self.sd * self.score

    def rate(self, population):
        return jnp.exp(self.state) if population.stage is gw.Stage.BIRTHS else self.kept


def test_each_stage_does_what_the_built_in_process_does(two_groups):
    effort = [{"year": year, "value": year % 3} for year in range(2000, 2012)]
    by_age, factor = [0, 0.5, 0.5, "caught", 1, 1, 1], {"by_year": {"2002": 1, "2008": 0.7}}
    two_groups["parameters"]["caught"] = {"uniform": [0.5, 1]}
    back = {"back": {"from": "b", "to": "a", "rate": 0.02, "balanced": True, "pulses": {"2004": 9}}}
    built_in = two_groups | {
        "events": {
            "early": {"years": {"from": 2003, "to": 2011}, "survival": 0.97, "timing": "start"},
            "late": {"years": {"from": 2006, "to": 2011}, "survival": 0.9},
        },
        "bycatch": {"bay": {"catchability": 0.01, "effort": effort, "selectivity": by_age}},
        "dispersal": back | {"out": {"from": "a", "to": "b", "rate": 0.01}},
        "processes": {
            "K": {"kind": "capacity", "multiplier": factor},
            "M": {"kind": "natural_mortality", "multiplier": factor},
        },
    }
    own = {  # Each event is in parts, so that it is computed by sex and by age.
        "young": Cull(when="start", since=2003, share=0.97, ages=gw.Span(to=2)),
        "old": Cull(when="start", since=2003, share=0.97, ages=gw.Span(from_=3)),
        "females": Cull(when="end", since=2006, share=0.9, sex="female"),
        "males": Cull(when="end", since=2006, share=0.9, sex="male"),
        "nets": Nets(area="bay", effort=effort, by_age=by_age),
        "out": {"kind": "test_drift", "from": "a", "to": "b", "share": 0.01},
        "both": Scaled(factor=factor),
    }
    same = ["numbers", "natural_deaths", "event_deaths", "production", "replacement_yield", "immigrants", "crowding"]
    values = {"K": [800, 1500], "caught": [0.6, 0.9]}
    expected = gw.build(built_in).simulate(values, quantities=[*same, "bycatch"])
    found = gw.build(two_groups | {"dispersal": back, "processes": own}).simulate(
        values, quantities=[*same, "other_removals"]
    )
    xr.testing.assert_allclose(found.rename(other_removals="bycatch"), expected, rtol=1e-11)


def test_a_process_with_a_memory_and_random_effects_goes_on_in_the_future():
    process = Wandering(sd=0.3, kept={"by_year": {2003: 1, 2004: 0.9, 2010: 0.9, 2011: 1.5}})
    document = {
        "years": {"from": 2000, "to": 2005},
        "form": "aggregated",
        "areas": ["sea"],
        "stocks": {"one": {"groups": {"whales": {"capacity": 1000, "start": {"depletion": 0.3}}}}},
        "life_history": {"productivity": {"growth_rate": 0.1, "compensation": 1}},
        "mixing": {"whales": {"sea": 1}},
        "processes": {"walk": process},
    }
    fit = gw.fit(document, method="prior", effective_samples=50)
    scores, abundance = fit.draws["walk_scores"].values[0, 0], [300.0]
    for year, walk in zip(range(2000, 2006), 0.3 * scores.cumsum(), strict=True):
        now = abundance[-1]
        abundance.append((now + 0.1 * np.exp(walk) * now * (1 - now / 1000)) * (0.9 if year >= 2004 else 1))
    outcome = fit.project(years=5, replicates=400)
    paths = outcome.paths["abundance"].sel(group="whales")
    np.testing.assert_allclose(paths.sel(replicate=0, year=slice(None, 2006)), abundance, rtol=1e-12)
    now, then = (paths.sel(year=slice(first, first + 3)).values for first in (2006, 2007))
    steps = np.diff(np.log((then / 0.9 - now) / (0.1 * now * (1 - now / 1000))))
    assert steps.std() == pytest.approx(0.3, rel=0.1) and abs(steps.mean()) < 0.04
    with pytest.raises(gw.FitError, match="year 2011: a process of your own gives a rate"):
        fit.project(years=10, replicates=4)


@pytest.mark.parametrize(
    ("stage", "rate", "message"),
    [
        ("BIRTHS", lambda p: p.abundance[:, 0, 0], r"shape \(2, \d+\); give one value a draw"),
        ("BIRTHS", lambda p: p.numbers, "only one value for each group"),
        ("BIRTHS", lambda p: None, "must return a number or an array"),
        ("BIRTHS", lambda p: p.calves, "'calves' is not known at this point"),
        ("BIRTHS", lambda p: 1 if p.abundance.min() > 5 else 0, "jnp.where in place of if"),
        ("BIRTHS", lambda p: np.exp(-p.abundance), "use jax.numpy in place of NumPy"),
        ("END", lambda p: gw.Catch(3), "which is for gw.Stage.REMOVALS"),
        ("REMOVALS", lambda p: gw.Catch(area="bay"), "either `numbers` or a `rate`"),
        ("REMOVALS", lambda p: gw.Catch(0.1 * p.abundance), "numbers that differ by group or age"),
        ("REMOVALS", lambda p: gw.Catch(3, area="bey"), "did you mean 'bay'"),
        ("DISPERSAL", lambda p: 0.1, "must return a gw.Flow"),
        ("END", lambda p: p.in_area("bey").total, "did you mean 'bay'"),
    ],
)
def test_a_mistake_in_a_rate_names_the_class_and_the_fix(two_groups, stage, rate, message):
    body = {"stage": gw.Stage[stage], "rate": lambda _, population: rate(population), "__module__": __name__}
    mistaken = two_groups | {"processes": {"mine": type("Mistaken", (gw.Process,), body)()}}
    with pytest.raises(gw.InputError, match=rf"Mistaken\.rate .*{message}"):
        gw.build(mistaken).simulate(quantities=["abundance"])


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            {"inputs": lambda self: {}},
            r"Mistaken\.inputs takes the wrong arguments; write `def inputs\(self, hypothesis, years\)`",
        ),
        ({"inputs": lambda self, hypothesis, years: None}, r"Mistaken\.inputs must return a dict"),
        ({"rate": lambda self: 1}, r"write `def rate\(self, population\)`"),
        (
            {"stage": lambda self: gw.Stage.END},
            r"Mistaken\.stage must be a value, and not a method; put @property above it",
        ),
        ({"needs_ages": lambda self: True}, r"Mistaken\.needs_ages must be a value"),
        ({"age_breaks": property(lambda self: [3])}, r"Mistaken\.age_breaks must be a method, and not a property"),
        ({"update": lambda self, population: {"a": 1}}, "must be dicts with the same keys"),
    ],
)
def test_a_mistake_in_a_class_gets_a_short_message(two_groups, body, message):
    body = {"stage": gw.Stage.END, "rate": lambda self, population: 1, "__module__": __name__} | body
    with pytest.raises(gw.InputError, match=message):
        gw.build(two_groups | {"processes": {"mine": type("Mistaken", (gw.Process,), body)()}})


def test_a_subclass_of_dispersal_is_told_which_method_to_override():
    with pytest.raises(gw.InputError, match=r"Doubled has a field `rate`, so its method must be `act"):

        class Doubled(gw.Dispersal):
            def rate(self, population):
                return 0.5


def test_a_class_that_is_incomplete_or_misplaced_is_refused_without_running(two_groups):
    class NoStage(gw.Process):
        def rate(self, population):
            return 1

    class NoRate(gw.Process):
        stage: ClassVar = gw.Stage.END

    processes = {
        "one": NoStage(),
        "two": NoRate(),
        "three": {"kind": "test_cull", "when": "end", "snce": 1, "share": 2},
    }
    processes["four"] = {"kind": "test_nets", "area": "bay", "by_age": [1], "effort": [{"year": 2000, "value": 1}]}
    with pytest.raises(gw.HypothesisError) as caught:
        gw.load(two_groups | {"processes": processes | {"five": {"kind": "capacty"}}})
    for expected in (
        "NoStage needs a stage",
        "NoRate needs a method",
        "did you mean 'since'",
        "did you mean 'capacity'",
    ):
        assert expected in str(caught.value)
    with pytest.raises(gw.HypothesisError, match="lacks 11 of the model's years"):
        gw.load(two_groups | {"processes": {"four": processes["four"]}})
