"""Gradients through every solver and process, against finite differences."""

import numpy as np
import pytest
from generated import generated

import graywhale_spatial as gw
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import Objective


def assert_exact_gradient(hypothesis):
    likelihood = Likelihood(gw.build(hypothesis))
    space, objective = likelihood.space, Objective(likelihood, walls=False).at_values
    moving = np.append(~space.whole, np.ones(space.size - len(space.names), bool))
    x = space.start * np.where(moving, 1.003, 1)
    scale = np.where(x == 0, 1, np.abs(x))
    steps = np.diag(1e-6 * scale)[moving]
    differences = [(objective(x + step)[0] - objective(x - step)[0]) / 2e-6 for step in steps]
    gradient = (objective(x)[1] * scale)[moving]
    assert np.abs(gradient).max() > 1
    np.testing.assert_allclose(gradient, differences, rtol=1e-4, atol=1e-6 * np.abs(gradient).max())


@pytest.mark.xdist_group("rangewide")
def test_rangewide():
    assert_exact_gradient("rangewide-3e")


def test_the_backwards_form_with_solved_productivity():
    assert_exact_gradient("enp-2009:calves+split-series")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "options"),
    [(0, {}), (4, {"overhunted": True}), (1, {"groups": 3, "backwards": "capacity"}), (2, {"aggregated": True})],
)
def test_generated_hypotheses(seed, options):
    document = generated(seed, **options)
    rows = [{"year": year, "estimate": 500, "cv": 0.1} for year in (1960, 1984)]
    areas = {area for exposures in document["mixing"].values() for area, exposure in exposures.items() if exposure}
    document["observations"] = {area: {"kind": "abundance", "area": area, "table": rows} for area in areas}
    assert_exact_gradient(document)
