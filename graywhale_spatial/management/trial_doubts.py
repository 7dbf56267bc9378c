"""Settings of a trial that can be run, but are probably not what was meant. Never imports JAX."""

from collections.abc import Iterator

from graywhale_spatial.hypothesis.doubts import LARGEST_CV, LARGEST_GROWTH_RATE, too_fast, too_noisy
from graywhale_spatial.management.series import SERIES_KEYS
from graywhale_spatial.management.trial import Trial

_LARGEST_BIAS = 10.0


def trial_doubts(trial: Trial) -> Iterator[str]:
    """Each is shown by `check`, and is a warning of the outcome."""
    for name, survey in trial.surveys.items():
        for key, cv in (("cv", survey.cv), ("additional_cv", survey.additional_cv)):
            if cv is not None and cv > LARGEST_CV:
                yield too_noisy(f"surveys.{name}.{key}", cv)
        biases = survey.bias.values() if isinstance(survey.bias, dict) else [survey.bias]
        if far := [bias for bias in biases if not 1 / _LARGEST_BIAS < bias < _LARGEST_BIAS]:
            yield (
                f"surveys.{name}.bias multiplies the estimates by {far[0]:g}, so the rules see quite another "
                "population. Give a factor, such as 1.2 for estimates that are 20% too high."
            )
    for name, hunt in trial.fleets.items():
        if hunt.rule == "pbr" and hunt.max_growth_rate > LARGEST_GROWTH_RATE:
            yield too_fast(f"fleets.{name}.max_growth_rate", hunt.max_growth_rate)
    for place, series in _series(trial):
        if isinstance(series, dict) and max(series) < 100 and (trial.first_year or trial.last_year or 1000) >= 1000:
            yield (
                f"{place} is given for the years {min(series)} to {max(series)}. In any later year only its last value "
                "is used. Write each calendar year in full."
            )


def _series(trial: Trial) -> Iterator[tuple[str, float | dict[int, float] | None]]:
    for name, hunt in trial.fleets.items():
        yield from ((f"fleets.{name}.catch", hunt.catch), (f"fleets.{name}.need", hunt.need))
        yield from ((f"fleets.{name}.season.{key}", each) for key, each in hunt.season or () if key in SERIES_KEYS)
        for label, limit in hunt._limits.items():
            yield f"fleets.{name}.season.limits.{label}.at_most", limit.at_most
    yield from ((f"incidental.{name}.deaths", each.deaths) for name, each in trial.incidental.items())
    yield from ((f"effort.{name}", each) for name, each in trial.effort.items())
    yield from ((f"surveys.{name}.bias", each.bias) for name, each in trial.surveys.items())
    yield from ((f"environment.{name}.forecast", each.forecast) for name, each in trial.environment.items())
