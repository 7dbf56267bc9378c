"""What a header says of its numbers counts, whether or not `columns` names it."""

import math

import pytest

from graywhale_spatial.runtime.errors import InputError


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    ("header", "cell"),
    [
        *((f"N ({scale})", "21.1") for scale in ("x1000", "× 1,000", "10³", "x 10^3", "000s", "'000", "1000s", "1e3")),
        *((header, "21.1") for header in ("Abundance in thousands", "N_thousands", "N x1000", "N (1000 whales)")),
        ("N (100s)", "211"),
        ("N [hundreds]", "211"),
        ("Estimate (millions)", "0.0211"),
        ("N (2010 survey)", "21100"),
        ("N (area 10)", "21100"),
        ("N¹", "21100"),
    ],
)
def test_powers_of_ten(read, header, cell, named):
    table = read(f"Year\t{header}\tCV\n1998\t{cell}\t0.1", columns={"estimate": header} if named else None)
    assert (table.column("estimate"), table.doubts) == ([21100], ())


@pytest.mark.parametrize(
    "text",
    [
        "Year,N (10^-3),CV\n1998,21.1,0.1",
        "Year,N (103),CV\n1998,21.1,0.1",
        "Year,N (k),CV\n1998,21.1,0.1",
        "Year,N (tens of thousands),CV\n1998,21.1,0.1",
        "Year,N (t),CV\n1998,21.1,0.1",
        "Abundance (in thousands)\nYear,N,CV\n1998,21.1,0.1",
        "Year,N,CV\n1998,21.1,0.1\n* Numbers are in thousands",
        "Year,N,CV,Unit\n1998,21.1,0.1,thousands",
    ],
)
def test_a_scale_that_is_not_sure_needs_the_multiplier(read, text):
    with pytest.raises(InputError, match="`multiplier`"):
        read(text)
    assert read(text, multiplier=1000).column("estimate") == [21100]


def test_the_multiplier_never_doubles_or_hides_a_scale(read):
    text = "Year,Catch (thousands)\n1998,1.5"
    assert read(text, "catches", multiplier=1000).column("unsexed") == [1500]
    with pytest.raises(InputError, match="`multiplier` to 1200"):
        read(text, "catches", multiplier=1.2)
    assert read(text, "catches", multiplier=1200).column("unsexed") == [1800]
    assert "was not multiplied by 1000" in read(text, "catches", multiplier=1).doubts[0]


def test_areas_that_only_look_like_qualifiers(read):
    for names in "X9,X10", "0-10S,10-20S", "SE,SW", "SE Alaska,Hawaii", "Lower Bay,Upper Bay", "SD 25,SD 26":
        assert read(f"Year,{names}\n1998,3,4", "catches", areas="add").column("unsexed") == [7]


AT_90 = math.log(1.5) / (2 * 1.6448536269514722)


