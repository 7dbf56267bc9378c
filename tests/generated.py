"""Seeded random hypotheses. Each packs in many options, since every new structure takes seconds to compile."""

import json
import re

import numpy as np

FIRST_YEAR, LAST_YEAR, MAX_AGE = 1950, 1984, 11
YEARS = range(FIRST_YEAR, LAST_YEAR + 1)
AREAS = ["bay", "shelf", "strait", "lagoon"]
STATISTICS = ["first", "last", "mean", "sum", "minimum", "maximum", "slope", "upward_crossings", "downward_crossings"]

RANGES = {
    "resilience": (1.0, 2.0),
    "compensation": (1.0, 4.0),
    "max_birth_rate": (0.45, 0.6),
    "msyr": (0.015, 0.03),
    "msyl": (0.55, 0.7),
    "strength": (0.6, 0.9),
    "growth_rate": (0.04, 0.12),
}
RECIPES = [
    ("pella_tomlinson", ["resilience", "compensation"]),
    ("exponential", ["strength", "max_birth_rate"]),
    ("pella_tomlinson", ["msyr", "msyl", "max_birth_rate"]),
    ("pella_tomlinson", ["msyr", "compensation"]),
    ("exponential", ["strength"]),
    ("pella_tomlinson", ["max_birth_rate", "compensation"]),
    ("pella_tomlinson", ["msyr", "msyl"]),
    ("exponential", ["msyr", "msyl", "max_birth_rate"]),
]
AGGREGATED_RECIPES = [["growth_rate", "compensation"], ["msyr", "compensation"], ["msyr", "msyl"]]


def generated(
    seed,
    *,
    groups=4,
    aggregated=False,
    untaken_catch="smooth",
    backwards=None,
    overhunted=False,
    varying=(),
    schedules=False,
):
    """A hypothesis document. Consecutive seeds go round the productivity recipes.

    `backwards` is "depletion" or "capacity": what the first group solves for. With `overhunted`, one catch and one
    pulse are larger than the animals present in some draws. With `varying`, exposures differ by those of "year",
    "sex" and "age" that it names, one group's are shares, and selectivity, capacity and mortality vary too. With
    `schedules`, life histories change by year, and the groups from the third on have no capacity.
    """
    return _Generator(seed, groups, aggregated, overhunted).document(untaken_catch, backwards, varying, schedules)


