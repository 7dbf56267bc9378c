"""The pages as a reader's browser shows them."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import graywhale_spatial as gw
from graywhale_spatial.papers.agreement import compared
from graywhale_spatial.papers.analysis import Analysis, Tolerance
from graywhale_spatial.papers.page import page_of
from graywhale_spatial.papers.reproduction import Reproduction
from graywhale_spatial.reporting import write_index

OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"


@pytest.fixture
def visit(browser):
    """`visit(path)` opens a page offline, and checks what must hold for every page."""
    context = browser.new_context(offline=True)

    def open_page(path):
        page, faults, requests = context.new_page(), [], []
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
        assert page.evaluate("[...document.images].every(i => i.complete && i.naturalWidth > 0 && i.alt)")
        assert page.locator("script, img:not(figure > img)").count() == 0
        for media, width in (("screen", 380), ("print", 680), ("screen", 1200)):
            page.emulate_media(media=media)
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(OVERFLOW) <= 0, (media, width)
        assert not faults
        return page

    yield open_page
    context.close()


def table(page, caption):
    """The rows of the table with these words in its caption, by their first cell."""
    rows = page.locator(".table", has=page.locator(".caption", has_text=caption)).locator("tbody tr")
    return {
        first: rest for first, *rest in rows.evaluate_all("rows => rows.map(r => [...r.cells].map(c => c.innerText))")
    }


def pictures(page):
    return " | ".join(page.evaluate("[...document.images].map(i => i.alt)"))


def test_a_best_fit(fits, visit, hostile, tmp_path):
    fit = fits("ml")
    page = visit(gw.report(fit, tmp_path / "report.html"))
    assert page.locator("main > :first-child strong").inner_text() == "Converged with warnings"
    assert page.locator(".callout li").all_inner_texts() == fit.warnings
    assert page.locator(".subtitle").inner_text() == "</title><script>alert(1)</script>"
    assert list(table(page, "Status in 2012")) == [hostile, "small"]
    assert table(page, "Status in 2012")["small"][1] == "300"
    likelihood = table(page, "negative log-likelihood")
    assert likelihood["aerial"] == ["abundance", "0 of 1", "–", "–"]
    assert likelihood["Total: the objective"][-1] == f"{fit.statistics['objective']:.2f}".replace("-", "−")
    assert page.locator("li", has=page.locator(".badge")).inner_text() == "stand-in inline rows: <b>made up</b>"
    assert "The minima" in pictures(page)
    assert "with the seed 1, by graywhale-spatial" in page.inner_text("main")


@pytest.mark.slow
def test_a_posterior_with_every_kind_of_data(fits, visit, tmp_path):
    fit = fits("every kind")
    page = visit(gw.report(fit, tmp_path / "report.html"))
    for words in ("Mixing", "spans", "predictive", "Mature", "deviation", "Bycatch", "Immigrants", "Priors", "Pairs"):
        assert words in pictures(page)
    assert table(page, "The sample.")["Draws"][0] == "4,000"
    assert "kept" in table(page, "rejected")
    assert table(page, "declared priors")["K"][1] == f"{np.median(fit.draws['K']):,.0f}"
    assert table(page, "mortality events")["far"][0] == "2004"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "present", "absent"),
    [
        ("prior", "The data were ignored", "Standardised residuals"),
        ("no intervals", "which has no intervals", "delta method"),
        ("fixed", "Every parameter is fixed", "The minima"),
        ("no data", "Sampler health", "against the data"),
        ("forty", "group_39", "Mature females"),
        ("nuts", "The chains of the parameters", "Log evidence"),
    ],
)
def test_other_fits(fits, visit, tmp_path, name, present, absent):
    text = visit(gw.report(fits(name), tmp_path / "report.html")).inner_text("main")
    assert present in text
    assert absent not in text
    assert "nan" not in text.lower().split()


def changed(fit, statistics, verdict="converged", **residuals):
    tree = fit.tree.copy()
    tree["residuals"] = tree["residuals"].to_dataset().assign(residuals)
    tree.attrs |= {"statistics": pd.Series(fit.statistics | statistics).to_json(), "verdict": verdict}
    return gw.Fit(tree)


@pytest.mark.slow
def test_the_index_compares_only_like_with_like(fits, visit, declare, hostile, tmp_path):
    ml, sir = fits("ml"), fits("sir")
    weighted, correlated = changed(ml, {"aic": -99}), changed(ml, {"aic": -99})
    weighted.tree["data_sets"] = ml.tree["data_sets"].to_dataset().assign(weight=lambda sets: 2 * sets["weight"])
    correlated.hypothesis = gw.load(
        declare(), changes={"observations.counts.shared_covariance": [{"covariance": 1e-3}]}
    )
    by_folder = {
        "best #1": changed(ml, {"aic": 10}),
        "worse": changed(ml, {"aic": 13.5}),
        "unsound": changed(ml, {"aic": 0}, "not converged"),
        "scaled": changed(ml, {"aic": -99}, observed=lambda rows: 1.01 * rows["observed"]),
        "peeled": changed(ml, {"aic": -99}, used=lambda rows: rows["used"] & (rows["year"] < 2010)),
        "weighted": weighted,
        "correlated": correlated,
        "likely": changed(sir, {"log_evidence": -1}),
        "unlikely": changed(sir, {"log_evidence": -3}),
        "prior": fits("prior"),
    }
    page = visit(write_index(by_folder, tmp_path / "index.html", failed={hostile: "<i>no file</i>"}))
    assert {name: row[-1] for name, row in table(page, "AIC").items()} == {
        "best #1": "0.00",
        "worse": "3.50",
        "unsound": "–",
    }
    assert {name: row[-1] for name, row in table(page, "Bayes").items()} == {"likely": "0.00", "unlikely": "−2.00"}
    text = page.inner_text("main")
    assert "Not compared: scaled, peeled, weighted, correlated, prior." in text
    assert f"{hostile}: <i>no file</i>" in text
    link = page.get_by_role("link", name="best #1").evaluate("a => a.href")
    assert link == (tmp_path / "best #1" / "report.html").as_uri()


def test_a_reproduction_shows_its_misses_first(visit, hostile, tmp_path):
    columns = {
        "analysis": ["base", "base", hostile, hostile],
        "quantity": ["K", "trend", "year", "K"],
        "statistic": "median",
        "value": ["22756", "-0.5", "1880", "20000"],
    }
    tolerances = {("K", "median"): Tolerance(1000), ("year", "median"): Tolerance(2)}
    ours = {"base": {"K": 22624.2, "trend": -0.4}, hostile: {"year": 1891, "K": np.nan}}
    analyses = {
        name: Analysis(name, {(key, "median"): value for key, value in own.items()}, tolerances)
        for name, own in ours.items()
    }
    table = compared(pd.DataFrame(columns), analyses)
    reproduction = Reproduction("paper", hostile, ["A <note>."], {"base": "Converged."}, table)
    page = visit(page_of(reproduction).write(tmp_path / "index.html"))
    assert page.title() == hostile
    assert "1 of the 3 figures that have a tolerance" in page.locator(".callout").inner_text()
    assert page.locator("h2").all_inner_texts()[:2] == ["Misses", "Notes"]
    misses = page.locator("table").first.locator("tbody tr").all_inner_texts()
    assert [row.split("\t")[1:5] for row in misses] == [
        ["year", "median", "1880", "1891"],
        ["K", "median", "20000", "–"],
    ]
    assert page.locator("img").count() == 2


@pytest.mark.slow
def test_reporting_a_saved_fit_imports_neither_jax_nor_pyplot(fits, tmp_path):
    fits("sir").save(tmp_path / "fit.nc")
    code = (
        "import sys, graywhale_spatial as gw; gw.report(gw.open_fit('fit.nc'), 'report.html');"
        "print({'jax', 'matplotlib.pyplot'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert (done.stdout.strip(), done.stderr) == ("set()", "")
