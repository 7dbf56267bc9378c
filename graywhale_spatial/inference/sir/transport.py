"""A learnt, invertible map that brings a posterior close to a standard normal, with its exact Jacobian.

First a triangular map takes from each coordinate, in a learnt order, a smooth function of those before it, which
straightens curved ridges. Then a piecewise linear transform of each margin evens out skew, plateaus and second peaks.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from graywhale_spatial.inference.sir.subspace import Subspace

_KNOT_QUANTILES = np.array([0.005, 0.03, 0.08, 0.17, 0.32, 0.5, 0.68, 0.83, 0.92, 0.97, 0.995])
_FEATURES = 2 * (1 + len(_KNOT_QUANTILES))
_IS_OWN = np.arange(_FEATURES) % (1 + len(_KNOT_QUANTILES)) == 0
_WORTHWHILE = 15.0  # the χ² that a feature must gain
_WORTHWHILE_IF_ROBUST = 40.0
_HEAVY_TAILS = 1.2  # the SD of residuals, over their robust SD
_STRAY = 2.5  # robust SDs
_LEVELS = np.concatenate([[-4.2, -3.6, -3.0], np.linspace(-2.5, 2.5, 21), [3.0, 3.6, 4.2]])
_WIDE_SHARE = 0.02
_FAR = 1e6
_FARTHEST_Z = 8.0
_WIDTH = np.sqrt(12)  # of a uniform with unit variance


def effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _quantiles(values: np.ndarray, levels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted quantiles. Learning takes thousands, and NumPy's own spend most of their time on checks."""
    order = values.argsort()
    cumulative = weights[order].cumsum()
    return values[order[cumulative.searchsorted(levels * cumulative[-1])]]


@dataclass(frozen=True)
class SplineBasis:
    """A spline basis for one coordinate: itself, and its smoothed distance from a knot at each of a few quantiles."""

    knots: np.ndarray
    rounding: np.ndarray
    sd: float

    @classmethod
    def learn(cls, values: np.ndarray, weights: np.ndarray) -> "SplineBasis":
        knots = _quantiles(values, _KNOT_QUANTILES, weights)
        sd = np.sqrt((values - values @ weights) ** 2 @ weights) + 1e-12
        return cls(knots, (np.gradient(knots)[:, None] / sd) ** 2 + 1e-6, sd)

    def fill(self, features: np.ndarray, values: np.ndarray, chosen: np.ndarray) -> None:
        """Write the coordinate's own feature, and then those of the chosen knots, to `features` [feature, draw]."""
        own = np.divide(values, self.sd, out=features[0])
        others = features[1:]
        np.square(np.subtract(own, self.knots[chosen, None] / self.sd, out=others), out=others)
        np.sqrt(np.add(others, self.rounding[chosen], out=others), out=others)


@dataclass(frozen=True)
class TriangularMap:
    """The volume-preserving map y[i] = x[i] − intercept[i] − coefficients[i]·(features of the earlier x and y).

    Earlier is by `order`.
    """

    order: np.ndarray
    bases: list[tuple[SplineBasis, SplineBasis]]  # of x and of y, in that order
    coefficients: np.ndarray  # [parameter, place in the order, feature]
    intercept: np.ndarray  # [parameter]

    @classmethod
    def learn(cls, points: np.ndarray, weights: np.ndarray, *, robustly: bool = False) -> "TriangularMap":
        dimensions = len(points)
        order = _loosest_first(points, weights)
        bases = []
        coefficients = np.zeros((dimensions, dimensions * _FEATURES))
        intercept = points @ weights
        centred = points - intercept[:, None]
        features = np.empty((dimensions * _FEATURES, len(weights)))  # less their means
        means = np.empty(len(features))
        gram = np.zeros((len(features), len(features)))
        toward = np.zeros((len(features), dimensions))
        for place, parameter in enumerate(order):
            known = place * _FEATURES
            new = slice(known, known + _FEATURES)
            fitted, straight = _regression(
                features[:known], gram[:known, :known], toward[:known, parameter], centred[parameter], weights, robustly
            )
            coefficients[parameter, :known] = fitted
            intercept[parameter] -= fitted @ means[:known]
            bases.append((SplineBasis.learn(points[parameter], weights), SplineBasis.learn(straight, weights)))
            own = _features(bases[-1], points[parameter], straight, np.ones(_FEATURES, bool))
            means[new] = own @ weights
            weighted = np.subtract(own, means[new, None], out=features[new]) * weights
            toward[new] = weighted @ centred.T
            gram[: new.stop, new] = features[: new.stop] @ weighted.T
            gram[new, : new.stop] = gram[: new.stop, new].T
        return cls(order, bases, coefficients.reshape(dimensions, dimensions, _FEATURES), intercept)

    def forward(self, points: np.ndarray) -> np.ndarray:
        straight = points - self.intercept[:, None]
        for place, parameter in enumerate(self.order):
            self._pass_on(straight, place, points[parameter], straight[parameter], -1)
        return straight

    def inverse(self, straight: np.ndarray) -> np.ndarray:
        """The inverse of `forward`."""
        points = straight + self.intercept[:, None]
        for place, parameter in enumerate(self.order):
            self._pass_on(points, place, points[parameter], straight[parameter], 1)
        return points

    def _pass_on(self, later: np.ndarray, place: int, x: np.ndarray, y: np.ndarray, sign: int) -> None:
        used = self.coefficients[:, place] != 0
        if len(dependent := np.flatnonzero(used.any(1))):
            wanted = used.any(0) | _IS_OWN
            later[dependent] += (
                sign * self.coefficients[dependent, place][:, wanted] @ _features(self.bases[place], x, y, wanted)
            )


