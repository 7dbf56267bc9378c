"""Simulates the tables of the `graywhale new` templates. `python tests/template_data.py` writes them again."""

import json
from pathlib import Path

import numpy as np
from predictions import Predicted

import graywhale_spatial as gw
from graywhale_spatial.hypothesis import templates

FOLDER = Path(templates.__file__).parent
HERDS = {("west", "shelf"): 3000, ("west", "strait"): 1500, ("island", "shelf"): 1500, ("island", "strait"): 4000}
HERDS |= {("island", "gulf"): 2500, ("east", "strait"): 1200, ("east", "gulf"): 3500}
TRUTH = {
    "aggregated": {"r": 0.07, "abundance_2015": 7000, "catch_position": 0.4},
    "age-structured": {"K": 9000, "depletion_1960": 0.3, "MSYR": 0.04},
    "two-stocks": {"K_west": 8000, "K_east": 3000, "east_exposure": 0.4, "MSYR": 0.03},
    "resightings": {"K_west": 1500, "K_east": 2400, "west_exposure": 0.5, "inward": 0.02, "outward": 0.06},
    "stocks-and-grounds": {f"K_{stock}_{ground}": each for (stock, ground), each in HERDS.items()}
    | {"r": 0.07, "sigma": 0.05},
    "trends": {"start_north": 2000, "start_south": 6000, "growth_north": 0.05, "growth_south": -0.04}
    | {"size_skerry": 0.5, "size_sound": 2, "size_lagoon": 0.4, "process_sd": 0.05, "count_sd": 0.12},
    "vital-rates": {"abundance_1970": 500000, "survival": 0.88},
}


def table(header, rows):
    lines = ["# Simulated for no real species", header, *(",".join(map(str, row)) for row in rows)]
    return "\n".join(lines) + "\n"


def catches(template):
    """An invented history: a rise and a fall."""

    def hump(first, last, peak):
        return {year: peak * np.sin(np.pi * (year - first + 1) / (last - first + 2)) for year in range(first, last + 1)}

    if template in ("resightings", "stocks-and-grounds", "trends"):
        return {}
    if template == "vital-rates":
        return vital_rates({name: hump(1965, 2030, peak) for name, peak in (("young", 22000), ("older", 5000))})
    if template == "aggregated":
        return {
            f"catches_{name}.csv": table("year,total", [(y, round(c)) for y, c in hump(1925, 1965, peak).items()])
            for name, peak in (("low", 600), ("high", 900))
        }
    if template == "age-structured":
        totals = dict.fromkeys(range(1960, 2026), 20) | {y: 20 + c for y, c in hump(1960, 1975, 150).items()}
        rows = [(y, round(0.55 * c), round(0.45 * c)) for y, c in totals.items()]
        return {"catches.csv": table("year,female,male", rows)}
    return {"catches.csv": table("year,total", [(y, round(c)) for y, c in hump(1951, 1980, 520).items()])}


def vital_rates(catches):
    """The tables that are given, and not observed."""
    tables = {
        f"catches_{name}.csv": table("year,total", [(year, round(by_year[year])) for year in range(1970, 2026)])
        for name, by_year in catches.items()
    }
    ogives = {(1970, 1980): [0, 0, 0.1, 0.4, 0.8, 0.95, 1], (2000, 2015): [0, 0, 0, 0.2, 0.55, 0.85, 1]}
    rows = [(*period, age, share) for period, shares in ogives.items() for age, share in enumerate(shares, 1)]
    pregnancy = [(1975, 0.88), (1985, 0.85), (1995, 0.76), (2005, 0.8), (2018, 0.84)]
    return tables | {
        "maturity.csv": table("first_year,last_year,age,mature", rows),
        "pregnancy.csv": table("year,value", pregnancy),
    }


