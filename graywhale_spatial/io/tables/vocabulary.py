"""The headers that people give to each role that a column can play."""

import re
import unicodedata
from functools import lru_cache

from graywhale_spatial.io.tables.cells import plain
from graywhale_spatial.io.tables.qualifiers import qualifiers

# Patterns are matched against the whole of a header's `words`, closed up: "Lower 95% CI" is "lower95%ci".
_OF = "(n|nhat|est|estimate|abundance|calves|bycatch)?"
_PERCENT = "(%|percent|percentage|pct|perc)"
_LIMIT = "(95%?|ci|cl|cri|hpdi?|conf|confidence|credible|limit|bound|interval)*"
_COUNT = "(n|no|noof|num|number|numberof|total|annual|yearly|catch|catches)*"
_TAKEN = "(catch|catches|caught|kill|kills|killed|take|taken|takes|landed|landings|harvest|removals)"
_YEARLY = "(peryear|peryr|perannum)?"
_SE = "(se|sd|(std|standard|st)(err|error|dev|deviation))"
_CV = "(cv|coefficientofvariation|coefvar|rse)"

YEAR = "(survey|calendar|catch|whaling)?(years?|yrs?|seasons?)|period|ano|annee|jahr|aar|ar|saison|temporada|год|年"
AREA = "(sub)?(area|region)(name)?|location|ground|zone|site|stratum"
SPAN = {
    "first_year": "(first|start|from|begin)(year|yr)|(year|yr)(first|start|from|begin)|from|start|first",
    "last_year": "(last|end|to|final)(year|yr)|(year|yr)(last|end|to)|to|end|last",
}
UNCERTAINTY = {
    "cv": f"{_OF}{_CV}(of)?{_OF}",
    "cv_percent": f"{_PERCENT}{_CV}{_OF}|{_OF}{_CV}{_OF}(in)?{_PERCENT}",
    "se": f"{_OF}{_SE}(of)?{_OF}",
    "se_log": f"{_OF}({_SE}|sigma)(of|in)?(log|ln)(scale|space)?{_OF}|(log|ln){_OF}({_SE}|sigma){_OF}",
    "lower": f"{_OF}{_LIMIT}(lower|low|lo|lwr|lcl|lci|lcb|ll|l(?=95)|(q|p|x)?0?25%|q025){_LIMIT}{_OF}",
    "upper": f"{_OF}{_LIMIT}(upper|high|hi|upr|ucl|uci|ucb|ul|u(?=95)|(q|p|x)?975%?){_LIMIT}{_OF}",
    "interval": "(95%?)?(ci|cri|hpdi|(confidence|credible)(interval|limits))(95%?)?",
}
SEXES = {
    "female": "f|females?|fem|cows?|♀",
    "male": "m|males?|bulls?|♂",
    "unsexed": "u|unk|unsexed|(sex)?(unknown|undetermined|unidentified|unspecified|unrecorded|indeterminate"
    "|not(known|determined|recorded))(sex)?",
}
_ESTIMATE = "(point|best)?(estimate|est)|nhat|nest|nbest|n|(posterior)?(mean|median)"

YEAR_ROLES = ("year", *SPAN)
LABEL_ROLES = ("area", "sex", "group")
SPREAD_ROLES = ("sd", *UNCERTAINTY)
NAMED_ONLY = "(?!)"  # for a role that only `columns` can give

DEAD_WHALES = "strandings"
"""The kind of table that holds a count for each year."""

ROLES: dict[str, dict[str, str]] = {
    "abundance": {
        "year": YEAR,
        "first_year": "(first|start|from|begin)(year|yr)",
        "last_year": "(last|end|to|final)(year|yr)",
        "area": f"{AREA}|stock|species",
        "estimate": f"{_ESTIMATE}|(estimated|total)?(abundance|abund|population|pop)(size)?(estimate|est)?",
        **UNCERTAINTY,
    },
    "calves": {
        "year": YEAR,
        "area": f"{AREA}|stock|species",
        "estimate": f"{_ESTIMATE}|abundance|(estimated|{_COUNT})(calves|calf)(estimate|production|count)?",
        "count": NAMED_ONLY,
        **UNCERTAINTY,
    },
    "catches": {
        "year": YEAR,
        **SPAN,
        "area": AREA,
        "sex": "sex|gender",
        **{sex: f"{_COUNT}({names}){_TAKEN}?{_YEARLY}" for sex, names in SEXES.items()},
        "total": f"{_COUNT}(whales)?{_TAKEN}(total)?{_YEARLY}|(annual|yearly|grand)?(totals?|tot)|both(sexes)?|all",
        "female_share": NAMED_ONLY,
    },
    "mixing": {
        "year": YEAR,
        "area": AREA,
        "group": "(feeding|breeding)?(group|stock|population)",
        "proportion": f"(mixing)?(proportion|prop|fraction|share|p|estimate|mean){_PERCENT}?|{_PERCENT}",
        "sd": f"(sd|se|sigma|(std|standard|st)(err|error|dev|deviation)){_PERCENT}?",
        **{role: f"(prop|proportion|p)?(?:{UNCERTAINTY[role]})" for role in ("lower", "upper", "interval")},
    },
    "bycatch": {
        "year": YEAR,
        **SPAN,
        "area": AREA,
        "estimate": f"{_ESTIMATE}|(mean|average)?{_COUNT}(bycatch|dead|deaths|mortality)(estimate)?{_YEARLY}",
        **UNCERTAINTY,
    },
    "series": {"year": YEAR, **SPAN, "value": "values?"},
    DEAD_WHALES: {"year": YEAR, "count": f"counts?|n|{_COUNT}(strandings?|stranded)(count)?"},
    "covariance": {"year": YEAR},
    "exposures": {
        "group": "(feeding|breeding)?(groups?|stocks?|herds?|populations?)(name)?",
        "area": f"{AREA}|areas",
        "exposure": f"(relative)?(exposures?|values?|weights?|proportion|share|availability){_PERCENT}?",
    },
}

