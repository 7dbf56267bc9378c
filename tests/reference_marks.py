"""Marked animals and catches by age in the plain reference model, one cell at a time."""

import math
from collections import defaultdict
from itertools import product


def cells(reference):
    return list(product(reference.groups, reference.sexes, reference.ages))


def counted(reference, component, g, sex, age):
    """The share of a cell's animals that is of the component."""
    if component.startswith("mature"):
        return reference.life[g].maturity[age] * (sex == 0 or component == "mature")
    return float(age > 0 or component == "0+")


def in_area(reference, area, year, component="1+"):
    """Each cell's weight there, and its animals."""
    numbers = reference.history[year - reference.years[0]]["numbers"]
    weights = {
        (g, sex, age): reference.exposure(g, area, year, sex, age) * counted(reference, component, g, sex, age)
        for g, sex, age in cells(reference)
    }
    return weights, {(g, sex, age): weight * numbers[g][sex][age] for (g, sex, age), weight in weights.items()}


def caught(reference, fleet, year):
    """The animals that a fleet takes from each cell."""
    taken = reference.history[year - reference.years[0]]["taken"]
    return {(g, sex, age): taken["catch", (fleet, sex), g, sex, age] for g, sex, age in cells(reference)}


def _event_survival(reference, g, year, timing):
    striking = [each for each in reference.hypothesis.events.values() if year in each.years and each.timing == timing]
    return math.prod(reference.number(each.survival) for each in striking if g in (each.groups or [g]))


def follow(reference, data_set, area, released):
    """One set's marks in each cell at each year's census. `released` is by year."""
    number, marks, by_year = reference.number, defaultdict(float), {}
    later = 1 - number(data_set.yearly_loss)
    first = later if data_set.first_year_loss is None else 1 - number(data_set.first_year_loss)
    for year, kept in zip(reference.years, reference.history, strict=True):
        by_year[year], present, left = marks, in_area(reference, area, year, data_set.component)[1], {}
        for g, sex, age in cells(reference):
            new = released.get(year, 0) * present[g, sex, age] / sum(present.values())
            alive = number(data_set.survival) if data_set.survival else reference.natural_survival(g, age, year)
            alive *= _event_survival(reference, g, year, "start") * (1 - kept["removed"][g, sex, age])
            left[g, sex, age] = (later * marks[g, sex, age] + first * new) * alive
        moved = dict(left)
        for (_, donor, to, share), sex, age in product(kept["moves"], reference.sexes, reference.dispersing_ages):
            moved[donor, sex, age] -= share * left[donor, sex, age]
            moved[to, sex, age] += share * left[donor, sex, age]
        marks = defaultdict(float)
        for (g, sex, age), each in moved.items():
            marks[g, sex, min(age + 1, reference.ages[-1])] += each * _event_survival(reference, g, year, "end")
    return by_year


def expected(reference, data_set):
    """The expected count of each row of its table."""
    found, followed = [], {}
    for row in data_set.table.read().rows:
        key, year, area = (row["release_area"], row.get("release_year")), row["year"], row["area"]
        if key not in followed:
            own = [each for each in data_set.releases.read().rows if each["area"] == key[0]]
            released = {each["year"]: each["marks"] for each in own if key[1] in (None, each["year"])}
            followed[key] = follow(reference, data_set, key[0], released)
        marks, numbers = followed[key][year], reference.history[year - reference.years[0]]["numbers"]
        if data_set.detection == "live":
            weights, present = in_area(reference, area, year, data_set.component)
            seen = row["sampled"] * sum(weights[cell] * marks[cell] for cell in weights) / sum(present.values())
        else:
            fleets = reference.hypothesis.fleets
            catches = [caught(reference, name, year) for name in data_set.fleets or fleets if fleets[name].area == area]
            seen = sum(
                taken * marks[g, sex, age] / numbers[g][sex][age]
                for catch in catches
                for (g, sex, age), taken in catch.items()
                if taken
            )
        shares = data_set.reported_share
        found.append(seen * reference.number(shares[area] if isinstance(shares, dict) else shares))
    return found
