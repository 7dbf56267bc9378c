import json

import numpy as np
import pytest
import xarray as xr
from predictions import Predicted
from scipy import stats

import graywhale_spatial as gw
from graywhale_spatial.results.migration import migrated


def shares(share_of, *rows, **settings):
    columns = ("stock", "area", "proportion", "sample_size")
    table = [{"year": 2001, **dict(zip(columns, row, strict=True))} for row in rows]
    return {"kind": "stock_shares", "share_of": share_of, "table": table, **settings}


def steady(**observations):
    return {
        "years": {"from": 2000, "to": 2002},
        "form": "aggregated",
        "areas": ["bay", "shelf"],
        "stocks": {
            "west": {"groups": {"inshore": {"capacity": 100}, "offshore": {"capacity": 300}}},
            "east": {"groups": {"east": {"capacity": 900}}},
        },
        "life_history": {"productivity": {"growth_rate": 0.1, "compensation": 1}},
        "mixing": {"inshore": {"bay": 1}, "offshore": {"shelf": 1}, "east": {"shelf": 1}},
        "observations": observations,
    }


def test_by_hand_and_against_the_multinomial():
    predicted = Predicted(
        steady(
            shelf=shares("area", ("west", "shelf", 0.4, 50), ("east", "shelf", 0.6, 50)),
            west=shares("stock", ("west", "bay", 0.1, 20), ("west", "shelf", 0.9, 70), sample_sizes="by_row"),
            bay=shares("area", ("west", "bay", 0.95, 20), ("east", "bay", 0.05, 20), absent="skip"),
        )
    )
    assert predicted.rows["predicted"].tolist() == pytest.approx([0.25, 0.75, 0.25, 0.75, 1, 0])
    at_best, here = (stats.multinomial(50, each).logpmf([20, 30]) for each in ([0.4, 0.6], [0.25, 0.75]))
    assert predicted.log_likelihood("shelf") == pytest.approx(here - at_best)
    assert predicted.log_likelihood("west") == pytest.approx(2 * np.log(2.5) + 63 * np.log(0.75 / 0.9))
    assert predicted.of("bay")["used"].tolist() == [False, False]
    assert predicted.of("shelf").query("used")["residual"].item() == pytest.approx(-((2 * (at_best - here)) ** 0.5))
    made = predicted.model.observations.simulate(predicted.evaluation.predictions, [0] * 4000, np.random.default_rng(1))
    assert [made[0].mean(), made[0].var()] == pytest.approx([0.25, 0.25 * 0.75 / 50], rel=0.06)
    np.testing.assert_allclose(made[0] + made[1], 1)


def three_stocks(*rows, **settings):
    """Stocks of 1,000, K and 2,000 share the bay."""
    stocks = {name: {"groups": {name: {"capacity": k}}} for name, k in zip("abc", (1000, "K", 2000), strict=True)}
    document = steady(genes=shares("area", *((name, "bay", *row) for name, *row in rows), **settings))
    mixing = {name: {"bay": 1} for name in stocks}
    return document | {
        "areas": ["bay"],
        "stocks": stocks,
        "mixing": mixing,
        "parameters": {"K": {"uniform": [100, 5000]}},
    }


EVEN = [("a", 0.25, 60), ("b", 0.25, 30), ("c", 0.5, 120)]


@pytest.mark.parametrize("rows", [EVEN, EVEN[::-1]])
def test_unequal_sizes_leave_the_best_fit_at_the_observed_shares(rows):
    assert gw.fit(three_stocks(*rows), starts=2).parameters.estimate["K"] == pytest.approx(1000, rel=1e-4)


def test_what_the_rows_leave_over_is_a_count_of_the_unlisted_stocks():
    document = three_stocks(("a", 0.3, 50), ("c", 0.6, 50))
    ours = [gw.log_likelihood(document, {"K": k})["total"].item() for k in (200, 900)]
    plain = [stats.multinomial(50, np.array([1000, k, 2000]) / (3000 + k)).logpmf([15, 5, 30]) for k in (200, 900)]
    assert np.diff(ours) == pytest.approx(np.diff(plain))


def test_a_saved_fit_keeps_the_form_that_it_was_made_with():
    fit = gw.fit(three_stocks(*EVEN, sample_sizes="by_row"), starts=2)
    assert fit.parameters.estimate["K"] == pytest.approx(3000 * 7.5 / 75, rel=1e-4)
    document = json.loads(fit.tree["hypothesis"]["json"].item())
    del document["observations"]["genes"]["sample_sizes"]
    fit.tree["hypothesis"]["json"] = xr.DataArray(json.dumps(document))
    assert gw.Fit(migrated(fit.tree)).hypothesis.observations["genes"].sample_sizes == "by_row"


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (shares("area", ("west", "shelf", 0.4, 50)), "add up to 0.40"),
        (shares("stock", ("west", "shelf", 0.4, 50), ("east", "shelf", 0.6, 50)), "check 'share_of'"),
        (shares("area", ("west", "bay", 0.9, 50), ("east", "bay", 0.1, 50)), "where it does not occur"),
        (shares("area", ("wets", "bay", 1, 50)), "did you mean 'west'"),
    ],
)
def test_faults(data, words):
    with pytest.raises(gw.HypothesisError, match=words):
        gw.load(steady(genes=data))
