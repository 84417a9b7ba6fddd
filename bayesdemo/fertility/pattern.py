"""How the ages of mothers change. `pattern` is the log of each age's rate, less anything that all ages share.

As high fertility falls, the oldest and the youngest stop having children first; `pattern` is what is left beside that.
Where fertility is low, births are postponed. Beyond that each age has a `trend`, which fades, takes new turns, and
moves up the ages with the women who began it; and the pattern wanders. Neighbouring ages move together, and the
youngest and the oldest move most.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesdemo.core.process import Array, Arrays
from bayesdemo.demography.mothers import model_fertility

STATES = ("pattern", "trend")
# The ages of the learned sizes `young` and `old`, and between them the age whose size is `age_noise` itself.
_AGES_OF_SIZES = (17.5, 30, 42.5)
# The share of the variance that belongs to one year of age alone, such as a cohort's own.
_ALONE = 0.03
# Postponement is half under way at this TFR, and half over at this mean age, which no country has yet reached.
_POSTPONING_BELOW, _POSTPONING_UNTIL = 2.3, 34.0
# The lowest and the highest TFR of the model schedule, and the groups in which it is read.
_SCHEDULE_TFR, _SCHEDULE_AGES = np.array([2.1, 6.8]), np.arange(15, 50, 5)


@dataclass(frozen=True, eq=False)
class Mothers:
    """The age groups of mothers. Age is the last axis of every array."""

    middles: np.ndarray
    widths: np.ndarray

    @classmethod
    def of(cls, observed: xr.Dataset) -> Self:
        widths = observed["age_width"].values
        return cls(observed["age"].values + widths / 2, widths)

    def rates(self, xp: Any, pattern: Array) -> Array:
        """The rates by age that add up to one child."""
        rates = xp.exp(pattern)
        return rates / (rates * self.widths).sum(axis=-1, keepdims=True)

    def broadening(self, xp: Any, tfr: Array) -> Array:
        """What the model schedule adds to the log rates at this TFR, against a TFR of replacement or less."""
        low, high = np.log(model_fertility(_SCHEDULE_AGES, _SCHEDULE_TFR) / _SCHEDULE_TFR[:, None])
        least, most = _SCHEDULE_TFR
        share = xp.log(xp.clip(tfr, least, most) / least) / np.log(most / least)
        return share[..., None] * np.interp(self.middles, _SCHEDULE_AGES + 2.5, high - low)

    def covariance(self, learned: Arrays) -> np.ndarray:
        """Of the shocks, for an `age_noise` of 1, as (..., age, age)."""
        young, old, reach = (np.asarray(learned[name])[..., None] for name in ("young", "old", "reach"))
        how_young, how_old = (np.interp(self.middles, _AGES_OF_SIZES, ends) for ends in ((1, 0, 0), (0, 0, 1)))
        sizes = young**how_young * old**how_old
        alike = np.exp(-(((self.middles[:, None] - self.middles) / reach[..., None]) ** 2) / 2)
        return sizes[..., None] * (alike + np.diag(_ALONE / self.widths)) * sizes[..., None, :]

    def postponement(self, xp: Any, pattern: Array, tfr: Array, parameters: Arrays) -> Array:
        """The pattern's usual change in a year: a tilt toward older ages."""
        mean_age = self.rates(xp, pattern) @ (self.widths * self.middles)
        under_way = 1 / (1 + (tfr / _POSTPONING_BELOW) ** 10) / (1 + xp.exp(mean_age - _POSTPONING_UNTIL))
        youngest, middle, oldest = _AGES_OF_SIZES
        return parameters["postponement"] * under_way[..., None] * (self.middles.clip(youngest, oldest) - middle)

    @cached_property
    def _younger(self) -> np.ndarray:
        return np.maximum(np.arange(len(self.middles)) - 1, 0)

    def advance(self, xp: Any, state: Arrays, parameters: Arrays, now: Arrays) -> dict[str, Array]:
        """The part of a step that is linear, as the filter needs it.

        `now` has its length in `years`, the `usual` change, and the shocks `turn` and `wander`.
        """
        years, before = now["years"], state["trend"]
        kept = parameters["trend_persistence"] ** years
        moved_up = xp.minimum(parameters["trend_ageing"] * years / self.widths, 1)
        trend = kept * (before + moved_up * (before[..., self._younger] - before)) + (1 - kept**2) ** 0.5 * now["turn"]
        change = years * (now["usual"] + (before + trend) / 2) + parameters["wander"] * years**0.5 * now["wander"]
        return {"pattern": state["pattern"] + change, "trend": trend}

    def step(self, xp: Any, state: Arrays, parameters: Arrays, now: Arrays) -> dict[str, Array]:
        """A future step. Its shocks have the size that past forecasts of other populations turned out to need."""
        noise = xp.sqrt((parameters["future_own"] * parameters["age_noise"]) ** 2 + parameters["future_common"] ** 2)
        shocks = {name: noise[..., None] * now[name] for name in ("turn", "wander")}
        usual = self.postponement(xp, state["pattern"], now["tfr"], parameters)
        return self.advance(xp, state, parameters, {**now, **shocks, "usual": usual})
