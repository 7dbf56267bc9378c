"""The map, the reader's choices, exported files and fonts."""

import struct

import matplotlib
import numpy as np
import pandas as pd
import pytest

import graywhale_spatial as gw
from graywhale_spatial.cli import main
from graywhale_spatial.reporting import canvas, geography, style
from graywhale_spatial.reporting.page import Page, rounded, with_error

WEST, EAST = {"latitude": 53, "longitude": 162}, {"latitude": 58, "longitude": -160}
needs_coastlines = pytest.mark.skipif(not geography.has_coastlines(), reason="needs the extra map")


def drawn(ax, label):
    return next(each for each in ax.get_children() if each.get_label() == label)


def placed(fit, **areas):
    """The same fit, with its areas on the map."""
    moved = gw.Fit(fit.tree)
    moved.hypothesis = fit.hypothesis.with_changes({f"areas.{name}": each for name, each in areas.items()})
    return moved


@pytest.mark.parametrize("coastlines", [pytest.param(True, marks=needs_coastlines), False])
def test_a_map_runs_across_the_date_line(fits, hostile, monkeypatch, coastlines):
    if not coastlines:
        monkeypatch.setattr(geography, "_data", lambda: None)
    outline = [[178, 50], [-178, 50], [-178, 52], [178, 52]]
    ax = gw.plot_map(placed(fits("ml"), bay={"position": WEST}, sound={"outline": outline})).axes[0]
    assert drawn(ax, hostile).get_xydata() % 360 == pytest.approx(np.array([[162, 53], [180, 51]]))
    assert drawn(ax, "small").get_xydata() % 360 == pytest.approx(np.array([[180, 51]]))
    assert np.ptp(ax.get_xlim()) < 40 and np.ptp(ax.patches[0].get_xy()[:, 0]) == 4
    assert bool(ax.collections[0].get_paths()) == coastlines


@pytest.mark.parametrize(
    ("outline", "inside"),
    [
        ([[-180, -70], [180, -70], [180, -60], [-180, -60]], {-65}),
        ([[0, -70], [180, -70], [360, -70], [360, -60], [0, -60]], {-65}),
        ([[-180, -60], [-60, -62], [60, -58], [180, -60]], {-65, -80}),
        ([[0, 60], [-120, 60], [120, 60]], {75}),
    ],
)
def test_an_outline_round_the_pole_is_drawn(fits, outline, inside):
    ax = gw.plot_map(placed(fits("ml"), bay={"outline": outline})).axes[0]
    shapes = [matplotlib.path.Path(patch.get_xy()) for patch in ax.patches]
    assert np.ptp(ax.get_xlim()) == 360
    for longitude in np.linspace(*ax.get_xlim(), 9)[1:-1] + 1:
        covered = {y for y in (-80, -65, -50, 50, 75) if any(each.contains_point((longitude, y)) for each in shapes)}
        assert covered == inside


@needs_coastlines
def test_land_is_where_it_belongs_and_a_route_goes_round_it():
    low, high = np.array([-200.0, 45]), np.array([-140.0, 70])
    shapes = [matplotlib.path.Path(each) for each in geography.land(low, high)]
    alaska, siberia, bering_sea = (-155, 65), (-199, 68), (-178, 58)
    assert [any(each.contains_point(at) for each in shapes) for at in (alaska, siberia, bering_sea)] == [
        True,
        True,
        False,
    ]
    (route,) = geography.SeaRoutes(np.array([[-160, 57.5], [-150, 58]]), low, high).joining([0, 1])
    assert route[:, 1].min() < 55.2  # round the Alaska Peninsula


def test_a_map_shows_the_latest_mixing(fits):
    fit = placed(fits("every kind"), sea={"position": WEST}, coast={"position": EAST})
    margins, latest = gw.plot_map(fit).axes[1], fit.residuals.query("kind == 'mixing' and year == 2006")
    whole, fitted = margins.patches[-2:] if margins.patches[-1].get_label() == "_nolegend_" else margins.patches[-3:-1]
    assert fitted.get_width() / whole.get_width() == pytest.approx(latest["predicted"].item())
    assert (drawn(margins, "observed").get_xdata()[0] - whole.get_x()) / whole.get_width() == pytest.approx(0.5)


def test_a_position_off_the_globe_is_refused():
    with pytest.raises(gw.InputError, match=r"areas\.japan\.position\.latitude"):
        gw.load("rangewide-3e", changes={"areas.japan.position": {"latitude": 141, "longitude": 35}})


def test_every_shipped_place_is_on_the_map():
    for hypothesis in map(gw.load, gw.shipped_names()):
        assert all(area.position or area.latent for area in hypothesis.areas.values())


