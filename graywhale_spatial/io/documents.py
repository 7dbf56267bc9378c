"""Reading a user's JSON file, with errors that say where and why."""

import json
import re
from typing import Any

from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import InputError

_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*+"?|[][{}]', re.DOTALL)


def parse_json(text: str, origin: str) -> dict[str, Any]:
    """A JSON object. A repeated key is an error, since one of its values would be lost."""
    depth = 0
    for token in _STRING_OR_BRACKET.finditer(text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if depth > limits.JSON_DEPTH:
            raise InputError(f"{origin} nests more than {limits.JSON_DEPTH} levels deep; is it the right file?")

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for key, value in pairs:
            if key in entries:
                raise InputError(f"{origin} has the key '{key}' twice in one object; merge the two, or rename one")
            entries[key] = value
        return entries

    try:
        document = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        place = f"{origin}, line {error.lineno}, column {error.colno}"
        raise InputError(f"{place} is not valid JSON: {_likely_fix(text, error)}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{origin} holds a number with too many digits; shorten it") from None
    if not isinstance(document, dict):
        raise InputError(f"{origin} must hold one JSON object, in braces")
    return document


def _likely_fix(text: str, error: json.JSONDecodeError) -> str:
    before, after = text[: error.pos].rstrip(), text[error.pos :]
    if not after.strip():
        return "the file ends too soon; close its braces and brackets" if before else "the file is empty"
    if (before.endswith(",") and after[0] in "]}") or re.match(r",\s*[]}]", after):
        return "remove the comma before the closing bracket"
    if after.startswith(("//", "/*", "#")):
        return 'JSON has no comments; use a "description"'
    if after[0] in "'“”‘’„":
        return 'use straight double quotes (")'
    if re.search(r"\d,$", before) and after[0].isdigit():
        return "write numbers with a decimal point and no thousands separator"
    if "escape" in error.msg:
        return "write / in paths, or double each \\"
    if after[0].isspace():
        return "replace this special space or line break with an ordinary space"
    return f"{error.msg.lower()}; look for a missing comma, quote or bracket just before"
