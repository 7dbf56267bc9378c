"""Each observation's log-likelihood and predictive draws, as ArviZ's leave-one-out functions read them.

An observation's log-likelihood is what the fit's total loses if it is left out: its density given all the others.
Where a series is correlated or relative, these do not add up to the data set's own, which is saved beside them.
The rows of a sample, such as a composition's, count as one observation, since the others would give any one away.
"""

from collections.abc import Collection, Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from graywhale_spatial.components.distributions.distribution import Distribution
from graywhale_spatial.engine.data import Observations
from graywhale_spatial.inference.likelihood import Evaluation, Likelihood
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.runtime.randomness import stream

_VARIABLE = "observations"
_LEADING = "left_out_with"
_NEARBY_DRAWS = 15
_STEP = 0.05
_CONSTANT = 1e-9


def log_likelihood(likelihood: Likelihood, draws: np.ndarray, described: Evaluation, seed: int) -> xr.Dataset:
    """One variable [draw, observation], for the draws [parameter, draw] that are `described`.

    Its coordinate `row` is the place among the residuals, and `by_construction` marks the predictions that no free
    parameter moves. The coordinate `left_out_with` gives each of the residuals the `row` of its observation.
    """
    observations = likelihood.observations
    count = draws.shape[1]
    observed, used = (observations.frame[column].to_numpy()[:, None] for column in ("observed", "used"))
    values = np.zeros((len(observed), count))
    with jax.enable_x64(True), np.errstate(all="ignore"):  # A user's density may be written in JAX.
        for index, rows, whole, given in _conditionals(observations, described):
            weight = observations.weights[index]
            values[rows] = weight * given._contributions(observed[rows], used[rows]).log_density
            if observations.data_sets[index].relative and weight != 1:  # The integral over the scale is not weighted.
                known_scale = whole._given_the_others(observed[rows], used[rows])
                values[rows] += (1 - weight) * np.log(known_scale.total_sd / given.total_sd)
    values += log_jacobians(likelihood, observations.misfit(described.predictions)["on_logs"])[:, None]
    leading = _leading_rows(observations, described)
    sums = np.zeros_like(values)
    np.add.at(sums, leading, values)
    if count > 1:  # ArviZ cannot fit a tail to equal values, so they are parted in the ninth decimal.
        sums[np.ptp(sums, axis=1) < _CONSTANT] += _CONSTANT * stream(seed, "ties").random(count)
    fixed = _by_construction(likelihood, described if count > 1 else _nearby(likelihood, draws, seed))
    all_fixed = np.bincount(leading, ~fixed, len(leading)) == 0
    together = _together(observations, leading, sums, row=np.arange(len(values)), by_construction=all_fixed)
    return together.assign_coords(
        {_free(_LEADING, observations.names): (_free("residual", observations.names), leading)}
    )


def log_jacobians(likelihood: Likelihood, on_logs: Any) -> np.ndarray:
    """What each weighted log density gains in a comparison, given which are densities of logs [observation].

    A `LogNormal` is a density of the logarithms, and a `Normal` of the numbers. To be compared, all those of one kind
    of data are turned into the same: of the logarithms if its numbers are positive, and otherwise of the numbers.
    """
    observations = likelihood.observations
    declared = likelihood.model.hypothesis.observations
    wanted = observations.by_row(np.array([declared[name].is_compared_on_logs for name in observations.names], float))
    observed = observations.frame["observed"].to_numpy()
    logs = np.log(np.where(observed > 0, observed, 1.0))
    return observations.counted * observations.by_row(observations.weights) * (wanted - np.asarray(on_logs)) * logs


def observed_data(observations: Observations, described: Evaluation) -> xr.Dataset:
    """A variable for each data set, and one for the observations of `log_likelihood`."""
    values = observations.frame["observed"].to_numpy()
    return _by_data_set(observations, values).merge(
        _together(observations, _leading_rows(observations, described), values)
    )


def posterior_predictive(observations: Observations, described: Evaluation, seed: int) -> xr.Dataset:
    """New data from each draw: every data set as a whole, and each observation given the others, as LOO-PIT needs."""
    random = stream(seed, "posterior predictive")
    whole = observations.simulate(described.predictions, np.arange(len(described.status)), random)
    singly = whole.copy()
    for _, rows, distribution, given in _conditionals(observations, described):
        if given is not distribution:
            singly[rows] = given.sample(random)
    return _by_data_set(observations, whole).merge(
        _together(observations, _leading_rows(observations, described), singly)
    )


def read(saved: xr.Dataset, fit: Fit) -> tuple[xr.DataArray, np.ndarray] | None:
    """The variable that `log_likelihood` made for this fit, if it is there, and its `left_out_with`."""
    names = fit.data_sets.index
    if (variable := saved.data_vars.get(_free(_VARIABLE, names))) is None:
        return None
    variable = variable.reset_coords([name for name in names if name in variable.coords], drop=True)
    variable = variable.rename({_free(name, names): name for name in ("observation", "row", "by_construction")})
    return variable, np.asarray(saved.get(_free(_LEADING, names), fit.residuals.index))


