"""The forecast's variables, from draws of the force of mortality or from what was observed."""

from typing import Any

import numpy as np
import xarray as xr

from bayesdemo.core.process import Array, Arrays, Future, Process, Variable
from bayesdemo.demography import old_age
from bayesdemo.demography.life_columns import LifeColumns
from bayesdemo.demography.life_table import life_expectancy
from bayesdemo.mortality.schedules import THIN_FROM

DIMS = ("time", "sex", "age")
ATTRIBUTES = {
    "force_of_mortality": {"long_name": "force of mortality", "units": "per person-year"},
    "death_rate": {"long_name": "death rate", "units": "per person-year"},
    "life_expectancy": {"long_name": "life expectancy", "units": "years"},
    "qx": {"long_name": "probability of dying in the age group"},
}
# Centuries ahead a random walk reaches any value; outside these a rate means nothing, and overflows.
_LOG_FORCE_LIMITS = (-25.0, 3.0)
# Offices smooth or pool the oldest ages before making a table: here, those with fewer person-years than this.
_THIN_EXPOSURE = 50
# An observed open group needs this many deaths for 1/m to mean anything.
_FEWEST_OPEN_DEATHS = 5


def force_from_log(xp: Any, log_rates: Array) -> Array:
    return xp.exp(xp.clip(log_rates, *_LOG_FORCE_LIMITS))


def last_width(observed: xr.Dataset) -> float:
    """The last age group is open unless its label said otherwise."""
    width = float(observed["age_width"][-1])
    return width if np.isfinite(width) else np.inf


def expectancy(rates: np.ndarray, observed: xr.Dataset) -> np.ndarray:
    """Life expectancy from rates of (..., sex, age). A closed last group is carried on by Kannisto's law."""
    ages, sexes, width = observed["age"].values, observed["sex"].values, last_width(observed)
    if np.isinf(width):
        return life_expectancy(rates, ages, sex=sexes)
    usable = ~np.isnan(rates).any(axis=-1) & (rates[..., -1] > 0)
    extended, longer = old_age.extend(rates[usable], ages, to=int(ages[-1] + width), last_width=width)
    result = np.full_like(rates, np.nan)
    result[usable] = life_expectancy(extended, longer, sex=np.broadcast_to(sexes, usable.shape)[usable])[:, :-1]
    return result


def labelled(observed: xr.Dataset, times: np.ndarray, **arrays: np.ndarray) -> xr.Dataset:
    variables = {name: (DIMS, values, ATTRIBUTES[name]) for name, values in arrays.items()}
    return xr.Dataset(variables, {"time": times, "sex": observed["sex"].values, "age": observed["age"].values})


def as_recorded(rates: Process, observed: xr.Dataset) -> Process:
    """Adds qx, and the death rates and life expectancies that would be recorded if exposures stayed as last seen."""
    exposure = np.nan_to_num(_last_exposure(observed))

    def unfold(future: Future) -> Arrays:
        force = rates.unfold(future)["force_of_mortality"]
        return published(future.xp, force, future.poisson("future_deaths", force * exposure, *DIMS), exposure, observed)

    return Process(unfold, {name: Variable(DIMS, attrs) for name, attrs in ATTRIBUTES.items()}, rates.coords)


def published(xp: Any, force: Array, deaths: Array, exposure: np.ndarray, observed: xr.Dataset) -> Arrays:
    """The forecast's variables, from arrays of (..., sex, age). `observed` gives only the sexes and ages."""
    ages, sexes, unexposed = observed["age"].values, observed["sex"].values, exposure == 0
    counted = xp.where(unexposed, force, deaths / (exposure + unexposed))
    thin = (ages >= THIN_FROM) & (exposure < _THIN_EXPOSURE)
    tabled = xp.where(thin | ((ages == ages[-1]) & (deaths < 1)), force, counted)
    whole, bounds = old_age.with_open_group(xp, force, ages, last_width(observed))
    if len(bounds) > len(ages):
        tabled = xp.concatenate([tabled, whole[..., -1:]], axis=-1)
    return {
        "force_of_mortality": force,
        "death_rate": counted,
        "life_expectancy": LifeColumns(xp, tabled, bounds, sexes).ex[..., : len(ages)],
        "qx": LifeColumns(xp, whole, bounds, sexes).qx[..., : len(ages)],
    }


def _last_exposure(observed: xr.Dataset) -> np.ndarray:
    exposure = observed["exposure"].values
    periods_back = np.argmax(~np.isnan(exposure[::-1]), axis=0)
    return np.take_along_axis(exposure[::-1], periods_back[None], axis=0)[0]


def history(observed: xr.Dataset) -> xr.Dataset:
    deaths, exposure = observed["deaths"].values, observed["exposure"].values
    return labelled(observed, observed["time"].values, **recorded(deaths, exposure, observed))


def recorded(deaths: np.ndarray, exposure: np.ndarray, observed: xr.Dataset) -> dict[str, np.ndarray]:
    """Observed rates, and life expectancy up to the age from which each year's thin ages have to be pooled."""
    rates, exposure = deaths / exposure, np.where(np.isnan(deaths), np.nan, exposure)
    if np.isfinite(last_width(observed)):
        return {"death_rate": rates, "life_expectancy": expectancy(rates, observed)}
    deaths_above, exposure_above = (np.nancumsum(part[..., ::-1], axis=-1)[..., ::-1] for part in (deaths, exposure))
    old = observed["age"].values >= THIN_FROM
    empty = np.isnan(rates) & old
    could_be_open = (deaths_above >= _FEWEST_OPEN_DEATHS) & (np.cumsum(empty, axis=-1) == empty)
    open_group = could_be_open.sum(axis=-1, keepdims=True) - 1
    with np.errstate(invalid="ignore"):
        open_rate = np.take_along_axis(deaths_above / exposure_above, open_group, axis=-1)
    # Pooling cannot make up for a last group that is missing at an age that many reach.
    open_rate[(open_group < 0) | (np.isnan(rates[..., -1:]) & ~old[-1])] = np.nan
    group = np.arange(rates.shape[-1])
    expectancies = expectancy(np.where(group >= open_group, open_rate, rates), observed)
    return {"death_rate": rates, "life_expectancy": np.where(group <= open_group, expectancies, np.nan)}
