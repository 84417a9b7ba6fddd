"""The columns that say when, which sex and what age, each label read once."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bayesdemo.demography.ages import AgeGroup
from bayesdemo.io.request import Reading
from bayesdemo.io.text import flag, quoted
from bayesdemo.io.vocabulary import listed
from bayesdemo.io.vocabulary.ages import parse_age, parse_ages
from bayesdemo.io.vocabulary.headings import margin, parse_sex, understand, understand_title
from bayesdemo.io.vocabulary.numbers import parse_number
from bayesdemo.io.vocabulary.periods import YEARS, parse_part_of_year, read_calendar
from bayesdemo.io.vocabulary.spelling import words

# What a label may be instead of one period, sex or age.
TOTAL, UNKNOWN, OPEN = "total", "unknown", "open"

_WHOLE_YEAR = listed("labels.whole_year")

# What each key's labels should be, and a meaning that --label might give one.
EXPECTED = {
    "period": (f"a period of the same kind as the others, in the years {YEARS[0]} to {YEARS[-1]}", "2003 or 2003-02"),
    "month": ("a month", "January or total"),
    "quarter": ("a quarter", "Q1 or total"),
    "sex": ("a sex", "female, male or total"),
    "age": (
        "an age (a spreadsheet turns 1-4 into a date unless the column is text, and pandas.cut needs right=False)",
        "0, 1-4, 85+ or total",
    ),
    "age_width": ("a width", "5 or inf"),
}


def unknown_label(label: str, role: str) -> str:
    """What to tell the user of a label that is not understood."""
    kind, examples = EXPECTED[role]
    advice = flag("label", f"{label}=MEANING")
    return f"{quoted(label)} is not {kind}. Add {advice}, with a meaning such as {examples}, or else ignore."


@dataclass
class Key:
    """`meanings[code]` is what the label of that code means, or None if it was not understood."""

    codes: np.ndarray
    labels: list[str]
    meanings: list[object] = field(default_factory=list)

    def test(self, condition: Callable[[object], bool]) -> np.ndarray:
        """For each row, whether its meaning meets the condition."""
        return np.array([condition(meaning) for meaning in self.meanings], dtype=bool)[self.codes]


def _longer_than_a_month(label: str) -> bool:
    ends = re.split(r"\s*[-–]\s*", label)
    return words(label) in _WHOLE_YEAR or (len(ends) == 2 and all(map(parse_part_of_year, ends)))


def _sexes(labels: list[str], heading: str, reading: Reading) -> list[object]:
    letters = {words(label) for label in labels}
    others = {text for text in letters - {"", "1", "2"} if not text.isdecimal() and not margin(text)}
    if not others and (letters >= {"1", "2"} or (letters & {"1", "2"} and not letters & {"0", "3", "9"})):
        reading.notes.add("Sex 1 was read as male and 2 as female, as in the international standard.")
        return [{"1": "male", "2": "female"}.get(words(label)) or parse_sex(label) for label in labels]
    # Beside H for "hombre", M is "mujer". Alone under a Spanish heading it could be either.
    if "h" in letters or (words(heading) == "sexo" and "f" not in letters):
        meaning = "female" if "h" in letters else None
        return [meaning if words(label) == "m" else parse_sex(label) for label in labels]
    return [parse_sex(label) for label in labels]


def _periods(labels: list[str], reading: Reading) -> list[object]:
    calendar = read_calendar(labels, reading.date_order)
    for note in calendar.notes:
        reading.notes.add(note)
    if calendar.reference_date:
        reading.reference_dates.add(calendar.reference_date)
    return [calendar.periods.get(x) or (TOTAL if x in calendar.coarser else margin(x)) for x in labels]


def _parts_of_year(labels: list[str], quarters: bool) -> list[object]:
    """Quarters listed among months are their totals."""
    parts = [parse_part_of_year(label, quarters=quarters) for label in labels]
    shortest = min((part[0] for part in parts if part), default=1)
    others = [TOTAL if part or _longer_than_a_month(x) else margin(x) for x, part in zip(labels, parts, strict=True)]
    return [part if part and part[0] == shortest else other for part, other in zip(parts, others, strict=True)]


def _ages(labels: list[str], heading: str) -> list[object]:
    """Labels may be indented with dots, start with a code or with the same words, end in a footnote's number, or add
    words to "Total".
    """
    numbered = [label for label in labels if re.search(r"\d", label)]
    common = re.sub(r"[^\s,]*$", "", re.split(r"\d", os.path.commonprefix(numbered))[0])  # noqa: RUF071
    if len(numbered) < 2 or not (understand_title(common).measure or understand(common).key):
        common = f"{heading}, "
    indented = sum(label.startswith(".") for label in labels) > 1
    labels = [(label.lstrip(".") if indented else label).removeprefix(common) for label in labels]
    uncoded = [re.sub(r"^\d{3}\S* ", "", label) for label in labels]
    if all(
        label != rest and parse_age(rest) for label, rest in zip(labels, uncoded, strict=True) if label[:1].isdecimal()
    ):
        labels = uncoded if len(numbered) > 2 else labels
    labels = [label if parse_age(label) else re.sub(r"(?<=[^\W\d]|\+)(?: [1-9])+$", "", label) for label in labels]
    ages = parse_ages(labels)
    return [ages[label] or (None if re.search(r"\d", label) else margin(label)) for label in labels]


def _width(label: str) -> float | None:
    """The UN writes -1 for the open group."""
    if label.lower() in ("inf", "+", "open"):
        return np.inf
    width = parse_number(label.replace(",", "."), ".")
    return np.inf if width == -1 else None if width is None or width <= 0 else width


def interpret(role: str, labels: list[str], heading: str, reading: Reading) -> list[object]:
    match role:
        case "period":
            return _periods(labels, reading)
        case "month" | "quarter":
            return _parts_of_year(labels, quarters=role == "quarter")
        case "sex":
            return _sexes(labels, heading, reading)
        case "age":
            return _ages(labels, heading)
    return [_width(label) for label in labels]


def means(role: str, wanted: str, meaning: object) -> bool:
    """Whether a value given to --where is another way to write a label: "women" for F, "85" for Y_GE85."""
    if meaning is None:
        return False
    asked = interpret(role, [wanted], "", Reading())[0]
    if isinstance(asked, AgeGroup) and isinstance(meaning, AgeGroup):
        return asked.lower == meaning.lower and (bool(np.isnan(asked.width + meaning.width)) or asked == meaning)
    if role == "period" and isinstance(asked, int):
        return str(meaning)[:4] == str(asked)
    return asked == meaning
