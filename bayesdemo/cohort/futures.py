"""Fertility, mortality and migration in the steps to come, for every posterior draw."""

from collections.abc import Iterator
from itertools import count

import numpy as np
import xarray as xr

from bayesdemo.cohort import components, paths
from bayesdemo.cohort.components import Measures
from bayesdemo.cohort.jump_off import JumpOff
from bayesdemo.cohort.pooled import FIVE_YEAR_AGES, HIGHEST_DEATH_RATE, MORTALITY_BANDS, Pooled
from bayesdemo.cohort.process import YEARLY_DISCOUNT, Walk
from bayesdemo.demography.ages import interpolation, membership, midpoints, ratio
from bayesdemo.demography.life_table import life_expectancy
from bayesdemo.demography.projection import SEXES, aged

# Life expectancy has risen by about this much a year, and a population is moved along the pooled paths at that pace.
YEARLY_DEVELOPMENT = 0.3
# No country has recorded a TFR outside these; one that starts outside them may stay where it is.
TFR_LIMITS = (0.6, 9.0)
# Death rates at this age have not been seen to fall, so change fades out toward it from the oldest band.
AGE_WITHOUT_PROGRESS = 105
# The sexes' paths part in the short run, but what one has gained on the other halves in this many years.
SEX_GAP_HALF_LIFE = 25
# The error of the log death rates under 60 when they come from the survival of the old alone.
INFERRED_MORTALITY_ERROR = 0.4
# The most that migration changes a population's logarithm in five years; the Gulf states' record years come near it.
LARGEST_GAIN = 0.7


def _development(measures: Measures) -> Iterator[float]:
    return count(float(measures.development[-1]), YEARLY_DEVELOPMENT * measures.step)


def total_fertility(walk: Walk, start: JumpOff, measures: Measures, pooled: Pooled) -> Iterator[np.ndarray]:
    """The TFR of each draw, step after step."""
    log_tfr = np.full(len(walk.noise), np.log(start.tfr))
    lowest, highest = np.log([min(TFR_LIMITS[0], start.tfr), max(TFR_LIMITS[1], start.tfr)])
    unseen = start.fertility_lag
    for development in _development(measures):
        drift, scale = paths.fertility_path(log_tfr, development, pooled)
        log_tfr = np.clip(log_tfr + drift + walk.step(scale[:, None])[:, 0], lowest, highest)
        if (unseen := unseen - 1) < 0:
            yield np.exp(log_tfr)


def death_rates(walk: Walk, start: JumpOff, measures: Measures, pooled: Pooled, inferred: bool) -> Iterator[np.ndarray]:
    """Death rates of (draw, sex, age), step after step."""
    shape = (len(walk.noise), len(SEXES), len(MORTALITY_BANDS))
    change, excess = np.zeros(shape, dtype=np.float32), measures.mortality_excess[-1].astype(np.float32)
    if inferred:
        change += INFERRED_MORTALITY_ERROR * walk.rng.standard_normal((shape[0], 1, 1)) * (MORTALITY_BANDS < 60)
    to_ages, gap_closed = _band_weights(start.ages), 1 - 0.5 ** (int(start.ages[1]) / SEX_GAP_HALF_LIFE)
    unseen = start.mortality_lag
    for development in _development(measures):
        rise = paths.mortality_path(excess, development, pooled) + walk.step()
        excess = np.maximum(excess + rise, 0)
        change -= gap_closed * (change - change[:, ::-1]) / 2
        change += rise.reshape(shape)
        if (unseen := unseen - 1) < 0:
            log_factors = (change.reshape(-1, shape[-1]) @ to_ages).reshape(*shape[:2], -1)
            yield np.minimum(start.death_rates * np.exp(log_factors.clip(-20, 20)), HIGHEST_DEATH_RATE)


def _band_weights(ages: np.ndarray) -> np.ndarray:
    knots = np.append(midpoints(MORTALITY_BANDS), AGE_WITHOUT_PROGRESS)
    return interpolation(knots, np.minimum(midpoints(ages), AGE_WITHOUT_PROGRESS - 2))[:-1].astype(np.float32)


