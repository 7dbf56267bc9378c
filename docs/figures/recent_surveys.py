"""Draws recent-surveys.png from a saved fit: python docs/figures/recent_surveys.py results/enp-current"""

import sys
from pathlib import Path

import numpy as np

import graywhale_spatial as gw
from graywhale_spatial.reporting import style

fit = gw.open_fit(sys.argv[1])
counts = fit.residuals.query("data_set == 'california_recent'")
model = fit.trajectories["abundance"].sel(group="eastern", year=slice(2005, None))
fastest = fit.trajectories["lambda_max"].sel(statistic="q95").item()

keys = {
    "count, 95% limits": style.point_key(style.INK),
    "fit, 90% interval": style.line_key(style.BLUE),
    "fastest growth from a count": style.line_key(style.ORANGE),
}
figure, (ax,) = style.panels([""], ylabel="animals aged 1 and up", legend=list(keys), height=3)
style.fan(ax, model["year"], *(model.sel(statistic=name) for name in ("q05", "q50", "q95")))
years, estimates = counts["year"].to_numpy(), counts["observed"].to_numpy()
ax.vlines(years, *(estimates * np.exp(side * 1.96 * counts["sd"]) for side in (-1, 1)), color=style.INK, linewidth=1)
ax.plot(years, estimates, "o", color=style.INK, markersize=4)
for at in np.flatnonzero((np.diff(years) == 1) & (estimates[1:] > fastest * estimates[:-1])):
    ax.plot(years[at : at + 2], estimates[at] * np.array([1, fastest]), color=style.ORANGE, linewidth=1.8)
style.year_axis(ax)
style.legend(figure, keys)
figure.savefig(Path(__file__).with_name("recent-surveys.png"), dpi=110)
