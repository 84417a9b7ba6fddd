"""Poisson counts as normal observations of the log rate: Laplace's approximation, which takes zeros as they are.

About a fitted log rate f with expected deaths m, a count D says what an observation f + (D - m)/m of variance 1/m
would say. A suppressed count says what the chance of its being so small does.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr
from scipy import ndimage, special

from bayesdemo.mortality.data import in_window
from bayesdemo.mortality.filter.kalman import UNSEEN_VARIANCE
from bayesdemo.mortality.surface import Surface

# A first fit starts from a standard table. That is scaled to the deaths in ever smaller blocks of (time, sex, age),
# each time as if so many deaths more had agreed with it.
_BLOCKS = (((1, 1, 999), 1), ((999, 1, 1), 3), ((5, 1, 3), 10), ((1, 1, 1), 100))
# The stage that a population has reached is a running median over so many years, which a crisis does not move.
_STAGE_YEARS = 9


@dataclass(frozen=True, eq=False)
class Approximation:
    """Arrays of (time, sex, age) over the fit's window. `exposure` is NaN in a cell that is empty or excluded."""

    deaths: np.ndarray
    exposure: np.ndarray
    #: The limit that a suppressed count lies below, and otherwise 0.
    below: np.ndarray
    #: For each period, whether it is one of crisis.
    crisis: np.ndarray
    fitted: np.ndarray
    #: Where the log rates would have gone by the usual improvement, from a standard table.
    usual: np.ndarray

    @classmethod
    def of(cls, observed: xr.Dataset) -> Self:
        recent = in_window(observed)
        return cls(*_counts(recent), *(recent[name].values for name in ("crisis", "fitted", "usual")))

    @classmethod
    def first(cls, observed: xr.Dataset, surface: Surface) -> Self:
        """About a rough fit, which pools neighbouring cells as far as their deaths are few."""
        deaths, exposure, below = _counts(in_window(observed))
        standard = np.broadcast_to(np.median(surface.standards, axis=0), deaths.shape)
        data = cls(deaths, exposure, below, np.zeros(len(deaths), dtype=bool), standard, standard)
        for size, doubt in _BLOCKS * (3 if below.any() else 1):
            size = np.minimum(size, 2 * np.array(deaths.shape) - 1)
            seen, expected = (
                size.prod() * ndimage.uniform_filter(np.nan_to_num(counts), size, mode="constant").clip(0)
                for counts in (data.expected + data._evidence[0], data.expected)
            )
            data = data.about(data.fitted + np.log((seen + doubt) / (expected + doubt)))
        return data.expecting(surface)

    def expecting(self, surface: Surface) -> Self:
        return replace(self, usual=_usual_path(surface, self.fitted, self.seen.any(axis=2).all(axis=1)))

    def about(self, fitted: np.ndarray) -> Self:
        return replace(self, fitted=fitted)

    def added_to(self, observed: xr.Dataset) -> xr.Dataset:
        before, dims = observed.sizes["time"] - len(self.crisis), observed["deaths"].dims
        paths = {
            name: (dims, np.pad(getattr(self, name), ((before, 0), (0, 0), (0, 0)), constant_values=np.nan))
            for name in ("fitted", "usual")
        }
        return observed.assign(paths | {"crisis": ("time", np.pad(self.crisis, (before, 0)))})

    @cached_property
    def seen(self) -> np.ndarray:
        """The cells that the fit uses."""
        return ~np.isnan(self.exposure) & ~self.crisis[:, None, None]

    @cached_property
    def expected(self) -> np.ndarray:
        return self.exposure * np.exp(self.fitted)

    @cached_property
    def variances(self) -> np.ndarray:
        return 1 / np.maximum(self._evidence[1], 1 / UNSEEN_VARIANCE)

    @cached_property
    def log_rates(self) -> np.ndarray:
        """A cell that is not used has its fitted rate."""
        return self.fitted + np.where(self.seen, self._evidence[0] * self.variances, 0)

    @cached_property
    def _evidence(self) -> tuple[np.ndarray, np.ndarray]:
        """The slope of the log-likelihood in the log rate, and its curvature."""
        slope, curvature = self.deaths - self.expected, self.expected.copy()
        if (hidden := (self.below > 0) & ~np.isnan(self.exposure)).any():
            counts, expected = np.arange(self.below.max()), self.expected[hidden]
            odds = counts * np.log(expected[:, None]) - special.gammaln(counts + 1)
            chances = special.softmax(np.where(counts < self.below[hidden, None], odds, -np.inf), axis=1)
            mean = chances @ counts
            slope[hidden], curvature[hidden] = mean - expected, expected - (chances @ counts**2 - mean**2)
        return slope, curvature


def _counts(recent: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    used = np.where(recent["excluded"].values, np.nan, 1)[:, None, None]
    return used * recent["deaths"].values, used * recent["exposure"].values, recent["deaths_below"].values


def _usual_path(surface: Surface, log_rates: np.ndarray, used: np.ndarray) -> np.ndarray:
    periods, known = np.arange(len(used)), surface.stage(np, log_rates[used])
    order = np.arange(known.shape[1])
    place = ndimage.median_filter(known @ order, max(3, _STAGE_YEARS // surface.years), mode="nearest")
    stages = np.maximum(0, 1 - np.abs(np.interp(periods, periods[used], place)[:, None] - order))
    falls, gaps = surface.years * stages @ surface.usual_improvement, (stages - stages[0]) @ surface.usual_gap
    start = np.einsum("k,ksa->sa", stages[0], surface.standards)
    return start - (falls.cumsum(axis=0) - falls)[:, None] + surface.signs * gaps[:, None]
