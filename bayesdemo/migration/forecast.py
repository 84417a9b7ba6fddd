"""What a forecast of migration gives, laid out alike for the past, the draws and the reference."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesdemo.core import phrases
from bayesdemo.core.forecast import Forecast
from bayesdemo.core.process import Array, Arrays, Variable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def variables(observed: xr.Dataset) -> dict[str, Variable]:
    unit = {"units": observed.attrs["unit"]} if observed.attrs.get("unit") else {}
    dims = ("time", "sex", "age") if observed.sizes["age"] > 1 else ("time",)
    return {
        "net_migration_rate": Variable(attrs={"long_name": "net migration rate", "units": "a year for 1,000 people"}),
        "net_migration": Variable(dims, {"long_name": "net migration", "additive": True} | unit),
    }


def results(migrants: Array, people: Array, observed: xr.Dataset) -> Arrays:
    """From net migrants of (..., time, sex, age)."""
    total = migrants.sum(axis=(-2, -1))
    return {
        "net_migration_rate": 1000 * total / people / observed.attrs["step"],
        "net_migration": migrants if observed.sizes["age"] > 1 else total,
    }


def labelled(migrants: np.ndarray, people: np.ndarray, observed: xr.Dataset, times: np.ndarray) -> xr.Dataset:
    values = results(migrants, people, observed)
    arrays = xr.Dataset({name: (item.dims, values[name], item.attrs) for name, item in variables(observed).items()})
    return arrays.assign_coords({dim: times if dim == "time" else observed[dim].values for dim in arrays.dims})


class MigrationForecast(Forecast):
    def headline(self) -> list[str]:
        last = self.series("net_migration")[0].isel(time=-1)
        step, year = self.fit.observed.attrs["step"], int(last["time"])
        period = str(year) if step == 1 else f"the {step} years from {year}"
        return [
            *super().headline(),
            f"Net migration in {period}, for a population of its latest size: "
            f"{phrases.interval(last, unit=phrases.unit_of(last))}.",
            f"The chance that more people then come than leave is {phrases.chance(float((last > 0).mean()))}.",
        ]

    def figures(self) -> dict[str, "Figure"]:
        return {"rate": self.plot("net_migration_rate"), "migrants": self.plot("net_migration")}
