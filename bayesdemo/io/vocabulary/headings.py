"""What a heading or a title says: "Deaths, women (thousands)" names a measure, a sex and a unit."""

import re
from dataclasses import dataclass, field, replace
from functools import lru_cache

from bayesdemo.demography.ages import AgeGroup
from bayesdemo.io import vocabulary
from bayesdemo.io.vocabulary import COUNTS, KEYS, MEASURES, SEXES, TOTALS, UNKNOWNS, listed, pattern
from bayesdemo.io.vocabulary.ages import parse_age
from bayesdemo.io.vocabulary.periods import is_period, parse_part_of_year
from bayesdemo.io.vocabulary.spelling import any_of, fold, spellings, without_footnote, words

# A heading of more words is a sentence, and is not taken apart.
MOST_WORDS = 10

_SEX_WORDS = frozenset(vocabulary.section("sexes"))
_SEX = re.compile(any_of(_SEX_WORDS) + r"|(?:fe)?male\b")
# Chinese, Japanese and Korean put no space between a sex and what follows it.
_GLUED_SEX = re.compile("|".join(sorted((word for word in _SEX_WORDS if word > "\u3000"), key=len, reverse=True)))
_AND, _SAYS_TOTAL = pattern("labels.and"), pattern("labels.total")
_UNITS = {
    unit: re.compile(rf"(?:\b[вy] )?{pattern(f'units.{unit}').pattern}")
    for unit in ("thousands", "millions", "billions")
}
_PERSONS, _PERCENT = pattern("units.persons"), pattern("units.percent")
_PER = re.compile(
    rf"{pattern('units.per').pattern} (?P<base>10+(?: 000)*|1(?: 000)+|thousand|mille|mil)\b"
    rf"(?: {pattern('sexes.female', 'units.people').pattern})?"
)
_DATES = {"01-01": pattern("days.start"), "07-01": pattern("days.middle"), "12-31": pattern("days.end")}
# Words that add nothing to "deaths" or "population", and that alone name no quantity.
_FILLERS = pattern("labels.total", "text.fillers")
_BREAKDOWN = re.compile(
    r" by (?:sex|age|month|year)(?:,? (?:and |group ?)?(?:sex|age|month|year|group))*", re.IGNORECASE
)
# What follows a life table's symbol only explains it: "nqx - probability of dying between ages x and x+n".
_GLOSS = re.compile(r"(?<=x) - .*\bages? x\b.*")
_BRACKETS = re.compile(r"\([^)]*\)|\[[^\]]*\]")
_TITLE_BREAKS = re.compile(r"[,:;()\[\]\t（）]|\. | [-–] ")
_NUMBERED = re.compile(rf"^{pattern('text.table').pattern}\.? ?\d[\d.]*[a-z]?\b")
_BREAK_WORDS, _OF = listed("text.breaks"), pattern("text.of")
_PIECES = re.compile(r"\s*(?:[;|]|!!)\s*|(?<!\d) - | - (?!\d)")
# These would pass for a rate by age once "total" is set aside.
_NOT_MEASURES = spellings("total fertility rate, total fertility, fertility rate total")
# In a life table the case of a letter is all that tells two columns apart.
_CASE_MATTERS = {"Lx": "Lx", "L(x)": "Lx", "L_x": "Lx", "nDx": "deaths", "nNx": "population"}


@dataclass(frozen=True)
class Meaning:
    key: str | None = None  # year, time, month, quarter, week, sex, age or age_width
    measure: str | None = None
    facets: dict[str, str] = field(default_factory=dict)  # the sex, age, month or period that the column is of
    unit: str | None = None
    per: float | None = None  # 1000 for a rate per thousand
    reference_date: str | None = None
    rest: str = ""  # what was not understood, as written


def _take(patterns: dict[str, re.Pattern[str]], text: str) -> tuple[str | None, str]:
    """The name of the first pattern found, and the text without it."""
    for name, phrases in patterns.items():
        if phrases.search(text):
            return name, phrases.sub(" ", text)
    return None, text


