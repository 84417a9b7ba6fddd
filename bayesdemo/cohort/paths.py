"""The pooled paths: what usually happens next to a population at a given stage of the demographic transition."""

import numpy as np
from numpy.typing import ArrayLike

from bayesdemo.cohort.pooled import DEVELOPMENT_LEVELS, FERTILITY_LEVELS, REPLACEMENT_TFR, Pooled
from bayesdemo.demography.ages import interpolation
from bayesdemo.demography.projection import SEXES

# A rise of the log death rate beyond this, over the lowest it has been, is a crisis.
CRISIS = 0.25
# The highest national life expectancies rose by about this much a year from 1950, to the top level in about this year.
LEADERS_YEARLY_GAIN = 0.18
LEVELS_YEAR = 1985


def fertility_path(log_tfr: np.ndarray, development: ArrayLike, pooled: Pooled) -> tuple[np.ndarray, np.ndarray]:
    """The change in log TFR, which falls sooner where fewer children die, and the relative size of its noise."""
    knots, above_replacement = np.log(FERTILITY_LEVELS), np.maximum(log_tfr - np.log(REPLACEMENT_TFR), 0)
    transition = above_replacement * (_nearness(development) @ pooled.fertility_transition)
    drift = np.interp(log_tfr, knots, pooled.fertility_drift) + transition
    return drift, np.interp(log_tfr, knots, pooled.fertility_scale)


def mortality_drift(development: ArrayLike, pooled: Pooled) -> np.ndarray:
    """The change in each band's log death rate. As lives lengthen, progress moves from the young to the old."""
    return _nearness(development) @ pooled.mortality_drift


def mortality_path(excess: np.ndarray, development: ArrayLike, pooled: Pooled) -> np.ndarray:
    """The change in each cell's log death rate: the drift, and the undoing of part of any earlier rise."""
    ordinary, crisis = pooled.mortality_rebound.tolist()
    drift = np.tile(mortality_drift(development, pooled), len(SEXES)).astype(excess.dtype)
    return drift - ordinary * excess - crisis * np.maximum(excess - CRISIS, 0)


def migration_path(development: ArrayLike, year: ArrayLike, pooled: Pooled) -> np.ndarray:
    """The usual log gain. Migrants compare places, so what counts is how near the leaders of its day a place stands."""
    return _nearness(development - LEADERS_YEARLY_GAIN * (np.asarray(year) - LEVELS_YEAR)) @ pooled.migration_pull


def _nearness(development: ArrayLike) -> np.ndarray:
    return interpolation(DEVELOPMENT_LEVELS, np.ravel(development)).T.reshape(*np.shape(development), -1)
