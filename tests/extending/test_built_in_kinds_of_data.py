"""A built-in kind of data is a user's class that we ship, and a user's can do all that it does."""

import sys
from typing import ClassVar, Literal

import copies
import numpy as np
import pytest
from known import CV, ESTIMATES, steady
from scipy import stats

import graywhale_spatial as gw
from graywhale_spatial.components.observations import counted, estimates
from graywhale_spatial.declarations import kinds

SERIES = [{"year": year, "estimate": estimate, "cv": 0.2} for year, estimate in [(2002, 700), (2005, 820), (2009, 760)]]
SPAN = {"from": 2002, "to": 2006}
DATA_SETS = [
    {"kind": "abundance", "area": "bay", "table": SERIES, "shared_covariance": [{"covariance": 0.004}]},
    {
        "kind": "abundance",
        "area": "shelf",
        "table": SERIES,
        "relative": True,
        "correlation": 0.3,
        "mean_unbiased": True,
    },
    {"kind": "calves", "table": SERIES, "relative": True},
    {"kind": "calves", "table": [{"year": 2003, "count": 0}, {"year": 2004, "count": 50}], "dispersion": 2},
    {"kind": "mixing", "table": [{"area": "bay", "year": 2007, "group": "b", "proportion": 0.2, "sd": 0.1}]},
    {"kind": "bycatch", "area": "bay", "table": [{"first_year": 2002, "last_year": 2004, "estimate": 12, "cv": 0.3}]},
    {"kind": "immigration", "dispersal": "out", "years": SPAN, "estimate": 5, "sd": 1},
    {"kind": "rate_of_increase", "area": "bay", "years": SPAN, "estimate": 0.01, "sd": 0.02},
    {
        "kind": "environment",
        "environment": "sea",
        "table": [{"year": 2001, "value": 1}, {"year": 2002, "value": 3}],
        "slope": -1.5,
        "noise": 0.4,
    },
    {"kind": "strandings", "table": [{"year": 2005, "count": 9}], "reported_share": 0.1},
    {
        "kind": "composition",
        "of": "sex",
        "fleet": "boats",
        "table": [{"year": 2005, "sex": "female", "count": 5}, {"year": 2005, "sex": "male", "count": 3}],
    },
    {
        "kind": "stock_shares",
        "share_of": "stock",
        "table": [
            {"year": 2005, "stock": "one", "area": area, "proportion": 0.5, "sample_size": 60}
            for area in ("bay", "shelf")
        ],
    },
    {
        "kind": "marks",
        "detection": "catch",
        "absent_rows": "zero",
        "releases": [{"year": 2004, "area": "bay", "marks": 60}],
        "table": [{"year": 2005, "area": "shelf", "marks": 1}],
    },
]
MODULES = list(dict.fromkeys(sys.modules[cls.__module__] for cls in copies.built_in(gw.Observation)))
SHARED = [counted, estimates]


def test_they_use_no_private_name_but_their_own():
    assert copies.private_names(*SHARED, *MODULES) == set()


@pytest.mark.slow
def test_a_copy_of_each_gives_the_same_likelihood_and_description(two_groups):
    assert {each["kind"] for each in DATA_SETS} == set(map(kinds.kind_of, copies.built_in(gw.Observation)))
    two_groups["dispersal"] = {"out": {"from": "a", "to": "b", "rate": 0.01}}
    two_groups["bycatch"] = {"bay": {"catchability": 0.02}}
    two_groups["environment"] = {"sea": {"sd": 0.3}}
    two_groups["observations"] = {
        f"{my}{number}": each | {"kind": my + each["kind"]}
        for number, each in enumerate(DATA_SETS)
        for my in ("", "my_")
    }
    with copies.copied(*SHARED, *MODULES):
        model = gw.build(two_groups)
        found = gw.log_likelihood(model, {"sea_scores": np.linspace(-1, 1, 12)})["by_data_set"]
    rows, declared = model.observations.frame.drop(columns="kind").set_index("data_set"), model.hypothesis.observations
    for name in map(str, range(len(DATA_SETS))):
        ours, theirs = declared[name], declared[f"my_{name}"]
        assert not isinstance(theirs, type(ours))
        assert found.sel(data_set=name) < np.inf
        assert float(found.sel(data_set=f"my_{name}")) == pytest.approx(float(found.sel(data_set=name)), rel=1e-12)
        assert rows.loc[[f"my_{name}"]].values.tolist() == rows.loc[[name]].values.tolist()
        assert theirs.describe("", model.hypothesis).replace("my ", "") == ours.describe("", model.hypothesis)
        for hook in ("is_relative", "own_plot", "own_unit", "measured_quantity", "shares_an_area"):
            assert getattr(theirs, hook) == getattr(ours, hook)


class Index(gw.Observation):
    kind: Literal["own_index"] = "own_index"
    columns: ClassVar = {"year": gw.Year, "estimate": gw.Positive, "cv": gw.Positive}
    is_relative: ClassVar = True

    def predict(self, population, rows):
        return gw.LogNormal(population.in_area("bay", rows.year).total, rows.cv)


INDEX = [0.3, 0.5, 0.45]
ROWS = [{"year": 2001 + number, "estimate": each, "cv": 0.2} for number, each in enumerate(INDEX)]


def with_index(index):
    document = steady(times=2)
    document["observations"]["shelf"] = index
    return gw.load(document)


@pytest.mark.slow
def test_a_users_index_has_its_scale_profiled_counted_and_reported():
    fit = gw.fit(with_index(Index(table=ROWS)), starts=2)
    counts, index = np.log(ESTIMATES), np.log(INDEX)
    best = stats.norm.logpdf(counts, counts.mean(), CV).sum() + stats.norm.logpdf(index, index.mean(), 0.2).sum()
    assert fit.statistics["objective"] == pytest.approx(-best)
    assert fit.data_sets.loc["shelf", "scale"] == pytest.approx(np.exp(index.mean() - counts.mean()), rel=1e-5)
    built_in = gw.fit(with_index(gw.Abundance(table=ROWS, area="bay", relative=True)), starts=2)
    assert fit.statistics["aic"] == pytest.approx(built_in.statistics["aic"])


@pytest.mark.slow
def test_a_users_index_has_its_scale_integrated_out_and_drawn(tmp_path):
    ours = gw.fit(with_index(gw.Abundance(table=ROWS, area="bay", relative=True)), method="sir")
    theirs = gw.fit(with_index(Index(table=ROWS)), method="sir")
    assert theirs.statistics["log_evidence"] == pytest.approx(ours.statistics["log_evidence"], abs=1e-9)
    assert "at its estimated scale" in theirs.report(tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_index_needs_two_rows_and_log_normal_errors():
    class Counts(Index):
        def predict(self, population, rows):
            return gw.Poisson(population.in_area("bay", rows.year).total)

    with pytest.raises(gw.HypothesisError, match="one relative estimate says nothing"):
        with_index(Index(table=ROWS[:1]))
    with pytest.raises(gw.InputError, match=r"must return a gw\.LogNormal, since it is relative"):
        gw.log_likelihood(with_index(Counts(table=ROWS)))
