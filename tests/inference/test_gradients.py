"""Gradients through every solver and process, against finite differences."""

import numpy as np
import pytest
from generated import generated

import graywhale_spatial as gw
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import Objective


def assert_exact_gradient(hypothesis):
    likelihood = Likelihood(gw.build(hypothesis))
    objective = Objective(likelihood)
    x = objective.box.coordinates(likelihood.space.start) + 0.003 * ~likelihood.space.whole
    moving = ~likelihood.space.whole
    differences = [(objective(x + step)[0] - objective(x - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(x))[moving]]
    gradient = objective(x)[1][moving]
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
    [(0, {}), (4, {"overhunted": True}), (1, {"groups": 1, "backwards": "capacity"}), (2, {"aggregated": True})],
)
def test_generated_hypotheses(seed, options):
    document = generated(seed, **options)
    rows = [{"year": year, "estimate": 500, "cv": 0.1} for year in (1960, 1984)]
    areas = {area for exposures in document["mixing"].values() for area, exposure in exposures.items() if exposure}
    document["observations"] = {area: {"kind": "abundance", "area": area, "table": rows} for area in areas}
    assert_exact_gradient(document)
