"""Generated tables with decoy columns give the right numbers or stop, and so does following the stop's advice."""

import json
import random
import re
from collections import Counter

import pytest

from graywhale_spatial.runtime.errors import InputError

ADVICE = re.compile(r"set `(\w+)` to (?=[\d\"{])")


def as_text(rng, columns):
    names = list(columns)
    rng.shuffle(names)
    rows = zip(*(columns[name] for name in names), strict=True)
    separator = rng.choice(",\t")
    return "\n".join(separator.join(map(str, line)) for line in [names, *rows])


def survey(rng):
    """A table of estimates, and its right rows."""
    years = sorted(rng.sample(range(1970, 2020), rng.randint(3, 6)))
    size = rng.choice([800, 5000, 20000])
    estimates, cvs = [rng.randint(size, size + size // 5) for _ in years], [rng.randint(8, 40) / 100 for _ in years]
    pairs = list(zip(estimates, cvs, strict=True))
    name = rng.choice(
        ["N", "Estimate", "Abundance", "Total", "obs", "Obs.N", "PopSize", "N (x1000)", "Abundance (100s)"]
    )
    unit = 1000 if "1000" in name else 100 if "100" in name else 1
    columns = {"Year": years, name: [each / unit for each in estimates]}
    columns |= rng.choice(
        [
            {"CV": cvs},
            {"CV (%)": [round(100 * cv) for cv in cvs]},
            {"CV": [round(100 * cv) for cv in cvs]},
            {"se_log": cvs},
            {"SE": [round(each * cv / unit, 6) for each, cv in pairs]},
            {"SE": cvs} if unit == 1 else {"CV": cvs},
            {
                f"{side} 90% CI": [round(each / unit * 2.718281828 ** (sign * 1.644854 * cv), 6) for each, cv in pairs]
                for side, sign in (("Lower", -1), ("Upper", 1))
            },
        ]
    )
    decoys = {
        "Index": [3] * len(years),
        "n": [rng.randint(40, 200) for _ in years],
        "No": range(1, len(years) + 1),
        "Effort (km)": [rng.randint(1000, 90000) for _ in years],
        "Month": [rng.randint(6, 8) for _ in years],
        "Platform": [rng.choice(["ship", "plane"]) for _ in years],
        "Nmin": [each // 2 for each in estimates],
    }
    columns |= {name: decoys[name] for name in rng.sample(list(decoys), rng.randint(0, 3))}
    if rng.random() < 0.3:  # a second series, ten times as large
        scaled = [each for each in columns if each == name or "CI" in each or (each == "SE" and columns[each] != cvs)]
        columns = {
            each: [*cells, *(10 * cell if each in scaled else cell for cell in cells)]
            for each, cells in columns.items()
        }
        columns["Year"] = [*years, *(year + 1 for year in years)]
        columns[rng.choice(["Basin", "Sector", "Unit", "Gebiet"])] = ["east"] * len(years) + ["west"] * len(years)
    return as_text(rng, columns), [(year, *pair) for year, pair in zip(years, pairs, strict=True)]


def catches(rng):
    """A table of catches, and its right rows."""
    years = range(1950, 1950 + rng.randint(3, 6))
    one, two, three = ([rng.randint(10, 300) for _ in years] for _ in range(3))
    none, both = [0] * len(years), [a + b for a, b in zip(one, two, strict=True)]
    columns, right = rng.choice(
        [
            ({"Catch": one}, (none, none, one)),
            ({"Catch ('000)": [each / 1000 for each in one]}, (none, none, one)),
            ({"Landed": one, "Struck and lost": two}, (none, none, both)),
            ({"Bay": one, "Offshore": two}, (none, none, both)),
            ({"Bay": one, "Offshore": two, "Sum": both}, (none, none, both)),
            ({"Bay": one, "Offshore": two, "Bay.SE": three}, (none, none, both)),
            (
                {"Females": one, "Males": two, rng.choice(["Sex not determined", "Indet.", "Ukjent"]): three},
                (one, two, three),
            ),
            (
                {
                    "Total": both,
                    rng.choice(["Female (proportion)", "Female"]): [a / b for a, b in zip(one, both, strict=True)],
                },
                (one, two, none),
            ),
        ]
    )
    decoys = {
        "No": range(1, len(years) + 1),
        "Boats": [rng.randint(2, 9) for _ in years],
        "Effort (days)": [rng.randint(100, 900) for _ in years],
        "PropCalves": [rng.randint(1, 40) / 100 for _ in years],
        "Mean length": [rng.randint(100, 140) / 10 for _ in years],
        "Source": [rng.choice(["log", "report"]) for _ in years],
    }
    columns = {"Year": years, **columns, **{name: decoys[name] for name in rng.sample(list(decoys), rng.randint(0, 3))}}
    return as_text(rng, columns), list(zip(years, *right, strict=True))


def followed(settings, message):
    """The settings with a message's first advice taken, or its advice to add areas, which these tables mean."""
    found = list(ADVICE.finditer(message))
    if not found:
        return None
    first = next((each for each in found if each[1] == "areas"), found[0])
    value, _ = json.JSONDecoder().raw_decode(message, first.end())
    return settings | {first[1]: settings.get(first[1], {}) | value if isinstance(value, dict) else value}


@pytest.mark.parametrize(("kind", "generate"), [("abundance", survey), ("catches", catches)])
def test_no_wrong_number_with_or_without_advice(read, kind, generate):
    stops = Counter()
    for seed in range(400):
        text, right = generate(random.Random(seed))
        tried = [{}]
        while True:
            try:
                table = read(text, kind, **tried[-1])
                break
            except InputError as error:
                settings = followed(tried[-1], str(error))
                assert settings is not None and settings not in tried, (text, tried, str(error))
                tried.append(settings)
        rows = [tuple(row.values()) for row in table.rows]
        assert rows == [pytest.approx(row, rel=1e-4) for row in right], (text, tried)
        stops[len(tried) - 1] += 1
    assert stops[0] > 100 and stops[1] > 50 and max(stops) <= 4, stops
