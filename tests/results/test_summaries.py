import numpy as np
import pytest
from known import steady
from scipy import stats

import graywhale_spatial as gw
from graywhale_spatial.results import statistics, summaries


def test_when_memory_thins_the_trajectories_a_constant_still_agrees_with_its_parameter(monkeypatch):
    recovering = gw.load(steady(), changes={"stocks.stock.groups.whales.start": {"depletion": 0.8}})
    whole = gw.fit(recovering, method="sir")
    monkeypatch.setattr(summaries, "_MEMORY", 1e6)
    thinned = gw.fit(recovering, method="sir")
    capacity = thinned.trajectories["carrying_capacity"].isel(group=0).to_series()
    assert capacity.to_dict() == pytest.approx(thinned.parameters.loc["K"].to_dict(), rel=1e-12)

    before, after = (fit.trajectories["abundance"].isel(group=0, year=-1).to_series() for fit in (whole, thinned))
    assert after["mean_error"] > before["mean_error"]
    assert after["estimate"] == pytest.approx(before["estimate"], abs=4 * after["mean_error"])


def test_the_chance_of_a_ratio_above_one_follows_its_quantiles():
    z = stats.norm.ppf(list(statistics.QUANTILES.values()))[:, None]
    log_normal = np.exp(0.1 * (z - np.array([-3.0, -1.0, 0.3, 1.8])))
    assert statistics.z_of_one(log_normal) == pytest.approx([-3.0, -1.0, 0.3, 1.8])
    assert statistics.z_of_one(1 + 1e-16 * z).item() == np.inf
