"""The pages as a reader's browser shows them."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import graywhale_spatial as gw
from graywhale_spatial.papers.agreement import compared
from graywhale_spatial.papers.analysis import Analysis, Tolerance
from graywhale_spatial.papers.reproduction import Reproduction
from graywhale_spatial.reporting.diagnostics.pages import write_comparison
from graywhale_spatial.reporting.index import index_page
from graywhale_spatial.reporting.page import Page
from graywhale_spatial.reporting.reproduction import page_of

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
    assert page.locator("h2").first.inner_text() == "How far to trust it"
    assert page.locator("h2 + .callout strong").first.inner_text() == "Converged with warnings"
    assert page.locator("h2 ~ .callout li").all_inner_texts() == fit.warnings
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
        ("no intervals", "which has no intervals", "profile likelihood"),
        ("fixed", "Every parameter is fixed", "The minima"),
        ("no data", "Sampler health", "against the data"),
        ("forty", "group_39", "Mature females"),
        ("nuts", "The chains of the parameters", "The minima"),
    ],
)
def test_other_fits(fits, visit, tmp_path, name, present, absent):
    text = visit(gw.report(fits(name), tmp_path / "report.html")).inner_text("main")
    assert present in text
    assert absent not in text
    assert "nan" not in text.lower().split()


def before_the_first_section(page):
    return page.inner_text("main").partition(page.locator("nav").inner_text())[0]


def test_a_report_opens_with_the_status_that_the_reader_chose(fits, visit, hostile, tmp_path):
    fit = fits("sir")
    page = visit(gw.report(fit, tmp_path / "report.html", interval=95, status_years=[2003, 2012]))
    then = fit.trajectories["abundance"].sel(year=2003, group=hostile)
    middle, low, high = (float(f"{then.sel(statistic=each).item():.3g}") for each in ("q50", "q025", "q975"))
    opening = before_the_first_section(page)
    assert "Status in 2003" in opening and f"{middle:,.0f} animals (95% interval {low:,.0f} to {high:,.0f})" in opening
    assert "Main caveats" in opening and "stand-ins" in opening and "Figure 1." in opening
    assert table(page, "Status in 2003") != table(page, "Status in 2012")
    assert "97.5%" in page.locator("th").all_inner_texts()
    assert not re.search(r"1\+|aged 1|± 0\.00\b", page.inner_text("main"))


@pytest.mark.slow
def test_several_fits_open_with_the_range_of_their_answers(fits, visit, tmp_path):
    page = visit(gw.report([fits("ml"), fits("sir"), fits("prior")], tmp_path / "index.html"))
    assert re.search(r"\d to [\d,]+ animals, or [\d.]+ to [\d.]+ of K", before_the_first_section(page))
    assert "All: The fit rests on stand-ins" in before_the_first_section(page)
    assert "what each hypothesis predicts" in pictures(page) and not page.locator("td a").count()


@pytest.mark.slow
def test_a_comparison_opens_with_its_leader_the_status_and_the_warnings(fits, visit, tmp_path):
    compared = gw.compare([fits("ml"), fits("fixed")])
    opening = before_the_first_section(visit(write_comparison(compared, "none", tmp_path, {}, [])))
    assert all(words in opening for words in ("The weights are two", "Status in 2012", "stand-ins"))


def test_a_trial_opens_with_its_rules_by_trials(fits, visit, hostile, tmp_path):
    def one_percent(known):
        return 0.01 * known.estimates[-1]

    fleets = {"zulu": {"rule": "pbr", "need": 20}, hostile: {"catch": 0}}
    trials = [
        {"name": f"bias-{each}", "years": 10, "fleets": fleets, "surveys": {"a": {"area": "bay", "bias": each}}}
        for each in (1, 2)
    ]
    outcomes = [
        gw.evaluate(fits("sir"), each, rule=rule, replicates=64) for each in trials for rule in ("pbr", one_percent)
    ]
    page = visit(gw.report_outcomes(outcomes, tmp_path))
    assert page.locator("table").first.locator("th").all_inner_texts() == ["measure", "trial", "PBR", "one percent"]
    assert (
        f"{outcomes[1].replicates['D1'].sel(group=hostile).median():.3f}"
        in page.locator("tbody td").nth(3).inner_text()
    )
    assert "small" not in page.locator("table").first.inner_text() and "()" not in before_the_first_section(page)


def test_a_name_is_not_broken_in_a_narrow_cell(visit, tmp_path):
    written = Page("t")
    written.table(pd.DataFrame({"name": ["rangewide-3e:high-japan"], "words": ["many words " * 80]}))
    assert (
        visit(written.write(tmp_path / "page.html")).locator("td .name").evaluate("e => e.getClientRects().length") == 1
    )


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
    page = visit(index_page(by_folder, {hostile: "<i>no file</i>"}).write(tmp_path / "index.html"))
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
    assert "1 of the 3 values that have a tolerance" in page.locator(".callout").inner_text()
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
    said = [line for line in done.stderr.splitlines() if not line.startswith("note: No font on the computer")]
    assert (done.stdout.strip(), said) == ("set()", [])
