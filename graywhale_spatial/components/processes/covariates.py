"""Covariates, and the latent series behind one that has gaps or errors.

The true series V is a Gaussian Markov chain about the mean m of the observed values y:

    autoregressive    V − m = ρ·(V_before − m) + σ·√(1 − ρ²)·e,  with the SD σ in the first year
    a random walk     V = V_before + σ·e,                        with the SD of the observed values in the first year

and y = V + error. Given y, V is normal. It is built from standard normal random effects z by backward filtering and
forward sampling (Frühwirth-Schnatter 1994), so a year that is known exactly needs none. The Kalman filter gives the
likelihood of y, which informs any of σ, ρ and the error's SD that is a parameter.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from graywhale_spatial.components.component import Input, yearly_values
from graywhale_spatial.components.process import RandomEffects
from graywhale_spatial.declarations.base import Declaration, Domain, Number, Positive, Value
from graywhale_spatial.declarations.sources import SeriesTable

Correlation = Annotated[Value, Domain(-1, 1, open_low=True, open_high=True)]

_FEWEST_VALUES = 3
_HIGHEST_CORRELATION = 0.95
_LEAST_SIGNAL = 0.1  # the share of the observed variance that is taken to be the true series', whatever the errors
_EXACT = 1e-9  # the error of a value that has none, over the series' SD


class Covariate(Declaration):
    """A yearly series that drives an environment's deviation, which gains slope × value.

    Years that it lacks, and all years if it has errors, are estimated with the rest of the model.

    Examples
    --------
    >>> ice = gw.Covariate(table=[{"year": 2000, "value": -0.4}, {"year": 2001, "value": 1.1}], slope="ice_slope")
    >>> prey = gw.Covariate(table="prey.csv", slope="b", standardise=True, random_walk=True, sd="prey_sd")
    """

    table: SeriesTable = Field(description="Year and value. Unless it is standardised, centre the values first.")
    slope: Number = Field(description="The deviation's change for one unit of the covariate.")
    standardise: bool = Field(False, description="Gives the series a mean of 0 and an SD of 1 over the fitted years.")
    error_sd: Positive | None = Field(None, description="The SD of each value's error, in the table's unit.")
    error_table: SeriesTable | None = Field(None, description="Or that SD by year.")
    random_walk: bool = Field(False, description="The true series is a random walk, and not autoregressive.")
    autocorrelation: Correlation | None = Field(None, description="ρ of the true series. Default: that observed.")
    sd: Positive | None = Field(
        None, description="The SD of the true series, or of its steps, after any standardising. Default: that observed."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.error_sd is not None and self.error_table is not None:
            raise ValueError("give error_sd or error_table, not both")
        if self.random_walk and self.autocorrelation is not None:
            raise ValueError("give autocorrelation or random_walk, not both")
        if isinstance(self.error_sd, str) and (
            self.sd is None or not (self.random_walk or self.given("autocorrelation"))
        ):
            raise ValueError("with error_sd as a parameter, give the true series' sd, and its autocorrelation too")
        return self

    @property
    def has_parameters(self) -> bool:
        """Whether a parameter describes its true series or its errors."""
        return any(isinstance(each, str) for each in (self.sd, self.autocorrelation, self.error_sd))

    def unknown_years(self, fitted: range) -> list[int]:
        """Those in which its true value is not known. A series that only the future has, has none."""
        is_missing = np.isnan(yearly_values(self.table, fitted))
        if is_missing.all():
            return []
        return list(fitted) if self.given("error_sd", "error_table") else np.array(fitted)[is_missing].tolist()

    def is_latent(self, fitted: range) -> bool:
        return self.has_parameters or bool(self.unknown_years(fitted))

    def values(self, years: Sequence[int], fitted: range) -> np.ndarray:
        """As observed, after any standardising. They are NaN in years that the table lacks."""
        centre, scale = self._standardisation(fitted)
        return (yearly_values(self.table, years) - centre) / scale

    def _standardisation(self, fitted: range) -> tuple[float, float]:
        observed = yearly_values(self.table, fitted)
        if not self.standardise:
            return 0.0, 1.0
        if np.isnan(observed).all():
            observed = np.array([row["value"] for row in self.table.read().rows])
        return np.nanmean(observed), np.nanstd(observed, ddof=1)

    def errors(self, fitted: range) -> Iterator[tuple[str, str]]:
        """What is wrong with it in these years, each after its key."""
        observed = yearly_values(self.table, fitted)
        known = observed[~np.isnan(observed)]
        span = f"from {fitted[0]} to {fitted[-1]}"
        if not len(known):
            yield "table", f"has no value {span}; check its years, or move the environment's 'years'"
        elif (self.standardise or self.is_latent(fitted)) and (len(known) < _FEWEST_VALUES or not np.ptp(known)):
            fix = f"give every year, or at least {_FEWEST_VALUES} values that differ"
            yield "table", f"has too few values {span} to standardise them or to estimate the rest; {fix}"
        if self.error_table is not None:
            lacking = ~np.isnan(observed) & ~(yearly_values(self.error_table, fitted) >= 0)
            if lacking.any():
                yield "error_table", f"has no SD of 0 or more for {fitted[lacking.argmax()]}; give each value one"

    def chain(self, series: RandomEffects, fitted: range) -> dict[str, Any]:
        """The fields of its `Chain`, as numbers and the names of parameters and random effects."""
        observed, scale = self.values(fitted, fitted), self._standardisation(fitted)[1]
        by_year = np.ones(len(fitted)) if self.error_table is None else yearly_values(self.error_table, fitted)
        by_year = np.nan_to_num(by_year) / scale * bool(self.given("error_sd", "error_table"))
        stated = by_year * (self.error_sd if isinstance(self.error_sd, float) else 1.0)
        spread, step, correlation = _moments(observed, stated)
        autocorrelation = correlation if self.autocorrelation is None else self.autocorrelation
        return {
            "observed": np.nan_to_num(observed),
            "is_observed": ~np.isnan(observed),
            "error_weight": by_year,
            "z": [series.effect_in(year) if year in series.years else 0.0 for year in fitted],
            "error_sd": self.error_sd or 1.0,
            "mean": float(np.nanmean(observed)),
            "spread": spread,
            "sd": self.sd or (step if self.random_walk else spread),
            "autocorrelation": 0.0 if self.random_walk else autocorrelation,
            "is_walk": float(self.random_walk),
            "is_standardised": float(self.standardise),
            "is_informative": float(self.has_parameters),
        }


def _moments(observed: np.ndarray, error_sd: np.ndarray) -> tuple[float, float, float]:
    """The true series' SD, that of its yearly steps, and its lag-1 correlation: the observed ones less the errors."""
    years = np.flatnonzero(~np.isnan(observed))
    centred, noise = observed - np.nanmean(observed), np.mean(error_sd[years] ** 2)
    if not np.ptp(observed[years]):  # A constant, beside covariates that are latent.
        return 1.0, 1.0, 0.0
    whole = np.var(observed[years], ddof=1)
    variance = max(whole - noise, _LEAST_SIGNAL * whole)
    changes = np.diff(observed[years]) ** 2
    steps = np.mean(changes / np.diff(years))
    steps = max(steps - np.mean(2 * noise / np.diff(years)), _LEAST_SIGNAL * steps)
    products = centred[1:] * centred[:-1]
    covariance = 0.0 if np.isnan(products).all() else np.nanmean(products)
    return float(variance**0.5), float(steps**0.5), float(np.clip(covariance / variance, 0, _HIGHEST_CORRELATION))


