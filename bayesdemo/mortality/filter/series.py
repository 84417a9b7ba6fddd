"""Age-standardised death rates, each period's set against what the other periods imply.

They are how crises are found, and they are the points that ArviZ sees.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import permutations
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from scipy import linalg

from bayesdemo.core import crises
from bayesdemo.core.points import Replication
from bayesdemo.mortality.filter.approximation import Approximation
from bayesdemo.mortality.filter.contrasts import covariance
from bayesdemo.mortality.surface import Surface

# Broad ages, each joined to the next until it has enough deaths in a period for its log rate to be near normal.
_BANDS, _FEWEST_DEATHS = (15, 45, 65, 80), 30
# A bad winter adds less than the first to log mortality at all ages; war adds far more than the second among the young.
_LEAST_EXCESS_AT_ALL_AGES, _LEAST_EXCESS_OF_THE_YOUNG = 0.06, 0.25
_YOUNG_ADULTS = (15, 45)
# With fewer periods there is no telling what is ordinary.
_FEWEST_PERIODS = 6
# Of a standard normal.
_MEDIAN_SQUARE = 0.455


class Moments(NamedTuple):
    """What a model says of a series."""

    #: Its expected course, up to a constant.
    path: np.ndarray
    #: Its covariance: squared scales of (draw, scale), times matrices of (scale, time, time).
    squares: np.ndarray
    covariances: np.ndarray
    #: How far it is moved from its neighbours in time by each of the shocks that other series share.
    shared: np.ndarray


@dataclass(frozen=True, eq=False)
class Series:
    """Log rates and their counts' variances in the periods `used`. `weights` are each (sex, age)'s share of deaths."""

    values: np.ndarray
    noise: np.ndarray
    used: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, data: Approximation, cells: np.ndarray) -> Self:
        counted = data.seen & (data.below == 0)
        standard = cells * np.where(data.seen, data.exposure, 0).sum(axis=0) / data.seen.sum(axis=0).clip(1)
        deaths = standard * np.where(counted, data.deaths / data.exposure, np.exp(data.fitted))
        weights = (deaths * data.seen).sum(axis=0) + 1e-9 * cells
        weights /= weights.sum()
        used = (weights * counted).sum(axis=(1, 2)) > 0.5
        noise = np.where(counted, standard**2 * np.exp(2 * data.fitted) / data.expected, 0).sum(axis=(1, 2))
        noise /= (standard * np.exp(data.fitted)).sum(axis=(1, 2)).clip(1e-9) ** 2
        return cls(np.log(deaths.sum(axis=(1, 2))[used].clip(0.5) / max(standard.sum(), 1)), noise[used], used, weights)

    def in_waves(self, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
        """Waves of mean zero that are independent at the mean of the scales, and their variances in each draw."""
        parts = np.concatenate([moments.covariances[:, self.used][..., self.used], np.diag(self.noise)[None]])
        squares = np.pad(moments.squares, ((0, 0), (0, 1)), constant_values=1)
        centred = linalg.null_space(np.ones((1, len(self.values))))
        waves = centred @ np.linalg.eigh(centred.T @ np.tensordot(squares.mean(axis=0), parts, 1) @ centred)[1]
        return waves, squares @ (waves * (parts @ waves)).sum(axis=1)


def evolving_moments(surface: Surface, data: Approximation, scales: Any, series: Series) -> Moments:
    """`scales` holds a number, or draws, under each name."""
    squares = np.column_stack([np.square(np.asarray(scales[name])) for name in surface.shocks])
    terms = (covariance(surface, name, len(series.used), series.weights.reshape(-1, 1)) for name in surface.shocks)
    covariances = np.array([np.tensordot(sizes[:, 0], over_time, 1) for over_time, sizes in terms])
    # A period's value less the mean of its neighbours has half of a lasting change's variance.
    shares = {"level": surface.years / 2, "drift": 0, "shock": 1 / surface.years}
    shared = [
        np.sqrt(shares[name[:5]] * square) * surface.by_cell(name) @ series.weights.ravel()
        for name, square in zip(surface.patterns, squares.mean(axis=0), strict=False)
    ]
    return Moments((data.usual * series.weights).sum(axis=(1, 2)), squares, covariances, np.concatenate(shared))


def find_crises(surface: Surface, data: Approximation, typical: Mapping[str, float]) -> np.ndarray:
    """For each period, whether it is one of crisis at all ages, or among young men."""
    everyone = np.ones(data.fitted.shape[1:])
    young = np.outer(surface.signs >= 0, (surface.ages >= _YOUNG_ADULTS[0]) & (surface.ages < _YOUNG_ADULTS[1]))
    found = np.zeros(len(data.fitted), dtype=bool)
    for cells, least in ((everyone, _LEAST_EXCESS_AT_ALL_AGES), (young, _LEAST_EXCESS_OF_THE_YOUNG)):
        if _deaths_in(data, cells) < _FEWEST_DEATHS or len((series := Series.of(data, cells)).values) < _FEWEST_PERIODS:
            continue
        moments = evolving_moments(surface, data, typical, series)
        waves, variances = series.in_waves(moments)
        information = waves / variances @ waves.T
        score = information @ (series.values - moments.path[series.used])
        # A population more volatile than the typical one is judged by its own years.
        unrest = max(1, np.median(score**2 / np.diag(information)) / _MEDIAN_SQUARE)
        longest = max(1, crises.LONGEST_YEARS // surface.years)
        at = crises.find(score / unrest, information / unrest, least=least, longest=longest)
        found[np.flatnonzero(series.used)[at]] = True
    return found


def replication(
    recent: xr.Dataset,
    data: Approximation,
    moments_of: Callable[[Series], Moments],
    draws: int,
    rng: np.random.Generator,
) -> Replication:
    """Each period's rate is drawn, and its likelihood taken, given the same rate in all the other periods."""
    ages, sexes = recent["age"].values, np.eye(recent.sizes["sex"])
    starts = _band_starts(data, ages)
    bands = np.searchsorted(starts, ages, side="right") - 1
    observed = np.full((len(data.fitted), len(sexes), len(starts)), np.nan)
    sds, surprises = np.full((2, draws, *observed.shape), np.nan, dtype=np.float32)
    shared = {}
    for sex, band in np.ndindex(observed.shape[1:]):
        series = Series.of(data, np.outer(sexes[sex], bands == band))
        if len(series.values) > 1:
            moments, where = moments_of(series), (..., series.used, sex, band)
            waves, variances = series.in_waves(moments)
            observed[where], sds[where] = series.values, (sd := (variances**-1 @ waves.T**2) ** -0.5)
            surprises[where] = sd * (((series.values - moments.path[..., series.used]) @ waves / variances) @ waves.T)
            shared[sex * len(starts) + band] = moments.shared / max(
                np.median(sd), 1.01 * np.linalg.norm(moments.shared)
            )

    correlation = np.eye(observed[0].size)
    for first, second in permutations(shared, 2):
        correlation[first, second] = shared[first] @ shared[second]
    normals = rng.standard_normal((draws * len(observed), len(correlation))) @ np.linalg.cholesky(correlation).T
    replicated = np.exp(observed + sds * (normals.reshape(sds.shape) - surprises)).astype(np.float32)
    likelihood = (-(surprises**2 + np.log(2 * np.pi * sds**2)) / 2 - observed).astype(np.float32)

    def labelled(grid: np.ndarray) -> xr.Dataset:
        variable = (("draw", "time", "sex", "age")[-grid.ndim :], grid, {"long_name": "age-standardised death rate"})
        coords = {"time": recent["time"].values, "sex": recent["sex"].values, "age": starts}
        return xr.Dataset({"death_rate": variable}, coords)

    return Replication(labelled(np.exp(observed)), labelled(replicated), labelled(likelihood))


def _deaths_in(data: Approximation, cells: np.ndarray) -> float:
    """In an average period."""
    return np.nansum(data.deaths * cells) / data.seen.any(axis=(1, 2)).sum()


def _band_starts(data: Approximation, ages: np.ndarray) -> np.ndarray:
    starts, enough = [ages[0]], _FEWEST_DEATHS * data.deaths.shape[1]
    for age in np.intersect1d(_BANDS, ages[1:]):
        if min(_deaths_in(data, (ages >= starts[-1]) & (ages < age)), _deaths_in(data, ages >= age)) >= enough:
            starts.append(age)
    return np.array(starts)
