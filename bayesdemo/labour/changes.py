"""The observed rates as the likelihood sees them.

Counting back from the last year, anchor years lie about five years apart. The changes between anchors are the cohort
transitions. A year between two anchors tells only how far the rates stray from a straight path.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
import xarray as xr

from bayesdemo.labour.ages import STEP
from bayesdemo.labour.levels import MARGIN, to_level

#: Changes that ended longer ago than this belong to another labour market, and are not learned from.
MEMORY_YEARS = 25
#: A change over fewer years is mostly survey error.
SHORTEST_CHANGE = 3
#: The variance of a change is this many times larger where the one before it, which would help explain it, is unknown.
UNGUIDED = 1.5
# A year looks interpolated if this share of its rates lie within rounding (0.1%) of the line between its neighbours.
_STRAIGHT_SHARE, _STRAIGHT_WITHIN = 0.8, 0.00101
# A year's change is a jump if it is this many times the series' usual one, of which there must be a few to judge by.
_JUMP, _FEWEST_CHANGES = 3.5, 5
# And if it is this large: in points for the rates, and as a share for the population.
LEAST_JUMP_IN_RATES, LEAST_JUMP_IN_POPULATION = 4.0, 0.03


@dataclass(frozen=True, eq=False)
class Changes:
    """One row for each change, of (row, sex, age): from `start`, reached at `pace`, the levels moved by `change`.

    `steps` is its length in five years, and `size` its variance relative to that of the shocks.
    """

    years: np.ndarray
    start: np.ndarray
    pace: np.ndarray
    change: np.ndarray
    steps: np.ndarray
    size: np.ndarray

    @classmethod
    def of(cls, rows: list[tuple], cells: tuple[int, ...]) -> Self:
        rows = [row for row in rows if np.isfinite(row[3]).any()]
        years, start, pace, change, steps, size = (np.array([row[part] for row in rows]) for part in range(6))
        start, pace, change = (array.reshape(-1, *cells) for array in (start, pace, change))
        return cls(years.astype(int), start, pace, change, steps.reshape(-1, 1, 1), size.reshape(-1, 1, 1))


@dataclass(frozen=True, eq=False)
class Record:
    """`rates` is of (year, sex, age), with NaN where unknown, and holds only years that have some."""

    years: np.ndarray
    rates: np.ndarray

    @classmethod
    def of(cls, observed: xr.Dataset) -> Self:
        rates = usable(observed["participation_rate"])
        return cls(rates["time"].values, rates.values)

    def until(self, year: int) -> Self:
        return type(self)(self.years[self.years <= year], self.rates[self.years <= year])

    @cached_property
    def levels(self) -> np.ndarray:
        """A rate at 0 or 1 has no level to learn from."""
        return np.where((self.rates >= MARGIN) & (self.rates <= 1 - MARGIN), to_level(self.rates), np.nan)

    @cached_property
    def breaks(self) -> np.ndarray:
        """The jump into each year that is a break in the series, and zero for the other years."""
        measured = ~(self.interpolated[1:] | self.interpolated[:-1])
        return jumps(self.years, self.levels, LEAST_JUMP_IN_RATES, measured)

    @cached_property
    def anchors(self) -> list[int]:
        return anchors(self.years, np.isnan(self.rates).mean(axis=(1, 2)))

    @cached_property
    def interpolated(self) -> np.ndarray:
        """For each year, whether it looks filled in between its neighbours rather than measured."""
        share = (np.diff(self.years)[:-1] / (self.years[2:] - self.years[:-2]))[:, None, None]
        bend = np.abs(self.rates[1:-1] - (1 - share) * self.rates[:-2] - share * self.rates[2:])
        straight = (bend < _STRAIGHT_WITHIN).sum(axis=(1, 2)) > _STRAIGHT_SHARE * np.isfinite(bend).sum(axis=(1, 2))
        return np.isin(self.years, self.years[1:-1][straight])

    def latest(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's last known rate, and how many years before the last year it dates from."""
        position = len(self.years) - 1 - np.isfinite(self.rates[::-1]).argmax(axis=0)
        return np.take_along_axis(self.rates, position[None], axis=0)[0], self.years[-1] - self.years[position]

    def pace(self, anchor: int) -> np.ndarray:
        """The change that led up to an anchor, for each five years; none where it is unknown."""
        position = self.anchors.index(anchor)
        if position == 0:
            return np.zeros(self.levels.shape[1:])
        before = self.anchors[position - 1]
        return np.nan_to_num(self._change(before, anchor)) * STEP / self._span(before, anchor)

    def changes(self) -> Changes:
        """From anchor to anchor."""
        rows = []
        for start, end in self._remembered():
            steps = self._span(start, end) / STEP
            size = steps * (UNGUIDED if start == self.anchors[0] else 1)
            rows.append((self.years[end], self.levels[start], self.pace(start), self._change(start, end), steps, size))
        return Changes.of(rows, self.rates.shape[1:])

    def departures(self) -> Changes:
        """Each year between anchors, from the straight path between the year before it and the next anchor."""
        rows = []
        for start, end in self._remembered():
            measured = [year for year in range(start + 1, end) if not self.interpolated[year]]
            for before, year in pairwise([start, *measured]):
                share, size = bridge(self._span(before, year), self._span(before, end))
                departure = self._change(before, year) - share * self._change(before, end)
                rows.append((self.years[year], self.levels[year] - departure, 0 * departure, departure, 0, size))
        return Changes.of(rows, self.rates.shape[1:])

    def _change(self, start: int, end: int) -> np.ndarray:
        """A break is no change in participation."""
        return self.levels[end] - self.levels[start] - self.breaks[start + 1 : end + 1].sum(axis=0)

    def _remembered(self) -> list[tuple[int, int]]:
        return [(start, end) for start, end in pairwise(self.anchors) if self._span(end, -1) < MEMORY_YEARS]

    def _span(self, start: int, end: int) -> int:
        return int(self.years[end] - self.years[start])


