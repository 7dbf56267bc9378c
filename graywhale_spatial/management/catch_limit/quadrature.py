"""The posterior of the catch limit algorithm, by quadrature over μ and K.

    P(t+1) = P(t) − C(t) + 1.4184·μ·P(t)·[1 − (P(t)/K)²]        D = P(T)/K        L = slope·μ·(D − protection)·P(T)

The priors of μ, D and the surveys' bias b are uniform, and the likelihood is raised to a small power. For each μ the
variable of integration is u = ln(K/K₀ − 1), where K₀ is the least K that survives the catches. After heavy catches long
ago, most of D's range lies within a millionth of K₀, which u spreads out. L rises with u, so the probability that it is
below a value is a running sum for each μ.

Every other node makes a coarser rule of the same kind, which gives the error. Arrays over the grid are [u, μ], and the
model is run in x = P/K and q = 1/K.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.backend.routines import as_one_routine

LARGEST_MU = 0.05
LARGEST_BIAS = 1.6667
GROWTH_FOR_MU = 1.4184

_SCAN_NODES = 32
_LOWEST_DEPLETION = 1e-6  # where the scan begins
_PAST_THE_ESTIMATES = 10.0  # where it ends, in ln K
_NEGLIGIBLE = 14.0  # a fall in a log density
_CORE = 1 / 25  # the share of the range over which the nodes are about evenly spaced
_BIAS_NODES = 16
_HIGHEST_TERMS = 4
_HALVINGS = 26
_LOG_RANGE = 45.0  # of the search for the limit


class CatchData(NamedTuple):
    """One history. Years count from the first with a catch. The arrays are padded, so that histories share their code.

    A survey is a positive estimate or one of zero. `whitening` [survey, lag] holds the rows of the inverse Cholesky
    factor of the log estimates' covariance, each from its diagonal backwards. The row of a zero estimate is 0.
    """

    catches: Array
    years: Array  # how many there are before T
    surveys: Array  # how many there are
    survey_years: Array  # rising
    log_estimates: Array
    whitening: Array
    sightings_for_each_whale: Array  # 1/multiplier for a zero estimate, and otherwise 0


class ControlLaw(NamedTuple):
    probability: float
    slope: float
    protection_level: float
    data_weight: float


class Quadrature(NamedTuple):
    """The results on one grid. Each error is that of the coarser rule."""

    limit: Array
    limit_error: Array
    chance_below_protection: Array
    chance_error: Array
    sensitivity: Array  # the greatest |dD/d ln K| at K₀, by which rounding errors grow


class GridSize(NamedTuple):
    """The steps along each axis are even in number."""

    mu_steps: int
    u_steps: int
    has_zeros: bool


def integrate(grid: GridSize, data: CatchData, law: ControlLaw) -> Quadrature:
    return as_one_routine(lambda *arguments: _integrate(grid, *arguments), data, law)


def _integrate(grid: GridSize, data: CatchData, law: ControlLaw) -> Quadrature:
    rule = _MuRule.of(grid.mu_steps)
    growth = jnp.asarray(GROWTH_FOR_MU * rule.mu)
    edge, sensitivity = _edge_of_extinction(data, growth)

    def density(u: Array) -> _Nodes:
        return _nodes(data, law, growth, edge, u, has_zeros=grid.has_zeros)

    first = jnp.log(jnp.maximum(_LOWEST_DEPLETION / sensitivity, 1e-15))
    last = jnp.maximum(data.log_estimates.max() + jnp.log(edge), 0) + _PAST_THE_ESTIMATES
    scanned = first + (last - first) * np.linspace(0, 1, _SCAN_NODES)[:, None]
    u, u_step = _around_the_peak(scanned, density(scanned).log_density, grid.u_steps)
    nodes = density(u)
    mass = jnp.exp(nodes.log_density - nodes.log_density.max()) * u_step
    excess_step = nodes.excess_slope * u_step
    fine = _Distribution.of(rule, nodes.excess, excess_step, mass)
    coarse_nodes = (each[::2, 1::2] for each in (nodes.excess, 2 * excess_step, 2 * mass))
    coarse = _Distribution.of(_MuRule.of(grid.mu_steps // 2), *coarse_nodes)

    def error_at(value: Array | float) -> Array:
        return jnp.maximum(jnp.abs(coarse.below(value) - fine.below(value)), fine.roughness(value))

    chance, chance_error = fine.below(0.0), error_at(0.0)
    quantile = fine.quantile(law.probability)
    density_there = (fine.below(1.01 * quantile) - fine.below(0.99 * quantile)) / (0.02 * quantile)
    quantile_error = error_at(quantile) / jnp.maximum(density_there, 1e-300)
    return Quadrature(
        limit=jnp.where(chance < law.probability, law.slope * quantile, 0.0),
        limit_error=jnp.where(chance - chance_error >= law.probability, 0.0, law.slope * quantile_error),
        chance_below_protection=chance,
        chance_error=chance_error,
        sensitivity=sensitivity.max(),
    )


class _MuRule(NamedTuple):
    """Fejér's second rule, in √μ since a small limit is decided at small μ. The last node has no weight.

    `highest_terms` [term, μ] picks out the last Chebyshev coefficients of an integrand, on the scale of its integral.
    """

    mu: np.ndarray
    weights: np.ndarray
    highest_terms: np.ndarray

    @classmethod
    def of(cls, steps: int) -> "_MuRule":
        angles = np.pi * np.arange(1, steps + 1) / steps
        odd = np.arange(1, steps, 2)[:, None]
        root = (1 - np.cos(angles)) / 2
        scale = root * np.sin(angles)
        terms = np.sin(np.arange(steps - _HIGHEST_TERMS, steps)[:, None] * angles) * scale * np.pi / 2
        return cls(LARGEST_MU * root**2, scale * (np.sin(odd * angles) / odd).sum(0), terms)


def _run(
    data: CatchData, growth: Array, q: Array, years: tuple[Array, Array], state: tuple[Array, Array]
) -> tuple[Array, Array]:
    """x and dx/dq, from one year to a later one. Below zero, x goes on in a straight line, which keeps it concave."""

    def advance(year: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        x, slope = now
        crowding = growth * jnp.maximum(x, 0) ** 2
        catch = data.catches[year]
        return x * (1 + growth - crowding) - catch * q, slope * (1 + growth - 3 * crowding) - catch

    return jax.lax.fori_loop(*years, advance, state)


def _edge_of_extinction(data: CatchData, growth: Array) -> tuple[Array, Array]:
    """1/K₀ and |dD/d ln K| there [μ]. D is concave in q, so Newton's method comes steadily from the extinct side."""

    def improve(search: tuple[Array, ...]) -> tuple[Array, ...]:
        q, _, _, turns = search
        x, slope = _run(data, growth, q, (0 * data.years, data.years), (jnp.ones_like(q), jnp.zeros_like(q)))
        return q - x / slope, -slope * q, jnp.abs(x / (slope * q)).max(), turns + 1

    def is_unfinished(search: tuple[Array, ...]) -> Array:
        return (search[2] > 1e-12) & (search[3] < 200)

    extinct = jnp.full(growth.shape, 1 / data.catches.max())
    start: tuple[Array, ...] = (extinct, extinct, jnp.array(np.inf), jnp.array(0))
    edge, sensitivity, *_ = jax.lax.while_loop(is_unfinished, improve, start)
    return edge, sensitivity


