"""The figure of each diagnostic, and its caption."""

from collections.abc import Callable

from matplotlib.figure import Figure

from graywhale_spatial.diagnostics.result import Diagnostic
from graywhale_spatial.reporting.canvas import default_settings
from graywhale_spatial.reporting.diagnostics import between_fits, one_fit
from graywhale_spatial.reporting.diagnostics.shapes import Tables
from graywhale_spatial.runtime.errors import InputError

FIGURES: dict[str, tuple[Callable[[Tables], Figure], str]] = {
    "residual_tests": (
        one_fit.residuals,
        "Standardised residuals, decorrelated where a series has a covariance. About 95% should lie in the band, with "
        "no pattern. Flagged data sets are red.",
    ),
    "identifiability": (
        one_fit.identifiability,
        "Each estimate and its 90% interval, within the range that its bounds or its prior allow. A long bar, or one "
        "at an edge, is a parameter that the data do not determine.",
    ),
    "profile": (
        one_fit.profiles,
        "The loss of fit as each quantity is moved from its estimate and all else is refitted. The band is the "
        "interval. Data sets whose curves slope opposite ways pull against each other; flat ones are not drawn.",
    ),
    "retrospective": (
        one_fit.peels,
        "Abundance with the latest years of the yearly series removed. Each dot is at a peel's last year of data. "
        "Dots that all lie to one side of the full fit are a retrospective pattern.",
    ),
    "influence": (
        one_fit.influence,
        "Status with each data set's weight changed, as a multiple of its value in the fit.",
    ),
    "bootstrap": (
        one_fit.bootstrap,
        "The refits to simulated data, with the real fit as a line. In the last two panels, it should be among them.",
    ),
    "self_test": (
        one_fit.self_test,
        "Errors of the refits (median, 50% and 90% ranges), and how often their 90% intervals held the truth.",
    ),
    "prior_sensitivity": (
        one_fit.priors,
        "How far the posterior mean moves when each prior is changed. Moves outside the band are flagged.",
    ),
    "compare": (between_fits.trajectories, "Estimates with 90% intervals under each hypothesis."),
    "cross_test": (
        between_fits.cross_test,
        "How often each hypothesis wins when each is true. If the data can tell them apart, the diagonal is dark.",
    ),
    "grid": (
        between_fits.grid,
        "What matters most: the change in status between fits that differ in one thing. The bar spans all such pairs.",
    ),
}


@default_settings()
def main_figure(diagnostic: Diagnostic) -> Figure:
    if diagnostic.table.empty and diagnostic.name != "grid":
        raise InputError(f"there is nothing to draw: {diagnostic.reading}")
    draw, _ = FIGURES[diagnostic.name]
    return draw(diagnostic.tables)
