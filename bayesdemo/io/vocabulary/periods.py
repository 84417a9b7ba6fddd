"""Periods as people write them, turned into years, "2003-Q1" and "2003-02"."""

import datetime as dt
import re
from calendar import monthrange
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple

from bayesdemo.demography.periods import Period
from bayesdemo.demography.periods import label as period_label
from bayesdemo.errors import InputError
from bayesdemo.io.text import listing
from bayesdemo.io.vocabulary import listed, pattern, section
from bayesdemo.io.vocabulary.spelling import fold, without_footnote, words

type DateOrder = Literal["dmy", "mdy"]

# From the oldest parish registers to the end of the UN's longest projection.
YEARS = range(1500, 2301)
# Spreadsheets count days from here. Smaller counts than these would be mistaken for years.
SERIAL_EPOCH, SERIALS = dt.date(1899, 12, 30), range(YEARS.stop, 110_000)
# So many months, all three apart, are a quarterly series and not a monthly one with gaps.
QUARTERLY_EVIDENCE = 8
REFERENCE_DAYS = {(1, 1): "01-01", (6, 30): "07-01", (7, 1): "07-01", (12, 31): "12-31"}

WEEK = re.compile(r"(?:19|20)\d\d[-_ ]?[WUV] ?\d\d?\b|W\d\d?[-_ /]\d{4}", re.IGNORECASE)
NOT_WEEKS = (
    "Give one figure a month, quarter or year, not days or weeks: most offices publish a monthly table too. "
    "Or add up the days of each month, giving a week's figure to its days in equal shares."
)

ROMAN = {numeral: value for value, numeral in enumerate(words("i ii iii iv v vi vii viii ix x xi xii").split(), 1)}
_LETTERS = dict.fromkeys(listed("periods.quarter"), "Q") | dict.fromkeys(listed("periods.month"), "m")
_FILLERS = listed("periods.fillers")
_UNFINISHED = pattern("marks.provisional", "marks.partial")
_CLOCK = re.compile(r"[t ]\s*\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[ap]m|z|utc|[-+]\d\d:?\d\d)?$")
# What midnight on the first of a month becomes in a time zone further west.
_ZONED_EVENING = re.compile(r"[t ](?:1\d|2[0-3]):[03]0(?::00(?:\.0+)?)?\s*(?:z|utc|[-+]\d\d:?\d\d)$", re.IGNORECASE)


def _month_prefixes() -> dict[str, int]:
    """Every name, and every abbreviation of three letters or more that fits one month only."""
    found: dict[str, set[int]] = {}
    names = {name: int(month) for name, month in section("months").items()}
    for name, month in names.items():
        for length in range(3, len(name)):
            found.setdefault(name[:length], set()).add(month)
    return {prefix: months.pop() for prefix, months in found.items() if len(months) == 1} | names


MONTHS = _month_prefixes()


class Moment(NamedTuple):
    year: int
    months: int = 12  # its length; 0 for a date
    month: int = 1  # the first
    day: int = 0
    century_guessed: bool = False


class AmbiguousDatesError(InputError):
    def __init__(self, label: str, problem: str) -> None:
        super().__init__(problem)
        self.label = label


def _shape(label: str) -> tuple[str, list[int]]:
    """A letter for each part, and the parts' numbers: "3 Feb 2003" gives ("nMY", [3, 2, 2003])."""
    text = _CLOCK.sub("", fold(without_footnote(label)))
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)?$", r"\1-\2-\3", re.sub(r"^x(?=\d{4})|(?<=^\d{4})\.0+$", "", text))
    text = re.sub(r"(?<=\d{4})t(?=[iv]+$)", " t ", text)  # Spain's "2005TIV"
    text = re.sub(r"(?<=^\d{4})(?:-?a1|jj00| ?[a-f])$", "", text)  # a whole year's code, or a footnote
    shape, numbers = "", []
    for token in _UNFINISHED.sub("", words(text)).split():
        if token.isdecimal() and (len(token) <= 2 or (len(token) == 4 and int(token) in YEARS)):
            shape += "Y" if len(token) == 4 else "n"
            numbers.append(int(token))
        elif token in MONTHS or token in ROMAN:
            shape += "M" if token in MONTHS else "n"
            numbers.append(MONTHS.get(token) or ROMAN[token])
        elif token not in _FILLERS:
            shape += _LETTERS.get(token, "?")
    # "2019.5" is a number, and "-2019" or "2019+" is more than a year.
    return "?" if re.fullmatch(r"\d{4}[.,]\d|[-+<>].*|.*\+|\d{4}-", text) else shape, numbers


def _full_year(year: int) -> int:
    """A year of two digits is the latest such that has begun."""
    today = dt.date.today().year
    return year if year in YEARS else today - (today - year) % 100


def _moment(year: int, month: int, day: int | None = None) -> Moment | None:
    try:
        dt.date(_full_year(year), month, 1 if day is None else day)
    except ValueError:
        return None
    return Moment(_full_year(year), int(day is None), month, day or 0, year not in YEARS)