class _Nodes(NamedTuple):
    log_density: Array  # of u
    excess: Array  # (D − protection)·P(T)
    excess_slope: Array  # its derivative by u


def _nodes(data: CatchData, law: ControlLaw, growth: Array, edge: Array, u: Array, *, has_zeros: bool) -> _Nodes:
    """With e the whitened ln(estimate/x), and i the whitened vector of ones, three sums give the likelihood."""
    q = edge / (1 + jnp.exp(u))
    lags = data.whitening.shape[1]
    ones = data.whitening.sum(1)
    reference = data.log_estimates.max()  # Taking it out keeps the sums of squares small.

    def observe(survey: Array, carried: tuple[Array, ...]) -> tuple[Array, ...]:
        year, x, slope, recent, ee, ei, sightings = carried
        x, slope = _run(data, growth, q, (year, data.survey_years[survey]), (x, slope))
        residual = data.log_estimates[survey] - reference - jnp.log(jnp.maximum(x, 1e-300))
        recent = jax.lax.dynamic_update_index_in_dim(recent, residual, survey % lags, 0)

        def add_earlier(lag: Array, total: Array) -> Array:
            return total + data.whitening[survey, lag] * recent[survey - lag]

        e = data.whitening[survey, 0] * residual
        if lags > 1:
            e = jax.lax.fori_loop(1, survey + 1, add_earlier, e)
        if has_zeros:
            sightings = sightings + data.sightings_for_each_whale[survey] * jnp.maximum(x, 0)
        return data.survey_years[survey], x, slope, recent, ee + e**2, ei + e * ones[survey], sightings

    zero = jnp.zeros_like(q)
    start = (0 * data.years, zero + 1, zero, jnp.zeros((lags, *q.shape)), zero, zero, zero)
    year, x, slope, _, ee, ei, sightings = jax.lax.fori_loop(0 * data.surveys, data.surveys, observe, start)
    x, slope = _run(data, growth, q, (year, data.years), (x, slope))

    precision = (ones**2).sum()
    best_log_bias = ei / precision + reference + jnp.log(q)
    variance = 1 / (law.data_weight * precision)
    log_likelihood = -law.data_weight * (ee - ei**2 / precision) / 2
    if has_zeros:
        log_likelihood += _over_bias_with_zeros(best_log_bias, variance, law.data_weight * sightings / q)
    else:
        highest = (np.log(LARGEST_BIAS) - best_log_bias - variance) / jnp.sqrt(variance)
        log_likelihood += best_log_bias + _log_normal_cdf(highest)

    log_k_slope = 1 / (1 + jnp.exp(-u))
    depletion_slope = -slope * q * log_k_slope
    excess = (x - law.protection_level) * x / q
    excess_slope = (2 * x - law.protection_level) * depletion_slope / q + excess * log_k_slope
    log_density = jnp.where(x > 0, log_likelihood + jnp.log(depletion_slope), -np.inf)
    return _Nodes(log_density, excess, excess_slope)


