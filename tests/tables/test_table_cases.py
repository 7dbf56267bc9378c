"""Small files such as people keep, read through the command: the right rows, or a stop that leads to them."""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

import graywhale_spatial.cli.tables  # noqa: F401
from graywhale_spatial.cli.common import app
from graywhale_spatial.runtime.errors import InputError

CASES = Path(__file__).parent / "cases"


def table(command):
    """The rows that `graywhale table` prints, as text."""
    file, kind, *options = shlex.split(command)
    result = CliRunner().invoke(app, ["table", str(CASES / file), "--as", kind, *options], catch_exceptions=False)
    assert result.exit_code == 0
    assert "doubt" not in result.stderr
    lines = (line.split(",") for line in result.stdout.splitlines()[1:])
    return " ".join(",".join(f"{float(cell):.3g}" if "." in cell else cell for cell in line) for line in lines)


READ = {
    "series_number_as_estimate.csv abundance --where Index=2 --column cv=Obs.CV": "2007,5400,0.08 2012,7100,0.07",
    "fleet_number_as_estimate.csv abundance --column cv=se_log": "2010,540,0.2 2013,610,0.25 2016,780,0.2",
    "fleet_number_as_estimate.csv abundance --column estimate=obs --column se=se_log": "2010,540,0.2 2013,610,0.25 "
    "2016,780,0.2",
    "superscript_footnote.xlsx abundance": "1998,13426,0.094 2001,16369,0.061",
    "merged_country.xlsx catches --where Country=Russia": "1998,0,0,100 1999,0,0,110 2000,0,0,120",
    "merged_year.xlsx catches": "1998,10,12,0 1999,1,2,0",
    "areas_in_headers.csv catches --column total=North --column total=South --areas add": "1951,0,0,52 1952,0,0,52",
    "areas_in_headers.csv catches --where area=North": "1951,0,0,40 1952,0,0,35",
    "sex_not_determined.csv catches": "1950,3,10,5 1951,4,11,6",
    "female_proportion.csv catches": "1950,60,40,0 1951,60.5,49.5,0",
    "limits_90.csv abundance": "1998,13426,0.0941",
    "limits_90.csv abundance --column 'lower=Lower 90% CI' --column 'upper=Upper 90% CI'": "1998,13426,0.0941",
    "thousands.csv abundance": "1998,21100,0.068 2001,16400,0.061",
    "thousands.csv abundance --column 'estimate=N (x1000)'": "1998,21100,0.068 2001,16400,0.061",
    "quoted_years.csv abundance": "2004,820,0.21 2010,1150,0.12 2016,1320,0.11",
    "quoted_years_catches.csv catches --areas add": "1951,0,0,52 1952,0,0,52 1953,0,0,37",
    "cv_in_brackets.csv abundance": "1998,13426,0.094 2001,16369,0.061",
    "zero_cv.csv bycatch --missing skip": ",2018,2018,41,0.3 ,2020,2020,47,0.25",
    "mixing_with_limits.csv mixing": "shelf,2005,east,0.3,0.0536 bay,2005,east,0.7,0.0689",
    "covariance_numbered_columns.csv covariance": "2001,0.04,0.002,0.001 2004,0.002,0.03,0.003 2008,0.001,0.003,0.05",
    "fleet_number_above_index.csv abundance": "2011,0.84,0.21 2012,1.12,0.19 2013,0.97,0.24 2014,1.31,0.2",
    "calves_with_zero.csv calves": "2014,9 2015,4 2016,0 2017,6",
    "years_as_row_names.csv series": "2001,31.5 2002,18.2 2003,24.8",
    "low_high_letters.csv catches --column total=Shore.H --column total=Bay.high --column total=Pelagic": (
        "1851,0,0,205 1852,0,0,270 1853,0,0,142"
    ),
    "one_row_per_animal.csv composition --of sex --count-rows": "2018,f,1 2018,m,2 2019,f,2 2019,m,0",
    "../hypotheses/releases_by_area.csv releases": "2003,north,60 2003,south,25 2004,north,0 2004,south,40",
    "../hypotheses/releases_by_area.csv marks --across area=south": "2003,south,25 2004,south,40",
    "../hypotheses/ages_across.csv composition --of age --years 2008 2008": "2008,0-4,15 2008,5-9,6 2008,10+,27",
    "no_header.csv catches --column 'year=column 1' --column 'total=column 2'": "1901,0,0,100 1902,0,0,80 1903,0,0,60",
}

