"""The report of one fit."""

import json
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from graywhale_spatial.components.process import Stage
from graywhale_spatial.hypothesis import description
from graywhale_spatial.reporting import (
    answer,
    estimation,
    exploitation,
    fit_tables,
    maps,
    observed,
    reading,
    trajectories,
    trend,
)
from graywhale_spatial.reporting.advice import pbr_table, strike_limit_section
from graywhale_spatial.reporting.answer import FEW_GROUPS
from graywhale_spatial.reporting.canvas import default_settings
from graywhale_spatial.reporting.diagram import plot_structure
from graywhale_spatial.reporting.geography import has_coastlines
from graywhale_spatial.reporting.page import Badge, Page, number, with_error
from graywhale_spatial.results.fit import Fit, sampling_method_of
from graywhale_spatial.results.meaning import groups_without_msy
from graywhale_spatial.results.presentation import chosen
from graywhale_spatial.runtime.words import listed

_PANELS = 24  # in one figure, so that it fits a printed page
_MOST_DERIVED = 2 * _PANELS
_UNITS = {"stock": "breeding stock", "area": "feeding ground"}
_TOLD_ELSEWHERE = ("Stand-ins", "Scenarios")
_STATISTICS = {
    "draws": ("Draws", "{:,.0f}", "all that were made, after any learning or warm-up"),
    "effective_samples": ("Effective samples", "{:,.0f}", "the independent draws that the sample is worth"),
    "tail_effective_samples": ("In the tails", "{:,.0f}", "the same, for the ends of a 90% interval"),
    "distinct_draws": ("Distinct draws", "{:,.0f}", "different draws among those kept"),
    "largest_weight": ("Largest weight", "{:.2%}", "one draw's share of all the weight; should be below 2%"),
    "pareto_k": ("Pareto k", "{:.2f}", "how heavy the tail of the weights is; should be below 0.7"),
    "unreached_mass": ("Unreached mass", "{:.1%}", "found in learning, where no draw went; should be below 3%"),
    "halves_gap": ("Gap between halves", "{:.0%}", "how far two independent learnings differ; should be below 20%"),
    "r_hat": ("R-hat", "{:.3f}", "of the parameter on which the chains agree least; should be below 1.01"),
    "divergences": ("Divergences", "{:,.0f}", "steps that the sampler could not follow; should be none"),
    "deepest_trees": ("Paths cut short", "{:,.0f}", "steps that reached the greatest length allowed"),
    "log_evidence": (
        "Log evidence",
        "{:.3f}",
        "the marginal likelihood; comparable only between fits to the same data",
    ),
    "log_evidence_error": ("Its Monte Carlo error", "{:.2g}", "one standard error"),
    "laplace_error": ("Correction", "{:+.2f}", "what sampling adds to the log-likelihood; should be within ±1"),
    "laplace_error_sd": ("Its Monte Carlo error", "{:.2g}", "one standard error"),
    "laplace_check_samples": ("Effective samples", "{:,.0f}", "what the check rests on; should be 20 or more"),
}


@default_settings()
def fit_page(fit: Fit) -> Page:
    page = Page(fit.name, fit.hypothesis.title or "", kind=f"Fit by {fit._method.title}")
    if fit.hypothesis.description:
        page.paragraph(fit.hypothesis.description)
    for part in (
        answer.of_one_fit,
        _verdict,
        _structure,
        _status,
        strike_limit_section,
        _fits,
        _history,
        _parameters,
        _method,
        _in_words,
        _sources,
    ):
        part(page, fit)
    return page


_VITAL_STAGES = {Stage.CAPACITY, Stage.BIRTHS, Stage.SURVIVAL}


def _show(page: Page, fit: Fit, plot: Callable[[Fit], Figure], alt: str, caption: str = "") -> None:
    """Adds the figure, if it applies. Its caption begins with `alt`."""
    try:
        figure = plot(fit)
    except reading.NothingToDraw:
        return
    page.figure(figure, f"{alt}. {caption}".strip(), alt=alt)


def _table(page: Page, frame: pd.DataFrame, caption: str, formats: dict[str, str] | None = None) -> None:
    if not frame.empty:
        page.table(frame, fit_tables.with_key(caption, frame), formats=formats)