# The roles that each kind needs. Its main number is the first that is neither a year nor a label.
NEEDS = {
    "abundance": ("year", "estimate", "cv"),
    "calves": ("year", "estimate", "cv"),
    "catches": ("year", "total"),
    "mixing": ("year", "area", "group", "proportion", "sd"),
    "bycatch": ("year", "estimate", "cv"),
    "series": ("year", "value"),
    DEAD_WHALES: ("year", "count"),
    "covariance": ("year",),
    "exposures": ("group", "area", "exposure"),
}

# The roles that can stand in for one that is needed.
STAND_INS = {"year": YEAR_ROLES, "cv": (*UNCERTAINTY, "count"), "sd": SPREAD_ROLES, "total": (*SEXES, "total")}

# Headers too vague to compete with those above, but good enough when there is no other.
VAGUE = "n|no|numbers?|counts?|total|whales|value|index"
OBSERVED = "(n|abundance|index)?(obs|observed|observation)(n|abundance|index)?"  # an estimate, as models call it

# A remark in brackets is ignored, unless it changes what the numbers mean.
SCALE = re.compile(r"%|\b(percent|pct|log\d*|ln|thousands?|millions?|hundreds?|k|80|90)\b|000|10\^", re.IGNORECASE)
BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_OTHER_QUANTITY = "min|max|cv|se|sd|var|variance|of|days|obs|sightings|limit|quota|rate|ratio|prop|pregnant|length"


@lru_cache(maxsize=4096)
def words(header: str) -> tuple[str, ...]:
    """The words and numbers of a header, in lower case and without accents or punctuation."""
    text = unicodedata.normalize("NFKD", plain(header[:120]).replace("\u0302", "hat"))
    bare = "".join(character for character in text if not unicodedata.combining(character))
    spelt_out = re.sub(r"/ ?y(ea)?r\b", " per year", bare.casefold())
    return tuple(re.findall(r"[^\W\d_]+|\d+|[%♀♂]", spelt_out))


def matches(pattern: str, header: str) -> bool:
    return re.fullmatch(pattern, "".join(words(header))) is not None


def without_remarks(header: str) -> str:
    return BRACKETS.sub(lambda remark: remark[0] if SCALE.search(remark[0]) else " ", header[:120])


@lru_cache(maxsize=4096)
def role_of(header: str, kind: str) -> str | None:
    """The role that a header names in a table of this kind, if any."""
    for form in (header, without_remarks(header)):
        for role, pattern in ROLES.get(kind, {}).items():
            if matches(pattern, form):
                return role
    return None


def vaguely_named(headers: dict[int, str], role: str) -> list[int]:
    """The columns whose header will do for a role when there is no better."""
    if role not in ("estimate", "total", "count"):
        return []
    bare = {column: qualifiers(name).rest if qualifiers(name).power != 0 else name for column, name in headers.items()}
    found = [column for column, name in bare.items() if matches(VAGUE, without_remarks(name))]
    return found or [column for column, name in headers.items() if role == "estimate" and matches(OBSERVED, name)]


def is_weak_name(header: str) -> bool:
    """Whether a header could as well stand over a sample size or the number of a series."""
    return matches(f"{VAGUE}|{OBSERVED}", without_remarks(header))


def extends(header: str, shorter: str, kind: str) -> bool:
    """Whether a header is another with a qualifier that leaves it the same quantity: 'N revised', but not 'N min'."""
    own, longer = words(shorter), words(header)
    if not set(own) < set(longer) or (len("".join(own)) == 1 and longer[0] != own[0]) or role_of(header, kind):
        return False
    extra = [word for word in longer if word not in own]
    return not SCALE.search(" ".join(extra)) and not any(re.fullmatch(_OTHER_QUANTITY, word) for word in extra)


def sex_of(label: str) -> str | None:
    """'female', 'male', 'unsexed' or 'total', for a label that names one of them."""
    role = role_of(label, "catches")
    return role if role in (*SEXES, "total") else None
