"""The page that sets a paper's published figures beside ours."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from graywhale_spatial.reporting import style
from graywhale_spatial.reporting.page import Badge, Page, number
from graywhale_spatial.reporting.style import BLUE, MUTED, RED

if TYPE_CHECKING:
    from graywhale_spatial.papers.reproduction import Reproduction

_REACH = 4  # tolerances; a figure further out is drawn at the edge
_RESULTS = {True: Badge("within", "good"), False: Badge("missed", "bad")}


def page_of(reproduction: "Reproduction") -> Page:
    """The headline, the misses, the notes, the figures, then every published number by analysis."""
    table, misses = reproduction.table, reproduction.misses
    page = Page(reproduction.title, reproduction.paper, kind="Reproduction")
    tested = table["within"].notna().any()
    page.callout(reproduction.headline, tone="warning" if len(misses) else "good" if tested else "note")
    if len(misses):
        page.section("Misses")
        frame = _shown(misses).drop(columns="Result")
        frame.insert(0, "Analysis", misses["analysis"].to_numpy())
        page.table(frame, "The figures that lie outside their tolerance, or could not be computed.")
    if reproduction.notes:
        page.section("Notes")
        for note in reproduction.notes:
            page.paragraph(note)
    _figures(page, table)
    page.section("Every figure, by analysis")
    for name, rows in table.groupby("analysis", sort=False):
        page.subsection(name)
        if remark := reproduction.remarks.get(name):
            page.paragraph(remark)
        page.table(_shown(rows))
    return page


def _shown(rows: pd.DataFrame) -> pd.DataFrame:
    """Published values keep their digits. Nothing has a thousands separator, since some of the figures are years."""

    def rounded(values: pd.Series, digits: int) -> list[str]:
        return [number(value, digits).replace(",", "") for value in values]

    columns = {"Quantity": rows["quantity"].tolist(), "Statistic": rows["statistic"].tolist()}
    columns["Published"] = [f"{value:.10g}".replace("-", "−") for value in rows["value"]]
    columns["Computed"] = rounded(rows["computed"], 4)
    columns["Difference"] = rounded(rows["computed"] - rows["value"], 2)
    columns["Tolerance"] = rounded(rows["tolerance"], 2)
    return pd.DataFrame(columns | {"Result": ["" if pd.isna(each) else _RESULTS[each] for each in rows["within"]]})


def _figures(page: Page, table: pd.DataFrame) -> None:
    positive = table[(table["value"] > 0) & (table["computed"] > 0) & np.isfinite(table["computed"])]
    tested = table[table["within"].notna() & np.isfinite(table["computed"])]
    if len(positive) or len(tested):
        page.section("Computed against published")
    if len(positive):
        alt, left_out = "Computed against published figures, on log scales", len(table) - len(positive)
        more = f" Left out, as zero, negative or not computed: {left_out}." if left_out else ""
        page.figure(_against(positive), f"{alt}. On the line they are equal.{more}", alt=alt)
    if len(tested):
        alt = "Each figure's difference from the published one, in units of its tolerance"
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
    within, far = rows["within"].to_numpy(bool), np.abs(distance) > _REACH
    ax.axvspan(-1, 1, color=BLUE, alpha=0.1, linewidth=0)
    marks = [(within, BLUE, "o"), (~within & ~far, RED, "o")]
    for inside, colour, marker in [*marks, (distance > _REACH, RED, ">"), (distance < -_REACH, RED, "<")]:
        ax.plot(distance.clip(-_REACH, _REACH)[inside], place[inside], marker, color=colour, markersize=4, alpha=0.7)
    ax.set_xlim(-_REACH - 0.15, _REACH + 0.15)
    return figure