def rates_for_life_expectancy(target: float, start: JumpOff, pooled: Pooled) -> np.ndarray:
    """The latest death rates, moved along the pooled pattern of improvement to this mean of the sexes' expectancies."""
    from scipy.optimize import brentq

    pattern = paths.mortality_drift(start.latest()["life_expectancy"], pooled) @ _band_weights(start.ages)

    def rates(distance: float) -> np.ndarray:
        return np.minimum(start.death_rates * np.exp(distance * pattern / np.abs(pattern).max()), HIGHEST_DEATH_RATE)

    return rates(brentq(lambda far: life_expectancy(rates(far), start.ages, sex=SEXES)[:, 0].mean() - target, -50, 200))


class Migration:
    """Net migrants by cohort. The whole population's gain is drawn first; the cohorts' noise moves it about."""

    def __init__(self, whole: Walk, cohorts: Walk, observed: xr.Dataset, measures: Measures, pooled: Pooled) -> None:
        ages = observed["group"].values
        self.whole, self.cohorts, self.limit = whole, cohorts, LARGEST_GAIN * ages[1] / 5
        self.band = membership(ages, FIVE_YEAR_AGES).argmax(axis=1)
        self.schedule = pooled.migration_schedule[:, self.band]
        self.detail = _single_age_detail(observed) if ages[1] == 1 else None
        self.pull = measures.openness * paths.migration_path(measures.development[-1], measures.years[-1], pooled)
        self.gained = np.zeros(len(whole.noise))

    def log_gains(self, survivors: np.ndarray) -> np.ndarray:
        """The log of each cohort's size over its survivors, of (draw, sex, age). The newborn need not be known yet."""
        # Migrants come in proportion to the population there would be without them, or a boom would feed on itself.
        gain = np.clip(self.pull + self.whole.step()[:, 0], -self.limit, self.limit)
        gain *= np.exp(-np.maximum(self.gained, 0))
        self.gained += gain
        own = self.cohorts.step().reshape(len(gain), len(SEXES), -1)[..., self.band]
        if self.detail is not None:
            mean, spread = self.detail
            own = own + mean + spread * self.cohorts.rng.standard_normal(own.shape, dtype=np.float32)
        living = survivors.sum(axis=(1, 2))
        usual = gain * ratio(living, np.einsum("dsa,sa->d", survivors, self.schedule), otherwise=0)
        logs = (own + usual[:, None, None] * self.schedule).clip(
            -components.LARGEST_LOG_GAIN, components.LARGEST_LOG_GAIN
        )
        reached = ratio(np.einsum("dsa,dsa->d", survivors, np.exp(logs)), living, otherwise=1)
        return logs + (gain - np.log(reached))[:, None, None]


def _single_age_detail(observed: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """How single ages differ from their five-year band: the recent mean of their migration, and their chance noise."""
    stock, included = observed["stock"].values, components.included_steps(observed)
    bands = membership(observed["group"].values, FIVE_YEAR_AGES)
    weights = (included * YEARLY_DISCOUNT ** np.arange(len(included))[::-1])[:, None, None]

    def beyond_band(before: np.ndarray) -> np.ndarray:
        own, band = ratio(stock[1:], before), ratio(stock[1:] @ bands, before @ bands)[..., bands.argmax(axis=1)]
        return np.clip(ratio(own, band) - 1, -components.LARGEST_LOG_GAIN, components.LARGEST_LOG_GAIN)

    def recent_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return ratio(np.nansum(weights * values, axis=0), (weights * ~np.isnan(values)).sum(axis=0), otherwise=0)

    cohorts = aged(stock[:-1])
    cohorts[..., 0] = observed["births"].values[1:]
    # Differences between years leave out the steady rise of mortality within a band, and double the variance.
    variance = recent_mean(np.diff(beyond_band(cohorts), axis=0) ** 2, weights[1:]) / 2
    mean = recent_mean(beyond_band(stock[1:] - observed["net_migration"].values[1:]), weights)
    return mean.astype(np.float32), np.sqrt(variance).astype(np.float32)