def _in_parts(names: list[str]) -> list[list[str]]:
    return [names[first : first + _PANELS] for first in range(0, len(names), _PANELS)]


def _verdict(page: Page, fit: Fit) -> None:
    statistics = fit.statistics
    page.section("How far to trust it")
    serious = [each.text for each in fit.notices if each.is_serious]
    text = "These may change the advice:" if serious and fit.verdict != "not converged" else ""
    page.verdict(fit.verdict, serious or fit.warnings, text=text)
    if serious and (lesser := fit.warnings[len(serious) :]):
        page.callout("Lesser warnings", lesser)
    facts = {"Years": reading.years_text(fit.hypothesis.years.from_, fit.hypothesis.years.to)}
    facts["Observations fitted"] = number(int(reading.observations(fit)["counted"].sum()))
    facts["Parameters"] = number(statistics.get("parameters", len(fit.hypothesis.free_parameters)))
    if random := reading.random_effects(fit):
        facts["Yearly deviations"] = number(random)
    if fit._is_best:
        facts |= {"Objective": f"{statistics['objective']:.2f}", "AIC": f"{statistics['aic']:.2f}"}
        if "effective_parameters" in statistics:
            facts["Effective parameters"] = f"{statistics['effective_parameters']:.1f}"
        facts["Starts at the best value"] = f"{statistics['starts_at_best']} of {statistics['starts']}"
    else:
        facts["Effective samples"] = f"{statistics['effective_samples']:,.0f}"
    if "r_hat" in statistics:
        facts |= {"R-hat": f"{statistics['r_hat']:.3f}", "Divergences": number(statistics["divergences"])}
    if "log_evidence" in statistics:
        facts["Log evidence"] = with_error(statistics["log_evidence"], statistics["log_evidence_error"])
    page.facts({label: value.replace("-", "−") for label, value in facts.items()})


def _structure(page: Page, fit: Fit) -> None:
    page.section("Stock structure")
    unit = "group" if maps.is_by_group(fit.hypothesis) else "stock"
    how = "by the shortest sea routes" if has_coastlines() else "by straight lines"
    caption = f"Lines join each {unit}'s areas {how}; they are not tracks. Any bars show the latest mixing data."
    caption += " Coastlines: GSHHG." if has_coastlines() else " For coastlines, install graywhale-spatial[map]."
    _show(page, fit, maps.plot_map, f"Map of where each {unit} occurs", caption)
    caption = "Each line is a feeding group, under its breeding stock. An exposure is 1 unless it is labelled."
    if len(fit.hypothesis.groups) > FEW_GROUPS:
        caption = "Each line is a feeding group, under its breeding stock. The mixing table gives the exposures."
    if any(area.latent for area in fit.hypothesis.areas.values()):
        caption += " Areas in italics are not places: they define what a survey counts."
    if shares := [name for name, group in fit.hypothesis.groups.items() if group.exposure_shares]:
        caption += f" Those of {listed(shares)} are then divided by their sum."
    _show(page, fit, plot_structure, "Stocks, groups and areas", caption)


def _wider_units(fit: Fit) -> dict[str, list[str]]:
    """The stocks, and the areas that regulate, if some of them hold several groups."""
    hypothesis = fit.hypothesis
    areas = [area for group in hypothesis.groups.values() for area in group.regulated_by or ()]
    found = {"stock": list(hypothesis.stocks), "area": [area for area in hypothesis.areas if area in areas]}
    is_many = len(hypothesis.groups) > FEW_GROUPS
    return {unit: names for unit, names in found.items() if is_many and 0 < len(names) < len(hypothesis.groups)}


def _status(page: Page, fit: Fit) -> None:
    page.section("Status in detail")
    for year in chosen().years_of(fit.hypothesis):
        _status_in(page, fit, year)
    pbr_table(page, fit)
    caption = "The exploitation rate is the year's removals over its abundance."
    if len(groups_without_msy(fit.trajectories, fit.hypothesis)) < len(fit.hypothesis.groups):
        caption += (
            " Left of the upright line, a group is below its MSY level. Above the level line, it is taken faster than "
            "its MSY rate."
        )
    for names in _in_parts(exploitation.exploited_groups(fit)):
        plot = partial(exploitation.plot_exploitation, names=names)
        _show(page, fit, plot, "Depletion against exploitation rate", caption)
    _table(page, fit_tables.event_deaths(fit), "Deaths in the years of mortality events.")
    _table(page, fit_tables.derived(fit), "The derived numbers that the hypothesis names.")