def _leading_rows(observations: Observations, described: Evaluation) -> np.ndarray:
    """The row that stands for each one's sample [observation]: its first counted category in the alphabet."""
    samples = np.zeros(len(observations.frame))
    for rows, distribution in observations.distributions(described.predictions):
        samples[rows] = distribution._sample_numbers(rows.stop - rows.start)
    frame = observations.frame.assign(sample=samples)
    counted = frame[observations.counted].sort_values(["group", "area"], kind="stable")
    first = counted.index.to_series().groupby([counted["data_set"], counted["sample"]]).transform("first")
    return first.reindex(frame.index).fillna(frame.index.to_series()).to_numpy(int)


def _predictable(observations: Observations) -> np.ndarray:
    """The counted observations [observation], but for any alone in a relative series, which only sets its scale."""
    counted = observations.counted
    alone = [each.relative and counted[each.rows].sum() < 2 for each in observations.data_sets]
    return counted & ~observations.by_row(np.array(alone, dtype=bool))


def _conditionals(
    observations: Observations, described: Evaluation
) -> Iterator[tuple[int, slice, Distribution, Distribution]]:
    """Each fitted data set's number and rows, its distribution, and that of each row given the others."""
    observed, used = (observations.frame[column].to_numpy()[:, None] for column in ("observed", "used"))
    predictable = _predictable(observations)
    for index, (rows, whole) in enumerate(observations.distributions(described.predictions)):
        if predictable[rows].any():
            relative = observations.data_sets[index].relative
            yield index, rows, whole, whole._given_the_others(observed[rows], used[rows], relative=relative)


def _nearby(likelihood: Likelihood, best: np.ndarray, seed: int) -> Evaluation:
    """The evaluation of a best fit [parameter, 1], and of steps from it toward draws of the prior, in one batch."""
    space = likelihood.space
    toward = space.from_z(stream(seed, "nearby").standard_normal((space.size, _NEARBY_DRAWS)))
    whole = np.pad(space.whole, (0, space.size - len(space.names)))
    steps = np.where(whole[:, None], np.arange(_NEARBY_DRAWS) % 2, _STEP)
    return likelihood.evaluate(np.hstack([best, best + steps * (toward - best)]))


def _by_construction(likelihood: Likelihood, described: Evaluation) -> np.ndarray:
    """Whether all the possible draws give the same prediction [observation]. A relative series' scale is free."""
    observations = likelihood.observations
    possible = described.status == 0
    fixed = np.zeros(len(observations.frame), dtype=bool)
    pairs = zip(observations.data_sets, observations.distributions(described.predictions), strict=True)
    with jax.enable_x64(True):
        for data_set, (rows, distribution) in pairs:
            if possible.sum() > 1 and not data_set.relative:
                centres = np.asarray(distribution.centre)[:, possible]
                fixed[rows] = np.ptp(centres, axis=1) <= _CONSTANT * np.abs(centres).max(1)
    return fixed


def _by_data_set(observations: Observations, values: np.ndarray) -> xr.Dataset:
    """Values [observation] or [observation, draw], as a variable for each data set, with its years."""
    years = observations.frame["year"].to_numpy()
    variables = {}
    coords = {}
    for name, each in zip(observations.names, observations.data_sets, strict=True):
        variables[name] = ((*["draw"] * (values.ndim - 1), f"{name}_dim_0"), values[each.rows].T)
        coords[_free(f"{name}_year", observations.names)] = (f"{name}_dim_0", years[each.rows])
    return xr.Dataset(variables, coords)


def _together(observations: Observations, leading: np.ndarray, values: np.ndarray, **more: np.ndarray) -> xr.Dataset:
    """The leading rows' values as one variable, in an order in which fits to the same data line up."""
    frame = observations.frame[_predictable(observations) & (leading == np.arange(len(leading)))]
    frame = frame.sort_values(["year", "kind", "first_year", "observed", "sd", "area", "group"])
    if frame.empty:
        return xr.Dataset()
    labels: pd.Series = frame["data_set"] + " " + frame["year"].astype(str)
    labels = labels.mask(labels.duplicated(keep=False), labels + "#" + (labels.groupby(labels).cumcount() + 1).map(str))
    columns = {"observation": labels.to_numpy(str), "data_set": frame["data_set"].to_numpy(str)}
    columns |= {"year": frame["year"].to_numpy()} | {name: each[frame.index] for name, each in more.items()}
    dim = _free("observation", observations.names)
    variable: Any = ((*["draw"] * (values.ndim - 1), dim), values[frame.index].T)
    return xr.Dataset(
        {_free(_VARIABLE, observations.names): variable},
        {_free(name, observations.names): (dim, column) for name, column in columns.items()},
    )


def _free(name: str, data_sets: Collection[str]) -> str:
    """The name, with an underscore added if a data set has it."""
    return _free(f"{name}_", data_sets) if name in data_sets else name
