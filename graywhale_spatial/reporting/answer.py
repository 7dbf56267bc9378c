"""What a page opens with: the status of each group in words and in one figure, with the main caveats."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from graywhale_spatial.hypothesis.derived import AGAINST_THE_PAST
from graywhale_spatial.reporting import fit_tables, reading, style, trend
from graywhale_spatial.reporting.page import Page, probability, rounded
from graywhale_spatial.reporting.reading import status_of
from graywhale_spatial.results.fit import Fit, observations_of
from graywhale_spatial.results.meaning import groups_without_msy
from graywhale_spatial.results.presentation import chosen
from graywhale_spatial.results.statistics import CONVENTIONAL_MSYL
from graywhale_spatial.runtime.words import counted, listed, some

FEW_GROUPS = 6
_MOST_CAVEATS = 4
_AS_A_SHARE = partial(rounded, digits=2)
_DISAGREE = 0.1  # in depletion


def unit_of(*fits: Fit) -> str:
    """What status is told by: groups, unless there are many and stocks hold several."""
    many = [len(fit.hypothesis.groups) > max(FEW_GROUPS, len(fit.hypothesis.stocks)) for fit in fits]
    return "stock" if any(many) and all("stock_abundance" in fit.trajectories for fit in fits) else "group"


def _titles(fit: Fit, unit: str) -> dict[str, str]:
    return reading.titles(fit.hypothesis.groups if unit == "group" else fit.hypothesis.stocks, with_names=True)


def _common_titles(fits: Iterable[Fit], unit: str) -> dict[str, str]:
    """A name stands alone where the fits give it different titles."""
    found: dict[str, str] = {}
    for name, title in (each for fit in fits for each in _titles(fit, unit).items()):
        found[name] = title if found.get(name, title) == title else name
    return found


def of_one_fit(page: Page, fit: Fit) -> None:
    unit, years = unit_of(fit), chosen().years_of(fit.hypothesis)
    if fit.verdict == "not converged":
        text = "The fit did not converge, so the numbers on this page should not be used."
        page.callout(
            "Do not rely on this fit",
            [each.problem for each in fit.notices if each.level == "failure"],
            tone="bad",
            text=text,
        )
    if not fit._method.uses_data:
        page.callout("This is the prior alone", text="The data were ignored: no number on this page rests on them.")
    page.subsection(f"{_heading(fit)} in {years[0]}")
    page.bullets(_sentences(fit, unit, years[0]))
    if caveats := list(_caveats(fit, years)):
        page.callout("Main caveats", caveats, tone="warning")
    alt = f"{_subject(fit)} of each {unit}"
    cases = {str(year): (fit, year) for year in years}
    page.figure(_figure(cases, unit), f"{alt}. {reading.intervals_in_words(fit)} {_key(fit)}", alt=alt)


def _all_have_msy(*fits: Fit) -> bool:
    return not any(groups_without_msy(fit.trajectories, fit.hypothesis) for fit in fits)


def _quantities(*fits: Fit) -> list[str]:
    """What stands beside abundance."""
    hypotheses = [fit.hypothesis for fit in fits]
    by_trend = [trend.is_told_by_trend(each, "group", name) for each in hypotheses for name in each.groups]
    return [*([] if all(by_trend) else ["depletion"]), *(AGAINST_THE_PAST if any(by_trend) else [])]


def _heading(*fits: Fit) -> str:
    return "Status" if "depletion" in _quantities(*fits) else "Abundance and trend"


def _subject(*fits: Fit) -> str:
    words = {"depletion": "depletion", "abundance_trend": "trend"}
    return listed(["Abundance", *(words[name] for name in _quantities(*fits) if name in words)])


def _key(*fits: Fit) -> str:
    sentences = []
    if "depletion" in _quantities(*fits):
        sentences.append("Depletion is abundance over the carrying capacity, K.")
        if _all_have_msy(*fits):
            sentences.append(f"The IWC's conventional MSY level is {CONVENTIONAL_MSYL} K.")
    keys = {trend.key(fit.hypothesis) for fit in fits if fit.hypothesis.reports_trend}
    if len(keys) > 1:
        keys = {"The hypotheses differ in the years of their trends, or in their reference."}
    return " ".join([*sentences, *keys])


def _sentences(fit: Fit, unit: str, year: int) -> Iterator[str]:
    titles = _titles(fit, unit)
    by_trend = [name for name in titles if trend.is_told_by_trend(fit.hypothesis, unit, name)]
    if others := [name for name in titles if name not in by_trend]:
        told = _lowest(fit, "depletion", unit, others, year)
        yield from (f"{titles[name]}: {_against_capacity(fit, unit, name, year)}" for name in told)
        if len(told) < len(others):
            yield f"Those are the most depleted of the {len(others)} {unit}s."
    if by_trend:
        told = _lowest(fit, "abundance_trend", unit, by_trend, year)
        yield from (f"{titles[name]}: {trend.in_words(fit, unit, name, year)}" for name in told)
        if len(told) < len(by_trend):
            yield f"Those have the lowest trends of the {len(by_trend)} {unit}s."
    if unit == "stock" and not by_trend:
        lowest = reading.band(fit.trajectories["depletion"], year=year)[1]
        yield (
            f"Of the {len(lowest)} groups in these stocks, the most depleted is "
            f"{list(fit.hypothesis.groups)[lowest.argmin()]}, at {rounded(lowest.min(), 2)} of its K."
        )


def _lowest(fit: Fit, quantity: str, unit: str, names: list[str], year: int) -> list[str]:
    """All of a few groups or stocks; of many, those in which the quantity is lowest."""
    if len(names) <= FEW_GROUPS:
        return names
    values = reading.band(status_of(fit, quantity, unit), name=names, year=year)[1]
    return [names[index] for index in np.argsort(values, kind="stable")[:FEW_GROUPS]]


def _against_capacity(fit: Fit, unit: str, name: str, year: int) -> str:
    abundance = status_of(fit, "abundance", unit).sel(name=name)
    share = status_of(fit, "depletion", unit).sel(name=name, year=year)
    number = reading.told(abundance.sel(year=year), reading.animals(fit), first=True)
    text = f"{number}, or {reading.told(share, 'of K')}."
    text += _trend(abundance.sel(year=slice(trend.since(fit.hypothesis, year), year)))
    if unit != "group":
        return text
    if reason := groups_without_msy(fit.trajectories, fit.hypothesis).get(name):
        return f"{text} It has no MSY level: {reason}."
    above = float(fit.trajectories["above_msyl"].sel(statistic="estimate", group=name, year=year))
    if np.ptp(reading.band(share)) > 0 and np.isfinite(above):
        text += f" The chance that it is above its MSY level is {probability(above)}."
    return text


def _trend(abundance: xr.DataArray) -> str:
    numbers, years = reading.band(abundance)[1], abundance["year"].values
    if len(numbers) < 2 or not (numbers > 0).all():
        return ""
    rate = (numbers[-1] / numbers[0]) ** (1 / (len(numbers) - 1)) - 1
    if abs(rate) < trend.STEADY:
        return f" That is about the same as in {years[0]}."
    return f" It has {'risen' if rate > 0 else 'fallen'} by an average of {abs(rate):.1%} a year since {years[0]}."


def _caveats(fit: Fit, years: list[int]) -> Iterator[str]:
    saved, rows = fit.trajectories, observations_of(fit).query("counted")
    quantity = "depletion" if "depletion" in _quantities(fit) else "abundance"
    marked = fit_tables.is_marked(saved[quantity].sel(year=years[0]))
    if marked.any():
        names = some(saved["group"].values[marked].tolist())
        yield f"The {quantity} of {names} rests on the bound of a parameter, and not on the data alone."
    if len(rows) and (beyond := years[0] - rows["year"].max()) > 2:
        yield f"The data end in {rows['year'].max()}, so this status is a projection of {counted(beyond, 'year')}."
    serious = [each.problem for each in fit.notices if each.level == "serious" and each.code != "bound_decides"]
    stand_ins = [each.problem for each in fit.notices if each.code == "stand_ins"]
    told = list(dict.fromkeys([*serious[: _MOST_CAVEATS - len(stand_ins)], *stand_ins]))
    yield from told
    if more := len(set(serious) - set(told)):
        yield f"The next section has {counted(more, 'more serious warning')}."


def of_several_fits(page: Page, fits: Mapping[str, Fit], years: Mapping[str, list[int]]) -> None:
    """`years` holds each fit's years of status, of which the first is told in words."""
    unit, first = unit_of(*fits.values()), {label: each[0] for label, each in years.items()}
    page.subsection(f"{_heading(*fits.values())} in {listed(dict.fromkeys(map(str, first.values())))}")
    sound = {label: fit for label, fit in fits.items() if fit.verdict != "not converged"}
    titles = _common_titles(sound.values(), unit)
    ranges = {name: _across(sound, first, unit, name) for name in titles}
    told = sorted(ranges, key=lambda name: ranges[name][0])[:FEW_GROUPS]
    page.bullets(f"{titles[name]}: {ranges[name][1]}" for name in ranges if name in told)
    if caveats := _shared_caveats(fits):
        page.callout("Main caveats", caveats, tone="warning")
    is_alike = len({year for each in years.values() for year in each}) == 1
    cases = {}
    for label, fit in fits.items():
        for year in years[label]:
            cases[label if is_alike else f"{label}, {year}"] = (fit, year)
    alt = f"{_subject(*fits.values())} of each {unit}, under each hypothesis"
    page.figure(
        _figure(cases, unit),
        f"{alt}. Best fits or medians, with {chosen().interval}% intervals. {_key(*fits.values())}",
        alt=alt,
    )