def _log_normal_cdf(z: Array) -> Array:
    """A quarter of the work of JAX's. Where the probability would underflow, it has just the leading term."""
    held = jnp.maximum(z, -30)
    return jnp.log(jax.lax.erfc(-held / np.sqrt(2)) / 2) + (held**2 - z**2) / 2


def _over_bias_with_zeros(mean: Array, variance: Array, sightings: Array) -> Array:
    """ln ∫ exp(y − (y − mean)²/(2·variance) − sightings·eʸ) dy, over y = ln b. The exponent is concave."""

    def exponent(y: Array) -> Array:
        return y - (y - mean) ** 2 / (2 * variance) - sightings * jnp.exp(y)

    # The mode is mean + variance − W(z), by Winitzki's approximation to Lambert's function.
    log_of_one_plus_z = jnp.logaddexp(0, jnp.log(sightings * variance) + mean + variance)
    lambert = log_of_one_plus_z * (1 - jnp.log1p(log_of_one_plus_z) / (2 + log_of_one_plus_z))
    peak = jnp.minimum(mean + variance - lambert, np.log(LARGEST_BIAS))
    rate = sightings * jnp.exp(peak)
    rise = 1 - (peak - mean) / variance - rate
    below = jnp.sqrt((rise * variance) ** 2 + 2 * _NEGLIGIBLE * variance) - rise * variance
    below = jnp.minimum(below, (_NEGLIGIBLE + rate) / jnp.maximum(rise + rate, 1e-300))
    above = jnp.minimum(jnp.sqrt(2 * _NEGLIGIBLE / (1 / variance + rate)), np.log(LARGEST_BIAS) - peak)
    positions, weights = map(jnp.asarray, np.polynomial.legendre.leggauss(_BIAS_NODES))
    highest = exponent(peak)

    def add(node: Array, total: Array) -> Array:
        share = (positions[node] + 1) / 2
        left = below * jnp.exp(exponent(peak - below * share) - highest)
        right = above * jnp.exp(exponent(peak + above * share) - highest)
        return total + weights[node] * (left + right)

    return highest + jnp.log(jax.lax.fori_loop(0, _BIAS_NODES, add, jnp.zeros_like(peak)))


