import json
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import graywhale_spatial as gw

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
@pytest.mark.core
def test_the_baseline_analysis_and_the_files_of_a_reproduction(tmp_path):
    gw.reproduce("punt-wade-2010", analyses=["baseline"]).save(tmp_path)
    table = pd.read_csv(tmp_path / "reproduction.csv")
    assert list(table)[:8] == ["paper", "analysis", "quantity", "statistic", "value", "computed", "tolerance", "within"]
    assert table.computed.notna().all()
    assert table.within.dropna().tolist() == [True] * 9
    by_key = table.set_index(["quantity", "statistic"])
    assert by_key.computed["deaths_1999", "q05"] < 3303 < by_key.computed["deaths_1999", "q95"]
    factor = by_key.loc["log_bayes_factor_event", "point"]
    assert not factor.close and factor.computed_by_reading == pytest.approx(3, abs=0.3)
    assert "Bayes factor" in (tmp_path / "index.html").read_text(encoding="utf-8")


def test_unknown_papers_and_analyses_are_named():
    with pytest.raises(gw.InputError, match="did you mean 'punt-wade-2010'"):
        gw.reproduce("punt-wade")
    with pytest.raises(gw.InputError, match="did you mean 'no-event'"):
        gw.reproduce("punt-wade-2010", analyses=["noevent"])


@pytest.mark.slow
def test_all_thirteen_analyses(tmp_path):
    result = gw.reproduce("punt-wade-2010")
    result.save(tmp_path)
    assert result.table.computed.notna().all() and result.table.analysis.nunique() == 13
    assert set(result.misses.analysis) <= {"calves", "split-series"}, "only the misses that the notes explain"
    assert set(result.table.analysis[result.table.independent]) == {"logistic"}
    by_reading = result.table.groupby("analysis").within_by_reading.sum()
    assert by_reading["calves"] >= 8 and by_reading["split-series"] >= 7
    changes = result.table.set_index(["analysis", "quantity", "statistic"]).change_within
    assert changes["unrevised", "capacity", "median"] and changes["no-event", "depletion_2009", "median"]


@pytest.mark.slow
def test_plain_and_adaptive_sir_agree_with_each_other_and_with_the_c_program(tmp_path):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    subprocess.run(["cc", "-O2", ROOT / "benchmarks/enp_sir.c", "-lm", "-o", tmp_path / "sir"], check=True)
    theirs = json.loads(subprocess.check_output([tmp_path / "sir", ROOT / "data", "3000000"]))
    plain = gw.fit("enp-2009", proposal="prior", draws=3_000_000)
    adaptive = gw.fit("enp-2009", effective_samples=20_000)

    def rows(fit):
        now = fit.trajectories.sel(year=2009, group="eastern")
        names = {"mean_capacity": "carrying_capacity", "mean_msyr": "msyr", "mean_depletion": "depletion"}
        return {key: now[name].to_series() for key, name in names.items()}

    for key, ours in rows(adaptive).items():
        other = rows(plain)[key]
        their_error = ours["sd"] / theirs["effective_samples"] ** 0.5
        assert ours["estimate"] == pytest.approx(
            theirs[key], abs=3.5 * (their_error**2 + ours["mean_error"] ** 2) ** 0.5
        )
        assert ours["estimate"] == pytest.approx(
            other["estimate"], abs=3.5 * (other["mean_error"] ** 2 + ours["mean_error"] ** 2) ** 0.5
        )
    error = sum(fit.statistics["log_evidence_error"] ** 2 for fit in (plain, adaptive)) ** 0.5
    assert plain.statistics["log_evidence"] == pytest.approx(adaptive.statistics["log_evidence"], abs=3.5 * error)


@pytest.mark.slow
def test_the_shared_covariances_stand_in_well_for_the_full_matrix(outside):
    full = {"shared_covariance": None, "covariance": outside / "laake_log_covariance.csv"}
    hypotheses = ["enp-2009", gw.load("enp-2009", changes={"observations.california": full})]
    medians = [gw.fit(each, effective_samples=40_000).parameters["q50"] for each in hypotheses]
    assert (medians[1] / medians[0] - 1).abs().max() < 0.02
