"""The ages that totals imply: Lee's inverse projection, on the step that also carries them forward.

The sexes are together, in single ages to 100+, at the end of each year. A year's rates are the members of the model
schedules that give its births and deaths, so a TFR, a life expectancy and a gain by migration describe it.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from bayesdemo.balance.accounts import filled_flows, settled_years
from bayesdemo.balance.data import FLOWS, interpolated
from bayesdemo.core.process import Arrays
from bayesdemo.demography.life_columns import LifeColumns
from bayesdemo.demography.migrants import mobility
from bayesdemo.demography.mothers import model_fertility
from bayesdemo.demography.projection import aged, next_accounts, survival_from
from bayesdemo.demography.standard import standard_death_rates
from bayesdemo.migration.ages import LARGEST_LOSS

AGES = np.arange(101)
BOTH = ("total",)
#: The members of the standard family that are used, by life expectancy at birth.
EXPECTANCIES = np.arange(15.0, 99.0)
_MOBILITY = mobility(AGES).mean(axis=0)
# Mothers are about as old at this TFR, 28.5 years on average, as they are midway through a fall or long after it.
_CHILDBEARING = model_fertility(AGES, 4.5) / 4.5

# A birth rate below this has fallen from about this, so the old cohorts are smaller than in a stable population.
_TRADITIONAL_BIRTH_RATE = 0.04
# How fast the growth of past births slowed, at a birth rate of zero; it best recovers the UN's life expectancies.
_SLOWING = 3e-4
_GROWTH_RATES = np.linspace(-0.08, 0.08, 161)
_HIGHEST_STARTING_EXPECTANCY = 88
# The first ages are matched to the median crude rates of this many years, so that one crisis cannot set them.
_STARTING_YEARS = 5


@cache
def _survival() -> np.ndarray:
    """Of (member, age reached in the year)."""
    tables = LifeColumns(np, standard_death_rates(EXPECTANCIES, AGES, BOTH)[:, 0], AGES)
    return survival_from(np, tables.qx, tables.ax, 1)


def step(xp: Any, state: Arrays, _: None, now: Arrays) -> Arrays:
    """A year on from age `shares` of (draw, 1, age). Births, deaths and net migration are a head of its start."""
    place = xp.clip(now["life_expectancy"] - EXPECTANCIES[0], 0, EXPECTANCIES.size - 1.001)
    below, table = xp.floor(place).astype("int64"), _survival() + xp.zeros(1)
    survival = (table[below] + (place - below)[:, None] * (table[below + 1] - table[below]))[:, None]
    movers = (aged(state["shares"], xp=xp) * _MOBILITY).sum(axis=-1, keepdims=True)
    gain = xp.maximum(xp.expm1(now["gain"])[:, None, None] * _MOBILITY / movers, -LARGEST_LOSS)
    year = next_accounts(xp, state["shares"], survival, now["tfr"][:, None] * _CHILDBEARING, 1, gain=gain, sexes=1)
    flows = {name: getattr(year, name).sum(axis=(1, 2)) for name in ("deaths", "net_migration")}
    return {
        "shares": year.population / year.population.sum(axis=-1, keepdims=True),
        "births": year.births[:, 0],
        **flows,
    }


def starting_shares(birth_rate: float, death_rate: float) -> np.ndarray:
    """The age shares of the nearly stable population with these crude rates."""
    survival = _survival()[EXPECTANCIES <= _HIGHEST_STARTING_EXPECTANCY]
    slowing = _SLOWING * max(0.0, 1 - birth_rate / _TRADITIONAL_BIRTH_RATE)
    survivors = survival.cumprod(axis=1) * np.exp(-slowing * AGES**2)
    birth_rates = 1 / (survivors @ np.exp(-np.outer(AGES, _GROWTH_RATES)))
    growth = np.array([np.interp(birth_rate, rates, _GROWTH_RATES) for rates in birth_rates])
    shares = survivors * np.exp(-np.outer(growth, AGES))
    shares /= shares.sum(axis=1, keepdims=True)
    death_rates = (aged(shares, birth_rate) * (1 - survival)).sum(axis=1)
    return shares[np.abs(death_rates - death_rate).argmin()]


@dataclass(frozen=True)
class Implied:
    """Each year's TFR and life expectancy, and its closing age shares, as (year, age)."""

    tfr: np.ndarray
    life_expectancy: np.ndarray
    shares: np.ndarray


def inverse_projection(births: np.ndarray, deaths: np.ndarray, gains: np.ndarray) -> Implied:
    """From each year's flows a head of its opening population, and its log gain by migration."""
    shares = starting_shares(*(float(np.median(flow[:_STARTING_YEARS])) for flow in (births, deaths)))[None, None]
    years = []
    for born, died, gain in zip(births, deaths, gains[:, None], strict=True):
        expected = (1 - _survival()) @ aged(shares, born)[0, 0]
        now = {"life_expectancy": np.interp([-died], -expected, EXPECTANCIES), "gain": gain, "tfr": np.ones(1)}
        now["tfr"] = born / step(np, {"shares": shares}, None, now)["births"]
        shares = step(np, {"shares": shares}, None, now)["shares"]
        years.append((now["tfr"][0], now["life_expectancy"][0], shares[0, 0]))
    return Implied(*map(np.array, zip(*years, strict=True)))


def with_implied_rates(observed: xr.Dataset) -> xr.Dataset:
    """Adds the rates of each year whose flow is known, and the age `shares` at the end of the last settled one."""
    settled, known = settled_years(observed), {name: observed[name].notnull().values for name in FLOWS}
    births, deaths = (filled_flows(observed, name) for name in FLOWS)
    # A jump is of all ages alike, and leaves their shares as they were.
    migrants = observed["net_migration"].where(~observed["jump"]).fillna(0).values
    year_end = interpolated(observed["year_end"].values, hold=True)
    first = max(year_end[0] - births[0] + deaths[0] - migrants[0], year_end[0] / 2)
    opening = np.append(first, year_end[:-1])
    implied = inverse_projection(births / opening, deaths / opening, np.log1p(np.maximum(migrants / opening, -0.99)))
    return observed.assign(
        opening=("time", opening),
        implied_tfr=("time", np.where(known["births"], implied.tfr, np.nan)),
        implied_life_expectancy=("time", np.where(known["deaths"], implied.life_expectancy, np.nan)),
        shares=("single_age", implied.shares[settled - 1]),
    )
