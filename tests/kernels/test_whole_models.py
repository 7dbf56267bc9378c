"""Kernels of whole models: against XLA, and side by side. `tests/engine` holds them to the plain reference model."""

from collections import OrderedDict

import numpy as np
import pytest
from generated import generated
from known import steady

import graywhale_spatial as gw
from graywhale_spatial.backend import compilation, hints
from graywhale_spatial.backend.kernels import kernel
from graywhale_spatial.backend.kernels.lanes import map_searches
from graywhale_spatial.inference.best_fit.descent import descend
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import Objective
from graywhale_spatial.runtime import blas

pytestmark = pytest.mark.skipif(hints.BRIDGE not in hints.in_force(), reason="kernels do not work here")


@pytest.fixture
def leave_out(monkeypatch):
    """`leave_out(hint)` for the rest of the test."""

    def without(hint):
        monkeypatch.setattr(hints, "_in_force", tuple(each for each in hints.in_force() if each != hint))
        monkeypatch.setattr(compilation, "_entries", OrderedDict())

    return without


SLOW = [*gw.shipped_names(), *range(6)]


@pytest.mark.parametrize("name", ["enp-2009:logistic", *(pytest.param(each, marks=pytest.mark.slow) for each in SLOW)])
def test_likelihoods_and_gradients_are_xlas(name, leave_out):
    model = gw.build(name if isinstance(name, str) else generated(name, groups=3 + name % 3))
    scores = np.random.default_rng(1).normal(0, 0.4, (model.space.size, 40))
    draws = np.column_stack([model.space.start, model.space.from_z(scores)])

    def results():
        likelihood = Likelihood(model)
        totals, status = likelihood.log_likelihood(draws)
        possible = draws[:, status == 0][:, : 0 if likelihood.has_jumps else 5]
        return totals, status, Objective(likelihood).at_draws(possible) if possible.size else np.zeros((1, 0))

    totals, status, gradients = results()
    leave_out(hints.KERNELS)
    wanted = results()
    assert status.tolist() == wanted[1].tolist()
    np.testing.assert_allclose(totals, wanted[0], rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(gradients, wanted[2], rtol=1e-6, atol=1e-9 * np.abs(wanted[2]).max(initial=0))


def test_nuts_takes_the_same_first_steps_with_and_without_the_bridge(leave_out):
    def draws():
        return gw.fit(steady(), method="nuts", chains=2, warmup=200, draws=20).draws.to_dataarray()

    bridged = draws()
    leave_out(hints.BRIDGE)
    np.testing.assert_allclose(draws(), bridged, rtol=1e-4)


def refit(likelihood, scale):
    if scale is None:
        raise gw.FitError("this one fails")
    observed = scale * likelihood.observations.frame["observed"].to_numpy()
    objective = Objective(likelihood.with_observations(observed=observed))
    found = descend(objective, objective.box.coordinates(likelihood.space.start), ~likelihood.space.whole)
    return [found.value, *found.x, *likelihood.log_likelihood(objective.box.values(found.x)[:, None])[0]]


@blas.one_thread()
def test_searches_side_by_side_get_the_very_numbers_that_they_get_alone_in_fewer_calls(monkeypatch):
    likelihood, scales, calls = Likelihood(gw.build("enp-2009:logistic")), np.linspace(0.8, 1.2, 7).tolist(), []
    run = kernel._Loaded.run
    monkeypatch.setattr(kernel._Loaded, "run", lambda *given: calls.append(1) or run(*given))
    alone = [refit(likelihood, each) for each in scales]
    count = len(calls)
    assert list(map_searches(refit, likelihood, scales)) == alone and len({each[0] for each in alone}) == 7
    assert len(calls) - count < count / 2
    with pytest.raises(gw.FitError, match="this one fails"):
        list(map_searches(refit, likelihood, [1.0, None, 1.1]))
