"""A series as the evolving form sees it: on the working scale, with its calendar and the shape of its season."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core.timeline import step_of
from bayesdemo.decomposition import data
from bayesdemo.decomposition.filter.kalman import Sample
from bayesdemo.decomposition.scale import WorkingScale, by_time_of_year, first_days
from bayesdemo.demography import periods

# Before any data, the level is known to this many usual surprises and usual changes, and a stock's slope to this many.
_VAGUE_LEVEL, _VAGUE_SLOPE = 10.0, 3.0
# A count's trend seldom grows by more than this many usual surprises a year.
_COUNT_SLOPE = 0.6
# A step's prior is this many times the jump seen, so that the data alone decide its size.
_VAGUE_STEP = 5.0
# The season's first harmonic is about three times the second; later ones fall as 1/k.
_LATER_HARMONICS = 0.6
# A time of year that stands this many usual surprises from its neighbours, in most years, has an effect of its own.
_SHARP = 4.0
# A count that is large enough for chance not to matter seldom has a usual surprise over this share of itself.
_LARGEST_SURPRISE = 0.06


@dataclass(frozen=True)
class Series:
    scale: WorkingScale
    sample: Sample
    #: The first period's ordinal, and the parameters that this series has a use for.
    first: int
    parameters: tuple[str, ...]
    #: The Fourier terms by time of year, each scaled as a year's change in it is.
    harmonics: np.ndarray
    #: By time of year, the variance that a sharp peak or trough has beyond the noise.
    unsteady: np.ndarray
    #: The part of a usual surprise by which crises and changes of growth are measured. In small counts it is small.
    beyond_chance: Any

    @classmethod
    def of(cls, observed: xr.Dataset, *, cycle: bool) -> Self:
        """With whatever the search for breaks has left in `observed`."""
        scale, stock, seasons = WorkingScale.of(observed), observed.attrs["kind"] == "stock", data.seasons_of(observed)
        first, values = periods.ordinal(observed["time"].values[0]), scale.to_working(data.usable(observed))
        time_of_year, none = (first + np.arange(len(values))) % seasons, np.zeros(len(values))
        change = 1 + np.median(np.abs(np.diff(values[np.isfinite(values)])))
        sharp, unsteady = (np.roll(part, first) for part in _sharp_seasons(values, seasons))
        level_variance = (_VAGUE_LEVEL * change) ** 2 + sharp.max()
        slope_sd = _VAGUE_SLOPE * change if stock or seasons == 1 else _COUNT_SLOPE / seasons

        numbers = np.arange(2, seasons + 1) // 2
        angles = 2 * np.pi * np.outer(np.arange(seasons), numbers) / seasons
        harmonics = np.where(np.arange(seasons - 1) % 2, np.sin(angles), np.cos(angles)) / numbers
        at_first, centred = harmonics * np.where(numbers > 1, _LATER_HARMONICS, 1), np.eye(seasons) - 1 / seasons
        season = np.array([at_first @ at_first.T, harmonics @ harmonics.T, centred * sharp @ centred])

        jumps, excluded = observed["step"].values.copy(), observed["excluded"].values
        # What a stock gained or lost while it was excluded stays with it, and says nothing of its usual growth.
        jumps[1:] |= stock & excluded[:-1] & ~excluded[1:]
        gaps = pd.Series(values).bfill() - pd.Series(values).ffill().shift()
        steps = np.where(jumps & gaps.notna(), (_VAGUE_STEP * gaps) ** 2 + level_variance, 0)
        doubt, waves, unsteady = none, none, unsteady * (not stock)
        if "doubt" in observed:
            doubt, waves = observed["doubt"].values, observed["waves"].values
            values = np.where(data.censored(observed), observed["stand_in"].values, values)

        weekdays = scale.calendar is not None and seasons == 12 and scale.name == "log"
        days = _working_days(first, len(values), scale) if weekdays else none
        start = np.array([stock, level_variance, slope_sd**2])
        sample = Sample(values, doubt + unsteady[time_of_year], steps, waves, days, time_of_year, start, season)
        used = [
            "noise_size",
            "shock",
            "shock_half_life",
            "drift",
            "crisis_share",
            "crisis_lasting",
            "crisis_persistence",
        ]
        used += ["measurement_error", "stock_growth_half_life"] if stock else ["growth_drift", "growth_half_life"]
        used += ["season_size", "season_drift", "noise_january", "noise_april"] * (seasons > 1)
        used += ["cycle_size", "cycle_years"] * (cycle and step_of(observed) == 1) + ["working_day"] * weekdays
        root = (
            scale.origin / scale.unit + np.nanmean(scale.to_working(data.filled(observed)))
            if scale.name == "sqrt"
            else np.inf
        )
        beyond_chance = float(np.clip(_LARGEST_SURPRISE * root / 2, _LARGEST_SURPRISE, 1))
        return cls(scale, sample, first, tuple(used), harmonics, unsteady, beyond_chance)

    def __len__(self) -> int:
        return len(self.sample.values)

    @property
    def stock(self) -> bool:
        return bool(self.sample.start[0])

    @property
    def seasons(self) -> int:
        return len(self.unsteady)

    @property
    def coords(self) -> dict[str, np.ndarray]:
        return {"harmonic": np.arange(1, self.seasons)}

    def own(self, parameters: Mapping[Any, Any]) -> dict[str, Any]:
        return {name: parameters[name] for name in self.parameters}

    def ahead(self, horizon: int) -> Sample:
        """The periods after the data, none of them with a value."""
        first, none = self.first + len(self), np.zeros(horizon)
        time_of_year = (first + np.arange(horizon)) % self.seasons
        days = _working_days(first, horizon, self.scale) if "working_day" in self.parameters else none
        return Sample(none * np.nan, self.unsteady[time_of_year], none, none, days, time_of_year, *self.sample[-2:])


def _working_days(first: int, count: int, scale: WorkingScale) -> np.ndarray:
    """Each month's Mondays to Fridays beyond five in seven, times one percent on the working scale."""
    days = first_days(first, count + 1, 12)
    return (np.busday_count(days[:-1], days[1:]) - np.diff(days).astype(float) * 5 / 7) / (100 * scale.unit)


def _sharp_seasons(values: np.ndarray, seasons: int) -> tuple[np.ndarray, np.ndarray]:
    """By place in the year: the square of a sharp effect, and how much more than usual it varies from year to year."""
    apart = values - pd.Series(values).rolling(2 * min(seasons // 4, 2) + 1, 1, center=True).median().to_numpy()
    sharp = by_time_of_year(apart, seasons)
    sharp *= np.abs(sharp) > _SHARP
    changes = by_time_of_year(np.abs(apart[seasons:] - apart[:-seasons]), seasons) / data.MEDIAN_OF_ABSOLUTE_NORMAL
    return sharp**2, np.maximum(changes**2 / 2 - 1, 0) * (sharp != 0)
