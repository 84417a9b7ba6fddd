"""Yearly figures from a forecast that moves in steps of five or more years. The accounts close in every year."""

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator

from bayesdemo.cohort.outputs import structure
from bayesdemo.demography.ages import interpolation, ratio


def in_years(draws: xr.Dataset, start: xr.DataArray, step: int) -> xr.Dataset:
    """`start` is the population at the origin. Flows and rates become those of the year that ends in `time`."""
    ends = np.append(start["time"], draws["time"])
    years = np.arange(ends[0], ends[-1] + 1)
    paths = {name: variable.values for name, variable in draws.items()}

    def so_far(flow: np.ndarray) -> np.ndarray:
        """A monotone curve through a flow's running total keeps each step's sum, and no count is negative."""
        return PchipInterpolator(ends, np.insert(np.cumsum(flow, axis=1), 0, 0, axis=1), axis=1)(years)

    def by_year(flow: np.ndarray) -> np.ndarray:
        return np.diff(so_far(flow), axis=1)

    def evenly(values: np.ndarray) -> np.ndarray:
        return np.repeat(values, step, axis=1)

    def scaled(by_age: np.ndarray, total: np.ndarray) -> np.ndarray:
        return by_age * ratio(total, by_age.sum(axis=-1), otherwise=0)[..., None]

    yearly = {name: by_year(paths[name]) for name in ("births", "deaths", "net_migration", "tfr", "life_expectancy")}
    yearly["tfr"], yearly["life_expectancy"] = step * yearly["tfr"], step * yearly["life_expectancy"]
    change = np.cumsum(yearly["births"] - yearly["deaths"] + yearly["net_migration"], axis=1)
    counted = np.insert(paths["population"], 0, start.values, axis=1)
    between = np.einsum("dksa,kt->dtsa", counted, interpolation(ends, years[1:]), optimize=True)
    yearly["population"] = scaled(between, np.maximum(start.values.sum(axis=-1) + change, 0))
    yearly["deaths_by_age"] = scaled(evenly(paths["deaths_by_age"]), yearly["deaths"])
    yearly["births_by_age"] = scaled(evenly(paths["births_by_age"]), yearly["births"].sum(axis=-1))
    yearly |= structure(np, yearly["population"], draws["age"].values)
    arrays = {name: (variable.dims, yearly[str(name)], variable.attrs) for name, variable in draws.items()}
    return xr.Dataset(arrays, {**draws.coords, "time": years[1:]})