@pytest.mark.parametrize(
    ("text", "settings", "cv"),
    [
        ("N,Lower 90%,Upper 90%\n1998,1200,1000,1500", {}, AT_90),
        ("N,5%,95%\n1998,1200,1000,1500", {}, AT_90),
        ("N,X5.,X95.\n1998,1200,1000,1500", {"columns": {"lower": "X5.", "upper": "X95."}}, AT_90),
        ("N,q05,q95\n1998,1200,1000,1500", {}, AT_90),
        ("N,LCL (0.05),UCL (0.95)\n1998,1200,1000,1500", {}, AT_90),
        ("N,90% CI\n1998,1200,1000-1500", {}, AT_90),
        ("N (90% CI)\n1998,1200 (1000–1500)", {}, AT_90),
        ("N,LCL,UCL\n1998,1200,1000,1500", {"level": 0.9}, AT_90),
        ("N,a90,b90\n1998,1200,1000,1500", {"columns": {"lower": "a90", "upper": "b90"}}, AT_90),
        ("N (1000s),LCL,UCL\n1998,1.2,1000,1500", {"level": 90}, AT_90),
        ("N,SE (log)\n1998,1200,0.1", {}, 0.1),
        ("N,SE of log10\n1998,1200,0.1", {}, 0.1 * math.log(10)),
        ("N,SE (%)\n1998,1200,10", {"columns": {"se": "SE (%)"}}, 0.1),
        ("N,CV (%)\n1998,1200,2.5", {"columns": {"cv": "CV (%)"}}, 0.025),
        ("N,CV\n1998,1200,0.1", {"columns": {"se": "CV"}}, 0.1),
        ("N,Variance\n1998,1200,14400", {}, 0.1),
        ("N (thousands),SE\n1998,1.2,0.12", {}, 0.1),
        ("N (thousands),SE\n1998,1.2,120", {}, 0.1),
        ("N,SE (thousands)\n1998,1200,0.12", {}, 0.1),
        ("N ± SE\n1998,1200 ± 120", {}, 0.1),
        ("N (CV)\n1998,1200 (0.1)", {"columns": {"estimate": "N (CV)", "cv": "N (CV)"}}, 0.1),
    ],
)
def test_uncertainty(read, text, settings, cv):
    assert read(f"Year,{text}", **settings).rows == ({"year": 1998, "estimate": 1200, "cv": pytest.approx(cv)},)


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("log N,CV\n1998,7.1,0.1", {}, "logarithms"),
        ("ln(N),CV\n1998,7.1,0.1", {"columns": {"estimate": "ln(N)"}}, "logarithms"),
        ("N,SE,CV\n1998,1200,120,0.1", {"columns": {"estimate": "SE"}}, "errors"),
        ("N,SE\n1998,12,1.2", {"columns": {"cv": "SE"}}, "se_log"),
        ("N,95% CI\n1998,1200,235", {"columns": {"se": "95% CI"}}, "neither a CV nor"),
        ("N,Lower 90%,Upper 95%\n1998,1200,1000,1500", {}, "one central interval"),
        ("N,Lower 90%,Upper 90%\n1998,1200,1000,1500", {"level": 95}, "level of 90%"),
        ("N,LCL,UCL\n1998,1200,1000,1500\nNote: 80% confidence limits", {}, "`level` to 80"),
        ("N,CV,a\n1998,1200,0.1,1000", {"columns": {"cv": "CV", "lower": "a"}}, "no upper column"),
        ("N,CV\n1998,1200,0.000007", {}, "not credible"),
    ],
)
def test_refusals(read, text, settings, message):
    with pytest.raises(InputError, match=message):
        read(f"Year,{text}", **settings)


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("Female (%)\n1950,200,60", {}),
        ("Male (proportion)\n1950,200,0.4", {}),
        ("PropFemale\n1950,200,0.6", {"columns": {"female": "PropFemale"}}),
        ("Female\n1950,200,0.6", {"columns": {"female_share": "Female"}}),
    ],
)
def test_the_share_of_a_sex(read, text, settings):
    rows = read(f"Year,Total,{text}", "catches", **settings).rows
    assert rows == ({"year": 1950, "female": 120, "male": 80, "unsexed": 0},)


@pytest.mark.parametrize(
    ("text", "settings", "sd"),
    [
        ("p,90% CI\na,1990,e,0.3,0.2-0.4", {}, 0.2 / 3.2897),
        ("p (%),lower,upper\na,1990,e,30,20,40", {}, 0.2 / 3.92),
        ("p,sd\na,1990,e,30,5", {"multiplier": 0.01}, 0.05),
        ("p,CV\na,1990,e,0.3,0.1", {"columns": {"sd": "CV"}}, 0.03),
        ("proportion (SE)\na,1990,e,0.3 (0.05)", {}, 0.05),
    ],
)
def test_mixing(read, text, settings, sd):
    (row,) = read(f"area,year,group,{text}", "mixing", **settings).rows
    assert (row["proportion"], row["sd"]) == (0.3, pytest.approx(sd, rel=1e-4))