def _base_of_rate(label: str, text: str) -> tuple[float | None, str]:
    if match := _PER.search(text):
        digits = match["base"].replace(" ", "")
        return float(digits) if digits.isdecimal() else 1000.0, text.replace(match[0], " ")
    if "‰" in label:
        return 1000.0, text
    return (100.0, _PERCENT.sub(" ", text)) if "%" in label or _PERCENT.search(text) else (None, text)


def _multiple(label: str) -> float | None:
    """The base of a rate written as "1000 qx" or "mx (x 100,000)"."""
    power = re.search(r"\b1(?:0{3,}|0{0,2}(?: 000)+)\b", words(label))
    return float(power[0].replace(" ", "")) if power else None


def _measure(text: str) -> str | None:
    return MEASURES.get(text.replace(" ", "")) or _BARE_MEASURES.get(_bare(text))


def _bare(text: str) -> str:
    return _FILLERS.sub("", text).replace(" ", "")


_BARE_MEASURES = {
    _bare(spelling): measure for spelling, measure in vocabulary.MEASURE_PHRASES.items() if " " in spelling
} | MEASURES


def _quantity(label: str) -> Meaning:
    """A measure with its sex, unit and date. Any other word, as in "infant deaths", makes it something else."""
    text = words(label)
    measure = _CASE_MATTERS.get(label) or MEASURES.get(text.replace(" ", ""))
    per, text = _base_of_rate(label, text)
    if measure and not (per and measure in COUNTS):
        return Meaning(measure=measure, per=per)
    date, text = _take(_DATES, _GLUED_SEX.sub(r" \g<0> ", text))
    unit, text = _take(_UNITS, text)
    unit = unit or ("persons" if _PERSONS.search(text) else None)
    sexes = {SEXES[found.replace(" ", "")] for found in _SEX.findall(text)}
    text = _SEX.sub(" ", text).removesuffix("total")
    if sexes == {"female", "male"} and _AND.search(text):
        sexes, text = {"total"}, _AND.sub(" ", text)
    facets = {"sex": sexes.pop()} if len(sexes) == 1 else {}
    stem, _, letter = text.strip().rpartition(" ")
    if letter in ("f", "m", "w", "h") and _measure(stem):
        facets, text = {"sex": letter}, stem
    measure = None if words(label) in _NOT_MEASURES else _measure(text)
    if unit and measure in vocabulary.RATES:
        per, unit = per or _multiple(label), None
    if date and measure not in (None, "population", "exposure", "active", "participation_rate"):
        return Meaning(rest=label)
    if per and measure in COUNTS:
        of_women = measure == "births" and bool(_SEX.search(words(label)))
        measure = "death_rate" if measure == "deaths" and per > 100 else "fertility_rate" if of_women else None
    if measure is not None or not _bare(text):
        return Meaning(None, measure, facets, unit, per, date)
    # An unknown name may still be given for each sex: "e0_female", "e0_male".
    if (edge := re.fullmatch(r"(.+?)[\s_,.]+([^\W_]+)", label)) and _SEX.fullmatch(words(edge[2])) and facets:
        return Meaning(None, None, facets, unit, per, date, edge[1])
    return Meaning(None, None, {}, unit, per, date, label)


def _facet(label: str) -> dict[str, str]:
    """A label that is wholly a period, an age or a month."""
    if is_period(label):
        return {"period": label}
    if isinstance(parse_age(label), AgeGroup) or parse_age(label) == "open":
        return {"age": label}
    return {"month": label} if len(label) > 1 and parse_part_of_year(label) else {}


def _remainder(label: str) -> Meaning:
    """What is left of a heading may hold a second facet: "Men 0-4" of "Men 0-4 2019"."""
    further = understand(label)
    return further if further.facets and not further.rest and not further.key else _quantity(label)