@lru_cache(maxsize=16384)
def parse_period(label: str, order: DateOrder = "dmy") -> Moment | None:
    """What one label means; None if it is no period."""
    match _shape(label):
        case "Y", [year]:
            return Moment(year)
        case "YY", [year, last] if last >= year:
            # "2020-2020" ends a series of spans, and is of their kind.
            return Moment(year, 12 * max(last - year + 1, 2))
        case "Yn", [year, last] if last > 12 and 0 < (last - year) % 100 <= 10 and "." not in label:
            return Moment(year, 12 * ((last - year) % 100 + 1))
        case (("Yn" | "Ymn" | "Ynm" | "YM"), [year, month]) | (("nY" | "MY" | "mnY"), [month, year]):
            return _moment(year, month)
        case "Mn", [month, year] if re.search(r"\d\d$", label):
            return _moment(year, month)
        case (("YQn" | "YnQ"), [year, quarter]) | (("QnY" | "nQY"), [quarter, year]) if 1 <= quarter <= 4:
            return Moment(year, 3, 3 * quarter - 2)
        case (
            (("Ynn" | "Ynmn" | "YMn"), [year, month, day])
            | (("nMY" | "nMn"), [day, month, year])
            | ("MnY", [month, day, year])
        ):
            return _moment(year, month, day)
        case (("nnY" | "nnn"), [first, second, year]) if re.search(r"\d[-/.] ?\d+[-/.] ?\d\d", label):
            return _moment(year, second, first) if order == "dmy" else _moment(year, first, second)
    return None


def is_period(label: str) -> bool:
    return bool(parse_period(label) or parse_period(label, "mdy"))


def parse_part_of_year(label: str, *, quarters: bool = False) -> tuple[int, int] | None:
    """The length in months and first month of "March", "M03" or "Q1". A bare number is a month unless `quarters`."""
    match _shape(label.removesuffix(".0")):
        case (("Qn" | "nQ"), [quarter]) if 1 <= quarter <= 4:
            return 3, 3 * quarter - 2
        case "n", [quarter] if quarters:
            return (3, 3 * quarter - 2) if 1 <= quarter <= 4 else None
        case (("n" | "mn" | "nm" | "M"), [month]) if 1 <= month <= 12:
            return 1, month
        case "nM", [number, month] if number == month:
            return 1, month
    return None


def is_month(label: str) -> bool:
    """Whether a label is plainly a part of the year: "3" or "X" could be anything."""
    worded = any(map(str.isalpha, label)) and (len(label) > 2 or label[-1] > "\u3000")
    return worded and bool(parse_part_of_year(label))


@dataclass
class Calendar:
    """The periods of one column. A label in neither `periods` nor `coarser` was not understood."""

    periods: dict[str, Period] = field(default_factory=dict)
    coarser: set[str] = field(default_factory=set)  # such as yearly totals among months
    reference_date: str | None = None
    notes: list[str] = field(default_factory=list)


