"""What leads the page of a trial: the groups and fleets that matter, and a table of rules by trials."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from graywhale_spatial.management.standard import Role
from graywhale_spatial.reporting.trials_tables import Digest, cell

_MOST_PAIRS = 4
_SHARE_THAT_MATTERS = 0.1
HOW_CHOSEN = (
    f"A group is shown with each hunt that causes at least {_SHARE_THAT_MATTERS:.0%} of its deaths from hunting; at "
    f"most {_MOST_PAIRS} such pairs, those that take the largest share of the group."
)


class Measure(NamedTuple):
    quantity: str
    unit: str  # a group or a fleet
    words: str
    is_ratio: bool


def _measure(run: Digest, quantity: str, unit: str) -> Measure:
    attributes = run.replicates[quantity].attrs
    return Measure(quantity, unit, attributes["headline"], attributes["style"] == "ratio")


def status_of(runs: Sequence[Digest], group: str) -> list[Measure]:
    """What says how a group fares, in any of the runs. The first run's statistics come first, as they are listed."""
    found = [
        _measure(run, quantity, group)
        for run in runs
        for quantity in run.with_role(Role.STATUS)
        if run.replicates[quantity].reindex(group=[group]).notnull().any()
    ]
    return list(dict.fromkeys(found)) or [_measure(runs[0], runs[0].with_role(Role.STATUS)[0], group)]


def pairs_that_matter(runs: Sequence[Digest]) -> list[tuple[str, str]]:
    """Each is a group and a fleet. See `HOW_CHOSEN`."""
    pressure: dict[tuple[str, str], float] = defaultdict(float)
    for run in runs:
        if not run.with_role(Role.DEATHS):
            continue
        deaths = run.rows(run.with_role(Role.DEATHS)[0])["estimate"]
        numbers = run.rows(run.with_role(Role.SIZE)[0])["q50"]
        for group, number in numbers.items():
            by_fleet = {fleet: deaths.get(f"{fleet}: {group}", 0.0) for fleet in run.trial.fleets}
            for fleet, killed in by_fleet.items():
                if killed > 0 and killed >= _SHARE_THAT_MATTERS * sum(by_fleet.values()):
                    pressure[str(group), fleet] = max(pressure[str(group), fleet], killed / max(number, 1))
    return sorted(pressure, key=pressure.__getitem__, reverse=True)[:_MOST_PAIRS]


def of_fleet(runs: Sequence[Digest], fleet: str) -> Measure:
    """What best says how it fared, among the statistics that all its runs have."""
    own = [run for run in runs if fleet in run.trial.fleets]
    choices = own[0].with_role(Role.YIELD)
    shared = [each for each in choices if all(fleet in run.rows(each).index for run in own)]
    return _measure(own[0], shared[0] if shared else choices[-1], fleet)


def _measures(runs: Sequence[Digest]) -> list[Measure]:
    pairs = pairs_that_matter(runs)
    groups = list(dict.fromkeys(group for group, _ in pairs)) or list(runs[0].replicates["group"].values[:_MOST_PAIRS])
    fleets = list(dict.fromkeys(fleet for _, fleet in pairs))
    measures = [measure for group in groups for measure in status_of(runs, group)]
    for run in runs:
        for quantity in run.with_role(Role.RISK):
            probabilities = run.rows(quantity)["estimate"]
            measures += [_measure(run, quantity, group) for group in groups if probabilities.get(group, 1.0) < 1]
    measures += [of_fleet(runs, fleet) for fleet in fleets]
    for run in runs:
        for quantity in run.with_role(Role.DECLARED):
            units = [unit for unit in run.rows(quantity).index if unit in (*groups, *fleets, "all")]
            measures += [_measure(run, quantity, unit) for unit in units]
    return list(dict.fromkeys(measures))


def rules_by_trials(runs: Sequence[Digest]) -> pd.DataFrame:
    """A row for each measure in each trial, and a column for each rule. With one rule, a column for each measure."""
    fits, trials = (len(set(names)) > 1 for names in zip(*((run.fit, run.trial_name) for run in runs), strict=True))
    heads = ["hypothesis"] if fits else []
    if trials or not fits:
        heads.append("trial")
    cells = [
        (run, f"{measure.unit}: {measure.words}", cell(run, run.rows(measure.quantity).loc[measure.unit]))
        for measure in _measures(runs)
        for run in runs
        if measure.unit in run.rows(measure.quantity).index
    ]
    has_rules = len({run.rule for run in runs}) > 1
    rows: dict[tuple[str, ...], dict[str, str]] = {}
    for run, measure, text in cells:
        place = {"hypothesis": run.fit, "trial": run.trial_name}
        head = {"measure": measure} if has_rules else {}
        head |= {name: place[name] for name in heads}
        rows.setdefault(tuple(head.values()), head)[run.variant if has_rules else measure] = text
    table = pd.DataFrame(list(rows.values())).fillna("–")
    if "measure" in table:
        table["measure"] = table["measure"].mask(table["measure"].duplicated(), "")
    return table
