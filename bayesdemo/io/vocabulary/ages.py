"""Age groups as people write them."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

from bayesdemo.demography.ages import OLDEST_AGE, AgeGroup
from bayesdemo.io.vocabulary import TOTALS, UNKNOWNS, listed, pattern
from bayesdemo.io.vocabulary.spelling import fold, without_footnote, words

# "12-" in a fertility table is "12 or younger"; "100-" in a population table is "100 or older".
YOUNGEST_OPEN_AGE = 45

# "open" is an open group whose label does not say where it starts.
type Age = AgeGroup | Literal["total", "unknown", "open"]

_YEARS, _FILLERS = pattern("ages.years"), pattern("ages.fillers")
_FIRST_YEAR, _OPEN = listed("ages.first_year"), listed("ages.open")
# Each phrase becomes a sign, so that a handful of patterns serve every language. Order matters.
_LISTS = {"-<": "to_under", "+": "and_over", ">=": "from", "<=": "or_less", "<": "under", ">": "over", "-": "to"}
_SIGNS = {sign: pattern(f"ages.{name}") for sign, name in _LISTS.items()}
_CODES = {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_SHAPE = re.compile(r"(?P<before>[<>]=?|-<?|\+)?(?P<first>\d{1,3})(?:(?P<link>-<?| )(?P<last>\d{1,3}))?(?P<after>.*)")
# As R and pandas cut ages: "[0,5)", "[85.0, inf)".
_HALF_OPEN = re.compile(r"\[(\d+)(?:\.0)?, ?(?:(\d+)(?:\.0)?|[Ii]nf)\)")
_TOKEN = re.compile(r"\d+|[^\W\d_]+|[-+<>=.,/%]")


def _signs(label: str) -> tuple[str, bool]:
    """The label as numbers and signs, and whether it named its unit: "5 to 9 years" gives ("5-9", True)."""
    text = without_footnote(label).rpartition(":")[2].replace("≥", ">=").replace("≤", "<=").replace("&", " and ")
    if cut := _HALF_OPEN.fullmatch(text):
        return f"{cut[1]}-<{cut[2]}" if cut[2] else f"{cut[1]}+", True
    text = re.sub(r"^age_[a-z0-9]+_(?=y|total)|(?<=\d)\.0+$|(?<=\d)-(?=ja)|(?<=\D)\.", " ", fold(text))
    # Dots indent a label, and "95_" is a range with no end.
    text = re.sub(r"^\.+(?=\d+[^\de]|\D)", "", re.sub(r"(?<=\d)_$", "+", text))
    text = re.sub(r"\by[_ ]?(lt|le|gt|ge)(?=\d)", lambda match: f"y {_CODES[match[1]]}", text)
    # "y" is Eurostat's prefix and the Spanish "and", so phrases are also looked for before units are removed.
    text = _SIGNS["+"].sub("+", " ".join(_TOKEN.findall(text)).replace("plus de", "over"))
    text, units = _YEARS.subn(" ", text)
    text = " ".join(_FILLERS.sub(" ", text).split())
    for sign, phrases in _SIGNS.items():
        text = phrases.sub(sign, text)
    return re.sub(r" (?=\D)|(?<=[^\w]) ", "", text) if re.search(r"\d", text) else text, bool(units)


def _bounds(text: str, in_years: bool, says_up_to: bool) -> tuple[int, float] | None:
    shape = _SHAPE.fullmatch(text)
    if not shape:
        return None
    first = int(shape["first"])
    if shape["last"]:
        if shape["before"] or shape["after"]:
            return None
        return first, int(shape["last"]) - first + (shape["link"] != "-<")
    match shape["before"] or "", shape["after"]:
        case "", "":
            return first, 1 if in_years else math.nan
        case ("", "+") | (">=" | ">" | "+", ""):
            return first, math.inf
        case "", "-":
            return first, math.inf if first >= YOUNGEST_OPEN_AGE else 1
        case ("<" | "-<", "") | ("", "<"):
            return 0, first
        case "-", "" if says_up_to:
            return 0, first
        case ("<=", "") | ("", "<=" | "-<"):
            return 0, first + 1
    return None


@lru_cache(maxsize=4096)
def parse_age(label: str) -> Age | None:
    """What one label means, such as "0", "1-4", "5 to 9", "Y_LT1", "85+" or "Total"; None if it is no age."""
    text, in_years = _signs(label)
    if text in TOTALS or words(label) in ("t", "tot"):
        return "total"
    if text in UNKNOWNS or words(label) in UNKNOWNS:
        return "unknown"
    if words(text) in _OPEN:
        return "open"
    if words(label) in _FIRST_YEAR:
        return AgeGroup(0, 1.0)
    bounds = _bounds(text, in_years, says_up_to="до" in words(label).split())
    if bounds is None or bounds[0] > OLDEST_AGE or bounds[1] <= 0:
        return None
    lower, width = bounds
    return AgeGroup(lower, math.inf if lower + width > OLDEST_AGE + 1 else float(width))


def parse_ages(labels: Iterable[str]) -> dict[str, Age | None]:
    """The labels of one column, each read in the light of the others."""
    ages = {label: parse_age(label) for label in labels}
    groups = {label: age for label, age in ages.items() if isinstance(age, AgeGroup)}
    ranges = {label: group for label, group in groups.items() if 1 < group.width < math.inf}
    starts = {group.lower for group in groups.values() if group.width > 1}
    # In "0-5, 5-10" each range stops short of its second number.
    touching = sum(group.upper - 1 in starts for group in ranges.values())
    if touching > sum(group.upper in starts for group in ranges.values()) and touching > 1:
        groups |= {label: AgeGroup(g.lower, g.width - 1) for label, g in ranges.items() if _signs(label)[0][0] != "<"}
    # "Over 85" starts at 86 where another group holds age 85.
    ends = {group.lower + 1 if math.isnan(group.width) else group.upper for group in groups.values()}
    for label, group in groups.items():
        if re.fullmatch(r">\d+", _signs(label)[0]) and group.lower + 1 in ends:
            groups[label] = AgeGroup(group.lower + 1, math.inf)
    return ages | groups
