"""How much the evidence depends on the width of each prior.

A prior that is twice as wide halves the evidence if the data determine its parameter, and changes nothing if they
say nothing of it. The posterior hardly moves either way, so no other check shows this.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from graywhale_spatial.engine.constraints import ZERO_LIKELIHOOD
from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.hypothesis.parameters import Parameter
from graywhale_spatial.hypothesis.unavailable import is_unavailable
from graywhale_spatial.results.fit import Fit

_MOST_DRAWS = 4000
_EDGE = 0.1
_BARELY_NARROWED = 0.8
_ALL = "all together"


def prior_widths(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """The change in each fit's log evidence if one prior of its own is twice as wide, and its weight then.

    The fits are by SIR or NUTS, to the same data. The change for all priors together is the sum of their changes.
    """
    logs = np.array([fit.statistics["log_evidence"] for fit in fits.values()])
    rows = []
    for index, (name, fit) in enumerate(fits.items()):
        if any(map(is_unavailable, fit.hypothesis.parameters.values())):
            continue
        changes = _changes(fit)
        for prior, change in (changes | {_ALL: sum(changes.values())}).items():
            weight = special.softmax(logs + change * (np.arange(len(logs)) == index))[index]
            rows.append((name, prior, str(fit.hypothesis.parameters.get(prior, "")), change, weight))
    return pd.DataFrame(rows, columns=["hypothesis", "prior", "declared", "log_evidence_change", "new_weight"])


def reading(widths: pd.DataFrame, best: str) -> str:
    own = widths[widths["hypothesis"] == best].set_index("prior")
    if own.empty:
        return f"Evidence depends on the widths of the priors. To see how much, load the classes of those of {best}."
    most = own["log_evidence_change"].drop(_ALL).abs().idxmax()
    one, every = (
        f"{own.at[name, 'log_evidence_change']:+.2f} (weight {own.at[name, 'new_weight']:.2f})" for name in (most, _ALL)
    )
    return (
        f"Evidence depends on the widths of the priors: doubling that of {most} in {best} alone changes its log "
        f"evidence by {one}" + (f", and doubling all of its priors by about {every}." if len(own) > 2 else ".")
    )


def _changes(fit: Fit) -> dict[str, float]:
    """The change in the log evidence if each prior is twice as wide.

    The evidence is of the prior within the model's constraints, so what widening does to their share is taken off. The
    saved sample of that prior also lacks the draws of zero likelihood. It serves unless those are most of its loss.
    """
    space = ParameterSpace(fit.hypothesis)

    def log_ratios(group: str) -> np.ndarray:
        z = space.to_z(space.to_draws(fit.tree[group].to_dataset())[0][:, :_MOST_DRAWS])
        return np.log([_mean_ratio(space.declared[name], own) for name, own in zip(space.names, z, strict=True)])

    rejected = fit.tree["rejections"]["prior"].to_series().iloc[1:]
    is_cut = rejected.sum() > 2 * rejected[rejected.index.isin(ZERO_LIKELIHOOD)].sum()
    changes = log_ratios("posterior") - (log_ratios("constrained_prior") if is_cut else 0)
    return dict(zip(space.names, changes.tolist(), strict=True))


def _mean_ratio(parameter: Parameter, z: np.ndarray) -> float:
    """The wider prior's density over the declared one's, averaged over a sample of the standardised parameter z.

    A flat prior grows at both ends, but not from positive to negative. No draws lie out there, so the likelihood is
    taken to stay as it is in the outer tenth. Any other prior has the SD of its z doubled, and keeps its bounds.
    """
    if not parameter.is_flat:
        ratios = np.exp(3 / 8 * z**2) / 2
        edge = -special.ndtri(_EDGE / 2)
        if z.std() > _BARELY_NARROWED:  # A few far draws would decide the mean, so the tails are taken whole.
            ratios[np.abs(z) > edge] = special.ndtr(-edge / 2) / special.ndtr(-edge)
        return float(ratios.mean())
    low, high = parameter.limits
    below = 0.5
    if not parameter.on_logs and not isinstance(low, str) and not isinstance(high, str) and low >= 0:
        below = min(below, low / (high - low)) if high > low else below
    shares = special.ndtr(z)
    edge = max(_EDGE, 1 / (float(high) - float(low) + 1)) if parameter.is_discrete else _EDGE
    return float(1 + (below * np.mean(shares < edge) + (1 - below) * np.mean(shares > 1 - edge)) / edge) / 2
