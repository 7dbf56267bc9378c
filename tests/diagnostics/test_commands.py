import json
import re

import pandas as pd
import pytest
from typer.testing import CliRunner

import graywhale_spatial as gw
import graywhale_spatial.cli.diagnostics
from graywhale_spatial.cli.common import app
from graywhale_spatial.inference.sir import sampler


def run(*arguments):
    finished = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    assert finished.exit_code == 0, finished.output
    return json.loads(finished.stdout)


def page_of(folder):
    """The page, once each of its links is known to lead to a file."""
    text = (folder / "index.html").read_text(encoding="utf-8")
    links = re.findall(r'<a href="([^#"]+)"', text)
    assert links and all((folder / each).is_file() for each in links)
    return text


def test_diagnose(toy, tmp_path):
    toy.case("biased series").save(tmp_path / "fit.nc")
    (printed,) = run("diagnose", tmp_path, "--out", tmp_path / "out", "--replicates", 3, "--profile", "K", "--peels", 2)
    assert {"residual_tests", "influence"} <= {each["name"] for each in printed["diagnostics"] if each["flag"]}
    page = page_of(tmp_path / "out")
    assert page.count("<figure>") == 8 and "Not run: maximum likelihood uses priors only as bounds" in page
    assert gw.open_fit(tmp_path / "out" / "bootstrap.nc").draws.sizes["draw"] == 3


@pytest.mark.slow
def test_compare_offers_the_shared_comparison_and_makes_it(toy, tmp_path):
    document = toy.hypothesis(*toy.surveys(1, steady=True), name="<b>$fewer$", **toy.STEADY)
    document["observations"]["shelf"]["fitted"] = False
    paths = [tmp_path / "all.nc", tmp_path / "fewer.nc"]
    for fit, path in zip([toy.case("steady"), toy.fit(document)], paths, strict=True):
        fit.save(path)
    printed = run("compare", *paths, "--out", tmp_path, "--replicates", 0)
    assert [each["weight"] for each in printed["ranking"]] == [None, None] and "--shared" in page_of(tmp_path)
    run("compare", *paths, "--out", tmp_path, "--shared", "--replicates", 2)
    assert pd.read_csv(tmp_path / "ranking.csv")["weight"].round(3).tolist() == [0.5, 0.5]
    assert gw.open_fit(tmp_path / "shared" / "whales").residuals["used"].sum() == 30
    assert "<b>$fewer" not in page_of(tmp_path)


def test_grid(toy, tmp_path):
    document = toy.hypothesis(*toy.surveys(1), **toy.STEADY) | {"scenarios": {"half": {"parameters": {"seen": 0.5}}}}
    gw.load(document).save(tmp_path / "whales.json")
    printed = run("grid", tmp_path / "whales.json", "--out", tmp_path, "--starts", 2)
    assert "half (abundance of whales, typically by 100%)" in printed["reading"] in page_of(tmp_path)
    assert gw.open_fit(tmp_path / "whales--half").name == "whales:half"


def test_a_fit_that_has_not_converged_is_saved_and_has_its_own_exit_status(toy, tmp_path, monkeypatch):
    monkeypatch.setattr(sampler, "MOST_DRAWS", 500)
    document = toy.hypothesis(*toy.surveys(1, steady=True), **toy.STEADY)
    gw.load(document).save(path := tmp_path / "whales.json")
    for name, more in {"fit": ["--no-report"], "grid": []}.items():
        arguments = [name, str(path), "--out", str(tmp_path / name), "--method", "sir", "--json", *more]
        finished = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert finished.exit_code == 3 and "Saved, but not converged: whales" in finished.stderr
        assert json.loads(finished.stdout) and gw.open_fit(tmp_path / name / "whales").verdict == "not converged"


def test_diagnose_says_that_a_fit_has_not_converged(toy, tmp_path):
    document = toy.hypothesis(*toy.surveys(1, steady=True), **toy.STEADY)
    gw.fit(document, method="sir", proposal="prior", draws=500).save(tmp_path / "fit.nc")
    arguments = ["diagnose", str(tmp_path), "--out", str(tmp_path / "out"), "--only", "residual_tests"]
    assert "whales has not converged" in CliRunner().invoke(app, arguments).output
    assert run(*arguments)[0]["verdict"] == "not converged"
