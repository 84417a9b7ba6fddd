"""Rates times population: the variables that the model gives, alike for the past, the forecast and the reference."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesdemo.core.process import Array, Variable
from bayesdemo.core.summary import TOTAL
from bayesdemo.demography.ages import AgeGroups, membership, regroup
from bayesdemo.errors import InputError

#: "Older" people are from this age, as in the usual economic dependency ratio.
OLDER_AGE = 65
RATE, SUPPORT = "participation_rate", "workers_per_older_inactive"
_BY_AGE = ("time", "sex", "age")
RATE_ALONE = {RATE: Variable(_BY_AGE, {"long_name": "participation rate", "share": True})}


@dataclass(frozen=True, eq=False)
class Workforce:
    """`ages` are the rates' groups, and `groups` the population's; `everyone` says that the last of those is open."""

    ages: AgeGroups
    groups: np.ndarray
    everyone: bool = True
    unit: str = ""

    @classmethod
    def of(cls, observed: xr.Dataset) -> "Workforce":
        groups = AgeGroups.of(observed, "group")
        return cls(AgeGroups.of(observed), groups.lower, groups.open, observed.attrs["unit"])

    @property
    def end(self) -> float:
        return self.ages.lower[-1] + self.ages.last_width

    @cached_property
    def bounds(self) -> np.ndarray:
        """Of the rates' groups, and of the people past them."""
        past_them = not self.ages.open and (self.everyone or self.end <= self.groups[-1])
        bounds = np.append(self.ages.lower, int(self.end)) if past_them else self.ages.lower
        if bounds[0] < self.groups[0] or bounds[-1] > self.groups[-1]:
            raise InputError(
                f"The population's last age group starts at {self.groups[-1]}, too early to be shared among the rates' "
                f"groups up to {self.ages.labels[-1]}. Give a population with more age groups."
            )
        return bounds

    @cached_property
    def older(self) -> int:
        """The first boundary from 65, or else the start of the open group."""
        return (
            OLDER_AGE if self.end <= OLDER_AGE else int(self.bounds[self.bounds >= min(OLDER_AGE, self.bounds[-1])][0])
        )

    @cached_property
    def variables(self) -> dict[str, Variable]:
        span = f"{self.ages.lower[0]}+" if self.ages.open else f"{self.ages.lower[0]}–{self.end - 1:.0f}"
        variables = RATE_ALONE | {
            "labour_force": Variable(_BY_AGE, {"long_name": "labour force", "additive": True, "units": self.unit}),
            "overall_participation_rate": Variable(
                attrs={"long_name": f"participation rate at ages {span}", "share": True}
            ),
        }
        if self.everyone and self.older <= self.groups[-1]:
            variables[SUPPORT] = Variable(attrs={"long_name": f"workers per inactive person aged {self.older}+"})
        return variables

    @cached_property
    def split_groups(self) -> np.ndarray:
        """The population's groups, split wherever a boundary that is needed falls inside one."""
        return np.union1d(self.groups, np.append(self.bounds, min(self.older, self.groups[-1])))

    def count(self, xp: Any, rates: Array, population: Array) -> dict[str, Array]:
        """From arrays of (..., time, sex, age), the population being in the `split_groups`."""
        people = population @ membership(self.split_groups, self.bounds)[:, : self.ages.lower.size]
        force = rates * people
        total, older_people = force.sum(axis=(-2, -1)), (population @ (self.split_groups >= self.older)).sum(axis=-1)
        inactive = older_people - (force @ (self.ages.lower >= self.older)).sum(axis=-1)
        return {
            RATE: rates,
            "labour_force": force,
            "overall_participation_rate": total / xp.where(total > 0, people.sum(axis=(-2, -1)), np.nan),
            SUPPORT: total / xp.where(inactive > 0, inactive, np.nan),
        }

    def split(self, counts: np.ndarray) -> np.ndarray:
        """A year with any count missing is missing as a whole."""
        if self.split_groups.size == self.groups.size:
            return counts
        missing = np.isnan(counts).any(axis=-1, keepdims=True)
        return np.where(missing, np.nan, regroup(np.nan_to_num(counts), self.groups, self.split_groups))


def labelled(
    rates: xr.DataArray,
    ages: AgeGroups,
    population: xr.DataArray | None = None,
    *,
    everyone: bool = True,
    unit: str = "",
) -> xr.Dataset:
    """`population` has the rates' dimensions but its own age groups, and any `region` just before `time`."""
    result = xr.Dataset({RATE: rates.assign_attrs(RATE_ALONE[RATE].attrs)})
    if population is None:
        return result
    workforce = Workforce(ages, population["age"].values, everyone, unit)
    people, shares = workforce.split(population.values), rates.values
    if "region" in population.dims:
        # A smooth split of the nation's ages is not quite the sum of its regions' splits.
        whole = population["region"].values == TOTAL
        people[..., whole, :, :, :] = people[..., ~whole, :, :, :].sum(axis=-4, keepdims=True)
        result, shares = result.assign_coords(region=population["region"].values), shares[..., None, :, :, :]
    arrays, first = workforce.count(np, shares, people), population.dims[: -len(_BY_AGE)]
    counted = {name: variable for name, variable in workforce.variables.items() if name != RATE}
    return result.assign({name: ((*first, *item.dims), arrays[name], item.attrs) for name, item in counted.items()})


def from_own_table(observed: xr.Dataset, years: np.ndarray, rates: np.ndarray, people: np.ndarray | None) -> xr.Dataset:
    """From arrays of (time, sex, age) in the data's own groups."""
    ages, coords = AgeGroups.of(observed), {"time": years, "sex": observed["sex"].values}
    by_age = xr.DataArray(rates, coords | {"age": ages.lower}, _BY_AGE)
    if people is None:
        return labelled(by_age, ages)
    own = Workforce.of(observed)
    population = xr.DataArray(people, coords | {"age": own.groups}, _BY_AGE)
    return labelled(by_age, ages, population, everyone=own.everyone, unit=own.unit)
