"""The hierarchical fit behind `bayesdemo learn`, on panels whose truth is known."""

import numpy as np
import pytest
from scipy import stats

from bayesdemo.core.pooling import pool
from bayesdemo.core.priors import Beta, LogNormal, Normal


def autoregressions(populations, years, seed=0):
    """Each population has a noise and a mean of its own; all share the persistence."""
    rng = np.random.default_rng(seed)
    noise, mean = 0.05 * np.exp(0.5 * rng.normal(size=populations)), rng.normal(1, 0.2, populations)
    series = np.zeros((populations, years))
    for year in range(1, years):
        series[:, year] = 0.6 * series[:, year - 1] + noise * rng.normal(size=populations)
    series += mean[:, None]

    def log_likelihood(values):
        persistence, mean, noise = (values[name][..., None] for name in ("persistence", "mean", "noise"))
        return stats.norm.logpdf(series[:, 1:], mean + persistence * (series[:, :-1] - mean), noise).sum(axis=-1)

    own = {"noise": LogNormal(0.2, 1.5), "mean": Normal(0, 1)}
    return pool(log_likelihood, populations, shared={"persistence": Beta(2, 2)}, own=own), noise


def test_shared_values_centres_and_spreads_are_recovered():
    pooled, noise = autoregressions(120, 60)
    assert pooled.shared["persistence"] == pytest.approx(0.6, abs=0.05)
    assert pooled.priors["noise"].median == pytest.approx(0.05, rel=0.15)
    assert pooled.priors["noise"].log_sd == pytest.approx(0.5, rel=0.2)
    assert pooled.priors["mean"].mean == pytest.approx(1, abs=0.05)
    assert pooled.priors["mean"].sd == pytest.approx(0.2, rel=0.2)
    assert np.corrcoef(np.log(pooled.own["noise"]), np.log(noise))[0, 1] > 0.95


def test_short_series_do_not_send_the_spread_astray():
    pooled, _ = autoregressions(200, 7)
    assert 0.025 < pooled.priors["noise"].median < 0.07
    assert 0.3 < pooled.priors["noise"].log_sd < 0.8
