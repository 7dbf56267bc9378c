import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from scipy import stats
from snapshots import RELEASED

import graywhale_spatial as gw
from graywhale_spatial.reporting import observed, style
from graywhale_spatial.reporting.trajectories import side_by_side


def drawn(ax, label):
    return next(each for each in ax.get_children() if each.get_label() == label)


def legend_of(figure):
    return dict(
        zip((text.get_text() for text in figure.legends[0].get_texts()), figure.legends[0].legend_handles, strict=True)
    )


def reordered(fit, **dims):
    """The same fit, with its saved arrays in another order than its declarations."""
    tree = fit.tree.copy()
    tree["trajectories"] = fit.trajectories.isel(dims)
    return gw.Fit(tree)


def test_a_series_shows_its_data_and_passes_through_its_predictions(fits):
    fit = fits("ml")
    figure = gw.plot_series(fit)
    counts, aerial = figure.axes
    assert drawn(counts, "observed").get_ydata().tolist() == [640, 760, 730, 880, 840, 950]
    first_bar = drawn(counts, "interval").get_segments()[0]
    assert first_bar[:, 1] == pytest.approx(640 * np.exp([-0.16449, 0.16449]), rel=1e-4)
    for ax, (_, rows) in zip((aerial, counts), fit.residuals.groupby("data_set"), strict=True):
        assert np.interp(rows["year"], *ax.lines[-1].get_data()) == pytest.approx(rows["predicted"].to_numpy())
    assert drawn(aerial, "observed").get_markerfacecolor() == "white"
    assert "shown, not fitted" in legend_of(figure)


def test_every_observation_of_every_kind_is_drawn(fits):
    fit = fits("every kind")
    series = [drawn(ax, "observed").get_ydata() for ax in gw.plot_series(fit).axes]
    rates = [drawn(ax, "observed").get_xdata() for ax in gw.plot_rates(fit).axes]
    assert np.sort(np.concatenate(series + rates)) == pytest.approx(np.sort(fit.residuals["observed"]))
    (ax,) = gw.plot_mixing(fit).axes
    assert ax.get_yticklabels()[0].get_text() == "near in coast, 2003"
    assert drawn(ax, "predicted").get_xdata() == pytest.approx(fit.residuals.query("kind == 'mixing'")["predicted"])


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_the_legend_names_the_right_fleet(fits, declare, hostile, order):
    fit = reordered(fits("ml"), fleet=order)
    fit.hypothesis = gw.load(declare() | {"fleets": dict(list(declare()["fleets"].items())[each] for each in order)})
    figure = gw.plot_catches(fit)
    taken = {
        to_hex(patch.get_facecolor()): (patch.get_data().values - patch.get_data().baseline).sum()
        for patch in figure.axes[0].patches
    }
    by_label = {label: taken[to_hex(key.get_facecolor())] for label, key in legend_of(figure).items()}
    assert by_label == pytest.approx({"zulu": 30, style.plain(hostile): 7}, rel=1e-3)


def test_panels_and_colours_follow_their_group(fits):
    seen = []
    for order in ([0, 1], [1, 0]):
        axes = gw.plot_trajectories(reordered(fits("ml"), group=order)).axes
        (ax,) = [each for each in axes if each.get_title("left") == "small"]
        assert ax.lines[0].get_ydata()[0] == pytest.approx(150)
        assert drawn(ax, "capacity").get_ydata()[0] == 300
        seen.append(ax.lines[0].get_color())
    assert seen[0] == seen[1]


def test_a_band_about_zero_is_shown_whole(fits):
    fit = fits("every kind")
    (ax,) = gw.plot_trajectories(fit, "deviation").axes
    outer = ax.collections[0].get_paths()[0].vertices[:, 1]
    ends = fit.trajectories["deviation"].sel(statistic=["q05", "q95"])
    assert (outer.min(), outer.max()) == pytest.approx((float(ends.min()), float(ends.max())))
    assert ax.get_ylim()[0] < outer.min() < outer.max() < ax.get_ylim()[1]


def test_the_index_legend_names_the_right_hypothesis(fits):
    abundance = fits("ml").trajectories["abundance"].sel(group=["small"])
    for given in ({"_b": abundance, "a": 2 * abundance}, {"a": 2 * abundance, "_b": abundance}):
        figure = side_by_side(given, "animals")
        first = {line.get_color(): line.get_ydata()[0] for line in figure.axes[0].lines}
        assert {name: first[key.get_color()] for name, key in legend_of(figure).items()} == pytest.approx(
            {"_b": 150, "a": 300}
        )


