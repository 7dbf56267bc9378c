"""What processes publish, and what the view offers to data, against arithmetic."""

from typing import ClassVar, Literal

import body_condition  # noqa: F401
import numpy as np
import pytest
from plain_stock import REPLACEMENT, SURVIVAL, document
from scipy import stats

import graywhale_spatial as gw

CONDITION = {"kind": "body_condition", "persistence": 0.7, "strength": 1}


class Starvation(gw.Process):
    kind: Literal["test_starvation"] = "test_starvation"
    stage: ClassVar = gw.Stage.SURVIVAL

    @gw.result
    def thin(self, population):
        """The share that is thin."""
        return 0.1 * (1 - population.result("fat.state"))

    def rate(self, population):
        return 1 - 0.1 * self.thin(population)


class Reading(gw.Observation):
    """Predicts whatever a test asks of the view."""

    kind: Literal["test_reading"] = "test_reading"
    columns: ClassVar = {"year": gw.Year, "value": gw.Number}
    observed: ClassVar = "value"
    readings: ClassVar = {
        "catch in the bay": lambda view, year: view.in_area("bay", year).sum_of("catch"),
        "catch of b in the bay": lambda view, year: view.in_area("bay", year).of("b").sum_of("removals"),
        "catch on the shelf": lambda view, year: view.in_area("shelf", year).sum_of("catch"),
        "by the boats": lambda view, year: view.removed_by("boats", year),
        "females from 2003": lambda view, year: view.survival(2003, year, "a", sex="female", component="mature"),
        "calves from 2003": lambda view, year: view.survival(2003, year, "b", ages=gw.Span(to=0)),
        "earlier": lambda view, year: view.in_area("bay", year - 5).total,
    }
    what: str

    def predict(self, population, rows):
        return gw.Normal(self.readings[self.what](population, rows.year), 1.0)


def reading(what, years):
    return Reading(what=what, table=[{"year": year, "value": 0} for year in years])


def test_data_derived_numbers_other_processes_reports_and_projections_read_a_state(tmp_path):
    rows = [{"year": 2003, "condition": 0.4, "sd": 0.1}, {"year": 2009, "condition": 0.6, "sd": 0.2}]
    hypothesis = document(
        {"density": {"form": "none"}},
        {"start": {"depletion": 0.4}},
        processes={"fat": CONDITION, "hunger": Starvation()},
        observations={"photos": {"kind": "condition_index", "area": "bay", "process": "fat", "table": rows}},
        derived={"thinnest": {"quantity": "hunger.thin", "statistic": "maximum"}},
    )
    fit = gw.fit(hypothesis)
    paths = fit.project(years=4).paths.sel(replicate=0, group="whales")
    state = [0.6]  # The first year's is steady.
    for abundance in paths["abundance"].values[1:]:
        state.append(0.7 * state[-1] + 0.3 * (1 - abundance / 1000))
    state = np.array(state)
    mortality = -np.log(SURVIVAL * (1 - 0.01 * (1 - state)))
    expected = {"fat.state": state, "fat.rate": np.exp(state), "hunger.thin": 0.1 * (1 - state)}
    expected |= {"birth_rate": REPLACEMENT * np.exp(state), "natural_mortality": mortality}
    for name, values in expected.items():
        np.testing.assert_allclose(paths[name], values, rtol=1e-8, err_msg=name)
        np.testing.assert_allclose(fit.trajectories[name].sel(statistic="estimate")[:, 0], values[:12], rtol=1e-8)
    assert fit.trajectories["thinnest"].sel(statistic="estimate") == pytest.approx(0.1 * (1 - state[11]))
    likelihood = stats.norm.logpdf([0.4, 0.6], state[[3, 9]], [0.1, 0.2]).sum()
    assert fit.data_sets.loc["photos", "log_likelihood"] == pytest.approx(likelihood)
    assert "hunger: the share that is thin" in fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(gw.HypothesisError, match=r"did you mean 'fat\.state'"):
        gw.load(hypothesis, changes={"derived.thinnest.quantity": "fat.stat"})


def test_the_view_gives_an_areas_deaths_and_survival_between_years(two_groups):
    two_groups["fleets"]["boats"]["area"] = "bay"
    two_groups["dispersal"] = {"out": {"from": "a", "to": "b", "rate": 0.1}}
    years = {what: [2003, 2005] if "2003" in what else [2000] for what in Reading.readings if what != "earlier"}
    two_groups["observations"] = {what: reading(what, each) for what, each in years.items()}
    fit = gw.fit(gw.load(two_groups, changes={"K": 1000}))
    predicted = fit.residuals.groupby("data_set")["predicted"].apply(list)
    assert [predicted[what][0] for what in list(years)[:4]] == pytest.approx([8, 8 * 120 / 720, 0, 8])
    in_the_bay = fit.trajectories["area_abundance"].sel(statistic="estimate", area="bay", year=[2003, 2004]).values
    first, second = 8 / in_the_bay
    females = 0.95 * (1 - first) * 0.95 * (0.9 * (1 - second) + 0.1 * (1 - 0.4 * second))
    assert predicted["females from 2003"] == pytest.approx([1, females])
    assert predicted["calves from 2003"] == pytest.approx([1, 0.8 * 0.95 * (1 - 0.4 * second)])


def test_a_year_outside_the_model_is_named(two_groups):
    two_groups["observations"] = {"lagged": reading("earlier", [2003, 2009])}
    with pytest.raises(gw.InputError, match=r"Reading\.predict .* the year 1998, but the model runs from 2000 to 2011"):
        gw.build(two_groups)
