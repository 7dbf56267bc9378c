"""Checks that a declared strike block has data that its algorithm can use."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from graywhale_spatial.components.observations.abundance import Abundance
from graywhale_spatial.declarations.base import Place
from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.hypothesis.derived import StrikeBlock

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis

_PLACE = ("reporting", "strike_block")
_NEEDED = ("reporting", "fleets", "observations", "parameters", "years")


def faults(hypothesis: Hypothesis, doubtful: Sequence[Place]) -> Iterator[Fault]:
    block = hypothesis.reporting.strike_block
    if block is None or any(place[0] in _NEEDED for place in doubtful):
        return
    for key, names in (("surveys", block.surveys), ("fleets", block.fleets or [])):
        if len(set(names)) < len(names):
            yield Fault((*_PLACE, key), "names one twice, which would count it twice; name each once")
    yield from _survey_faults(hypothesis, block)
    if not any(block.year - 1 in hypothesis.catch_records[name].totals for name in block._fleets_in(hypothesis)):
        message = f"its fleets have no catch row for {block.year - 1}, the year before the block"
        yield Fault((*_PLACE, "year"), f"{message}; add the expected catches up to then, or move the block")


def _survey_faults(hypothesis: Hypothesis, block: StrikeBlock) -> Iterator[Fault]:
    place, records = (*_PLACE, "surveys"), []
    for name in block.surveys:
        data_set = hypothesis.observations[name]
        if isinstance(data_set, Abundance) and data_set.counts_an_area:
            records += data_set.records(hypothesis.number)
        else:
            yield Fault(
                place, f"'{name}' is not a series of absolute abundance (1+, in an area); remove it from this list"
            )
    if bare := [record.year for record in records if not record.sd]:
        yield Fault(place, f"have no CV for {bare[0]}, and the algorithm needs one; give their table a `cv`")
    if len(areas := sorted({record.area for record in records})) > 1:
        yield Fault(place, f"count different areas ({', '.join(areas)}); keep those that count the hunted stock")
    if records and min(record.year for record in records) >= block.year:
        yield Fault(place, f"have no estimate before {block.year}; name others, or move the block")
