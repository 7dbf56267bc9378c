"""The files that a fit leaves in its folder."""

from pathlib import Path

from graywhale_spatial.results import storage
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.runtime import files


def write_folder(fit: Fit, folder: Path) -> None:
    """`fit.nc` and `summary.csv` replace earlier ones together. An earlier report goes too: it is of another fit."""
    summary = files.frame_text(fit.summary()).encode()
    files.write_all({folder / "summary.csv": summary, folder / "fit.nc": storage.serialised(fit.tree)})
    (folder / "report.html").unlink(missing_ok=True)
