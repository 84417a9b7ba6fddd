"""What the totals imply, as the tables that the fertility, mortality and migration models are fitted to."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo import io
from bayesdemo.balance.inverse import AGES, BOTH, EXPECTANCIES
from bayesdemo.core.process import Array, Future
from bayesdemo.demography.ages import membership
from bayesdemo.demography.standard import standard_death_rates

# One number a year stands behind the death rates, so finer groups would only cost time.
_GROUPS = np.array([0, 5, 45, 70])
# A series whose years differ by less than this share of what chance would give is of estimates, or is in thousands.
_SMOOTHER_THAN_CHANCE = 0.4


def persons(observed: xr.Dataset, flow: str) -> float:
    """The people in one unit of a flow that was counted, and zero for one that shows no chance of counting."""
    unit = io.UNIT_SIZES.get(observed.attrs["unit"], 1)
    # The root of a Poisson count has a standard deviation of a half.
    bends = np.diff(np.sqrt(unit * observed[flow].dropna("time").values), 2) / np.sqrt(6 / 4)
    return float(unit) if np.abs(bends).mean() > _SMOOTHER_THAN_CHANCE * np.sqrt(2 / np.pi) else 0.0


def fertility(observed: xr.Dataset) -> pd.DataFrame:
    table = pd.DataFrame({"year": observed["time"], "tfr": observed["implied_tfr"]})
    if unit := persons(observed, "births"):
        table["births"] = unit * observed["births"].values
    return table


def mortality(observed: xr.Dataset) -> pd.DataFrame:
    known = observed.dropna("time", subset=["implied_life_expectancy"])
    table = pd.MultiIndex.from_product([known["time"].values, _GROUPS], names=["year", "age"]).to_frame(index=False)
    table["age_width"] = np.tile(np.diff(_GROUPS, append=np.inf), known.sizes["time"])
    rates = standard_death_rates(known["implied_life_expectancy"].values, _GROUPS, BOTH)[:, 0]
    if not (unit := persons(observed, "deaths")):
        return table.assign(death_rate=rates.ravel())
    exposure = unit * np.outer(known["opening"], observed["shares"].values @ membership(AGES, _GROUPS))
    deaths = rates * exposure * (known["deaths"].values > 0)[:, None]
    return table.assign(deaths=deaths.ravel(), exposure=exposure.ravel())


def migration(observed: xr.Dataset) -> pd.DataFrame:
    migrants = observed["net_migration"].where(~observed["jump"])
    # Between censuses the residual is only an average, which would pass for a very smooth series.
    measured = observed["population"].notnull() | observed["stated_migration"].notnull()
    migrants = migrants.where(measured) if migrants.where(measured).count() else migrants
    people = observed["opening"].values
    return pd.DataFrame({"year": observed["time"], "population": people, "net_migration": np.maximum(migrants, -0.99 * people)})


def life_expectancy(future: Future, log_rates: Array, observed: xr.Dataset) -> Array:
    """That of the standard life table which these log rates, of (..., group), equal where most deaths are."""
    family = standard_death_rates(EXPECTANCIES[::-1], _GROUPS, BOTH)[:, 0]
    latest = standard_death_rates(float(observed["implied_life_expectancy"].dropna("time")[-5:].median()), _GROUPS, BOTH)[0]
    deaths = latest * (observed["shares"].values @ membership(AGES, _GROUPS))
    return future.xp.interp(log_rates @ deaths, np.log(family) @ deaths, EXPECTANCIES[::-1])