def _around_the_peak(u: Array, log_density: Array, steps: int) -> tuple[Array, Array]:
    """New nodes, and du for one step at each. They cover all that matters, and are closest at the peak."""
    highest, step = log_density.max(0), u[1] - u[0]
    matters = log_density > highest - _NEGLIGIBLE
    first = jnp.maximum(jnp.where(matters, u, u[-1]).min(0) - step, u[0])
    last = jnp.where(matters, u, u[0]).max(0) + step
    peak = jnp.where(log_density == highest, u, u[0]).max(0)
    scale = _CORE * (last - first)
    start, end = jnp.arcsinh((first - peak) / scale), jnp.arcsinh((last - peak) / scale)
    rising = jnp.exp(start + (end - start) * np.linspace(0, 1, steps + 1)[:, None])
    return peak + scale * (rising - 1 / rising) / 2, scale * (rising + 1 / rising) / 2 * (end - start) / steps


class _Distribution(NamedTuple):
    """That of μ·excess. For each μ, the probability so far is a cubic in the excess between two nodes."""

    rule: _MuRule
    excess: Array
    so_far: Array
    density: Array  # d(so_far)/d(excess)

    @classmethod
    def of(cls, rule: _MuRule, excess: Array, excess_step: Array, mass: Array) -> "_Distribution":
        """The running sum is the trapezoid rule, with the Euler-Maclaurin corrections from central differences."""

        def add(total: Array, row: Array) -> tuple[Array, Array]:
            return total + row, total + row / 2

        total, trapezoid = jax.lax.scan(add, jnp.zeros_like(mass[0]), mass)
        padded = jnp.pad(mass, ((2, 2), (0, 0)))
        near, far = padded[3:-1] - padded[1:-3], padded[4:] - padded[:-4]
        so_far = trapezoid - near * (82 / 1440) + far * (11 / 1440)
        density = mass / jnp.where(excess_step > 0, excess_step, np.inf)
        whole = (total * rule.weights).sum()
        return cls(rule, excess, so_far / whole, density / whole)

    def below(self, value: Array | float) -> Array:
        return (self._below_for_each_mu(value) * self.rule.weights).sum()

    def roughness(self, value: Array | float) -> Array:
        """What the coarser rule's error in `below` could have been. The difference itself may vanish by chance."""
        integrand = self._below_for_each_mu(value) - self.below(value) * self.so_far[-1]
        return jnp.abs((integrand * self.rule.highest_terms).sum(1)).max()

    def _below_for_each_mu(self, value: Array | float) -> Array:
        target = value / self.rule.mu
        node = jnp.clip((self.excess <= target).sum(0) - 1, 0, len(self.excess) - 2)
        columns = np.arange(len(self.rule.mu))
        (left, right), (low, high), slopes = (
            (each[node, columns], each[node + 1, columns]) for each in (self.excess, self.so_far, self.density)
        )
        width = jnp.maximum(right - left, 1e-300)
        t = jnp.clip((target - left) / width, 0, 1)
        first, second = (jnp.minimum(each * width, 3 * jnp.abs(high - low)) for each in slopes)
        bend = t * (1 - t) * ((1 - t) * first - t * second)
        return low + (high - low) * t**2 * (3 - 2 * t) + bend

    def quantile(self, probability: float) -> Array:
        """By bisection on its log."""

        def halve(turn: Array, low: Array) -> Array:
            middle = low + _LOG_RANGE * 0.5 ** (turn + 1.0)
            return jnp.where(self.below(jnp.exp(middle)) < probability, middle, low)

        highest = jnp.log((self.rule.mu * self.excess[-1]).max())
        return jnp.exp(jax.lax.fori_loop(0, _HALVINGS, halve, highest - _LOG_RANGE))
