import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesdemo.core.fit import Fit

ABRIDGED = np.array([0, 1, *range(5, 95, 5)])


def made_up(*, ages=ABRIDGED, years=range(1991, 2021), sexes=("female", "male"), size=2e5, fall=0.015, seed=0):
    """Poisson deaths about a known force, which falls by the same share every year and is higher for men."""
    table = pd.MultiIndex.from_product([years, sexes, ages], names=["year", "sex", "age"]).to_frame(index=False)
    middles = table["age"].map(dict(zip(ages, ages + (np.diff(ages, append=ages[-1] + 5) - 1) / 2, strict=True)))
    ageing = 3e-5 * np.exp(0.1 * middles)
    log_force = np.log(0.01 * np.exp(-3 * middles) + 4e-4 + ageing / (1 + ageing))
    log_force += 0.4 * (table["sex"] == "male") - fall * (table["year"] - 2000)
    exposure = size * np.exp(-((middles / 80) ** 6))
    return table.assign(
        deaths=np.random.default_rng(seed).poisson(exposure * np.exp(log_force)) * 1.0, exposure=exposure
    )


def middles_of(model, observed, draws):
    """A posterior of (chain, draw) that sits at the middle of each prior, so that no sampler need run."""
    priors = {name: prior for name, prior in model.priors.items() if not name.startswith("crisis")}
    posterior = xr.Dataset({name: getattr(prior, "median", None) or prior.mean for name, prior in priors.items()})
    for name in {"drift", "volatility"} & set(posterior):
        posterior[name] = posterior[name].expand_dims(sex=observed["sex"].values)
    return posterior.expand_dims(chain=[0], draw=np.arange(draws))


def unsampled_fit(model, table, *, draws=200, **settings):
    table, observed, notes = model.observe(table, **settings)
    model = model._dated(table)
    groups = model._groups(observed, middles_of(model, observed, draws), np.random.default_rng(0))
    return Fit(model, table, observed, xr.DataTree.from_dict(groups), 1, notes, {})


@pytest.fixture(scope="session")
def middles():
    return middles_of


@pytest.fixture(scope="session")
def population():
    return made_up


@pytest.fixture(scope="session")
def unsampled():
    return unsampled_fit
