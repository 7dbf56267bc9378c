"""Figures and self-contained HTML pages, made from saved results. Nothing here imports JAX."""
