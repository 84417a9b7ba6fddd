"""The variables that the model gives, laid out alike for the past, the forecast and the reference."""

from typing import Any

import numpy as np
import xarray as xr

from bayesdemo.core.process import Array, Arrays, Variable
from bayesdemo.demography.ages import membership
from bayesdemo.demography.life_columns import LifeColumns
from bayesdemo.demography.projection import SEXES

# The working ages of the dependency ratios, as the UN and Eurostat have them: from 15 to 64.
WORKING_AGES = (15, 65)
FLOWS = ("births", "deaths", "net_migration")
_TINY = 1e-300

# Each variable's dimensions after `time`, and its attributes.
_VARIABLES: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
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
    "deaths_by_age": (("sex", "age"), {"long_name": "deaths by age at death", "additive": True}),
    "births_by_age": (("age",), {"long_name": "births by mother's age", "additive": True}),
}


def variables(observed: xr.Dataset) -> dict[str, Variable]:
    unit = {"units": observed.attrs["unit"]} if observed.attrs.get("unit") else {}
    return {
        name: Variable(("time", *dims), attrs | unit if attrs.get("additive") else attrs)
        for name, (dims, attrs) in _VARIABLES.items()
    }


def coords(observed: xr.Dataset, times: np.ndarray) -> dict[str, Any]:
    return {"time": times, "sex": list(SEXES), "age": observed["age"].values}


def structure(xp: Any, population: Array, ages: np.ndarray) -> dict[str, Array]:
    """The dependency ratios and the median age of populations of (..., sex, age)."""
    people = population[..., 0, :] + population[..., 1, :]
    young, working, old = (people @ band for band in membership(ages, np.array([0, *WORKING_AGES])).T)
    to_half = (young + working + old)[..., None] / 2 - xp.cumsum(people, axis=-1)
    # The share of each group that is younger than the median.
    younger = xp.clip(to_half + people, 0, people + _TINY) / (people + _TINY)
    working = xp.where(working > 0, working, np.nan)
    return {
        "old_age_dependency": old / working,
        "child_dependency": young / working,
        "total_dependency": (young + old) / working,
        "median_age": younger @ np.diff(ages, append=2 * ages[-1] - ages[-2]),
    }


def of_step(xp: Any, start: Array, accounts: Arrays, table: LifeColumns, fertility: Array) -> dict[str, Array]:
    """What is kept of a step. Its deaths and births fall on ages as the rates do on its mean population."""
    people, deaths = start + accounts["population"], accounts["deaths"].sum(axis=-1)

    def spread(total: Array, weights: Array) -> Array:
        return weights * (total / (weights.sum(axis=-1) + _TINY))[..., None]

    return {
        "population": accounts["population"],
        "births": accounts["births"],
        "deaths": deaths,
        "net_migration": accounts["net_migration"].sum(axis=-1),
        "tfr": table.ages[1] * fertility.sum(axis=-1),
        "life_expectancy": table.Lx.sum(axis=-1),
        "deaths_by_age": spread(deaths, table.mx * people),
        "births_by_age": spread(accounts["births"].sum(axis=-1), fertility * people[..., 0, :]),
    }


def shown(xp: Any, paths: Arrays, observed: xr.Dataset) -> dict[str, Array]:
    """Paths of (draw, step, ...) in the user's own steps and age groups: flows are summed, and rates averaged."""
    ages, shown_ages = observed["group"].values, observed["age"].values
    steps = observed.attrs["step"] // int(ages[1])
    results: dict[str, Array] = {}
    for name in paths.keys() & _VARIABLES.keys():
        (dims, attrs), path = _VARIABLES[name], paths[name]
        parts = [path[:, first::steps] for first in range(steps)]
        path = parts[-1] if name == "population" else sum(parts[1:], parts[0])
        if name == "population":
            results |= structure(xp, path, ages)
        if "age" in dims and len(shown_ages) < len(ages):
            path = path @ membership(ages, shown_ages)
        results[name] = path if attrs.get("additive") else path / steps
    return results


def labelled(steps: Arrays, observed: xr.Dataset, times: np.ndarray) -> xr.Dataset:
    """One path of (step, ...)."""
    values = shown(np, {name: path[None] for name, path in steps.items()}, observed)
    arrays = {name: (item.dims, values[name][0], item.attrs) for name, item in variables(observed).items()}
    return xr.Dataset(arrays, coords(observed, times))


def history(observed: xr.Dataset) -> xr.Dataset:
    """Only what was observed: whatever was inferred or interpolated for want of data is left empty."""
    ages, times = observed["group"].values, observed["time"].values
    past = {str(name): item.values[1:] for name, item in observed.data_vars.items() if item.dims[:1] == ("year",)}
    stock, table = observed["stock"].values, LifeColumns(np, past["death_rate"], ages, SEXES)
    steps = of_step(np, stock[:-1], past | {"population": stock[1:]}, table, past["fertility_rate"])
    deaths, births = past["mortality_given"], past["births_given"]
    known = {
        "deaths": deaths,
        "life_expectancy": deaths,
        "deaths_by_age": deaths & observed.attrs["deaths_by_age"],
        "births": births,
        "tfr": births,
        "births_by_age": past["mothers_given"],
        "net_migration": deaths & births & ~past["jump"],
    }
    # The first step shown may have begun before the accounts do.
    before = len(times) * observed.attrs["step"] // ages[1] - len(deaths)
    for name, path in steps.items():
        path = np.where(known.get(name, True), path.T, np.nan).T
        steps[name] = np.concatenate([np.full((before, *path.shape[1:]), np.nan), path])
    steps["population"][before - 1] = stock[0]
    shown_past = labelled(steps, observed, times)
    counted = ~np.isnan(observed["population"].values).any(axis=(1, 2))
    for uncounted in shown_past.keys() - known.keys():
        shown_past[uncounted].values[~counted] = np.nan
    return shown_past
