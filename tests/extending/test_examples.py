"""The classes in `examples/` work everywhere that a built-in one does."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import allee
import jsonschema
import mature_share
import numpy as np
import pytest
from scipy import stats

import graywhale_spatial as gw

pytestmark = pytest.mark.xdist_group("examples")
EXAMPLES = Path(allee.__file__).parent
RECOVERY = EXAMPLES / "recovery.json"
PLUGINS = ["--plugin", EXAMPLES / "allee.py", "--plugin", EXAMPLES / "mature_share.py"]


@pytest.fixture(scope="module")
def fit():
    return gw.load(RECOVERY).build().fit(starts=4)


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    fit.save(path := tmp_path_factory.mktemp("saved") / "fit.nc")
    return path


@pytest.mark.parametrize("module", [allee, mature_share])
def test_each_is_short_and_uses_only_the_public_interface(module):
    text = Path(module.__file__).read_text(encoding="utf-8")
    assert len(text.splitlines()) < 60 and "graywhale_spatial." not in text and not re.search(r"\._[a-z]", text)
    assert set(re.findall(r"\bgw\.(\w+)", text)) <= set(gw.__all__)


def test_births_and_likelihood_are_as_the_classes_say(fit):
    """By hand from the fit's own numbers: births per mature female, and the binomial."""
    best = fit.trajectories.sel(statistic="estimate", group="whales")
    capacity, threshold = fit.parameters["estimate"]
    abundance, rate = best.abundance.values, (best.calves / best.mature_females).values
    allee_effect = abundance / (abundance + threshold) * (capacity + threshold) / capacity
    np.testing.assert_allclose(rate, rate[0] * (1 + 2 * (1 - (abundance / capacity) ** 2.39)) * allee_effect, rtol=1e-9)
    numbers = fit.hypothesis.build().simulate(fit.draws, quantities=["numbers"]).numbers.sum(["draw", "group", "sex"])
    rows = fit.hypothesis.observations["photographs"].table.read().to_frame()
    share = (numbers.sel(age=slice(7, None)).sum("age") / numbers.sel(age=slice(1, None)).sum("age")).sel(
        year=list(rows.year)
    )
    expected = stats.binom.logpmf(rows.mature, rows.sampled, share).sum()
    assert fit.data_sets.loc["photographs", "log_likelihood"] == pytest.approx(expected, rel=1e-10)


def test_the_fit_recovers_the_values_that_the_data_were_simulated_from(fit):
    assert fit.verdict != "not converged"
    for name, truth in {"K": 2000, "threshold": 150}.items():
        assert fit.parameters.loc[name, "q025"] < truth < fit.parameters.loc[name, "q975"]


def test_a_reopened_fit_is_diagnosed_projected_and_put_on_trial(fit, saved):
    again = gw.open_fit(saved)
    assert again.hypothesis == fit.hypothesis and type(again.hypothesis.processes["scarce_mates"]) is allee.Allee
    assert [each["kind"] for each in json.loads(again.tree.attrs["outside_classes"])] == ["allee", "mature_share"]
    diagnosis = again.diagnose(replicates=5, peels=2)
    assert not diagnosis.failed and "photographs" in set(diagnosis.results["influence"].table["data_set"])
    projected = again.project(0, last_year=2030, uncertainty=False).paths["abundance"].sel(year=2030).item()
    longer = gw.build(again.hypothesis.with_changes({"years.to": 2030})).simulate(again.draws, quantities=["abundance"])
    assert projected == pytest.approx(longer.abundance.sel(year=2030).item(), rel=1e-12)
    trial = {"last_year": 2030, "fleets": {"hunt": {"rule": "pbr"}}, "surveys": {"counts": {"every": 2}}}
    outcome = again.evaluate(trial, replicates=20, uncertainty=False)
    assert not outcome.failures and (outcome.replicates["final_abundance"] < projected).all()


def test_the_schema_knows_them():
    document = json.loads(RECOVERY.read_text(encoding="utf-8"))
    schema = jsonschema.Draft202012Validator(gw.json_schema())
    schema.validate(document)
    assert not schema.is_valid(document | {"processes": {"scarce_mates": {"kind": "allee", "treshold": 1}}})


def test_their_own_checks_run():
    with pytest.raises(gw.HypothesisError, match=r"photographs\.table: more are mature than were sampled in 1992"):
        gw.load(
            RECOVERY, changes={"observations.photographs.table.columns": {"mature": "sampled", "sampled": "mature"}}
        )


