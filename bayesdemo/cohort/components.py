"""The four components of change, measured from the accounts as departures from their pooled paths.

fertility   the change in log TFR
mortality   the change in the log death rate of each sex and band of ages
migration   the log of the population over what it would have been without the step's migration
cohort      the same for each sex and five-year cohort, beyond its usual share of the whole
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesdemo.cohort.accounts import nearest_known
from bayesdemo.cohort.paths import fertility_path, migration_path, mortality_path
from bayesdemo.cohort.pooled import FIVE_YEAR_AGES, MORTALITY_BANDS, Pooled, pooled_for
from bayesdemo.cohort.process import Series
from bayesdemo.demography.ages import membership, ratio
from bayesdemo.demography.life_table import life_expectancy
from bayesdemo.demography.projection import SEXES

# The noise of mortality is learned from this age on; a small population's younger deaths are too few to tell.
STEADY_MORTALITY_AGE = 45
# The noise of cohorts is learned below this age; above it, the residual is mostly misreported age.
RELIABLE_COHORT_AGE = 85
# A population whose net migration has averaged less than this share a year feels the pooled pull only in part.
OPEN_MIGRATION = 0.001
# A cohort that changes more than e-fold in a step is a handful of people, or a miscount.
LARGEST_LOG_GAIN = 1.0

DEPARTURES = {
    "fertility": "change in log TFR, less the pooled change",
    "mortality": "change in log death rates from age 45, less the pooled change",
    "migration": "log gain by migration, less the pooled gain",
    "cohort": "cohorts' log gains beyond the usual age pattern",
}


@dataclass(frozen=True, eq=False)
class Measures:
    """What the accounts say before anything pooled is applied. The first axis is the step; unknown steps are NaN."""

    step: int
    years: np.ndarray
    open_age: int
    #: The highest life expectancy before each step, and at the end.
    development: np.ndarray
    log_tfr: np.ndarray
    #: By sex and band; then how far the log rate stood above its lowest, before each step and at the end.
    mortality_change: np.ndarray
    mortality_excess: np.ndarray
    #: The log gain by migration of those already born; of each five-year cohort; and each cohort's share of the former.
    gain: np.ndarray
    cohort_gain: np.ndarray
    cohort_shares: np.ndarray
    migration_given: np.ndarray

    @property
    def openness(self) -> np.ndarray:
        """1 for most populations, and 0 for a closed one such as the world's."""
        usual = ratio(np.nansum(np.abs(self.gain), axis=0), (~np.isnan(self.gain)).sum(axis=0), otherwise=0)
        return np.minimum(usual / (OPEN_MIGRATION * self.step), 1)


def included_steps(observed: xr.Dataset) -> np.ndarray:
    """Which steps start outside every excluded period."""
    position = np.searchsorted(observed["time"].values, observed["year"].values[:-1], side="right") - 1
    return ~observed["excluded"].values[position]


def mean_population(observed: xr.Dataset) -> np.ndarray:
    stock = nearest_known(observed["stock"].values)
    return (stock[:-1] + stock[1:]) / 2


def measure(observed: xr.Dataset) -> Measures:
    ages, included = observed["group"].values, included_steps(observed)
    steps = {str(name): variable.values[1:] for name, variable in observed.data_vars.items()}

    def known(values: np.ndarray, given: np.ndarray | bool = True) -> np.ndarray:
        return np.where((included & given).reshape(-1, *[1] * (values.ndim - 1)), values, np.nan)

    tfr = known(ages[1] * steps["fertility_rate"].sum(axis=-1), steps["fertility_given"])
    change, excess = _mortality(
        known(steps["death_rate"], steps["mortality_given"] & ~steps["crisis"]), mean_population(observed), ages
    )
    end = nearest_known(observed["stock"].values)[1:]
    survivors = end - known(steps["net_migration"])
    bands = membership(ages, FIVE_YEAR_AGES)
    living = (survivors * (ages > 0)) @ bands
    expectancy = life_expectancy(steps["death_rate"], ages, sex=SEXES)[..., 0].mean(axis=-1)
    return Measures(
        step=int(ages[1]),
        years=observed["year"].values[1:],
        open_age=int(ages[-1]),
        development=np.maximum.accumulate(np.append(expectancy[0], expectancy)),
        log_tfr=_log(tfr),
        mortality_change=change,
        mortality_excess=excess,
        gain=_log(ratio(end[..., 1:].sum(axis=(1, 2)), living.sum(axis=(1, 2)))),
        cohort_gain=_cells(_log(ratio(end @ bands, survivors @ bands))).clip(-LARGEST_LOG_GAIN, LARGEST_LOG_GAIN),
        cohort_shares=_cells(ratio(living, living.sum(axis=(1, 2), keepdims=True))),
        migration_given=steps["migration_given"],
    )


def _mortality(rates: np.ndarray, exposure: np.ndarray, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A band's change compares two steps' rates on the same people, so that ageing within the band is no change."""
    bands = membership(ages, MORTALITY_BANDS)
    change = _cells(_log(ratio((rates * exposure) @ bands, (_previous(rates) * exposure) @ bands)))
    excess = np.zeros((len(change) + 1, change.shape[1]))
    for index, rise in enumerate(change):
        excess[index + 1] = np.nan_to_num(np.maximum(excess[index] + rise, 0))
    return change, excess


def _previous(values: np.ndarray) -> np.ndarray:
    return np.concatenate([np.full_like(values[:1], np.nan), values[:-1]])


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.where(values > 0, values, np.nan))


def _cells(by_sex: np.ndarray) -> np.ndarray:
    return by_sex.reshape(len(by_sex), -1)


def usual_gain(gain: np.ndarray, shares: np.ndarray, pooled: Pooled) -> np.ndarray:
    """Each cohort's log gain if the whole population's were spread by the pooled schedule."""
    schedule = pooled.migration_schedule.ravel()
    return (gain / (shares @ schedule))[..., None] * schedule


def components_of(measures: Measures, pooled: Pooled | None = None) -> dict[str, Series]:
    pooled = pooled or pooled_for(measures.step)
    always = np.ones(len(measures.years), dtype=bool)
    level = _previous(measures.log_tfr)
    development = measures.development[:-1]
    drift, scale = fertility_path(level, development, pooled)
    mortality = measures.mortality_change - mortality_path(measures.mortality_excess[:-1], development, pooled)
    starts = (measures.years - measures.step).reshape(-1, *[1] * (development.ndim - 1))
    migration = measures.gain - measures.openness * migration_path(development, starts, pooled)
    cohort = measures.cohort_gain - usual_gain(measures.gain, measures.cohort_shares, pooled)
    steady = np.tile(MORTALITY_BANDS >= STEADY_MORTALITY_AGE, len(SEXES))
    reliable = np.tile(min(RELIABLE_COHORT_AGE, measures.open_age - 4) > FIVE_YEAR_AGES, len(SEXES))

    def series(name: str, departures: np.ndarray, *rest: np.ndarray) -> Series:
        return Series(measures.years, departures, pooled.dynamics[name], *rest)

    one = np.ones(1, dtype=bool)
    return {
        "fertility": series("fertility", (measures.log_tfr - level - drift)[..., None], one, always, scale),
        "mortality": series("mortality", mortality, steady, always),
        "migration": series("migration", migration[..., None], one, measures.migration_given),
        "cohort": series("cohort", cohort, reliable, measures.migration_given),
    }
