import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesdemo as bd
from bayesdemo.balance.components import is_used
from bayesdemo.core.parts import priors_of_parts
from bayesdemo.fertility.model import Fertility
from bayesdemo.migration.model import Migration
from bayesdemo.mortality.model import Mortality

SHARE_AFTER = {"01-01": 1.0, "07-01": 0.5, "12-31": 0.0}


@pytest.fixture(scope="session")
def world():
    return bd.example("world")


@pytest.fixture(scope="session")
def country():
    """Makes up totals that balance exactly. The rates are per thousand, in the first year and the last."""

    def make(date="12-31", *, years=40, births=(30, 18), deaths=(12, 8), migration=2.0, size=5e6, seed=0):
        rng = np.random.default_rng(seed)
        wobble = np.exp(0.02 * rng.standard_normal((2, years)))
        moves = migration * (1 + 0.5 * rng.standard_normal(years))
        rates = np.array([np.linspace(*births, years) * wobble[0], np.linspace(*deaths, years) * wobble[1], moves])
        rows = []
        for year, per_thousand in zip(range(2021 - years, 2021), rates.T, strict=True):
            born, died, moved = np.round(size * per_thousand / 1000)
            change = born - died + moved
            size += change
            rows.append((year, size - SHARE_AFTER[date] * change, born, died, moved))
        return pd.DataFrame(rows, columns=["year", "population", "births", "deaths", "net_migration"])

    return make


@pytest.fixture(scope="session")
def unsampled():
    """Makes a fit without the sampler: every draw has the middle of each prior, or the values given."""

    def make(data, model=None, *, exclude=(), draws=200, **values):
        model = model or bd.Balance()
        table, observed, notes = model.observe(data, exclude=exclude)
        model = model._dated(table)
        sampled = priors_of_parts(model, Fertility, Mortality, Migration) if model.form == "echo" else {}
        sampled |= {name: prior for name, prior in model.priors.items() if not name.endswith("surprise")}
        sampled = {name: prior for name, prior in sampled.items() if model.form != "echo" or is_used(name)}
        medians = {name: getattr(prior, "median", np.mean(prior.interval())) for name, prior in sampled.items()}
        posterior = xr.Dataset({name: ("draw", np.full(draws, value)) for name, value in (medians | values).items()})
        posterior = model.jump_off(observed, posterior, np.random.default_rng(0)).assign(posterior)
        idata = xr.DataTree.from_dict({"posterior": posterior.assign_coords(draw=range(draws)).expand_dims(chain=[0])})
        return bd.Fit(model, table, observed, idata, 1, notes, {})

    return make


@pytest.fixture(scope="session")
def assert_balanced():
    """Checks the balance equation on every draw, from the last observed count onward."""

    def check(forecast):
        after, draws = SHARE_AFTER[forecast.fit.observed.attrs["reference_date"]], forecast.draws
        change = (draws["births"] - draws["deaths"] + draws["net_migration"]).values
        expected = after * change[:, :-1] + (1 - after) * change[:, 1:]
        tolerance = 1e-9 * float(draws["population"].max())
        np.testing.assert_allclose(draws["population"].diff("time"), expected, atol=tolerance)
        last = forecast.history.isel(time=-1)
        before = float(last["births"] - last["deaths"] + last["net_migration"]) if after else 0.0
        first = float(last["population"]) + after * before + (1 - after) * change[:, 0]
        if np.isfinite(first).all():
            np.testing.assert_allclose(draws["population"][:, 0], first, atol=tolerance)
        assert all(np.isfinite(draws[name]).all() for name in draws.data_vars)
        assert all((draws[name] >= 0).all() for name in ("population", "births", "deaths"))

    return check
