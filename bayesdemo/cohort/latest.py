"""The latest rates that are neither missing nor excluded, which the reference holds and a scenario starts from."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesdemo.cohort.data import mean_population, usable_steps
from bayesdemo.cohort.mortality_levels import rates_from_deaths
from bayesdemo.cohort.rates import HIGHEST_DEATH_RATE
from bayesdemo.demography.ages import membership, ratio
from bayesdemo.demography.life_columns import LifeColumns
from bayesdemo.demography.projection import SEXES
from bayesdemo.demography.standard import standard_death_rates

# One year's rates are ragged from age to age, so their pattern is taken from this many years.
PATTERN_YEARS = 5
# Wide enough for a small country to have deaths in each, and narrower at the ages where most people die.
_BANDS = np.array([0, 5, 15, 30, 45, 60, 70, 80])


@dataclass(frozen=True, eq=False)
class Latest:
    ages: np.ndarray
    death_rates: np.ndarray
    tfr: float
    #: Fertility rates for a TFR of 1.
    fertility_pattern: np.ndarray

    @classmethod
    def of(cls, observed: xr.Dataset) -> "Latest":
        ages = observed["group"].values
        mortality, fertility = observed["death_rate"].values[1:], observed["fertility_rate"].values[1:]
        recent = slice(-max(1, PATTERN_YEARS // ages[1]), None)
        deaths_at = np.flatnonzero(usable_steps(observed, "mortality"))[recent]
        births_at = np.flatnonzero(usable_steps(observed, "fertility") & fertility.any(axis=-1))[recent]
        pattern = fertility[births_at].sum(axis=0)
        return cls(
            ages,
            _steadied(mortality[deaths_at], mean_population(observed["stock"].values)[deaths_at], ages),
            float(ages[1] * fertility[births_at[-1]].sum()),
            pattern / (ages[1] * pattern.sum()),
        )

    @property
    def life_expectancy(self) -> float:
        return float(self._expectancy(self.death_rates))

    def death_rates_at(self, life_expectancy: np.ndarray) -> np.ndarray:
        """The rates of (time, sex, age), moved as the standard family's move, to these means of the two sexes'."""
        now, lower = np.log(standard_death_rates(np.clip(self.life_expectancy, 30, 95) - np.array([0, 5]), self.ages))
        # No age may go against the rest, or some life expectancies could not be reached.
        pattern = np.maximum(lower - now, 0.1 * np.mean(lower - now))

        def moved(distance: np.ndarray) -> np.ndarray:
            return np.minimum(self.death_rates * np.exp(distance[:, None, None] * pattern), HIGHEST_DEATH_RATE)

        distance = np.zeros(len(life_expectancy))
        for stride in 32 * 0.5 ** np.arange(45):
            distance += stride * np.sign(self._expectancy(moved(distance)) - life_expectancy)
        return moved(distance)

    def _expectancy(self, rates: np.ndarray) -> np.ndarray:
        return LifeColumns(np, rates, self.ages, SEXES).Lx.sum(axis=-1).mean(axis=-1)


def _steadied(rates: np.ndarray, exposure: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The recent steps' age pattern, with no age free of death, at the last step's level in each band."""
    deaths = rates * exposure
    pattern = np.where(exposure.any(axis=0), ratio(deaths.sum(axis=0), exposure.sum(axis=0)), rates[-1])
    pattern = np.where(pattern > 0, pattern, rates_from_deaths(deaths.sum(), exposure.sum(axis=0), ages))
    bands = membership(ages, _BANDS)
    level = ratio(deaths[-1] @ bands, (pattern * exposure[-1]) @ bands, otherwise=1)
    return np.minimum(pattern * (np.where(level > 0, level, 1) @ bands.T), HIGHEST_DEATH_RATE)
