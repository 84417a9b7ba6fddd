"""What the totals imply, as the tables that the fertility, mortality and migration models are fitted to."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo import io
from bayesdemo.balance.inverse import AGES, BOTH, EXPECTANCIES
from bayesdemo.core.process import Array, Arrays
from bayesdemo.demography.ages import membership
from bayesdemo.demography.standard import standard_death_rates

# One number a year stands behind the death rates, so finer groups would only cost time. The open group starts late,
# since its rate falls more slowly than those of its ages.
_GROUPS = np.array([0, 15, 60, 90])
# A series whose years differ by less than this share of what chance would give is of estimates, or is in thousands.
_SMOOTHER_THAN_CHANCE = 0.4
# The components' priors that totals have no use for: those of sexes, of the ages of mothers and migrants, and of
# five-year steps.
_UNUSED = re.compile("_sex$|^fertility_age|^migration_(?!yearly_(noise|momentum|persistence))")
# These are fitted, but to death rates whose ages are made up, so they tell a user nothing.
_OF_MADE_UP_AGES = re.compile("^mortality_(.*_age|cohort_.*|overdispersion)$")


def is_offered(prior: str) -> bool:
    return is_used(prior) and not _OF_MADE_UP_AGES.search(prior)


def is_used(prior: str) -> bool:
    return not _UNUSED.search(prior)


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
    return pd.DataFrame(
        {"year": observed["time"], "population": people, "net_migration": np.maximum(migrants, -0.99 * people)}
    )


def openness(name: str, observed: xr.Dataset) -> float:
    """Migration surprises most where it has been large. Its prior is for rates that average 2.5 a thousand."""
    if name != "migration":
        return 1.0
    table = migration(observed)
    return float(((table["net_migration"] / table["population"]).abs().mean() + 0.0005) / 0.003)


def level(xp: Any, name: str, rates: Arrays, observed: xr.Dataset) -> Array:
    """A component's forecast as one number a year: log TFR, a mean of log death rates, or the log gain by migration."""
    if name == "mortality":
        return xp.log(rates["force_of_mortality"][:, :, 0]) @ _death_shares(observed)
    return xp.log(rates["tfr"]) if name == "fertility" else rates["gain"]


def past_level(name: str, years: xr.Dataset, observed: xr.Dataset) -> np.ndarray:
    """The same in later `years` of the record."""
    if name == "mortality":
        return np.interp(years["implied_life_expectancy"], EXPECTANCIES, _family_levels(observed))
    factors = years["implied_tfr"] if name == "fertility" else 1 + years["net_migration"] / years["opening"]
    return np.log(factors.where(factors > 0).values)


def life_expectancy(xp: Any, levels: Array, observed: xr.Dataset) -> Array:
    """That of the standard life table with each level of mortality."""
    return xp.interp(levels, _family_levels(observed)[::-1], EXPECTANCIES[::-1])


def _family_levels(observed: xr.Dataset) -> np.ndarray:
    return np.log(standard_death_rates(EXPECTANCIES, _GROUPS, BOTH)[:, 0]) @ _death_shares(observed)


def _death_shares(observed: xr.Dataset) -> np.ndarray:
    lately = float(observed["implied_life_expectancy"].dropna("time")[-5:].median())
    deaths = standard_death_rates(lately, _GROUPS, BOTH)[0] * (observed["shares"].values @ membership(AGES, _GROUPS))
    return deaths / deaths.sum()
