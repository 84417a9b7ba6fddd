"""The evolving model laid over one series: its priors, and the arrays that the filter needs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesdemo.core.priors import LogNormal, Normal, Prior
from bayesdemo.core.timeline import step_of
from bayesdemo.decomposition import series
from bayesdemo.decomposition.kalman import CYCLE, LEVEL, MOVING, SHOCK, Sample
from bayesdemo.decomposition.rows import WIDTH
from bayesdemo.decomposition.scale import WorkingScale, first_days
from bayesdemo.decomposition.system import SETTINGS, Layout
from bayesdemo.demography import periods

# Before any data, the level is known to this many usual surprises and usual changes, and a stock's slope to this many.
_VAGUE_LEVEL, _VAGUE_SLOPE = 10.0, 3.0
# A count's trend seldom grows by more than this many usual surprises a year.
_COUNT_SLOPE = 0.6
# A step's prior is this many times the jump seen, so that the data alone decide its size.
_VAGUE_STEP = 5.0

#: The future may be calmer or rougher than the past. The data cannot say which, so these two keep their priors.
FUTURE_FACTORS = ("future_volatility", "future_drift")


@dataclass(frozen=True)
class Structure:
    """`sources` names, for each setting in use, the parameter behind it and the factor that converts its unit."""

    scale: WorkingScale
    layout: Layout
    sources: Mapping[str, tuple[str, float]]
    first: int
    #: On the working scale, with NaN for each period that the fit passes over.
    values: np.ndarray
    #: True of each period in which the level may jump.
    jumps: np.ndarray
    #: The chance that the last step lasts, and is not the start of a wave that will pass.
    step_lasts: float

    @classmethod
    def of(cls, observed: xr.Dataset, *, cycle: bool) -> "Structure":
        scale, stock = WorkingScale.of(observed), observed.attrs["kind"] == "stock"
        seasons = series.seasons_of(observed)
        years = 1 / seasons  # between censuses, the priors take each interval for a year
        first = periods.ordinal(observed["time"].values[0])
        values = scale.to_working(series.usable(observed))
        change = 1 + np.median(np.abs(np.diff(values[np.isfinite(values)])))
        slope_sd = _VAGUE_SLOPE * change if stock or seasons == 1 else _COUNT_SLOPE * years
        known = np.array([_VAGUE_LEVEL * change, slope_sd]) ** 2
        angles = 2 * np.pi * (first + np.arange(seasons)) / seasons
        year = np.column_stack([np.cos(angles), np.sin(angles)])
        layout = Layout(np.array([stock]), np.arange(2.0, seasons + 1) // 2, year, known)

        jumps = observed["step"].values.copy()
        if stock:
            # What a stock gained or lost while it was excluded stays with it, and says nothing of its usual growth.
            jumps[1:] |= observed["excluded"].values[:-1] & ~observed["excluded"].values[1:]
        sources = _sources(years, stock=stock, season=seasons > 1, cycle=cycle and step_of(observed) == 1)
        if observed.attrs["kind"] == "count" and seasons == 12 and scale.name == "log":
            sources["working_day"] = ("working_day", 1.0)
        values[observed["outlier"].values] = np.nan
        return cls(scale, layout, sources, first, values, jumps, observed.attrs.get("step_lasts", 1.0))

    @property
    def parameters(self) -> list[str]:
        return [name for name, _ in self.sources.values()]

    def settings(self, parameters: Mapping[Any, Any]) -> list[Any]:
        """In the order of `SETTINGS`, from numbers, arrays or PyTensor variables. Those not in use are zero."""
        sources = (self.sources.get(setting) for setting in SETTINGS)
        return [parameters[source[0]] * source[1] if source else 0.0 for source in sources]

    def settings_by_draw(self, posterior: xr.Dataset) -> np.ndarray:
        draws = {name: posterior[name].values for name in self.parameters}
        return np.column_stack(np.broadcast_arrays(*self.settings(draws)))

    def design(self, start: int, count: int) -> np.ndarray:
        """How each state shows in the value, for `count` periods from the one at place `start`."""
        design, seasons = np.zeros((count, WIDTH)), len(self.layout.year)
        design[:, [LEVEL, CYCLE]] = 1
        design[:, SHOCK] = not self.layout.stock[0]
        angles = 2 * np.pi * np.outer(self.first + start + np.arange(count), self.layout.harmonics) / seasons
        waves = np.where(np.arange(seasons - 1) % 2, np.sin(angles), np.cos(angles))
        design[:, MOVING : MOVING + seasons - 1] = waves
        return design

    def working_days(self, start: int, count: int) -> np.ndarray:
        """Each month's Mondays to Fridays beyond five in seven, times one percent on the working scale."""
        if "working_day" not in self.sources:
            return np.zeros(count)
        days = first_days(self.first + start, count + 1, 12)
        return (np.busday_count(days[:-1], days[1:]) - np.diff(days).astype(float) * 5 / 7) / (100 * self.scale.unit)

    def ahead(self, horizon: int) -> Sample:
        """The periods after the data, none of them with a value."""
        span = (len(self.values), horizon)
        return Sample(
            np.zeros(0), np.zeros(horizon, bool), self.design(*span), self.working_days(*span), np.zeros(horizon)
        )

    def sample(self) -> Sample:
        used = np.isfinite(self.values)
        steps = np.zeros(len(used))
        known = np.flatnonzero(used)
        for t in np.flatnonzero(self.jumps):
            after = np.searchsorted(known, t)
            if 0 < after < len(known):
                seen = abs(self.values[known[after]] - self.values[known[after - 1]])
                steps[t] = (_VAGUE_STEP * seen) ** 2 + self.layout.known[0]
        return Sample(self.values[used], used, self.design(0, len(used)), self.working_days(0, len(used)), steps)

    def with_breaks(self, outliers: set[int], steps: set[int]) -> "Structure":
        values, jumps = self.values.copy(), self.jumps.copy()
        values[list(outliers)], jumps[list(steps)] = np.nan, True
        return replace(self, values=values, jumps=jumps)

    def if_step_passes(self) -> "Structure":
        """With every value from the last step onward an outlier."""
        return self.with_breaks(set(range(np.flatnonzero(self.jumps)[-1], len(self.values))), set())


