"""The Laplace approximation with its years cut and its groups apart, against a Kalman filter and the dense Hessian."""

from typing import ClassVar, Literal

import kalman
import numpy as np
import pytest

import graywhale_spatial as gw
from graywhale_spatial.backend import compiler_options
from graywhale_spatial.inference.best_fit import conditional_mode
from graywhale_spatial.inference.best_fit.descent import whitening
from graywhale_spatial.inference.best_fit.laplace import Laplace
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.methods import LAPLACE
from graywhale_spatial.inference.one_step_ahead import _Filter
from graywhale_spatial.numerics.riccati import Riccati

YEARS = 41
SURVEYS = {"bay": kalman.surveys(YEARS), "cape": kalman.surveys(YEARS, seed=4)}


def two_groups(**changes):
    """Each is the linear model of `kalman`, with deviations of its own. They are one stock."""
    document = kalman.wandering(SURVEYS["bay"]) | {
        "areas": list(SURVEYS),
        "stocks": {"stock": {"groups": {area: {"capacity": "first"} for area in SURVEYS}}},
        "mixing": {area: {area: 1} for area in SURVEYS},
        "observations": {area: {"kind": "abundance", "area": area, "table": rows} for area, rows in SURVEYS.items()},
    }
    return gw.load(document, changes={"environment.luck.shared": False} | changes)


def test_riccatis_factor_is_that_of_the_whole_matrix():
    random = np.random.default_rng(1)
    segments, states, own = 4, 2, 3
    roots = random.normal(size=(segments, 1, states + own, states + own))
    curvature, transition = roots @ roots.mT, random.normal(size=(segments, 1, states, states + own))
    state, whole, maps = np.zeros((states, segments * own)), 0, []
    for segment, unknowns in enumerate(np.split(np.eye(segments * own), segments)):
        maps.append(np.vstack([state, unknowns]))
        whole += maps[-1].T @ curvature[segment, 0] @ maps[-1]
        state = transition[segment, 0] @ maps[-1]
    factor, identity = Riccati(curvature, transition), np.eye(segments * own).reshape(segments, 1, own, -1)
    inverse, root = np.linalg.inv(whole), factor.root_times(identity).reshape(whole.shape)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(whole)[1])
    np.testing.assert_allclose(factor.solve(identity).reshape(whole.shape), inverse, atol=1e-9)
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-9)
    for each, marginal in zip(maps, factor.marginal_roots[:, 0], strict=True):
        np.testing.assert_allclose(marginal @ marginal.T, each @ inverse @ each.T, atol=1e-9)
    with pytest.raises(np.linalg.LinAlgError):
        Riccati(-curvature, transition)


def test_a_fit_has_each_groups_filter_and_smoother():
    fit = gw.fit(two_groups(first=1000), method="laplace", starts=1)
    sd = fit.parameters.loc["sd", "estimate"]

    def smoothed(sd):
        return [
            np.array(each) for each in zip(*(kalman.smoothed(rows, 1000, sd) for rows in SURVEYS.values()), strict=True)
        ]

    (log_likelihoods, means, given), above, below = map(smoothed, (sd, sd + 1e-4, sd - 1e-4))
    assert fit.statistics["objective"] == pytest.approx(-log_likelihoods.sum(), abs=1e-6)
    assert (above[0] - below[0]).sum() / 2e-4 == pytest.approx(0, abs=0.01)
    innovations = [kalman.filtered(rows, 1000, sd)[1] for rows in SURVEYS.values()]
    np.testing.assert_allclose(fit.residuals["residual"], np.concatenate(innovations), atol=1e-4)

    numbers = np.exp(means[..., 0])
    own = numbers * given[..., 0]
    shared = numbers * (above[1] - below[1])[..., 0] / 2e-4 * fit.parameters.loc["sd", "sd"]
    found = fit.trajectories.sel(statistic="sd")
    np.testing.assert_allclose(found["abundance"].T, np.hypot(own, shared), rtol=1e-3, atol=1e-6)
    of_stock = np.sqrt((own**2).sum(0) + shared.sum(0) ** 2)
    np.testing.assert_allclose(found["stock_abundance"].squeeze(), of_stock, rtol=1e-3, atol=1e-6)


class Disease(gw.Process):
    """Outbreaks whose deaths grow with last year's."""

    kind: Literal["sparse_disease"] = "sparse_disease"
    stage: ClassVar = gw.Stage.END
    random_effects: ClassVar = True
    spread: gw.NonNegative

    def update(self, population):
        return 0.6 * self.last_state + self.spread * self.score * population.abundance / population.capacity

    def rate(self, population):
        return 1 / (1 + 0.05 * 2.0**self.state)


