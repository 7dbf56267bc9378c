"""The twelve trials of Brandon & Punt (2013)."""

import pytest

import graywhale_spatial as gw
from graywhale_spatial.papers import agreement, brandon_punt_2013
from graywhale_spatial.papers.reproduction import published

# The paper's Table 1: future deviations, and the chance of an event.
SCENARIOS = {
    "H0": ("none", 0),
    "H1": ("index", 0),
    "H2": ("index", 0.0625),
    "H3": ("index", "historical"),
    "H4": ("random", "historical"),
    "H5": ("random", 0),
}


def test_every_published_trial_is_shipped_as_the_paper_defines_it():
    names = set(published("brandon-punt-2013")["analysis"])
    assert len(names) == 12
    for name in names:
        trial = gw.load_trial(name)
        ice, hunt = trial.environment["ice"], trial.fleets["hunt"]
        assert (ice.deviations, ice.event_chance) == SCENARIOS[name[:2]]
        assert ice.events_above_depletion == (0.4 if ice.event_chance == "historical" else None)
        assert (hunt.rule, hunt.need) == ("strike_limit", {2009: 150, 2098: {"BN": 340, "HN": 530}[name[3:]]})
        assert (trial.first_year, trial.last_year, trial.replicates) == (2009, 2098, 1601)


@pytest.mark.slow
def test_the_published_table(fitted, monkeypatch, tmp_path):
    monkeypatch.setattr(brandon_punt_2013, "fit", lambda name, seed: fitted(name))
    result = gw.reproduce("brandon-punt-2013")
    result.save(tmp_path)
    assert result.table["computed"].notna().all()
    assert result.table["within"].notna().sum() == 60
    assert result.misses.empty, result.misses
    assert all("1,601 replicates, 0 failed" in remark for remark in result.remarks.values())
    clear = result.table[agreement.is_clear_change(result.table)]
    assert clear["change_within"][clear["analysis"].str.match("H[045]")].all()  # The ice trials' changes do not agree.
    computed = result.table.set_index(["quantity", "statistic", "analysis"])["computed"].sort_index()
    for need in ("BN", "HN"):
        depletion = {name: computed["D1", "median", f"{name}-{need}"] for name in SCENARIOS}
        assert min(depletion["H1"], depletion["H2"], depletion["H3"]) > depletion["H0"]
        assert min(depletion, key=depletion.get) == "H4"
    assert all(computed["N9", "q95", f"{name}-HN"] < 0.995 for name in SCENARIOS)  # Taking the need would give 1.


@pytest.mark.slow
def test_the_algorithm_spares_a_declining_stock(fitted):
    decline = {"survival": 0.96, "years": {"from": 2015, "to": 2098}}
    trial = gw.load_trial("H5-HN", changes={"events.decline": decline})
    managed, unmanaged = (gw.evaluate(fitted("enp-environment"), trial, rule=rule) for rule in ("strike_limit", "need"))
    assert not managed.failures
    assert (managed.paths["limit"].sel(year=2098) < 530).all()
    assert (managed.replicates["D1"] >= unmanaged.replicates["D1"]).all()
    assert managed.replicates["died_out"].mean() < unmanaged.replicates["died_out"].mean() / 2
