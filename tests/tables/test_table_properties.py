"""Properties of the reader over generated tables."""

import csv
import io
import json
import math

import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from graywhale_spatial.io.tables import KINDS, read_table
from graywhale_spatial.runtime.errors import InputError


def quick(examples):
    checks = [HealthCheck.function_scoped_fixture, HealthCheck.too_slow]
    return settings(max_examples=examples, derandomize=True, database=None, deadline=None, suppress_health_check=checks)


YEARS = st.lists(st.integers(1600, 2100), min_size=1, max_size=4, unique=True).map(sorted)
AMOUNT = st.floats(0, 1e9) | st.integers(0, 99_999).map(float)
POSITIVE = st.floats(1e-3, 1e9) | st.integers(1, 99_999).map(float)
CV = st.floats(1e-3, 3)
NAME = st.sampled_from(["north", "NA", "Japón", "Total", "a, b", "1", "sea of ice", "#4"])
VALUES = {
    "abundance": {"estimate": POSITIVE, "cv": CV},
    "calves": {"estimate": POSITIVE, "cv": CV},
    "catches": {"female": AMOUNT, "male": AMOUNT, "unsexed": AMOUNT},
    "mixing": {"area": NAME, "group": NAME, "proportion": st.floats(0, 1), "sd": st.floats(1e-3, 1)},
    "bycatch": {"area": NAME, "estimate": AMOUNT, "cv": CV},
    "series": {"value": st.floats(-1e9, 1e9) | st.just(-1.0)},
    "strandings": {"count": AMOUNT},
}


@st.composite
def canonical_rows(draw, kind):
    if kind == "exposures":
        pairs = draw(st.lists(st.tuples(NAME, NAME), min_size=1, max_size=4, unique=True))
        exposure = AMOUNT | st.sampled_from(["gamma", "g_1"])
        return [{"group": group, "area": area, "exposure": draw(exposure)} for group, area in pairs]
    years = draw(YEARS)
    if kind == "covariance":
        shared = draw(st.floats(0, 0.1))
        own = {year: draw(st.floats(1e-3, 0.5)) for year in years}
        return [{"year": row, **{str(year): shared + own[row] * (row == year) for year in years}} for row in years]
    rows = [{"year": year, **draw(st.fixed_dictionaries(VALUES[kind]))} for year in years]
    if kind == "bycatch":
        for row in rows:
            row["first_year"] = row.pop("year")
            row["last_year"] = row["first_year"] + draw(st.integers(0, 9))
    return rows


@pytest.mark.parametrize("kind", KINDS)
@quick(15)
@given(data=st.data())
def test_canonical_rows_read_back_exactly(kind, data):
    rows = data.draw(canonical_rows(kind))
    table = read_table(json.loads(json.dumps(rows, sort_keys=True)), kind)
    assert list(table.rows) == rows
    assert {type(value) for row in table.rows for value in row.values()} <= {int, float, str}


@st.composite
def as_someone_keeps_it(draw, rows):
    """The rows as bytes in some locale and layout, and the decimal mark used."""
    separator, decimal = draw(st.sampled_from(",;\t| ")), draw(st.sampled_from(".,"))
    thousands = draw(st.sampled_from(["", "'", "," if decimal == "." else "."]))
    seasons = draw(st.booleans())

    def written(key, value):
        if key == "year" and seasons:
            return f"{value - 1}/{value % 100:02}"
        return f"{value:,}".translate({44: thousands, 46: decimal}) if isinstance(value, float) else value

    keys = draw(st.permutations(list(rows[0])))
    lines = [[draw(st.sampled_from([key, key.upper(), key.title()])) for key in keys]]
    lines += [[written(key, row[key]) for key in keys] for row in rows]
    if draw(st.booleans()):
        lines = [["Table of whales"], [], *lines, [], ["Source: our own counts"]]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"]))).writerows(lines)
    return text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))), decimal


@pytest.mark.parametrize("kind", KINDS)
@quick(25)
@given(data=st.data())
def test_a_table_is_read_rightly_or_asks_for_its_decimal_mark(read, kind, data):
    rows = data.draw(canonical_rows(kind))
    assume(kind != "exposures" or all("Total" not in row.values() for row in rows))
    content, decimal = data.draw(as_someone_keeps_it(rows))
    assert list(read(content, kind, decimal=decimal, missing="none").rows) == rows
    try:
        assert list(read(content, kind, missing="none").rows) == rows
    except InputError as error:
        assert "`decimal`" in str(error)


HEADERS = ["year", "season", "from", "to", "area", "sex", "male", "female", "total", "N", "cv", "se", "95% CI", "1990"]
CELLS = ["1990", "1991", "1990/91", "1990-95", "", "NA", "-1", "0", "0.1", "5", "1,234", "1e308", "9%", "M", '"', "#"]
JUMBLE = st.builds(
    lambda header, rows, separator: "\n".join(separator.join(line) for line in [header, *rows]),
    st.lists(st.sampled_from([*HEADERS, ""]), max_size=4),
    st.lists(st.lists(st.sampled_from([*CELLS, "Total", "year"]), max_size=4), max_size=4),
    st.sampled_from(",;\t "),
)


@quick(150)
@given(content=JUMBLE | st.binary(max_size=40))
def test_any_file_gives_sound_rows_or_an_input_error(read, content):
    for kind in KINDS:
        try:
            table = read(content, kind)
        except InputError as error:
            assert "table.csv" in str(error)
        else:
            assert all(isinstance(value, str) or math.isfinite(value) for row in table.rows for value in row.values())
            assert read_table(table.rows, kind).rows == table.rows
