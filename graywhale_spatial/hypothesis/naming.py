"""Telling apart hypotheses that have one name, as all that begin as templates do."""

import os
from collections.abc import Sequence
from pathlib import Path


def distinct_names(names: Sequence[str], references: Sequence[object]) -> list[str]:
    """A name that repeats gets the folders of its file before it, as few as will do: `north-hypothesis`.

    Names may still repeat, as those of one file do.
    """
    result = list(names)
    for name in dict.fromkeys(map(str.casefold, names)):
        alike = [index for index, each in enumerate(names) if each.casefold() == name]
        if len(alike) == 1:
            continue
        folders = [(folder_of(references[index]) or Path()).parts[1:] for index in alike]
        for depth in range(1, 1 + max(map(len, folders))):
            if len({"-".join(each[-depth:]).casefold() for each in folders}) == len(alike):
                for index, each in zip(alike, folders, strict=True):
                    result[index] = "-".join([*each[-depth:], names[index]])
                break
    return result


def folder_of(reference: object) -> Path | None:
    """That of a hypothesis's file. A shipped name, or a document, has none."""
    if not isinstance(reference, str | os.PathLike):
        return None
    text = os.fspath(reference).replace("\\", "/")
    is_file = "/" in text or text.partition(":")[0].lower().endswith(".json")
    return Path(os.path.abspath(text)).parent if is_file else None
