"""The rates from which the future starts: the latest that are neither missing nor excluded."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesdemo.cohort.components import included_steps, mean_population
from bayesdemo.cohort.mortality_levels import level_from_deaths
from bayesdemo.cohort.pooled import HIGHEST_DEATH_RATE, MORTALITY_BANDS, model_death_rates
from bayesdemo.demography.ages import membership, ratio
from bayesdemo.demography.life_table import life_expectancy
from bayesdemo.demography.projection import SEXES
from bayesdemo.errors import InputError

# One year's rates are ragged from age to age, so their pattern is taken from this many years.
PATTERN_YEARS = 5


@dataclass(frozen=True, eq=False)
class JumpOff:
    """A `lag` is the number of steps since the rates were observed."""

    ages: np.ndarray
    population: np.ndarray
    death_rates: np.ndarray
    mortality_lag: int
    tfr: float
    #: Fertility rates for a TFR of 1.
    fertility_pattern: np.ndarray
    fertility_lag: int
    #: By cohort, in the latest step.
    net_migration: np.ndarray

    def latest(self) -> dict[str, float]:
        return {
            "tfr": self.tfr,
            "life_expectancy": float(life_expectancy(self.death_rates, self.ages, sex=SEXES)[:, 0].mean()),
            "net_migration": float(self.net_migration.sum() / self.ages[1]),
        }


def jump_off(observed: xr.Dataset) -> JumpOff:
    ages, included = observed["group"].values, included_steps(observed)
    mortality, fertility, migration, mortality_given, fertility_given = (
        observed[name].values[1:]
        for name in ("death_rate", "fertility_rate", "net_migration", "mortality_given", "fertility_given")
    )
    recent = slice(-max(1, PATTERN_YEARS // ages[1]), None)
    deaths_at = np.flatnonzero(included & (mortality_given | ~mortality_given.any()) & ~observed["crisis"].values[1:])[
        recent
    ]
    births_at = np.flatnonzero(included & fertility_given & (fertility.sum(axis=-1) > 0))[recent]
    if not deaths_at.size or not births_at.size:
        raise InputError("Every step with known deaths, or with births, is excluded. Exclude fewer periods.")
    pattern = fertility[births_at].sum(axis=0)
    migration = migration[included & ~np.isnan(migration[:, 0, 0])][recent]
    return JumpOff(
        ages=ages,
        population=observed["stock"].values[-1],
        death_rates=_steadied(mortality[deaths_at], mean_population(observed)[deaths_at], ages),
        mortality_lag=len(included) - 1 - int(deaths_at[-1]),
        tfr=float(ages[1] * fertility[births_at[-1]].sum()),
        fertility_pattern=pattern / (ages[1] * pattern.sum()),
        fertility_lag=len(included) - 1 - int(births_at[-1]),
        net_migration=migration.sum(axis=0) / max(len(migration), 1),
    )


def _steadied(rates: np.ndarray, exposure: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The recent steps' age pattern, with no age free of death, at the last step's level in each band."""
    deaths = rates * exposure
    model = model_death_rates(level_from_deaths(deaths.sum(), exposure.sum(axis=0), ages), ages)
    pattern = np.where(exposure.any(axis=0), ratio(deaths.sum(axis=0), exposure.sum(axis=0)), rates[-1])
    pattern = np.where(pattern > 0, pattern, model)
    bands = membership(ages, MORTALITY_BANDS)
    level = ratio(deaths[-1] @ bands, (pattern * exposure[-1]) @ bands, otherwise=1)
    return np.minimum(pattern * (np.where(level > 0, level, 1) @ bands.T), HIGHEST_DEATH_RATE)
