"""Generated tables with decoy columns give the right numbers or stop, and so does following the stop's advice.

The headers are usual ones, made-up words, or a mixture. The user knows what her table holds, and answers only what a
message asks for.
"""

import json
import random
import re
from collections import Counter
from dataclasses import dataclass, field

import pytest

from graywhale_spatial.runtime.errors import InputError

ADVICE = re.compile(r"set `(\w+)` to (?=[\d\"{t])")
SEEDS = 80
RELEASES = {"year": "year", "area": "text", "marks": "count"}


@dataclass
class Table:
    """Columns by header, the right rows, and the settings that say in full what the table is."""

    kind: object
    columns: dict
    right: list
    meant: dict = field(default_factory=dict)

    def text(self, rng):
        names = rng.sample(list(self.columns), len(self.columns))
        rows = zip(*(self.columns[name] for name in names), strict=True)
        separator = rng.choice(",\t")
        return "\n".join(separator.join(map(str, line)) for line in [names, *rows])


class Language:
    """Gives a usual header, or with some probability a made-up word in its place."""

    def __init__(self, rng, foreign):
        self.rng, self.foreign = rng, foreign

    def __call__(self, *usual):
        return self.made_up() if self.rng.random() < self.foreign else self.rng.choice(usual)

    def made_up(self):
        consonants, vowels = self.rng.choice([("bgjkvwxz", "aiouy"), ("бвгджзкл", "аиоуы")])
        return "".join(self.rng.choice(consonants) + self.rng.choice(vowels) for _ in range(4)).title()


def with_decoys(rng, word, table, decoys):
    rows = len(next(iter(table.columns.values())))
    for name in rng.sample(list(decoys), rng.randint(0, min(3, len(decoys)))):
        table.columns[word(name)] = [decoys[name](row) for row in range(rows)]
    return table


def stacked(rng, word, table, changed, *, factor=1, shift=0):
    """The table above a second series or version, with a column that tells them apart."""
    rows, year = len(next(iter(table.columns.values()))), table.meant["columns"]["year"]
    for name, cells in table.columns.items():
        table.columns[name] = [*cells, *(round(cell * factor, 6) if name in changed else cell for cell in cells)]
    table.columns[year][rows:] = [each + shift for each in table.columns[year][rows:]]
    first, second = rng.choice([(word("east"), word("west")), (1, 2), *[(2014, 2017), (1.1, 1.2)] * (not shift)])
    label = word("Basin", "Unit", "Gebiet", *["ref", "Method", "Notes", "Date"] * (not shift))
    table.columns[label] = [first] * rows + [second] * rows
    table.meant["where"] = {label: first}
    return table