def _sources(years: float, *, stock: bool, season: bool, cycle: bool) -> dict[str, tuple[str, float]]:
    """A stock is the running sum of a flow, so what moves a count moves a stock's change: one state further in."""
    walk = float(np.sqrt(years))
    if stock:
        sources = {"value_sd": ("measurement_error", 1.0), "level_sd": ("noise", 1.0), "slope_sd": ("drift", walk)}
    else:
        sources = {"value_sd": ("noise", 1.0), "level_sd": ("drift", walk), "slope_sd": ("growth_drift", years * walk)}
    sources |= {
        "shock_ratio": ("shock", 1.0),
        "shock_half_life": ("shock_half_life", 1.0),
        "slope_half_life": ("stock_growth_half_life" if stock else "growth_half_life", 1 / years),
    }
    if season:
        sources |= {"season_sd": ("season_size", 1.0), "season_drift_sd": ("season_drift", walk)}
        sources |= {"noise_cosine": ("noise_january", 1.0), "noise_sine": ("noise_april", 1.0)}
    if cycle:
        sources |= {"cycle_sd": ("cycle_size", 1 / years if stock else 1.0), "cycle_period": ("cycle_years", 1 / years)}
    return sources


def default_priors() -> dict[str, Prior]:
    """The flow is the series itself or, for a stock, its change."""
    return {
        "noise": LogNormal(0.8, 0.8, about="sd of the passing part of the flow, in usual surprises"),
        "shock": LogNormal(1, 0.6, about="sd of the noise that lingers, over that of the noise that lasts one period"),
        "shock_half_life": LogNormal(1, 0.6, about="periods in which such a shock halves"),
        "drift": LogNormal(0.5, 1, about="sd of the lasting change in the flow over a year, in usual surprises"),
        "growth_drift": LogNormal(0.4, 1, about="sd of a year's change in a count's yearly growth, in usual surprises"),
        "growth_half_life": LogNormal(
            2, 1, about="years in which the growth of a count or a rate is expected to halve"
        ),
        "stock_growth_half_life": LogNormal(8, 1.2, about="years in which the growth of a stock is expected to halve"),
        "measurement_error": LogNormal(0.1, 1, about="sd of the error in one value of a stock, in usual surprises"),
        "season_size": LogNormal(1.5, 1, about="sd of the season's first Fourier coefficients, in usual surprises"),
        "season_drift": LogNormal(0.1, 1, about="sd of a year's change in those coefficients, in usual surprises"),
        "noise_january": Normal(0, 0.4, about="log of the factor by which the noise is larger at the year's start"),
        "noise_april": Normal(0, 0.4, about="log of the factor by which the noise is larger a quarter later"),
        "working_day": Normal(0, 0.5, about="percent added to a monthly count by a weekday in place of a weekend day"),
        "cycle_size": LogNormal(0.1, 1, about="sd of the cycle in the flow, in usual surprises"),
        "cycle_years": LogNormal(5, 0.4, about="length of the cycle in years, beyond the least of two periods"),
        "future_volatility": LogNormal(1, 0.25, about="size of all future disturbances, as a multiple of past ones"),
        "future_drift": LogNormal(1.2, 0.6, about="further multiple for future changes in the trend's growth"),
    }
