"""The strike limit in a fit's report."""

import pandas as pd

from graywhale_spatial.reporting.page import Page
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.runtime.errors import FitError, InputError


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
        f"({', '.join(block.fleets or fit.hypothesis.fleets)}) and surveys ({', '.join(block.surveys)}). "
        "This is an independent implementation, so the result is not an official limit."
    )
    page.bullets(result.notes)
