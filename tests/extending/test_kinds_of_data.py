"""A user's kinds of data and distributions, and the helper that checks them."""

from typing import ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import graywhale_spatial as gw
from graywhale_spatial.inference.likelihood import Likelihood


class Exponential(gw.Distribution):
    def __init__(self, mean):
        self.mean = mean

    centre = total_sd = property(lambda self: self.mean)

    def log_density(self, observed):
        return -jnp.log(self.mean) - observed / self.mean

    def sample(self, random):
        return random.exponential(self.mean)

    def cdf(self, observed):
        return -np.expm1(-observed / self.mean)


class Careless(Exponential):
    def sample(self, random):
        return random.exponential(1.2 * self.mean)


class Waits(gw.Observation):
    """Hours between sightings of young males."""

    kind: Literal["test_waits"] = "test_waits"
    columns: ClassVar = {"year": gw.Year, "place": gw.AreaName, "hours": gw.Positive, "boats": gw.Count}
    mistake: Literal["", "sampling", "draws", "gradient", "years"] = ""

    def inputs(self, hypothesis, years):
        return super().inputs(hypothesis, years) | {"constant": gw.Input(1234.5)}  # a number that no field holds

    def predict(self, population, rows):
        here = population.in_area(rows.place, rows.year + 50 * (self.mistake == "years"))
        mean = self.constant / rows.boats / here.count("male", gw.Span(from_=1, to=3))
        if self.mistake == "draws":
            mean = mean + 0.01 * mean.mean()
        if self.mistake == "gradient":
            mean = jax.lax.stop_gradient(mean)
        return (Careless if self.mistake == "sampling" else Exponential)(mean)


ROWS = [
    {"year": 2003, "place": "bay", "hours": 4.0, "boats": 2},
    {"year": 2008, "place": "shelf", "hours": 9, "boats": 1},
]


def with_waits(document, **settings):
    return document | {"observations": {"waits": Waits(table=ROWS, **settings)}}


def test_the_prediction_is_the_plain_sum_over_exposed_animals(two_groups):
    two_groups["mixing"]["b"]["bay"] = {"by_year": {"2000": {"female": 1, "male": [0, 0.2, 0.6]}, "2006": 0.2}}
    model = gw.build(with_waits(two_groups))
    males = model.simulate(quantities=["numbers"]).numbers.sel(sex="male", age=[1, 2, 3])
    bay = males.sel(year=2003, group="a").sum() + males.sel(year=2003, group="b").values @ [0.2, 0.4, 0.4]
    means = 1234.5 / np.array([2 * bay, males.sel(year=2008, group="a").sum()])
    assert gw.log_likelihood(model).total == pytest.approx(stats.expon.logpdf([4, 9], scale=means).sum(), rel=1e-12)
    assert gw.check_classes(model)["check"].tolist()[-2:] == ["samples against density", "gradient"]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("sampling", "Careless.sample does not follow its density"),
        ("draws", "one draw's results depend on the others"),
        pytest.param("gradient", "the gradient by K is 0, but differences give", marks=pytest.mark.slow),
        ("years", "asks for the year 2053, but the model runs from 2000 to 2011"),
    ],
)
def test_the_helper_finds_a_mistake(two_groups, mistake, message):
    with pytest.raises(gw.InputError, match=message):
        gw.check_classes(with_waits(two_groups, mistake=mistake))


def test_the_table_of_values_takes_no_number_once_it_is_finished(two_groups):
    with pytest.raises(RuntimeError, match="finished"):
        gw.build(two_groups).slots.of(0.123456)


@pytest.mark.parametrize(
    ("predict", "message"),
    [
        (lambda p, rows: p.in_area("bay", rows.year).total, "must return a distribution"),
        (lambda p, rows: gw.Poisson(p.in_area("bay").total), r"'mean' of shape \(12, \d+\)"),
        (lambda p, rows: gw.Poisson(rows.seen), "nor ever the observed one"),
        (lambda p, rows: gw.Poisson(p.in_groups("a", rows.year).sum_of("deaths")), "no yearly result 'deaths'"),
    ],
)
def test_a_mistake_in_a_prediction_names_the_class_and_the_fix(two_groups, predict, message):
    body = {"columns": {"year": gw.Year, "seen": gw.Count}, "predict": lambda _, *given: predict(*given)}
    data_set = type("Mistaken", (gw.Observation,), body | {"__module__": __name__})(table=[{"year": 2001, "seen": 3}])
    with pytest.raises(gw.InputError, match=rf"Mistaken\.predict .*{message}"):
        gw.log_likelihood(two_groups | {"observations": {"mine": data_set}})


