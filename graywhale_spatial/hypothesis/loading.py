"""From a name, a file or Python objects to a checked hypothesis."""

import json
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from graywhale_spatial.declarations import kinds
from graywhale_spatial.hypothesis import merging, subclasses
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.documents import Resolver, split
from graywhale_spatial.hypothesis.documents import shipped_names as shipped_names
from graywhale_spatial.hypothesis.validation import validated
from graywhale_spatial.runtime.errors import InputError

Source = str | os.PathLike[str] | Mapping[str, Any] | Hypothesis


def load(
    source: Source,
    *,
    scenarios: Sequence[str] = (),
    changes: Mapping[str, Any] | None = None,
    name: str | None = None,
) -> Hypothesis:
    """Load and check a hypothesis.

    Parameters
    ----------
    source : str, path, dict or Hypothesis
        A shipped name or a path, either followed by `:scenario+scenario`; a JSON document; or a `Hypothesis`.
    scenarios : sequence of str
        Scenarios to apply.
    changes : dict, optional
        Merged in after the scenarios. A key is a parameter's name or a dotted path, and None removes an entry.
    name : str, optional
        Replaces its name.

    Returns
    -------
    Hypothesis

    Raises
    ------
    HypothesisError
        With every fault found.

    Examples
    --------
    >>> gw.load("enp-2009:logistic", changes={"MSYL": 0.6}).parameters["MSYL"].value
    0.6
    """
    if isinstance(source, Hypothesis):
        return source._changed(scenarios, changes or {}, name)
    resolver = Resolver(Hypothesis)
    if isinstance(source, str | os.PathLike):
        origin = os.fspath(source)
        read = partial(resolver.of_reference, origin)
    elif isinstance(source, Mapping):
        origin = str(source.get("name", "the hypothesis"))
        read = partial(resolver.of_document, merging.plain(resolver.namer.document(source)), origin)
    else:
        raise InputError(f"give a hypothesis as a name, a path, a dict or a Hypothesis, not a {type(source).__name__}")
    document = resolver.resolved(read, scenarios, changes or {}, origin)
    with kinds.preferring(subclasses.user_defined_classes([source, changes])):
        return validated(Hypothesis, document | ({"name": name} if name else {}), origin, resolver.faults)


def short_name(reference: str) -> str:
    """A reference without its folder and file extension: `fits/mine.json:a+b` gives `mine:a+b`."""
    base, scenarios = split(reference)
    stem = Path(base).stem if base.lower().endswith(".json") else Path(base).name
    return stem + (":" + "+".join(scenarios) if scenarios else "")


def parse_setting(setting: str) -> tuple[str, Any]:
    """`PATH=VALUE` as a change. The value is JSON, or else plain text."""
    path, equals, text = setting.partition("=")
    if not equals or not path.strip():
        raise InputError(f"--set {setting}: write PATH=VALUE, such as life_history.survival=0.97")
    try:
        return path.strip(), json.loads(text)
    except (ValueError, RecursionError):
        return path.strip(), text.strip()