def _across(fits: Mapping[str, Fit], years: Mapping[str, int], unit: str, name: str) -> tuple[float, str]:
    """Its status under the fits that have it, in words, after a number by which the worst off come first."""
    having = {label: fit for label, fit in fits.items() if name in _titles(fit, unit)}
    by_trend = {label: fit for label, fit in having.items() if trend.is_told_by_trend(fit.hypothesis, unit, name)}
    others = {label: fit for label, fit in having.items() if label not in by_trend}

    def values(quantity: str, among: Mapping[str, Fit]) -> np.ndarray:
        bands = (reading.band(status_of(fit, quantity, unit), name=name, year=years[at]) for at, fit in among.items())
        return np.array([each[1] for each in bands])

    def between(found: np.ndarray, written: Callable[[float], str] = _AS_A_SHARE) -> str:
        return " to ".join(dict.fromkeys(written(each) for each in (found.min(), found.max())))

    text = f"{between(values('abundance', having), partial(rounded, digits=3))} {reading.animals(*having.values())}"
    shares = values("depletion", others)
    if others:
        text += f", or {between(shares)} of K" + (f" under {some(others)}" if by_trend else "")
    text += "."
    if others and np.ptp(shares) > _DISAGREE:
        text += f" The hypotheses disagree: its depletion is lowest under {list(others)[shares.argmin()]}."
    if by_trend:
        text += f" Under {some(by_trend)} its" if others else " Its"
        text += f" trend is {between(values('abundance_trend', by_trend), trend.percent)} a year"
        if np.isfinite(declined := values("declined", by_trend)).all():
            text += f", and the chance that it has declined is {between(declined, probability)}"
        reference = trend.reference_in_words(*(fit.hypothesis for fit in by_trend.values()))
        reference = {"highest": "its highest number"}.get(reference, f"its number in {reference}")
        text += f". It stands at {between(values('abundance_ratio', by_trend))} of {reference}."
    if len(having) < len(fits):
        text += f" It is only in {some(having)}."
    return min([*shares, *values("abundance_ratio", by_trend)]), text