CURVED = {"life_history.productivity.growth_rate": 0.3}
LINK = {"dispersal.out": {"from": "bay", "to": "cape", "rate": "moving"}, "parameters.moving": {"uniform": [0, 0.2]}}
SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    ("changes", "shape"),
    [
        pytest.param({"observations.cape.relative": True}, (3, 2), id="an index"),
        pytest.param(LINK, (3, 1), id="a link whose rate is 0"),
        pytest.param({"observations.cape.correlation": 0.5}, (1, 2), id="errors that tie years together"),
        pytest.param({"processes.ill": {"kind": "sparse_disease", "spread": 1.0}}, (3, 1), id="a user's", marks=SLOW),
        pytest.param(
            {"observations.cape.relative": True, "scales_in_laplace": "profiled"}, (1, 2), id="profiled", marks=SLOW
        ),
    ],
)
def test_the_objective_is_the_dense_ones_and_its_gradient_its_own(changes, shape, monkeypatch):
    """`shape` is the segments and the blocks that the Hessian should have."""
    likelihood = Likelihood(gw.build(two_groups(**CURVED, **changes)), method=LAPLACE)
    sparse = Laplace(likelihood)
    x = np.array([0.6, 0.3, 0.0])[: sparse.box.named]
    value, gradient = sparse(x)
    assert sparse.approximation(sparse.box.values(x))[0].hessian._sparsity.effects.shape[:2] == shape
    rough = sparse.roughly()
    assert rough.value(x) == pytest.approx(value, abs=1e-4)
    moved = (rough(x)[1] - gradient) @ whitening(sparse.hessian(x))  # what its error does to a minimum, in SEs
    assert np.linalg.norm(moved) < 0.01
    assert rough.approximation(rough.box.values(x))[0].hessian._sparsity.effects.shape[:2] == shape
    monkeypatch.setattr(conditional_mode, "_FEW_EFFECTS", np.inf)
    dense = Laplace(likelihood)
    assert value == pytest.approx(dense.value(x), abs=1e-6)
    slopes = [
        (4 * dense.value(x + step) - dense.value(x + 2 * step) - 3 * value) / 2e-4 for step in 1e-4 * np.eye(len(x))
    ]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-4, atol=0.01)


@pytest.mark.slow
@pytest.mark.core
def test_xla_gives_the_same():
    model, x = gw.build(two_groups(**CURVED, **{"observations.cape.relative": True})), np.array([0.6, 0.3])
    by_kernel = Laplace(Likelihood(model, method=LAPLACE))(x)
    with compiler_options.withheld((compiler_options.KERNELS,)):
        by_xla = Laplace(Likelihood(model, method=LAPLACE))(x)
    np.testing.assert_allclose(np.hstack(by_xla), np.hstack(by_kernel), rtol=1e-6)


def test_a_hessian_that_is_too_large_is_refused(monkeypatch):
    objective = Laplace(Likelihood(gw.build(two_groups(first=1000)), method=LAPLACE))
    monkeypatch.setenv("GRAYWHALE_MEMORY_GB", "1e-5")
    with pytest.raises(gw.InputError, match=r"the Hessian of \d+ random effects would take"):
        objective(np.array([0.3]))


def test_errors_that_span_the_years_are_the_dense_ones(monkeypatch):
    ends = {name: {"quantity": "abundance", "group": "bay", "year": year} for name, year in (("a", 2010), ("b", 2016))}
    hypothesis = two_groups(**CURVED, derived=ends | {"rise": {"formula": "b / a"}})
    sparse = gw.fit(hypothesis, method="laplace", starts=1)
    monkeypatch.setattr(conditional_mode, "_FEW_EFFECTS", np.inf)
    dense = gw.fit(hypothesis, method="laplace", starts=1)
    for name in ("rise", "abundance", "lowest_abundance"):
        one, other = (each.trajectories[name].sel(statistic=["sd", "q05", "q95"]) for each in (sparse, dense))
        np.testing.assert_allclose(one, other, rtol=2e-3, atol=1e-6)
    np.testing.assert_allclose(sparse.tree["scores"]["sd"], dense.tree["scores"]["sd"], rtol=1e-3)


@pytest.mark.slow
def test_profiling_a_scale_inside_the_integral_changes_the_objective_and_not_aic():
    held, profiled = (
        gw.fit(two_groups(**{"observations.cape.relative": True}, scales_in_laplace=each), method="laplace", starts=1)
        for each in ("held", "profiled")
    )
    assert held.statistics["objective"] > profiled.statistics["objective"] + 1
    assert profiled.statistics["aic"] == pytest.approx(held.statistics["aic"], abs=0.1)


def test_the_filter_keeps_the_noise_beside_very_steep_slopes():
    """Two counts of one all but unknown number differ by their errors alone."""
    innovations, variances = _Filter(np.zeros(1), np.eye(1)).update(np.array([5.0, 7.0]), np.full((2, 1), 1e9))
    assert (innovations[1], variances[1]) == pytest.approx((2, 2), rel=1e-5)
