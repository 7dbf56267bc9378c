"""Rows given in a hypothesis or as a DataFrame."""

from typing import Any


def inline_rows(dataframe: Any) -> list[dict[str, Any]]:
    """The rows of a DataFrame as JSON-safe dictionaries."""
    frame = dataframe.reset_index() if dataframe.index.name else dataframe
    return [{str(k): (None if v != v else v) for k, v in row.items()} for row in frame.to_dict("records")]
