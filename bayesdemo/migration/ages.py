"""Who the migrants are: the model schedule, and how a population's own sexes and ages depart from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesdemo.core.process import Array, Arrays
from bayesdemo.demography.ages import OLDEST_AGE, interpolation, membership, midpoints, ratio
from bayesdemo.demography.migrants import mobility

BANDS = np.arange(0, 101, 5)
# Nearly every pattern of migration shows in how these two ranges of age differ. Finer contrasts mostly show how much
# the figures were smoothed, and a noise learned from them is too small for whole cohorts.
YOUNG_ADULTS, SETTLED = (15, 35), (40, 60)
# A group that departs by more than its own size in a step is a handful of people, or a miscount.
LARGEST_DEPARTURE = 1.0
# No drawn emigration takes more of a group than this in one step.
LARGEST_LOSS = 0.8
# The weight of a year, in the pattern of single ages within a band, halves in this many years.
DETAIL_HALF_LIFE = 5


def schedule(ages: np.ndarray, step: int) -> np.ndarray:
    """`mobility` in any age groups. A total has the one age 0."""
    if len(ages) == 1:
        return np.ones((1, 1))
    lattice = np.arange(0, OLDEST_AGE, step)
    return mobility(lattice) @ interpolation(midpoints(lattice), midpoints(ages))


def moving(xp: Any, people: Array, usual: np.ndarray, now: Arrays) -> tuple[Array, Array]:
    """A step's net migrants of (draw, sex, age): those drawn, a head of `people`, and the numbers that were assumed.

    The whole population's gain is drawn first, and the groups' departures only move it about.
    """

    def total(counts: Array) -> Array:
        return counts.sum(axis=(1, 2))[:, None, None]

    shares = usual / xp.maximum(total(people * usual), np.finfo(float).eps)
    unplaced = xp.expm1(now["gain"])[:, None, None] * total(people) - total(people * now["departure"])
    drawn = xp.maximum(unplaced * shares + now["departure"], -LARGEST_LOSS)
    return drawn, now["assumed"][:, None, None] * shares * people + now["held"]


def correlation(learned: Mapping[str, Any]) -> np.ndarray:
    """Of the surprises in every sex and band, women first."""
    apart = np.abs(np.subtract.outer(*[np.arange(len(BANDS))] * 2))
    sexes = np.where(np.eye(2), 1, learned["between_sexes"])
    return np.kron(sexes, learned["between_bands"] ** apart)


@dataclass(frozen=True, eq=False)
class Departures:
    """Net migration a head, beyond what the schedule gives each group. The counts are of (step, sex, age)."""

    people: np.ndarray
    migrants: np.ndarray
    ages: np.ndarray
    step: int

    @cached_property
    def bands(self) -> np.ndarray:
        return membership(self.ages, BANDS)

    @cached_property
    def _excess(self) -> np.ndarray:
        usual = self.people * schedule(self.ages, self.step)
        in_all, usual_in_all = (part.sum(axis=(1, 2), keepdims=True) for part in (self.migrants, usual))
        return self.migrants - usual * ratio(in_all, usual_in_all)

    @cached_property
    def by_band(self) -> np.ndarray:
        """Of (step, sex and band); NaN where there is nobody."""
        rates = ratio(self._excess @ self.bands, self.people @ self.bands)
        return rates.clip(-LARGEST_DEPARTURE, LARGEST_DEPARTURE).reshape(len(rates), -1)

    def contrast(self, learned: Mapping[str, Any]) -> np.ndarray:
        """Weights that set young adults against the settled, scaled so that the result's noise is one band's."""
        young, settled = ((low <= BANDS) & (high > BANDS) for low, high in (YOUNG_ADULTS, SETTLED))
        weights = np.tile(1.0 * young - settled, 2)
        if (present := ~np.isnan(self.by_band).all(axis=0))[weights != 0].any():
            weights *= present
        return weights / np.sqrt(weights @ correlation(learned) @ weights)

    def within_bands(self) -> tuple[np.ndarray, np.ndarray]:
        """How single ages differ from their band, of (sex, age): the recent mean, and the size of chance."""
        of_band = self.by_band.reshape(len(self.people), 2, -1)[..., self.bands.argmax(axis=1)]
        own = ratio(self._excess, self.people).clip(-LARGEST_DEPARTURE, LARGEST_DEPARTURE) - of_band
        recency = 0.5 ** (self.step * np.arange(len(own))[::-1] / DETAIL_HALF_LIFE)
        weights = recency[:, None, None] * np.nan_to_num(self.people) * ~np.isnan(own)
        mean = ratio(np.nansum(weights * own, axis=0), weights.sum(axis=0), otherwise=0)
        return mean, np.sqrt(ratio(np.nansum(weights * (own - mean) ** 2, axis=0), weights.sum(axis=0), otherwise=0))
