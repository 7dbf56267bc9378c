import numpy as np
import pandas as pd
import pytest

from graywhale_spatial.model.model import build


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
