"""The built-in kinds of data. Results list data sets by kind, in this order, and those of a user's own kinds last."""

from importlib import import_module

_MODULES = "abundance calves mixing bycatch rates environment deaths compositions shares marks"
for _module in _MODULES.split():
    import_module(f"{__name__}.{_module}")
