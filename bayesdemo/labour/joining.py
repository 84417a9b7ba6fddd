"""A cohort forecast's population, on the years, sexes and draws of a labour forecast."""

import numpy as np
import xarray as xr

from bayesdemo.core import phrases
from bayesdemo.core.fit import MAX_FORECAST_VALUES
from bayesdemo.core.forecast import Forecast
from bayesdemo.core.summary import TOTAL
from bayesdemo.demography.ages import interpolation
from bayesdemo.errors import InputError, Notes

_DIMS = ("draw", "time", "sex", "age")
# A labour survey leaves out institutions and has its own weights, but does not differ by more than this factor.
_MOST_MISMATCH = 1.25


def population_draws(forecast: Forecast, rates: xr.DataArray, observed: xr.Dataset, notes: Notes) -> xr.DataArray:
    """Years that the cohort forecast steps over are interpolated; years that it observed are the same in every draw."""
    dims = getattr(forecast.draws.get("population"), "dims", ()) if isinstance(forecast, Forecast) else ()
    if set(dims) - {"region"} != set(_DIMS):
        raise InputError(
            "A labour forecast is joined to a forecast of the population by sex and age. "
            "Give it one such as Cohort().fit(data).forecast(to=2050)."
        )
    ahead = forecast.draws["population"].transpose("draw", ..., *_DIMS[1:])
    past, years = _counted(forecast), rates["time"].values
    known = np.concatenate([past["time"], ahead["time"]])
    if years[0] < known[0] or years[-1] > known[-1]:
        raise InputError(
            f"The labour forecast runs from {years[0]} to {years[-1]}, but the population only from {known[0]} to "
            f"{known[-1]}. Forecast both to the same year."
        )
    notes.add("The labour force joins each draw of the rates to an independent draw of a cohort forecast.")
    if not np.isin(years, known).all():
        notes.add("Between the cohort forecast's steps, each age group's population was interpolated.")
    if not np.isin(rates["age"], ahead["age"]).all():
        notes.add("The cohort forecast's age groups were split smoothly, to match those of the rates.")
    _compare(past.sel(region=TOTAL) if "region" in dims else past, observed, notes)
    if "region" in dims:
        notes.add("Every region has the nation's participation rates: regions differ by their populations alone.")
        _check_size(rates, ahead)

    count = rates.sizes["draw"]
    chosen = ahead.values[np.arange(count) * ahead.sizes["draw"] // count]
    from_past, from_ahead = np.split(interpolation(known, years).astype(chosen.dtype), [past.sizes["time"]])
    people = np.einsum("...ksa,kt->...tsa", chosen, from_ahead, optimize=True)
    people += np.einsum("...ksa,kt->...tsa", past.values, from_past)
    coords = {dim: ahead[dim].values for dim in ahead.dims[1:]} | {"time": years}
    return _for_sexes(xr.DataArray(people, coords, ahead.dims), rates)


def _check_size(rates: xr.DataArray, ahead: xr.DataArray) -> None:
    values = rates.size // rates.sizes["age"] * ahead.sizes["age"] * ahead.sizes["region"]
    if values > MAX_FORECAST_VALUES:
        raise InputError(
            f"{ahead.sizes['region']:,} regions by {rates.sizes['draw']:,} draws of the rates make {values:,} values, "
            f"past the limit of {MAX_FORECAST_VALUES:,}. Use fewer draws (--draws), or shorten the horizon."
        )


def past_population(forecast: Forecast, rates: xr.DataArray) -> xr.DataArray:
    """What was counted in the years of the observed rates; missing in the others."""
    return _for_sexes(_counted(forecast), rates).reindex(time=rates["time"].values)


def _counted(forecast: Forecast) -> xr.DataArray:
    """The years in which everyone was counted."""
    return forecast.history["population"].transpose(..., *_DIMS[1:]).dropna("time").reset_coords(drop=True)


def _for_sexes(population: xr.DataArray, rates: xr.DataArray) -> xr.DataArray:
    if rates["sex"].values.tolist() == ["total"]:
        return population.sum("sex").expand_dims(sex=["total"], axis=-2)
    return population.sel(sex=rates["sex"].values)


def _compare(past: xr.DataArray, observed: xr.Dataset, notes: Notes) -> None:
    """Warn if the labour table's own population is of another place, or in another unit."""
    if "population" not in observed:
        return
    own = observed["population"].dropna("time").isel(time=-1)
    other = _for_sexes(past, own).sel(time=own["time"].item(), method="nearest")
    bounds = np.intersect1d(own["group"], other["age"])
    if bounds.size < 2:
        return
    ages = slice(bounds[0], bounds[-1] - 1)
    factor = float(other.sel(age=ages).sum() / own.sel(group=ages).sum())
    if not 1 / _MOST_MISMATCH < factor < _MOST_MISMATCH:
        notes.warn(
            f"The cohort forecast's population is {phrases.number(factor)} times that in the labour data. "
            "The labour force takes its unit; check that both describe the same place."
        )
