"""The page that sets a paper's published values beside ours."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from graywhale_spatial.io import files, folders
from graywhale_spatial.io.result_kinds import Kind
from graywhale_spatial.papers import agreement
from graywhale_spatial.papers.reproduction import Reproduction
from graywhale_spatial.reporting import style
from graywhale_spatial.reporting.canvas import default_settings
from graywhale_spatial.reporting.page import Badge, Page, number
from graywhale_spatial.reporting.style import BLUE, MUTED, RED

_REACH = 4  # tolerances; a value further out is drawn at the edge
_RESULTS = {True: Badge("within", "good"), False: Badge("missed", "bad")}
_STATEMENTS = {True: Badge("holds", "good"), False: Badge("fails", "bad")}
_CHANGES = {True: Badge("agrees", "good"), False: Badge("differs", "bad")}


def write_reproduction(reproduction: Reproduction, folder: Path) -> None:
    table = {"reproduction.csv": files.csv_bytes(reproduction.table)}
    folders.write_result(folder, Kind.REPRODUCTION, table | page_of(reproduction).files())


@default_settings()
def page_of(reproduction: Reproduction) -> Page:
    """The page: the counts and what they are worth, the misses, the changes, the notes, then every published value."""
    table = reproduction.table
    is_statement = table["statistic"].isin(agreement.BOUNDS)
    numbers = table[~is_statement]
    statements = table[is_statement]
    page = Page(reproduction.title, reproduction.paper, kind="Reproduction")
    all_agree = table[["within", "close", "change_within"]].fillna(True).all(axis=None)
    page.callout("Every comparison, counted", agreement.counts_in_words(table), tone="good" if all_agree else "warning")
    page.paragraph(reproduction.independence)
    if len(numbers):
        page.paragraph(agreement.CLOSE)
    if len(misses := numbers[~numbers["within"].fillna(True)]):
        page.section("Misses")
        frame = _named(misses) | _shown(misses)
        caption = "The values that lie outside their tolerance, or could not be computed."
        page.table(pd.DataFrame(frame).drop(columns="Result"), caption)
    _statements(page, statements)
    _readings(page, numbers)
    _changes(page, numbers)
    page.section("Notes")
    for note in reproduction.notes:
        page.paragraph(note)
    _figures(page, numbers)
    page.section("Every value, by analysis" if len(numbers) else "The fits")
    for name, remark in reproduction.remarks.items():
        page.subsection(name)
        page.paragraph(remark)
        if len(rows := numbers[numbers["analysis"] == name]):
            page.table(pd.DataFrame(_shown(rows)))
    return page


def _rounded(values: pd.Series, digits: int) -> list[str]:
    """Values as text, without a thousands separator, to match the published ones."""
    return [number(value, digits).replace(",", "") for value in values]


def _printed(values: pd.Series) -> list[str]:
    return [f"{value:.10g}".replace("-", "−") for value in values]


def _badges(results: pd.Series, badges: dict[bool, Badge]) -> list[Badge | str]:
    return ["" if pd.isna(each) else badges[each] for each in results]


def _named(rows: pd.DataFrame, *columns: str) -> dict[str, list[Any]]:
    return {column.capitalize(): rows[column].tolist() for column in ("analysis", *columns)}


def _shown(rows: pd.DataFrame) -> dict[str, list[Any]]:
    return {
        "Quantity": rows["quantity"].tolist(),
        "Statistic": rows["statistic"].tolist(),
        "Published": _printed(rows["value"]),
        "Computed": _rounded(rows["computed"], 4),
        "Difference": _rounded(rows["computed"] - rows["value"], 3),
        "Close": ["yes" if each else "no" for each in rows["close"]],
        "Tolerance": _rounded(rows["tolerance"], 2),
        "Result": _badges(rows["within"], _RESULTS),
    }


def _statements(page: Page, rows: pd.DataFrame) -> None:
    if len(rows):
        page.section("The paper's statements")
        bounds = (rows["statistic"].str.replace("_", " ") + " " + _printed(rows["value"])).tolist()
        columns = {"Bound": bounds, "Computed": _rounded(rows["computed"], 3)}
        frame = _named(rows, "statement") | columns | {"Result": _badges(rows["within"], _STATEMENTS)}
        page.table(pd.DataFrame(frame), "Each is put as a bound on one number.")


def _readings(page: Page, numbers: pd.DataFrame) -> None:
    shown = numbers[numbers["reading"].notna() & numbers["statistic"].isin(agreement.CENTRES)]
    if len(shown):
        page.section("Further readings")
        page.paragraph("Each was found by trying several against the published values. The counts above use none.")
    for (name, words), rows in shown.groupby(["analysis", "reading"], sort=False):
        frame = {
            "Quantity": rows["quantity"].tolist(),
            "Published": _printed(rows["value"]),
            "Literal": _rounded(rows["computed"], 4),
            "Its result": _badges(rows["within"], _RESULTS),
            "By this reading": _rounded(rows["computed_by_reading"], 4),
            "Result": _badges(rows["within_by_reading"], _RESULTS),
        }
        page.table(pd.DataFrame(frame), f"{name}: {words}")


def _changes(page: Page, numbers: pd.DataFrame) -> None:
    tested = numbers[numbers["change_within"].notna()]
    if len(tested):
        page.section("Changes from the baseline")
        page.paragraph(agreement.CHANGES)
    if len(rows := tested[agreement.is_clear_change(tested) | ~tested["change_within"]]):
        columns = {"Published change": "published_change", "Ours": "computed_change", "Allowed": "change_tolerance"}
        frame = _named(rows, "quantity") | {heading: _rounded(rows[name], 2) for heading, name in columns.items()}
        frame["Result"] = _badges(rows["change_within"], _CHANGES)
        page.table(pd.DataFrame(frame), "The clear changes, and any other that ours differs from.")


def _figures(page: Page, table: pd.DataFrame) -> None:
    positive = table[(table["value"] > 0) & (table["computed"] > 0) & np.isfinite(table["computed"])]
    tested = table[table["within"].notna() & np.isfinite(table["computed"])]
    if len(positive) or len(tested):
        page.section("Computed against published")
    if len(positive):
        alt = "Computed against published values, on log scales"
        left_out = len(table) - len(positive)
        more = f" Left out, as zero, negative or not computed: {left_out}." if left_out else ""
        page.figure(_against(positive), f"{alt}. On the line they are equal.{more}", alt=alt)
    if len(tested):
        alt = "Each value's difference from the published one, in units of its tolerance"
        page.figure(_differences(tested), f"{alt}. Triangles at the edge lie further out.", alt=alt)


def _against(rows: pd.DataFrame) -> Figure:
    within = rows["within"]
    kinds = {"no tolerance": (within.isna(), "#a9b3bd"), "within tolerance": (within.fillna(False), BLUE)}
    kinds["missed"] = (~within.fillna(True), RED)
    keys = {label: style.point_key(colour) for label, (inside, colour) in kinds.items() if inside.any()}
    figure, (ax, closer) = style.panels(
        ["Computed", "Computed / published"], height=2.9, xlabel="published", legend=list(keys)
    )
    published, computed = np.log10(rows[["value", "computed"]].to_numpy(float)).T
    ratio = (computed - published) / np.log10(2)
    for inside, colour in kinds.values():
        here = inside.to_numpy(bool)
        ax.plot(published[here], computed[here], "o", color=colour, markersize=3)
        closer.plot(published[here], ratio[here], "o", color=colour, markersize=3)
    ends = (np.floor(min(published.min(), computed.min())) - 0.1, np.ceil(max(published.max(), computed.max())) + 0.1)
    ax.plot(ends, ends, color=MUTED, linewidth=0.7, zorder=1)
    closer.axhline(0, color=MUTED, linewidth=0.7, zorder=1)
    reach = 1.08 * max(np.abs(ratio).max(), 0.05)
    ax.set(xlim=ends, ylim=ends)
    closer.set(xlim=ends, ylim=(-reach, reach))
    for axis in (ax.xaxis, ax.yaxis, closer.xaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        axis.set_major_formatter(lambda power, _: style.Numbers()(10.0**power))
    ticks = [float(f"{2**power:.{3 if reach < 0.3 else 2}g}") for power in np.linspace(-0.85, 0.85, 5) * reach]
    closer.set_yticks(np.log2(ticks), [style.Numbers()(tick) for tick in ticks])
    style.legend(figure, keys)
    return figure


def _differences(rows: pd.DataFrame) -> Figure:
    place, analyses = pd.factorize(rows["analysis"])
    figure, (ax,) = style.stacked(["(computed − published) / tolerance"], [list(analyses)])
    distance = ((rows["computed"] - rows["value"]) / np.maximum(rows["tolerance"], 1e-300)).to_numpy(float)
    within = rows["within"].to_numpy(bool)
    far = np.abs(distance) > _REACH
    ax.axvspan(-1, 1, color=BLUE, alpha=0.1, linewidth=0)
    marks = [(within, BLUE, "o"), (~within & ~far, RED, "o")]
    for inside, colour, marker in [*marks, (distance > _REACH, RED, ">"), (distance < -_REACH, RED, "<")]:
        ax.plot(distance.clip(-_REACH, _REACH)[inside], place[inside], marker, color=colour, markersize=4, alpha=0.7)
    ax.set_xlim(-_REACH - 0.15, _REACH + 0.15)
    return figure
