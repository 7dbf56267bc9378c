"""Measurements that `run.py` takes inside a process of their own. Each prints one JSON object of seconds or rates."""

import itertools
import json
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import graywhale_spatial as gw
from graywhale_spatial.backend.compilation import cache_on_disk
from graywhale_spatial.inference.best_fit.laplace import objective_of
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.methods import LAPLACE
from graywhale_spatial.inference.objective import Objective

SMALL = {"groups": 4, "areas": 40, "years": 80, "draws": 8192, "replicates": 2048, "sets": 4, "scores": 20}


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def timed(work: Callable[[], Any], times: int) -> dict[str, float]:
    first, each = seconds(work), float(np.median([seconds(work) for _ in range(times)]))
    return {"compile": first - each, "each": each}


def one_gradient(likelihood: Likelihood) -> Callable[[], Any]:
    objective = Objective(likelihood)
    return partial(objective, objective.box.coordinates(likelihood.space.start))


def gradient() -> dict[str, float]:
    return timed(one_gradient(Likelihood(gw.build("rangewide-3e"))), 2000)


def gradients() -> dict[str, float]:
    """Seconds for each of a batch, on one core."""
    model, random = gw.build("rangewide-3e"), np.random.default_rng(0)
    starts = zip(model.space.names, model.space.start, strict=True)
    values = {name: start * random.lognormal(0, 0.01, 2048) for name, start in starts}
    with gw.workers(1):
        return {"each": timed(partial(gw.log_likelihood, model, values, gradient=True), 5)["each"] / 2048}


def trials(path: str) -> dict[str, float]:
    fit, names = gw.open_fit(path), [f"H{index}-{need}" for need in ("BN", "HN") for index in range(6)]
    compiling = seconds(lambda: [gw.evaluate(fit, name, replicates=8) for name in names[:6]])
    return {"compile": compiling, "each": seconds(lambda: [gw.evaluate(fit, name) for name in names]) / (12 * 1601)}


def seasons() -> dict[str, float]:
    """Seconds for a replicate of the Makah trial: with an expected catch, as shipped, and with demographic chance."""
    draw = {"survival": 0.983, "birth_interval": 2.1, "age_at_first_birth": 7, "event_survival": 0.87, "K_pcfg": 210}
    draw |= {"north_1968_as_counted": 13_000, "pcfg_1968": 140, "cv_california": 0.15, "cv_pcfg": 0.08}
    fit = gw.fit_from_draws("makah-2012", [draw | {"K_north": each} for each in np.linspace(20_000, 25_000, 100)])
    forms = {"expected": {"fleets.makah.season": None}, "each": {}, "chance": {"demographic_chance": True}}
    trials = {name: gw.load_trial("makah-hunt", changes=each | {"replicates": 1792}) for name, each in forms.items()}
    return {name: timed(partial(gw.evaluate, fit, trial), 1)["each"] / 1792 for name, trial in trials.items()}


def catch_limits(path: str) -> dict[str, float]:
    """Seconds for a limit, on average over the cases in a file: for the algorithm, and with reading its tables."""
    from graywhale_spatial.management.catch_limit.nominal import Evidence

    def from_tables(case: dict[str, Any]) -> Any:
        catches = dict(enumerate(case["catches"], case["first_year"]))
        options = {"covariance": case.get("log_covariance"), "zero_estimates": case.get("zero_estimates")}
        return gw.catch_limit(catches, case["surveys"], year=case["year"], probability=case["probability"], **options)

    def from_arrays(case: dict[str, Any]) -> Callable[[], Any]:
        rows = sorted([*case["surveys"], *case.get("zero_estimates", [])], key=lambda row: row["year"])
        keys = ("year", "estimate", "multiplier")
        years, estimates, multipliers = np.array([[row.get(key, np.nan) for row in rows] for key in keys])
        covariance = np.array(case.get("log_covariance") or [row["cv"] ** 2 for row in case["surveys"]])
        positions = years.astype(int) - case["first_year"]
        evidence = Evidence(np.array(case["catches"], float), positions, estimates, covariance, multipliers)
        return partial(gw.CatchLimitAlgorithm(probability=case["probability"]).algorithm(), evidence)

    cases = json.loads(Path(path).read_text(encoding="utf-8"))["cases"]
    calls = [from_arrays(case) for case in cases]
    found = timed(lambda: [call() for call in calls], 5)
    with_tables = seconds(lambda: [from_tables(case) for case in cases])
    return found | {"each": found["each"] / len(cases), "with_tables": with_tables / len(cases)}


