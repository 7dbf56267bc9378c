"""Priors: the base class, the built-in families, their truncation and mixture, and how JSON declares them."""
