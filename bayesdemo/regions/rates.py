"""Regional mortality and fertility: the whole's rates, times each region's smooth departure from them."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core.priors import Beta, LogNormal
from bayesdemo.core.process import Array, Arrays, Future
from bayesdemo.core.timeline import step_of
from bayesdemo.demography.ages import ratio
from bayesdemo.errors import Notes
from bayesdemo.fertility import outcomes as fertility
from bayesdemo.mortality import outcomes as mortality
from bayesdemo.regions import modes
from bayesdemo.regions.counts import Counts
from bayesdemo.regions.data import RATES
from bayesdemo.regions.departures import LATEST_STEPS, Record, common_priors, priors_of
from bayesdemo.regions.forecast import RegionalForecast, RegionalMortalityForecast
from bayesdemo.regions.gaps import weights_of
from bayesdemo.regions.model import Regional, with_total

_DIMS = ("time", "region", "sex", "age")
_SLOW = Beta(16, 1.5)
# Deaths and births are close to Poisson counts.
_COMMON_PRIORS = common_priors(chance=LogNormal(1, 0.1), likeness=LogNormal(60, 0.7))


@dataclass(frozen=True, kw_only=True, repr=False)
class RegionalRates(Regional):
    #: The column that counts the events, and the whole's variable that holds their underlying rate.
    events: ClassVar[str]
    underlying: ClassVar[str]
    #: The number of modes, and the years of age over which a departure stays alike.
    modes: ClassVar[int]
    reach: ClassVar[float]

    def departures(self, counts: Counts, national: xr.Dataset, notes: Notes) -> xr.Dataset:
        years, ages = national["time"].values, national["age"].values
        whole_events, whole_exposure = self.counts_of_whole(national)
        column = next(name for name in counts.figures if RATES.get(name, name) == self.events)
        size = next(iter(counts.figures))

        def on_grid(values: np.ndarray, of_people: bool = False) -> np.ndarray:
            return counts.on_grid(values, years, *self.grid(national, of_people))

        def shared(whole: np.ndarray, values: np.ndarray) -> np.ndarray:
            """The whole's model has checked its own figures, and put them in its own units."""
            return whole[:, None] * ratio(values, values.sum(axis=1, keepdims=True), 0)

        exposure = shared(whole_exposure, on_grid(weights_of(counts.sizes) * ~np.isnan(counts.sizes), of_people=True))
        events = shared(whole_events, on_grid(counts.figures[column]))
        events[on_grid(counts.estimated[column]) + on_grid(counts.estimated[size], of_people=True) > 0] = np.nan
        expected = exposure * ratio(whole_events, whole_exposure)[:, None]
        expected[national["excluded"].values] = np.nan

        recent = slice(-LATEST_STEPS, None)
        middles = ages + np.diff(ages, append=2 * ages[-1] - ages[-2]) / 2
        weights = np.nansum(whole_events[recent], axis=0)
        patterns, log_usual = modes.smooth_modes(middles, weights, reach=self.reach, count=self.modes)
        seen, counting = modes.departures_of(events[recent], expected[recent], patterns)
        latest = (
            pd.DataFrame(exposure.reshape(len(years), -1)).ffill().fillna(0).to_numpy()[-1].reshape(exposure.shape[1:])
        )
        kinds = np.array(["level", *["age"] * (len(patterns) - 1)])
        record = Record.sized(seen, counting, latest.sum(axis=(1, 2)), log_usual, kinds, step_of(national))
        arrays = {
            "events": (_DIMS, np.where(on_grid(counts.withheld[column]) > 0, np.nan, events)),
            "exposure": (_DIMS, exposure),
            "latest": (_DIMS[1:], latest),
            "pattern": (("mode", *_DIMS[2:]), patterns),
        }
        return record.labelled(years[recent]).assign(arrays).assign_coords(age=ages)

    def shared_out(
        self,
        future: Future,
        whole: Arrays,
        record: Record,
        national: xr.Dataset,
        regional: xr.Dataset,
        scenario: Mapping[str, Any],
    ) -> Arrays:
        xp, dims, rate = future.xp, self.cell_dims, whole[self.underlying]
        exposure, patterns = self._cells(regional["latest"].values), self._cells(regional["pattern"].values)
        departure = record.unfold(future) @ patterns.reshape(len(patterns), -1)
        relative = xp.exp(departure).reshape((future.draws, -1, *exposure.shape))
        # Scaled so that the regions' expected counts add up to the whole's.
        rates = rate[:, :, None] * relative / _weighed(relative, exposure)[:, :, None]
        expected = rates * exposure
        events = future.poisson("events", expected, "time", "region", *dims) if self.is_counted(scenario) else expected
        arrays = with_total(xp, rate, rates), with_total(xp, events.sum(axis=2), events)
        return self.outcomes(xp, *arrays, with_total(np, exposure.sum(axis=0), exposure, 0), national)

    def together(self, draws: xr.Dataset, national: xr.Dataset, regional: xr.Dataset) -> Arrays:
        exposure, recorded = self._cells(regional["latest"].values), self.variables[0]
        events = (draws[recorded].values * exposure).sum(axis=2)
        rate = _weighed(draws[self.underlying].values, exposure)
        return self.outcomes(np, rate, events, exposure.sum(axis=0), national)

    def without_chance(self, draws: xr.Dataset, national: xr.Dataset, regional: xr.Dataset) -> dict[str, Any]:
        rates = draws[self.underlying].values.astype(float)
        arrays = self.outcomes(np, rates, rates, np.ones(1), national)
        return {name: draws[name].copy(data=array) for name, array in arrays.items()}

    def is_counted(self, scenario: Mapping[str, Any]) -> bool:
        return True

    def _cells(self, array: np.ndarray) -> np.ndarray:
        """An array that ends in (sex, age), with the dimensions that the whole's model has."""
        return array if "sex" in self.cell_dims else array[..., 0, :]

    cell_dims: ClassVar[tuple[str, ...]]

    @abstractmethod
    def counts_of_whole(self, national: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        """Its events and exposure, of (time, sex, age)."""

    @abstractmethod
    def grid(self, national: xr.Dataset, of_people: bool) -> tuple[Any, ...]:
        """The sexes and ages for `Counts.on_grid`."""

    @abstractmethod
    def outcomes(self, xp: Any, rate: Array, events: Array, exposure: np.ndarray, national: xr.Dataset) -> Arrays: ...


def _weighed(rates: Array, exposure: np.ndarray) -> Array:
    """The mean over regions, of (draw, time, region, ...). Where nobody is exposed, they count alike."""
    return (rates * ratio(exposure, exposure.sum(axis=0), 1 / len(exposure))).sum(axis=2)


@dataclass(frozen=True, kw_only=True, repr=False)
class RegionalMortality(RegionalRates):
    own_priors = (
        priors_of("level", "log mortality", spread=0.065, persistence=_SLOW)
        | priors_of("age", "the profile of log mortality over sex and age", spread=0.03, persistence=_SLOW)
        | _COMMON_PRIORS
    )
    variables = ("death_rate", "force_of_mortality", "life_expectancy", "qx")
    events, underlying, cell_dims = "deaths", "force_of_mortality", ("sex", "age")
    modes, reach = 7, 25
    forecast_type = RegionalMortalityForecast

    def counts_of_whole(self, national: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        return national["deaths"].values, national["exposure"].values

    def grid(self, national: xr.Dataset, of_people: bool) -> tuple[Any, ...]:
        return national["sex"].values, national["age"].values

    def outcomes(self, xp: Any, rate: Array, events: Array, exposure: np.ndarray, national: xr.Dataset) -> Arrays:
        return mortality.published(xp, rate, events, exposure, national)

    def regional_history(self, national: xr.Dataset, regional: xr.Dataset) -> Arrays:
        return mortality.recorded(regional["events"].values, regional["exposure"].values, national)


@dataclass(frozen=True, kw_only=True, repr=False)
class RegionalFertility(RegionalRates):
    own_priors = (
        priors_of("level", "log fertility", spread=0.09, persistence=_SLOW)
        | priors_of("age", "the profile of log fertility over age", spread=0.14, persistence=_SLOW)
        | _COMMON_PRIORS
    )
    variables = ("fertility_rate", "underlying_fertility_rate", "tfr", "mean_age_at_birth")
    events, underlying, cell_dims = "births", "underlying_fertility_rate", ("age",)
    modes, reach = 4, 8
    forecast_type = RegionalForecast

    def counts_of_whole(self, national: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        exposure = national["exposure"].where(~national["partial"]).values[:, None]
        return national["fertility_rate"].values[:, None] * exposure, exposure

    def grid(self, national: xr.Dataset, of_people: bool) -> tuple[Any, ...]:
        """Births by sex are of the child's sex, and are added up."""
        ages = national["age"].values
        return ["female" if of_people else "total"], ages, ages[-1] + national["age_width"].values[-1]

    def is_counted(self, scenario: Mapping[str, Any]) -> bool:
        return "tfr" not in scenario

    def outcomes(self, xp: Any, rate: Array, events: Array, exposure: np.ndarray, national: xr.Dataset) -> Arrays:
        return fertility.of(xp, xp.where(exposure > 0, events / (exposure + (exposure == 0)), rate), rate, national)

    def regional_history(self, national: xr.Dataset, regional: xr.Dataset) -> Arrays:
        rates = self._cells(ratio(regional["events"].values, regional["exposure"].values))
        return {
            name: np.where(np.isinf(each), np.nan, each) for name, each in fertility.of(np, rates, 0, national).items()
        }
