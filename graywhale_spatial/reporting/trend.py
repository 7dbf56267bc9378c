"""Abundance against its own past, in words: what leads a report where there is no carrying capacity."""

import numpy as np
import xarray as xr

from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.reporting import reading
from graywhale_spatial.reporting.page import probability, rounded
from graywhale_spatial.results.fit import Fit, observations_of
from graywhale_spatial.runtime.words import counted

_AT_THE_HIGHEST = 0.995
STEADY = 0.0005  # a yearly change that rounds to 0.0%


def is_told_by_trend(hypothesis: Hypothesis, unit: str, name: str) -> bool:
    """Whether a page leads with the trend of this group or stock, and not with its depletion."""
    return hypothesis.reporting.lead_with == "trend" or name in hypothesis.without_capacity(unit)


def since(hypothesis: Hypothesis, year: int) -> int:
    """The year from which this one's trend runs."""
    return max(year - hypothesis.reporting.trend_years, hypothesis.years.from_)


def reference_in_words(*hypotheses: Hypothesis) -> str:
    """What `abundance_ratio` is over."""
    years = {each.reporting.reference_year for each in hypotheses if each.reports_trend}
    if len(years) > 1:
        return "the reference"
    return "highest" if years == {None} else str(years.pop())


def key(hypothesis: Hypothesis) -> str:
    """For a caption."""
    year = hypothesis.reporting.reference_year
    reference = "its highest up to then" if year is None else f"that of {year}"
    span = counted(hypothesis.reporting.trend_years, "year")
    return f"The trend is the mean yearly growth over the {span} before. Abundance is also set against {reference}."


def percent(rate: float) -> str:
    """+1.2%."""
    return f"{rate:+.1%}".replace("-", "−")


def in_words(fit: Fit, unit: str, name: str, year: int) -> str:
    """A group's or a stock's abundance, births, trend, chance of decline and size against its past."""

    def of(quantity: str) -> xr.DataArray:
        return reading.status_of(fit, quantity, unit).sel(name=name)

    text = reading.told(of("abundance").sel(year=year), reading.animals(fit), first=True)
    if fit.hypothesis.model_form.has_rates and name in fit.hypothesis.without_capacity(unit):
        text += f", and {reading.told(of('calves').sel(year=year), 'births', digits=3)}"
    sentences = [f"{text}."]
    if year > fit.hypothesis.years.from_:
        declined = float(of("declined").sel(statistic="estimate", year=year))
        sentences.append(_trend(of("abundance_trend").sel(year=year), since(fit.hypothesis, year), declined))
        sentences.append(_size(fit.hypothesis, of("abundance_ratio").sel(year=year), of("abundance"), year))
    if unit == "group" and year == fit.hypothesis.years.to and fit.hypothesis.reporting.max_growth_rate is not None:
        sentences.append(_potential_removal(fit, name))
    return " ".join(filter(None, sentences))


def _trend(trend: xr.DataArray, first_year: int, declined: float) -> str:
    low, middle, high = reading.band(trend)
    text = f"Since {first_year} it has {'risen' if middle > 0 else 'fallen'} by an average of {abs(middle):.1%} a year"
    if abs(middle) < STEADY:
        text = f"It is about the same as in {first_year}"
    if not high > low:
        return f"{text}."
    return f"{text} ({percent(low)} to {percent(high)}); the chance that it has declined is {probability(declined)}."


def _size(hypothesis: Hypothesis, ratio: xr.DataArray, abundance: xr.DataArray, year: int) -> str:
    if (reference := hypothesis.reporting.reference_year) is not None:
        return "" if reference == year else f"It stands at {reading.told(ratio, f'of its number in {reference}')}."
    if reading.band(ratio)[1] > _AT_THE_HIGHEST:
        return f"It stands at its highest since the model begins, in {hypothesis.years.from_}."
    past = abundance.sel(year=slice(None, year))
    highest = int(past["year"][reading.band(past)[1].round(6).argmax()])
    return f"It stands at {reading.told(ratio, 'of its highest number')}, which was in about {highest}."


def _potential_removal(fit: Fit, group: str) -> str:
    saved = fit.trajectories.sel(statistic="estimate", group=group)
    minimum, pbr = float(saved["pbr_minimum_abundance"]), float(saved["pbr"])
    if np.isnan(pbr):
        return ""
    removal = f"a potential biological removal of {rounded(pbr, 2)} a year"
    return f"N min{projected(fit)} is {rounded(minimum, 3)}, for {removal}."


def projected(fit: Fit) -> str:
    """The words to put after N min, if the model's last year lies beyond its data."""
    years = observations_of(fit).query("counted")["year"]
    beyond = fit.hypothesis.years.to - years.max() if len(years) else 0
    return f", projected {counted(beyond, 'year')} beyond the data," if beyond > 0 else ""