def inertia(seed: str) -> dict[str, float]:
    """Effective samples a second. Plain SIR has only some dozens, so its rate is rough."""
    name, rates = "enp-2004-inertia:start-1846", {}
    gw.fit(name, proposal="prior", draws=4096)
    for label, options in {
        "plain": {"proposal": "prior", "draws": 150_000},
        "adaptive": {"effective_samples": 2000},
    }.items():
        figures = gw.fit(name, seed=int(seed), **options).statistics
        rates[label] = figures["effective_samples"] / figures["seconds"]
    return rates


def long() -> dict[str, float]:
    fit = gw.fit("enp-2004-inertia", method="prior", effective_samples=2000)
    return {"each": seconds(lambda: gw.project(fit, 128, years=200))}


def job(kind: str, size: dict[str, int]) -> Callable[[], Any]:
    """The likelihood of some draws, perhaps with marks; one gradient, perhaps Laplace's; or a trial's replicates."""
    if kind == "replicates":
        fit = gw.fit(chain(size), starts=1)
        trial = {"fleets": {name: {"rule": "pbr", "survey": "survey"} for name in fit.hypothesis.fleets}}
        trial["surveys"] = {"survey": {"area": "area0", "every": 5, "cv": 0.2}}
        gw.evaluate(fit, trial, replicates=64)
        return partial(gw.evaluate, fit, trial, replicates=size["replicates"])
    if kind == "laplace":
        likelihood = Likelihood(gw.build(with_deviations(chain(size), size["scores"])), method=LAPLACE)
        objective = objective_of(likelihood)
        start, calls = objective.box.coordinates(likelihood.space.start[: objective.box.named]), itertools.count()
        return lambda: objective(start + 1e-9 * next(calls))  # It remembers its last point.
    likelihood = Likelihood(gw.build(with_marks(chain(size), size["sets"]) if kind == "marks" else chain(size)))
    if kind == "gradient":
        return one_gradient(likelihood)
    draws = likelihood.space.from_z(np.random.default_rng(0).normal(size=(size["groups"], size["draws"])))
    return partial(likelihood.log_likelihood, draws)


def with_deviations(document: dict[str, Any], scores: int) -> dict[str, Any]:
    """Series of twenty yearly deviations in births, which act on all the groups."""
    series = {"moves": ["births"], "sd": 0.1, "shared": True, "years": {"from": 41, "to": 60}}
    return document | {"environment": {f"series{index}": series for index in range(scores // 20)}}


def with_marks(document: dict[str, Any], sets: int) -> dict[str, Any]:
    """A set is released each year from the 30th, and each is looked for in the last year."""
    years, here = range(30, 30 + sets), {"area": "area0"}
    seen = {"year": 80, "release_area": "area0", "sampled": 100, "marks": 1} | here
    marks = {"kind": "marks", "detection": "live", "releases": [{"year": year, "marks": 50} | here for year in years]}
    table = [seen | {"release_year": year} for year in years]
    return document | {"observations": document["observations"] | {"marks": marks | {"table": table}}}


def chain(size: dict[str, int]) -> dict[str, Any]:
    """A ring of groups. Each has a fleet and a survey in an area that it shares with one neighbour."""
    groups, areas = ([f"{kind}{index}" for index in range(size[f"{kind}s"])] for kind in ("group", "area"))
    home = {group: index * len(areas) // len(groups) for index, group in enumerate(groups)}
    reach = -(-len(areas) // len(groups)) + 1
    catches = [{"year": year, "total": 5} for year in range(1, size["years"] + 1)]
    surveys = [{"year": year, "estimate": 900, "cv": 0.2} for year in range(10, 80, 10)]
    declared = {
        name: {"capacity": f"K_{name}", "start": {"depletion": 0.5}, "regulated_by": [areas[home[name]]]}
        for name in groups
    }
    return {
        "years": {"from": 1, "to": size["years"]},
        "areas": areas,
        "stocks": {"stock": {"groups": declared}},
        "life_history": {
            "survival": 0.96,
            "calf_survival": 0.8,
            "maturity": {"age_at_first_birth": 8},
            "productivity": {"msyr": 0.03, "compensation": 2.4},
        },
        "mixing": {name: {areas[(home[name] + step) % len(areas)]: 1 for step in range(reach)} for name in groups},
        "dispersal": {
            one: {"from": one, "to": other, "rate": 0.001}
            for one, other in zip(groups, groups[1:] + groups[:1], strict=True)
        },
        "fleets": {name: {"area": areas[home[name]], "catches": catches} for name in groups},
        "observations": {name: {"kind": "abundance", "area": areas[home[name]], "table": surveys} for name in groups},
        "parameters": {f"K_{name}": {"uniform": [500, 2000]} for name in groups},
    }


if __name__ == "__main__":
    if (folder := Path(os.environ.get("GRAYWHALE_CACHE_DIR", "none"))).name != "none":
        cache_on_disk(folder)
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
