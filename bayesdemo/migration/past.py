"""The observed steps as the model measures them: those excluded, and jumps, count as unknown."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.demography.ages import ratio
from bayesdemo.migration import ages
from bayesdemo.migration.level import Level

#: Values are learned for two lengths of step, and their names start with these.
YEARLY, FIVE_YEARLY = "yearly_", ""
# "Constant" migration is the mean of this many years.
RECENT_YEARS = 5
# A population's youth is the generation about to look for work, over the one that has it. The log of that ratio is
# measured from a middling one, in these units and within this range.
_ENTERING, _ESTABLISHED = (5, 25), (35, 55)
_MIDDLING, _UNIT, _RANGE = 2, 0.4, (0.75, 4)
# Five-year gains beyond the next have been more turbulent than any panel before them showed.
_LATER_WIDENING = 1.3
# A population whose net migration has averaged less than this share a year is partly closed, as the world's is wholly.
_OPEN = 0.001


def usual_gains(traits: np.ndarray, learned: Mapping[str, Any]) -> np.ndarray:
    """In five years. Young populations tend to lose people, and old ones to gain them."""
    return traits @ [learned["usual_gain"], learned["gain_by_youth"]]


@dataclass(frozen=True, eq=False)
class Past:
    observed: xr.Dataset

    @property
    def step(self) -> int:
        return self.observed.attrs["step"]

    @property
    def steps(self) -> str:
        return YEARLY if self.step < 3 else FIVE_YEARLY

    @property
    def stretch(self) -> float:
        """The data's step over the nearest that has learned values. Rates are modelled for a step of that length."""
        return self.step / (1 if self.steps == YEARLY else 5)

    @property
    def has_ages(self) -> bool:
        return self.observed.sizes["age"] > 1

    @property
    def schedule(self) -> np.ndarray:
        return ages.schedule(self.observed["age"].values, self.step)

    @cached_property
    def migrants(self) -> np.ndarray:
        aside = self.observed["excluded"].values | self.observed["jump"].values
        return np.where(aside[:, None, None], np.nan, self.observed["net_migration"].values)

    @cached_property
    def gains(self) -> np.ndarray:
        people = self.observed["population"].values
        return np.log1p(ratio(self.migrants.sum(axis=(1, 2)), people.sum(axis=(1, 2)))) / self.stretch

    @cached_property
    def traits(self) -> np.ndarray:
        """Of (step, 2): how open the population has been so far, and that times its youth. Totals show no youth."""
        people, groups = np.nan_to_num(self.observed["population"].values).sum(axis=1), self.observed["age"].values
        entering, established = (
            people @ ((groups >= low) & (groups < high)) for low, high in (_ENTERING, _ESTABLISHED)
        )
        generations = pd.Series(ratio(entering, established)).ffill().bfill().fillna(_MIDDLING).to_numpy()
        youth = np.log(generations.clip(*_RANGE) / _MIDDLING) / _UNIT
        sizes = ratio(np.nancumsum(np.abs(self.gains)), np.cumsum(~np.isnan(self.gains)), otherwise=0)
        openness = self.has_ages * np.minimum(sizes * self.stretch / self.step / _OPEN, 1)
        return np.stack([openness, openness * youth], axis=-1)

    def whole(self, learned: Mapping[str, Any]) -> Level:
        """The whole population's gains, beyond what is usual for one so young or old."""
        usual = usual_gains(self.traits, learned[f"{FIVE_YEARLY}level"]) * self.step / self.stretch / 5
        own = learned[f"{self.steps}level"]
        own = {**own, **own.get("if_by_age", {})} if self.has_ages else own
        widening = _LATER_WIDENING if self.steps == FIVE_YEARLY else 1
        return Level(self.gains - usual, own, self.steps, usual=float(usual[-1]), widening=widening)

    @cached_property
    def departures(self) -> ages.Departures:
        people, groups = self.observed["population"].values, self.observed["age"].values
        return ages.Departures(people, self.migrants / self.stretch, groups, self.step)

    def by_age(self, learned: Mapping[str, Any]) -> Level:
        """The bands' departures, each over its usual size."""
        rates = self.departures.by_band / np.ravel(learned["spread"])
        return Level(rates, learned, f"{self.steps}cohort_", self.departures.contrast(learned))

    @cached_property
    def recent(self) -> np.ndarray:
        """Net migrants in a step, of (sex, age); none where no step is known."""
        known = self.migrants[~np.isnan(self.gains)][-max(1, RECENT_YEARS // self.step) :]
        return known.sum(axis=0) / max(len(known), 1)
