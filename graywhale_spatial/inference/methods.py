"""The fitting methods. Whatever depends on the method asks its object, and nothing tests its name.

A method gives one of two kinds of result: a `BestFit`, or the draws of a `Posterior`. A saved fit is read without JAX,
and SciPy's optimisers and NumPyro are slow to load, so each method imports its algorithm when it runs.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

from graywhale_spatial.runtime.errors import InputError, suggest

if TYPE_CHECKING:
    from graywhale_spatial.inference.estimate import BestFit, Posterior
    from graywhale_spatial.inference.likelihood import Likelihood

_JUMPS = "its likelihood has jumps (from an exhaust policy, inherited maturity or a bound on crossings)"
_MORE_STARTS = 3  # times the default, if only one of those reached the best value


class Method:
    """How a fit's parameter values are found."""

    name: ClassVar[str]
    """As the user writes it, and as a saved fit holds it."""
    options: ClassVar[tuple[str, ...]] = ()
    """The arguments of `fit` that it takes."""

    gives_best_fit: ClassVar[bool]
    """Whether its result is a `BestFit`, and not a `Posterior`."""
    uses_data: ClassVar = True
    draws_from_prior: ClassVar = False
    """Whether its result holds draws of the prior, to set beside the posterior."""
    penalises_by_priors: ClassVar = False
    """Whether a best fit's objective includes the log density of the priors. Otherwise they are only bounds."""
    estimates_deviations: ClassVar = False
    """Whether it finds the best value of each yearly deviation, with a standard error."""
    integrates_deviations: ClassVar = False
    """Whether a best fit's objective has the yearly deviations integrated out."""
    has_chains: ClassVar = False
    """Whether its draws are Markov chains. They are autocorrelated, and each refit is slow."""
    is_ranked_by_evidence: ClassVar = False
    """Whether its fits are by default ranked by their evidence."""

    title: ClassVar[str]
    """Completes "Fit by ..."."""
    label: ClassVar[str]
    """For a column of a table."""
    centre: ClassVar[str]
    """What the middle line of a figure is."""
    source_of_parameters: ClassVar[str]
    """Completes "The parameters are ...", in a projection."""
    why_not_diagnosed: ClassVar = ""
    """If its results are no fit to data, the error for one, after its name."""

    def obstacle(self, likelihood: Likelihood) -> str | None:
        """Why the method does not suit the likelihood, or None if it does."""
        if self.uses_data and not likelihood.observations.counted.any():
            return "it has no data to fit (the method 'prior' samples its prior alone)"
        return self._obstacle(likelihood)

    def _obstacle(self, likelihood: Likelihood) -> str | None:
        return None

    def is_recommended(self, likelihood: Likelihood) -> bool:
        """Whether to name it when another method is refused."""
        return not self.obstacle(likelihood)

    def run(self, likelihood: Likelihood, seed: int, **options: Any) -> BestFit | Posterior:
        """Fit a likelihood that is `under` this method."""
        raise NotImplementedError

    def options_like(self, statistics: Mapping[str, float], sizes: Mapping[Any, int]) -> dict[str, int]:
        """The options for a fit as thorough as an earlier one, from its statistics and the sizes of its draws."""
        return {}


class BestFitMethod(Method):
    """A method that minimises an objective from several starts."""

    options = ("starts",)
    gives_best_fit = True
    centre = "best fit"
    source_of_parameters = "those of the best fit alone"

    def default_starts(self, likelihood: Likelihood) -> int:
        """With jumps, each start is a whole run of differential evolution."""
        return 4 if likelihood.has_jumps else 24

    def run(self, likelihood: Likelihood, seed: int, **options: Any) -> BestFit:
        from graywhale_spatial.inference.best_fit.multistart import best_fit

        starts = options.get("starts", self.default_starts(likelihood))
        found = best_fit(likelihood, seed=seed, starts=starts)
        if "starts" not in options and found.statistics["starts_at_best"] < 2:
            return best_fit(likelihood, seed=seed, starts=_MORE_STARTS * starts)
        return found

    def options_like(self, statistics: Mapping[str, float], sizes: Mapping[Any, int]) -> dict[str, int]:
        return {"starts": max(int(statistics["starts"]), 1)}


class MaximumLikelihood(BestFitMethod):
    name = "ml"
    title = "maximum likelihood"
    label = "ML"

    def _obstacle(self, likelihood: Likelihood) -> str | None:
        if not likelihood.space.yearly:
            return None
        return (
            "its yearly deviations are random effects, which maximum likelihood would treat as free to take any value"
        )


class PosteriorMode(BestFitMethod):
    name = "mode"
    penalises_by_priors = True
    estimates_deviations = True
    title = "the posterior mode"
    label = "mode"

    def _obstacle(self, likelihood: Likelihood) -> str | None:
        from graywhale_spatial.inference.best_fit.random_effects import sets_spread

        if (free := sets_spread(likelihood, surely=True)).any():
            name = likelihood.space.names[free.argmax()]
            return f"a mode would overstate {name}, the spread of the yearly deviations, unless that is fixed"
        return _JUMPS if likelihood.has_jumps else None

    def is_recommended(self, likelihood: Likelihood) -> bool:
        """A mode overstates the spread of the deviations."""
        return False

    def default_starts(self, likelihood: Likelihood) -> int:
        return 6 if likelihood.space.yearly else super().default_starts(likelihood)


