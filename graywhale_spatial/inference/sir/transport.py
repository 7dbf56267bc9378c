"""A learnt, invertible map that brings a posterior close to a standard normal, with its exact Jacobian.

It is triangular. From each coordinate, in a learnt order, it takes a smooth function of those before it, which
straightens curved ridges. It then stretches what is left by a rising broken line, which evens out skew, plateaus
and second peaks.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

_BENDS = np.array([0.005, 0.03, 0.08, 0.17, 0.32, 0.5, 0.68, 0.83, 0.92, 0.97, 0.995])
_FEATURES = 2 * (1 + len(_BENDS))
_IS_OWN = np.arange(_FEATURES) % (1 + len(_BENDS)) == 0
_WORTHWHILE = 15.0
_LEVELS = np.concatenate([[-4.2, -3.6, -3.0], np.linspace(-2.5, 2.5, 21), [3.0, 3.6, 4.2]])
_WIDE_SHARE = 0.02
_FAR = 1e6
_FARTHEST_SCORE = 8.0
_WIDTH = np.sqrt(12)  # of a uniform with unit variance


def effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _quantiles(values: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    order = np.argsort(values)
    return np.interp(shares, (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum(), values[order])


@dataclass(frozen=True)
class Hinges:
    """Features of one coordinate: itself, and a rounded hinge at each of a few of its quantiles."""

    bends: np.ndarray
    rounding: np.ndarray
    sd: float

    @classmethod
    def learn(cls, values: np.ndarray, weights: np.ndarray) -> "Hinges":
        bends, sd = _quantiles(values, weights, _BENDS), np.sqrt((values - values @ weights) ** 2 @ weights) + 1e-12
        return cls(bends, (np.gradient(bends)[:, None] / sd) ** 2 + 1e-6, sd)

    def fill(self, features: np.ndarray, values: np.ndarray, chosen: np.ndarray) -> None:
        """Write the coordinate's own feature, and then the chosen hinges, to `features` [feature, draw]."""
        own, hinges = np.divide(values, self.sd, out=features[0]), features[1:]
        np.square(np.subtract(own, self.bends[chosen, None] / self.sd, out=hinges), out=hinges)
        np.sqrt(np.add(hinges, self.rounding[chosen], out=hinges), out=hinges)


@dataclass(frozen=True)
class Shear:
    """y[i] = x[i] − intercept[i] − coefficients[i]·(features of the x and y before i in `order`). Volume is kept."""

    order: np.ndarray
    hinges: list[tuple[Hinges, Hinges]]  # of x and of y, in that order
    coefficients: np.ndarray  # [row, place in the order, feature]
    intercept: np.ndarray  # [row]

    @classmethod
    def learn(cls, points: np.ndarray, weights: np.ndarray) -> "Shear":
        rows, size, root = len(points), effective_size(weights), np.sqrt(weights)
        order, hinges = _loosest_first(points, weights), []
        coefficients, intercept = np.zeros((rows, rows * _FEATURES)), points @ weights
        features, means = np.empty((rows * _FEATURES, len(weights))), np.empty(rows * _FEATURES)
        weighted, gram = np.empty_like(features), np.zeros((len(means), len(means)))
        for place, row in enumerate(order):
            known, new = place * _FEATURES, slice(place * _FEATURES, (place + 1) * _FEATURES)
            target = (points[row] - intercept[row]) * root
            fitted = _stepwise(gram[:known, :known], weighted[:known] @ target, target @ target, size)
            coefficients[row, :known] = fitted
            intercept[row] -= fitted @ means[:known]
            straight = points[row] - intercept[row] - fitted @ features[:known]
            hinges.append((Hinges.learn(points[row], weights), Hinges.learn(straight, weights)))
            features[new] = _features(hinges[-1], points[row], straight, np.ones(_FEATURES, bool))
            means[new] = features[new] @ weights
            weighted[new] = (features[new] - means[new, None]) * root
            gram[new, : new.stop] = weighted[new] @ weighted[: new.stop].T
            gram[: new.stop, new] = gram[new, : new.stop].T
        return cls(order, hinges, coefficients.reshape(rows, rows, _FEATURES), intercept)

    def straighten(self, points: np.ndarray) -> np.ndarray:
        straight = points - self.intercept[:, None]
        for place, row in enumerate(self.order):
            self._pass_on(straight, place, points[row], straight[row], -1)
        return straight

    def bend(self, straight: np.ndarray) -> np.ndarray:
        """The inverse of `straighten`."""
        points = straight + self.intercept[:, None]
        for place, row in enumerate(self.order):
            self._pass_on(points, place, points[row], straight[row], 1)
        return points

    def _pass_on(self, later: np.ndarray, place: int, x: np.ndarray, y: np.ndarray, sign: int) -> None:
        used = self.coefficients[:, place] != 0
        if len(rows := np.flatnonzero(used.any(1))):
            wanted = used.any(0) | _IS_OWN
            later[rows] += (
                sign * self.coefficients[rows, place][:, wanted] @ _features(self.hinges[place], x, y, wanted)
            )


