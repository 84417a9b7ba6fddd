"""Age groups: reading their labels, choosing a set that counts nobody twice, and moving figures between groupings.

In arrays age is the last axis, and a grouping is given by its lower bounds.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, Literal, NamedTuple, Self

import numpy as np

from bayesdemo.demography.spelling import TOTALS, UNKNOWNS, any_of, fold, without_footnote, words

if TYPE_CHECKING:
    import xarray as xr

# Some life tables run to 130; anything higher is a code, such as 999 for "unknown".
OLDEST_AGE = 130
# "12-" in a fertility table is "12 or younger"; "100-" in a population table is "100 or older".
YOUNGEST_OPEN_AGE = 45
# "65+" is kept in preference to 65-69 and 70-74, which leave people out; "15+" never stands in for a whole table.
FEW_PARTS = 3
# Where an open group needs a width, it reaches this age, near the end of most lives, and is no narrower than this.
CLOSING_AGE, LEAST_OPEN_WIDTH = 90, 5


class AgeGroup(NamedTuple):
    """`width` is inf for an open group, and NaN where the label gives the lower bound alone."""

    lower: int
    width: float

    @property
    def upper(self) -> float:
        return self.lower + self.width

    def __str__(self) -> str:
        if math.isinf(self.width):
            return f"{self.lower}+"
        return f"{self.lower}-{self.upper - 1:.0f}" if self.width > 1 else str(self.lower)


# "open" is an open group whose label does not say where it starts.
type Age = AgeGroup | Literal["total", "unknown", "open"]

_YEARS = re.compile(
    any_of(
        """y, yr, yrs, year, years, year old, years old, years of age, jahr, jahre, jahren, jährige, jaehrige, an, ans,
        año, años, anno, anni, år, jaar, lat, let, рік, роки, років, року, р, год, года, лет, година, години, г"""
    )
)
_FILLERS = re.compile(
    any_of(
        """age, ages, aged, from, x, alter, von, de, d, edad, edades, las, los, les, âges, вік, віком, у віці, від,
        возраст, возраста, возрасты, в возрасте, от, възраст, възрасти, на, од, возрасти, groups, altersgruppen"""
    )
)
# Each phrase becomes a sign, so that a handful of patterns serve every language. Order matters.
_SIGNS = [
    (sign, re.compile(any_of(phrases)))
    for sign, phrases in (
        ("-<", "bis unter, to under, to less than, and under, à moins, a menos"),
        (
            "+",
            """and over, and older, and above, and more, and up, or over, or older, or more, or above, plus, und mehr,
            und älter, und aelter, oder mehr, oder älter, et plus, ou plus, y más, o más, e più, e oltre, ou mais,
            i więcej, a více, og derover, og over, eller eldre, of ouder,
            і старше, і старші, та старше, та старші, і більше, и старше, и более, и повече, и над,
            и повеќе""",
        ),
        (">=", "ab"),
        ("<=", "or less, or younger, and younger, und jünger, ou moins, y menos"),
        (
            "<",
            "under, less than, below, unter, moins, menos, menor, menores, моложе, молодше, менее, менше, под",
        ),
        (">", "over, above, more than, older than, über, más, mayores, старше, понад, над"),
        ("-", "to, t, through, bis, à, до"),
    )
]
_CODES = {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_SHAPE = re.compile(r"(?P<before>[<>]=?|-<?|\+)?(?P<first>\d{1,3})(?:(?P<link>-<?| )(?P<last>\d{1,3}))?(?P<after>.*)")
# As R and pandas cut ages: "[0,5)", "[85.0, inf)".
_HALF_OPEN = re.compile(r"\[(\d+)(?:\.0)?, ?(?:(\d+)(?:\.0)?|[Ii]nf)\)")
_TOKEN = re.compile(r"\d+|[^\W\d_]+|[-+<>=.,/%]")


def _signs(label: str) -> tuple[str, bool]:
    """The label as numbers and signs, and whether it named its unit: "5 to 9 years" gives ("5-9", True)."""
    text = without_footnote(label).rpartition(":")[2].replace("≥", ">=").replace("≤", "<=")
    if cut := _HALF_OPEN.fullmatch(text):
        return f"{cut[1]}-<{cut[2]}" if cut[2] else f"{cut[1]}+", True
    text = re.sub(r"^age_[a-z0-9]+_(?=y|total)|(?<=\d)\.0+$|(?<=\d)-(?=ja)|(?<=\D)\.", " ", fold(text))
    text = re.sub(r"\by[_ ]?(lt|le|gt|ge)(?=\d)", lambda match: f"y {_CODES[match[1]]}", text)
    # "y" is Eurostat's prefix and the Spanish "and", so phrases are also looked for before units are removed.
    text = _SIGNS[1][1].sub("+", " ".join(_TOKEN.findall(text)).replace("plus de", "over"))
    text, units = _YEARS.subn(" ", text)
    text = " ".join(_FILLERS.sub(" ", text).split())
    for sign, phrases in _SIGNS:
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
        case "<" | "-<", "":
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
    if text in TOTALS or words(label) == "t":
        return "total"
    if text in UNKNOWNS or words(label) in UNKNOWNS:
        return "unknown"
    if text in ("open", "open - ended class"):
        return "open"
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


def infer_widths(lowers: Sequence[int] | np.ndarray) -> np.ndarray:
    """Widths from sorted lower bounds alone; the last is NaN. A break in a regular run is a gap, not a wider group."""
    steps = np.diff(np.asarray(lowers, dtype=float))
    widths = np.append(steps, np.nan)[: len(lowers)]
    before, step, after = steps[:-2], steps[1:-1], steps[2:]
    gap = (before == after) & ((before == 1) | (step == 2 * before))
    widths[1:-2][gap] = before[gap]
    return widths


def overlap(groups: Iterable[AgeGroup]) -> bool:
    ordered = sorted(set(groups))
    return any(younger.upper > older.lower for younger, older in pairwise(ordered))


def finest_partition(groups: Iterable[AgeGroup]) -> list[AgeGroup]:
    """Groups that do not overlap: those that cover the most ages, and of such sets the most detailed."""
    ordered = sorted(set(groups), key=lambda group: (group.upper, group.lower))
    best: list[tuple[float, int, list[AgeGroup]]] = [(0, 0, [])]
    for group in ordered:
        if len({part.lower for part in ordered if group.lower <= part.lower and part.upper <= group.upper}) > FEW_PARTS:
            continue
        covered, count, chosen = max(entry for entry in best if not entry[2] or entry[2][-1].upper <= group.lower)
        best.append((covered + years_spanned(group), count + 1, [*chosen, group]))
    return max(best)[2]


def merge_overlapping(groups: Iterable[AgeGroup]) -> list[AgeGroup]:
    """The narrowest groups of which each given group lies within one."""
    merged: list[AgeGroup] = []
    for group in sorted(set(groups)):
        if merged and group.lower < merged[-1].upper:
            merged[-1] = AgeGroup(merged[-1].lower, max(merged[-1].upper, group.upper) - merged[-1].lower)
        else:
            merged.append(group)
    return merged


def years_spanned(group: AgeGroup) -> float:
    """The width, with an open group closed at the oldest age so that widths can be added."""
    return min(group.upper, OLDEST_AGE + 1) - group.lower


def membership(ages: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Ones and zeros of (age, group), so that `counts @ membership` sums ages into the groups that hold them."""
    return (np.searchsorted(groups, ages, side="right")[:, None] - 1 == np.arange(len(groups))).astype(float)


