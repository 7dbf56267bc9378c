"""The few words that say what an unused column is. A header that has none of them is judged by its contents alone."""

import re

from graywhale_spatial.io.tables.qualifiers import SIDES, SPREADS, qualifiers, terms
from graywhale_spatial.io.tables.vocabulary import BRACKETS, sex_of

# Patterns are matched against single words. These excuse a column that its contents alone would put in question.
REMARKS = "notes?|comments?|remarks?|flag|status"
PROVENANCE = (
    "sources?|ref|refs|references?|citation|authors?|papers?|publication|study|reports?|doi|url|methods?|methodology"
    "|platforms?|vessels?|ships?|aircraft|teams?|observers?|analyst|leader|institute|agency|by"
    f"|{REMARKS}|quality|category|weather|conditions?|visibility|dates?|months?|days?|timing|used?|included?|model|analysis"
)
MEASURE = (
    "effort|boats?|vessels?|ships?|catchers?|expeditions?|stations?|crews?|hunters?|villages?|factories|licen[cs]es?"
    "|permits?|quotas?|tac|limits?|allowed|days?|hours?|weeks?|months?|seas|dates?|years?|yr|trips?|sets|hauls|tows"
    "|km|nmi?|miles|distance|track(line)?s?|transects?|surveyed|searched|lengths?|weights?|oil|yield|prices?|costs?"
    "|revenue|lat|lon|long|latitude|longitude|depth|sst|temp|temperature|ice|ages?|id|code|row|page|ref|source|notes?"
    "|flag|quality|sightings|seen|encounters|samples?|sampled|photos|observers?|rates?|cum|cumulative|coverage|beaufort"
    "|factor|correction|pregnant|lactating|f(o)?etuses|measured"
)
FILLER = "n|no|nr|num|number|numbers|of|the|in|at|per|total|annual|mean|average|avg|size|sea|whaling|survey|used|active"

# These put a column in question where its contents show nothing.
ALTERNATIVE = "species|spp?|taxon|scenarios?|variants?|versions?|cases?|hypothesis|statistic|quantity|variable|measure"
POPULATION = (
    "(sub|meta)?(areas?|regions?|stocks?|pop|populations?|divisions?)|basins?|sectors?|grounds?|zones?|sites?"
    "|strat(um|a)|locations?|locality|places?|oceans?|herds?|colony|colonies|islands?|bay|lagoon|fjord|clan|pod"
    f"|ecotype|dps|{ALTERNATIVE}"
)
ESTIMATE = r"totals?|abund\w*|pop\w*|est|estimated?|estimates|nhat|hat|corrected|adjusted|expanded|extrapolated|best"
VERSION = "rev|revised|corrected|uncorrected|adj|adjusted|old|new|alt|original|official|updated|previous|estimated"
LOST = "struck|lost|loss(es)?|sunk|discard(s|ed)?|illegal|unreported|bycatch|incidental|dead|deaths|mortality"


def mentions(pattern: str, header: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in terms(header))


def only_mentions(pattern: str, header: str) -> bool:
    """Whether a header is about this and nothing else: 'No. of boats', but neither 'Small boats' nor 'Boat 2'."""
    outside = terms(BRACKETS.sub(" ", header[:120]))
    return mentions(pattern, " ".join(outside)) and all(re.fullmatch(f"{pattern}|{FILLER}", word) for word in outside)


def mentions_catch(header: str) -> bool:
    is_named = any(sex_of(word) in ("total", "unsexed") for word in terms(header))
    return is_named or mentions(f"{LOST}|whales|animals|others?|sex(ed)?", header)


def is_statistic(header: str) -> bool:
    """Whether a header says that its numbers describe others: an error, a limit, a share or a logarithm."""
    said = qualifiers(header)
    return bool(said.spread or said.limit or said.share or said.percent or said.log)


def stem(header: str, also: str = "") -> tuple[str, ...]:
    """The words that say whose number it is: 'North' in 'North catch, low' and in 'North SE'."""
    aside = "|".join([*SIDES.values(), *SPREADS.values(), "best|base|n|est|estimate|standard|of", also])
    return tuple(word for word in terms(header) if not re.fullmatch(aside, word) and sex_of(word) != "total")
