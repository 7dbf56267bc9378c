"""The built-in kinds of data. Results list data sets by kind, in this order, and those of a user's own kinds last."""

from importlib import import_module

for _module in ("abundance", "calves", "mixing", "bycatch", "rates", "environment", "deaths", "compositions", "marks"):
    import_module(f"{__name__}.{_module}")
