"""Repeating the parts of a document that name an index in braces, such as "K_{stock}".

A key is repeated for each member, and within its entry the braces stand for that member. So is an item of a list, and
what stands inside sum() or mean() in a formula. Only members that agree with what is already chosen count: under the
stock "asia", {herd} runs through the herds of that stock. Where two keys come to the same, the later changes the
earlier.
"""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from graywhale_spatial.declarations.base import Place
from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.hypothesis import merging
from graywhale_spatial.hypothesis.indices import Index
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import InputError, suggest

BRACES = re.compile(r"\{([A-Za-z_]\w*)\}")
_SUM_OR_MEAN = re.compile(r"\b(?:sum|mean)\s*\(")
_PROSE = ("title", "description", "reference", "source", "stand_in", "stand_ins", "notes")
_LEFT_ALONE = (("scenarios",), ("indices",))

Chosen = Mapping[str, str]
"""What each index and column stands for at some place."""


class Repeater:
    """`faults` gathers what it finds wrong, and `removed` the places of repeated entries that null takes away."""

    def __init__(self, indices: Mapping[str, Index]) -> None:
        self._rows = {name: index.rows(name) for name, index in indices.items()}
        self._whole = set(self._rows)
        for name, index in indices.items():  # A column belongs to the first index that has it.
            self._rows |= {column: self._rows[name] for column in index.columns or () if column not in self._rows}
        self.faults: list[Fault] = []
        self.removed: set[Place] = set()
        self._made = 0
        self._added = 0  # characters

    def repeated(self, value: Any, chosen: Chosen, place: Place = ()) -> Any:
        if place in _LEFT_ALONE:
            return value
        if isinstance(value, dict):
            return self._entries(value, chosen, place)
        if isinstance(value, list):
            return [
                self.repeated(item, each, (*place, position))
                for position, item in enumerate(value)
                for each in (self._copies(item, item, chosen, place) if isinstance(item, str) else [chosen])
            ]
        if not isinstance(value, str):
            return value
        is_formula = place[-1:] == ("formula",) or (place[:1] == ("penalties",) and len(place) == 2)
        return self._filled(self._written_out(value, chosen, place) if is_formula else value, chosen, place)

    def _entries(self, given: dict[str, Any], chosen: Chosen, place: Place) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for pattern, item in given.items():
            for each in self._copies(pattern, {pattern: item}, chosen, place):
                key = self._filled(pattern, each, (*place, pattern))
                entry = self.repeated(item, each, (*place, key))
                entries[key] = self._over(entries[key], entry, (*place, key)) if key in entries else entry
        return entries

    def _over(self, earlier: Any, later: Any, place: Place) -> Any:
        """As a patch would change it, but null stays, to remove anything inherited too."""
        if later is None:
            self.removed.add(place)
        if not isinstance(later, dict):
            return later
        earlier = merging.to_patch(earlier, later, place)
        if not isinstance(earlier, dict):
            return later
        return earlier | {key: self._over(earlier.get(key), item, (*place, key)) for key, item in later.items()}

    def _copies(self, text: str, part: Any, chosen: Chosen, place: Place) -> list[Chosen]:
        """The choices for which a part is repeated. Copies that would be too large are refused before any is made."""
        choices = list(self._choices(text, chosen, place))
        if len(choices) > 1:
            self._added += (len(choices) - 1) * len(json.dumps(part, default=str, skipkeys=True))
        if self._added > limits.FILE_BYTES:
            where = ".".join(map(str, (*place, text[:60])))
            raise InputError(
                f"{where}: written out for each member, the hypothesis would take over {limits.FILE_BYTES:,} bytes; "
                "use fewer members, or put the rows in one file and give each member its own by 'where'"
            )
        return choices

    def _choices(self, text: str, chosen: Chosen, place: Place) -> Iterator[Chosen]:
        """Each way to choose the indices in the text that are still open. Whole members come before single columns."""
        names = sorted(
            (name for name in BRACES.findall(text) if name in self._rows), key=lambda n: n not in self._whole
        )
        name = next((name for name in names if name not in chosen), None)
        if name is None or _is_prose(place):
            yield chosen
            return
        rows = [row for row in self._rows[name] if all(chosen.get(key, part) == part for key, part in row.items())]
        for member, row in {row[name]: row for row in rows}.items():
            self._made += 1
            if self._made > limits.REPEATS:
                raise InputError(f"the indices repeat parts of the hypothesis over {limits.REPEATS:,} times; use fewer")
            yield from self._choices(text, {**chosen, **(row if name in self._whole else {name: member})}, place)

    def _filled(self, text: str, chosen: Chosen, place: Place) -> str:
        def member(found: re.Match[str]) -> str:
            name = found[1]
            if name not in chosen and not _is_prose(place) and not re.search(r"[/\\]", text[found.end() :]):
                message = f"no index '{name}'; {suggest(name, self._rows)}"
                if name in self._rows:
                    fix = "put it in a key above this, in a list, or inside sum()"
                    message = f"{{{name}}} has many members, and nothing here is repeated for each; {fix}"
                self.faults.append(Fault(place, message))
            return chosen.get(name, found[0])

        return BRACES.sub(member, text)

    def _written_out(self, formula: str, chosen: Chosen, place: Place) -> str:
        """With sum(K_{stock}) written out as sum(K_a, K_b)."""
        if not (span := _first_sum_or_mean(formula)):
            return formula
        inside = own = formula[slice(*span)]
        while nested := _first_sum_or_mean(own):
            own = own[: nested[0] - 1] + own[nested[1] + 1 :]
        named = {*BRACES.findall(own)}
        if named and named <= chosen.keys() and "," not in own:
            fix = "give it a parameter of its own, outside this repetition"
            self.faults.append(Fault(place, f"the index in sum() or mean() of {inside} is chosen already; {fix}"))
        terms = [
            self._filled(self._written_out(inside, each, place), each, place)
            for each in self._copies(own, inside, chosen, place)
        ]
        return formula[: span[0]] + ", ".join(terms) + self._written_out(formula[span[1] :], chosen, place)


def _is_prose(place: Place) -> bool:
    return place[:1] == ("stand_ins",) or any(step in _PROSE for step in place[-2:] if isinstance(step, str))


def _first_sum_or_mean(formula: str) -> tuple[int, int] | None:
    """Where the argument of the first sum() or mean() begins and ends."""
    if opening := _SUM_OR_MEAN.search(formula):
        depth = 1
        for end in range(opening.end(), len(formula)):
            depth += {"(": 1, ")": -1}.get(formula[end], 0)
            if not depth:
                return opening.end(), end
    return None
