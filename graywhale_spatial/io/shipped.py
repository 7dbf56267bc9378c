"""Where the hypotheses and tables that come with the package are."""

from pathlib import Path

from graywhale_spatial.runtime.fingerprint import PACKAGE


def folder(name: str) -> Path:
    """`stock_hypotheses` or `data`: inside an installed wheel, or beside the package in a checkout."""
    inside = PACKAGE / "_shipped" / name
    return inside if inside.is_dir() else PACKAGE.parent / name
