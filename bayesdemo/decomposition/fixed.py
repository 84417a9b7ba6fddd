"""The paper's form as a Bayesian regression: one polynomial, one season and one cycle for all time."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr
from numpy.polynomial import legendre

from bayesdemo.core.priors import LogNormal, Normal, Prior
from bayesdemo.core.process import Future
from bayesdemo.decomposition import data, reference
from bayesdemo.decomposition.scale import bounds_of
from bayesdemo.decomposition.stages import POLYNOMIALS, Stages

if TYPE_CHECKING:
    import pymc as pm

PRIORS: dict[str, Prior] = {
    "coefficients": Normal(0, 10, about="size of each term of the formula, in standard deviations of the series"),
    "noise_size": LogNormal(1, 1, about="sd of the noise, as a multiple of what the paper's method leaves unexplained"),
}
# Relative to the size of the series: keeps the noise above zero where the formula fits exactly.
_LEAST_NOISE = 1e-6
# A wave's sine is zero at every period when the wave is two periods long.
_VANISHING = 1e-8


@dataclass(frozen=True)
class Fixed:
    """The paper's stages choose the terms (degree, harmonics, the cycle's period); all are then estimated together."""

    stages: Stages
    values: np.ndarray
    #: The periods of the fit. The others are missing or excluded, outliers, or in a crisis.
    used: np.ndarray
    steps: np.ndarray
    bounds: tuple[float, float]

    @classmethod
    def of(cls, observed: xr.Dataset, degree: int | None, *, cycle: bool) -> Self:
        stages, values = reference.staged(observed, degree, cycle=cycle, polynomial=True), data.filled(observed)
        crisis = observed["crisis"].values & (observed["crisis"].values.mean() < 0.5)
        used = np.isfinite(values) & ~observed["outlier"].values & ~crisis
        return cls(stages, values, used, np.flatnonzero(observed["step"].values), bounds_of(observed))

    def _unit(self, spread: np.ndarray) -> float:
        return max(float(np.nanstd(spread)), _LEAST_NOISE * (np.abs(self.values[self.used]).max() or 1))

    def _terms(self, places: np.ndarray) -> list[np.ndarray]:
        """The regressors of trend, season and cycle, in the data's unit."""
        polynomial = legendre.legvander(2 * places / (len(self.values) - 1) - 1, POLYNOMIALS[self.stages.trend.name])
        groups = [np.hstack([polynomial, places[:, None] >= self.steps])]
        for wave in (self.stages.season, self.stages.cycle):
            alive = np.abs(wave.terms(np.arange(wave.period))).max(axis=0) > _VANISHING
            groups.append(wave.terms(places + 1)[:, alive])
        return [self._unit(self.values[self.used]) * group for group in groups]

    def _formula(self, coefficients: Any, places: np.ndarray) -> Any:
        return self.values[self.used].mean() + coefficients @ np.hstack(self._terms(places)).T

    def build(self, priors: Mapping[str, Prior]) -> "pm.Model":
        import pymc as pm

        places = np.flatnonzero(self.used)
        with pm.Model() as model:
            count = sum(group.shape[1] for group in self._terms(places))
            mean = self._formula(priors["coefficients"].variable("coefficients", shape=count), places)
            noise = priors["noise_size"].variable("noise_size") * self._unit(self.stages.noise)
            pm.Normal("value", mean, noise, observed=self.values[places])
        return model

    def components(self, xp: Any, coefficients: Any, start: int, count: int) -> list[Any]:
        """Trend, season and cycle, each as what it adds to those before it within the series' range."""
        places = start + np.arange(count)
        ends = accumulate(group.shape[1] for group in self._terms(places))
        sums = [self._formula(coefficients * (xp.arange(coefficients.shape[1]) < end), places) for end in ends]
        return [later - earlier for earlier, later in pairwise([0, *(xp.clip(part, *self.bounds) for part in sums)])]

    def unfold(self, future: Future, horizon: int) -> tuple[Any, list[Any]]:
        """The values and their components. Nothing carries over from one period to the next."""
        coefficients, start = future.posterior["coefficients"], len(self.values)
        noise = future.posterior["noise_size"][:, None] * self._unit(self.stages.noise) * future.normal("error", "time")
        values = self._formula(coefficients, start + np.arange(horizon)) + noise
        return future.xp.clip(values, *self.bounds), self.components(future.xp, coefficients, start, horizon)

    def predictions(self, posterior: xr.Dataset, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each value drawn anew, and its log density. A value left out of the fit has a noise as wide as its miss."""
        from scipy.stats import norm

        mean = self._formula(posterior["coefficients"].values, np.arange(len(self.values)))
        misses = np.where(self.used, 0, np.nan_to_num(self.values - mean.mean(axis=0)))
        noise = np.hypot(posterior["noise_size"].values[:, None] * self._unit(self.stages.noise), misses)
        return rng.normal(mean, noise), norm.logpdf(self.values, mean, noise)
