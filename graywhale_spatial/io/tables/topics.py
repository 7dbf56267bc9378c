"""What an unknown header is about. This only weighs the evidence of a column's contents, and gives no column a role."""

import re

from graywhale_spatial.io.tables.qualifiers import SIDES, SPREADS, qualifiers, terms
from graywhale_spatial.io.tables.vocabulary import BRACKETS

# Patterns are matched against single words.
POPULATION = (
    "(sub|meta)?(areas?|regions?|stocks?|pop|populations?|species|divisions?)|basins?|sectors?|grounds?|zones?|sites?"
    "|strat(um|a)|locations?|locality|places?|oceans?|herds?|colony|colonies|islands?|bay|lagoon|fjord|clan|pod"
    "|ecotype|dps|spp?|taxon"
)
SERIES = "index|series|fleet|survey|set|block|group"
ALTERNATIVE = "species|spp?|taxon|scenarios?|variants?|versions?|cases?|hypothesis|statistic|quantity|variable|measure"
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
ESTIMATE = r"totals?|abund\w*|pop\w*|est|estimated?|estimates|nhat|hat|corrected|adjusted|expanded|extrapolated|best"
CATCH = r"(by)?catch(es)?|caught|kill(s|ed)?|taken?|takes|land(ed|ings)|harvest(ed)?|removals?|whales|animals"
LOST = "struck|lost|loss(es)?|sunk|discard(s|ed)?|illegal|unreported|bycatch|incidental|dead|deaths|mortality"
UNSEXED = r"sex(ed)?|un(k|det|id|sex|spec|rec)\w*|indet\w*|others?"
VERSION = (
    r"rev|revised|corrected|uncorrected|adj|adjusted|old|new|alt|original|official|updated|previous|estimated|[xy]"
)
_MIDDLE = "best|base|mid|medium|central|series|case|est|estimate|n|total|ci|cl"


def mentions(pattern: str, header: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in terms(header))


def only_mentions(pattern: str, header: str) -> bool:
    """Whether a header is about this and nothing else: 'No. of boats', but neither 'Small boats' nor 'Boat 2'."""
    outside = terms(BRACKETS.sub(" ", header[:120]))
    return mentions(pattern, " ".join(outside)) and all(re.fullmatch(f"{pattern}|{FILLER}", word) for word in outside)


def is_statistic(header: str) -> bool:
    """Whether a header says that its numbers describe others: an error, a limit, a share or a logarithm."""
    said = qualifiers(header)
    return bool(said.spread or said.limit or said.share or said.percent or said.log)


def stem(header: str, also: str = "") -> tuple[str, ...]:
    """The words that say whose catch it is: 'North' in 'North catch, low' and in 'North SE'."""
    aside = "|".join([CATCH, _MIDDLE, *SIDES.values(), *SPREADS.values(), "standard|of", also])
    return tuple(word for word in terms(header) if not re.fullmatch(aside, word))
