"""The report of one fit."""

from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from graywhale_spatial.hypothesis import description
from graywhale_spatial.reporting import estimation, fit_tables, observed, reading, trajectories
from graywhale_spatial.reporting.advice import pbr_table, strike_limit_section
from graywhale_spatial.reporting.diagram import plot_structure
from graywhale_spatial.reporting.page import Badge, Page, number
from graywhale_spatial.results.fit import Fit, require_fit
from graywhale_spatial.results.meaning import groups_without_msy
from graywhale_spatial.results.statistics import MARK
from graywhale_spatial.runtime.words import listed

_PANELS = 24  # in one figure, so that it fits a printed page
_FEW_GROUPS = 6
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
    "log_evidence_error": ("Its Monte Carlo error", "{:.3f}", "one standard error"),
    "laplace_error": ("Correction", "{:+.2f}", "what sampling adds to the log-likelihood; should be within ±1"),
    "laplace_error_sd": ("Its Monte Carlo error", "{:.2f}", "one standard error"),
    "laplace_check_samples": ("Effective samples", "{:,.0f}", "what the check rests on; should be 20 or more"),
}


def report(fit: Fit, path: str | PathLike[str]) -> Path:
    """Write a fit's report: one HTML file that needs no other, opens offline and prints well.

    Parameters
    ----------
    fit : Fit
        Any fit. Figures that do not apply to it are left out.
    path : str or path-like
        The file to write. An earlier one is replaced.

    Returns
    -------
    pathlib.Path
        The file written.

    Examples
    --------
    >>> gw.report(fit, "report.html").name
    'report.html'
    """
    require_fit(fit)
    page = Page(fit.name, fit.hypothesis.title or "", kind=f"Fit by {reading.METHODS[fit.method]}")
    for part in (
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
    return page.write(path)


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


def _random_effects(fit: Fit) -> int:
    return sum(len(each.years) for each in fit.hypothesis._scores)


def _verdict(page: Page, fit: Fit) -> None:
    figures = fit.statistics
    text = "The data were ignored: everything here describes the prior, within the model's constraints."
    serious = [each.text for each in fit.notices if each.is_serious]
    text = (
        text
        if fit.method == "prior"
        else "These may change the advice:" * (fit.verdict != "not converged" and bool(serious))
    )
    page.verdict(fit.verdict, serious or fit.warnings, text=text)
    if serious and (lesser := fit.warnings[len(serious) :]):
        page.callout("Lesser warnings", lesser)
    facts = {"Years": reading.years_text(fit.hypothesis.years.from_, fit.hypothesis.years.to)}
    facts["Observations fitted"] = number(int(reading.observations(fit)["counted"].sum()))
    facts["Parameters"] = number(figures.get("parameters", len(fit.hypothesis.free_parameters)))
    if random := _random_effects(fit):
        facts["Yearly deviations"] = number(random)
    if fit._is_best:
        facts |= {"Objective": f"{figures['objective']:.2f}", "AIC": f"{figures['aic']:.2f}"}
        if "effective_parameters" in figures:
            facts["Effective parameters"] = f"{figures['effective_parameters']:.1f}"
        facts["Starts at the best value"] = f"{figures['starts_at_best']} of {figures['starts']}"
    else:
        facts["Effective samples"] = f"{figures['effective_samples']:,.0f}"
    if "r_hat" in figures:
        facts |= {"R-hat": f"{figures['r_hat']:.3f}", "Divergences": number(figures["divergences"])}
    if "log_evidence" in figures:
        facts["Log evidence"] = f"{figures['log_evidence']:.2f} ± {figures['log_evidence_error']:.2f}"
    page.facts({label: value.replace("-", "−") for label, value in facts.items()})


def _structure(page: Page, fit: Fit) -> None:
    page.section("Stock structure")
    if fit.hypothesis.description:
        page.paragraph(fit.hypothesis.description)
    caption = "Each line is a feeding group, under its breeding stock. An exposure is 1 unless it is labelled."
    if len(fit.hypothesis.groups) > _FEW_GROUPS:
        caption = "Each line is a feeding group, under its breeding stock. The mixing table gives the exposures."
    if any(area.latent for area in fit.hypothesis.areas.values()):
        caption += " Areas in italics are not places: they define what a survey counts."
    if shares := [name for name, group in fit.hypothesis.groups.items() if group.exposure_shares]:
        caption += f" Those of {listed(shares)} are then divided by their sum."
    _show(page, fit, plot_structure, "Stocks, groups and areas", caption)


def _has_intervals(fit: Fit) -> bool:
    return bool((fit.parameters["q95"] > fit.parameters["q05"]).any())


def _intervals(fit: Fit) -> str:
    if not fit._is_best:
        return f"{reading.middle_name(fit).capitalize()}s, with 90% intervals."
    if not _has_intervals(fit):
        return "Values at the best fit, which has no intervals."
    if _random_effects(fit):
        return "Values at the best fit, with 90% intervals by the delta method, which allows for the deviations."
    if MARK not in fit.parameters:
        return "Values at the best fit, with 90% intervals by the delta method, which ignores bounds: fit it again."
    return "Values at the best fit, with 90% intervals that follow the profile likelihood."


def _wider_units(fit: Fit) -> dict[str, list[str]]:
    """The stocks, and the areas that regulate, if some of them hold several groups."""
    hypothesis = fit.hypothesis
    areas = [area for group in hypothesis.groups.values() for area in group.regulated_by or ()]
    found = {"stock": list(hypothesis.stocks), "area": [area for area in hypothesis.areas if area in areas]}
    is_many = len(hypothesis.groups) > _FEW_GROUPS
    return {unit: names for unit, names in found.items() if is_many and 0 < len(names) < len(hypothesis.groups)}


def _status(page: Page, fit: Fit) -> None:
    hypothesis, year = fit.hypothesis, fit.hypothesis.years.to
    page.section("Status")
    caption = f"Status in {year}. {_intervals(fit)} Depletion is 1+ abundance over carrying capacity."
    if hypothesis.processes:
        caption += (
            " Carrying capacity and the reference points are those of the declared life history, without the effect "
            f"of {listed(hypothesis.processes)}."
        )
    if groups := groups_without_msy(hypothesis):
        caption += f" Under inertia, MSY and MSYL have no meaning, so none is given for {listed(groups)}."
    if moving := [name for name, each in hypothesis.environment.items() if "capacity" in each.moves]:
        caption += f" Carrying capacity is the long-term one, about which {listed(moving)} makes each year's vary."
    for unit, names in _wider_units(fit).items():
        text = f"Status of each {_UNITS[unit]} in {year}. {_intervals(fit)}"
        _table(page, fit_tables.totals(fit, unit, names), text)
    _table(page, fit_tables.status(fit), caption)
    caption = (
        f"Removals and yields in {year}, in animals a year. A year without a recorded catch has none. The replacement "
        "yield would leave next year's number unchanged."
    )
    _table(page, fit_tables.yields(fit), caption)
    pbr_table(page, fit)
    _table(page, fit_tables.event_deaths(fit), "Deaths in the years of mortality events.")
    _table(page, fit_tables.derived(fit), "The derived numbers that the hypothesis names.")


def _fits(page: Page, fit: Fit) -> None:
    if fit.residuals.empty:
        return
    page.section("The prior against the data" if fit.method == "prior" else "Fit to the data")
    caption = ""
    if any(each._is_relative for each in fit.hypothesis.observations.values()):
        caption = "A relative index is predicted at its estimated scale, or at a scale of 1 if it was not fitted."
    _show(page, fit, observed.plot_series, "Time series of data, and the model's predictions", caption)
    _show(page, fit, observed.plot_mixing, "Mixing proportions, observed and predicted")
    _show(page, fit, observed.plot_rates, "Estimates for spans of years, observed and predicted")
    caption = (
        "If the model is right they are independent standard normals, and 95% lie in the band. In a correlated "
        "series each is conditional on those before it. Red ones lie beyond 3; hollow ones were not fitted."
    )
    if _random_effects(fit):
        caption += " Yearly deviations take up part of the scatter, so somewhat smaller residuals are expected here."
    _show(page, fit, observed.plot_residuals, "Standardised residuals", caption)
    kind = {"prior": "Prior", "bootstrap": "Bootstrap", "given": "The draws'"}.get(fit.method, "Posterior")
    caption = (
        "The last panel counts the observations by the share of simulated data below them. A hump means that the "
        "model expects more scatter than there is, and high ends that it expects less."
    )
    _show(page, fit, observed.plot_predictive_checks, f"{kind} predictive checks", caption)
    if fit.method != "prior":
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
    hypothesis, saved = fit.hypothesis, fit.trajectories
    page.section("Trajectories")
    for unit, names in _wider_units(fit).items():
        alt = f"Animals aged 1 and up in each {_UNITS[unit]}, against its carrying capacity"
        for part in _in_parts(names):
            _show(page, fit, partial(trajectories.plot_trajectories, quantity=f"{unit}_abundance", names=part), alt)
    shown = {"abundance": "Animals aged 1 and up in each group, against its carrying capacity"}
    shown["mature_females"] = "Mature females in each group, against their number at carrying capacity"
    if len(hypothesis.stocks) < len(hypothesis.groups) <= _FEW_GROUPS:
        shown["stock_abundance"] = "Animals aged 1 and up in each breeding stock"
    shown["deviation"] = "The environment's yearly deviation, without any extra deviation in event years"
    for quantity, alt in shown.items():
        caption = ""
        if quantity == "abundance":
            caption = _intervals(fit) + " A band is cut where it would flatten its line." * _has_intervals(fit)
            if "moving_capacity" in saved:
                caption += f" The moving capacity is {saved['moving_capacity'].attrs['long_name']}."
        for names in _in_parts(saved[saved[quantity].dims[-1]].values.tolist()) if quantity in saved else []:
            _show(page, fit, partial(trajectories.plot_trajectories, quantity=quantity, names=names), alt, caption)
    caption = "Both sexes, stacked, as the model takes them" + ("." if fit._is_best else ": the mean of the draws.")
    _show(page, fit, trajectories.plot_catches, "Catches by fleet", caption)
    _show(page, fit, trajectories.plot_bycatch, "Bycatch by year")
    _show(page, fit, trajectories.plot_immigration, "Immigrants by year", "Pulses and return flows are included.")


def _parameters(page: Page, fit: Fit) -> None:
    page.section("Parameters")
    names = list(fit.parameters.index)
    if not names:
        page.paragraph("Every parameter is fixed.")
    elif fit._is_best:
        caption = (
            "Estimates, with standard errors from the curvature of the likelihood, and 90% intervals from its "
            f"{'profiles' if MARK in fit.parameters and not _random_effects(fit) else 'curvature too'}. "
            "The standard error of a parameter that is "
            "undetermined or near a bound should not be relied on."
        )
        _table(page, fit_tables.parameters(fit), caption if _has_intervals(fit) else _intervals(fit))
    else:
        samples = {"prior": "the prior within the model's constraints", "bootstrap": "the bootstrap's refits"}
        sample = (samples | {"given": "the given draws"}).get(fit.method, "the posterior")
        page.table(fit_tables.parameters(fit), f"The declared priors, and summaries of {sample}.")
        alt = "Priors, as declared and within the model's constraints" + ", and posteriors" * (fit.method != "prior")
        caption = "Each has an area of 1. Parameters with log-uniform or log-normal priors are on a log scale."
        for part in _in_parts(names):
            _show(page, fit, partial(estimation.plot_priors, names=part), alt, caption)
        caption = "The shaded regions hold about 50% and 90% of the draws, and ρ is the rank correlation."
        _show(page, fit, estimation.plot_pairs, "Pairs of the most correlated parameters", caption)
    frame = fit_tables.productivity(fit)
    caption = "Productivity. λ max is the yearly growth factor when rare."
    _table(page, frame, caption + " MSYR and MSYL are of animals aged 1 and up." * ("MSYL" in frame))


def _measures(page: Page, fit: Fit, caption: str) -> None:
    rows = [
        (label, form.format(fit.statistics[name]).replace("-", "−"), meaning)
        for name, (label, form, meaning) in _STATISTICS.items()
        if name in fit.statistics
    ]
    page.table(pd.DataFrame(rows, columns=["Measure", "Value", "Meaning"]), caption)


def _method(page: Page, fit: Fit) -> None:
    figures = fit.statistics
    if fit._is_best:
        if fit.hypothesis.free_parameters:
            page.section("The search")
            caption = f"{figures['starts_at_best']} of {figures['starts']} reached the best value."
            _show(page, fit, estimation.plot_minima, "The minima that the starts reached", caption)
        if "laplace_error" in figures:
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
    caption = "Monte Carlo standard errors: about how far another seed would move each figure."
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
