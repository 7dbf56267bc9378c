"""Figures and self-contained HTML pages, made from saved results. Nothing here imports JAX."""

from graywhale_spatial.reporting.fit_page import report
from graywhale_spatial.reporting.index import write_index

__all__ = ["report", "write_index"]