class LaplaceApproximation(BestFitMethod):
    """Without yearly deviations, it is maximum likelihood."""

    name = "laplace"
    estimates_deviations = True
    integrates_deviations = True
    title = "maximum likelihood with the Laplace approximation"
    label = "LAPLACE"

    def _obstacle(self, likelihood: Likelihood) -> str | None:
        return _JUMPS if likelihood.has_jumps and likelihood.space.yearly else None

    def is_recommended(self, likelihood: Likelihood) -> bool:
        return bool(likelihood.space.yearly) and super().is_recommended(likelihood)

    def default_starts(self, likelihood: Likelihood) -> int:
        return 4 if likelihood.space.yearly else super().default_starts(likelihood)


class SamplingMethod(Method):
    """A method that gives equally weighted draws: of the posterior, or of what stands in its place."""

    gives_best_fit = False
    refit_options: ClassVar[Mapping[str, int]] = {}
    """What a diagnostic's many refits change in the fit's own options."""

    centre = "posterior median"
    source_of_parameters = "the fit's draws from the posterior"
    sample: ClassVar = "the posterior"
    """What the draws are a sample of."""
    predictive_checks: ClassVar = "Posterior predictive checks"


class ImportanceResampling(SamplingMethod):
    name = "sir"
    options = ("effective_samples", "draws", "proposal")
    refit_options: ClassVar = {"effective_samples": 500}
    draws_from_prior = True
    is_ranked_by_evidence = True
    title = "sampling/importance resampling"
    label = "SIR"

    def _obstacle(self, likelihood: Likelihood) -> str | None:
        from graywhale_spatial.inference.sir.subspace import MOST_DIMENSIONS

        if len(likelihood.space.names) <= MOST_DIMENSIONS:
            return None
        return f"importance sampling cannot cover its {likelihood.space.size} unknowns"

    def run(self, likelihood: Likelihood, seed: int, **options: Any) -> Posterior:
        from graywhale_spatial.inference.sir.sampler import sir

        return sir(likelihood, seed=seed, **options)

    def options_like(self, statistics: Mapping[str, float], sizes: Mapping[Any, int]) -> dict[str, int]:
        return {"effective_samples": max(int(statistics["effective_samples"]), 500)}


class NoUTurnSampler(SamplingMethod):
    name = "nuts"
    options = ("effective_samples", "draws", "chains", "warmup")
    draws_from_prior = True
    has_chains = True
    title = "the No-U-Turn sampler"
    label = "NUTS"

    def _obstacle(self, likelihood: Likelihood) -> str | None:
        space = likelihood.space
        if space.whole.any():
            return f"NUTS needs continuous parameters, and {space.names[space.whole.argmax()]} is a whole number"
        return _JUMPS if likelihood.has_jumps else None

    def run(self, likelihood: Likelihood, seed: int, **options: Any) -> Posterior:
        from graywhale_spatial.inference.nuts.sampler import nuts

        return nuts(likelihood, seed=seed, **options)

    def options_like(self, statistics: Mapping[str, float], sizes: Mapping[Any, int]) -> dict[str, int]:
        """Where no warm-up is recorded, the default serves."""
        options = {"chains": sizes["chain"], "draws": sizes["draw"]}
        if "warmup" in statistics:
            options["warmup"] = int(statistics["warmup"])
        return options


class PriorSampling(SamplingMethod):
    """The prior within the model's constraints: SIR with every observation masked."""

    name = "prior"
    options = ImportanceResampling.options
    uses_data = False
    draws_from_prior = True
    title = "sampling the prior alone"
    label = "prior"
    centre = "prior median"
    source_of_parameters = "the fit's draws from the prior"
    why_not_diagnosed = "is a sample of the prior, which no data have moved; fit it first"
    sample = "the prior within the model's constraints"
    predictive_checks = "Prior predictive checks"

    def is_recommended(self, likelihood: Likelihood) -> bool:
        return False

    def run(self, likelihood: Likelihood, seed: int, **options: Any) -> Posterior:
        """Without data there is no evidence."""
        found = SIR.run(likelihood, seed, **({"proposal": "prior"} | options))
        warnings = [each for each in found.warnings if each.code != "rough_evidence"]
        statistics = {name: value for name, value in found.statistics.items() if "evidence" not in name}
        return replace(found, warnings=warnings, statistics=statistics)


class BootstrapRefits(SamplingMethod):
    """The draws that `bootstrap` makes."""

    name = "bootstrap"
    title = "the parametric bootstrap"
    label = "bootstrap"
    centre = "bootstrap median"
    source_of_parameters = "those of the bootstrap's refits"
    why_not_diagnosed = "holds bootstrap refits; give the maximum-likelihood fit that they came from"
    sample = "the bootstrap's refits"
    predictive_checks = "Bootstrap predictive checks"


class GivenDraws(SamplingMethod):
    """The draws that `fit_from_draws` reads."""

    name = "given"
    title = "a table of given draws"
    label = "given"
    centre = "given median"
    source_of_parameters = "draws that were given in a table"
    why_not_diagnosed = "holds given draws, which were not fitted here; fit its hypothesis first"
    sample = "the given draws"
    predictive_checks = "The draws' predictive checks"


ML = MaximumLikelihood()
MODE = PosteriorMode()
LAPLACE = LaplaceApproximation()
SIR = ImportanceResampling()
NUTS = NoUTurnSampler()
PRIOR = PriorSampling()
BOOTSTRAP = BootstrapRefits()
GIVEN = GivenDraws()

FITTING = (ML, MODE, LAPLACE, SIR, NUTS, PRIOR)
"""Those that a user can ask `fit` for."""
ALL = (*FITTING, BOOTSTRAP, GIVEN)


def named(name: str, among: tuple[Method, ...] = FITTING) -> Method:
    by_name = {each.name: each for each in among}
    if name not in by_name:
        raise InputError(f"no method '{name}'; {suggest(name, by_name)}")
    return by_name[name]