def test_the_diagram_stops_only_where_a_group_occurs(fits):
    (ax,) = gw.plot_structure(fits("every kind")).axes
    place = {text.get_text(): text.get_position() for text in ax.texts}
    stops = {
        (*point, line.get_marker(), line.get_markerfacecolor() == "white")
        for line in ax.lines
        if line.get_marker() in ("o", "s")
        for point in line.get_xydata()
    }
    expected = [("far", "sea", "s", False), ("far", "coast", "o", True), ("near", "coast", "o", False)]
    assert stops == {(place[group][0], place[area][1], *look) for group, area, *look in expected}


def test_priors_are_densities_and_a_log_uniform_one_is_flat(fits):
    (ax,) = gw.plot_priors(fits("sir"), names=["K"]).axes
    declared, constrained, posterior = (patch.get_data() for patch in ax.patches)
    for each in (declared, constrained, posterior):
        assert each.values @ np.diff(each.edges) == pytest.approx(1, abs=0.01)
    assert declared.values == pytest.approx(1 / np.log10(5000 / 500), abs=0.35)
    assert posterior.values.max() > 1.5 * declared.values.max()


def test_pairs_give_the_rank_correlation(fits):
    fit = fits("sir")
    (ax,) = gw.plot_pairs(fit).axes
    expected = fit.draws.to_dataframe().corr(method="spearman").at["K", "start"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("K", "start")
    assert ax.texts[0].get_text() == f"ρ = {expected:.2f}".replace("-", "−")


def test_a_pair_of_only_two_draws_is_drawn_between_them():
    hypothesis = gw.open_fit(RELEASED / "ml.nc").hypothesis
    given = gw.fit_from_draws(hypothesis, [{"K": 900, "start": 0.5}, {"K": 1100, "start": 0.4}])
    (ax,) = given.plot_pairs().axes
    assert ax.get_ylim() == pytest.approx((0.4, 0.5)) and len(ax.collections) == 1


def test_each_start_is_shown_by_how_it_ended(fits):
    tree = fits("ml").tree.copy()
    ends = {"objective": ("start", [1.0, 1.0, 4.0, 900.0, np.inf]), "settled": ("start", [1, 1, 1, 0, 0])}
    tree["optimisation"] = tree["optimisation"].to_dataset().drop_dims("start").assign(ends)
    tree.attrs["statistics"] = '{"starts_at_best": 2}'
    (ax,) = gw.plot_minima(gw.Fit(tree)).axes
    labels = ["reached the best value", "another minimum", "stopped short", "no possible population"]
    assert [drawn(ax, label).get_xdata().tolist() for label in labels] == [[1, 2], [3], [4], [5]]
    assert np.sinh(drawn(ax, "another minimum").get_ydata()) == pytest.approx([3])


@pytest.mark.parametrize(
    ("name", "plot", "options", "message"),
    [
        ("ml", "plot_mixing", {}, "two has no mixing proportions"),
        ("ml", "plot_rates", {}, "no estimate of mean bycatch"),
        ("ml", "plot_bycatch", {}, "no bycatch"),
        ("ml", "plot_immigration", {}, "no dispersal"),
        ("ml", "plot_priors", {}, "use the method 'sir'"),
        ("ml", "plot_predictive_checks", {}, "use the method 'sir'"),
        ("ml", "plot_trajectories", {"quantity": "abundnce"}, "did you mean 'abundance'"),
        ("ml", "plot_trajectories", {"names": ["smal"]}, "did you mean 'small'"),
        ("ml", "plot_trajectories", {"names": []}, "at least one group"),
        ("sir", "plot_minima", {}, "needs the method 'ml'"),
        ("sir", "plot_chains", {}, "no Markov chains"),
        ("sir", "plot_pairs", {"names": "K"}, "needs two parameters"),
        ("prior", "plot_residuals", {}, "fitted to no data"),
        ("every kind", "plot_catches", {}, "no fleet"),
    ],
)
def test_a_figure_that_does_not_apply_says_why(fits, name, plot, options, message):
    with pytest.raises(gw.InputError, match=message):
        getattr(gw, plot)(fits(name), **options)


def test_only_a_fit_is_reported(tmp_path):
    with pytest.raises(gw.InputError, match="open_fit"):
        gw.report("fit.nc", tmp_path / "report.html")


def test_the_counts_of_one_year_are_drawn_as_their_total_with_its_interval():
    rows = pd.DataFrame({"year": [2001, 2001, 2002], "observed": [3.0, 4, 1], "predicted": [2.0, 4, 0.5]})
    totals = observed._totals(rows.assign(total_sd=rows["predicted"] ** 0.5))
    assert totals[["observed", "predicted"]].to_numpy().tolist() == [[7, 6], [1, 0.5]]
    assert totals[["low", "high"]].to_numpy().tolist() == stats.poisson([[6], [0.5]]).ppf([0.05, 0.95]).tolist()
