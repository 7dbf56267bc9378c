"""Someone else's parameter draws as a fit, to serve as the operating model of projections and trials."""

import time
from collections.abc import Iterator
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from graywhale_spatial.engine.model import Model, build
from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.hypothesis.loading import Source
from graywhale_spatial.inference.estimate import FitWarning, Posterior
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.methods import GIVEN
from graywhale_spatial.io.tables import read_table
from graywhale_spatial.results.assembly import assemble
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.words import some

_AS_PRINTED = 1e-4  # how far a printed value may be from the one that it stands for


def fit_from_draws(hypothesis: Source | Model, table: Any, *, columns: dict[str, str] | None = None) -> Fit:
    """A fit whose draws come from a table, such as another program's posterior. Nothing is fitted.

    Parameters
    ----------
    hypothesis : str, path, dict, Hypothesis or Model
        As for `fit`.
    table : path, DataFrame or list of rows
        A row for each draw, all of equal weight, and a column for each free parameter. Random effects have a column
        each, as in `ice_scores[1990]`. A column for a fixed parameter or a formula must agree with the hypothesis.
    columns : dict of str to str, optional
        The header of each parameter whose column has another name.

    Returns
    -------
    Fit
        Its method is "given". It can be saved, reported, projected and used in trials.

    Raises
    ------
    InputError
        If a parameter has no column, or a draw is not a possible population.

    Examples
    --------
    >>> given = gw.fit_from_draws(fit.hypothesis, [{"K": 900, "start": 0.5}, {"K": 1100, "start": 0.4}])
    >>> given.method, given.draws.sizes["draw"]
    ('given', 2)
    """
    began = time.perf_counter()
    likelihood = Likelihood(build(hypothesis), method=GIVEN)
    space = likelihood.space
    name = str(table) if isinstance(table, str | PathLike) else "the table of draws"
    if not space.size:
        raise InputError(
            f"{likelihood.model.hypothesis.name} has no free parameter; give each one in the table a prior"
        )
    wanted = dict.fromkeys(space.declared, "number?") | dict.fromkeys(space.labels, "number")
    try:
        read = read_table(table, wanted, columns=columns, name=name)
    except InputError as error:  # A table of draws has no such setting.
        raise InputError(str(error).replace('set `missing` to "skip"', "remove that row")) from None
    frame = read.to_frame()
    draws = frame[space.labels].to_numpy(float).T
    _require_agreement(space, frame, draws, name)
    _, status = likelihood.log_likelihood(draws)
    impossible = np.flatnonzero(status)
    if len(impossible):
        raise InputError(
            f"{name}: {len(impossible):,} of its {len(frame):,} draws are impossible here. In draw "
            f"{impossible[0] + 1}, {likelihood.model.reasons[status[impossible[0]]]}. Check that the hypothesis is the "
            "model that they came from, or remove those rows."
        )
    text = f"The draws come from {name}, and were not fitted here. Nothing checks that they have converged."
    warnings = [
        *_beyond_the_priors(space, draws),
        FitWarning("given_draws", " ".join([text, *read.notes, *read.doubts])),
    ]
    _, same, copies = np.unique(draws, axis=1, return_inverse=True, return_counts=True)
    statistics = {"draws": len(frame), "effective_samples": float(len(frame) ** 2 / (copies**2).sum())}
    given = Posterior(draws=draws, warnings=warnings, statistics=statistics, copies=copies[same.ravel()])
    return assemble(likelihood, given, GIVEN, 1, began)


def _require_agreement(space: ParameterSpace, frame: pd.DataFrame, draws: np.ndarray, name: str) -> None:
    ours = space.named(draws)
    for parameter in (each for each in frame if each not in space.labels):
        if not np.allclose(frame[parameter], ours[parameter], rtol=_AS_PRINTED, atol=0):
            raise InputError(
                f"{name}: its column '{parameter}' differs from the value that the hypothesis gives that parameter. "
                "To use the column, give the parameter a prior; or else remove the column."
            )


def _beyond_the_priors(space: ParameterSpace, draws: np.ndarray) -> Iterator[FitWarning]:
    named = draws[: len(space.names)]
    beyond = ((named < space.low[:, None]) | (named > space.high[:, None])).any(1)
    beyond |= space.whole & (named != named.round()).any(1)
    if beyond.any():
        text = (
            f"Some draws of {some(np.array(space.names)[beyond].tolist())} are values that their priors rule out. "
            "Check that each column has the meaning and the units of its parameter."
        )
        yield FitWarning("given_draws", text, level="serious")
