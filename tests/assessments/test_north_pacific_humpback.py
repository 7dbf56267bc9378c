"""The IWC's North Pacific humpback model (Punt, extended by Liu), declared in JSON alone.

`refit` columns are a separate implementation's, under this package's conventions; the rest are the source's own
results. See docs/validation.md.
"""

import numpy as np
import pandas as pd
import pytest

import graywhale_spatial as gw

TOLERANCES = {"base-b2f1": (0.03, 0.06), "covariates-b2f1": (0.06, 0.04)}  # of K, and of abundance by stock and ground


@pytest.fixture
def run(beside):
    def loaded(name, **options):
        path = beside(f"north-pacific-humpback/{name}", "north-pacific-humpback.json")
        tables = {each.stem: pd.read_csv(each) for each in path.parent.glob("*.csv")}
        return gw.load(path, scenarios=["covariates"] * name.startswith("covariates"), **options), tables

    return loaded


def our_values(parameters, column):
    """There, a positive deviation lowers survival."""
    rows, values = parameters.assign(value=parameters[column]), {}
    for row in rows.itertuples():
        values |= {
            "log_capacity": {f"K_{row.stock}": np.exp(row.value)},
            "start_logit": {f"d_{row.stock}": row.value},
            "mixing_logit": {f"m_{row.stock}_{row.ground}": row.value},
            "log_sigma": {"sigma": np.exp(row.value)},
            "slope": {f"slope_{row.ground}_{row.covariate}": -row.value},
            **{f"v{number}": {f"cv_{number}": abs(row.value) ** 0.5} for number in (2, 3)},
        }.get(row.name, {})
    for ground, own in rows[rows["name"].isin(["score", "epsilon"])].groupby("ground"):
        values[f"{ground}_scores"] = -own["value"].to_numpy() / values.get("sigma", 1)
    return values


def test_each_part_of_the_objective_at_the_refits_values(run):
    hypothesis, tables = run("base-b2f1")
    found = gw.log_likelihood(hypothesis, our_values(tables["parameters"], "refit"))
    parts, wanted = -found["by_data_set"].to_series(), tables["likelihood"].set_index("component")["refit"]
    ours = [parts.iloc[:-4].sum(), *parts.iloc[-4:], found["penalties"].sum()]
    assert ours == pytest.approx([*wanted.iloc[:5], wanted["penalties"]], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", TOLERANCES)
def test_a_fit_from_ordinary_starts(run, name):
    hypothesis, tables = run(name)
    fit = gw.fit(hypothesis)
    assert fit.verdict != "not converged"
    assert fit.statistics["objective"] == pytest.approx(tables["likelihood"]["refit"].iloc[-1], abs=0.01)
    rows, numbers = tables["trajectories"], fit.trajectories["area_abundance"].sel(statistic="estimate").to_series()
    rows["ours"] = numbers.loc[list(zip(rows["year"], rows["area"], strict=True))].to_numpy()
    np.testing.assert_allclose(rows["ours"], rows["refit"], rtol=0.001)
    recent = rows[rows["year"] >= 1990]
    misses = (recent["ours"] / recent["abundance_at_census"] - 1).abs()
    assert misses.max() < TOLERANCES[name][1] and misses[recent["area"] == "total"].max() < 0.02
    saved, ours = our_values(tables["parameters"], "estimate"), fit.parameters["estimate"]
    for parameter, value in saved.items():
        within = {"K": {"rel": TOLERANCES[name][0]}, "sigma": {"rel": 0.05}, "slope": {"abs": 0.05}}
        if tolerance := within.get(parameter.partition("_")[0]):
            assert ours[parameter] == pytest.approx(value, **tolerance)
    if "sigma" in saved:  # Toward a larger σ the Hessian turns singular, where any σ would seem to fit.
        assert fit.parameters.loc["sigma", "q975"] < 1.2
        assert any("breaks down before the end of the interval of sigma" in each for each in fit.warnings)
    errors = tables["parameters"].query("name == 'log_capacity'").set_index("stock")["se"]
    capacities = fit.parameters.loc["K_" + errors.index]
    np.testing.assert_allclose(capacities["sd"] / capacities["estimate"], errors, rtol=0.15)


@pytest.mark.slow
def test_the_same_file_declares_the_other_stock_structure(run):
    fixed = run("base-b1f1")[1]["fixed"].set_index("name")["estimate"].to_dict()
    fit = gw.fit(run("base-b1f1", changes=fixed)[0])
    assert (len(fit.hypothesis.stocks), len(fit.hypothesis.groups)) == (4, 15)
    assert fit.verdict != "not converged" and fit.statistics["starts_at_best"] > 1
    assert not fit.tree["optimisation"]["bound"].any()
