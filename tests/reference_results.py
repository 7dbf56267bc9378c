"""The plain reference's run, as the named results of `Model.simulate`."""

import math
from itertools import pairwise, product

import numpy as np

YEARLY = ["abundance", "mature_females", "calves", "catch", "bycatch", "immigrants", "emigrants", "natural_deaths"]
YEARLY += ["event_deaths", "production", "replacement_yield", "crowding", "unmoved", "died_out", "numbers"]
YEARLY += ["birth_rate"]
OF_CAPACITY = ["depletion", "carrying_capacity", "crowding", "moving_capacity", "yearly_capacity", "msyl_ratio", "msy"]
OF_CAPACITY += ["msyr", "msyl", "lambda_max", "compensation", "resilience", "max_birth_rate", "mature_female_capacity"]


def results(reference):
    """Arrays with the year first and the group, stock, area, fleet or link next. It may hold more than the engine's."""
    hypothesis, history = reference.hypothesis, reference.history
    found = {name: np.array([[year[name][g] for g in reference.groups] for year in history]) for name in YEARLY}
    for name in ("fleet_catch", "untaken_catch"):
        found[name] = np.array(
            [[[year[name][fleet, sex] for sex in reference.sexes] for fleet in hypothesis.fleets] for year in history]
        )
    found |= _removals(reference, found)
    found["dispersal"] = np.array([[year["dispersal"][link] for link in hypothesis.dispersal] for year in history])
    found["deviation"] = np.array([reference.deviations[name] for name in hypothesis.environment]).T
    constants = [_constants(reference, g) for g in reference.groups]
    found |= {name: np.array([each[name] for each in constants]) for name in constants[0]}
    found["moving_capacity"] = np.array(
        [[_moving_capacity(reference, g, year["log_multiplier"][g]) for g in reference.groups] for year in history]
    )
    found["yearly_capacity"] = found["carrying_capacity"] * np.array(
        [[reference.multiplier("capacity", g, year) for g in reference.groups] for year in reference.years]
    )
    found |= _totals(reference, found)
    found |= _of_processes(reference, found)
    for prefix in ("", "stock_", "area_"):
        found[f"{prefix}removals"] = found[f"{prefix}catch"] + found[f"{prefix}bycatch"]
        abundance = found[f"{prefix}abundance"]
        found.setdefault(f"{prefix}depletion", abundance / np.maximum(found[f"{prefix}carrying_capacity"], 1e-300))
        found[f"{prefix}lowest_abundance"] = abundance.min(0)
        found[f"{prefix}lowest_year"] = reference.years[0] + abundance.argmin(0)
        found |= _against_the_past(hypothesis, prefix, abundance)
    found["msyl_ratio"] = found["depletion"] / found["msyl"]
    _blank_without_capacity(reference, found)
    return found | {name: _picked(hypothesis, found, derived) for name, derived in hypothesis.derived.items()}


def _against_the_past(hypothesis, prefix, abundance):
    reporting, trend, ratio = hypothesis.reporting, [], []
    for now, numbers in enumerate(np.maximum(abundance, 1e-300)):
        span = min(now, reporting.trend_years)
        trend.append((numbers / np.maximum(abundance[now - span], 1e-300)) ** (1 / max(span, 1)) - 1)
        year = reporting.reference_year
        ratio.append(numbers / (abundance[year - hypothesis.years.from_] if year else abundance[: now + 1].max(0)))
    return {f"{prefix}abundance_trend": np.array(trend), f"{prefix}abundance_ratio": np.array(ratio)}


def _blank_without_capacity(reference, found):
    hypothesis, unlimited = reference.hypothesis, set(reference.unlimited)
    holds_one = {
        "": [g in unlimited for g in reference.groups],
        "stock_": [bool(unlimited & set(stock.groups)) for stock in hypothesis.stocks.values()],
        "area_": [any(area in hypothesis.mixing[g] for g in unlimited) for area in hypothesis.areas],
    }
    for (prefix, is_blank), name in product(holds_one.items(), OF_CAPACITY):
        if prefix + name in found:
            found[prefix + name] = np.where(is_blank, np.nan, found[prefix + name])


def status(reference, found):
    """Why the draw fails after a run through the years, or "ok"."""
    hypothesis = reference.hypothesis
    sexes = {"smooth": 0, "exhaust_females": 1, "exhaust": 2}[hypothesis.untaken_catch]
    if (found["untaken_removals"][:, :, :sexes] > 1e-9).any():
        return "a catch is larger than the animals present"
    for name, derived in hypothesis.derived.items():
        low = -math.inf if derived.at_least is None else reference.number(derived.at_least)
        high = math.inf if derived.at_most is None else reference.number(derived.at_most)
        if not low <= found[name] <= high:
            return f"{name} is outside its bounds"
    return "ok"


def _removals(reference, found):
    hypothesis, history = reference.hypothesis, reference.history
    areas = {name: fleet.area for name, fleet in hypothesis.fleets.items()}
    areas |= {f"bycatch.{area}": area for area in hypothesis.bycatch}
    shape = (len(history), len(areas), -1 if areas else 1)
    by_group = [year["process_removals"][label, g] for year in history for label in areas for g in reference.groups]
    by_group = np.reshape(by_group, shape)
    in_area = np.array([[area == own for area in hypothesis.areas] for own in areas.values()])
    untaken = [
        year["untaken_catch" if label in hypothesis.fleets else "untaken_bycatch"][label, sex]
        for year in history
        for label in areas
        for sex in reference.sexes
    ]
    return {
        "process_removals": by_group,
        "process_area_removals": by_group.sum(2, keepdims=True) * in_area,
        "untaken_removals": np.reshape(untaken, shape),
    }


