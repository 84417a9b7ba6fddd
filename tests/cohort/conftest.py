import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesdemo.cohort.forecast import CohortForecast
from bayesdemo.cohort.model import Cohort
from bayesdemo.core.fit import Fit
from bayesdemo.core.priors import bounded, centre_and_spread
from bayesdemo.demography import projection
from bayesdemo.demography.ages import membership
from bayesdemo.demography.mothers import model_fertility


def _country(step=5, steps=8, open_age=90, size=1e6, seed=0):
    """A made-up country that ends in 2020, with every column that the model can read, and accounts that close."""
    rng, ages = np.random.default_rng(seed), np.arange(0, open_age + 1, step)
    years = 2020 + step * np.arange(-steps, 1)
    pattern = (0.0004 + 0.00003 * np.exp(0.097 * (ages + step / 2))) * np.array([[0.8], [1.25]])
    pattern[:, 0] += 0.02 / step
    pattern[:, -1] *= 1.5
    level = np.cumsum(rng.normal(-0.012 * step, 0.012 * step**0.5, steps))
    mortality = pattern * np.exp(level)[:, None, None]
    fertility = model_fertility(ages, 2.2 * np.exp(np.cumsum(rng.normal(0, 0.02 * step**0.5, steps))))
    start = np.cumprod(projection.survival_ratios(pattern, ages), axis=-1)
    start *= size / start.sum()
    young_adults = np.exp(-(((ages - 27) / 12) ** 2))
    migrants = rng.normal(0.004, 0.002, (steps, 1, 1)) * step * start * young_adults
    accounts = projection.project(start, mortality, fertility, ages, net_migration=migrants)
    population = np.concatenate([start[None], accounts.population])
    exposure = step * (population[:-1] + population[1:]) / 2
    mothers = np.stack([fertility, np.full_like(fertility, np.nan)], axis=1)
    flows = {
        "death_rate": mortality,
        "deaths": mortality * exposure,
        "fertility_rate": mothers,
        "births": mothers * exposure,
        "net_migration": accounts.net_migration,
    }
    columns = {name: np.concatenate([values, np.nan * values[:1]]).ravel() for name, values in flows.items()}
    index = pd.MultiIndex.from_product([years, projection.SEXES, ages], names=["year", "sex", "age"])
    return pd.DataFrame({"population": population.ravel()} | columns, index).reset_index()


@pytest.fixture(scope="session")
def country():
    def make(*columns, **options):
        return _country(**options)[["year", "sex", "age", "population", *columns]]

    return make


@pytest.fixture(scope="session")
def in_five_year_groups():
    def regroup(table):
        ages = np.unique(table["age"])
        groups = dict(zip(ages, ages[::5][membership(ages, ages[::5]).argmax(axis=1)], strict=True))
        return table.assign(age=table["age"].map(groups)).groupby(["year", "sex", "age"]).sum(min_count=1).reset_index()

    return regroup


@pytest.fixture(scope="session")
def forecast_of():
    """A forecast from a made-up posterior, which holds every parameter at the middle of its prior.

    `noise` multiplies the future's shocks.
    """

    def make(table, horizon=4, *, scenario=None, draws=200, noise=1, model=None, **options):
        model = model or Cohort(learned=2010)
        tidy, observed, notes = model.observe(table, **options)
        middles = {name: bounded(prior, centre_and_spread(prior)[0]) for name, prior in model.priors.items()}
        posterior = xr.Dataset({name: ("draw", np.full(draws, middle)) for name, middle in middles.items()})
        future, rng = model.future(observed, horizon, None), np.random.default_rng(1)
        posterior = posterior.assign(model.jump_off(observed, posterior, rng))
        scales = [
            name
            for name in middles
            if name.endswith("noise") or name.startswith(("mortality_level", "mortality_drift"))
        ]
        posterior = posterior.assign({name: noise * posterior[name] for name in scales})
        simulated = model.simulate(observed, posterior, future, scenario or {}, rng, notes)
        return CohortForecast(Fit(model, tidy, observed, xr.DataTree(), 1, notes, {}), simulated, notes, scenario or {})

    return make


@pytest.fixture(scope="session")
def assert_accounts_close():
    def check(forecast):
        draws = forecast.draws
        totals = draws["population"].sum("age").transpose("time", "draw", "sex").values
        start = np.broadcast_to(forecast.history["population"][-1].sum("age").values, totals[:1].shape)
        change = (draws["births"] - draws["deaths"] + draws["net_migration"]).transpose("time", "draw", "sex")
        np.testing.assert_allclose(np.concatenate([start, totals[:-1]]) + change, totals, rtol=1e-9, atol=1e-6)
        for name in ("population", "births", "deaths"):
            assert (draws[name] >= 0).all()

    return check
