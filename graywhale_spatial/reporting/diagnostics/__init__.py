"""Figures and pages of diagnostics, comparisons and grids. They are drawn from a result's tables alone."""