def _of_processes(reference, found):
    """Natural mortality, and the results of the events, the fleets and the bycatch."""
    hypothesis, groups, years = reference.hypothesis, reference.groups, reference.years
    results, spared = {}, 1.0
    for name, event in hypothesis.events.items():
        is_struck = np.outer(np.isin(years, event.years), np.isin(groups, event.groups or groups))
        results[f"{name}.rate"] = np.where(is_struck, reference.number(event.survival), 1.0)
        spared = spared * results[f"{name}.rate"]
    everyone = found["numbers"].sum((2, 3))
    for index, label in enumerate(hypothesis.removal_processes):
        results[f"{label}.rate"] = found["process_removals"][:, index] / np.where(everyone > 1e-3, everyone, np.nan)
    if hypothesis.model_form.has_rates:
        survival = [[[reference.natural_survival(g, a, y) for a in reference.ages[1:]] for g in groups] for y in years]
        older = found["numbers"][..., 1:].sum(2)
        mean = (older * survival).sum(2) / np.where(older.sum(2) > 1e-9, older.sum(2), np.nan)
        results["natural_mortality"] = -np.log(np.maximum(mean * spared, 1e-20))
    return results


def _constants(reference, g):
    life, capacity = reference.life[g], reference.capacity[g]
    is_unlimited = g in reference.unlimited
    msyr, msyl = (math.nan, math.nan) if life.inertia or is_unlimited else life.sustainable()
    found = {"carrying_capacity": capacity, "msyr": msyr, "msyl": msyl, "msy": msyr * msyl * capacity}
    found |= {"lambda_max": math.nan if is_unlimited else life.lambda_max(), "compensation": life.z}
    found["resilience"] = math.expm1(life.A) if life.exponential else life.A
    if reference.hypothesis.model_form.has_ages:
        found |= {"calf_survival": life.survival[0], "max_birth_rate": life.max_birth_rate()}
        found["mature_female_capacity"] = reference.mature_capacity(g)
    return found


def _moving_capacity(reference, g, log_multiplier):
    life, capacity = reference.life[g], reference.capacity[g]
    if g in reference.unlimited:
        return math.nan
    if life.exponential:
        return capacity * max(0.0, 1 + log_multiplier / life.A)
    return capacity * max(0.0, 1 - (math.exp(-log_multiplier) - 1) / life.A) ** (1 / life.z)


def _totals(reference, found):
    hypothesis, groups = reference.hypothesis, reference.groups
    in_stock = np.array([[float(g in stock.groups) for stock in hypothesis.stocks.values()] for g in groups])
    totals = {f"stock_{name}": found[name] @ in_stock for name in [*YEARLY, "carrying_capacity"] if name != "numbers"}

    def by_area(numbers_of):
        return np.array(
            [
                [
                    sum(reference.exposed(g, area, year, numbers_of(g, kept)) for g in groups)
                    for area in hypothesis.areas
                ]
                for year, kept in zip(reference.years, reference.history, strict=True)
            ]
        )

    full = {g: reference.component(g, reference.at_capacity(g), "1+") for g in groups}
    capacity, first = by_area(lambda g, _: full[g]), reference.years[0]
    totals["exposure_share"] = np.array(
        [[reference.exposed(g, a, first, full[g]) / reference.capacity[g] for a in hypothesis.areas] for g in groups]
    )
    totals["area_abundance"] = by_area(lambda g, kept: reference.component(g, kept["numbers"][g], "1+"))
    totals |= {
        "area_carrying_capacity": capacity[0],
        "area_depletion": totals["area_abundance"] / np.maximum(capacity, 1e-300),
    }
    if hypothesis.model_form.has_ages:
        totals["area_mature_females"] = by_area(lambda g, kept: kept["mothers"][g])
        totals["area_calves"] = by_area(lambda g, kept: [[row[0], *[0.0] * len(row[1:])] for row in kept["numbers"][g]])
    elif hypothesis.model_form.has_rates:
        totals["area_calves"] = by_area(lambda g, kept: [[0.0, kept["calves"][g]]])
    totals["area_catch"] = np.zeros_like(totals["area_abundance"])
    for index, fleet in enumerate(hypothesis.fleets.values()):
        totals["area_catch"][:, list(hypothesis.areas).index(fleet.area)] += found["fleet_catch"][:, index].sum(1)
    bycatch = [[year["area_bycatch"][area] for area in hypothesis.areas] for year in reference.history]
    return totals | {"area_bycatch": np.array(bycatch)}


def _picked(hypothesis, found, derived):
    names = list(getattr(hypothesis, f"{derived.unit}s"))
    values = found[derived.quantity if derived.unit == "group" else f"{derived.unit}_{derived.quantity}"]
    values = values[..., names.index(getattr(derived, derived.unit) or names[0])]
    if values.ndim == 0:
        return values
    by_year = dict(zip(hypothesis.year_range, values, strict=True))
    if derived.year is not None:
        return by_year[derived.year]
    years = [year for year in by_year if derived.years is None or year in derived.years]
    series = [by_year[year] for year in years]
    sides = [value > 1 for value in series if abs(value - 1) > 1e-9]
    return {
        "first": lambda: series[0],
        "last": lambda: series[-1],
        "mean": lambda: sum(series) / len(series),
        "sum": lambda: sum(series),
        "minimum": lambda: min(series),
        "maximum": lambda: max(series),
        "slope": lambda: np.polyfit(np.subtract(years, years[0]), np.log(np.maximum(series, 1e-300)), 1)[0],
        "upward_crossings": lambda: sum(after and not before for before, after in pairwise(sides)),
        "downward_crossings": lambda: sum(before and not after for before, after in pairwise(sides)),
    }[derived.statistic]()
