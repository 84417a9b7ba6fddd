"""The questions that a forecast of fertility answers."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core import phrases
from bayesdemo.core.forecast import Forecast
from bayesdemo.core.summary import LEVELS, bound_columns, quantiles
from bayesdemo.errors import InputError
from bayesdemo.fertility.level import REPLACEMENT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A cohort's fertility is reported if the data and the forecast follow it over these ages. At the few that are left,
# the nearest year's rates stand in.
_FOLLOWED = (15, 44)


class FertilityForecast(Forecast):
    def completed_fertility(self) -> xr.DataArray:
        """The children of women born in each year, of (draw, cohort): what they have had, and what they will.

        A cohort born in year c is taken to be of age a in year c + a. Within a group or a step, rates are level.
        """
        observed = self.fit.observed
        if "age" not in observed.dims:
            raise InputError("Completed fertility needs rates by age, and these data have only the TFR. Add the ages.")
        step, first, future = observed.attrs["step"], int(observed["time"][0]), self.draws["fertility_rate"].values
        # Cells that were not observed have the model's estimate.
        past = self.history["fertility_rate"].fillna(observed["smoothed_rate"]).values
        groups = np.repeat(np.arange(observed.sizes["age"]), observed["age_width"].values.astype(int))
        ages, steps = int(observed["age"][0]) + np.arange(len(groups)), len(past) + future.shape[1]
        cohorts = np.arange(first - _FOLLOWED[0], first + step * steps - _FOLLOWED[1])
        children = np.zeros((len(future), len(cohorts)))
        for age, group in zip(ages, groups, strict=True):
            when = ((cohorts + age - first) // step).clip(0, steps - 1) - len(past)
            children += np.where(when < 0, past[when.clip(max=-1), group], future[:, when.clip(0), group])
        attrs = {"long_name": "completed cohort fertility", "units": "children a woman"}
        return xr.DataArray(children, {"cohort": cohorts}, ("draw", "cohort"), "completed_fertility", attrs)

    def headline(self) -> list[str]:
        last, step = self.draws.isel(time=-1), self.fit.observed.attrs["step"]
        year = int(last["time"])
        period = str(year) if step == 1 else f"{year} to {year + step - 1}"
        lines = [f"Total fertility rate in {period}: {phrases.interval(last['tfr'])} children a woman."]
        if "tfr" not in self.scenario:
            below = phrases.chance(float((last["tfr"] < REPLACEMENT).mean()))
            lines.append(f"The chance that it is then below {REPLACEMENT}, about the level of replacement, is {below}.")
        if "mean_age_at_birth" in last:
            lines.append(f"Mean age at birth in {period}: {phrases.interval(last['mean_age_at_birth'])}.")
        return lines

    def figures(self) -> dict[str, "Figure"]:
        from bayesdemo.fertility import figures

        drawn = {"tfr": figures.total(*self.series("tfr"))}
        if "age" in self.draws.dims:
            drawn["ages"] = figures.by_age(self.draws, self.history, self.fit.observed["age_width"].values)
            drawn["mean-age"] = self.plot("mean_age_at_birth")
            if (children := self.completed_fertility()).sizes["cohort"]:
                drawn["cohorts"] = figures.by_cohort(children)
        return drawn

    def tables(self) -> dict[str, pd.DataFrame]:
        if "age" not in self.draws.dims or not (children := self.completed_fertility()).sizes["cohort"]:
            return {}
        born = children["cohort"].values
        children = children.sel(cohort=born[(born % 5 == 0) | (born == born[-1])][-12:])
        columns = bound_columns(LEVELS)
        values = dict(zip(columns, quantiles(children, list(columns.values())), strict=True))
        return {"Completed fertility, in children a woman": pd.DataFrame({"born": children["cohort"], **values})}
