"""The hypothesis inside a saved fit."""

import json
from typing import Any

import xarray as xr

from graywhale_spatial.hypothesis import unavailable
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.documents import FORMAT
from graywhale_spatial.hypothesis.loading import load
from graywhale_spatial.hypothesis.validation import validated
from graywhale_spatial.io.documents import parse_json


def dataset_of(hypothesis: Hypothesis) -> xr.Dataset:
    """The saved group `hypothesis`.

    `json` has every default written out, so that it keeps its meaning. A key that is absent there is unset.
    `life_histories` has each group's life history as it was in force, for the reader. `outside` describes each part
    that is of a user's own class, for reports that are made without it.
    """
    document = hypothesis.model_dump(mode="json", exclude_none=True, include=set(Hypothesis.model_fields))
    lives = {
        name: hypothesis.model_form.in_force(life).model_dump(mode="json", exclude_none=True)
        for name, life in hypothesis.life_histories.items()
    }
    parts = {"json": document, "life_histories": lives, "outside": unavailable.saved_for_later(hypothesis)}
    return xr.Dataset({name: json.dumps(part, default=float) for name, part in parts.items()})


def hypothesis_of(saved: Any, origin: str) -> Hypothesis:
    document = parse_json(saved["json"].item(), origin)
    if document.get("format", FORMAT) != FORMAT:
        return load(document)
    document = unavailable.with_placeholders(document, json.loads(saved["outside"].item()))
    return validated(Hypothesis, document, origin, [], is_fitted=True)