def survey(rng, word):
    years = sorted(rng.sample(range(1970, 2020, 2), rng.randint(3, 6)))
    size = rng.choice([800, 5000, 20000])
    estimates, cvs = (
        [rng.randrange(size, size + size // 5, 10) for _ in years],
        [rng.randint(8, 40) / 100 for _ in years],
    )
    name = word("N", "Estimate", "Abundance", "Total", "obs", "Obs.N", "PopSize", "N (x1000)", "Abundance (100s)")
    unit = 1000 if "1000" in name else 100 if "100" in name else 1
    pairs = [(each / unit, cv) for each, cv in zip(estimates, cvs, strict=True)]
    limits = [[round(each * 2.718281828 ** (sign * 1.644854 * cv), 6) for each, cv in pairs] for sign in (-1, 1)]
    errors = rng.choice(
        [
            {"cv": (word("CV"), cvs)},
            {"cv_percent": (word("CV (%)", "CV"), [round(100 * cv) for cv in cvs])},
            {"se_log": (word("se_log"), cvs)},
            {"se": (word("SE"), [round(each * cv, 6) for each, cv in pairs])},
            {"cv": (word("SE" if unit == 1 else "CV"), cvs)},
            {"lower": (word("Lower") + " 90% CI", limits[0]), "upper": (word("Upper") + " 90% CI", limits[1])},
        ]
    )
    parts = {"year": (word("Year"), years), "estimate": (name, [each for each, _ in pairs]), **errors}
    meant = {"columns": {role: header for role, (header, _) in parts.items()}}
    table = Table("abundance", dict(parts.values()), list(zip(years, estimates, cvs, strict=True)), meant)
    decoys = {
        "Index": lambda row: 3,
        "No": lambda row: row + 1,
        "Effort (km)": lambda row: rng.randint(1000, 90000),
        "Month": lambda row: rng.randint(6, 8),
        "Platform": lambda row: "ship",
        "Nmin": lambda row: estimates[row] // 2,
    }
    if name in ("N", "Estimate", "Abundance", "Total", "obs", "PopSize"):  # Alone, `n` is a name for the estimate.
        decoys["n"] = lambda row: rng.randint(40, 200)
    with_decoys(rng, word, table, decoys)
    scaled = [header for role, (header, _) in parts.items() if role in ("estimate", "se", "lower", "upper")]
    if rng.random() < 0.5:
        stacked(rng, word, table, scaled, **rng.choice([{"factor": 10, "shift": 1}, {"factor": 2}]))
    return table


def catches(rng, word):
    years = list(range(1950, 1950 + rng.randint(3, 6)))
    one, two, three = ([rng.randint(10, 300) for _ in years] for _ in range(3))
    none, both = [0] * len(years), [a + b for a, b in zip(one, two, strict=True)]
    year, bay, shelf, female, male, other = map(word, ("Year", "Bay", "Offshore", "Females", "Males", "Indet."))
    catch, areas = word("Catch"), {"total": [bay, shelf]}
    low, high = (bay + end for end in rng.choice([(".L", ".H"), ("Low", "High"), (" a", " b"), (" uzu", " iko")]))
    columns, roles, right = rng.choice(
        [
            ({catch: one}, {"total": catch}, (none, none, one)),
            ({f"{catch} ('000)": [each / 1000 for each in one]}, {"total": f"{catch} ('000)"}, (none, none, one)),
            ({bay: one, shelf: two}, areas, (none, none, both)),
            ({bay: one, shelf: two, word("Sum"): both}, areas, (none, none, both)),
            ({bay: one, shelf: two, f"{bay}.SE": three}, areas, (none, none, both)),
            ({low: one, high: both, shelf: two}, {"total": [low, shelf]}, (none, none, both)),
            (
                {female: one, male: two, other: three},
                {"female": female, "male": male, "unsexed": other},
                (one, two, three),
            ),
            ({female: one, male: two}, {"female": female, "male": male, "unsexed": ""}, (one, two, none)),
        ]
    )
    meant = {"columns": {"year": year, **roles}}
    table = Table("catches", {year: years, **columns}, list(zip(years, *right, strict=True)), meant)
    decoys = {
        "Boats": lambda row: rng.randint(2, 9),
        "Effort (days)": lambda row: rng.randint(100, 900),
        "PropCalves": lambda row: rng.randint(1, 40) / 100,
        "Mean length": lambda row: rng.randint(100, 140) / 10,
        "Source": lambda row: rng.choice(["log", "report"]),
    }
    with_decoys(rng, word, table, decoys)
    return stacked(rng, word, table, columns, factor=2) if rng.random() < 0.3 else table


def animals(rng, word):
    caught = [(rng.randint(2017, 2019), rng.choice("fm")) for _ in range(12)]
    year, sex, counts = word("Year"), word("Sex"), Counter(caught)
    columns = {year: [each for each, _ in caught], sex: [each for _, each in caught]}
    right = [(each, counts[each, "f"], counts[each, "m"], 0) for each in sorted(set(columns[year]))]
    table = Table("catches", columns, right, {"columns": {"year": year, "sex": sex}, "count_rows": True})
    decoys = {"Length": lambda row: rng.randint(90, 150), "Girth": lambda row: rng.randint(40, 90)}
    return with_decoys(rng, word, table, decoys)


def releases(rng, word):
    year, north, south = word("Year"), word("north"), word("south")
    columns = {year: [2003, 2004], north: [rng.randint(0, 60), 0], south: [25, rng.randint(0, 60)]}
    right = [(2003 + row, area, columns[area][row]) for row in (0, 1) for area in (north, south)]
    table = Table(RELEASES, columns, right, {"columns": {"year": year}, "across": {"area": [north, south]}})
    return stacked(rng, word, table, [north, south], factor=2) if rng.random() < 0.5 else table


def mixing(rng, word):
    parts = {"year": [2005] * 2, "area": ["bay"] * 2, "group": ["e", "w"], "proportion": [0.3, 0.7], "sd": [0.05] * 2}
    names = {role: word(role) for role in parts}
    right = [("bay", 2005, "e", 0.3, 0.05), ("bay", 2005, "w", 0.7, 0.05)]
    table = Table("mixing", {names[role]: cells for role, cells in parts.items()}, right, {"columns": names})
    if rng.random() < 0.5:
        stacked(rng, word, table, [names["sd"]], factor=2)
    if rng.random() < 0.5:
        del table.columns[names.pop("year")]
        table.meant["constant"] = {"year": 2005}
    return table


def answered(table, settings, message):
    """The settings, with the truth for each that the message names. Of `columns`, only the roles that it names."""
    answers = {name: value for name, value in table.meant.items() if f"`{name}`" in message}
    if "columns" in answers:
        named = {role: header for role, header in answers["columns"].items() if re.search(rf"\b{role}\b", message)}
        answers["columns"] = settings.get("columns", {}) | named
    return settings | answers


def copied(table, settings, message):
    """The settings, with the first that each line of the message spells out, whether or not it is what she means."""
    for found in filter(None, map(ADVICE.search, message.splitlines())):
        value, _ = json.JSONDecoder().raw_decode(found.string, found.end())
        merged = settings.get(found[1], {}) | value if isinstance(value, dict) else value
        settings = settings | {found[1]: merged}
    return settings


def rounded(cell):
    return cell if isinstance(cell, str) else round(cell, 4)


def rounds(read, table, text, settings, follow):
    """How many stops come before the right rows; None if the advice spells nothing out."""
    for stops in range(3):
        try:
            rows = sorted(tuple(row.values()) for row in read(text, table.kind, **settings).rows)
        except InputError as error:
            before, message = settings, str(error)
            if (settings := follow(table, before, message)) == before:
                assert follow is copied, (text, before, message)
                return None
        else:
            right = [[rounded(cell) for cell in row] for row in sorted(table.right)]
            assert [[rounded(cell) for cell in row] for row in rows] == right, (text, settings)
            return stops
    raise AssertionError((text, before, message))


@pytest.mark.parametrize("foreign", [0, 0.5, 1])
@pytest.mark.parametrize("generate", [survey, catches, animals, releases, mixing])
def test_no_wrong_number_and_at_most_two_rounds(read, generate, foreign):
    stops = Counter()
    for seed in range(SEEDS if generate in (survey, catches) else SEEDS // 4):
        rng = random.Random(seed)
        table = generate(rng, Language(rng, foreign))
        text = table.text(rng)
        stops[rounds(read, table, text, {}, answered)] += 1
        assert rounds(read, table, text, table.meant, answered) == 0  # as the manual says
        rounds(read, table, text, {}, copied)
    assert stops[0] or foreign or generate is animals
    assert stops[1] + stops[2]
