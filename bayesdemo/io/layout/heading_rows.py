"""From rows of headings, with their merged cells and footnote marks, to a heading for each column."""

import re
from itertools import pairwise

from bayesdemo.io import vocabulary
from bayesdemo.io.text import text_of
from bayesdemo.io.vocabulary.ages import parse_age
from bayesdemo.io.vocabulary.headings import is_place, parse_sex, understand
from bayesdemo.io.vocabulary.numbers import DASHES
from bayesdemo.io.vocabulary.periods import ROMAN
from bayesdemo.io.vocabulary.spelling import words

# Below "age" or "ex" these are a unit, and not the name of a column of years.
_YEARS_AS_UNIT = vocabulary.listed("units.years")
_NUMBERED = re.compile(r"(.*[^\d\s,])(?:,? [1-9])+")


def names_a_column(cell: object) -> bool:
    text = text_of(cell)
    # A label may repeat its column's name: "Age (5-year bands): 15-19", "Sex: Male", "Age at death, under 1 year".
    last = re.split(":|, ", text)[-1]
    if last != text and (parse_age(last) or parse_sex(last)):
        return False
    return bool(understand(text).key) or is_place(text) or words(text) in vocabulary.INDICATORS


def _spread(header: list[list[str]], first_figure: int) -> None:
    """Carry a merged heading to the right, over the columns that have a heading of their own below it."""
    for level, texts in enumerate(header[:-1]):
        last = texts[max(first_figure, 1) - 1]
        for at in range(max(first_figure, 1), len(texts)):
            below = [lower[at] for lower in header[level + 1 :] if lower[at]]
            # It passes over a column of flags, if the headings below it come round again.
            recurs = any(lower.count(lower[at]) > 1 for lower in header[level + 1 :] if lower[at])
            before = texts[at - 1] or (last if recurs else "")
            restarts = any(upper[at] not in ("", upper[at - 1] or upper[at - 2]) for upper in header[:level])
            if not texts[at] and below and not restarts and not names_a_column(before):
                texts[at] = before
            last = texts[at] or (last if not below else "")


def _known(text: str) -> bool:
    return bool(text) and (not understand(text).rest or is_place(text))


def _is_corner(texts: list[str], at: int) -> bool:
    """Whether a heading stands beside ages or periods across, and so names the rows."""
    return at == 0 and any(understand(text).facets for text in texts[1:])


def _spell_out_numerals(texts: list[str]) -> None:
    """I to XII across are months, and I to IV quarters. One at a time, "X" or "V" could be anything."""
    found = {text.lower() for text in texts} & ROMAN.keys()
    if len(found) >= 4 and {"ii", "iii"} <= found:
        letter = "Q" if max(map(ROMAN.__getitem__, found)) == 4 else "M"
        texts[:] = [f"{letter}{ROMAN[text.lower()]}" if text.lower() in found else text for text in texts]


def _drop_footnote_digits(texts: list[str]) -> None:
    """In "Deaths 2" the digit points to a footnote, unless "Deaths 3" shows it to be an age."""
    for at, text in enumerate(list(texts)):
        if re.fullmatch(r"(?:19|20)\d{3}", text) and {str(int(text[:4]) + step) for step in (-1, 1)} & set(texts):
            texts[at] = f"{text})"
        if (marked := _NUMBERED.fullmatch(text)) and not parse_age(text):
            # The first number may be the day of a date: "July 1 2".
            stems = (text[: gap.start()] for gap in re.finditer(",? ", text) if gap.start() >= len(marked[1]))
            numbered = {other for other in texts if re.match(rf"{re.escape(marked[1])}\W*\d", other)}
            if len(numbered) == 1 and not _is_plain(text):
                texts[at] = next(filter(_is_plain, stems), text)


def _is_plain(text: str) -> bool:
    meaning = understand(text)
    dated = text[:1].isdecimal() and meaning.facets.keys() == {"month"}  # "1 January"
    plain = dated or meaning.facets.keys() <= {"sex", "margin"}
    return plain and not meaning.rest and meaning.measure in (None, *vocabulary.COUNTS)


def column_headings(header: list[list[str]], figures: list[int]) -> list[tuple[str, ...]]:
    """Each column's heading. Where one row names every column, the others add only what can be understood."""
    for texts in header:
        _spell_out_numerals(texts)
        _drop_footnote_digits(texts)
    for above, texts in pairwise(header):
        for at, text in enumerate(texts):
            if text in DASHES or (above[at] and words(text) in _YEARS_AS_UNIT and not _is_corner(texts, at)):
                texts[at] = ""
    main = max(header, key=lambda texts: (sum(map(names_a_column, texts)), sum(map(bool, texts))))
    names = [main[at] for at in figures if at > 0]
    sufficient = all(names) and len(set(names)) == len(names)
    own = list(main)
    _spread(header, figures[0])
    if sufficient:
        header = [
            own if texts is main else texts if is_place(texts[0]) else [text if _known(text) else "" for text in texts]
            for texts in header
        ]
    return list(zip(*header, strict=True))
