"""Saved fits: one netCDF file, written whole or not at all. Nothing in it is pickled."""

import platform
import re
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr

from graywhale_spatial.io import checksum
from graywhale_spatial.results.migration import migrated
from graywhale_spatial.runtime.errors import InputError

FORMAT = 1
_MARK = "graywhale_spatial_fit_format"
_GROUPS = ("hypothesis", "posterior", "parameters", "trajectories", "residuals", "data_sets")
_LARGEST_BYTES = 8e9
_PREFIX = "_:"  # A user's name may begin with punctuation, and a name in netCDF may not.
_NEEDS_PREFIX = rf"^(?=\W|{_PREFIX})"


def provenance() -> dict[str, Any]:
    packages = ", ".join(f"{name} {version(name)}" for name in ("graywhale-spatial", "jax", "numpy", "scipy"))
    created = datetime.now(UTC).isoformat(timespec="seconds")
    return {_MARK: FORMAT, "created": created, "versions": f"{packages}, Python {platform.python_version()}"}


def serialised(tree: xr.DataTree) -> bytes:
    """The file's bytes, with a checksum. They are made in memory, since HDF5 handles a full disk badly."""
    return checksum.with_checksum(_renamed(tree, _NEEDS_PREFIX, _PREFIX).to_netcdf(engine="netcdf4"))


def _renamed(tree: xr.DataTree, pattern: str, replacement: str) -> xr.DataTree:
    """The tree in memory, with this replacement in the names of its variables and dimensions."""
    groups = {}
    for node in tree.subtree:
        dataset = node.to_dataset(inherit=False).load()
        names = {str(name) for name in (*dataset.variables, *dataset.dims) if re.match(pattern, str(name))}
        groups[node.path] = dataset.rename({name: re.sub(pattern, replacement, name) for name in names})
    return xr.DataTree.from_dict(groups)


def read(path: Path) -> xr.DataTree:
    if not path.is_file():
        raise InputError(f"no saved fit at {path}; give a fit.nc that `graywhale fit` wrote, or its folder")
    try:
        if not checksum.is_intact(path):
            raise ValueError("its length or its checksum is wrong")
        with xr.open_datatree(path.read_bytes(), engine="netcdf4", decode_times=False, decode_timedelta=False) as tree:
            _require_ours(tree, path)
            return migrated(_renamed(tree, f"^{_PREFIX}", ""))
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"cannot read {path}: permission denied") from None
    except Exception as error:  # HDF5 reports damage with many kinds of exception.
        raise InputError(
            f"{path} is damaged, cut short, or not a saved fit; copy it again, or fit the hypothesis anew"
        ) from error


def _require_ours(tree: xr.DataTree, path: Path) -> None:
    if _MARK not in tree.attrs:
        raise InputError(f"{path} is a netCDF file, but not a saved fit; give a fit.nc that `graywhale fit` wrote")
    if int(tree.attrs[_MARK]) > FORMAT:
        raise InputError(
            f"{path} has format {tree.attrs[_MARK]}, and this release reads up to {FORMAT}; upgrade the package"
        )
    if missing := [group for group in _GROUPS if group not in tree.children]:
        raise InputError(f"{path} has lost its group '{missing[0]}'; copy it again, or fit the hypothesis anew")
    if tree.nbytes > _LARGEST_BYTES:
        raise InputError(
            f"{path} would take {tree.nbytes / 1e9:.0f} GB of memory, more than any fit does; is it damaged?"
        )
