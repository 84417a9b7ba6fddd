"""The slices of a variable that are worth a table or a panel: its course over time, and its profile by age."""

from dataclasses import dataclass
from typing import Literal

import xarray as xr

from bayesdemo.core.forecast import Forecast
from bayesdemo.core.phrases import shown, title_of
from bayesdemo.core.summary import TOTAL, select
from bayesdemo.evaluation.targets import at_age, whole_of

_UNDERLYING = {"death_rate": "force_of_mortality", "fertility_rate": "underlying_fertility_rate"}


@dataclass(frozen=True)
class View:
    """One slice, to be taken alike from draws, from a reference and from the history."""

    name: str
    title: str
    units: str
    along: Literal["time", "age"]
    additive: bool
    #: The age at which time is followed, or the time at which age is.
    at: int | str | None
    #: What the values are multiplied by, to be in `units`.
    factor: float

    def of(self, values: xr.Dataset) -> xr.DataArray | None:
        """The whole's slice, with `sex` where it is kept apart; None where these values do not hold it."""
        if self.name not in values:
            return None
        variable = whole_of(values[self.name]).assign_attrs(additive=self.additive)
        other = "age" if self.along == "time" else "time"
        if self.along == "time" and self.additive:
            variable = select(variable, sex=TOTAL, age=TOTAL)
        elif other in variable.dims:
            if self.at not in variable[other].values.tolist():
                return None
            variable = variable.sel({other: self.at}, drop=True)
        return variable * self.factor if self.along in variable.dims else None


def main_variables(forecast: Forecast) -> list[str]:
    """The variables that the model is judged by or, where it names none, its first."""
    names = [name for name in forecast.fit.model.scored_variables(forecast.fit.observed) if name in forecast.draws]
    return names or [str(next(iter(forecast.draws.data_vars)))]


def steady_draws(forecast: Forecast) -> xr.Dataset:
    """With the underlying rates in place of those to be observed, which at a young age are mostly one year's chance."""
    draws = forecast.draws
    swaps = {_UNDERLYING[name]: name for name in main_variables(forecast) if _UNDERLYING.get(name) in draws}
    titled = {
        name: draws[source].assign_attrs(long_name=f"underlying {name.replace('_', ' ')}")
        for source, name in swaps.items()
    }
    return draws.drop_vars(swaps).assign(titled)


def views_of(variable: xr.DataArray) -> list[View]:
    name, title, (factor, units) = str(variable.name), title_of(variable), shown(variable)
    additive = bool(variable.attrs.get("additive"))
    if "time" not in variable.dims or set(variable.dims) - {"draw", "time", "region", "sex", "age"}:
        return []
    if "age" not in variable.dims:
        return [View(name, title, units, "time", additive, None, factor)]
    youngest, last = variable["age"].values.tolist()[0], variable["time"].values.tolist()[-1]
    at_youngest = title if additive else f"{title} {at_age(youngest)}"
    over_time = View(name, at_youngest, units, "time", additive, youngest, factor)
    # Its total is then a variable of its own.
    only_by_age = name.endswith("_by_age")
    heading = title if only_by_age else f"{title} by age"
    by_age = View(name, f"{heading}, {last}" if last else heading, units, "age", additive, last, factor)
    if variable.sizes["time"] == 1 or only_by_age:
        return [by_age]
    # A rate at the youngest age says little of the rest; life expectancy there sums them all up.
    return [over_time, by_age] if additive or name == "life_expectancy" else [by_age]


def by_sex(values: xr.DataArray) -> dict[str | None, xr.DataArray]:
    """Each sex's part, or the whole under None where there is no more than one."""
    if "sex" not in values.dims:
        return {None: values}
    if values.sizes["sex"] == 1:
        return {None: values.isel(sex=0, drop=True)}
    return {sex: values.sel(sex=sex, drop=True) for sex in values["sex"].values.tolist()}
