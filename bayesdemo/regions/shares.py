"""The shares that regions would have a step on, if their people only aged, bore children and died.

The functions run in NumPy or PyTensor (`xp`), on people of (draw, region, sex, age). The past takes the place of draws.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesdemo.core.process import Array

# Students and soldiers are replaced by others like them: of these ages, this share stays with the place in five years.
_PASSING_THROUGH, _STAYS_WITH_PLACE = (15, 35), 0.3


def normalised(values: Array, axis: int) -> Array:
    return values / (values.sum(axis=axis, keepdims=True) + 1e-300)


@dataclass(frozen=True, eq=False)
class Ageing:
    """Groups that start at `ages` may be of any widths. The whole's latest rates are by single year of age."""

    ages: np.ndarray
    years: int
    death_rates: np.ndarray
    fertility_rates: np.ndarray
    regions: int
    #: Which of "births" and "deaths" are known for the regions.
    vital: tuple[str, ...]
    #: One person, in the unit of the counts.
    person: float

    def births(self, xp: Any, people: Array, log_fertility: Array = 0) -> Array:
        """Of (draw, region), in proportion only."""
        return ((people[:, :, 0] + self.person) * self._met(self.fertility_rates)).sum(axis=-1) * xp.exp(log_fertility)

    def deaths(self, xp: Any, people: Array, log_mortality: Array = 0) -> Array:
        relative = xp.exp(log_mortality)[..., None, None] if getattr(log_mortality, "ndim", 0) else 1
        return -people * xp.expm1(-self._met(self.death_rates) * relative)

    def log_shares(self, xp: Any, people: Array, births: Array, deaths: Array) -> Array:
        """Of each sex and age, up to a factor that all regions have in common."""
        born_a_year = people[..., :1].sum(axis=1, keepdims=True) / self.ages[1]
        newborn = normalised(births, axis=1)[..., None, None] * born_a_year * self._moving[0]
        cohorts = (people - deaths) @ self._moving[1:] + newborn
        by_cohort, by_place = (xp.log(normalised(each + self.person, axis=1)) for each in (cohorts, people))
        young = (self.ages >= _PASSING_THROUGH[0]) & (self.ages < _PASSING_THROUGH[1])
        return by_cohort + young * (1 - (1 - _STAYS_WITH_PLACE) ** (self.years / 5)) * (by_place - by_cohort)

    def expected(self, people: np.ndarray, births: Any = 0, deaths: Any = 0) -> np.ndarray:
        """`log_shares` that add up, given each region's departures in log fertility and log mortality."""
        shares = self.log_shares(np, people, self.births(np, people, births), self.deaths(np, people, deaths))
        return np.log(normalised(np.exp(shares), axis=1))

    @cached_property
    def _single_ages(self) -> np.ndarray:
        """Each group's people, of (group, single age), spread evenly. The open group is at its lower bound."""
        groups = np.searchsorted(self.ages, np.arange(self.ages[-1] + 1), side="right") - 1
        return normalised((groups == np.arange(len(self.ages))[:, None]).astype(float), axis=1)

    @cached_property
    def _moving(self) -> np.ndarray:
        """To each group: the years of births that reach it, and then the share of each group that does."""
        reached = np.searchsorted(self.ages, np.arange(self.ages[-1] + 1 + self.years), side="right") - 1
        into = (reached[:, None] == np.arange(len(self.ages))).astype(float)
        return np.vstack([into[: self.years].sum(axis=0), self._single_ages @ into[self.years :]])

    def _met(self, rates: np.ndarray) -> np.ndarray:
        """The sum of the rates that each group meets on its way through the step."""
        passed = (np.arange(self.ages[-1] + 1)[:, None] + np.arange(self.years)).clip(max=rates.shape[-1] - 1)
        return rates[..., passed].sum(axis=-1) @ self._single_ages.T
