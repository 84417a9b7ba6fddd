"""Age groups: choosing a set that counts nobody twice, and moving figures between groupings.

In arrays age is the last axis, and a grouping is given by its lower bounds.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

# Some life tables run to 130; anything higher is a code, such as 999 for "unknown".
OLDEST_AGE = 130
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