def _shared_caveats(fits: Mapping[str, Fit]) -> list[str]:
    """Each kind of serious warning once, in the words of the first fit that has it."""
    by_code: dict[str, dict[str, str]] = {}
    for label, fit in fits.items():
        for each in (each for each in fit.notices if each.is_serious):
            by_code.setdefault(each.code, {}).setdefault(label, each.problem)
    unsound = [label for label, fit in fits.items() if fit.verdict == "not converged"]
    caveats = [f"{some(unsound)} did not converge, and the sentences above leave that out."] if unsound else []
    for problems in by_code.values():
        (label, problem), *others = problems.items()
        if len(set(problems.values())) == 1:
            caveats.append(f"{'All' if len(problems) == len(fits) else some(problems)}: {problem}")
        else:
            caveats.append(f"{label}: {problem} A like warning holds for {some(name for name, _ in others)}.")
    return caveats


def _heading_of(quantity: str, fits: list[Fit]) -> str:
    if quantity == "abundance_ratio":
        return f"Over {trend.reference_in_words(*(fit.hypothesis for fit in fits))}"
    return {"depletion": "Depletion", "abundance_trend": "Trend, % a year"}[quantity]


def _figure(cases: Mapping[str, tuple[Fit, int]], unit: str) -> Figure:
    """A row for each group or stock, with a point for each case: a fit in a year."""
    titles = _common_titles((fit for fit, _ in cases.values()), unit)
    colour, names = style.colours(cases), list(titles)
    keys = {label: style.point_key(colour[label]) for label in cases if len(cases) > 1}
    fits = [fit for fit, _ in cases.values()]
    headings = {"abundance": reading.animals(*fits).capitalize()}
    headings |= {quantity: _heading_of(quantity, fits) for quantity in _quantities(*fits)}
    figure, axes = style.listing(
        list(headings.values()),
        list(titles.values()),
        legend=list(keys),
        row_height=0.14 + 0.08 * len(cases),
        letters=44,
    )
    for ax, quantity in zip(axes, headings, strict=True):
        bands = []
        for number, (label, (fit, year)) in enumerate(cases.items()):
            if quantity not in fit.trajectories:
                continue
            values = status_of(fit, quantity, unit) * (100 if quantity == "abundance_trend" else 1)
            low, middle, high = reading.band(values, year=year)
            y = np.array([names.index(each) for each in values["name"].values]) + 0.7 * (
                (number + 0.5) / len(cases) - 0.5
            )
            ax.hlines(y, low, high, color=colour[label], linewidth=1.6)
            ax.plot(middle, y, "o", color=colour[label], markersize=4.5, label=label, clip_on=False)
            bands.append(np.array([middle, np.fmax(middle, high)]))
        middle, high = np.hstack(bands)
        top = min(np.nanmax(high), 3 * max(np.nanmax(middle), 1))
        if quantity == "abundance_trend":
            ax.axvline(0, color=style.MUTED, linewidth=0.8)
        elif quantity != "abundance":
            if quantity == "depletion" and _all_have_msy(*fits):
                ax.axvline(CONVENTIONAL_MSYL, color=style.MUTED, linestyle="--", linewidth=0.8)
            ax.axvline(1, color=style.MUTED, linewidth=0.8)
            ax.set_xlim(0, 1.04 * max(top, 1))
        elif not style.log_axis_if_wide(ax, middle, (np.nanmin(middle) / 3, 1.3 * top)):
            ax.set_xlim(0, 1.05 * top or 1)
    if keys:
        style.legend(figure, keys)
    return figure
