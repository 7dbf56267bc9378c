import numpy as np
import pandas as pd
import pytest

from graywhale_spatial.engine.model import build


def single(life, parameters, years=2, **more):
    return build(
        {
            "years": {"from": 1, "to": years},
            "areas": ["sea"],
            "stocks": {"stock": {"groups": {"all": {"capacity": 1000}}}},
            "mixing": {"all": {"sea": 1}},
            "life_history": life,
            "parameters": {name: {"uniform": ends} for name, ends in parameters.items()},
            **more,
        }
    )


def test_calf_survival_matches_the_iwc_program(outside):
    table = pd.read_csv(outside / "iwc_productivity.csv")
    life = {
        "survival": "survival",
        "maturity": {"age_at_first_birth": "first_birth_age"},
        "productivity": {name: name for name in ("msyr", "msyl", "max_birth_rate")},
    }
    given = table.drop(columns="calf_survival")
    model = single(life, {name: [1, 15] if name == "first_birth_age" else [0, 1] for name in given})
    result = model.simulate({name: given[name].to_numpy() for name in given}, quantities=["calf_survival"])
    assert len(table) == 50
    np.testing.assert_allclose(result.calf_survival[:, 0], table.calf_survival, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("hunted", "crowding", "rest_year"),
    [
        ("1+", "1+", False),
        pytest.param("1+", "mature", True, marks=pytest.mark.slow),
        pytest.param("mature", "mature", False, marks=pytest.mark.slow),
        pytest.param("mature", "1+", True, marks=pytest.mark.slow),
    ],
)
def test_hunting_at_msyr_settles_at_msyl_with_the_greatest_yield(hunted, crowding, rest_year):
    life = {
        "survival": 0.97,
        "calf_survival": 0.8,
        "maturity": {"age_at_first_birth": 7},
        "rest_year": rest_year,
        "density": {"component": crowding},
        "productivity": {"msyr": 0.035, "msyl": 0.6, "component": hunted},
    }
    bycatch = {"sea": {"catchability": "rate", "ages": {"from": 1 if hunted == "1+" else 7}}}
    component = "abundance" if hunted == "1+" else "mature_females"
    model = single(life, {"rate": [0, 0.1]}, years=1500, bycatch=bycatch)
    result = model.simulate({"rate": [0.0349, 0.035, 0.0351]}, quantities=[component, "bycatch"]).squeeze("group")
    assert result[component][1, -1] / result[component][1, 0] == pytest.approx(0.6, abs=1e-8)
    assert result.bycatch[:, -1].argmax("draw") == 1


GROWN = {"survival": 0.97, "maturity": {"age_at_first_birth": 7.5}}
CALVES = {"calf_survival": 0.8}


@pytest.mark.parametrize(
    "lives",
    [
        [
            GROWN | CALVES | {"productivity": {"lambda_max": "factor", "msyl": "level"}},
            GROWN | {"productivity": {"lambda_max": "factor", "compensation": 2, "max_birth_rate": 0.5}},
        ],
        [
            {"productivity": {"lambda_max": "factor", "compensation": 2}},
            {"productivity": {"growth_rate": "rate", "msyl": "level"}},
        ],
        pytest.param(
            [
                GROWN | CALVES | {"rest_year": True, "productivity": {"lambda_max": "factor", "compensation": 2}},
                GROWN
                | {"rest_year": True, "productivity": {"lambda_max": "factor", "msyl": "level", "max_birth_rate": 0.9}},
                GROWN
                | CALVES
                | {"density": {"component": "mature"}, "productivity": {"lambda_max": "factor", "msyl": "level"}},
            ],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_declared_growth_factor_and_level_come_out_again(lives):
    """The results are solved by other equations, which the plain reference model checks."""
    groups = {f"group{index}": {"capacity": 1000, "life_history": life} for index, life in enumerate(lives)}
    model = build(
        {
            "years": {"from": 1, "to": 2},
            "form": "age_structured" if "survival" in lives[0] else "aggregated",
            "areas": ["sea"],
            "stocks": {"stock": {"groups": groups}},
            "mixing": {name: {"sea": 1} for name in groups},
            "parameters": {
                "factor": {"uniform": [1, 1.2]},
                "level": {"uniform": [0, 1]},
                "rate": {"formula": "factor - 1"},
            },
        }
    )
    factors, levels = np.array([1.01, 1.04, 1.07, 1.05]), np.array([0.55, 0.8, 0.6, 0.3])
    wanted = ["lambda_max", "msyl", "compensation", *["max_birth_rate"] * ("survival" in lives[0])]
    result = model.simulate({"factor": factors, "level": levels}, quantities=wanted)
    assert result.status.values.tolist() == ["ok"] * 3 + ["no growth curve has this productivity"]
    for index, life in enumerate(lives):
        given = life["productivity"] | {"lambda_max": factors[:3]}
        for name in given.keys() & result.keys():
            np.testing.assert_allclose(
                result[name][:3, index], levels[:3] if name == "msyl" else given[name], rtol=1e-8
            )
