"""What a page opens with: the status of each group in words and in one figure, with the main caveats."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from graywhale_spatial.reporting import fit_tables, reading, style
from graywhale_spatial.reporting.page import Page, rounded
from graywhale_spatial.results.fit import Fit, observations_of
from graywhale_spatial.results.meaning import groups_without_msy
from graywhale_spatial.results.presentation import chosen
from graywhale_spatial.results.statistics import CONVENTIONAL_MSYL
from graywhale_spatial.runtime.words import counted, listed, some

FEW_GROUPS = 6
_TREND_YEARS, _STEADY = 10, 0.002
_MOST_CAVEATS = 4
_DISAGREE = 0.1  # in depletion


def unit_of(*fits: Fit) -> str:
    """What status is told by: groups, unless there are many and stocks hold several."""
    many = [len(fit.hypothesis.groups) > max(FEW_GROUPS, len(fit.hypothesis.stocks)) for fit in fits]
    return "stock" if any(many) and all("stock_abundance" in fit.trajectories for fit in fits) else "group"


def status_of(fit: Fit, quantity: str, unit: str) -> xr.DataArray:
    """[statistic, year, name]."""
    return fit.trajectories[quantity if unit == "group" else f"{unit}_{quantity}"].rename({unit: "name"})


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
            "Do not rely on this fit", [each.problem for each in fit.notices if each.fails], tone="bad", text=text
        )
    if not fit._method.uses_data:
        page.callout("This is the prior alone", text="The data were ignored: no number on this page rests on them.")
    page.subsection(f"Status in {years[0]}")
    page.bullets(_sentences(fit, unit, years[0]))
    if caveats := list(_caveats(fit, years)):
        page.callout("Main caveats", caveats, tone="warning")
    alt = f"Abundance and depletion of each {unit}"
    cases = {str(year): (fit, year) for year in years}
    page.figure(_figure(cases, unit), f"{alt}. {reading.intervals_in_words(fit)} {_key(fit)}", alt=alt)


def _all_have_msy(*fits: Fit) -> bool:
    return not any(groups_without_msy(fit.trajectories, fit.hypothesis) for fit in fits)


def _key(*fits: Fit) -> str:
    level = f" The IWC's conventional MSY level is {CONVENTIONAL_MSYL} K." if _all_have_msy(*fits) else ""
    return f"Depletion is abundance over the carrying capacity, K.{level}"


def _sentences(fit: Fit, unit: str, year: int) -> Iterator[str]:
    abundance, depletion = (status_of(fit, quantity, unit) for quantity in ("abundance", "depletion"))
    titles = _titles(fit, unit)
    order = np.argsort(reading.band(depletion, year=year)[1], kind="stable")
    told = list(titles) if len(titles) <= FEW_GROUPS else depletion["name"].values[order[:FEW_GROUPS]].tolist()
    for name in told:
        number, share = (each.sel(name=name, year=year) for each in (abundance, depletion))
        text = f"{titles[name]}: {_told(number, reading.animals(fit), first=True)}, or {_told(share, 'of K')}."
        text += _trend(abundance.sel(name=name, year=slice(year - _TREND_YEARS, year)))
        if unit == "group" and name not in groups_without_msy(fit.trajectories, fit.hypothesis):
            above = float(fit.trajectories["above_msyl"].sel(statistic="estimate", group=name, year=year))
            if np.ptp(reading.band(share)) > 0 and np.isfinite(above):
                text += f" The chance that it is above its MSY level is {fit_tables.probability(above)}."
        elif unit == "group":
            text += f" It has no MSY level: {groups_without_msy(fit.trajectories, fit.hypothesis)[name]}."
        yield text
    if len(told) < len(titles):
        yield f"Those are the most depleted of the {len(titles)} {unit}s."
    if unit == "stock":
        lowest = reading.band(fit.trajectories["depletion"], year=year)[1]
        yield (
            f"Of the {len(lowest)} groups in these stocks, the most depleted is "
            f"{list(fit.hypothesis.groups)[lowest.argmin()]}, at {rounded(lowest.min(), 2)} of its K."
        )


def _told(values: xr.DataArray, what: str, *, first: bool = False) -> str:
    """21,100 animals (90% interval 18,900 to 23,600)."""
    low, middle, high = (rounded(each, 3 if first else 2) for each in reading.band(values))
    if low == high:
        return f"{middle} {what}"
    interval = f"{chosen().interval}% interval " if first else ""
    return f"{middle} {what} ({interval}{low} to {high})"


def _trend(abundance: xr.DataArray) -> str:
    numbers, years = reading.band(abundance)[1], abundance["year"].values
    if len(numbers) < 2 or not (numbers > 0).all():
        return ""
    rate = (numbers[-1] / numbers[0]) ** (1 / (len(numbers) - 1)) - 1
    if abs(rate) < _STEADY:
        return f" That is about the same as in {years[0]}."
    return f" It has {'risen' if rate > 0 else 'fallen'} by an average of {abs(rate):.1%} a year since {years[0]}."


def _caveats(fit: Fit, years: list[int]) -> Iterator[str]:
    saved, rows = fit.trajectories, observations_of(fit).query("counted")
    marked = fit_tables.is_marked(saved["depletion"].sel(year=years[0]))
    if marked.any():
        names = some(saved["group"].values[marked].tolist())
        yield f"The depletion of {names} rests on the bound of a parameter, and not on the data alone."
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
    page.subsection(f"Status in {listed(dict.fromkeys(map(str, first.values())))}")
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
    alt = f"Abundance and depletion of each {unit}, under each hypothesis"
    page.figure(
        _figure(cases, unit),
        f"{alt}. Best fits or medians, with {chosen().interval}% intervals. {_key(*fits.values())}",
        alt=alt,
    )


def _across(fits: Mapping[str, Fit], years: Mapping[str, int], unit: str, name: str) -> tuple[float, str]:
    """Its lowest depletion under the fits that have it, and its status under them in words."""
    having = {label: fit for label, fit in fits.items() if name in _titles(fit, unit)}
    numbers, shares = (
        np.array(
            [reading.band(status_of(fit, quantity, unit), name=name, year=years[at])[1] for at, fit in having.items()]
        )
        for quantity in ("abundance", "depletion")
    )

    def between(values: np.ndarray, digits: int) -> str:
        return " to ".join(dict.fromkeys(rounded(each, digits) for each in (values.min(), values.max())))

    text = f"{between(numbers, 3)} {reading.animals(*having.values())}, or {between(shares, 2)} of K."
    if np.ptp(shares) > _DISAGREE:
        text += f" The hypotheses disagree: its depletion is lowest under {list(having)[shares.argmin()]}."
    if len(having) < len(fits):
        text += f" It is only in {some(having)}."
    return shares.min(), text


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


def _figure(cases: Mapping[str, tuple[Fit, int]], unit: str) -> Figure:
    """A row for each group or stock, with a point for each case: a fit in a year."""
    titles = _common_titles((fit for fit, _ in cases.values()), unit)
    colour, names = style.colours(cases), list(titles)
    keys = {label: style.point_key(colour[label]) for label in cases if len(cases) > 1}
    headings = [reading.animals(*(fit for fit, _ in cases.values())).capitalize(), "Depletion"]
    figure, axes = style.listing(
        headings, list(titles.values()), legend=list(keys), row_height=0.14 + 0.08 * len(cases), letters=44
    )
    for ax, quantity in zip(axes, ("abundance", "depletion"), strict=True):
        bands = []
        for number, (label, (fit, year)) in enumerate(cases.items()):
            values = status_of(fit, quantity, unit)
            low, middle, high = reading.band(values, year=year)
            y = np.array([names.index(each) for each in values["name"].values]) + 0.7 * (
                (number + 0.5) / len(cases) - 0.5
            )
            ax.hlines(y, low, high, color=colour[label], linewidth=1.6)
            ax.plot(middle, y, "o", color=colour[label], markersize=4.5, label=label, clip_on=False)
            bands.append(np.array([middle, np.fmax(middle, high)]))
        middle, high = np.hstack(bands)
        top = min(np.nanmax(high), 3 * max(np.nanmax(middle), 1))
        if quantity == "depletion":
            if _all_have_msy(*(fit for fit, _ in cases.values())):
                ax.axvline(CONVENTIONAL_MSYL, color=style.MUTED, linestyle="--", linewidth=0.8)
            ax.axvline(1, color=style.MUTED, linewidth=0.8)
            ax.set_xlim(0, 1.04 * max(top, 1))
        elif not style.log_axis_if_wide(ax, middle, (np.nanmin(middle) / 3, 1.3 * top)):
            ax.set_xlim(0, 1.05 * top or 1)
    if keys:
        style.legend(figure, keys)
    return figure
