"""When two runs must give the same numbers, so that the work of one may stand for the other's."""

import hashlib
import json
from typing import Any

from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.runtime.fingerprint import code_fingerprint

_WORDS = ("scenarios", "title", "description", "reference")


def identity(source: Hypothesis | Fit, **settings: Any) -> str:
    """A digest of a hypothesis with its tables' rows, or of a fit; of the run's settings; and of all the code.

    It names the cells of a grid and the progress that is kept. Editing a scenario that is not in use leaves it alone.
    """
    hypothesis = source.hypothesis if isinstance(source, Fit) else source.embedded()
    parts = [
        {key: value for key, value in hypothesis.to_dict().items() if key not in _WORDS},
        hypothesis.outside_classes(),
        _contents(source) if isinstance(source, Fit) else None,
        settings,
        code_fingerprint(),
    ]
    return hashlib.sha256(json.dumps(parts, default=_plain).encode()).hexdigest()


def _plain(value: Any) -> Any:
    """NumPy's numbers as Python's. Anything else is bad input, which the run itself will refuse."""
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def _contents(fit: Fit) -> str:
    """All of a fit but when it was made and how long it took."""
    statistics = {name: value for name, value in fit.statistics.items() if name != "seconds"}
    digest = hashlib.sha256(json.dumps([fit.name, fit.method, fit.seed, statistics]).encode())
    for group, node in sorted(fit.tree.children.items()):
        for name in sorted(map(str, node.variables)):
            values = node.variables[name].values
            digest.update(repr((group, name, values.shape)).encode())
            digest.update(values.tobytes() if values.dtype.kind in "biuf" else repr(values.tolist()).encode())
    return digest.hexdigest()