def _what_capacity_means(fit: Fit) -> str:
    """Which processes the carrying capacity and the reference points allow for."""
    hypothesis, steady = fit.hypothesis, json.loads(fit.trajectories.attrs["steady_processes"])
    acting = [label for label, each in hypothesis.all_processes.items() if {*each.acting_stages} & _VITAL_STAGES]
    text = ""
    if steady:
        named = listed([f"'{label}'" for label in steady])
        text += (
            f" Carrying capacity is where an unhunted group settles under the effects of {named}, and may differ "
            "from the declared capacity. The reference points allow for the same."
        )
    if others := [label for label in acting if label not in steady]:
        text += f" Carrying capacity and the reference points leave out the yearly changes of {listed(others)}."
    return text


def _status_in(page: Page, fit: Fit, year: int) -> None:
    hypothesis = fit.hypothesis
    caption = f"Status in {year}. {reading.intervals_in_words(fit)}"
    if hypothesis.reports_trend:
        caption += f" {trend.key(hypothesis)}"
    if fit.hypothesis.has_any_capacity:
        caption += f" Depletion is abundance over carrying capacity.{_what_capacity_means(fit)}"
        without = groups_without_msy(fit.trajectories, hypothesis)
        for reason in dict.fromkeys(without.values()):
            names = [name for name in without if without[name] == reason]
            caption += f" No MSY or MSYL is given for {listed(names)}: {reason}."
    for unit, names in _wider_units(fit).items():
        text = f"Status of each {_UNITS[unit]} in {year}. {reading.intervals_in_words(fit)}"
        _table(page, fit_tables.totals(fit, unit, names, year), text)
    _table(page, fit_tables.status(fit, year), caption)
    caption = (
        f"Removals and yields in {year}, in animals a year. A year without a recorded catch has none. The replacement "
        "yield would leave next year's number unchanged."
    )
    _table(page, fit_tables.yields(fit, year), caption)


def _fits(page: Page, fit: Fit) -> None:
    if fit.residuals.empty:
        return
    page.section("Fit to the data" if fit._method.uses_data else "The prior against the data")
    caption = ""
    if any(each.is_relative for each in fit.hypothesis.observations.values()):
        caption = "A relative index is predicted at its estimated scale, or at a scale of 1 if it was not fitted."
    _show(page, fit, observed.plot_series, "Time series of data, and the model's predictions", caption)
    _show(page, fit, observed.plot_mixing, "Mixing proportions, observed and predicted")
    _show(page, fit, observed.plot_rates, "Estimates for spans of years, observed and predicted")
    caption = (
        "If the model is right they are independent standard normals, and 95% lie in the band. In a correlated "
        "series each is conditional on those before it. Red ones lie beyond 3; hollow ones were not fitted."
    )
    if reading.random_effects(fit) and reading.is_outdated(fit):
        caption += " These are about the fitted deviations, and so are too small: fit it again."
    elif reading.random_effects(fit):
        caption += " They are one step ahead: each sets an observation against its forecast from the earlier ones."
    _show(page, fit, observed.plot_residuals, "Standardised residuals", caption)
    if not fit._is_best:
        caption = (
            "The last panel counts the observations by the share of simulated data below them. A hump means that the "
            "model expects more scatter than there is, and high ends that it expects less."
        )
        _show(page, fit, observed.plot_predictive_checks, sampling_method_of(fit).predictive_checks, caption)
    if fit._method.uses_data:
        caption = "The weighted negative log-likelihood of each data set" + (
            "."
            if fit._is_best
            else ", as a mean over the draws, and the observations inside their 90% predictive intervals."
        )
        formats = {"−ln L": "{:.2f}", "RMS residual": "{:.2f}", "Weight": "{:g}"}
        page.table(
            fit_tables.likelihood(fit), f"{caption} The root mean square residual should be near 1.", formats=formats
        )


