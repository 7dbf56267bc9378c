"""Limits on removals in a fit's report: the potential biological removal, and the strike limit."""

import numpy as np
import pandas as pd
import xarray as xr

from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.reporting.fit_tables import DAGGER, is_marked, with_key
from graywhale_spatial.reporting.page import Badge, Page, number
from graywhale_spatial.reporting.reading import removal_title
from graywhale_spatial.reporting.trend import projected
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.pbr import USUAL_MAX_GROWTH_RATE, max_growth_rates, recent_removals, recovery_factors
from graywhale_spatial.runtime.errors import FitError, InputError
from graywhale_spatial.runtime.words import extent, some


def pbr_table(page: Page, fit: Fit) -> None:
    """Each group's PBR with what it rests on, against the recent deaths that people have caused."""
    hypothesis, saved = fit.hypothesis, fit.trajectories
    pbr, recent = saved["pbr"].sel(statistic="estimate").values, recent_removals(hypothesis, saved)
    removed = recent.sum("process").values
    with np.errstate(divide="ignore", invalid="ignore"):
        times = removed / pbr
    frame = {
        "Group": saved["group"].values.tolist(),
        "N min": [number(each, 3) for each in saved["pbr_minimum_abundance"].sel(statistic="estimate").values],
        "R max": [number(each, 2) for each in max_growth_rates(hypothesis, saved)],
        "Recovery factor": [f"{each:g}" for each in recovery_factors(hypothesis).values()],
        "PBR": [number(each, 3) + DAGGER * bool(mark) for each, mark in zip(pbr, is_marked(saved["pbr"]), strict=True)],
        "Deaths caused by people": [number(each, 3) for each in removed],
        "Times PBR": [Badge(f"{each:,.2f}, above", "bad") if each > 1 else number(each, 2) for each in times],
    }
    caption = (
        f"The potential biological removal in {hypothesis.years.to}, in animals a year: N min × R max/2 × the recovery "
        f"factor. N min{projected(fit)} is the 20th percentile of the fit's abundance. "
        f"{_growth_in_words(hypothesis)} A factor of 0.1 is usual "
        "for an endangered stock; a group's recovery_factor sets its own. The deaths are from all catches, bycatch and "
        "other removals, as a yearly mean of the last five years that have records."
    )
    if np.isnan(max_growth_rates(hypothesis, saved)).any():
        caption += " A group without a steady state has no λ max: for its PBR, declare reporting.max_growth_rate."
    page.table(pd.DataFrame(frame), with_key(caption, pd.DataFrame(frame)))
    if len(parts := _recent_deaths(hypothesis, recent)):
        page.table(parts, "Those deaths by cause, in animals a year. A fleet's years end with its last catch row.")


def _growth_in_words(hypothesis: Hypothesis) -> str:
    if hypothesis.reporting.max_growth_rate is not None:
        return "R max is as declared."
    usual = (
        f"{USUAL_MAX_GROWTH_RATE:g}, the usual default for cetaceans. For others declare reporting.max_growth_rate; "
        "0.12 is usual for seals."
    )
    if not hypothesis.has_any_capacity:
        return f"R max is {usual}"
    fitted = "R max is the fit's λ max − 1."
    return (
        f"{fitted} For {some(hypothesis.groups_without_capacity)} it is {usual}"
        if hypothesis.groups_without_capacity
        else fitted
    )


def _recent_deaths(hypothesis: Hypothesis, recent: xr.DataArray) -> pd.DataFrame:
    """A row for each process and each group that it has lately taken animals from."""
    rows = []
    for deaths in recent:
        label = deaths["process"].item()
        process = hypothesis.removal_processes.get(label)
        years = extent([deaths["first_year"].item(), deaths["last_year"].item()])
        cause = {"Cause": label.replace("_", " "), "Area": ""}
        if process:
            cause |= {"Cause": removal_title(label, process), "Area": ", ".join(process.areas_affected(hypothesis))}
        for group, value in deaths.to_series().items():
            if value > 0:
                rows.append(cause | {"Group": group, "Years": years, "Deaths": number(value, 3)})
    return pd.DataFrame(rows)


def strike_limit_section(page: Page, fit: Fit) -> None:
    """Adds the block that the hypothesis declares, if any. A limit that cannot be set does not cost the report."""
    if (block := fit.hypothesis.reporting.strike_block) is None:
        return
    # Only the reports that need the algorithm load JAX.
    from graywhale_spatial.management.advice import strike_limit_of
    from graywhale_spatial.management.strike_limit.history import BLOCK_YEARS

    page.section("Strike limit")
    try:
        result = strike_limit_of(fit)
    except (InputError, FitError) as error:
        page.callout("No limit could be set", text=str(error), tone="bad")
        return
    totals = {
        "Strike limit": result.strike_limit,
        "Need, as the hypothesis assumes it": result.need,
        "Johnston-Butterworth component": result.johnston_butterworth,
        "Dereksdóttir-Magnússon component": result.dereksdottir_magnusson,
    }
    frame = pd.DataFrame({"Strikes": list(totals), "In the block": list(totals.values())})
    frame["A year"] = frame["In the block"] / BLOCK_YEARS
    caption = (
        f"The block {result.year}–{result.year + BLOCK_YEARS - 1} under the Gray Whale Strike Limit Algorithm. "
        "The limit is the mean of the two components, or the need if that mean reaches 95% of it."
    )
    page.table(frame, caption, formats=dict.fromkeys(("In the block", "A year"), "{:,.1f}"))
    page.paragraph(
        "The algorithm does not use this fit. It is given the recorded catches "
        f"({', '.join(block._fleets_in(fit.hypothesis))}) and surveys ({', '.join(block.surveys)}). "
        "This is an independent implementation, so the result is not an official limit."
    )
    page.bullets(result.notes)
