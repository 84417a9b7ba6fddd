"""What has been learned from many countries: model age schedules, and how each component moves from step to step.

The figures are in pooled.json, which scripts/learn_cohort_priors.py writes.
"""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from bayesdemo.demography.ages import interpolation, membership, midpoints
from bayesdemo.demography.life_table import life_expectancy

FIVE_YEAR_AGES = np.arange(0, 101, 5)
ABRIDGED_AGES = np.insert(FIVE_YEAR_AGES, 1, 1)
# Wide enough for a small country to have deaths in each, and narrower at the ages where most people die.
MORTALITY_BANDS = np.array([0, 5, 15, 30, 45, 60, 70, 80])
# The total fertility rates at which the pooled drift and noise are stated.
FERTILITY_LEVELS = np.array([1.3, 2.0, 3.0, 4.5, 6.0, 7.5])
# The life expectancies at which the pooled paths are stated; the highest yet reached stands for a place's development.
DEVELOPMENT_LEVELS = np.array([45, 60, 70, 76])
REPLACEMENT_TFR = 2.1
# No death rate is taken to be higher, which leaves a life expectancy of eight months.
HIGHEST_DEATH_RATE = 1.5


@dataclass(frozen=True, eq=False)
class Dynamics:
    """How one component moves over one step. `persistence`, `momentum` and `noise` centre a population's priors."""

    persistence: float
    momentum: float
    noise: float
    noise_spread: float
    #: The weight that the long-run mean keeps on each earlier step.
    memory: float
    #: However far a departure is from the long-run mean, no more than this carries into later steps.
    carry_limit: float
    degrees_of_freedom: float
    #: Of the noise in the component's cells, women first, for a `noise` of 1.
    covariance: np.ndarray


@dataclass(frozen=True, eq=False)
class Pooled:
    """The pooled figures for one length of step."""

    dynamics: dict[str, Dynamics]
    #: The change in log TFR, and the relative size of its noise, at each of FERTILITY_LEVELS.
    fertility_drift: np.ndarray
    fertility_scale: np.ndarray
    #: The further change in log TFR at each of DEVELOPMENT_LEVELS, as a share of its excess over replacement.
    fertility_transition: np.ndarray
    #: The change in the log death rate, by DEVELOPMENT_LEVELS and MORTALITY_BANDS.
    mortality_drift: np.ndarray
    #: The share of a rise in mortality that is undone in a step, and the further share of a crisis.
    mortality_rebound: np.ndarray
    #: The usual log gain by migration at each of DEVELOPMENT_LEVELS: the poor lose people, and the rich gain them.
    migration_pull: np.ndarray
    #: Relative net migration rates by sex and FIVE_YEAR_AGES.
    migration_schedule: np.ndarray


@cache
def _learned() -> dict[str, Any]:
    return json.loads(files("bayesdemo.cohort").joinpath("pooled.json").read_text(encoding="utf-8"))


@cache
def pooled_for(step: int) -> Pooled:
    def arrays(entries: dict[str, Any]) -> dict[str, Any]:
        return {name: np.array(value) if isinstance(value, list) else value for name, value in entries.items()}

    entries = arrays(_learned()["steps"][str(step)])
    dynamics = {name: Dynamics(**arrays(values)) for name, values in entries["dynamics"].items()}
    entries["dynamics"] = dynamics
    return Pooled(**entries)


def model_death_rates(level: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Death rates of (..., sex, age) from a family of life tables. Level 0 is average, and +1 one deviation worse."""
    schedules = _learned()["schedules"]
    if ages[1] == 1:
        mean, slope, knots = schedules["abridged_mean"], schedules["abridged_slope"], ABRIDGED_AGES
    else:
        mean, slope, knots = schedules["five_year_mean"], schedules["five_year_slope"], FIVE_YEAR_AGES
    log_rates = np.array(mean) + np.asarray(level)[..., None, None] * np.array(slope)
    rates = np.exp(log_rates @ interpolation(midpoints(knots), midpoints(ages)))
    if ages[-1] < knots[-1]:
        remaining = life_expectancy(np.exp(log_rates), knots)
        rates[..., -1] = 1 / (remaining @ interpolation(knots, ages[-1:]))[..., 0]
    return np.minimum(rates, HIGHEST_DEATH_RATE)


def model_fertility(tfr: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Fertility rates of (..., age) with these totals, in the age pattern that is usual at each."""
    patterns = np.array(_learned()["schedules"]["fertility_patterns"])
    shares = interpolation(FERTILITY_LEVELS, np.ravel(tfr)).T @ patterns
    within = np.repeat(shares, 5, axis=-1) if ages[1] == 1 else shares
    rates = (within @ membership(np.arange(within.shape[-1]) * ages[1], ages)).reshape(*np.shape(tfr), -1)
    return rates * (np.asarray(tfr) / (ages[1] * rates.sum(axis=-1)))[..., None]


def forget() -> None:
    """Read pooled.json afresh, after it has been learned again."""
    _learned.cache_clear()
    pooled_for.cache_clear()