def _history(page: Page, fit: Fit) -> None:
    hypothesis, saved, animals = fit.hypothesis, fit.trajectories, reading.animals(fit).capitalize()
    page.section("Trajectories")
    against = ", against its carrying capacity" if fit.hypothesis.has_any_capacity else ""
    for unit, names in _wider_units(fit).items():
        alt = f"{animals} in each {_UNITS[unit]}{against}"
        for part in _in_parts(names):
            _show(page, fit, partial(trajectories.plot_trajectories, quantity=f"{unit}_abundance", names=part), alt)
    shown = {"abundance": f"{animals} in each group{against}"}
    shown["mature_females"] = "Mature females in each group"
    if fit.hypothesis.has_any_capacity:
        shown["mature_females"] += ", against their number at carrying capacity"
    if hypothesis.reports_trend:
        shown["calves"] = "Births in each group"
    if len(hypothesis.stocks) < len(hypothesis.groups) <= FEW_GROUPS:
        shown["stock_abundance"] = f"{animals} in each breeding stock"
    shown["deviation"] = "The environment's yearly deviation, without any extra deviation in event years"
    shown |= _of_processes(fit)
    for quantity, alt in shown.items():
        caption = ""
        if quantity == "abundance":
            caption = reading.intervals_in_words(fit)
            if reading.has_intervals(fit):
                caption += " A band is cut where it would flatten its line."
            if "moving_capacity" in saved:
                caption += f" The moving capacity is {saved['moving_capacity'].attrs['long_name']}."
        for names in _in_parts(saved[saved[quantity].dims[-1]].values.tolist()) if quantity in saved else []:
            _show(page, fit, partial(trajectories.plot_trajectories, quantity=quantity, names=names), alt, caption)
    caption = "Stacked, as the model takes them" + ("." if fit._is_best else ": the mean of the draws.")
    _show(page, fit, trajectories.plot_catches, "Catches by fleet", caption)
    _show(page, fit, trajectories.plot_bycatch, "Bycatch by year")
    _show(page, fit, trajectories.plot_immigration, "Immigrants by year", "Pulses and return flows are included.")


def _of_processes(fit: Fit) -> dict[str, str]:
    """The vital rates that processes move, the removals that no other figure shows, and what processes publish."""
    processes, found = fit.hypothesis.all_processes, {}
    stages = {stage for each in processes.values() for stage in each.acting_stages}
    changing = {entry for life in fit.hypothesis.life_histories.values() for entry in life.by_year}
    form = fit.hypothesis.model_form
    if Stage.BIRTHS in stages or "birth_rate" in changing:
        found["birth_rate"] = f"Births for each {'female that is available to breed' if form.has_ages else 'animal'}"
    if Stage.SURVIVAL in stages or "survival" in changing:
        found["natural_mortality"] = f"Natural mortality of the {form.animals}, as an instantaneous rate"
    if not form.has_ages:
        found["natural_deaths"] = "Natural deaths"
    found["other_removals"] = "Removals other than catches and bycatch"
    for label, process in processes.items():
        left_out = {*process.rate_names.values()}
        if process.deviation_series(label, fit.hypothesis):  # Its deviation has a figure already.
            results = {name: fit.trajectories.get(f"{label}.{name}") for name in process.published_results}
            left_out |= {"deviation", "total_deviation"}
            left_out |= {name for name, each in results.items() if each is None or not _is_uncertain(each)}
        found |= {
            f"{label}.{name}": f"{label}: {text}"
            for name, text in process.published_results.items()
            if name not in left_out
        }
    return {name: text for name, text in found.items() if name not in fit.hypothesis.derived}


def _is_uncertain(result: xr.DataArray) -> bool:
    low, _, high = reading.band(result)
    return bool((high - low > 1e-6 * np.abs(high).max()).any())


