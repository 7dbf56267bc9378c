"""Finding the ridges of a posterior: the parameters that a later abundance all but determines.

After a bottleneck, a few whales more in K are hundreds more at the surveys. The posterior is then a thin, curved ridge
whose width varies a thousandfold with the growth rate, and particles drain out of its thin parts. This module says
which parameters to solve for, and from which abundances. `ridge_proposal.py` then solves for them.

It goes by the model's derivatives at particles that fit the data, and not by what anything is called. So it serves
capacities that are formulas, groups that share a hunt or exchange animals, and any kind of data.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from graywhale_spatial.inference.likelihood import Likelihood

STEP = 1e-7  # of z, for a derivative
FEWEST = 1e-9  # animals, for a logarithm

_PROBES = 32
SAMPLE = 256
# Slopes are of ln(abundance) on z. With no catches they stay below 5, however wide the prior.
_SHARP = 12.0
_SHARP_IF_DEPLETED = 2.0  # It is low because particles drain toward the slowest growth, where a ridge is widest.
_DEPLETED = 0.5  # of the first year's abundance
_BOTTLENECK = 0.1
_OWN_SHARE = 0.1  # of a group's slope, that must be left when the groups before it are held
_THIN = 15.0  # the prior's width over the ridge's
_NARROWEST = 0.03  # of ln(abundance)
_NOT_A_SIZE = 0.1
_KNOWN = 1e-3  # the CV of a growth rate
_STRAIGHT = 0.8  # R². It is near 0 on a ridge that bends by much more than its width.


@dataclass(frozen=True)
class Ridges:
    """A posterior's ridges. Each is where the total of some groups in one year is near its target.

    One of the `parameters` is solved for from each.
    """

    parameters: np.ndarray  # [ridge]
    groups: np.ndarray  # [ridge, group]: 1 for those in the total
    years: np.ndarray  # [ridge], from the model's first
    targets: np.ndarray  # [ridge]
    widths: np.ndarray  # [ridge], as a share of the target
    start: np.ndarray  # [ridge]: the solved parameters' typical z
    directions: np.ndarray  # [ridge, ridge]: each total's typical gradient in those z, of length 1
    linked: np.ndarray  # [ridge, ridge]: whether two must be solved together

    @property
    def turns(self) -> np.ndarray:
        """Each ridge's place among those that it is linked to [ridge]. The thinnest come first."""
        return np.tril(self.linked, -1).sum(1)


def find_ridges(likelihood: Likelihood, z: np.ndarray) -> Ridges | None:
    """The ridges, if any, that particles [parameter, particle] in random order lie on.

    The particles need only fit the data, and may cover the posterior ill.
    """
    space = likelihood.space
    z = z[:, :SAMPLE]
    if all(form.reference_year for form in likelihood.model.structure.groups) or space.whole.all():
        return None  # The backwards form is already declared by a later abundance.
    parameters = np.flatnonzero(~space.whole)
    observed = _observed_years(likelihood)
    abundance = _abundance(likelihood, z)
    if np.isinf(sharp := _sharp(likelihood, abundance)).all():
        return None
    slopes = _slopes(likelihood, z[:, :_PROBES], parameters)
    spread = np.maximum(np.log(abundance).std(2), _NARROWEST)
    years = observed[(_typical(slopes[observed]).max(2) / spread[observed]).argmax(0)]
    each = np.arange(len(years))
    # A parameter that sets the first year's numbers moves the later ones in one direction, so it is preferred.
    # With yearly deviations no other will do, since their SD has a steep slope and determines nothing.
    preference = np.where(_typical(slopes[0]).max(0) > 1e-3, 1.0, 0.0 if space.yearly else _NOT_A_SIZE)
    if not (pivots := _pivots(slopes[years, each], spread[years, each], sharp, preference)):
        return None

    leaders, solved = np.array(pivots).T
    years = years[leaders]
    slopes = slopes[:, :, solved]
    groups = _totals(leaders, abundance[years], slopes[years])
    members = groups[:, :, None] * abundance[years]
    shares = (members / members.sum(1, keepdims=True))[:, :, None, :_PROBES]
    jacobians = (shares * slopes[years]).sum(1)
    logs = np.log(members.sum(1))
    directions = np.median(jacobians / np.maximum(np.linalg.norm(jacobians, axis=1, keepdims=True), FEWEST), 2)
    touching = np.abs(jacobians).max(2) > 1e-4
    return Ridges(
        parameters=parameters[solved],
        groups=groups,
        years=years,
        targets=np.exp(np.median(logs, 1)),
        widths=np.clip(1.5 * logs.std(1), _NARROWEST, 1.0),
        start=np.median(z[parameters[solved]], 1),
        directions=directions / np.linalg.norm(directions, axis=1, keepdims=True),
        linked=np.linalg.matrix_power(touching | touching.T | np.eye(len(years), dtype=bool), len(years)),
    )


