import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesdemo as bd
from bayesdemo.core.fit import Fit


def _register(tfr=1.6, years=range(1994, 2024), women=50_000, width=1, mean_age=30.0, seed=0):
    years, ages = np.array(years), np.arange(15, 50, width)
    step = years[1] - years[0] if len(years) > 1 else 1
    shares = np.exp(-(((ages + width / 2 - np.reshape(mean_age, (-1, 1))) / 5.5) ** 2) / 2)
    children = np.reshape(tfr, (-1, 1)) * shares / shares.sum(axis=1, keepdims=True) + np.zeros((len(years), 1))
    table = pd.MultiIndex.from_product([years, ages], names=["year", "age"]).to_frame(index=False)
    births = np.random.default_rng(seed).poisson(women * step * children)
    return table.assign(births=births.ravel(), exposure=women * step * width)


def _unsampled(table, model=None, *, draws=600, **values):
    model = (model or bd.Fertility()).with_options(learned=2023)
    table, observed, notes = model.observe(table)
    usual = {"level_noise": 0.015, "pace": 0.02, "long_run": 1.6, "age_noise": 0.02} | values
    posterior = xr.Dataset({name: (("chain", "draw"), np.full((1, draws), value)) for name, value in usual.items()})
    posterior = posterior.assign_coords(chain=[0], draw=np.arange(draws))
    groups = model._groups(observed, posterior, np.random.default_rng(0))
    return Fit(model, table, observed, xr.DataTree.from_dict(groups), 1, notes, {})


@pytest.fixture(scope="session")
def register():
    """Makes a table of Poisson births and their exposure, from a TFR and a mean age for all years or for each."""
    return _register


@pytest.fixture(scope="session")
def unsampled():
    """Makes a fit with given parameters in place of sampled ones."""
    return _unsampled


@pytest.fixture(scope="session")
def fit():
    steps = np.random.default_rng(3).normal(0, 0.03, 30)
    with warnings.catch_warnings(action="error", category=bd.ForecastWarning):
        return bd.Fertility().fit(_register(1.6 * np.exp(steps.cumsum()), mean_age=np.linspace(28, 31, 30)))
