"""What is read from rates by age, alike for the past, the draws and the reference."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core.process import Array, Arrays, Variable

_RATE = "births a woman-year"
VARIABLES = {
    "tfr": Variable(attrs={"long_name": "total fertility rate", "units": "children a woman"}),
    "fertility_rate": Variable(("time", "age"), {"long_name": "fertility rate", "units": _RATE}),
    "mean_age_at_birth": Variable(attrs={"long_name": "mean age at birth", "units": "years"}),
    "underlying_fertility_rate": Variable(("time", "age"), {"long_name": "underlying fertility rate", "units": _RATE}),
}
# Rates that rest on fewer births show more of chance than of the ages of mothers.
_ENOUGH_BIRTHS = 1000


def of(xp: Any, recorded: Array, underlying: Array, observed: xr.Dataset) -> Arrays:
    """From rates of (..., age). A year with no births has the mean age that its mothers would have had."""
    widths = observed["age_width"].values
    children = (recorded + 1e-12 * underlying + 1e-300) * widths
    return {
        "tfr": (recorded * widths).sum(axis=-1),
        "fertility_rate": recorded,
        "mean_age_at_birth": (children * (observed["age"].values + widths / 2)).sum(axis=-1) / children.sum(axis=-1),
        "underlying_fertility_rate": underlying,
    }


def labelled(values: Arrays, observed: xr.Dataset, times: np.ndarray) -> xr.Dataset:
    arrays = xr.Dataset({name: (VARIABLES[name].dims, item, VARIABLES[name].attrs) for name, item in values.items()})
    return arrays.assign_coords({dim: times if dim == "time" else observed[dim].values for dim in arrays.dims})


def history(observed: xr.Dataset) -> xr.Dataset:
    whole = observed.where(~observed["partial"])
    values = {"tfr": whole["tfr"].values}
    if "age" in observed.dims:
        rates = whole["fertility_rate"].values
        mean_age = of(np, np.nan_to_num(rates), 0, observed)["mean_age_at_birth"]
        known = (values["tfr"] > 0) & (np.nansum(rates, axis=1) > 0)
        values |= {"fertility_rate": rates, "mean_age_at_birth": np.where(known, mean_age, np.nan)}
    return labelled(values, observed, observed["time"].values)


def latest(observed: xr.Dataset) -> tuple[float, np.ndarray]:
    """The last TFR that is known, and the last rates by age, scaled to one child."""
    known = observed["tfr"].fillna(np.exp(observed["log_tfr"])).values
    tfr = known[~np.isnan(known) & ~observed["partial"].values & ~observed["excluded"].values][-1]
    if "age" not in observed.dims:
        return float(tfr), np.ones(0)
    last = observed.isel(time=np.flatnonzero(observed["log_rate"].notnull().any("age"))[-1])
    rates = last["fertility_rate"].values
    rates = rates if rates @ last["exposure"].values >= _ENOUGH_BIRTHS else last["smoothed_rate"].values
    return float(tfr), rates / (rates @ observed["age_width"].values)


def latest_women(observed: xr.Dataset) -> np.ndarray:
    """The person-years that a step's rates last rested on: by age, or else at each single age."""
    if "age" not in observed.dims:
        return observed["women"].values[-1]
    exposure = observed["exposure"].where((observed["exposure"] > 0) & ~observed["partial"]).values
    return pd.DataFrame(exposure).ffill().iloc[-1].ffill().bfill().to_numpy()
