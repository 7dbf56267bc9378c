"""What these figures share."""

import pandas as pd

Tables = dict[str, pd.DataFrame]


def short(quantity: str) -> str:
    """A status label without its year, for a narrow panel."""
    return quantity.rpartition(" in ")[0] or quantity
