import copy

import numpy as np
import pytest
from scipy import optimize, stats

import graywhale_spatial as gw
from graywhale_spatial.reporting.diagnostics.pages import write_comparison
from graywhale_spatial.results import shared_data


@pytest.fixture
def document(toy):
    return toy.hypothesis(*toy.surveys(1, steady=True), name="other", **toy.STEADY)


def test_weights_and_averaged_status_by_hand(toy, document):
    document["parameters"] |= {"seen": 0.9, "extra": 0.03}
    fits = [toy.case("steady"), toy.fit(document)]
    result = gw.compare(fits)
    weights = np.exp([-each.statistics["aic"] / 2 for each in fits])
    weights /= weights.sum()
    assert not result.flag and result.table["weight"].tolist() == pytest.approx(weights)
    means, sds = np.array([each.parameters.loc["K", ["estimate", "sd"]] for each in fits]).T
    low = optimize.brentq(lambda k: weights @ stats.norm.cdf(np.log(k), np.log(means), sds / means) - 0.05, 500, 2000)
    averaged = result.tables["averaged_status"].iloc[0]
    assert (averaged["estimate"], averaged["q05"]) == pytest.approx((weights @ means, low), rel=2e-4)


def test_the_page_gives_a_posteriors_median_as_its_figures_do(toy, document, tmp_path):
    result = gw.compare([toy.case("steady"), toy.fit(document)])
    skewed = {"estimate": 7777.0, "q05": 1111.0, "q50": 2222.0, "q95": 9999.0}
    result.tables["status"] = result.tables["status"].assign(**skewed)
    page = write_comparison(result, "it was not asked for", tmp_path, {}, []).read_text(encoding="utf-8")
    assert "2,222" in page and "7,777" not in page


def test_names_order_and_areas_do_not_make_data_unlike(toy, document):
    bay, shelf = document["observations"].values()
    document["observations"] = {"bay": shelf, "renamed": bay | {"area": "shelf"}}
    result = gw.compare([toy.case("steady"), toy.fit(document)])
    assert result.table["weight"].tolist() == pytest.approx([0.5, 0.5], abs=1e-4)
    assert set(result.tables["read_differently"]["data_set"]) == {"bay", "renamed"}


@pytest.mark.parametrize(
    ("change", "shared"),
    [
        ({"scale": 1.0001}, 30),
        ({"weight": 2}, 30),
        ({"fitted": False}, 30),
        ({"shared_covariance": [{"years": {"from": 2007}, "covariance": 0.002}]}, 56),
        ({"relative": True}, 60),  # An estimated scale is one more parameter to AIC.
    ],
)
def test_unlike_data_are_found_under_the_same_names(toy, document, change, shared):
    document["observations"]["shelf"] |= change
    fits = [toy.case("steady"), toy.fit(document)]
    result = gw.compare(fits)
    assert shared_data.shared_rows(fits).shape == (2, shared)
    assert result.flag == (shared < 60) == ("averaged_status" not in result.tables)
    assert result.table[["aic", "delta", "weight"]].isna().all(axis=None) == (shared < 60)


def test_the_shared_comparison_refits_without_what_differs(toy, document):
    document["observations"]["shelf"]["table"][-1]["estimate"] = 5000.0
    result = gw.compare([toy.case("steady"), toy.fit(document)], shared=True)
    expected = np.exp(np.log(toy.surveys(1, steady=True)).ravel()[:-1].mean())
    assert [each.parameters["estimate"]["K"] for each in result.fits] == pytest.approx([expected] * 2, rel=1e-5)
    assert result.table["weight"].tolist() == pytest.approx([0.5, 0.5], abs=1e-4)


def test_a_cross_test_separates_only_hypotheses_that_differ_in_what_they_predict(toy, document):
    twin = toy.fit(gw.load(document, changes={"seen": 0.5}))
    growing = toy.fit(gw.load(document, changes={"start": 0.5}))
    confused, apart = (gw.cross_test([toy.case("steady"), each], replicates=4) for each in (twin, growing))
    assert confused.flag and confused.table["chosen"].tolist() == [0.5] * 4
    assert not apart.flag and apart.table["chosen"].tolist() == [1, 0, 0, 1]


@pytest.mark.slow
def test_a_grid_takes_no_effect_from_a_depletion_that_the_data_do_not_determine(toy, tmp_path):
    document = toy.case("confounded").hypothesis.to_dict() | {
        "scenarios": {"wide": {"parameters": {"K": {"start": 300}}}}
    }
    result = gw.grid([document], out=tmp_path, starts=3)
    assert "depletion of whales is left out" in result.reading
    assert result.tables["effects"]["quantity"].tolist() == ["abundance"]


@pytest.mark.slow
def test_a_grid_has_every_combination_resumes_and_refits_only_what_changed(document, tmp_path):
    document["scenarios"] = {"half": {"parameters": {"seen": 0.5}}, "noisy": {"parameters": {"extra": 0.1}}}
    other = copy.deepcopy(document) | {"name": "second", "scenarios": {"half": {"parameters": {"seen": 0.25}}}}

    def run(**options):
        result = gw.grid([document, other], out=tmp_path, starts=2, **options)
        return result, result.table.drop_duplicates(["hypothesis", "scenario"])["state"].tolist()

    def interrupt(line):
        if line.startswith("2/"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), gw.workers(1):
        run(tell=interrupt)
    with gw.workers(8):
        result, states = run()
    assert states == ["kept"] * 2 + ["fitted"] * 4 + ["does not apply"] * 2
    most = result.tables["effects"].iloc[0]
    assert (most["factor"], most["pairs"]) == ("half", 3)
    assert (most["lowest"], most["highest"]) == pytest.approx((1, 3), rel=1e-4)

    document["scenarios"]["noisy"]["parameters"]["extra"] = 0.2
    (tmp_path / "second" / "fit.nc").unlink()
    assert run()[1][:6] == ["kept", "kept", "fitted", "fitted", "fitted", "kept"]
    other["observations"]["bay"]["table"][0]["cv"] = 0.2
    result, states = run(at_most=0)
    assert states == ["kept", "fitted"] and result.table["delta"].isna().all()
    with pytest.raises(gw.InputError, match="did you mean 'noisy'"):
        run(scenarios=["nosy"])
