"""Random walks with drift, in JSON alone: the PCFG (Mahoney et al. 2025), and harbour seals (Holmes et al.)."""

import numpy as np
import pandas as pd
import pytest

import graywhale_spatial as gw
from graywhale_spatial.diagnostics.criteria import by_observation

pytestmark = pytest.mark.slow

THEIR_NAMES = {"u_nc": "u_north_coast", "u_is": "u_inland_straits"}


def targets(outside, hypothesis):
    table = pd.read_csv(outside / "state-space-targets.csv").query("hypothesis == @hypothesis")
    assert len(table)
    return {row.quantity: pytest.approx(row.target, abs=row.tolerance) for row in table.itertuples()}


@pytest.mark.parametrize("scenario", ["", ":calves", ":rw-growth"])
def test_the_three_random_walks_of_the_pcfg(outside, beside, scenario):
    path = beside("pcfg-state-space", "pcfg-state-space.json")
    fit = gw.fit(f"{path}{scenario}", draws=4000)
    numbers = fit.hypothesis.build().simulate(fit.draws, quantities=["abundance"])["abundance"].sel(year=2025)
    found = {
        "geomean_2025": float(np.exp(np.log(numbers).mean())),
        "q20_2025": fit.trajectories["pbr_minimum_abundance"].sel(statistic="estimate").item(),
        "elpd_loo": by_observation(fit)["elpd"].sum(),
        **fit.parameters["estimate"],
    }
    wanted = targets(outside, f"pcfg-state-space/pcfg.json{scenario}")
    assert {name: found[name] for name in wanted} == wanted
    assert fit.trajectories["pbr"].sel(statistic="estimate").item() == pytest.approx(found["q20_2025"] * 0.062 / 4)


@pytest.mark.parametrize("structure", ["four", "site", "stock", "coast-ps", "north-south", "panmictic"])
def test_the_six_structures_of_harbour_seals(outside, beside, structure):
    fit = gw.fit(f"{beside('harbour-seals', 'harbour-seals.json')}:{structure}")
    found = {"objective": fit.statistics["objective"], **fit.parameters["estimate"]}
    wanted = targets(outside, f"harbour-seals/{structure}.json")
    assert {name: found[THEIR_NAMES.get(name, name)] for name in wanted} == wanted
