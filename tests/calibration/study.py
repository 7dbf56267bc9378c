"""The calibration study: truths from a model's prior, data from those, and what each method makes of them."""

import numpy as np
import pandas as pd

import graywhale_spatial as gw
from graywhale_spatial.inference import methods
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import STATUS
from graywhale_spatial.results.fitting import fit_likelihood

SEED = 2027
DATA_SETS = {True: 200, False: 100}  # by whether the method gives a best fit
FAULTY_DATA_SETS = 50
MISFIT = {"latest_misfit", "outliers", "large_additional_cv", "serial_correlation"}
LEVELS = {90: ["q05", "q95"], 95: ["q025", "q975"]}
CANDIDATES = 20_000


class Study:
    def __init__(self, document):
        self.likelihood = Likelihood(gw.build(document))
        space = self.likelihood.space
        draws = space.from_z(np.random.default_rng(SEED).standard_normal((space.size, CANDIDATES)))
        found = self.likelihood.evaluate(draws, STATUS)
        possible = (found.status == 0) & (found.terms.penalty < 0.01)
        self.truths = self.likelihood.evaluate(draws[:, possible][:, : max(DATA_SETS.values())], STATUS)

    def fit(self, number, method, is_faulty=False):
        """The fault is that one series falls to a third in its last three surveys, and the other does not."""
        observations = self.likelihood.observations
        random = np.random.default_rng([SEED, number, is_faulty])
        observed = observations.simulate(self.truths.predictions, [number], random)[:, 0]
        if is_faulty:
            observed[np.flatnonzero(observations.frame["data_set"] == "ships")[-3:]] /= 3
        return fit_likelihood(self.likelihood.with_observations(observed=observed), method, seed=number + 1)

    def coverage(self, number, fit):
        """The share of groups whose last status lies within each interval."""
        found = {}
        for name in STATUS:
            truth = self.truths.outputs[name][-1, :, number]
            if np.isnan(truth).all():  # A group without a capacity has no depletion.
                continue
            for level, ends in LEVELS.items():
                low, high = fit.trajectories[name].isel(year=-1).sel(statistic=ends).values
                found[f"{name} {level}"] = np.mean((low <= truth) & (truth <= high))
        return found

    def rates(self, name, count=None):
        """The share of data sets in which each interval covers, and each flag is raised, under the named method."""
        method = methods.named(name)
        count = count or DATA_SETS[method.gives_best_fit]
        rows = [self.of_true_model(number, method) for number in range(count)]
        rows += [self.of_faulty_model(number, method) for number in range(FAULTY_DATA_SETS * method.gives_best_fit)]
        return pd.DataFrame(rows, dtype=float).mean().round(6)

    def of_true_model(self, number, method):
        fit = self.fit(number, method)
        found = self.coverage(number, fit) | {"not converged": fit.verdict == "not converged"}
        return found | (flags(fit) if method.gives_best_fit else {"misfit": has_misfit(fit)})

    def of_faulty_model(self, number, method):
        return {f"{name}, faulty": flag for name, flag in flags(self.fit(number, method, is_faulty=True)).items()}


def has_misfit(fit):
    return any(each.code in MISFIT for each in fit.notices)


def flags(fit):
    diagnostics = {"residual tests": gw.residual_tests, "retrospective": gw.retrospective, "profile": gw.profile}
    return {"misfit": has_misfit(fit)} | {name: diagnostic(fit).flag for name, diagnostic in diagnostics.items()}