class _Generator:
    def __init__(self, seed, groups, aggregated, overhunted):
        self.random, self.seed = np.random.default_rng(seed), seed
        self.groups = [f"group{index}" for index in range(groups)]
        self.aggregated, self.overhunted, self.parameters = aggregated, overhunted, {}

    def chance(self, share=0.5):
        return bool(self.random.random() < share)

    def pick(self, options):
        return options[self.random.integers(len(options))]

    def some(self, options, count):
        return [options[index] for index in self.random.permutation(len(options))[:count]]

    def declared(self, parameter):
        self.parameters[name := f"p{len(self.parameters)}"] = parameter
        return name

    def value(self, low, high):
        """A number, a fixed parameter, a free one or a formula."""
        number, kind = self.random.uniform(low, high), self.random.random()
        if kind < 0.05:
            return self.declared({"formula": f"{low} + {high - low} * {self.declared({'beta': [2, 2]})}"})
        return number if kind > 0.6 else self.declared(number if kind > 0.5 else {"uniform": [low, high]})

    def life_history(self, index):
        turn = self.seed * len(self.groups) + index
        lag = self.pick([0, 0, 1, 2])
        if self.aggregated:
            productivity = {name: self.value(*RANGES[name]) for name in AGGREGATED_RECIPES[turn % 3]}
            return {"productivity": productivity, "density": {"lag": lag}}
        form, recipe = RECIPES[turn % len(RECIPES)]
        life = {
            "productivity": {name: self.value(*RANGES[name]) for name in recipe},
            "density": {"form": form, "lag": lag, "component": self.pick(["1+", "mature"])},
            "female_share_at_birth": self.pick([0.5, 0.58]),
        }
        if "msyr" in recipe:
            life["productivity"]["component"] = self.pick(["1+", "mature"])
            life["productivity"]["match_pella_tomlinson"] = form == "exponential"
        if recipe[0] == "max_birth_rate" or "max_birth_rate" not in recipe:
            life["calf_survival"] = self.value(0.8, 0.93)
        if self.chance(0.3):
            life["survival_by_age"] = [self.value(0.95, 0.96), 0.96, 0.965, 0.97, 0.97, 0.975, self.value(0.97, 0.98)]
        else:
            life["survival"] = self.value(0.965, 0.98)
        if self.chance():
            life["maturity"] = {"age_at_first_birth": self.value(5.0, 8.0)}
        else:
            life["maturity"] = {"midpoint": self.value(5.0, 7.0), "width": self.value(0.8, 1.5)}
        if (turn + turn // len(RECIPES)) % 3 == 1:
            self.add_inertia(life, inherits_maturity=turn % 2 == 0)
        else:
            life["rest_year"] = (turn + turn // len(RECIPES)) % 3 == 2
        return life

    def add_inertia(self, life, inherits_maturity):
        life["inertia"] = {"strength": self.value(0.2, 0.8), "weighting": self.pick(["births", "mature_females"])}
        if "max_birth_rate" not in life["productivity"]:
            life["inertia"]["birth_rate_ceiling"] = self.value(0.14, 0.2)
        if self.chance():
            life["inertia"]["selection_ceiling"] = self.value(1.05, 1.3)
        if inherits_maturity:
            life["inertia"]["maturity"] = {"response": self.value(0.2, 0.6), "earliest": 5, "latest": 9}
            life["maturity"] = {"age_at_first_birth": self.declared({"whole_numbers": [6, 8]})}
            life["density"]["component"] = "1+"

    def group(self, index, exposures, backwards):
        group = {"capacity": self.value(2000.0, 4000.0), "life_history": self.life_history(index)}
        starts = [{"depletion": self.value(0.3, 0.9)}, {"abundance": self.value(900.0, 1900.0)}, {}]
        group["start"] = starts[(self.seed + index) % 3]
        if backwards:
            group["start"] = {"abundance": self.value(1300.0, 1500.0), "year": FIRST_YEAR + 12}
        if backwards == "capacity":
            del group["capacity"]
            group["start"]["solve_capacity"] = {"between": [800, 8000], "steps": 6}
        elif group["start"] and not self.aggregated:
            group["start"]["harvested_from_age"] = self.pick([0, 1, 4])
        if self.chance(0.6):
            group["regulated_by"] = self.some(list(exposures), self.pick([1, 2]))
        return group

    def used_parameters(self, document):
        """Values were also drawn for options that were not chosen."""
        text, used = json.dumps(document), {}
        for name in reversed(self.parameters):
            if re.search(rf"\b{name}\b", text):
                used[name] = self.parameters[name]
                text += json.dumps(used[name])
        return used

    def selection(self):
        if self.aggregated:
            return {}
        rising = {"selectivity": [self.value(0.0, 0.2), 0.3, 0.3, self.value(0.6, 1.0)]} if self.chance(0.3) else None
        return rising or self.pick([{}, {"ages": {"from": 4}}, {"ages": {"to": 5}}, {"ages": {"from": 2, "to": 9}}])

    def catches(self, most):
        years = [year for year in range(FIRST_YEAR - 2, LAST_YEAR + 3) if self.chance(0.7)]
        columns = self.pick([["female", "male"], ["unsexed"], ["female", "male", "unsexed"]])
        return [{"year": year} | {each: self.random.uniform(0, most) for each in columns} for year in years]

    def fleets(self):
        fleets = {
            f"fleet{index}": {"area": area, "catches": [{"rows": self.catches(12)}], **self.selection()}
            for index, area in enumerate([*AREAS[:2], AREAS[0]])
        }
        high = [*fleets["fleet0"]["catches"], {"rows": self.catches(12)}]
        fleets["fleet0"] |= {"high": {"catches": high, "position": self.value(0.0, 1.0)}}
        fleets["fleet1"] |= {"female_share": 0.7, "even_sexes": False}
        fleets["fleet1"]["catches"].append({"rows": self.catches(5)})
        fleets["fleet2"]["even_sexes"] = True
        fleets["fleet2"]["multipliers"] = {
            "lost": {"factor": self.value(1.0, 1.5)},
            "hidden": {"years": {"from": 1960, "to": 1970}, "factor": self.value(1.0, 2.0)},
        }
        if self.overhunted:
            fleets["raid"] = {
                "area": AREAS[3],
                "catches": [{"year": 1976, "female": 1000, "male": 1300}],
                "multipliers": {"size": {"factor": self.declared({"log_uniform": [0.2, 4]})}},
            }
        return fleets

    def document(self, untaken_catch, backwards, varying, schedules):
        names = self.groups
        mixing = {name: {area: self.value(0.2, 2.0) for area in self.some(AREAS[:3], 2)} for name in names[:-1]}
        mixing[names[-1]] = {AREAS[0]: 0.3, AREAS[1]: 0.4, AREAS[2]: 0.5, AREAS[3]: 1.0}
        groups = {name: self.group(i, mixing[name], None if i else backwards) for i, name in enumerate(names)}
        effort = [{"year": year, "value": self.random.uniform(0, 2)} for year in YEARS]
        pulses = {1955: self.value(10.0, 80.0)} | ({1980: self.value(500.0, 9000.0)} if self.overhunted else {})
        document = {
            "name": f"generated-{self.seed}",
            "years": {"from": FIRST_YEAR, "to": LAST_YEAR},
            "untaken_catch": untaken_catch,
            "areas": AREAS,
            "stocks": {
                "near": {"groups": {name: groups[name] for name in names[:-1]}},
                "far": {"groups": {names[-1]: groups[names[-1]]}},
            },
            "mixing": mixing,
            "fleets": self.fleets(),
            "bycatch": {
                AREAS[1]: {"catchability": self.value(0.0, 0.004), "effort": effort, **self.selection()},
                AREAS[2]: {"catchability": self.value(0.0, 0.004), **self.selection()},
            },
            "dispersal": {
                "drift": {"from": names[0], "to": names[1], "rate": self.value(0.0, 0.02), "balanced": True},
                "rush": {"from": names[1], "to": names[-2 if len(names) > 3 else 0], "rate": 0.005, "pulses": pulses},
            },
            "events": {
                "early": {"years": [FIRST_YEAR, 1958, 1959], "survival": self.value(0.8, 1.0), "timing": "start"},
                "late": {"groups": self.some(names, 2), "years": [1959, 1972], "survival": self.value(0.7, 1.0)},
            },
            "derived": self.derived(),
        }
        document |= {"form": "aggregated"} if self.aggregated else self.by_age()
        if varying:
            self.vary(document, varying)
        if schedules:
            self.add_schedules(document)
        return document | {"parameters": self.used_parameters(document)}

    def by_year(self, low, high):
        values = {str(year): self.value(low, high) for year in (1947, 1962, 1970, 1990)}
        return {"by_year": values, "between": self.pick(["lines", "steps"])}

    def unlimited_life(self, index):
        """In turn: a growth rate, and birth rates that are level and by year. Aggregated ones may have no survival."""
        turn = (self.seed + index) % 3
        if self.aggregated and self.seed % 2:
            return {"log_growth_rate": self.by_year(-0.02, 0.05) if turn else self.value(-0.02, 0.05)}
        life = {"survival": self.by_year(0.93, 0.97) if turn else self.value(0.93, 0.96)}
        low, high = (0.04, 0.09) if self.aggregated else (0.1, 0.35)
        births = self.by_year(low, high) if turn == 1 else self.value(low, high)
        life |= {"birth_rate": births} if turn else {"log_growth_rate": self.value(-0.02, 0.03)}
        if self.aggregated:
            return life
        early, late = [0, 0, 0.1, self.value(0.3, 0.6), 1], [0, 0, 0, 0.2, 0.5, self.value(0.7, 0.9), 0.95]
        life["maturity"] = {"by_year": {"1955": early, "1975": late}} if turn else {"by_age": early}
        return life | {"calf_survival": self.by_year(0.6, 0.9) if turn == 2 else 0.8, "rest_year": index % 2 == 0}

    def add_schedules(self, document):
        groups = {name: group for stock in document["stocks"].values() for name, group in stock["groups"].items()}
        for index, group in enumerate(groups.values()):
            group.pop("regulated_by", None)
            life = group["life_history"]
            if index >= 2:
                group.clear()
                group |= {"start": {"abundance": self.value(900.0, 1900.0)}, "life_history": self.unlimited_life(index)}
                if index == 3 and not self.aggregated:
                    group["start"]["age_structure"] = "stationary"
            elif self.aggregated and self.seed % 2 == 0:
                life["survival"] = self.by_year(0.93, 0.97)
            elif not self.aggregated:
                life.pop("survival", None)
                life["survival_by_age"] = [0.96, self.by_year(0.95, 0.97), self.by_year(0.97, 0.98)]
                if "inertia" not in life:
                    life["maturity"] = {"by_year": {"1950": [0, 0, 0, 0.3, 0.8, 1], "1980": [0, 0, 0.2, 0.6, 1]}}
        for each in document["derived"].values():
            each["quantity"] = each["quantity"].replace("depletion", "abundance_ratio")
        del document["derived"]["the_upward_crossings"], document["derived"]["the_downward_crossings"]
        document["reporting"] = {"trend_years": 7, "reference_year": self.pick([None, 1960])}
        if not self.aggregated:
            curve = {"midpoint": self.value(2.0, 6.0), "width": self.value(0.5, 2.0)}
            document["fleets"]["fleet0"] |= {"ages": None, "selectivity": curve}
            document["bycatch"][AREAS[2]] |= {"ages": None, "selectivity": {"female": curve, "male": [0, 0.5, 1]}}

    def exposure(self, axes):
        if not axes:
            return self.value(0.2, 2.0)
        if axes[0] == "age":
            return [0.0 if self.chance() else self.exposure(()), *[self.exposure(())] * 2, self.exposure(())]
        if axes[0] == "sex":
            return {"female": self.exposure(axes[1:]), "male": self.exposure(axes[1:] * self.chance())}
        by_year = {str(year): self.exposure(axes[1:]) for year in (1954, 1961, 1975)}
        return {"by_year": by_year, "between": self.pick(["lines", "lines", "steps"])}

    def vary(self, document, axes):
        first, second, *_, last = self.groups
        for group, areas in document["mixing"].items():
            for area in list(areas)[: 1 if group == second else None]:
                areas[area] = self.exposure([axis for axis in axes if group == first or self.chance(0.6)])
        document["mixing"][second] |= dict.fromkeys(list(document["mixing"][second])[1:], 1.0)
        near = document["stocks"]["near"]["groups"]
        near[second]["exposure_shares"], near[first]["regulated_by"] = True, list(document["mixing"][first])
        falling = {"by_year": {"1955": 1, "1970": self.value(0.5, 0.8), "2020": 0.4}}
        document["processes"] = {
            "food": {"kind": "capacity", "groups": [first, last], "multiplier": falling},
            "fewer": {"kind": "capacity", "multiplier": {"by_year": {"1950": 1.1, "1966": 0.9}, "between": "steps"}},
        }
        if not self.aggregated:
            rising = {"by_year": {"1958": self.value(0.7, 1.0), "1980": self.value(1.5, 2.5)}}
            document["processes"]["disease"] = {"kind": "natural_mortality", "multiplier": rising}
            young = {"groups": [second], "ages": {"to": 2}, "multiplier": {"by_year": {"1960": 1, "1965": 3}}}
            document["processes"]["orcas"] = {"kind": "natural_mortality", **young}
            for part in (document["fleets"]["fleet1"], document["bycatch"][AREAS[2]]):
                part.pop("ages", None)
                part["selectivity"] = {"female": [0, self.value(0.1, 0.5), 1], "male": [0.2, 1, 1, 1, 1, 1, 0.5]}

    def by_age(self):
        first, second, *_ = self.some(self.groups, 2)
        ice = {"groups": [first], "sd": self.value(0.1, 0.5), "link": "probit_logistic", "event_years": [1965, 1966]}
        moves = self.pick([["births"], ["survival"], ["births", "survival"]])
        return {
            "max_age": MAX_AGE,
            "reporting": {"replacement_yield_from_age": self.pick([1, 5])},
            "environment": {
                "ice": ice | {"event_deviation": self.value(-1.0, 0.0)},
                "food": {"groups": [second], "sd": self.value(0.1, 0.5), "moves": moves},
            },
        }

    def derived(self):
        derived = {}
        for statistic in STATISTICS:
            unit = self.pick([{"group": self.pick(self.groups)}, {"stock": "near"}, {"area": self.pick(AREAS[:3])}])
            years = {"years": {"from": 1953, "to": 1975}} if statistic == "slope" or self.chance() else {}
            derived[f"the_{statistic}"] = {"quantity": "depletion", "statistic": statistic, **unit, **years}
        derived["growth"] = {"quantity": "lambda_max", "group": self.groups[1]}
        derived["hunted"] = {"quantity": "catch", "area": AREAS[0], "year": 1961}
        bounds = {"at_least": self.value(1200.0, 2000.0), "at_most": 3000}
        return derived | {"bounded": {"quantity": "abundance", "group": self.groups[-1], "year": 1970, **bounds}}
