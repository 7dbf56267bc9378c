"""Small working folders to start from. Each folder beside this file is one template."""

import json
from pathlib import Path

from graywhale_spatial.hypothesis.schema import json_schema
from graywhale_spatial.io import files
from graywhale_spatial.runtime.errors import InputError, suggest

TEMPLATES = ("aggregated", "age-structured", "two-stocks", "resightings", "stocks-and-grounds", "trends", "vital-rates")


def write_template(template: str, folder: Path) -> list[Path]:
    """Copy a template into the folder, with a schema for editors. If any of its files is there, none is written."""
    if template not in TEMPLATES:
        raise InputError(f"no template '{template}'; {suggest(template, TEMPLATES)}")
    contents = {folder / path.name: path.read_bytes() for path in sorted((Path(__file__).parent / template).iterdir())}
    contents[folder / "hypothesis.schema.json"] = (json.dumps(json_schema(), indent=2) + "\n").encode()
    files.require_writable(folder)
    present = {path.name.casefold() for path in folder.iterdir()}
    if taken := [path.name for path in contents if path.name.casefold() in present]:
        raise InputError(f"{folder} already has {', '.join(taken)}, so nothing was written; choose a new folder")
    files.write_all(contents)
    return list(contents)
