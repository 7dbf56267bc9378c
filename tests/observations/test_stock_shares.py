import numpy as np
import pytest
from predictions import Predicted
from scipy import stats

import graywhale_spatial as gw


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
            west=shares("stock", ("west", "bay", 0.1, 20), ("west", "shelf", 0.9, 70)),
            bay=shares("area", ("west", "bay", 0.95, 20), ("east", "bay", 0.05, 20), absent="skip"),
        )
    )
    assert predicted.rows["predicted"].tolist() == pytest.approx([0.25, 0.75, 0.25, 0.75, 1, 0])
    at_best, here = (stats.multinomial(50, each).logpmf([20, 30]) for each in ([0.4, 0.6], [0.25, 0.75]))
    assert predicted.log_likelihood("shelf") == pytest.approx(here - at_best)
    assert predicted.log_likelihood("west") == pytest.approx(2 * np.log(2.5) + 63 * np.log(0.75 / 0.9))
    assert predicted.of("bay")["used"].tolist() == [True, False]
    assert predicted.of("shelf")["residual"].iloc[0] == pytest.approx((2 * (at_best - here)) ** 0.5)
    made = predicted.model.observations.simulate(predicted.evaluation.predictions, [0] * 4000, np.random.default_rng(1))
    assert [made[0].mean(), made[0].var()] == pytest.approx([0.25, 0.25 * 0.75 / 50], rel=0.06)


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
