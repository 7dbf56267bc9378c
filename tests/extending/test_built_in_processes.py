"""A built-in process or regulation is a user's class that we ship: a copy of its source does all that it does."""

import copy
import re
import sys

import copies
import numpy as np
import pytest
import xarray as xr

import graywhale_spatial as gw
from graywhale_spatial.components.processes import SECTION_CLASSES
from graywhale_spatial.declarations import kinds

YEARS = range(2000, 2012)
SERIES = [{"year": year, "value": year % 3} for year in YEARS]
CATCHES = [{"year": year, "female": 20 + year % 4, "male": 15} for year in range(2000, 2004)]
SETTINGS = {
    "fleet": {"area": "bay", "catches": CATCHES, "ages": {"from": 2}, "multipliers": {"lost": {"factor": 1.2}}},
    "bycatch": {"catchability": 0.01, "effort": SERIES, "ages": {"to": 3}},
    "dispersal": {"from": "a", "to": "b", "rate": 0.02, "balanced": True, "pulses": {"2004": 9}},
    "event": {"years": [2003], "survival": 0.9, "groups": ["a"]},
    "environment": {
        "covariates": {"ice": {"table": SERIES, "slope": 0.2}},
        "event_years": [2005],
        "event_deviation": -1,
    },
    "capacity": {"multiplier": {"by_year": {"2002": 1, "2020": 0.7}}},
    "natural_mortality": {"multiplier": {"by_year": {"2002": 1, "2020": 1.5}}, "ages": {"to": 2}},
}
"""Settings for each built-in kind of process. A new kind fails the test until it has some."""
DATA = {
    "dead": {
        "kind": "bycatch",
        "area": "bay",
        "table": [{"first_year": 2001, "last_year": 2005, "estimate": 3, "cv": 0.3}],
    },
    "moved": {
        "kind": "immigration",
        "dispersal": "dispersal",
        "years": {"from": 2001, "to": 2005},
        "estimate": 9,
        "sd": 3,
    },
    "index": {"kind": "environment", "environment": "environment", "table": SERIES, "slope": 1, "noise": 1},
}
TRIAL = {
    "years": 10,
    "replicates": 8,
    "fleets": {"fleet": {"rule": "pbr"}, "boats": {"catch": 3}},
    "surveys": {"count": {"every": 2}},
    "effort": {"bay": 2},
    "environment": {"environment": {"event_chance": 0.3}},
}
REGULATIONS = {
    "pella_tomlinson": ({}, {"msyr": 0.04, "msyl": 0.7}),
    "exponential": ({}, {"strength": 0.8}),
    "none": ({}, None),
    "linear_mortality": ({"share": 0.5, "ages": {"to": 2}}, None),
}


def modules_of(base):
    return list(dict.fromkeys(sys.modules[cls.__module__] for cls in copies.built_in(base)))


def declared(two_groups, prefix):
    """With one process of each kind: in its own section, or as a copy under `processes`."""
    hypothesis = copy.deepcopy(two_groups)
    hypothesis["observations"] |= DATA
    boats = hypothesis["fleets"].pop("boats")
    sections = {kinds.kind_of(cls): section for section, cls in SECTION_CLASSES.items()}
    in_order = sorted(map(kinds.kind_of, copies.built_in(gw.Process)), key=lambda kind: [*sections, kind].index(kind))
    for kind, name, settings in [(kind, kind, SETTINGS[kind]) for kind in in_order] + [("fleet", "boats", boats)]:
        section = sections[kind] if kind == "bycatch" or (kind in sections and not prefix) else "processes"
        hypothesis.setdefault(section, {})["bay" if kind == "bycatch" else name] = {"kind": prefix + kind} | settings
    return hypothesis


def numbers_in(page):
    """Of the status section, whose tables hold all the advice."""
    text = page.read_text(encoding="utf-8")
    tables = re.findall(r"(?s)<table.*?</table>", text[text.rindex("Status in detail") :])[:5]
    return sorted(re.findall(r"\d[\d,.]*", re.sub(r"<[^>]+>", " ", " ".join(tables)))), text.count("<figure")


def assert_same(one, other):
    assert set(one.data_vars) == set(other.data_vars)
    numbers = [name for name in one.data_vars if one[name].dtype.kind == "f"]
    xr.testing.assert_allclose(one[numbers], other[numbers].reindex_like(one[numbers]), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    "module", [*modules_of(gw.Process), *modules_of(gw.Regulation)], ids=lambda each: each.__name__
)
def test_each_uses_only_public_names(module):
    assert copies.private_names(module) == set()


@pytest.mark.slow
@pytest.mark.core
def test_copies_of_the_processes_give_the_same_fit_report_and_trial(two_groups, tmp_path):
    with copies.copied(*modules_of(gw.Process)):
        original, copied = (gw.fit(declared(two_groups, prefix), starts=1) for prefix in ("", "my_"))
        assert len(copied.hypothesis.outside_classes()) == len(copies.built_in(gw.Process))
        assert_same(original.trajectories, copied.trajectories)
        assert copied.statistics["objective"] == pytest.approx(original.statistics["objective"], abs=1e-8)
        assert copied.warnings == original.warnings and any("stop abruptly" in each for each in original.warnings)
        assert numbers_in(copied.report(tmp_path / "copied.html")) == numbers_in(original.report(tmp_path / "one.html"))
        first, second = (each.evaluate(TRIAL, uncertainty=False) for each in (original, copied))
        assert_same(first.paths, second.paths)
        assert_same(first.replicates, second.replicates)
        assert (first.warnings, sorted(first.notes)) == (second.warnings, sorted(second.notes))
        copied.save(tmp_path / "fit.nc")
    without_classes = gw.open_fit(tmp_path / "fit.nc").report(tmp_path / "again.html")
    assert numbers_in(without_classes) == numbers_in(tmp_path / "one.html")


@pytest.mark.parametrize("cls", copies.built_in(gw.Regulation), ids=lambda cls: cls.__name__)
def test_a_copy_of_a_regulation_gives_the_same_run_and_reference_points(two_groups, cls):
    kind = kinds.kind_of(cls)
    settings, productivity = REGULATIONS[kind]

    def run(prefix):
        hypothesis = copy.deepcopy(two_groups)
        density = {"form": {"kind": prefix + kind} | settings}
        hypothesis["life_history"] |= {"density": density, "productivity": productivity}
        return gw.build(hypothesis).simulate(quantities=["abundance", "calves", "msy", "msyl", "lambda_max"])

    with copies.copied(*modules_of(gw.Regulation)):
        original, copied = run(""), run("my_")
    assert_same(original, copied)
    assert np.isnan(original.msyl).all() == (kind == "none")