def usable(values: xr.DataArray) -> xr.DataArray:
    """Without the years that are excluded or empty."""
    return values.isel(time=~values["excluded"].values).dropna("time", how="all")


def anchors(years: np.ndarray, missing: np.ndarray | float = 0.0) -> list[int]:
    """Positions of years about a step apart, back from the last. Years with a smaller share `missing` are preferred."""
    chosen = [len(years) - 1]
    while (back := years[chosen[0]] - years).max() >= SHORTEST_CHANGE:
        fault = np.abs(back - STEP) + STEP * missing
        chosen.insert(0, int(np.where(back >= SHORTEST_CHANGE, fault, np.inf).argmin()))
    return chosen


def jumps(years: np.ndarray, values: np.ndarray, least: float, measured: np.ndarray | bool = True) -> np.ndarray:
    """For each year of (year, sex, age), its change beyond the usual one if that is far out of line, and else zero."""
    changes, found = np.ma.masked_invalid(np.diff(values, axis=0)), np.zeros(values.shape)
    judged = (np.diff(years) == 1) & (changes.count(axis=(1, 2)) > 0)
    if (judged & measured).sum() >= _FEWEST_CHANGES:
        unusual = changes - np.ma.median(changes[judged & measured], axis=0)
        size = np.sqrt((unusual**2).mean(axis=(1, 2)).filled(0))
        far = judged & (size > max(_JUMP * np.median(size[judged & measured]), least))
        found[1:][far] = unusual[far].filled(0)
    return found


def bridge(years: float, span: float) -> tuple[float, float]:
    """For a random walk tied at both ends of `span`: the share of the way after `years`, and the variance there."""
    return years / span, years * (span - years) / span


def between_anchors(years: np.ndarray) -> np.ndarray:
    """Weights of (year, year) that turn independent departures into such walks, for years counted from an anchor."""
    weights, before = np.zeros((years.size, years.size)), 0
    for row, year in enumerate(years):
        start = (year - 1) // STEP * STEP
        share, variance = bridge(year - max(before, start), start + STEP - max(before, start))
        if before > start:
            weights[row] = (1 - share) * weights[row - 1]
        weights[row, row], before = np.sqrt(variance), year
    return weights
