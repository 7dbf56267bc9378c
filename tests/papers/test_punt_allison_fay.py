import numpy as np
import pytest

import graywhale_spatial as gw
from graywhale_spatial.papers import punt_allison_fay_2004
from graywhale_spatial.papers.punt_allison_fay_2004 import HYPOTHESES
from graywhale_spatial.papers.reproduction import published

REPORTED_MISSES = {  # docs/validation.md gives their sizes
    ("basic_1930_no_surveys_since_2000", "P2002_over_MSYL_pct"),
    ("inertia_1600", "slope_pct"),
    ("inertia_1600_fmax_0.2", "slope_pct"),
    ("inertia_1600_sex_ratio_50_50", "collapse_by_2200_pct_catch256"),
}


def test_every_row_of_the_table_has_a_scenario_that_shows_the_calves_without_fitting_them():
    assert set(HYPOTHESES) == set(published("punt-allison-fay-2004").analysis)
    for row, name in HYPOTHESES.items():
        hypothesis = gw.load(name)
        assert [each for each, data in hypothesis.observations.items() if data.fitted] == ["california"]
        assert "calves" in hypothesis.observations
        assert ("townsend" in hypothesis.observations) == row.startswith("inertia")
        assert hypothesis.method == ("prior" if row.endswith("pre_data") else "sir")


@pytest.mark.slow
def test_from_capacity_in_1846_only_inertia_gives_the_increase_of_1968_to_1988():
    """The surveys rise by about 3% a year. Every draw hits the 1968 estimate, over the priors' life histories."""
    model, random, count = gw.build("enp-2004-inertia:start-1846"), np.random.default_rng(1), 512
    draws = {
        "survival": random.uniform(0.95, 0.999, count),
        "age_at_first_birth": random.integers(6, 11, count),
        "f_max": random.uniform(0.3, 0.6, count),
        "kappa": random.uniform(0, 4, count),
        "abundance_1968": 12921,
    }

    def slopes(inertia):
        run = model.simulate(draws | {"phi": inertia}, quantities=["slope", "abundance"])
        run = run.isel(draw=run.status.values == "ok")
        assert run.sizes["draw"] > 100
        assert run.abundance.sel(year=1968).values == pytest.approx(12921, abs=10)
        return run.slope.values

    assert slopes(0.0).max() < 0.005
    assert (np.abs(slopes(0.12) - 0.03) < 0.005).sum() >= 10


@pytest.mark.slow
def test_the_whole_table(monkeypatch, tmp_path):
    fits = []
    monkeypatch.setattr(
        punt_allison_fay_2004, "fit", lambda *given, **more: fits.append(gw.fit(*given, **more)) or fits[-1]
    )
    result = gw.reproduce("punt-allison-fay-2004")
    result.save(tmp_path)
    assert result.table.computed.notna().all() and len(fits) == len(HYPOTHESES)
    assert all(fit.verdict != "not converged" and fit.statistics["effective_samples"] >= 700 for fit in fits)
    missed = set(zip(result.misses.analysis, result.misses.quantity, strict=True))
    assert missed <= REPORTED_MISSES, result.misses
    # A median's Monte Carlo error is 1.25 posterior SDs, here 0.6 and 31, over the root of the effective samples.
    for quantity, error in {"slope_pct": 0.015, "P2002_over_MSYL_pct": 0.39}.items():
        near = result.misses[result.misses.quantity == quantity]
        assert ((near.computed - near.value).abs() <= near.tolerance + 3 * error).all(), near


@pytest.mark.slow
def test_where_the_slope_misses_adaptive_and_plain_sir_agree():
    name = HYPOTHESES["inertia_1600_fmax_0.2"]
    fits = gw.fit(name, effective_samples=2500), gw.fit(name, proposal="prior", draws=500_000)
    evidence, errors = ([fit.statistics[key] for fit in fits] for key in ("log_evidence", "log_evidence_error"))
    assert evidence[0] == pytest.approx(evidence[1], abs=4 * np.hypot(*errors))
    slopes = [gw.build(name).simulate(fit.draws, quantities=["slope"]).slope.values for fit in fits]
    errors = [each.std() / fit.statistics["effective_samples"] ** 0.5 for each, fit in zip(slopes, fits, strict=True)]
    assert slopes[0].mean() == pytest.approx(slopes[1].mean(), abs=4 * np.hypot(*errors))