def _parameters(page: Page, fit: Fit) -> None:
    page.section("Parameters")
    names = list(fit.parameters.index)
    if not names:
        page.paragraph("Every parameter is fixed.")
    elif fit._is_best:
        caption = (
            f"{reading.intervals_in_words(fit)} Standard errors are from the curvature of the likelihood, and should "
            "not be relied on for a parameter that is undetermined or near a bound."
        )
        _table(
            page, fit_tables.parameters(fit), caption if reading.has_intervals(fit) else reading.intervals_in_words(fit)
        )
    else:
        method = sampling_method_of(fit)
        page.table(fit_tables.parameters(fit), f"The declared priors, and summaries of {method.sample}.")
        alt = "Priors, as declared and within the model's constraints"
        if method.uses_data:
            alt += ", and posteriors"
        caption = "Each has an area of 1. Parameters with log-uniform or log-normal priors are on a log scale."
        for part in _in_parts(names):
            _show(page, fit, partial(estimation.plot_priors, names=part), alt, caption)
        caption = "These have no prior of their own: it follows from those of the parameters."
        for part in _in_parts(estimation.derived_numbers(fit)[:_MOST_DERIVED]):
            alt = "Derived numbers under the prior"
            if method.uses_data:
                alt += " and the posterior"
            _show(page, fit, partial(estimation.plot_priors, names=part, derived=True), alt, caption)
        caption = "The shaded regions hold about 50% and 90% of the draws, and ρ is the rank correlation."
        _show(page, fit, estimation.plot_pairs, "Pairs of the most correlated parameters", caption)
    frame = fit_tables.productivity(fit)
    caption = "Productivity. λ max is the highest yearly growth factor without a hunt."
    if "MSYL" in frame and fit.hypothesis.model_form.has_ages:
        caption += " MSYR and MSYL are of ages 1+."
    if fit.hypothesis.has_any_capacity:
        _table(page, frame, caption)


def _measures(page: Page, fit: Fit, caption: str) -> None:
    rows = [
        (label, form.format(fit.statistics[name]).replace("-", "−"), meaning)
        for name, (label, form, meaning) in _STATISTICS.items()
        if name in fit.statistics
    ]
    page.table(pd.DataFrame(rows, columns=["Measure", "Value", "Meaning"]), caption)


def _method(page: Page, fit: Fit) -> None:
    statistics = fit.statistics
    if fit._is_best:
        if fit.hypothesis.free_parameters:
            page.section("The search")
            caption = f"{statistics['starts_at_best']} of {statistics['starts']} reached the best value."
            _show(page, fit, estimation.plot_minima, "The minima that the starts reached", caption)
        if "laplace_error" in statistics:
            page.section("The Laplace approximation")
            _measures(page, fit, "Its check, by importance sampling of the deviations at the best fit.")
        return
    page.section("Sampler health")
    _measures(page, fit, "The sample.")
    caption = "Chains that have converged overlap, and show no trend."
    _show(page, fit, estimation.plot_chains, "The chains of the parameters that mix most slowly", caption)
    if "rejections" in fit.tree.children:
        shares = fit_tables.rejections(fit)
        page.table(shares, "Why draws were rejected.", formats=dict.fromkeys(shares.columns[1:], "{:.2%}"))
    formats = {"R-hat": "{:.3f}", "Effective samples": "{:,.0f}"}
    caption = "Monte Carlo standard errors: about how far another seed would move each number."
    _table(page, fit_tables.monte_carlo_errors(fit), caption, formats)


def _in_words(page: Page, fit: Fit) -> None:
    page.section("The hypothesis in full")
    if not (areas := fit_tables.areas(fit)).empty:
        page.subsection("Areas")
        page.table(areas)
    told = _TOLD_ELSEWHERE if fit._is_best else (*_TOLD_ELSEWHERE, "Free parameters")
    for section in description.sections(fit.hypothesis):
        if not section.heading.startswith(told):
            page.subsection(section.heading)
            page.bullets(section.sentences)
            if section.table:
                frame = pd.DataFrame(section.table[1:], columns=section.table[0])
                page.table(frame.drop(columns="meaning") if section.heading.startswith("Free") else frame, left=True)


def _sources(page: Page, fit: Fit) -> None:
    page.section("Sources")
    if fit.hypothesis.reference:
        page.paragraph(f"The hypothesis follows {fit.hypothesis.reference}")
    _table(page, fit_tables.sources(fit), "The tables of data. The saved fit holds a copy of each.")
    stand_ins = description.stand_ins(fit.hypothesis)
    page.bullets((Badge("stand-in", "warning"), f" {name}: {text}") for name, text in stand_ins.items())
    attributes = fit.tree.attrs
    page.paragraph(f"Fitted on {attributes['created'][:10]} with the seed {fit.seed}, by {attributes['versions']}.")
