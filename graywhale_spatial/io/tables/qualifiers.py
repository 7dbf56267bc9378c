"""What a header says about its numbers besides their name: a scale, a unit, a level, or that they are errors."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from graywhale_spatial.io.tables.cells import PLAIN_CHARACTERS

POWER_WORDS = {
    "tens": 1,
    "hundreds?": 2,
    "thousands?|thous|thsd|tsd|tausend|tusen|milliers?|millares|milhares|тыс": 3,
    "millions?|millones|millionen|mio|млн": 6,
    "billions?": 9,
}
_ZEROS = r"(?P<zeros>0+(?:[,. ']000)*|(?:[,. ']000)+)(?![\d%e]|[.,]\d| ?\^| ?\*\*)"
POWER = re.compile(
    r"(?:[x×*] ?)?(?<!\d)(?:10 ?(?:\^|\*\*|e) ?|1e)\+?(?P<exponent>\d)(?!\d)"
    rf"|(?P<sign>(?<![a-z])x ?|[×*] ?|\bin |\( ?)?(?<![\d.,])(?:1|(?<![a-z])'?(?=000)){_ZEROS}(?P<plural>'?s\b)?"
    rf"|(?:\bin )?\b(?P<word>{'|'.join(POWER_WORDS)})\b"
)
ENDS_SCALE = re.compile(
    r" ?($|[()\[\],;]|(of )?(whales|animals|ind(ividuals)?|seals|fish|calves|heads?|(fe)?males|numbers"
    r"|t|tonnes|tons)\b)"
)
OTHER_SCALE = re.compile(
    r"10 ?(\^|\*\*) ?[-(]|\de-\d|[(\[] ?k ?[)\]]|((?<![a-z])x|[×*÷]) ?\d|/ ?10+\b|\b(mil|dozens?|scaled)\b|[千万百]"
    r"|[(\[](100|10[2-6])[)\]]|(?:(?<=\bn )|(?<=catch )|(?<=abundance )|(?<=estimate ))k$"
)
LEVEL = re.compile(
    r"(?<![\d.])(?P<percent>\d{1,2}(?:[.,]\d+)?) ?(?:%|(?:st|nd|rd|th)\b|per ?cent(?:ile)?\b|pct\b)"
    r"|\b[qp] ?(?P<quantile>0?\.\d+|\d{1,2}\.\d|\d{1,3})(?!\d)|(?<![\d.])(?P<fraction>0\.\d+)"
    r"|(?<!\d)(?P<bare>50|6[78]|75|8[059]|9[0-9]|9?[27]\.5)(?!\d)"
)
LOG = re.compile(
    r"\b(?:log|ln)(?P<base> ?(?:10|2|e)\b)?"
    r"(?:[- ]?(?:scale|space)|arithm(?:ic)?|ged|(?=se|sd|n\b|nhat|var|abund|est|pop|catch|index|cpue)|\b)"
)

_STEM = "(?:catch(?:es)?|total|takes?|kills?|n|nhat|est|estimate|abund|abundance|pop|ci|cl)"
SIDES = {
    "low": rf"{_STEM}?(lo|low|lower|lowest|lwr|min|minimum){_STEM}?|lcl|lci|lcb",
    "high": rf"{_STEM}?(hi|high|higher|highest|upper|upr|max|maximum){_STEM}?|ucl|uci|ucb",
}
SPREADS = {
    "cv": rf"{_STEM}?(cv|rse){_STEM}?|variation",
    "variance": rf"{_STEM}?(var|variance){_STEM}?",
    "se": rf"{_STEM}?(se|sd)|(se|sd)(n|nhat|log|ln)|(log|ln)(se|sd)|std?(err|error|dev)?|err|error|deviation|sigma",
}
LIMIT = "ci|cl|cri|hpdi?|lcl|ucl|lci|uci|lcb|ucb|conf|confidence|credible|limits?|bounds?|interval|quantile|percentile"
PERCENT = "%|percent|percentage|pct|perc"
SHARE = "props?|proportions?|frac|fraction|share|ratio|prop(?:fe)?males?|propcalves"
UNIT = re.compile(
    r"\b(tonnes?|tons?|mt|kt|kg|kilograms?|lbs?|pounds|barrels?|bbl|biomass|weight|density|cpue|bwu)\b"
    r"|[(\[][^a-z]*t ?[)\]]|(?<=catch )t$|(?<=landings )t$"
    r"|(\bper |/ ?)(\d+ ?|sq |square )?(km|nmi?|ha|hours?|hr?|days?|weeks?|months?|boats?|vessels?|sets?|trips?|unit)\b"
)
SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")


class Qualifiers(NamedTuple):
    """`power` is of ten, and None for a scale that could be read in two ways. `log` is the base of the logarithm."""

    power: int | None
    log: str | None
    percent: bool
    share: bool
    unit: str | None
    side: str | None
    spread: str | None
    limit: bool
    figure: float | None  # a percentage that, beside a limit, is its level or its quantile
    rest: str  # the header without its power, logarithm and figure


@lru_cache(maxsize=4096)
def qualifiers(header: str) -> Qualifiers:
    text = _spaced(header)
    power, text = (0, "") if re.fullmatch(r"x\d+", text) else _power(text)  # R puts an X before a number
    log = LOG.search(text)
    text = LOG.sub(" ", text)
    figure = LEVEL.search(text)
    rest = re.sub(r"[(\[] *[)\]]", " ", LEVEL.sub(" ", text)).strip()
    names = re.findall(r"[^\W\d_]+|%", rest)

    def says(pattern: str) -> bool:
        return any(re.fullmatch(pattern, name) for name in names)

    unit = UNIT.search(re.sub(r"[.\d]", " ", text).strip())
    return Qualifiers(
        power=power,
        log=(log["base"] or "e").strip() if log else None,
        percent=says(PERCENT),
        share=says(SHARE),
        unit=unit[0].strip("()[] ") if unit else None,
        side=next((side for side, pattern in SIDES.items() if says(pattern)), None),
        spread=next((spread for spread, pattern in SPREADS.items() if says(pattern)), None),
        limit=says(LIMIT),
        figure=_figure(figure) if figure else None,
        rest=rest,
    )


@lru_cache(maxsize=4096)
def terms(header: str) -> tuple[str, ...]:
    """The words and numbers of a header, in lower case."""
    return tuple(re.findall(r"[^\W\d_]+|\d+|[♀♂]", _spaced(header)))


def _spaced(header: str) -> str:
    """A header in lower case, with its words apart however they were joined: CatchLow, catch_low, catch.low."""
    text = re.sub("(?<=10)[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda raised: "^" + raised[0].translate(SUPERSCRIPTS), header[:120])
    text = unicodedata.normalize("NFC", re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹ᵃᵇᶜᵈᵉ]", " ", text).translate(PLAIN_CHARACTERS))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|_|\.(?!\d)|(?<=[A-Za-z.])\.", " ", text)
    text = re.sub(r"\b(n|catch|est)(?=x10)", r"\1 ", text.casefold())
    return re.sub(r"\s+", " ", text).strip()


def _power(text: str) -> tuple[int | None, str]:
    """The power of ten that a header gives, and the header without it."""
    powers: list[int | None] = []

    def taken(found: re.Match[str]) -> str:
        before, after = text[: found.start()], text[found.end() :]
        is_whole = ENDS_SCALE.match(after) is not None
        power: int | None
        if found["exponent"]:
            power = None if "10e" in found[0] else int(found["exponent"])
        elif found["word"]:
            power = next(n for pattern, n in POWER_WORDS.items() if re.fullmatch(pattern, found["word"]))
        else:
            power, sign = found["zeros"].count("0"), (found["sign"] or "").strip()
            is_marked = sign in ("x", "×", "*") or (found["plural"] and (power > 1 or sign))
            if power < 3 and not is_marked:
                return found[0]  # as in "area 10"
            if ("1" in found[0] and not sign and not is_marked) or (power == 1 and sign == "x" and "(" not in before):
                power = None
        powers.append(power if is_whole and not re.search(r"(/|\bper) ?$", before) else None)
        return "( " if found[0].startswith("(") else " "

    rest = POWER.sub(taken, text)
    if OTHER_SCALE.search(rest) or len(powers) > 1:
        return None, OTHER_SCALE.sub(" ", rest)
    return (powers[0] if powers else 0), rest


def _figure(found: re.Match[str]) -> float:
    digits = found["quantile"] or found["fraction"]
    if digits is None:
        return float((found["percent"] or found["bare"]).replace(",", "."))
    if digits.startswith((".", "0.")):
        return round(100 * float(digits), 6)
    return float(digits) / 10 if len(digits) == 3 and "." not in digits else float(digits)
