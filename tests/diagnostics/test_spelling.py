"""Rankings do not depend on how the same thing is written."""

from typing import ClassVar, Literal

import numpy as np
import pytest
from known import ESTIMATES, steady
from scipy import special, stats

import graywhale_spatial as gw
from graywhale_spatial.results.migration import migrated

SAMPLES = np.random.default_rng(1).multinomial(100, np.array([1000, 1000, 20]) / 2020, 10)


def genetics(order, exposure):
    rows = [
        {"year": 2001 + index, "group": group, "count": int(sample["abc".index(group)])}
        for index, sample in enumerate(SAMPLES)
        for group in order
    ]
    return {
        "name": f"{order}-{exposure}",
        "form": "aggregated",
        "years": {"from": 2000, "to": 2010},
        "areas": ["sea"],
        "stocks": {g: {"groups": {g: {"capacity": k}}} for g, k in zip("abc", (1000, 1000, "K"), strict=True)},
        "life_history": {"productivity": {"growth_rate": 0.04, "compensation": 1}},
        "mixing": {"a": {"sea": 1}, "b": {"sea": exposure}, "c": {"sea": 1}},
        "observations": {"genetics": {"kind": "composition", "of": "group", "area": "sea", "table": rows}},
        "parameters": {"K": {"uniform": [10, 60]}},
    }


def exact_elpd(exposure):
    """By quadrature over K, leaving out each whole sample."""
    numbers = np.stack(np.broadcast_arrays(1000, 1000 * exposure, np.linspace(10, 60, 501)), 1)
    logs = stats.multinomial.logpmf(SAMPLES[:, None], 100, numbers / numbers.sum(1, keepdims=True))
    return (special.logsumexp(logs.sum(0)) - special.logsumexp(logs.sum(0) - logs, 1)).sum()


def test_loo_leaves_out_whole_samples_whatever_the_order_of_their_rows(tmp_path):
    az = pytest.importorskip("arviz")
    cases = [("abc", 1), ("cab", 1), ("abc", 0.6), ("cab", 0.6)]
    fits = [gw.fit(genetics(*each), method="sir") for each in cases]
    result = gw.compare(fits, by="loo")
    exact = [exact_elpd(exposure) for _, exposure in cases]
    assert result.table["elpd_loo"].tolist() == pytest.approx(exact, abs=0.2)
    assert result.table["delta"].tolist() == pytest.approx([0, 0, 68, 68], abs=1.5)
    assert result.table["delta_error"][2] == pytest.approx(result.table["delta_error"][3], rel=0.02)
    opened = {}
    for fit in fits:
        fit.save(tmp_path / f"{fit.name}.nc")
        opened[fit.name] = az.from_netcdf(tmp_path / f"{fit.name}.nc")
    theirs = az.compare(opened).loc[list(opened)].filter(regex="^elpd(_loo)?$").squeeze()
    assert theirs.tolist() == pytest.approx(exact, abs=0.2)

    earlier = fits[0].tree.copy(deep=True)
    earlier["data_sets"] = earlier["data_sets"].to_dataset().drop_vars("log_jacobian")
    earlier["log_likelihood"] = earlier["log_likelihood"].to_dataset().reset_coords("genetics")
    assert gw.compare([gw.Fit(migrated(earlier)), fits[1]], by="loo").table["delta"].max() < 0.3


class PositiveCount(gw.Observation):
    """Counts with a CV of 0.02, for which the two errors are all but the same."""

    kind: Literal["positive_count"] = "positive_count"
    columns: ClassVar = {"year": gw.Year, "n": gw.Positive}
    on_logs: bool

    def predict(self, population, rows):
        number = population.in_area("bay", rows.year).total
        return gw.LogNormal(number, 0.02) if self.on_logs else gw.Normal(number, 0.02 * number)


class AnyCount(PositiveCount):
    kind: Literal["any_count"] = "any_count"
    columns: ClassVar = {"year": gw.Year, "n": gw.Number}


COUNTS = np.random.default_rng(0).normal(1000, 20, 6)


def counted(kind, on_logs):
    rows = [{"year": 2000 + index, "n": each} for index, each in enumerate(COUNTS.tolist())]
    data_set = {"kind": kind, "on_logs": on_logs, "table": rows, "weight": 0.8}
    document = steady(K={"uniform": [500, 2000]}, times=1) | {"observations": {"counts": data_set}}
    del document["parameters"]["extra"]
    return document


@pytest.mark.parametrize("kind", ["positive_count", "any_count"])
def test_normal_and_log_normal_errors_are_densities_of_the_same_numbers(kind):
    result = gw.compare([gw.fit(counted(kind, each), starts=2) for each in (False, True)])
    assert result.table["delta"].max() < 0.1 and np.ptp(result.table["aicc"]) < 0.1
    assert result.tables["differences"]["difference"].abs().max() < 0.1
    assert result.tables["observation_differences"]["difference"].abs().max() < 0.1
    assert gw.cross_test(result.fits, replicates=4).table["median_delta"].abs().max() < 0.5


def test_so_are_they_for_the_evidence_and_for_loo():
    fits = [gw.fit(counted("positive_count", each), method="sir") for each in (False, True)]
    assert abs(gw.bayes_factor(*fits).log) < 0.15
    assert gw.compare(fits, by="loo").table["delta"].max() < 0.3


def test_an_earlier_fit_of_another_density_is_not_ranked():
    fits = [gw.fit(counted("positive_count", each), starts=2) for each in (False, True)]
    for fit in fits:
        fit.tree["data_sets"] = fit.tree["data_sets"].to_dataset().drop_vars("log_jacobian")
        migrated(fit.tree)
    assert [fit.data_sets["compared_on_logs"].item() for fit in fits] == [False, True]
    assert gw.compare(fits).table["delta"].isna().all()


def test_the_built_in_errors_are_ranked_by_the_densities_of_the_estimates():
    fits = [
        gw.fit(gw.load(steady(times=2.6), changes={"observations.bay.errors": each}), starts=2)
        for each in ("log_normal", "normal")
    ]
    on_logs, plain = (fit.parameters.estimate["K"] for fit in fits)
    ours = stats.lognorm.logpdf(ESTIMATES, 0.1, scale=on_logs).sum() + stats.norm.logpdf(
        np.log(1000 / on_logs), 0, 0.25
    )
    theirs = stats.norm.logpdf(ESTIMATES, plain, 0.1 * np.array(ESTIMATES)).sum()
    theirs += stats.norm.logpdf(np.log(1000 / plain), 0, 0.25)
    assert np.diff(gw.compare(fits).table["delta"]).item() == pytest.approx(2 * (ours - theirs), abs=1e-6)
