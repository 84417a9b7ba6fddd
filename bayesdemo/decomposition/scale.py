"""The scale on which the evolving form works: transformed, per day where that matters, in units of surprise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesdemo.core import phrases
from bayesdemo.decomposition import data
from bayesdemo.demography import periods

_DAYS_IN_YEAR = 365.25
# Anscombe's (1948) offset, which makes the variance of a Poisson count's square root nearly constant.
_ANSCOMBE = 3 / 8
# Surprises are capped at this quantile, or so many medians, before they are averaged, so that outliers and crises count
# for little. The factor turns that capped mean into a standard deviation for normal data.
_CAP, _CAP_IN_MEDIANS, _CAPPED_MEAN_TO_SD = 0.9, 2.5, 1.32
# With fewer surprises than this, a small mean may be luck, and the floors below apply: a fraction of the level of a
# count or a rate, and of the change in a stock.
_ENOUGH_SURPRISES = 8
_LEAST_OF_LEVEL, _LEAST_OF_CHANGE = 0.02, 0.1
# A series without any noise, such as an interpolated one, still needs a unit.
_LEAST_UNIT = 1e-6
# From figures rounded to thousands, to those with six decimals.
_DECIMAL_PLACES = range(-3, 7)
# A share that touches 0, or comes this near its ceiling, is given this much room, as a part of the ceiling.
_ROOM = 0.02
# The standard errors by which the data must show that they do, or do not, follow the lengths of the months.
_CLEAR = 4.0


@dataclass(frozen=True)
class WorkingScale:
    """Arrays have time as their last axis. `start` is the place of their first period among those observed."""

    name: data.Scale
    #: The first period's ordinal and the periods in a year, where values are divided by their period's length.
    calendar: tuple[int, int] | None
    whole: bool
    bounds: tuple[float, float]
    offset: float
    origin: float = 0.0
    unit: float = 1.0
    #: The noise that rounding, or chance in a small count, is bound to bring. A shift of this size is no break.
    grain: float = 0.0

    @classmethod
    def of(cls, observed: xr.Dataset) -> "WorkingScale":
        values, seasons, name = data.usable(observed), data.seasons_of(observed), observed.attrs["scale"]
        whole, bounds = bool(np.all(values == np.round(values), where=np.isfinite(values))), bounds_of(observed)
        offset = _ANSCOMBE * whole if name == "sqrt" else 0.0
        if name == "logit" and np.any((values == 0) | (values > (1 - _ROOM) * bounds[1])):
            offset = _ROOM * bounds[1]
        calendar = (periods.ordinal(observed["time"].values[0]), seasons)
        plain = cls(name, calendar, whole, bounds, offset)
        plain = plain if plain._follows_lengths(observed) else replace(plain, calendar=None)
        transformed = plain.to_working(data.filled(observed))
        known = transformed[np.isfinite(transformed)]
        size = 1.0 if name in ("log", "logit") else np.mean(np.abs(known)) or 1.0
        unit = _usual_surprise(transformed, seasons, size, stock=observed.attrs["kind"] == "stock")
        toward_the_middle = np.where(values > bounds[1] / 2, -0.5, 0.5) * _rounding(values)
        grain = np.nanmedian(np.abs(plain.to_working(values + toward_the_middle) - transformed))
        if whole and name == "sqrt":
            grain = max(grain, data.SD_OF_POISSON_ROOT)
        unit = max(unit, grain) if data.censored(observed).any() else unit
        return replace(plain, origin=float(np.median(known[:3])), unit=unit, grain=grain / unit)

    def _follows_lengths(self, observed: xr.Dataset) -> bool:
        """A count does, and a rate does not, unless the kind was a guess and the months clearly show otherwise."""
        kind, values, seasons = observed.attrs["kind"], data.usable(observed), data.seasons_of(observed)
        if seasons == 1 or kind == "stock" or self.name == "logit":
            return False
        if observed.attrs["kind_stated"] or seasons < 12 or self.name != "log":
            return kind == "count"
        seen, lengths = (by_time_of_year(np.diff(np.log(x), 2), 12) for x in (values, self.lengths(0, len(values))))
        with np.errstate(all="ignore"):
            slope = seen @ lengths / (lengths @ lengths)
            error = np.std(seen - slope * lengths) / np.linalg.norm(lengths)
        expected = kind == "count"
        return expected != bool(abs(slope - expected) > max(_CLEAR * error, 2 * abs(slope - (not expected))))

    def lengths(self, start: int, count: int) -> np.ndarray:
        """Each period's length as a fraction of the average one."""
        if self.calendar is None:
            return np.ones(count)
        first, seasons = self.calendar
        return np.diff(first_days(first + start, count + 1, seasons)).astype(float) * seasons / _DAYS_IN_YEAR

    def to_working(self, values: np.ndarray, start: int = 0) -> np.ndarray:
        values = values / self.lengths(start, values.shape[-1]) + self.offset
        if self.name == "logit":
            values = values / (self.bounds[1] + 2 * self.offset - values)
        if self.name != "linear":
            values = np.sqrt(values) if self.name == "sqrt" else np.log(values)
        return (values - self.origin) / self.unit

    def to_data(self, xp: Any, working: Any, lengths: Any = 1.0) -> Any:
        values = self.origin + self.unit * working
        if self.name == "logit":
            values = (self.bounds[1] + 2 * self.offset) * (1 + xp.tanh(values / 2)) / 2
        elif self.name != "linear":
            values = xp.exp(values) if self.name == "log" else xp.maximum(values, 0) ** 2
        return xp.clip((values - self.offset) * lengths, *self.bounds)

    def as_recorded(self, xp: Any, working: Any, lengths: Any) -> Any:
        """Small counts are whole numbers."""
        values = self.to_data(xp, working, lengths)
        return xp.floor(values + 0.5) if self.whole and self.name == "sqrt" else values

    def components(self, xp: Any, paths: Mapping[str, Any], lengths: Any) -> list[Any]:
        """In the data's unit, each as what it adds to those before it, so that they sum on any scale."""
        trend, season, cycle = paths["trend"], paths["seasonal"], paths["cycle"]
        first, second = self.to_data(xp, trend), self.to_data(xp, trend + season, lengths)
        return [first, second - first, self.to_data(xp, trend + season + cycle, lengths) - second]

    def log_slope(self, values: np.ndarray) -> np.ndarray:
        """The logarithm of the derivative of `to_working`, which carries a density back to the data's unit."""
        lengths = self.lengths(0, len(values))
        values = values / lengths + self.offset
        if self.name == "sqrt":  # at an exact zero the root has no finite slope; the noise there is about a unit wide
            values = 2 * np.maximum(np.sqrt(values), self.unit)
        elif self.name == "logit":
            values = values * (1 - values / (self.bounds[1] + 2 * self.offset))
        return -np.log(self.unit * lengths * (1 if self.name == "linear" else values))

    def describe(self) -> str:
        scale, surprise = {
            "log": ("a logarithmic scale, so its components multiply", f"{100 * self.unit:.2g}% of the value"),
            "sqrt": ("a square-root scale, as it comes near zero", f"{self.unit:.2g} on that scale"),
            "logit": ("a scale of log odds, which keeps it within its range", f"{self.unit:.2g} on that scale"),
            "linear": ("its own scale", phrases.number(self.unit, 2)),
        }[self.name]
        lengths = f", allowing for the days in each {periods.PERIOD_NAMES[self.calendar[1]]}" if self.calendar else ""
        return f"The series was modelled on {scale}{lengths}. Its usual surprise, the priors' unit, is {surprise}."