def chain_inputs(chains: Sequence[Mapping[str, Any]]) -> dict[str, Input]:
    """Several covariates' `chain`, side by side."""
    inputs = {}
    for name, first in chains[0].items():
        cells = np.array([each[name] for each in chains], float if isinstance(first, np.ndarray) else object)
        inputs[name] = Input(cells.T, ("covariate_year", "covariate")[2 - cells.ndim :])
    return inputs


class Chain(NamedTuple):
    """The covariates of an environment. The first four are [year, covariate, draw], and the rest [covariate, draw]."""

    observed: Any
    is_observed: Any
    error_weight: Any  # what multiplies `error_sd` in each year
    z: Any
    error_sd: Any
    mean: Any
    spread: Any  # the SD of the series, as observed
    sd: Any
    autocorrelation: Any
    is_walk: Any
    is_standardised: Any
    is_informative: Any  # whether its likelihood depends on a parameter

    def solved(self) -> dict[str, Any]:
        """The `completed` series [year, covariate, draw], and its `misfit` [year, draw], which is −ln p(y | earlier y).

        A completed series that is to be standardised is so again, by the `centre` and `scale` [covariate, draw].
        """
        from jax import lax  # Loading a hypothesis must not import JAX.
        from jax import numpy as jnp

        zero = jnp.zeros(jnp.broadcast_shapes(*(each.shape for each in self)))
        persistence = jnp.where(self.is_walk, 1.0, self.autocorrelation)
        first_variance = jnp.where(self.is_walk, self.spread, self.sd) ** 2
        is_first = (np.arange(len(zero)) == 0)[:, None, None]
        variance = zero + jnp.where(is_first, first_variance, self.sd**2 * (1 - self.autocorrelation**2))
        error = zero + (self.error_weight * self.error_sd) ** 2 + (_EXACT * self.spread) ** 2
        y, is_observed = zero + self.observed - self.mean, zero + self.is_observed

        def backward(later: Any, year: Any) -> Any:
            """The precision that this and later years' values give V, and that times their estimate of it."""
            y, is_observed, error, variance = year
            precision, weighted = later[0] + is_observed / error, later[1] + is_observed * y / error
            kept = persistence / (1 + precision * variance)
            return (kept * persistence * precision, kept * weighted), (precision, weighted)

        def forward(before: Any, year: Any) -> Any:
            precision, weighted, variance, z = year
            kept = 1 / (1 + precision * variance)
            value = kept * (persistence * before + variance * weighted) + jnp.sqrt(kept * variance) * z
            return value, value

        def filtered(before: Any, year: Any) -> Any:
            y, is_observed, error, variance = year
            mean, prior = persistence * before[0], persistence**2 * before[1] + variance
            total = prior + error
            gain = is_observed * prior / total
            misfit = is_observed * (jnp.log(2 * np.pi * total) + (y - mean) ** 2 / total) / 2
            return (mean + gain * (y - mean), (1 - gain) * prior), misfit

        nothing, years = (zero[0], zero[0]), (y, is_observed, error, variance)
        precision, weighted = lax.scan(backward, nothing, years, reverse=True)[1]
        series = self.mean + lax.scan(forward, zero[0], (precision, weighted, variance, zero + self.z))[1]
        centre = self.is_standardised * series.mean(0)
        spread = ((series - centre) ** 2).sum(0) / (len(zero) - 1)
        scale = jnp.sqrt(jnp.where(self.is_standardised, spread, 1.0))
        misfit = (self.is_informative * lax.scan(filtered, nothing, years)[1]).sum(1)
        return {"completed": (series - centre) / scale, "misfit": misfit, "centre": centre, "scale": scale}
