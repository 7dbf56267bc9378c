"""Pieces that these figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from graywhale_spatial.reporting.style import RULE, WIDTH, Numbers, panels, plain

Tables = dict[str, pd.DataFrame]


def listing(
    titles: Sequence[str],
    labels: Sequence[str],
    *,
    most: int = 4,
    row_height: float = 0.19,
    letters: int = 34,
    **options: Any,
) -> tuple[Figure, list[Axes]]:
    """Panels with a row for each label, from y = 0 at the top. Only the first panel of each line shows the labels."""
    columns = min(len(titles), most)
    figure, axes = panels(titles, columns=columns, height=row_height * len(labels) + 0.15, left=0.1, **options)
    margin = 0.25 + 0.064 * min(max(map(len, labels)), letters)
    across = (WIDTH - margin) / columns
    for index, ax in enumerate(axes):
        place = ax.get_position()
        ax.set_position(((margin + index % columns * across) / WIDTH, place.y0, (across - 0.3) / WIDTH, place.height))
        ax.set_yticks(range(len(labels)), [plain(each, letters) if index % columns == 0 else "" for each in labels])
        ax.set_ylim(len(labels) - 0.4, -0.6)
        ax.xaxis.set_major_locator(MaxNLocator(max(3, int(across * 1.4)), steps=[1, 2, 5, 10]))
        ax.grid(axis="y", color=RULE, linewidth=0.5)
    return figure, axes


def log_axis_if_wide(ax: Axes, values: Any) -> None:
    """Logs along the bottom, with a few plain ticks, if the values are positive and span more than a factor of 8."""
    values = np.asarray(values, dtype=float)
    values = values[np.isfinite(values)]
    if not len(values) or values.min() <= 0 or values.max() < 8 * values.min():
        return
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    ticks = [each for each in np.outer(powers, [1, 3] if high < 60 * low else [1]).ravel() if low <= each <= high]
    ax.xaxis.set_major_locator(FixedLocator(ticks[:: 1 + len(ticks) // 5]))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(Numbers())


def short(quantity: str) -> str:
    """A status label without its year, for a narrow panel."""
    return quantity.rpartition(" in ")[0] or quantity