def midpoints(ages: np.ndarray) -> np.ndarray:
    """The open group is taken to be as wide as the one before it."""
    return ages + np.diff(ages, append=2 * ages[-1] - ages[-2]) / 2


def interpolation(knots: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Weights of (knot, point): `values @ interpolation` is linear between the knots, and flat beyond them."""
    return np.array([np.interp(points, knots, row) for row in np.eye(len(knots))])


def regroup(counts: np.ndarray, ages: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Counts in other groups, whose open one starts no later. A group that must be split keeps its total."""
    if np.isin(groups, ages).all():
        return counts @ membership(ages, groups)

    from scipy.interpolate import PchipInterpolator

    # A monotone curve through the cumulative counts gives smooth shares, none of them negative.
    younger = np.cumsum(counts, axis=-1) - counts
    younger = PchipInterpolator(ages, younger, axis=-1)(groups)
    return np.maximum(np.diff(younger, axis=-1, append=counts.sum(axis=-1, keepdims=True)), 0)


def ratio(numerator: np.ndarray, denominator: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
    """A quotient that takes a stated value where there is nobody to divide by."""
    result = np.full(np.broadcast_shapes(np.shape(numerator), np.shape(denominator)), otherwise, dtype=float)
    return np.divide(numerator, denominator, out=result, where=denominator > 0)


@dataclass(frozen=True, eq=False)
class AgeGroups:
    """Adjoining groups of any widths. The last is `last_width` wide, which is infinite if it is open."""

    lower: np.ndarray
    last_width: float

    @classmethod
    def of(cls, observed: "xr.Dataset", dim: str = "age") -> Self:
        return cls(observed[dim].values, float(observed[f"{dim}_width"][-1]))

    @property
    def open(self) -> bool:
        return bool(np.isinf(self.last_width))

    @cached_property
    def widths(self) -> np.ndarray:
        last = max(CLOSING_AGE - self.lower[-1], LEAST_OPEN_WIDTH) if self.open else self.last_width
        return np.append(np.diff(self.lower), last).astype(float)

    @cached_property
    def middles(self) -> np.ndarray:
        return self.lower + self.widths / 2

    @cached_property
    def labels(self) -> list[str]:
        widths = [*self.widths[:-1], self.last_width]
        return [str(AgeGroup(*group)).replace("-", "–") for group in zip(self.lower, widths, strict=True)]

    def moved(self, years: float) -> np.ndarray:
        """The share of each group (row) that is in each group (column) `years` later, if spread evenly within it."""
        upper = self.lower + self.widths
        reach = np.append(upper[:-1], np.inf) if self.open else upper
        overlap = np.minimum(upper[:, None] + years, reach) - np.maximum(self.lower[:, None] + years, self.lower)
        return np.maximum(overlap, 0) / self.widths[:, None]

    def entering(self, years: float) -> np.ndarray:
        """How many years of each group's width are filled, `years` later, by people now too young for any group."""
        return np.clip(self.lower[0] + years - self.lower, 0, self.widths)