def test_the_interval_is_the_readers(fits, hostile):
    fit = fits("sir")
    band = gw.plot_trajectories(fit, names=[hostile], interval=95).axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(fit.trajectories["abundance"].sel(statistic="q975", group=hostile).max())
    bar = drawn(gw.plot_series(fit, interval=95).axes[0], "interval").get_segments()[0][:, 1]
    assert bar == pytest.approx(640 * np.exp([-0.196, 0.196]), rel=1e-4)
    assert fit.summary(interval=95).columns.tolist() == [*fit.summary().columns, "q025", "q975"]


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"interval": 0.95}, "give the interval as 90 or 95"),
        ({"status_years": [2030]}, "two has no status in 2030; give a year from 1995 to 2012"),
        ({"export": True}, "give export the folder"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused(fits, tmp_path, choice, message):
    with pytest.raises(gw.InputError, match=message):
        gw.report(fits("ml"), tmp_path / "report.html", **choice)


def test_derived_numbers_have_the_draws_of_their_prior_and_their_posterior(fits, hostile):
    fit = fits("sir")
    saved = fit.tree["derived"].to_dataset()
    last = fit.trajectories["depletion"].sel(year=2012, group=hostile, statistic="q50")
    assert saved["posterior"].sel(quantity=f"depletion:{hostile}:2012").median() == pytest.approx(
        float(last), abs=0.005
    )
    prior = saved["constrained_prior"].sel(quantity=f"carrying_capacity:{hostile}")
    assert prior.median() == pytest.approx(np.sqrt(500 * 5000), rel=0.1)
    (ax,) = gw.plot_priors(fit, derived=True, names=[f"abundance:{hostile}:2012"]).axes
    assert ax.patches[1].get_data().values.max() > 2 * ax.patches[0].get_data().values.max()


def test_overlaid_fits_pass_through_their_own_predictions(fits):
    ax = gw.plot_fits([fits("ml"), fits("fixed")]).axes[0]
    for label, name in (("two", "ml"), ("two (2)", "fixed")):
        rows = fits(name).residuals.query("data_set == 'counts'")
        assert np.interp(rows["year"], *drawn(ax, label).get_data()) == pytest.approx(rows["predicted"].to_numpy())


def test_exploitation_is_the_catch_over_the_abundance(fits, hostile):
    depletion, rate = drawn(gw.plot_exploitation(fits("fixed"), names=[hostile]).axes[0], "path").get_data()
    assert rate[2001 - 1995] == pytest.approx(30 / (1000 * depletion[2001 - 1995])) and not rate[:6].any()


@pytest.mark.slow
def test_export_has_every_figure_and_table_and_goes_with_its_page(fits, tmp_path, monkeypatch):
    def report(*options):
        monkeypatch.setattr("sys.argv", ["graywhale", "report", str(folder), "--out", str(tmp_path), *options])
        with pytest.raises(SystemExit, match="0"):
            main()

    folder = tmp_path / "two"
    fits("fixed").save(folder / "fit.nc")
    report("--export")
    page, exported = (folder / "report.html").read_text(encoding="utf-8"), folder / "export"
    assert len(list(exported.glob("*.pdf"))) == len(list(exported.glob("*.png"))) == page.count("<figure>") > 4
    assert len(list(exported.glob("*.csv"))) == page.count("<table>")
    assert struct.unpack(">I", (exported / "figure-01.png").read_bytes()[16:20]) == (8.4 * 300,)
    assert "table-01.csv\nTable 1. Status in 2012." in (exported / "captions.txt").read_text(encoding="utf-8")
    assert pd.read_csv(exported / "table-01.csv")["Carrying capacity"].tolist() == ["1,000", "300"]
    report("--interval", "95")
    assert not exported.exists() and (folder / "fit.nc").exists()


def test_the_users_matplotlib_settings_do_not_reach_a_figure(fits):
    def picture():
        return canvas.rendered(gw.plot_series(fits("ml")), "png", 40)

    plain = picture()
    with matplotlib.rc_context(
        {"text.usetex": True, "axes.facecolor": "black", "font.family": "serif", "savefig.bbox": "tight"}
    ):
        assert picture() == plain
        assert gw.plot_trajectories(fits("ml"))._repr_png_().startswith(b"\x89PNG")
        assert matplotlib.rcParams["text.usetex"]


def test_letters_get_an_installed_font_or_else_the_page_says_so(caplog):
    page = Page("t")
    page.figure(style.panels(["ℊ"])[0], "In a font that comes with Matplotlib.")
    assert "No font" not in page.html()
    page.figure(style.panels(["\U00011700"])[0], "In a script that few computers have.")
    if canvas._fonts_with(frozenset("\U00011700"))[1]:
        assert "No font on the computer" in page.html() and "No font on the computer" in caplog.text


def test_a_long_title_is_wrapped_whole_and_never_cut_in_the_middle():
    title = "The whales that the California shore counts cover in winter"
    assert style.panels([title] * 3)[1][0].get_title("left").split() == title.split()
    assert style.plain(title, 30) == "The whales that the…"


def test_numbers_in_sentences():
    assert [with_error(-2.1512, error) for error in (0.004, 0.12, 0)] == ["−2.151 ± 0.004", "−2.15 ± 0.12", "−2.15"]
    assert [rounded(*each) for each in ((21146, 3), (16.3, 3), (1.026, 2), (0.00325, 2))] == [
        "21,100",
        "16",
        "1.03",
        "0.0032",
    ]


def test_derived_numbers_without_a_description_are_told_apart():
    now, lowest = (
        gw.Derived(quantity="depletion", year=2019),
        gw.Derived(quantity="depletion", statistic="minimum", group="a"),
    )
    assert (now._meaning, lowest._meaning) == ("depletion in 2019", "minimum depletion of a")