def test_data_sets_of_a_vectorised_kind_are_predicted_together(two_groups):
    count = two_groups["observations"]["count"]
    many = {
        f"count{index}": count | {"additional_cv": index / 10, "area": ("bay", "shelf")[index % 2]}
        for index in range(6)
    }
    assert len(Likelihood(gw.build(two_groups | {"observations": many})).plan().blocks) == 1


def test_a_subclass_keeps_its_class_and_its_fields(two_groups, tmp_path):
    class Biased(gw.Abundance):
        bias: gw.Positive = 1.0

        def predict(self, population, rows):
            return gw.LogNormal(self.bias * population.in_area(self.area, rows.year).total, rows.cv)

    plain = two_groups["observations"]["count"]
    hypothesis = gw.load(two_groups | {"observations": {"count": Biased(area="bay", table=plain["table"], bias=0.5)}})
    hypothesis.save(tmp_path / "biased.json")
    for each in (
        hypothesis,
        gw.load(hypothesis),
        hypothesis.with_changes({"K": 900}),
        gw.load(tmp_path / "biased.json"),
    ):
        assert type(each.observations["count"]) is Biased and each.observations["count"].bias == 0.5
    halved = gw.load(two_groups, changes={"observations.count.scale": 2})
    assert gw.log_likelihood(hypothesis).total == pytest.approx(gw.log_likelihood(halved).total)


def test_other_subclasses_lose_nothing_in_silence(two_groups):
    class Annotated(gw.Hypothesis):
        author: str = ""

    class Whalers(gw.Fleet):
        female_share: float = 0.7

    class Noted(gw.Fleet):
        note: str = ""

    class Charted(gw.Area):
        chart: str = ""

    assert gw.load(Annotated(**two_groups, author="a biologist")).with_changes({"K": 900}).author == "a biologist"
    for build in (gw.load, lambda keys: gw.load(gw.Hypothesis(**keys))):
        assert build(two_groups | {"fleets": {"boats": Whalers(area="bay")}}).fleets["boats"].female_share == 0.7
        assert build(two_groups | {"fleets": {"boats": Noted(area="bay", note="!")}}).fleets["boats"].note == "!"
        with pytest.warns(UserWarning, match="keeps Charted as a gw.Area, without chart"):
            build(two_groups | {"areas": {"bay": Charted(chart="!"), "shelf": {}}})


def test_kinds_cannot_be_mistaken_for_one_another(two_groups):
    with pytest.raises(TypeError, match="built-in kind"):

        class Impostor(gw.Observation):
            kind: Literal["calves"] = "calves"

    class One(Waits):
        kind: Literal["test_twin"] = "test_twin"

    class Other(Waits):
        kind: Literal["test_twin"] = "test_twin"

    with pytest.raises(gw.HypothesisError, match="both have the kind 'test_twin'"):
        gw.load(two_groups | {"observations": {"waits": {"kind": "test_twin", "table": ROWS}}})
    chosen = gw.load(two_groups | {"observations": {"waits": One(table=ROWS)}})
    assert type(gw.build(chosen).hypothesis.observations["waits"]) is One


def test_arithmetic_on_a_tables_years_is_in_double_precision(two_groups):
    class Drifting(gw.Observation):
        columns: ClassVar = {"year": gw.Year, "value": gw.Number}
        observed: ClassVar = "value"

        def predict(self, population, rows):
            return gw.Normal(rows.year / 3 + 0 * population.in_groups(None, rows.year).total, 1e-6)

    data = Drifting(table=[{"year": 2003, "value": 2003 / 3}])
    found = gw.log_likelihood(gw.load(two_groups, changes={"observations.drift": data}))
    assert found.by_data_set.sel(data_set="drift") == pytest.approx(-np.log(1e-6 * np.sqrt(2 * np.pi)))