def _with_facet(label: str) -> Meaning | None:
    """A quantity and then a period or an age, or the reverse: "Deaths 2019", "0-4 women"."""
    gaps = [*re.finditer(r"[\s_,]+|(?<=[A-Za-z])\.?(?=\d{4}$)", label)]
    if len(gaps) > MOST_WORDS:
        return None
    splits = [(label[gap.end() :], label[: gap.start()]) for gap in gaps]
    splits += [(label[: gap.start()], label[gap.end() :]) for gap in reversed(gaps)]
    found = [
        replace(rest, facets=rest.facets | facet)
        for part, other in splits
        if (facet := _facet(part.strip("()"))) and not facet.keys() & (rest := _remainder(other)).facets.keys()
    ]
    if not re.search(r"\d", label):
        found = [meaning for meaning in found if meaning.measure]
    # "Population 1 January 2020" is of one period, not of an age and a month in it.
    return min(found, key=lambda meaning: (bool(meaning.rest), len(meaning.facets)), default=None)


def _key(label: str) -> str | None:
    plain = _BRACKETS.sub("", label)
    # In "age\year" the first word names the rows.
    for text in (label, plain, re.split(r"[\\/,:]", plain)[0], re.sub(r"(?i)[ _.]*(label|name)s?$", "", plain)):
        if key := KEYS.get(words(text).replace(" ", "")):
            return key
    # Footnotes and groupings are numbered: "Age group 2". "Age 2" is an age.
    key = KEYS.get(re.sub(r"(?: \d\d?)+$", "", words(plain)).replace(" ", ""))
    return key if key in ("sex", "age") and not parse_age(label) else None


def combined(meanings: list[Meaning]) -> Meaning:
    """Several parts of a heading as one; the last has the last word."""
    parts = {
        part: next((value for meaning in reversed(meanings) if (value := getattr(meaning, part))), None)
        for part in ("measure", "unit", "per", "reference_date")
    }
    facets = {facet: label for meaning in meanings for facet, label in meaning.facets.items()}
    return Meaning(**parts, facets=facets, rest=" ".join(meaning.rest for meaning in meanings if meaning.rest))


def _in_pieces(label: str) -> Meaning | None:
    """A heading put together by a database: "Population ; Male ; 0 ;", "Deaths - Sex: all - Age: 65+"."""
    pieces = [piece for piece in _PIECES.split(label) if piece]
    if not 1 < len(pieces) <= MOST_WORDS:
        return None
    pairs = (piece.partition(":") for piece in pieces)
    found = combined(
        [understand(value.strip() if value and _key(name) else name + colon + value) for name, colon, value in pairs]
    )
    return found if found.facets.keys() - {"margin"} or not found.rest else None


@lru_cache(maxsize=16384)
def understand(heading: str) -> Meaning:
    label = heading if re.fullmatch(r"\w{1,2} ?\(\w\)", heading) else without_footnote(heading) or heading
    if "[" in heading and not is_period(heading):
        label = heading
    label = _GLOSS.sub("", _BREAKDOWN.sub("", label))
    text = words(label)
    if ":" in label and (pieced := _in_pieces(label)):
        return pieced
    if key := _key(label):
        return Meaning(key=key, reference_date=_take(_DATES, text)[0])
    if facet := _facet(label):
        return Meaning(facets=facet)
    whole = "total" if text in TOTALS else "unknown" if text in UNKNOWNS else ":" not in label and parse_age(label)
    if whole in ("total", "unknown") and text != "t":
        return Meaning(facets={"margin": str(whole)})
    if text in ("f", "m", "w", "h", "t", "ж", "м", "ч"):
        return Meaning(facets={"sex": text})
    meaning = _quantity(label)
    if meaning.rest:
        splits = [split for split in (_with_facet(label), _in_pieces(label)) if split]
        if splits:
            return min(splits, key=lambda split: len(split.rest))
    if meaning.rest:
        # A rate keeps its meaning whatever its brackets explain; a count may not: "deaths (infant)".
        plain = _quantity(_BRACKETS.sub("", label).strip())
        if plain.measure and plain.measure not in COUNTS:
            return replace(plain, per=meaning.per or _multiple(label))
    return meaning