def are_straight(likelihood: Likelihood, ridges: Ridges, z: np.ndarray) -> bool:
    """Whether ridges are so plain, among particles [parameter, particle], that nothing need be solved for.

    They are of even width if their groups' growth rates are known. They are straight if the logs of their totals are
    nearly linear in the priors' quantiles, which is where a proposal is learnt.
    """
    z = z[:, :SAMPLE]
    outputs = likelihood.evaluate(likelihood.space.from_z(z)).outputs
    if "lambda_max" not in outputs or 4 * len(z) > z.shape[1]:
        return False
    growth = outputs["lambda_max"][ridges.groups.any(0)] - 1
    totals = np.einsum("rg,rgd->dr", ridges.groups, outputs["abundance"][ridges.years])
    logs = np.log(np.maximum(totals, FEWEST))
    design = np.vstack([special.ndtr(z), np.ones(z.shape[1])]).T
    residuals = logs - design @ np.linalg.lstsq(design, logs)[0]
    is_linear = residuals.var(0, ddof=len(z) + 1) < (1 - _STRAIGHT) * logs.var(0)
    return bool((growth.std(1) < _KNOWN * growth.mean(1)).all() and is_linear.all())


def _sharp(likelihood: Likelihood, abundance: np.ndarray) -> np.ndarray:
    """The slope above which each group's abundance determines a parameter [group].

    One that starts below its capacity determines none, unless it goes through a bottleneck and recovers. Its first year
    is then a parameter, much as in the backwards form, and solving for it costs more than it gains.
    """
    from_first, from_last = np.median(abundance.min(0) / abundance[[0, -1]], 2)
    at_capacity = likelihood.model.structure.where(lambda form: form.start == "capacity")
    is_depleted = np.where(at_capacity, from_first < _DEPLETED, (from_first < _BOTTLENECK) & (from_last < _DEPLETED))
    return np.where(is_depleted, _SHARP_IF_DEPLETED, np.where(at_capacity, _SHARP, np.inf))


def _observed_years(likelihood: Likelihood) -> np.ndarray:
    """The years with data, counted from the model's first. All of them, if no observation has a year."""
    years = likelihood.space.years
    observations = likelihood.observations
    found = np.flatnonzero(np.isin(years, observations.frame["year"][observations.counted]))
    return found if len(found) else np.arange(len(years))


def _abundance(likelihood: Likelihood, z: np.ndarray) -> np.ndarray:
    """Abundance [year, group, draw]. It asks for all that a fit reports, since that is compiled in any case."""
    return np.maximum(likelihood.evaluate(likelihood.space.from_z(z)).outputs["abundance"], FEWEST)


def _slopes(likelihood: Likelihood, z: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """The derivatives of ln(abundance) by the z of these parameters [year, group, parameter, draw]."""
    here = _abundance(likelihood, z)
    steps = STEP * np.eye(len(z))[parameters, :, None]
    return np.nan_to_num(np.stack([np.log(_abundance(likelihood, z + step) / here) / STEP for step in steps], 2))


def _typical(slopes: np.ndarray) -> np.ndarray:
    """The size of slopes toward the thinner end of a ridge, where particles are too few."""
    return np.quantile(np.abs(slopes), 0.85, axis=-1)


def _pivots(slopes: np.ndarray, spread: np.ndarray, sharp: np.ndarray, preference: np.ndarray) -> list[tuple[int, int]]:
    """Pairs of a group and the parameter to solve for, by Gaussian elimination of slopes [group, parameter, draw].

    Once a group's abundance is held, those that only follow it have no sharp slope left, and determine nothing more.
    """
    found: list[tuple[int, int]] = []
    least = np.maximum(sharp, np.minimum(_OWN_SHARE * _typical(slopes).max(1), _SHARP))[:, None]
    while True:
        sizes = _typical(slopes)
        thinness = sizes / spread[:, None]
        merit = preference * thinness * (sizes > least) * (thinness > _THIN)
        if not merit.any():
            return found
        group, parameter = divmod(int(merit.argmax()), merit.shape[1])
        found.append((group, parameter))
        pivot = slopes[group, parameter]
        slopes = slopes - slopes[:, parameter, None] * slopes[group] / np.where(pivot == 0, np.inf, pivot)
        slopes[group] = slopes[:, parameter] = 0.0


def _totals(leaders: np.ndarray, abundance: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The groups in each ridge's total [ridge, group]: its leader, and any follower with which it is better known.

    Abundance is [ridge, group, draw] and slopes [ridge, group, ridge, draw], each in the ridge's own year.
    """
    groups = np.eye(abundance.shape[1])[leaders]
    for ridge, (total, numbers) in enumerate(zip(groups, abundance, strict=True)):
        follows = _typical(slopes[ridge, :, ridge]) > _SHARP_IF_DEPLETED
        for group in np.flatnonzero(follows & ~groups.any(0)):
            total[group] = np.log(total @ numbers + numbers[group]).std() < np.log(total @ numbers).std()
    return groups
