"""Which results a folder holds, and which files belong to each."""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import dataclass
from html import unescape
from pathlib import Path
from urllib.parse import unquote

from graywhale_spatial.io.result_kinds import Kind

RECORD = ".graywhale-results.json"


_KIND_OF_PAGE = {
    "Fits": Kind.INDEX,
    "Diagnostics": Kind.DIAGNOSIS,
    "Comparison": Kind.COMPARISON,
    "Grid": Kind.GRID,
    "Projection": Kind.PROJECTION,
    "Closed-loop trials": Kind.TRIAL,
    "Reproduction": Kind.REPRODUCTION,
}
_HEADING = re.compile(r'<body>\s*<header>\s*<p class="kind">(.*?)</p>')
_FIT_SUMMARY = b"quantity,group,year,estimate,q05,q50,q95"


@dataclass(frozen=True)
class Result:
    """`files` maps each name to a digest of what was written, or to None if that is not known.

    `covers` names the folders inside this one whose results it sums up.
    """

    kind: Kind
    files: dict[str, str | None]
    covers: tuple[str, ...] = ()
    source: str = ""


def digest(content: bytes | memoryview) -> str:
    return hashlib.sha256(content).hexdigest()


def is_as_written(folder: Path, result: Result, name: str) -> bool:
    """Whether nobody has changed the file. One that cannot be read is left for its replacement to fail on."""
    try:
        return result.files[name] in (None, digest((folder / name).read_bytes()))
    except OSError:
        return True


def results_in(folder: Path) -> list[Result]:
    """Those on record, and those known by their files: the results of version 0.1.0, of `Fit.save` and of `report`."""
    results = {each.kind: each for each in _recorded(folder)}
    claimed = {name for each in results.values() for name in each.files}
    if "index.html" not in claimed and (page := _of_index(folder)):
        results[page.kind] = page
        claimed |= page.files.keys()
    loose: dict[str, str | None] = {}
    if "fit.nc" not in claimed and (folder / "fit.nc").is_file():
        loose["fit.nc"] = None
    if "summary.csv" not in claimed and _bytes(folder / "summary.csv").startswith(_FIT_SUMMARY):
        loose["summary.csv"] = None
    if _page(folder / "report.html")[0].startswith("Fit by"):
        loose["report.html"] = None
    parts = [results.pop(kind) for kind in (Kind.REPORT, Kind.FIT) if kind in results]
    if names := {name: mark for each in parts for name, mark in each.files.items()} | loose:
        kind = Kind.FIT if "fit.nc" in names else Kind.REPORT
        results[kind] = Result(kind, names, source=parts[-1].source if parts else "")
    return list(results.values())


def _recorded(folder: Path) -> list[Result]:
    """Only files that are still there count, and none outside the folder. A damaged record is no record."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        found = [
            Result(
                Kind[each["kind"].upper()],
                {name: str(mark) if mark else None for name, mark in each["files"].items() if _holds(folder, name)},
                tuple(name for name in each["covers"] if Path(name).name == name != ".."),
                str(each["source"]),
            )
            for each in json.loads((folder / RECORD).read_bytes())["results"]
        ]
        return [each for each in found if each.files]
    return []


def _of_index(folder: Path) -> Result | None:
    """A page links to each file of its result, and to the pages that it sums up."""
    heading, text = _page(folder / "index.html")
    if not (kind := _KIND_OF_PAGE.get(heading)):
        return None
    links = [Path(unquote(unescape(each))) for each in re.findall(r'<a href="([^#"]+)"', text)]
    names = ["index.html", *(each.name for each in links if len(each.parts) == 1)]
    names += ["reproduction.csv"] * (kind == Kind.REPRODUCTION)
    covers = [each.parts[0] for each in links if len(each.parts) == 2 and each.parts[0] not in ("..", each.anchor)]
    covers += [each.parent.name for each in folder.glob("*/fit.nc")] if kind == Kind.GRID else []
    return Result(kind, dict.fromkeys(name for name in names if _holds(folder, name)), tuple(covers))


def _page(path: Path) -> tuple[str, str]:
    """The heading that this package's pages have, or nothing; and the text."""
    text = _bytes(path).decode(errors="replace")
    return (found[1] if (found := _HEADING.search(text)) else ""), text


def _bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""


def _holds(folder: Path, name: str) -> bool:
    path = folder / name
    return not Path(name).is_absolute() and path.is_file() and path.parent.resolve().is_relative_to(folder.resolve())
