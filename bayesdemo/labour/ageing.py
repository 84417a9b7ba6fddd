"""The table's own population carried forward, for when no cohort forecast is joined.

Every five years each cohort moves up under the standard life table, and is multiplied by an excess: what the same ages
last gained or lost beyond that table, through migration and their real mortality. Births are not modelled, so this
serves for 10 or 20 years.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesdemo.core.process import Array, Arrays, Future
from bayesdemo.demography.ages import interpolation, ratio
from bayesdemo.labour.ages import STEP, WorkingAges
from bayesdemo.labour.changes import LEAST_JUMP_IN_POPULATION, anchors, jumps, usable
from bayesdemo.labour.shocks import Shocks

#: How much of an excess lasts, and the scale of what is new in it, are learned for the entrants and at these ages.
KNOTS = {"entrants": None, "young": 25, "middle": 45, "old": 75}
# An excess beyond this, on the log scale in five years, is not carried on in full.
_LARGEST_EXCESS = 0.5


@dataclass(frozen=True, eq=False)
class Ageing:
    """`counts` are of (year, sex, group), in the years that have them all."""

    years: np.ndarray
    counts: np.ndarray
    groups: WorkingAges

    @classmethod
    def of(cls, observed: xr.Dataset) -> Self:
        counted = usable(observed["population"]).dropna("time", how="any")
        return cls(counted["time"].values, counted.values, WorkingAges.of(observed, "group"))

    @cached_property
    def jumps(self) -> dict[int, float]:
        """The years in which most groups jump alike, and by what share."""
        logs = np.log(self.counts.clip(min=1e-12))
        usual = np.median(np.diff(logs, axis=0, prepend=logs[:1]), axis=(1, 2), keepdims=True).cumsum(axis=0)
        found = jumps(self.years, usual, LEAST_JUMP_IN_POPULATION).ravel()
        return {int(year): float(np.expm1(jump)) for year, jump in zip(self.years, found, strict=True) if jump}

    @cached_property
    def weights(self) -> np.ndarray:
        """Of (knot, group)."""
        new = self.groups.entering(STEP) / self.groups.widths
        return np.vstack([new, (1 - new) * interpolation(np.array(list(KNOTS.values())[1:]), self.groups.middles)])

    @cached_property
    def _survivors(self) -> np.ndarray:
        return self.groups.survivors(STEP)

    def excess(self, start: int, end: int) -> np.ndarray:
        """Between two positions among the years, for each five years."""
        first, last = self.years[[start, end]]
        expected = (
            self.counts[start] @ (self._survivors if last - first == STEP else self.groups.survivors(last - first))[-1]
        )
        expected = expected * np.prod([1 + share for year, share in self.jumps.items() if first < year <= last])
        gain = ratio(self.counts[end], expected, otherwise=1) ** (STEP / (last - first))
        return np.log(np.clip(gain, *np.exp([-_LARGEST_EXCESS, _LARGEST_EXCESS])))

    def steps(self, years: np.ndarray) -> np.ndarray:
        """The year in which each step ends."""
        return np.arange(self.years[-1] + STEP, years[-1] + STEP, STEP)

    def step(self, xp: Any, state: Arrays, lasting: np.ndarray, shocks: Arrays) -> Arrays:
        excess = lasting * state["excess"] + shocks["excess"]
        gain = xp.clip(excess, -_LARGEST_EXCESS, _LARGEST_EXCESS) / STEP
        yearly = [(state["people"] @ self._survivors[k]) * xp.exp((k + 1) * gain) for k in range(STEP)]
        return {"people": yearly[-1], "excess": excess, "yearly": xp.stack(yearly, axis=1)}

    def unfold(self, future: Future, years: np.ndarray, learned: Mapping[str, Any]) -> Array:
        """The population of (draw, time, sex, group)."""
        law = Shocks.over(learned, self.groups, self.counts.shape[1])
        errors = law.draw(future, "population", future.each(1.0), None, "population_step", "group")
        start = {name: future.each(value) for name, value in self._start().items()}
        shocks = {"excess": errors * self.by_group(learned, "scale")}
        yearly = future.scan(self.step, start, self.by_group(learned, "lasting"), shocks, keep=["yearly"])["yearly"]
        return yearly[:, *divmod(years - self.years[-1] - 1, STEP)]

    def central(self, years: np.ndarray, learned: Mapping[str, Any]) -> np.ndarray:
        """The path with no shocks, of (time, sex, group)."""
        state: Arrays = self._start()
        yearly = []
        for _ in self.steps(years):
            state = self.step(np, state, self.by_group(learned, "lasting"), {"excess": 0})
            yearly.extend(state["yearly"].swapaxes(0, 1))
        return np.array(yearly)[years - self.years[-1] - 1]

    def by_group(self, learned: Mapping[str, Any], name: str) -> np.ndarray:
        return np.array([learned[f"{name}_{knot}"] for knot in KNOTS]) @ self.weights

    def _start(self) -> dict[str, np.ndarray]:
        chosen = anchors(self.years)
        excess = self.excess(*chosen[-2:]) if len(chosen) > 1 else np.zeros(self.counts.shape[1:])
        return {"people": self.counts[-1], "excess": excess}
