"""Choosing the standard life table that fits what little is known: total deaths, or two censuses."""

import numpy as np

from bayesdemo.demography.projection import aged, survival_ratios
from bayesdemo.demography.standard import standard_death_rates

# A level is a life expectancy in the standard family. Mortality rises along these.
LEVELS = np.linspace(95, 20, 31)
# Few people migrate at these ages, so what becomes of their cohorts is mortality.
SETTLED_AGE = 70


def rates_from_deaths(deaths: np.ndarray, exposure: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The standard rates at which an exposure of (..., sex, age) gives these total deaths."""
    expected = np.einsum("...sa,lsa->...l", exposure, standard_death_rates(LEVELS, ages))
    return standard_death_rates(_crossing(expected, deaths), ages)


def levels_from_survival(early: np.ndarray, late: np.ndarray, ages: np.ndarray, steps: int = 1) -> np.ndarray:
    """For each sex, the level at which the earlier population leaves as many old people as the later one has."""
    survival, survivors = survival_ratios(standard_death_rates(LEVELS, ages), ages), early[..., None, :, :]
    for _ in range(steps):
        survivors = aged(survivors) * survival
    old = ages >= min(SETTLED_AGE, ages[-1])
    return _crossing(-survivors[..., old].sum(axis=-1).swapaxes(-2, -1), -late[..., old].sum(axis=-1))


def rates_at(levels: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The rates of (..., sex, age), from a level for each sex."""
    return np.einsum("...ssa->...sa", standard_death_rates(levels, ages))


def _crossing(rising: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Where each curve over LEVELS meets its target, or the nearer end. An unknown one gives the middle."""
    curves = rising.reshape(-1, len(LEVELS))
    levels = [np.interp(target, curve, LEVELS) for target, curve in zip(np.ravel(targets), curves, strict=True)]
    return np.nan_to_num(levels, nan=LEVELS.mean()).reshape(np.shape(targets))
