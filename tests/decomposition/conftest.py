import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesdemo.core.fit import Fit
from bayesdemo.core.posterior import pooled, with_states
from bayesdemo.core.priors import bounded, centre_and_spread
from bayesdemo.demography import periods


def _table(values, name="births", start="2010-01"):
    per_year, first = periods.periods_per_year(start), periods.ordinal(start)
    times = periods.labels(range(first, first + len(values)), per_year)
    return pd.DataFrame({"year" if per_year == 1 else "time": times, name: np.asarray(values, dtype=float)})


@pytest.fixture(scope="session")
def table():
    return _table


@pytest.fixture(scope="session")
def births():
    """Made-up monthly births from 2010: 200 a day, a season of 8% and noise of 2%."""

    def make(months=120, seed=0, noise=0.02):
        days = pd.period_range("2010-01", periods=months, freq="M").days_in_month.to_numpy()
        season = 0.08 * np.sin(2 * np.pi * np.arange(months) / 12)
        return np.round(200 * days * np.exp(season + np.random.default_rng(seed).normal(0, noise, months)))

    return make


@pytest.fixture(scope="session")
def population():
    """A made-up monthly stock of a million, which gains 500 a month give or take 100, and has a season."""

    def make(months=120, seed=0):
        changes = 500 + 200 * np.sin(2 * np.pi * np.arange(months) / 12)
        return np.round(1e6 + np.cumsum(changes + np.random.default_rng(seed).normal(0, 100, months)))

    return make


@pytest.fixture(scope="session")
def unsampled():
    """A fit of the evolving form whose posterior is made up: each parameter at its prior's centre, or as given."""

    def make(model, data, *, draws=300, exclude=(), **parameters):
        tidy, observed, notes = model.observe(data, exclude=exclude)
        model = model._dated(tidy)
        centres = {name: bounded(prior, centre_and_spread(prior)[0]) for name, prior in model.priors.items()}
        # The made-up series have steady trends and seasons, as their real posteriors would find.
        steady = {
            "drift": 0.05,
            "growth_drift": 0.02,
            "stock_growth_half_life": 200,
            "season_drift": 0.02,
            "season_size": 3,
            "future_volatility": 1,
        }
        values = centres | steady | parameters
        posterior = xr.Dataset({name: (("chain", "draw"), np.full((1, draws), v, float)) for name, v in values.items()})
        posterior = posterior.assign_coords(chain=[0], draw=np.arange(draws))
        states = model.jump_off(observed, pooled(posterior), np.random.default_rng(0))
        posterior = with_states(posterior, states.drop_vars(["future_volatility", "future_drift"]))
        return Fit(model, tidy, observed, xr.DataTree.from_dict({"posterior": posterior}), 1, notes, {})

    return make
