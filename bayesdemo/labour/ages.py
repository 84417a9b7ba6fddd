"""What age groups mean for working life: who is at school or retiring, and where each group's members came from."""

from functools import cached_property

import numpy as np

from bayesdemo.demography.ages import AgeGroups, membership
from bayesdemo.demography.life_columns import LifeColumns
from bayesdemo.demography.projection import carry
from bayesdemo.demography.standard import standard_death_rates

#: The years in one transition, as in the matrix models.
STEP = 5
# The standard life table only weighs cohorts and starts off the ageing of a population, so one level serves.
_LIFE_EXPECTANCY = 77.0


class WorkingAges(AgeGroups):
    @cached_property
    def typical(self) -> np.ndarray:
        """The typical age of each group's workers, who in an open group are its youngest."""
        return np.append(self.middles[:-1], self.lower[-1] + STEP / 2) if self.open else self.middles

    @cached_property
    def young(self) -> np.ndarray:
        """How far each group's rate is a matter of schooling: wholly under 20, and not at all from 25."""
        return np.interp(self.typical, [17.5, 27.5], [1, 0])

    @cached_property
    def older(self) -> np.ndarray:
        """How far each group's rate is a matter of retirement: not at all under 55, and wholly from 60."""
        return np.interp(self.typical, [52.5, 62.5], [0, 1])

    @cached_property
    def late_career(self) -> np.ndarray:
        """How far each group is past raising children and not yet retired: wholly in its fifties."""
        return np.interp(self.typical, [37.5, 52.5, 57.5, 67.5], [0, 1, 1, 0])

    @cached_property
    def nearby(self) -> np.ndarray:
        """Weights such that `values @ nearby` averages each group with those about a step older and younger."""
        weights = np.exp(-0.5 * ((self.typical[:, None] - self.typical) / STEP) ** 2)
        return weights / weights.sum(axis=0)

    @cached_property
    def earlier(self) -> np.ndarray:
        """Weights such that `values @ earlier` is what each group's members had one step before; 0 for entrants."""
        members = self.stationary[:, None] * self.moved(STEP)
        return members / (members.sum(axis=0) + self.entering(STEP))

    @cached_property
    def stationary(self) -> np.ndarray:
        """The size of each group in the standard life table's population."""
        return self._person_years @ self._grouping

    def survivors(self, years: int) -> np.ndarray:
        """Matrices such that `population @ survivors[k]` is the population k + 1 years later, under the standard table.

        Those not yet counted enter in the numbers that the youngest group has.
        """
        lived = self._person_years
        survival = np.concatenate([[1], lived[1:-1] / lived[:-2], [lived[-1] / lived[-2:].sum()]])
        people = (self._grouping / self._grouping.sum(axis=0)).T
        entrants, path = people[:, 0], []
        for _ in range(years):
            people = carry(np, people, entrants, survival).population
            path.append(people @ self._grouping)
        return np.array(path)

    @cached_property
    def _single_ages(self) -> np.ndarray:
        """The last is open: it is the open group, or else everyone past the groups."""
        return np.arange(self.lower[0], self.lower[-1] + (0 if self.open else int(self.last_width)) + 1)

    @cached_property
    def _grouping(self) -> np.ndarray:
        inside = self._single_ages < self.lower[-1] + self.last_width
        return membership(self._single_ages, self.lower) * inside[:, None]

    @cached_property
    def _person_years(self) -> np.ndarray:
        ages, both = np.arange(self._single_ages[-1] + 1), ("total",)
        return LifeColumns(np, standard_death_rates(_LIFE_EXPECTANCY, ages, both), ages, both).Lx[0, self._single_ages]