def _features(hinges: tuple[Hinges, Hinges], x: np.ndarray, y: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The wanted ones [feature, draw], among which must be the two coordinates' own."""
    features, (of_x, of_y) = np.empty((wanted.sum(), len(x))), wanted.reshape(2, -1)
    hinges[0].fill(features[: of_x.sum()], x, of_x[1:])
    hinges[1].fill(features[of_x.sum() :], y, of_y[1:])
    return features


def _loosest_first(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each turn, the row that the others pin down most closely takes the last free place."""
    covariance = np.atleast_2d(np.cov(points, aweights=weights, bias=True)) + 1e-14 * np.eye(len(points))
    left, order = list(range(len(points))), list[int]()
    while left:
        order.insert(0, left.pop(int(np.argmax(np.diag(np.linalg.pinv(covariance[np.ix_(left, left)]))))))
    return np.array(order)


def _stepwise(gram: np.ndarray, toward: np.ndarray, variance: float, size: float) -> np.ndarray:
    """Least squares on those features that earn their place, chosen one at a time by what each still explains."""
    chosen, basis = list[int](), np.zeros((0, len(toward)))
    left, spare = toward.copy(), np.diag(gram).copy()
    while len(chosen) < min(len(toward), size / 10):
        gains = np.where(spare > 1e-9, left**2 / np.maximum(spare, 1e-9), 0.0)
        best = int(gains.argmax())
        if gains[best] * size <= _WORTHWHILE * max(variance, 0.0):
            break
        column = (gram[best] - basis[:, best] @ basis) / np.sqrt(spare[best])
        left, spare = left - column * left[best] / np.sqrt(spare[best]), spare - column**2
        chosen, basis, variance = [*chosen, best], np.vstack([basis, column]), variance - gains[best]
    fitted = np.zeros(len(toward))
    fitted[chosen] = np.linalg.solve(gram[np.ix_(chosen, chosen)], toward[chosen])
    return fitted


@dataclass(frozen=True)
class Stretch:
    """For each row, the broken line through (knots, levels), which takes its quantiles to a standard normal's."""

    knots: np.ndarray  # [row, knot]
    levels: np.ndarray  # [knot]

    @classmethod
    def learn(cls, points: np.ndarray, weights: np.ndarray) -> "Stretch":
        """A little weight is laid widely along each row, so that the line reaches well beyond the points."""
        wide = np.linspace(-3.5, 3.5, 141)
        wide_weights = np.exp(-(wide**2) / 2)
        weights_with_wide = np.concatenate([weights, _WIDE_SHARE * wide_weights / wide_weights.sum()])
        knots = []
        for row in points:
            mean = row @ weights
            sd = np.sqrt((row - mean) ** 2 @ weights) + 1e-9
            inner = _quantiles(np.concatenate([row, mean + 3 * sd * wide]), weights_with_wide, special.ndtr(_LEVELS))
            inner = inner + 0.01 * sd * _LEVELS  # Tied points must not make a flat stretch.
            knots.append([inner[0] - _FAR * sd, *inner, inner[-1] + _FAR * sd])
        return cls(np.array(knots), np.array([_LEVELS[0] - _FAR / 3, *_LEVELS, _LEVELS[-1] + _FAR / 3]))

    def flatten(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The stretched points [row, draw], and the log of the Jacobian [draw]."""
        return _along_lines(points, self.knots, np.broadcast_to(self.levels, self.knots.shape))

    def restore(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse, with the same log of the Jacobian."""
        points, log_jacobian = _along_lines(flat, np.broadcast_to(self.levels, self.knots.shape), self.knots)
        return points, -log_jacobian


def _along_lines(points: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row through its own broken line [row, knot]; and the sum of the logs of their slopes [draw]."""
    slopes, piece = np.diff(y) / np.diff(x), np.zeros(points.shape, np.int8)
    for knot in x[:, 1:-1].T:  # With so few knots, counting is several times faster than bisection.
        piece += (points > knot[:, None]).view(np.int8)
    place = piece + slopes.shape[1] * np.arange(len(points))[:, None]
    return y[:, :-1].take(place) + slopes.take(place) * (points - x[:, :-1].take(place)), np.log(slopes).take(
        place
    ).sum(0)


class Mapped(NamedTuple):
    """Draws on both sides of a transport. The log of the Jacobian is infinite for an impossible one."""

    scores: np.ndarray  # [row, draw]
    points: np.ndarray  # [row, draw]
    log_jacobian: np.ndarray  # [draw]

    def take_over(self, chosen: np.ndarray, others: "Mapped") -> None:
        """Put the chosen of the others [draw] in these places."""
        for own, other in zip(self, others, strict=True):
            np.copyto(own, other, where=chosen)


@dataclass(frozen=True)
class Transport:
    """A `bounded` row is first turned from a score into the prior's quantile, in which a uniform parameter (or its
    log) is linear, and so are most ridges. Points that map back to beyond such a prior's ends are impossible."""

    bounded: np.ndarray  # [row]
    shear: Shear
    stretch: Stretch

    @classmethod
    def learn(cls, scores: np.ndarray, weights: np.ndarray, bounded: np.ndarray) -> "Transport":
        """From scores [row, draw], with weights [draw] that sum to 1."""
        points = _linear(scores, bounded)
        shear = Shear.learn(points, weights)
        return cls(bounded, shear, Stretch.learn(shear.straighten(points), weights))

    def forward(self, scores: np.ndarray) -> Mapped:
        return self._mapped(scores, *self.stretch.flatten(self.shear.straighten(_linear(scores, self.bounded))))

    def back(self, points: np.ndarray) -> Mapped:
        straight, log_jacobian = self.stretch.restore(points)
        scores = self.shear.bend(straight)
        scores[self.bounded] = special.ndtri(np.clip(scores[self.bounded] / _WIDTH, 0.0, 1.0))
        return self._mapped(np.clip(scores, -_FARTHEST_SCORE, _FARTHEST_SCORE), points, log_jacobian)

    def _mapped(self, scores: np.ndarray, points: np.ndarray, of_stretch: np.ndarray) -> Mapped:
        of_linear = self.bounded.sum() * np.log(_WIDTH / np.sqrt(2 * np.pi)) - self.bounded @ scores**2 / 2
        return Mapped(
            scores, points, np.where((np.abs(scores) < _FARTHEST_SCORE).all(0), of_stretch + of_linear, np.inf)
        )


def _linear(scores: np.ndarray, bounded: np.ndarray) -> np.ndarray:
    points = scores.copy()
    points[bounded] = _WIDTH * special.ndtr(scores[bounded])
    return points