def _features(bases: tuple[SplineBasis, SplineBasis], x: np.ndarray, y: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The wanted features [feature, draw] of x and y, among which must be the two coordinates themselves."""
    features = np.empty((wanted.sum(), len(x)))
    of_x, of_y = wanted.reshape(2, -1)
    bases[0].fill(features[: of_x.sum()], x, of_x[1:])
    bases[1].fill(features[of_x.sum() :], y, of_y[1:])
    return features


def _loosest_first(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """An order of the parameters. In turn, the one that the others determine most closely takes the last free place."""
    covariance = np.atleast_2d(np.cov(points, aweights=weights, bias=True)) + 1e-14 * np.eye(len(points))
    left = list(range(len(points)))
    order = list[int]()
    while left:
        order.insert(
            0, left.pop(int(np.argmax(np.diag(np.linalg.pinv(covariance[np.ix_(left, left)], hermitian=True)))))
        )
    return np.array(order)


def _regression(
    features: np.ndarray, gram: np.ndarray, toward: np.ndarray, target: np.ndarray, weights: np.ndarray, robustly: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients [feature] and the residuals [draw] of a centred target on centred features [feature, draw].

    A few stray points bend a least-squares fit for all the others. So `robustly`, where the residuals have heavy tails,
    it is fitted again with them shrunk (Huber's method of modified residuals, with Cauchy's weights). That covers the
    stray points worse, so they then need a proposal of their own.
    """
    size = effective_size(weights)
    worthwhile = _WORTHWHILE_IF_ROBUST if robustly else _WORTHWHILE
    modified = target
    for is_last in (not robustly, False, True):
        fitted = _stepwise(gram, toward, modified**2 @ weights, size, worthwhile)
        chosen = np.flatnonzero(fitted)
        residuals = target - fitted[chosen] @ features[chosen]
        if is_last or not len(chosen):
            break
        low, median, high = _quantiles(residuals, special.ndtr([-1, 0, 1]), weights)
        robust_sd = (high - low) / 2
        if not 0 < _HEAVY_TAILS * robust_sd < np.sqrt(residuals**2 @ weights):
            break
        centred = residuals - median
        modified = target - residuals + centred / (1 + (centred / (_STRAY * robust_sd)) ** 2)
        modified -= modified @ weights
        toward = features @ (modified * weights)
    return fitted, residuals


def _stepwise(gram: np.ndarray, toward: np.ndarray, variance: float, size: float, worthwhile: float) -> np.ndarray:
    """Least-squares coefficients by forward selection: each feature is chosen by what it still explains."""
    chosen = list[int]()
    basis = np.zeros((0, len(toward)))
    left = toward.copy()
    spare = np.diag(gram).copy()
    while len(chosen) < min(len(toward), size / 10):
        gains = np.where(spare > 1e-9, left**2 / np.maximum(spare, 1e-9), 0.0)
        best = int(gains.argmax())
        if gains[best] * size <= worthwhile * max(variance, 0.0):
            break
        column = (gram[best] - basis[:, best] @ basis) / np.sqrt(spare[best])
        left = left - column * left[best] / np.sqrt(spare[best])
        spare = spare - column**2
        chosen = [*chosen, best]
        basis = np.vstack([basis, column])
        variance = variance - gains[best]
    fitted = np.zeros(len(toward))
    fitted[chosen] = np.linalg.solve(gram[np.ix_(chosen, chosen)], toward[chosen])
    return fitted


@dataclass(frozen=True)
class MarginalTransform:
    """For each parameter, the piecewise linear map through (knots, levels), which makes its margin standard normal."""

    knots: np.ndarray  # [parameter, knot]
    levels: np.ndarray  # [knot]

    @classmethod
    def learn(cls, points: np.ndarray, weights: np.ndarray) -> "MarginalTransform":
        """Fit it to points. A little weight is laid widely along each margin, so that it reaches well beyond them."""
        wide = np.linspace(-3.5, 3.5, 141)
        wide_weights = np.exp(-(wide**2) / 2)
        weights_with_wide = np.concatenate([weights, _WIDE_SHARE * wide_weights / wide_weights.sum()])
        knots = []
        for values in points:
            mean = values @ weights
            sd = np.sqrt((values - mean) ** 2 @ weights) + 1e-9
            with_wide = np.concatenate([values, mean + 3 * sd * wide])
            inner = _quantiles(with_wide, special.ndtr(_LEVELS), weights_with_wide)
            inner = inner + 0.01 * sd * _LEVELS  # Tied points must not make a flat piece.
            knots.append([inner[0] - _FAR * sd, *inner, inner[-1] + _FAR * sd])
        return cls(np.array(knots), np.array([_LEVELS[0] - _FAR / 3, *_LEVELS, _LEVELS[-1] + _FAR / 3]))

    def forward(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The transformed points [parameter, draw], and the log of the Jacobian [draw]."""
        return _along_lines(points, self.knots, np.broadcast_to(self.levels, self.knots.shape))

    def inverse(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse, with the same log of the Jacobian."""
        points, log_jacobian = _along_lines(flat, np.broadcast_to(self.levels, self.knots.shape), self.knots)
        return points, -log_jacobian


def _along_lines(points: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points through each parameter's piecewise linear map [parameter, knot]; and the log Jacobian [draw]."""
    slopes = np.diff(y) / np.diff(x)
    piece = np.zeros(points.shape, np.int8)
    for knot in x[:, 1:-1].T:  # With so few knots, counting is several times faster than bisection.
        piece += (points > knot[:, None]).view(np.int8)
    place = piece + slopes.shape[1] * np.arange(len(points))[:, None]
    mapped = y[:, :-1].take(place) + slopes.take(place) * (points - x[:, :-1].take(place))
    return mapped, np.log(slopes).take(place).sum(0)


class Mapped(NamedTuple):
    """Draws on both sides of a transport.

    The Jacobian turns a density of the points into one of z, so it includes the prior's density outside the subspace.
    It is infinite for an impossible draw.
    """

    z: np.ndarray  # [parameter, draw]
    points: np.ndarray  # [coordinate, draw]
    log_jacobian: np.ndarray  # [draw]

    def take_over(self, chosen: np.ndarray, others: "Mapped") -> None:
        """Put the chosen of the others [draw] in these places."""
        for own, other in zip(self, others, strict=True):
            np.copyto(own, other, where=chosen)


@dataclass(frozen=True)
class Transport:
    """The whole map from z: the projection on a subspace, the triangular map, and then the marginal transform.

    A bounded parameter is first turned from z into its prior's quantile, in which a uniform parameter (or its log) is
    linear, and so are most ridges. Points that map back to beyond such a prior's ends are impossible.
    """

    subspace: Subspace
    triangular: TriangularMap
    marginal: MarginalTransform

    @classmethod
    def learn(cls, z: np.ndarray, weights: np.ndarray, subspace: Subspace, *, robustly: bool = False) -> "Transport":
        """Fit it to z [parameter, draw], with weights [draw] that sum to 1."""
        points = _linear(subspace.project(z), subspace.bounded)
        triangular = TriangularMap.learn(points, weights, robustly=robustly)
        return cls(subspace, triangular, MarginalTransform.learn(triangular.forward(points), weights))

    def forward(self, z: np.ndarray) -> Mapped:
        coordinates = self.subspace.project(z)
        straight = self.triangular.forward(_linear(coordinates, self.subspace.bounded))
        return self._mapped(z, coordinates, *self.marginal.forward(straight))

    def back(self, points: np.ndarray, random: np.random.Generator) -> Mapped:
        """The inverse within the subspace. The rest of z is drawn from its prior."""
        bounded = self.subspace.bounded
        straight, log_jacobian = self.marginal.inverse(points)
        coordinates = self.triangular.inverse(straight)
        coordinates[bounded] = special.ndtri(np.clip(coordinates[bounded] / _WIDTH, 0.0, 1.0))
        coordinates = np.clip(coordinates, -_FARTHEST_Z, _FARTHEST_Z)
        return self._mapped(self.subspace.complete(coordinates, random), coordinates, points, log_jacobian)

    def _mapped(self, z: np.ndarray, coordinates: np.ndarray, points: np.ndarray, of_marginal: np.ndarray) -> Mapped:
        bounded = self.subspace.bounded
        of_linear = bounded.sum() * np.log(_WIDTH / np.sqrt(2 * np.pi)) - bounded @ coordinates**2 / 2
        of_the_rest = self.subspace.log_prior_of_the_rest(z, coordinates)
        is_possible = (np.abs(coordinates) < _FARTHEST_Z).all(0)
        return Mapped(z, points, np.where(is_possible, of_marginal + of_linear + of_the_rest, np.inf))


def _linear(z: np.ndarray, bounded: np.ndarray) -> np.ndarray:
    points = z.copy()
    points[bounded] = _WIDTH * special.ndtr(z[bounded])
    return points