STOPPED = [  # the command, its message, the options that this leads to, and the rows then
    ("series_number_as_estimate.csv abundance", '{"Index": "1"}', "--where Index=1", "1985,60,0.8 1996,210,0.6"),
    ("sample_size_n.csv abundance", '{"estimate": "Total"}', "--column estimate=Total", "1998,13426,0.094"),
    ("basins_pooled.csv abundance", '{"Basin": "East"}', "--where Basin=East", "1990,2100,0.2 2000,2900,0.2"),
    ("second_block.csv abundance", "line 5: a second table", "--block 1", "1998,21135,0.068 2001,16369,0.06"),
    (
        "low_high_added.csv catches --areas add",
        "a low and a high series",
        "--column total=CatchLow",
        "1901,0,0,100 1902,0,0,80 1903,0,0,60",
    ),
    (
        "se_and_share_added.csv catches --areas add",
        "'Bay' (100, 80), 'Offshore' (40, 30), 'Offshore.SE' (7, 6), 'PropCalves' (0.25, 0.5)",
        "--column total=Bay --column total=Offshore",
        "1901,0,0,140 1902,0,0,110",
    ),
    (
        "cv_under_se.csv abundance",
        "7e-06, which is not credible",
        "--column cv=SE",
        "1998,13426,0.094 2001,16369,0.061",
    ),
    ("percent_and_bare_sd.csv mixing", "`multiplier` to 0.01", "--multiplier 0.01", "a,1990,e,0.208,0.03"),
    (
        "data_row_as_header.csv abundance",
        "'Year2' (2001, 2006, 2010, ...)",
        "--column year=Year2",
        "2001,820,0.21 2006,905,0.18 2010,640,0.12 2014,710,0.11",
    ),
    (
        "low_high_letters.csv catches",
        "'Shore.L' (20, 30, 25), 'Shore.H' (90, 110, 70), 'Bay.low' (5, 8, 0), 'Bay.high' (15, 20, 12), 'Pelagic'",
        "--column total=Shore.L --column total=Bay.low --column total=Pelagic",
        "1851,0,0,125 1852,0,0,178 1853,0,0,85",
    ),
    (
        "low_high_and_index.csv catches",
        "'CatchLow' (40, 22, 0), 'CatchHigh' (65, 31, 0), 'ShoreTally' (0, 840, 910)",
        "--column total=CatchLow",
        "1961,0,0,40 1962,0,0,22 2001,0,0,0 2002,0,0,0",
    ),
    (
        "revisions_pooled.csv abundance",
        '(Report 2014, Report 2017, Report 2020); set `where` to {"ref": "Report 2020"}',
        "--where 'ref=Report 2020'",
        "2010,299,0.0669 2011,325,0.0677 2012,313,0.0671 2013,336,0.0685 2014,352,0.0739",
    ),
    ("one_row_per_animal.csv catches", "set `count_rows` to true", "--count-rows", "2018,1,2,0 2019,2,0,0"),
    (
        "mixing_without_year.csv mixing",
        "--constant ROLE=VALUE",
        "--constant year=2005",
        "shelf,2005,west,0.3,0.051 shelf,2005,east,0.7,0.051",
    ),
    ("counts_without_cv.csv abundance", "--cv", "--cv 0.2", "2010,5100,0.2 2012,5600,0.2 2014,6400,0.2"),
    (
        "no_header.csv catches",
        '{"year": "column 1"}',
        "--column 'year=column 1'",
        "1901,0,0,100 1902,0,0,80 1903,0,0,60",
    ),
]


@pytest.mark.parametrize("command", READ)
def test_read(command):
    assert table(command) == READ[command]


@pytest.mark.parametrize(("command", "message", "options", "rows"), STOPPED)
def test_stopped_and_then_read(command, message, options, rows):
    with pytest.raises(InputError, match=re.escape(message)):
        table(command)
    assert table(f"{command} {options}") == rows


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("areas_in_headers.csv catches --column area=North --areas add", '{"total": "North"}'),
        ("cv_under_se.csv abundance --column se=SE", "not credible"),
        ("low_high_added.csv catches --column total=CatchLow --column total=CatchHigh", "do not add up"),
        ("sample_size_n.csv abundance --column estimate=n --column estimate=Total", "only catches add up"),
        ("thousands.csv abundance --years 1990 2000 --years 2001 2005", "--years is given 2 times"),
        ("thousands.csv abundance --as calves", "--as is given 2 times"),
        ("thousands.csv abundance --level 90", "`level` is for the limits"),
        ("low_high_letters.csv catches --areas add", "do not add up"),
        ("one_row_per_animal.csv catches --repeated add", "another quantity"),
        ("calves_with_zero.csv calves --cv 0.2", '{"count": "Calves"}'),
        ("one_row_per_animal.csv composition", "--of"),
        ("one_row_per_animal.csv mark", "did you mean 'marks'"),
        ("merged_year.xlsx catches --cv 0.2", "`cv` is only for"),
    ],
)
def test_options_that_would_mislead(command, message):
    with pytest.raises(InputError, match=re.escape(message)):
        table(command)


def test_every_file_is_tried():
    tried = {command.split()[0] for command in [*READ, *(case[0] for case in STOPPED)]}
    assert {name for name in tried if "/" not in name} == {path.name for path in CASES.iterdir()}
