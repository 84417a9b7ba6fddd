from dataclasses import dataclass

import numpy as np
import pytest
import toy
import xarray as xr

from bayesdemo.core import sampling


@dataclass(frozen=True, kw_only=True, repr=False)
class QuickWalk(toy.RandomWalk):
    """The toy model with nothing to compile."""

    compile_mode = "python"
    tune = 60


@pytest.fixture(scope="session")
def walk_model():
    return QuickWalk


@pytest.fixture
def exact_posterior(monkeypatch):
    """The random walk's posterior, written down rather than sampled."""

    def sample_posterior(model, sampler, rng):
        changes, shape = model["changes"].get_value(), (4, sampler.draws)
        noise = changes.std() * np.sqrt(changes.size / rng.chisquare(changes.size - 1, shape))
        drift = rng.normal(changes.mean(), noise / np.sqrt(changes.size))
        dims, coords = ("chain", "draw"), {"chain": range(4), "draw": range(sampler.draws)}
        statistics = {"diverging": (dims, np.zeros(shape, dtype=bool)), "energy": (dims, rng.normal(size=shape))}
        return {
            "posterior": xr.Dataset({"drift": (dims, drift), "noise": (dims, noise)}, coords),
            "sample_stats": xr.Dataset(statistics, coords),
        }

    monkeypatch.setattr(sampling, "sample_posterior", sample_posterior)
    prior = xr.Dataset({"drift": (("chain", "draw"), np.linspace(-20, 20, 50)[None])})
    monkeypatch.setattr(sampling, "sample_prior", lambda *_: prior)
