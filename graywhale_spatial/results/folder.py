"""The files that a fit leaves in its folder."""

from pathlib import Path

from graywhale_spatial.io import files, folders
from graywhale_spatial.io.result_kinds import Kind
from graywhale_spatial.results import storage
from graywhale_spatial.results.fit import Fit


def write_folder(fit: Fit, folder: Path, *, source: str = "", part_of: Kind | None = None) -> None:
    """Write `fit.nc` and `summary.csv` in place of earlier ones. An earlier report goes too: it is of another fit."""
    summary = files.csv_bytes(fit.summary())
    saved = storage.serialised(fit.tree)
    folders.write_result(folder, Kind.FIT, {"summary.csv": summary, "fit.nc": saved}, source=source, part_of=part_of)
