"""The standard family of life tables: the usual death rates, by sex and age, at each life expectancy.

standard.csv holds the family at a few life expectancies. scripts/build_standard_life_tables.py makes it from the UN's
tables. A life expectancy here is at birth, and is the mean of the two sexes'. The family runs from about 14 to 100
years, and beyond that the nearer end is given.
"""

from collections.abc import Iterable
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bayesdemo.demography.ages import interpolation, membership
from bayesdemo.demography.life_columns import LifeColumns
from bayesdemo.demography.separation import MALE_SHARE

ABRIDGED_AGES = np.array([0, 1, *range(5, 101, 5)])

_SEXES = ("female", "male")
_SINGLE_AGES = np.arange(131)
# The exact age at which each abridged group's rate holds. Within a group, the young end has more deaths or more people.
_CENTRES = np.array([0.5, 2.6, *(ABRIDGED_AGES[2:-4] + 2.5), 87.3, 92.2, 97.0, 102.0])
# Above 102 the rates go on to this one at the last single age.
_LAST_RATE = 1.0
_MEMBERS = 200


def standard_death_rates(
    life_expectancy: ArrayLike, ages: ArrayLike, sexes: Iterable[str] = _SEXES, last_width: float = np.inf
) -> np.ndarray:
    """Death rates of (..., sex, age), for life expectancies of (...) and any age groups. A sex may be "total"."""
    log_rates = _grouped(tuple(np.asarray(ages).tolist()), tuple(sexes), float(last_width))
    place = np.interp(np.asarray(life_expectancy), _family().ex[..., 0].mean(axis=1), range(_MEMBERS))
    below = np.minimum(np.asarray(place).astype(int), _MEMBERS - 2)
    return np.exp(log_rates[below] + (place - below)[..., None, None] * (log_rates[below + 1] - log_rates[below]))


@lru_cache(maxsize=32)
def _grouped(ages: tuple[int, ...], sexes: tuple[str, ...], last_width: float) -> np.ndarray:
    """Each member's log rates in the stationary population of these groups."""
    family = _family()
    groups = membership(_SINGLE_AGES, np.array(ages)) * (ages[-1] + last_width > _SINGLE_AGES)[:, None]
    mix = np.array([[1 - MALE_SHARE[sex], MALE_SHARE[sex]] for sex in sexes])
    return np.log((mix @ (family.Lx * family.mx) @ groups) / (mix @ family.Lx @ groups))


@cache
def _family() -> LifeColumns:
    """Closely spaced members as (member, sex, single age), with the ends carried on in a straight line."""
    anchors = np.loadtxt(Path(__file__).with_suffix(".csv"), delimiter=",", skiprows=1, usecols=range(2, 24))
    logs = np.log(anchors).reshape(-1, len(_SEXES), len(ABRIDGED_AGES))
    worst, best = logs[0] + 2 * (logs[0] - logs[1]), logs[-1] + 6 * (logs[-1] - logs[-2]).mean(axis=0)
    places = np.array([-2, *range(len(logs)), len(logs) + 5])
    members = interpolation(places, np.linspace(places[0], places[-1], _MEMBERS))
    logs = np.einsum("ksa,km->msa", np.array([worst, *logs, best]), members)
    logs = np.pad(logs, ((0, 0), (0, 0), (0, 1)), constant_values=np.log(_LAST_RATE))
    # Mortality falls through childhood as a power of age, and rises later as an exponential.
    knots, points = (age + 10 * np.log(age) for age in (np.append(_CENTRES, _SINGLE_AGES[-1]), _SINGLE_AGES + 0.5))
    return LifeColumns(np, np.exp(logs @ interpolation(knots, points)), _SINGLE_AGES, _SEXES)
