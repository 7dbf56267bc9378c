"""The general model of docs/model.md, loop by loop, for one set of values. It shares no arithmetic with the engine.

A group's numbers are lists [sex][age], females first. An aggregated group has one sex, whose age 1 holds everything.
"""

import copy
import math
from collections import defaultdict
from itertools import pairwise, product

import numpy as np
from reference_biology import AgeStructured, Aggregated, Impossible, listed_maturity, root
from scipy.stats import norm


class Reference:
    """`values` gives every parameter; `deviations` each environment's ε by year."""

    def __init__(self, hypothesis, values, deviations=None):
        self.hypothesis, self.values, self.deviations = hypothesis, values, deviations
        self.exposures, self.crowded = {}, {}
        self.groups, self.years = list(hypothesis.groups), hypothesis.year_range
        self.aggregated = hypothesis.form == "aggregated"
        aged = not self.aggregated
        self.sexes, self.ages = range(2 if aged else 1), range(hypothesis.max_age + 1 if aged else 2)
        self.dispersing_ages = self.ages if hypothesis.calves_disperse else self.ages[1:]
        self.cells = list(product(self.sexes, self.ages))
        self.declared, first = hypothesis.life_histories, self.in_year(self.years[0])
        self.life = {
            g: AgeStructured(life, hypothesis.max_age, first) if aged else Aggregated(life, first)
            for g, life in self.declared.items()
        }
        self.unlimited = [g for g, life in self.declared.items() if life.productivity is None]
        self.capacity, self.depletion = {}, {}
        for g, group in hypothesis.groups.items():
            search = group.start.solve_capacity
            if g in self.unlimited:  # Its start is measured against a size that nothing else uses.
                self.capacity[g], self.depletion[g] = 10 * self.number(group.start.abundance), 0.1
                continue
            self.capacity[g] = self.number(group.capacity or (search.between[0] if search else self.stationary(g)))
            if group.capacity_component == "mature_females":
                self.capacity[g] *= self.capacity[g] / self.mature_capacity(g)
            self.depletion[g] = 1.0 if search else self.number(group.start.depletion or 1.0)
            if group.start.abundance is not None and group.start.year is None:
                self.depletion[g] = self.number(group.start.abundance) / self.capacity[g]
        for g, group in hypothesis.groups.items():
            if group.start.year is not None:
                self.solve_backwards(g, group.start)
        self.history = self.run(self.years)

    def number(self, value):
        return self.values[value] if isinstance(value, str) else value

    def in_year(self, year):
        return lambda declared, age=0: self.value(declared, year, 0, age)

    def maturity(self, g, year):
        declared = self.declared[g].maturity
        if not declared.by_year:
            return self.life[g].maturity
        return [listed_maturity(declared, age, self.in_year(year)) for age in self.ages]

    def stationary(self, g):
        """The group's part of its stock's capacity, by the leading eigenvector of the yearly movement."""
        stock = self.hypothesis.stocks[self.hypothesis.stock_of[g]]
        names, moving = list(stock.groups), np.eye(len(stock.groups))
        for link in (link for link in self.hypothesis.dispersal.values() if link.to in names):
            moving[names.index(link.to), names.index(link.from_)] += self.number(link.rate)
            moving[names.index(link.from_), names.index(link.from_)] -= self.number(link.rate)
        values, vectors = np.linalg.eig(moving)
        shares = vectors[:, np.abs(values - 1).argmin()].real
        return self.number(stock.capacity) * shares[names.index(g)] / shares.sum()

    def value(self, declared, year, sex=0, age=0):
        """Of a number, or of one that is declared by year, sex or age."""
        if hasattr(declared, "by_year"):
            years = sorted(declared.by_year)
            values = [self.value(declared.by_year[each], year, sex, age) for each in years]
            if declared.between == "lines":
                return float(np.interp(year, years, values))
            return [values[0], *(value for each, value in zip(years, values, strict=True) if each <= year)][-1]
        if hasattr(declared, "midpoint"):
            return 1 / (1 + math.exp((self.number(declared.midpoint) - age) / self.number(declared.width)))
        if hasattr(declared, "female"):
            return self.value(declared.male if sex else declared.female, year, sex, age)
        return self.number(declared[min(age, len(declared) - 1)] if isinstance(declared, list) else declared)

    def exposure(self, g, area, *cell):
        """`cell` is the year, the sex and the age."""
        if (g, area, cell) not in self.exposures:
            own = {name: self.value(each, *cell) for name, each in self.hypothesis.mixing[g].items()}
            total = sum(own.values()) if self.hypothesis.groups[g].exposure_shares else 1.0
            self.exposures[g, area, cell] = own.get(area, 0.0) / total
        return self.exposures[g, area, cell]

    def exposed(self, g, area, year, numbers):
        return sum(self.exposure(g, area, year, sex, age) * numbers[sex][age] for sex, age in self.cells)

    def multiplier(self, kind, g, year, age=0):
        """Of the capacity, or of natural mortality."""
        acting = [each for each in self.hypothesis.processes.values() if each.kind == kind]
        acting = [each for each in acting if g in (each.groups or [g]) and age in (getattr(each, "ages", 0) or [age])]
        return math.prod(self.value(each.multiplier, year) for each in acting)

    def natural_survival(self, g, age, year):
        life = self.declared[g]
        older = life.survival_by_age or [life.survival]
        declared = older[min(age, len(older)) - 1] if age else life.calf_survival
        plain = self.life[g].survival[age] if declared is None else self.value(declared, year)
        plain = self.deviated(g, "survival", plain, year)
        crowded = self.mortality_factor(g, self.crowded.get((g, year), 1.0))
        return math.exp(math.log(plain) * crowded * self.multiplier("natural_mortality", g, year, age))

    def mortality_factor(self, g, crowding):
        return 1 - self.number(self.declared[g].density_dependence.mortality or 0.0) * (1 - crowding)

    def at_capacity(self, g):
        if self.aggregated:
            return [[0.0, self.capacity[g]]]
        life = self.life[g]
        alive = life.survivors(0.0, life.one_plus)
        shares = (life.female_share, 1 - life.female_share)
        return [[self.capacity[g] * share * each / sum(alive[1:]) for each in alive] for share in shares]

    def component(self, g, numbers, which, year=None):
        """The numbers with all but the 1+ animals, or the mature females, set to zero."""
        if which == "mature":
            return [
                [share * each for share, each in zip(self.maturity(g, year or self.years[0]), numbers[0], strict=True)],
                [0.0] * len(self.ages),
            ]
        return [[0.0, *row[1:]] for row in numbers]

    def solve_backwards(self, g, start):
        target, search = self.number(start.abundance or start.depletion), start.solve_capacity
        unknown = self.capacity if search else self.depletion

        def miss(value):
            unknown[g] = value
            last = self.run(range(self.years[0], start.year + 1), with_yield=False)[-1]
            if start.depletion_component == "mature_females":
                return last["mature_females"][g] / self.mature_capacity(g) - target
            return last["abundance"][g] / (value if start.depletion else 1.0) - target

        if not search:
            unknown[g] = root(miss, 0.05, 1.0)
            return
        low, high = map(self.number, search.between)
        grid = [low * (high / low) ** (step / search.steps) for step in range(search.steps + 1)]
        for (below, before), (above, after) in pairwise((each, miss(each)) for each in grid):
            if before * after <= 0 and abs(miss(root(miss, below, above))) <= self.number(search.within):
                return
        raise Impossible

    def first_state(self, g):
        """Numbers, the females' inherited traits by age, and the resting mothers."""
        life, abundance = self.life[g], self.capacity[g] * self.depletion[g]
        state = {"N": [[0.0, abundance]], "h": [1.0] * len(self.ages), "m": [0.0] * len(self.ages), "resting": 0.0}
        if self.aggregated:
            return state
        exposed = [float(age >= self.hypothesis.groups[g].start.harvested_from_age) for age in self.ages]
        if self.declared[g].density_dependence.mortality:
            life, factor = copy.copy(life), self.mortality_factor(g, self.depletion[g] ** life.z)
            life.own_birth_rate, life.survival = life.birth_rate, [each**factor for each in life.survival]
        if g in self.unlimited:
            is_stationary = self.hypothesis.groups[g].start.age_structure == "stationary"
            rate, exposed = 0.0 if is_stationary else life.stable_harvest(), life.everyone
        else:
            rate = life.notional_harvest(self.depletion[g], exposed)
        alive = life.survivors(rate, exposed)
        calves = abundance / sum(alive[1:])
        state["N"] = [[calves * share * each for each in alive] for share in (life.female_share, 1 - life.female_share)]
        state["m"] = [life.first_birth] * len(self.ages)
        return state

    def total(self, numbers, from_age=1):
        return sum(numbers[sex][age] for sex, age in self.cells if age >= from_age)

    def mature(self, g, numbers, year):
        return sum(share * females for share, females in zip(self.maturity(g, year), numbers[0], strict=True))

    def mature_capacity(self, g):
        life = self.life[g]
        mature, one_plus = (life.per_calf(each, 0.0, life.one_plus) for each in (life.maturity, life.one_plus))
        return self.capacity[g] * life.female_share * mature / one_plus

    def crowding(self, g, states, year):
        life, areas = self.life[g], self.hypothesis.groups[g].regulated_by
        present = {o: self.component(o, states[o]["N"], life.component, year) for o in self.groups}
        full = {o: self.component(o, self.at_capacity(o), life.component) for o in self.groups}
        change = {o: self.multiplier("capacity", o, year) for o in self.groups}
        if areas is None:
            return (self.total(present[g]) / self.total(full[g]) / change[g]) ** life.z
        ratios = [
            sum(self.exposed(o, area, year, present[o]) for o in self.groups)
            / sum(self.exposed(o, area, year, full[o]) * change[o] for o in self.groups)
            for area in areas
        ]
        return mean([ratio**life.z for ratio in ratios], [self.exposed(g, area, year, full[g]) for area in areas])

    def deviated(self, g, which, rate, year):
        for name, environment in self.hypothesis.environment.items():
            if g in (environment.groups or self.groups) and which in environment.moves and year in self.years:
                top = 0.99 if which == "births" else 1.0
                x = norm.ppf(min(max(rate, 1e-12), top)) * math.sqrt(2.76 + self.number(environment.sd) ** 2)
                x += self.deviations[name][year - self.years[0]]
                x += self.number(environment.event_deviation) * (year in environment.event_years)
                exact = environment.link == "exact_mean"
                return min(top, norm.cdf(x / math.sqrt(2.76)) if exact else 1 / (1 + math.exp(-x)))
        return rate

    def give_birth(self, g, state, crowding, year):
        """Puts the calves in place, but for the first year's, which are steady. Returns the mature females."""
        state = copy.deepcopy(state) if year == self.years[0] else state
        life, females = self.life[g], state["N"][0]
        f = life.response(crowding)
        mature, births = self.inherit(g, state, f, crowding, year)
        self.birth_rate = self.deviated(g, "births", births / mature, year - 1) if mature else math.nan
        calves = mature and self.birth_rate * max(0.0, mature - state["resting"])
        females[0], state["N"][1][0] = calves * life.female_share, calves * (1 - life.female_share)
        return mature

    def inherit(self, g, state, f, crowding, year):
        """The mature females and their births. A group without inertia passes on what its immigrants carry."""
        life, given = self.life[g], self.declared[g].birth_rate
        birth_rate = life.birth_rate if given is None else self.value(given, year)
        selection = min(life.selection_ceiling, life.response(crowding, life.phi))
        maturity, shares = life.inertia and life.inertia.maturity, self.maturity(g, year)
        if maturity:
            alpha, earliest, latest = map(self.number, (maturity.response, maturity.earliest, maturity.latest))

            def moved(age, response):
                return min(latest, max(earliest, age * max(response, 1e-100) ** -alpha))

            shares = [float(age >= moved(state["m"][age], f) - 1e-9) for age in self.ages]
        mothers = self.mothers = [shares[age] * state["N"][0][age] for age in self.ages]
        births = [mothers[age] * min(life.ceiling, birth_rate * f * state["h"][age]) for age in self.ages]
        weights = births if life.inertia and life.inertia.weighting == "births" else mothers
        state["h"][0] = min(life.ceiling / birth_rate, selection * mean(state["h"], weights))
        state["m"][0] = moved(mean(state["m"], births), selection) if maturity else mean(state["m"], births)
        return sum(mothers), sum(births)

    def strike(self, states, year, timing, kept):
        for event in self.hypothesis.events.values():
            if year in event.years and event.timing == timing:
                for g in event.groups or self.groups:
                    survival = self.number(event.survival)
                    kept["event_deaths"][g] += (1 - survival) * self.total(states[g]["N"], 0)
                    kept["natural_deaths"][g] += (1 - survival) * self.total(states[g]["N"], 0)
                    states[g]["N"] = [[survival * each for each in row] for row in states[g]["N"]]
                    states[g]["resting"] *= survival

    def catch(self, fleet, sex, year):
        def recorded(tables):
            rows = [row for table in tables for row in table.read().rows if row["year"] == year]
            females, males, unsexed = (sum(row[key] for row in rows) for key in ("female", "male", "unsexed"))
            if self.aggregated or fleet.even_sexes:
                return (females + males + unsexed) / len(self.sexes)
            share = self.number(fleet.female_share)
            return (females + share * unsexed, males + (1 - share) * unsexed)[sex]

        catch = recorded(fleet.catches)
        if fleet.high:
            catch += self.number(fleet.high.position) * (recorded(fleet.high.catches) - catch)
        for multiplier in fleet.multipliers.values():
            catch *= self.number(multiplier.factor) if year in multiplier.years else 1.0
        return catch

    def selected(self, removal, area, g, year, sex, age):
        if self.aggregated:
            share = float(age == 1)
        elif removal.selectivity:
            share = self.value(removal.selectivity, year, sex, age)
        else:
            share = float(age in removal.ages if removal.ages else age >= 1)
        return share * self.exposure(g, area, year, sex, age)

    def removal_rates(self, states, year, kept):
        """The share of each (group, sex, age) that is removed, and the groups with too few females."""
        wanted, asked, short = defaultdict(list), {}, set()
        for (name, fleet), sex in product(self.hypothesis.fleets.items(), self.sexes):
            weights = {
                (g, a): self.selected(fleet, fleet.area, g, year, sex, a) for g in self.groups for a in self.ages
            }
            pool = sum(weight * states[g]["N"][sex][age] for (g, age), weight in weights.items())
            asked[name, sex] = self.catch(fleet, sex, year)
            for (g, age), weight in weights.items():
                if sex == 0 and weight and asked[name, sex] and not pool:
                    short.add(g)
                wanted[g, sex, age].append(("catch", (name, sex), pool and asked[name, sex] * weight / pool))
        for area, bycatch in self.hypothesis.bycatch.items():
            rows = bycatch.effort.read().rows if bycatch.effort else [{"year": year, "value": 1.0}]
            rate = self.number(bycatch.catchability) * next(row["value"] for row in rows if row["year"] == year)
            for g, (sex, age) in product(self.groups, self.cells):
                wanted[g, sex, age].append(("bycatch", area, rate * self.selected(bycatch, area, g, year, sex, age)))
        rates = defaultdict(float)
        for (g, sex, age), sources in wanted.items():
            total = sum(rate for *_, rate in sources)
            rates[g, sex, age] = bent(total) if self.hypothesis.untaken_catch == "smooth" else min(total, 1.0)
            if total > 1 and sex == 0 and states[g]["N"][sex][age] > 0:
                short.add(g)
            for kind, source, rate in sources:
                taken = total and states[g]["N"][sex][age] * rate * rates[g, sex, age] / total
                kept[kind][g] += taken
                kept["taken"][kind, source, g, sex, age] += taken
                label = source[0] if kind == "catch" else f"bycatch.{source}"
                kept["process_removals"][label, g] += taken
                kept["untaken_bycatch"][label, sex] += states[g]["N"][sex][age] * rate - taken
                kept["fleet_catch" if kind == "catch" else "area_bycatch"][source] += taken
        for source, catch in asked.items():
            kept["untaken_catch"][source] = catch - kept["fleet_catch"][source]
        return rates, short

    def survive(self, g, state, rates, crowding, year, kept):
        numbers = state["N"]
        if self.aggregated:
            self.grow(g, numbers[0], rates[g, 0, 1], crowding, year, kept)
            return
        before = self.mature(g, numbers, year)
        for sex, age in self.cells:
            survival = self.natural_survival(g, age, year)
            numbers[sex][age] *= 1 - rates[g, sex, age]
            kept["natural_deaths"][g] += numbers[sex][age] * (1 - survival)
            numbers[sex][age] *= survival
        state["resting"] *= before and self.mature(g, numbers, year) / before

    def grow(self, g, numbers, removed, crowding, year, kept):
        """An aggregated group. With a survival, its growth is births less natural deaths."""
        life, declared = self.life[g], self.declared[g]
        factor = 1 + life.A * (1 - crowding)
        if declared.log_growth_rate is not None:
            factor = math.exp(self.value(declared.log_growth_rate, year))
        if declared.survival is None:
            numbers[1] *= max(0.0, factor - removed)
            return
        births = max(0.0, factor - life.survival[1])
        if declared.birth_rate is not None:
            births = self.value(declared.birth_rate, year)
        deaths = min(1 - self.natural_survival(g, 1, year), 1 - removed)
        kept["birth_rate"][g], kept["calves"][g] = births, births * kept["abundance"][g]
        kept["natural_deaths"][g] += deaths * numbers[1]
        numbers[1] *= 1 + births - deaths - removed

    def disperse(self, states, year, kept):
        donors, flows = copy.deepcopy(states), []
        present = {g: self.total(states[g]["N"]) for g in self.groups}
        for name, link in self.hypothesis.dispersal.items():
            rate, pulse = self.number(link.rate), self.number(link.pulses.get(year, 0.0))
            flows.append((name, link.from_, link.to, rate * present[link.from_]))
            flows.append((None, link.from_, link.to, pulse))
            if link.balanced:
                back = rate * self.capacity[link.from_] / self.capacity[link.to]
                flows.append((None, link.to, link.from_, back * present[link.to]))
        asked = {g: sum(animals for _, donor, _, animals in flows if donor == g) for g in self.groups}
        moves = [(name, g, to, animals and animals / max(asked[g], present[g])) for name, g, to, animals in flows]
        for g in self.groups:
            kept["unmoved"][g] = max(0.0, asked[g] - present[g])
            parts = [(g, max(0.0, 1 - sum(share for _, donor, _, share in moves if donor == g)))]
            parts += [(donor, share) for _, donor, to, share in moves if to == g]
            for sex, age in product(self.sexes, self.dispersing_ages):
                states[g]["N"][sex][age] = sum(share * donors[o]["N"][sex][age] for o, share in parts)
            for trait, age in product("hm", self.dispersing_ages):
                females = [share * donors[o]["N"][0][age] for o, share in parts]
                states[g][trait][age] = mean([donors[o][trait][age] for o, _ in parts], females)
            states[g]["resting"] = sum(share * donors[o]["resting"] for o, share in parts)
        kept["moves"] = moves
        for name, donor, to, share in moves:
            kept["emigrants"][donor] += share * present[donor]
            kept["immigrants"][to] += share * present[donor]
            kept["dispersal"][name] += share * present[donor]

    def grow_older(self, state):
        for trait in "hm":
            state[trait] = [1.0, *state[trait][:-2], mean(state[trait][-2:], state["N"][0][-2:])]
        state["N"] = [[0.0, *row[:-2], row[-2] + row[-1]] for row in state["N"]]

    def finish_year(self, states, rates, crowding, year, kept):
        for g in self.groups:
            self.survive(g, states[g], rates, crowding[g], year, kept)
        self.disperse(states, year, kept)
        self.strike(states, year, "end", kept)
        for state in states.values():
            self.grow_older(state)

    def run(self, years, with_yield=True):
        """For each year, each record by group (or by fleet and sex, link or area)."""
        states, history, counted = {g: self.first_state(g) for g in self.groups}, [], []
        for index, year in enumerate(years):
            kept, felt = record(), {}
            struck = copy.deepcopy(states)
            self.strike(struck, year, "start", record())
            counted.append({g: self.crowding(g, struck, year) for g in self.groups})
            for g, life in self.life.items():
                self.crowded[g, year] = counted[-1][g]
                felt[g] = counted[max(0, index - life.lag)][g]
                if not self.aggregated:
                    kept["mature_females"][g] = self.give_birth(g, states[g], felt[g], year)
                    kept["birth_rate"][g] = self.birth_rate
                    kept["mothers"][g] = [self.mothers, [0.0] * len(self.ages)]
                    kept["calves"][g] = sum(row[0] for row in states[g]["N"])
                    states[g]["resting"] = kept["calves"][g] * life.rest_year
                kept["crowding"][g], kept["abundance"][g] = counted[-1][g], self.total(states[g]["N"])
                kept["numbers"][g] = copy.deepcopy(states[g]["N"])
                kept["log_multiplier"][g] = mean([math.log(max(h, 1e-300)) for h in states[g]["h"]], states[g]["N"][0])
            self.strike(states, year, "start", kept)
            rates, short = self.removal_rates(states, year, kept)
            kept["removed"], unhunted = rates, copy.deepcopy(states) if with_yield else states
            if with_yield:
                self.finish_year(unhunted, defaultdict(float), felt, year, record())
            self.finish_year(states, rates, felt, year, kept)
            for g in self.groups:
                exhausts = self.hypothesis.untaken_catch != "smooth"
                too_few = sum(kept["numbers"][g][0][1:]) < (2 if self.aggregated else 1)
                kept["died_out"][g] = float(too_few or (exhausts and g in short))
                if exhausts and kept["died_out"][g]:
                    states[g] |= {"N": [[0.0] * len(self.ages) for _ in self.sexes], "resting": 0.0}
                change = self.total(states[g]["N"]) - kept["abundance"][g]
                kept["production"][g] = change + kept["catch"][g] + kept["bycatch"][g]
                kept["replacement_yield"][g] = self.replacement_yield(g, kept["numbers"][g], unhunted[g]["N"], year)
            history.append(kept)
        return history

    def replacement_yield(self, g, numbers, unhunted, year):
        """The surplus without removals, over what would have been left of each animal removed."""
        late = [each for each in self.hypothesis.events.values() if each.timing == "end" and year in each.years]
        spared = math.prod(self.number(each.survival) for each in late if g in (each.groups or self.groups))
        first = self.hypothesis.reporting.replacement_yield_from_age
        if not spared * self.total(numbers, first):
            return 0.0
        if self.aggregated:
            return (self.total(unhunted) - self.total(numbers)) / spared
        counted = [sum(row[age] for row in numbers) for age in self.ages[first:]]
        survival = [self.natural_survival(g, age, year) for age in self.ages[first:]]
        surplus = self.total(unhunted, first) - self.total(numbers, first)
        return surplus / (mean(survival, counted) * spared)


def record():
    return defaultdict(lambda: defaultdict(float))


def mean(values, weights):
    total = sum(weights)
    return sum(value * weight for value, weight in zip(values, weights, strict=True)) / total if total else 0.0


def bent(rate):
    beyond = (rate - 0.8) / 0.19
    return rate if rate <= 0.8 else 0.8 + 0.19 * beyond / math.sqrt(1 + beyond**2)