def trends():
    """By the model's equations, without the package. A fifth of the counts are missed."""
    truth, random, years = TRUTH["trends"], np.random.default_rng(1), range(1990, 2026)
    sites = {"north": ["reef", "skerry", "sound"], "south": ["spit", "lagoon"]}
    counts = []
    for stock, own in sites.items():
        steps = random.normal(truth[f"growth_{stock}"], truth["process_sd"], len(years) - 1)
        numbers = truth[f"start_{stock}"] * np.exp(np.cumsum([0, *steps]))
        sizes = np.array([truth.get(f"size_{site}", 1) for site in own])
        for site, share in zip(own, sizes / sizes.sum(), strict=True):
            seen = share * numbers * random.lognormal(0, truth["count_sd"], len(years))
            counts += [
                (site, year, round(each)) for year, each in zip(years, seen, strict=True) if random.random() < 0.8
            ]
    members = [(stock, site) for stock, own in sites.items() for site in own]
    return {"sites.csv": table("stock,site", members), "counts.csv": table("site,year,estimate", counts)}


def true_run(template):
    document = json.loads((FOLDER / template / "hypothesis.json").read_text())
    text = json.dumps(document | {"observations": {}})
    for name in catches(template):
        text = text.replace(json.dumps(name), json.dumps(str(FOLDER / template / name)))
    quantities = ["abundance", "calves"] if template in ("age-structured", "vital-rates") else ["abundance"]
    run = gw.build(json.loads(text)).simulate(TRUTH[template], quantities=quantities)
    assert run.status == "ok"
    return run


def resightings():
    """A design with placeholders for the observations, which the model then simulates."""
    catalogues = {"west_bay": 40, "east_bay": 50, "shelf": 60, "inlet": 30}
    designs = {
        "first_sightings.csv": [
            {"year": year, "area": area, "marks": marks}
            for year in range(2006, 2012)
            for area, marks in catalogues.items()
        ],
        "surveys.csv": [
            {"stock": stock, "year": year, "estimate": 1, "cv": 0.15}
            for stock in ("west", "east")
            for year in range(2007, 2026, 3)
        ],
        "genetics.csv": [
            {"year": year, "area": "shelf", "group": group, "count": 40}
            for year in range(2009, 2026, 4)
            for group in ("west", "east_shelf")
        ],
        "resightings.csv": [
            {"year": year, "area": area, "sampled": sampled, "release_area": origin, "marks": 0}
            for year in range(2012, 2026, 2)
            for area, sampled in (("shelf", 120), ("inlet", 60))
            for origin in catalogues
        ],
    }
    predicted = Predicted(with_rows("resightings", designs), TRUTH["resightings"])
    simulated = predicted.model.observations.simulate(predicted.evaluation.predictions, [0], np.random.default_rng(1))
    rows = [row for name in ("surveys.csv", "genetics.csv", "resightings.csv") for row in designs[name]]
    for row, value in zip(rows, simulated[:, 0], strict=True):
        row[next(key for key in ("estimate", "count", "marks") if key in row)] = round(value)
    return as_tables(designs)


