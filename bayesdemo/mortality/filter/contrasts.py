"""The data, rotated so that the states drop out and the likelihood of the scales is a product of normals.

A contrast is one pattern over cells times one wave over time. Its variance is that which the step gives it, and is
linear in the squared scales. The patterns and waves are chosen to make the contrasts nearly uncorrelated, and what is
left is ignored. Contrasts that say the same of every scale are pooled into one mean square.
"""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from scipy import linalg, sparse

from bayesdemo.mortality.filter.approximation import Approximation
from bayesdemo.mortality.filter.kalman import settled
from bayesdemo.mortality.surface import Surface

# A cell seen in less than this share of the years in which the best cell is seen would mostly repeat its neighbours.
_LEAST_COVERAGE = 0.8
# Contrasts are alike if the roots of their scales' shares of the variance agree to about this much.
_ALIKE = 0.2
# The gap between the sexes has forgotten its start after so many years.
_SETTLING_YEARS = 200


class Contrasts:
    """`mean_squares` of so many `counts` have the expectation: squared scales @ `per_scale(surface)` + `noise`."""

    def __init__(self, surface: Surface, data: Approximation, typical: Mapping[str, float]) -> None:
        used = data.seen.any(axis=(1, 2))
        noise = np.where(data.seen, data.variances, 0)[used].reshape(used.sum(), -1)
        self._waves = np.eye(len(used))[:, used] @ waves_over(np.flatnonzero(used))
        self._patterns = _patterns(surface, (data.seen & (data.below == 0)).sum(axis=0).ravel(), noise, typical)
        values = self._waves.T @ (data.log_rates - data.usual).reshape(len(used), -1) @ self._patterns
        count_noise = ((self._waves[used] ** 2).T @ noise @ self._patterns**2).ravel()

        parts = np.array([typical[name] ** 2 * self._variances(surface, name) for name in surface.shocks])
        total = parts.sum(axis=0) + count_noise
        shares = np.round(np.sqrt(parts / total) / _ALIKE)
        keys = (1 / _ALIKE + 1) ** np.arange(len(shares)) @ shares
        _, groups, self.counts = np.unique(keys, return_inverse=True, return_counts=True)
        weights, shape = 1 / (total * self.counts[groups]), (len(self.counts), len(total))
        self._pooling = sparse.csr_array((weights, (groups, np.arange(len(total)))), shape)
        self.mean_squares = self._pooling @ np.maximum(values.ravel() ** 2, 1e-9 * total)
        self.noise = self._pooling @ count_noise

    def per_scale(self, surface: Surface, name: str) -> np.ndarray:
        return self._pooling @ self._variances(surface, name)

    def _variances(self, surface: Surface, name: str) -> np.ndarray:
        over_time, over_cells = covariance(surface, name, len(self._waves), self._patterns)
        return np.maximum((self._waves * (over_time @ self._waves)).sum(axis=1).T @ over_cells, 0).ravel()


def covariance(surface: Surface, name: str, periods: int, patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What one scale, at 1, adds to the covariance over time of each of the `patterns` of (cell, pattern).

    It is a sum of terms, each a matrix of (term, time, time) times a size of (term, pattern).
    """
    if name == "overdispersion":
        return np.eye(periods)[None], (patterns**2).sum(axis=0, keepdims=True)
    if name.startswith("cohort"):
        ageing, renewal = surface.cohorts.ageing, surface.cohorts.renewal[name]
        later = surface.cohorts.shown @ sum(np.split(patterns, len(surface.sexes)))
        now, sizes = settled(ageing.T, renewal.T @ renewal) @ later, []
        for _ in range(periods):
            sizes.append((now * later).sum(axis=0))
            later = ageing @ later
        return 1.0 * (_lags(periods) == np.arange(periods)[:, None, None]), np.array(sizes)
    sizes = ((surface.by_cell(name) @ patterns) ** 2).sum(axis=0, keepdims=True)
    if name.startswith("shock"):
        return np.eye(periods)[None] / surface.years, sizes
    kept = surface.kept("sex_gap") if name.endswith("_sex") else 1.0
    return _accumulated(periods, surface.years, kept, surface.kept(name) if "drift" in name else None)[None], sizes


@lru_cache(maxsize=256)
def _accumulated(periods: int, years: int, kept: float, drift_kept: float | None) -> np.ndarray:
    """The covariance of a sum of changes, each of which keeps this share of itself from step to step."""
    steps = np.arange(-(_SETTLING_YEARS // years) * (kept < 1), periods)
    since, lags = np.arange(periods)[:, None] - steps, _lags(len(steps))
    left = (since >= 0) * kept ** np.abs(since)
    if drift_kept is None:
        return years * left @ left.T
    # A step's change is the mean of the drift before it and after it.
    changes = years**2 * (2 * drift_kept**lags + drift_kept ** np.abs(lags - 1) + drift_kept ** (lags + 1)) / 4
    return left @ changes @ left.T


def waves_over(times: np.ndarray) -> np.ndarray:
    """Waves of mean zero in which a random walk and white noise are both uncorrelated: cosines, if there is no gap."""
    centred = linalg.null_space(np.ones((1, len(times))))
    waves = centred @ np.linalg.eigh(centred.T @ np.minimum.outer(times, times) @ centred)[1][:, ::-1]
    return waves * np.where(waves[:1] < 0, -1, 1)


def _lags(count: int) -> np.ndarray:
    return linalg.toeplitz(np.arange(count))


def _patterns(surface: Surface, coverage: np.ndarray, noise: np.ndarray, typical: Mapping[str, float]) -> np.ndarray:
    """Patterns over cells in which a typical step's change and its noise are both uncorrelated."""
    kept = coverage >= _LEAST_COVERAGE * coverage.max()
    powers = {"level": 0.5, "drift": 1.0, "shock": -0.5}
    modes = [typical[name] * surface.years ** powers[name[:5]] * surface.by_cell(name) for name in surface.patterns]
    change, patterns = np.vstack(modes)[:, kept], np.zeros((len(kept), kept.sum()))
    patterns[kept] = linalg.eigh(change.T @ change, np.diag(noise.mean(axis=0)[kept] + typical["overdispersion"] ** 2))[
        1
    ]
    return patterns
