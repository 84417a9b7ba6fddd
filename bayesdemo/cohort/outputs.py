"""The variables that the model gives, laid out alike for the past, the forecast and the reference."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesdemo.demography.ages import membership, ratio
from bayesdemo.demography.life_table import life_expectancy
from bayesdemo.demography.projection import SEXES, Accounts

# The working ages of the dependency ratios, as the UN and Eurostat have them: from 15 to 64.
WORKING_AGES = (15, 65)
FLOWS = ("births", "deaths", "net_migration")

# Each variable's dimensions after `time`, and its attributes.
VARIABLES: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
    "population": (("sex", "age"), {"long_name": "population", "additive": True}),
    "births": (("sex",), {"long_name": "births", "additive": True}),
    "deaths": (("sex",), {"long_name": "deaths", "additive": True}),
    "net_migration": (("sex",), {"long_name": "net migration", "additive": True}),
    "tfr": ((), {"long_name": "total fertility rate", "units": "children a woman"}),
    "life_expectancy": (("sex",), {"long_name": "life expectancy at birth", "units": "years", "age": 0}),
    "old_age_dependency": ((), {"long_name": "old-age dependency ratio", "units": "65+ for each person 15–64"}),
    "child_dependency": ((), {"long_name": "child dependency ratio", "units": "0–14 for each person 15–64"}),
    "total_dependency": ((), {"long_name": "total dependency ratio", "units": "others for each person 15–64"}),
    "median_age": ((), {"long_name": "median age", "units": "years"}),
}


@dataclass(frozen=True, eq=False)
class Step:
    accounts: Accounts
    tfr: np.ndarray
    life_expectancy: np.ndarray


def structure(population: np.ndarray, ages: np.ndarray) -> dict[str, np.ndarray]:
    """The dependency ratios and the median age of populations of (..., sex, age)."""
    people = population[..., 0, :] + population[..., 1, :]
    young, working, old = np.moveaxis(people @ membership(ages, np.array([0, *WORKING_AGES])), -1, 0)
    through, half = np.cumsum(people, axis=-1), (young + working + old)[..., None] / 2
    group = (through >= half).argmax(axis=-1)[..., None]
    share_above = ratio(np.take_along_axis(through, group, -1) - half, np.take_along_axis(people, group, -1))
    return {
        "old_age_dependency": ratio(old, working),
        "child_dependency": ratio(young, working),
        "total_dependency": ratio(young + old, working),
        "median_age": (ages[group] + ages[1] * (1 - share_above))[..., 0],
    }


def collect(
    steps: Iterable[Step], observed: xr.Dataset, times: np.ndarray, leading: tuple[str, ...] = ()
) -> xr.Dataset:
    """The projection's steps in the user's own steps and age groups: flows are summed, and rates averaged."""
    ages, shown_ages, stream = observed["group"].values, observed["age"].values, iter(steps)
    arrays: dict[str, np.ndarray] = {}
    for index in range(len(times)):
        taken = [next(stream) for _ in range(observed.attrs["step"] // ages[1])]
        population = taken[-1].accounts.population
        values = {
            "population": population if len(ages) == len(shown_ages) else population @ membership(ages, shown_ages),
            "births": sum(step.accounts.births for step in taken),
            "deaths": sum(step.accounts.deaths.sum(axis=-1) for step in taken),
            "net_migration": sum(step.accounts.net_migration.sum(axis=-1) for step in taken),
            "tfr": np.mean([step.tfr for step in taken], axis=0),
            "life_expectancy": np.mean([step.life_expectancy for step in taken], axis=0),
        } | structure(population, ages)
        for name, value in values.items():
            if name not in arrays:
                arrays[name] = np.empty((len(times), *np.broadcast_shapes(np.shape(value), _shape(name, population))))
            arrays[name][index] = value
    unit = {"units": observed.attrs["unit"]} if observed.attrs.get("unit") else {}
    variables = {
        name: (
            (*leading, "time", *dims),
            np.moveaxis(arrays[name], 0, len(leading)),
            attrs | unit if attrs.get("additive") else attrs,
        )
        for name, (dims, attrs) in VARIABLES.items()
    }
    return xr.Dataset(variables, {"time": times, "sex": list(SEXES), "age": shown_ages})


def _shape(name: str, population: np.ndarray) -> tuple[int, ...]:
    """A rate that a scenario has fixed is still given for every draw."""
    return population.shape[:-1] if name == "life_expectancy" else ()


def history(observed: xr.Dataset) -> xr.Dataset:
    """The past in the same layout. What was inferred for want of data is shown too, except for mortality."""
    ages, times = observed["group"].values, observed["time"].values
    years = np.arange(times[0] - observed.attrs["step"] + ages[1], times[-1] + 1, ages[1])
    lattice = observed[["stock", *FLOWS, "death_rate", "fertility_rate", "fertility_given", "mortality_given"]]
    lattice = lattice.reindex(year=years, fill_value={"fertility_given": False, "mortality_given": False})
    stock, births, deaths, migration, mortality, fertility, fertility_given, mortality_given = (
        variable.values for variable in lattice.data_vars.values()
    )
    tfr = np.where(fertility_given, ages[1] * fertility.sum(axis=-1), np.nan)
    expectancy = np.where(mortality_given[:, None], life_expectancy(mortality, ages, sex=SEXES)[..., 0], np.nan)
    steps = map(Step, map(Accounts, stock, births, deaths, migration), tfr, expectancy)
    past = collect(steps, observed, times)
    counted = observed["population"].notnull().all(["sex", "age"]).drop_vars("excluded", errors="ignore")
    stocks = [name for name in VARIABLES if name not in (*FLOWS, "tfr", "life_expectancy")]
    return past.assign({name: past[name].where(counted) for name in stocks})
