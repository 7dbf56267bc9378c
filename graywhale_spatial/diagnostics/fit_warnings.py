"""The warnings of several fits, carried into whatever is made from them."""

from collections.abc import Iterable, Mapping

import pandas as pd

from graywhale_spatial.inference.estimate import in_order
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.runtime.words import some

_IN_WORDS = {
    "latest_misfit": "a poor fit to the latest data",
    "large_additional_cv": "a large additional CV",
    "bound_decides": "status that a bound decides",
    "stand_ins": "stand-ins for missing data",
    "poor_laplace": "a poor Laplace approximation",
    "r_hat": "chains that disagree",
}


def table(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """A row for each warning of each fit, the weightiest first."""
    held = {name: fit.notices for name, fit in fits.items()}
    ordered = in_order(dict.fromkeys(each for own in held.values() for each in own))
    rows = [{"hypothesis": name} | each.to_dict() for each in ordered for name in held if each in held[name]]
    return pd.DataFrame(rows, columns=["hypothesis", "level", "code", "text"])


def serious(fits: Mapping[str, Fit], names: Iterable[str]) -> list[str]:
    """A sentence on those warnings of the named fits that may change the advice, if there are any."""
    found = table({name: fits[name] for name in names}).query("level == 'serious'")
    parts = []
    for code, owners in found.groupby("code", sort=False)["hypothesis"]:
        words = _IN_WORDS.get(code, code.replace("_", " "))
        where = "all" if owners.nunique() == len(fits) > 1 else some(owners, 2)
        parts.append(f"{words} (in {where})")
    return [f"The fits have serious warnings of their own, which hold here too: {some(parts)}."] if parts else []
