"""The tags and ages of the IWC's fin whale program, with its own conventions, written as a user would write them."""

from collections import Counter
from typing import ClassVar, Literal

import jax.numpy as jnp
import numpy as np
from pydantic import model_validator

import graywhale_spatial as gw


def positions(values, names):
    return gw.Input(np.array([list(names).index(each) for each in values]), ("row",), positions=True)


class Tags(gw.Observation):
    """Recoveries of each release in each area and later year, whose variance is 1.5 times their mean.

    An area's fleet has the area's name.
    """

    kind: Literal["fin_whale_tags"] = "fin_whale_tags"
    columns: ClassVar = {
        "year": gw.Year,
        "area": gw.AreaName,
        "release_year": gw.Year,
        "release_area": gw.AreaName,
        "marks": gw.Count,
    }
    unit: ClassVar = "tags"
    needs_ages: ClassVar = True

    releases: gw.ColumnTable
    catches: gw.ColumnTable
    survival: gw.Share
    reported_share: dict[gw.AreaName, gw.Share]

    @model_validator(mode="after")
    def _name_the_other_tables_columns(self):
        self.catches.with_columns({"year": "year", "area": "text", "female": "non_negative", "male": "non_negative"})
        self.releases.with_columns(
            {"year": "year", "area": "text", "marks": "count", "same_season_recoveries": "count"}
        )
        return self

    def caught(self):
        """The females and males of each area and year that has a catch."""
        rows = self.catches.read().rows
        return {(row["area"], row["year"]): (row["female"], row["male"]) for row in rows if row["female"] + row["male"]}

    def cells(self):
        """The release, area and year of each count. Without a catch, it can only be 0."""
        releases, caught = self.releases.read().rows, self.caught()
        return [(release, *when) for release, row in enumerate(releases) for when in caught if when[1] > row["year"]]

    def all_records(self, number):
        releases = [(row["year"], row["area"]) for row in self.releases.read().rows]
        found = Counter()
        for row in self.table.read().rows:
            found[releases.index((row["release_year"], row["release_area"])), row["area"], row["year"]] += row["marks"]
        return [gw.Record(year, year, found[release, area, year], area=area) for release, area, year in self.cells()]

    def inputs(self, hypothesis, years):
        releases, (sets, areas, found_in) = self.releases.read().rows, zip(*self.cells(), strict=True)
        in_year = np.array([[row["year"] == year for row in releases] for year in years], float)
        release_areas = [row["area"] for row in releases]
        shares = [female_share(*self.caught().get((row["area"], row["year"]), ())) for row in releases]
        return {
            "survival": gw.Input(self.survival),
            "sets": positions(sets, range(len(releases))),
            "fleets": positions(areas, hypothesis.fleets),
            "reported": gw.Input([self.reported_share.get(area, 1.0) for area in areas], ("row",)),
            "areas": gw.Input(positions(release_areas, hypothesis.areas).values, ("set",), positions=True),
            "marks": gw.Input(in_year * [row["marks"] for row in releases], ("year", "set")),
            "same_season": gw.Input(np.array([row["same_season_recoveries"] for row in releases], float), ("set",)),
            "reported_at_once": gw.Input([self.reported_share.get(area, 1.0) for area in release_areas], ("set",)),
            "female_share": gw.Input(np.array(shares), ("set",)),
            "followed": (min(row["year"] for row in releases) - years[0], max(found_in) - years[0]),
        }

    def predict(self, population, rows):
        marked = population.marked(
            self.areas,
            jnp.maximum(self.marks - self.same_season / self.reported_at_once, 0),
            self.sets,
            years=self.followed,
            first_year=self.survival**-0.5,
            female_share=self.female_share,
            after_removals=True,
        )
        mean = jnp.maximum(self.reported * marked.in_catch(self.fleets, rows.year).total, 0.5e-10)
        return gw.NegativeBinomial(mean, 2 * mean)


def female_share(females=0.0, males=0.0):
    return 0.5 if max(females, males) < 1 else females / (females + males)


class Ages(gw.Observation):
    """The log of each age's share of one year's catch of one sex. Its variance is σ² over the share."""

    kind: Literal["fin_whale_ages"] = "fin_whale_ages"
    columns: ClassVar = {"year": gw.Year, "sex": str, "age": gw.Count, "count": gw.Count}
    observed: ClassVar = "count"
    unit: ClassVar = "log share"
    needs_ages: ClassVar = True

    fleet: str
    plus_group: int = 25

    def all_records(self, number):
        counts, totals = Counter(), Counter()
        for row in self.table.read().rows:
            counts[row["year"], row["sex"], min(row["age"], self.plus_group)] += row["count"]
            totals[row["year"], row["sex"]] += row["count"]
        records = []
        for (year, sex, age), count in (+counts).items():
            share = count / totals[year, sex]
            given = (("share", share), ("age", age), ("female", float(sex == "female")))
            records.append(gw.Record(year, year, np.log(share), label=sex, given=given))
        return records

    def inputs(self, hypothesis, years):
        sampled_years = {row["year"] for row in self.table.read().rows}
        return super().inputs(hypothesis, years) | {"cells": 2 * self.plus_group * len(sampled_years)}

    def predict(self, population, rows):
        caught = population.in_catch(self.fleet, rows.year)
        by_age = jnp.where(rows.female[:, None], caught.of(sex="female").by_age(), caught.of(sex="male").by_age())
        is_own_age = rows.age[:, None] == np.arange(self.plus_group + 1)[:, None]
        expected = jnp.log(jnp.maximum((by_age * is_own_age).sum(1) / by_age.sum(1), 1e-10))
        variance = (rows.share * (jnp.log(rows.share) - expected) ** 2).sum(0) / self.cells
        return gw.Normal(expected, jnp.sqrt(variance / rows.share))