def test_the_command_loads_them_only_when_told(graywhale, tmp_path):
    refused = graywhale("check", RECOVERY)
    assert refused.returncode == 2 and "'allee' is not a choice" in refused.stderr and "--plugin" in refused.stderr
    checked = graywhale("check", RECOVERY, *PLUGINS).stdout
    assert "scarce_mates: Births fall when mates are scarce" in checked and "Checks passed" in checked
    assert '"MatureShare"' in graywhale(*PLUGINS, "schema").stdout
    (tmp_path / "mine.py").write_text("import graywhale_spatial as gw\ngw.Proces\n")
    assert re.search(
        r"mine\.py, line 2, with AttributeError", graywhale("list", "--plugin", "mine", cwd=tmp_path).stderr
    )


def test_an_installed_package_offers_them_by_an_entry_point(graywhale, tmp_path):
    (record := tmp_path / "whale_parts-1.0.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: whale-parts\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("[graywhale_spatial.plugins]\nallee = allee\nshare = mature_share\n")
    path = os.pathsep.join([str(tmp_path), str(EXAMPLES), os.environ.get("PYTHONPATH", "")])
    assert '"MatureShare"' in graywhale("schema", env=os.environ | {"PYTHONPATH": path}).stdout


def test_without_them_a_saved_fit_opens_and_reports_and_says_which_to_load(saved, tmp_path):
    script = f"""
import sys, graywhale_spatial as gw
fit = gw.open_fit({str(saved)!r})
fit.report("report.html")
fit.save("again.nc")
assert gw.residual_tests(fit).table is not None
for work in (fit.hypothesis.build, lambda: fit.project(0), lambda: gw.retrospective(fit)):
    try:
        work()
    except gw.InputError as error:
        print(error)
assert "allee" not in sys.modules
import allee, mature_share
print(fit.hypothesis.build())
"""
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    ran = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert ran.stdout.count("--plugin allee.py --plugin mature_share.py") == 3 and "<Model" in ran.stdout, ran.stderr
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Births fall when mates are scarce" in page and "8 mature share observations" in page


@pytest.mark.slow
def test_the_helper_passes_them():
    assert len(gw.check_classes(RECOVERY)) == 8


@pytest.mark.slow
def test_sir_and_nuts_agree_with_each_other(tmp_path):
    sir, nuts = (gw.fit(RECOVERY, method=method) for method in ("sir", "nuts"))
    np.testing.assert_allclose(sir.parameters["q50"], nuts.parameters["q50"], atol=0, rtol=0.15)
    assert sir.parameters.loc["K", "q50"] == pytest.approx(nuts.parameters.loc["K", "q50"], rel=0.005)
    assert sir.residuals["predictive_quantile"].between(0, 1).all() and sir.report(tmp_path / "report.html").exists()


@pytest.mark.slow
def test_an_edited_class_meets_neither_the_disk_cache_nor_the_old_fit(graywhale, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__"))
    plugins = ["--plugin", "allee.py", "--plugin", "mature_share.py"]

    def objective(out):
        ran = graywhale(
            "fit", "recovery.json", "--out", out, "--starts", 2, "--no-report", "--json", *plugins, cwd=tmp_path
        )
        return json.loads(ran.stdout)[0]["objective"]

    first = objective("first")
    assert objective("same") == first
    (tmp_path / "allee.py").write_text((EXAMPLES / "allee.py").read_text().replace("now / at_capacity", "0.5 * now"))
    assert abs(objective("edited") - first) > 0.1
    refused = graywhale("project", "first/recovery", "--catch", 0, "--out", "future", *plugins, cwd=tmp_path)
    assert refused.returncode == 2 and "Allee or MatureShare has changed since" in refused.stderr


@pytest.mark.slow
def test_workers_need_no_copy_of_them(tmp_path):
    """The scheduler and the workers are processes of their own, which cannot import the examples."""
    pytest.importorskip("distributed")
    script = f"""
import sys, distributed, graywhale_spatial as gw
from graywhale_spatial.runtime import plugins
if __name__ == "__main__":
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as local:
        plugins.load_named([{str(EXAMPLES / "allee.py")!r}, {str(EXAMPLES / "mature_share.py")!r}])
        plugins.load_named({[str(EXAMPLES / f"{name}.py") for name in ("weibull", "shared_quota", "years_below_peak")]})
        prior = {{"threshold": {{"kind": "weibull", "shape": 2, "scale": 200}}}}
        def work():
            fit = gw.fit(gw.load({str(RECOVERY)!r}, changes=prior), method="sir", effective_samples=300)
            trial = fit.evaluate({str(EXAMPLES / "quota.json")!r}, replicates=600)
            best = gw.fit({str(RECOVERY)!r}, starts=2)
            return fit.summary(), trial.summary(), gw.bootstrap(best, replicates=5).table.round(3)
        with gw.workers(local.scheduler_address):
            there = work()
        assert all(one.equals(other) for one, other in zip(there, work()))
"""
    (tmp_path / "run.py").write_text(script)
    subprocess.run([sys.executable, "run.py"], cwd=tmp_path, check=True)