def clauses_of(title: str) -> list[str]:
    """A title parted at its punctuation, and at words such as "by"."""
    parted = re.sub(r"[^\W\d_]+", lambda word: "," if fold(word[0]) in _BREAK_WORDS else word[0], title)
    return [clause.strip() for clause in _TITLE_BREAKS.split(parted) if words(clause)]


def _subject(clause: str) -> Meaning:
    """The "population of Northland" is a population, where the "growth of the population" is not."""
    meaning, start = _quantity(clause), _quantity(_OF.split(clause)[0])
    return start if meaning.rest and start.measure in ("population", "deaths", "births") else meaning


def understand_title(title: str) -> Meaning:
    """A title is mostly other words, so its clauses are taken one by one: "Norway, Deaths (period 1x1)"."""
    if title in ("F", "M"):
        return Meaning(facets={"sex": SEXES[title.lower()]})
    text = re.sub(r"\b(?:19|20)\d\d\b", " ", _NUMBERED.sub("", fold(title)))
    clauses = [_subject(clause) for clause in clauses_of(text)]
    clear = [clause for clause in clauses if not clause.rest]
    measures = {clause.measure for clause in clear} - {None}
    sexes = {clause.facets["sex"] for clause in clear if clause.facets}
    # "95% sample" says nothing of the unit, so a percentage counts only in a clause of its own.
    per = _base_of_rate(title, words(title))[0]
    if per == 100 and not re.search(r"(?<![\d ]) ?%|[a-z] %|per ?cent|\bpc\b", text):
        per = None
    measure = measures.pop() if len(measures) == 1 else None
    return Meaning(
        measure=None if per and measure in COUNTS else measure,
        facets={"sex": sexes.pop()} if len(sexes) == 1 and len(_SEX.findall(words(title))) == 1 else {},
        unit=next((clause.unit for clause in clear if clause.unit), None),
        per=per,
        reference_date=next((clause.reference_date for clause in clear if clause.reference_date), None),
    )


def margin(label: str) -> str | None:
    """Whether a label is of a "total", in whatever other words, or of the "unknown"."""
    text = words(label.rpartition(":")[2])
    return "unknown" if text in UNKNOWNS else "total" if _SAYS_TOTAL.search(text) else None


def parse_sex(label: str) -> str | None:
    """Also reads coded labels, and those that repeat their column's name: "F:Females", "1 Men", "Sex - Total"."""
    named = words(without_footnote(label).rpartition(":")[2]).split()
    text = re.sub(r"^\d+ | \d$", "", " ".join(word for word in named if KEYS.get(word) != "sex"))
    for phrase in (" ".join(named), text):
        if sex := SEXES.get(phrase.replace(" ", "")):
            return sex
    if _AND.search(text) and {SEXES.get(word) for word in _AND.sub("", text).split()} - {"total"} == {"female", "male"}:
        return "total"
    return "unknown" if text in UNKNOWNS else None


def same_name(wanted: str, heading: str) -> bool:
    """Whether the user means this column: in any case, and "geo" for "GEO (Labels)"."""
    if fold(wanted) == fold(heading):
        return bool(heading)
    return bool(words(wanted)) and words(wanted) in (words(heading), words(_BRACKETS.sub("", heading)))


def is_place(heading: str) -> bool:
    text = re.sub(r"(?<=\w) (?:label|name|code)$", "", words(_BRACKETS.sub("", heading)))
    return text.replace(" ", "") in vocabulary.PLACES


def is_remark(heading: str) -> bool:
    return not is_place(heading) and bool(vocabulary.REMARKS.search(words(heading)))


def names_things(heading: str) -> bool:
    """Whether a column is one of labels, even if they are written as numbers."""
    text = words(heading)
    return (
        is_place(heading)
        or is_remark(heading)
        or text in vocabulary.CAUSES | vocabulary.COHORTS | vocabulary.MULTIPLIER_COLUMNS
        or bool(vocabulary.CODES.search(text))
    )