def bounds_of(observed: xr.Dataset) -> tuple[float, float]:
    """The least and the most that the series can be."""
    return -np.inf if observed.attrs["signed"] else 0.0, observed.attrs.get("ceiling") or np.inf


def first_days(first: int, count: int, seasons: int) -> np.ndarray:
    """The date on which each of `count` periods starts, from the one with the ordinal `first`."""
    months = np.arange(first, first + count) * (12 // seasons)
    return (np.datetime64("0000-01") + months).astype("datetime64[D]")


def by_time_of_year(values: np.ndarray, seasons: int) -> np.ndarray:
    """What most years show at each place in the year, counted from the first value; zero if fewer than two do."""
    ranked = [np.sort(_finite(values[place::seasons])) for place in range(seasons)]
    return np.array([min(x[(len(x) - 1) // 2], x[len(x) // 2], key=abs) if len(x) > 1 else 0.0 for x in ranked])


def _usual_surprise(values: np.ndarray, seasons: int, size: float, *, stock: bool) -> float:
    """The standard deviation of what one period's flow brings that is neither trend nor season, roughly."""
    known = np.flatnonzero(np.isfinite(values))
    changes = np.diff(np.diff(values) if stock else values)
    # Each difference doubles the variance of independent surprises.
    surprises = _finite(changes[seasons:] - changes[:-seasons]) / 2
    if seasons == 1 or surprises.size < _ENOUGH_SURPRISES:
        flows = np.diff(values[known]) / np.diff(known) if stock else values[known]
        surprises = np.diff(flows) / np.sqrt(2)
    sizes = np.abs(surprises - np.median(surprises))
    cap = min(np.quantile(sizes, _CAP), _CAP_IN_MEDIANS * np.median(sizes) or np.inf)
    unit = _CAPPED_MEAN_TO_SD * np.minimum(sizes, cap).mean() or sizes.mean()
    if sizes.size < _ENOUGH_SURPRISES:
        change = np.mean(np.abs(np.diff(values[known]) / np.diff(known)))
        unit = max(unit, _LEAST_OF_CHANGE * change if stock else _LEAST_OF_LEVEL * size)
    return float(max(unit, _LEAST_UNIT * size))


def _rounding(values: np.ndarray) -> float:
    """The largest power of ten of which every value is a multiple."""
    known = _finite(values)
    return next((10.0**-places for places in _DECIMAL_PLACES if np.array_equal(np.round(known, places), known)), 0.0)


def _finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]