def _numeric_moments(labels: Sequence[str], notes: list[str]) -> dict[str, Moment]:
    """Columns that make sense only as a whole: day counts, decimal years, and years like 2003/04."""
    numeric = {label: float(label.replace(",", ".")) for label in labels if re.fullmatch(r"\d+(?:[.,]\d+)?", label)}
    serials = {label: int(value) for label, value in numeric.items() if int(value) in SERIALS}
    if len(serials) > max(len(labels) / 2, 1):
        notes.append("Dates were read from a spreadsheet's day numbers, in which 36526 is 1 January 2000.")
        dates = {label: SERIAL_EPOCH + dt.timedelta(days) for label, days in serials.items()}
        return {label: Moment(date.year, 0, date.month, date.day) for label, date in dates.items()}
    twelfths = {label: value * 12 for label, value in numeric.items() if int(value) in YEARS}
    # Two decimals put a month within 0.06 of a twelfth; "2003.01" to "2003.12" never reach the third month.
    if any(value % 12 > 2 for value in twelfths.values()) and all(abs(v - round(v)) < 0.07 for v in twelfths.values()):
        return {label: Moment(round(value) // 12, 0, round(value) % 12 + 1, 1) for label, value in twelfths.items()}
    straddling = [match for label in labels if (match := re.fullmatch(r"(\d{4})[-/](\d\d)", label))]
    if len(straddling) > 1 and all((int(match[1]) + 1) % 100 == int(match[2]) for match in straddling):
        return {match[0]: Moment(int(match[1]), 24) for match in straddling}
    return {}


def _one_date_a_month(moments: dict[str, Moment]) -> bool:
    dates = {moment for moment in moments.values() if moment.day}
    return len({(date.year, date.month) for date in dates}) == len(dates)


def _moments(labels: Sequence[str], order: DateOrder | None) -> tuple[dict[str, Moment], bool]:
    """The labels that are periods, and whether their days and months are certain."""
    orders: list[DateOrder] = [order] if order else ["dmy", "mdy"]
    readings = [{label: moment for label in labels if (moment := parse_period(label, way))} for way in orders]
    merits = [(len(reading), _one_date_a_month(reading)) for reading in readings]
    best = [reading for reading, merit in zip(readings, merits, strict=True) if merit == max(merits)]
    differing = [label for label in best[0] if best[0][label] != best[-1].get(label)]
    # Dots between the parts are never used with the month first.
    if not differing or "." in differing[0]:
        return best[0], True
    if len({moment.year for moment in best[0].values()}) < len(set(best[0].values())):
        raise AmbiguousDatesError(
            differing[0], "could have the day or the month first. Add --date-order dmy or --date-order mdy."
        )
    return best[0], False


def _length_of_dated_periods(dates: Sequence[Moment]) -> int:
    """How many months a date stands for, from the spacing of the dates."""
    months = sorted({12 * date.year + date.month for date in dates})
    gaps = [later - earlier for earlier, later in pairwise(months)]
    if len({date.year for date in dates}) == len(months) and min(gaps, default=12) > 6:
        return 12
    return 3 if all(gap % 3 == 0 for gap in gaps) else 1


def _as_periods(moments: dict[str, Moment], calendar: Calendar, certain: bool) -> dict[str, Moment]:
    """Give each date the length of the period that it stands for."""
    dates = {label: moment for label, moment in moments.items() if moment.day}
    if not dates:
        months = [moment for moment in set(moments.values()) if moment.months == 1]
        if len(months) < QUARTERLY_EVIDENCE or _length_of_dated_periods(months) != 3:
            return moments
        calendar.notes.append("The months lie three apart, so they were read as quarters.")
        return moments | {label: m._replace(months=3) for label, m in moments.items() if m.months == 1}
    seen: dict[tuple[int, int], Moment] = {}
    for label, date in dates.items():
        if _ZONED_EVENING.search(label) and date.day == monthrange(date.year, date.month)[1]:
            raise AmbiguousDatesError(
                label,
                "may be the first of the next month in another time zone. Convert the times to the zone in which "
                "they were recorded, or give dates alone.",
            )
        if seen.setdefault((date.year, date.month), date).day != date.day:
            raise AmbiguousDatesError(label, f"is a second date in its month, as in daily or weekly data. {NOT_WEEKS}")
    length = _length_of_dated_periods(list(dates.values()))
    days = {REFERENCE_DAYS.get((date.month, date.day)) for date in dates.values()}
    if length == 12 and certain and len(days) == 1:
        calendar.reference_date = days.pop()
    return moments | {label: date._replace(months=length) for label, date in dates.items()}


def _footnoted_years(labels: Sequence[str], moments: dict[str, Moment], calendar: Calendar) -> dict[str, Moment]:
    """Among plain years that lack 2010, "2010 3" or "20103" is that year with a footnote."""
    years = {moment.year for moment in moments.values() if moment.months == 12}
    marked = {label: int(label[:4]) for label in labels if re.fullmatch(r"\d{4} ?\d(?:,? \d)*", label)}
    beside = all(year not in years and {year - 1, year + 1} & years for year in marked.values())
    if not marked or not beside or len(years) <= len(marked) or len(set(marked.values())) < len(marked):
        return {}
    calendar.notes.append(f"The last digit of {listing(map(repr, marked), 3)} was taken as the mark of a footnote.")
    return {label: Moment(year) for label, year in marked.items()}


def label_of(year: int, months: int, month: int) -> Period:
    per_year = max(12 // months, 1)
    return period_label(year * per_year + (month - 1) * per_year // 12, per_year)


def read_calendar(labels: Sequence[str], order: DateOrder | None = None) -> Calendar:
    """The distinct labels of one column as periods of one length: the commonest."""
    calendar = Calendar()
    moments, certain = _numeric_moments(labels, calendar.notes), True
    if not moments:
        moments, certain = _moments(labels, order)
    if not moments:
        return calendar
    moments = _as_periods(moments | _footnoted_years(labels, moments, calendar), calendar, certain)
    # Spans of years count as one kind, since the first and last of a series are often shorter.
    kinds = Counter(min(moment.months, 24) for moment in moments.values())
    kind = max(kinds, key=lambda months: (kinds[months], -months))
    for label, moment in moments.items():
        if min(moment.months, 24) == kind:
            calendar.periods[label] = label_of(moment.year, moment.months, moment.month)
        elif moment.months > kind and _is_subtotal(moment, moments, kind):
            calendar.coarser.add(label)
    if kind > 12:
        calendar.notes.append(f"Periods such as {listing(list(calendar.periods)[:2])} are named by their first year.")
    if guessed := [label for label in calendar.periods if moments[label].century_guessed]:
        calendar.notes.append(f"Years have two digits: {guessed[0]} was read as {calendar.periods[guessed[0]]}.")
    return calendar


def _is_subtotal(period: Moment, moments: dict[str, Moment], kind: int) -> bool:
    """Whether a longer period may be set aside. Among years, "2003-2004" with neither of its years is data."""
    return kind < 12 or any(0 <= m.year - period.year < period.months // 12 for m in moments.values() if m.months == 12)