def stocks_and_grounds():
    stocks, grounds = (list(dict.fromkeys(each)) for each in zip(*HERDS, strict=True))
    designs = {
        "herds.csv": [{"stock": stock, "ground": ground} for stock, ground in HERDS],
        "catches.csv": [
            {"ground": ground, "year": year, "total": round(peak * np.sin(np.pi * (year - 1950) / 26))}
            for ground, peak in zip(grounds, (300, 440, 380), strict=True)
            for year in range(1951, 1976)
        ],
        "ground_surveys.csv": [
            {"ground": ground, "year": year, "estimate": 1, "cv": 0.07}
            for ground in grounds
            for year in [1978, 1982, 1986, 1990, *range(1995, 2026)]
        ],
        "stock_surveys.csv": [
            {"stock": stock, "year": year, "estimate": 1, "cv": 0.12}
            for stock in stocks
            for year in range(1985, 2026, 10)
        ],
        "genetics.csv": [
            {"year": year, "ground": ground, "stock": stock, "proportion": 1 / len(here), "sample_size": 200}
            for year in (2005, 2020)
            for ground in grounds
            for here in [[stock for stock, own in HERDS if own == ground]]
            for stock in here
        ],
    }
    random = np.random.default_rng(1)
    scores = {f"{ground}_scores": random.standard_normal(31) for ground in grounds}
    rows = Predicted(with_rows("stocks-and-grounds", designs), TRUTH["stocks-and-grounds"] | scores).rows
    for name, prefix, unit in (("ground_surveys.csv", "survey", "ground"), ("stock_surveys.csv", "count", "stock")):
        for row in designs[name]:
            true = rows.query(f"data_set == '{prefix}_{row[unit]}' and year == {row['year']}")["predicted"].item()
            row["estimate"] = round(true * random.lognormal(0, row["cv"]))
    for (year, ground), sample in rows.query("data_set == 'genetics'").groupby(["year", "area"], sort=False):
        own = [row for row in designs["genetics.csv"] if (row["year"], row["ground"]) == (year, ground)]
        for row, count in zip(own, random.multinomial(200, sample["predicted"]), strict=True):
            row["proportion"] = count / 200
    return as_tables(designs)


def with_rows(template, designs):
    """Its hypothesis, with these rows in place of its files."""
    text = (FOLDER / template / "hypothesis.json").read_text().replace('"file": ', '"rows": ')
    for name, rows in designs.items():
        text = text.replace(json.dumps(name), json.dumps(rows))
    return json.loads(text)


def as_tables(designs):
    return {name: table(",".join(rows[0]), [row.values() for row in rows]) for name, rows in designs.items()}


def observations(template):
    """Each table's text, by its name."""
    if template == "resightings":
        return resightings()
    if template == "stocks-and-grounds":
        return stocks_and_grounds()
    if template == "trends":
        return trends()
    run, random = true_run(template), np.random.default_rng(1)

    def estimates(series, years, cv, scale=1):
        return [(y, round(scale * series.sel(year=y).item() * random.lognormal(0, cv)), cv) for y in years]

    header, first = "year,estimate,cv", run.abundance.isel(group=0)
    if template == "aggregated":
        return {
            "surveys.csv": table(header, estimates(first, [2005, 2015, 2022], 0.15)),
            "shore_index.csv": table(header, estimates(first, range(1996, 2025, 2), 0.2, 0.1)),
            "aerial_index.csv": table(header, estimates(first, range(2001, 2025, 4), 0.15, 0.3)),
        }
    if template == "age-structured":
        return {
            "surveys.csv": table(header, estimates(first, range(1970, 2026, 3), 0.1)),
            "calf_index.csv": table(header, estimates(run.calves.isel(group=0), range(1995, 2026, 2), 0.2, 0.5)),
        }
    if template == "vital-rates":
        return {"births.csv": table(header, estimates(run.calves.isel(group=0), range(1983, 2026, 3), 0.12))}
    west, east = (run.abundance.sel(group=name) for name in ("west", "east"))
    surveys = [("west_bay", *row) for row in estimates(west, range(1982, 2026, 4), 0.12)]
    surveys += [("east_bay", *row) for row in estimates(east, range(1985, 2026, 5), 0.15)]
    share = 1 / (1 + west / (TRUTH[template]["east_exposure"] * east))
    shares = [(y, "east", round(random.normal(share.sel(year=y).item(), 0.03), 3), 0.03) for y in (1990, 2005, 2020)]
    return {
        "surveys.csv": table("area," + header, surveys),
        "mixing.csv": table("area,year,group,proportion,sd", [("feeding_ground", *row) for row in shares]),
    }


if __name__ == "__main__":
    for template in TRUTH:
        for tables in (catches, observations):
            for name, content in tables(template).items():
                (FOLDER / template / name).write_text(content)
