"""Incidental deaths in the future: in each draw, a share of the selected animals that is scaled to a past record."""

from collections.abc import Iterator

import numpy as np

from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.management.hunts import IncidentalDeaths
from graywhale_spatial.management.operating import RECENT_YEARS, OperatingModel
from graywhale_spatial.management.series import by_year
from graywhale_spatial.management.stepping import Yearly
from graywhale_spatial.runtime.namespaces import TINY
from graywhale_spatial.runtime.words import extent


def _declared(operating: OperatingModel) -> Iterator[tuple[str, IncidentalDeaths, range]]:
    """Each incidental fleet, with its reference years."""
    past = range(operating.hypothesis.years.from_, operating.years[0])
    for name in operating.incidental:
        each = operating.trial.incidental.get(name, IncidentalDeaths())
        first, last = each.reference_years.ends(past) if each.reference_years else (past[-RECENT_YEARS:][0], past[-1])
        yield name, each, range(first, last + 1)


def faults(operating: OperatingModel) -> Iterator[Fault]:
    past = range(operating.hypothesis.years.from_, operating.years[0])
    for name, _, years in _declared(operating):
        if not years or years[0] not in past or years[-1] not in past:
            yield Fault(("incidental", name, "reference_years"), f"give past years, from {extent(past)}")


def shares(operating: OperatingModel, history: Yearly, years: np.ndarray) -> np.ndarray:
    """[year, fleet, replicate]. It is 0 for a hunt."""
    found, first = np.zeros((len(years), *history["vulnerable"].shape[1:])), operating.hypothesis.years.from_
    for name, each, reference in _declared(operating):
        fleet, span = operating.fleets.index(name), slice(reference[0] - first, reference[-1] - first + 1)
        recorded = history["fleet_catch"][span, fleet].sum(1).mean(0)
        deaths = recorded if each.deaths is None else by_year(each.deaths, years)[:, None]
        found[:, fleet] = deaths / np.maximum(history["vulnerable"][span, fleet].mean(0), TINY)
    return found


def notes(operating: OperatingModel) -> Iterator[str]:
    for name, _, years in (each for each in _declared(operating) if each[1].deaths is None):
        yield f"The incidental deaths '{name}' go on, as the same share of the animals as from {extent(years)}."


def as_bycatch(operating: OperatingModel, records: Yearly) -> Yearly:
    """The records, with the incidental fleets' deaths moved from each group's catch to its bycatch."""
    if not operating.incidental:
        return records
    moved = np.zeros_like(records["catch"])
    for pair, (fleet, group) in enumerate(operating.pairs):
        moved[:, group] += records["deaths"][:, pair] * (operating.fleets[fleet] in operating.incidental)
    catch = records["catch"] - moved
    return records | {"catch": np.where(catch > 1e-9 * moved, catch, 0 * catch), "bycatch": records["bycatch"] + moved}
