"""From a tidy table to net migrants and the people whom they joined or left, by step, sex and age.

`time` is the year in which a step starts. Totals have the one sex "total" and the one age 0.
"""

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo import io
from bayesdemo.demography.projection import SEXES
from bayesdemo.errors import InputError, Notes
from bayesdemo.migration.jumps import find_jumps

_DIMS = ("time", "sex", "age")
# No population has gained more than this many times its own size in a year, nor can it lose more than itself.
_LARGEST_GAIN = 2


def migration_arrays(
    people: np.ndarray, migrants: np.ndarray, years: np.ndarray, ages: np.ndarray, step: int, jumps: np.ndarray
) -> xr.Dataset:
    """`latest` is the population that the forecast's numbers of migrants refer to."""
    counted = ~np.isnan(people).any(axis=(1, 2))
    variables = {
        "population": (_DIMS, people),
        "net_migration": (_DIMS, migrants),
        "latest": (_DIMS[1:], people[counted][-1]),
        "jump": ("time", jumps),
    }
    sexes = list(SEXES) if people.shape[1] > 1 else ["total"]
    return xr.Dataset(variables, {"time": years, "sex": sexes, "age": ages}, {"step": step})


def read_migration(table: pd.DataFrame, notes: Notes) -> xr.Dataset:
    io.require(table, "year", "population", purpose="the migration model")
    io.refuse_rows(table, table["population"] < 0, "population", "the population is negative", "Correct it.")
    is_given = "net_migration" in table and bool(table["net_migration"].notna().any())
    columns = ["population", "net_migration"] if is_given else _balancing_columns(table)
    grid = io.to_grid(table, columns, [dim for dim in _DIMS if dim != "age" or "age" in table], notes)
    grid = (grid if "age" in grid.dims else grid.expand_dims(age=[0])).sortby("sex").transpose(*_DIMS)
    years, ages, step = grid["time"].values, grid["age"].values, int(grid.attrs["step"])
    people = grid["population"].values
    by_age = is_given and people.shape[1] == len(SEXES) and len(ages) > 1 and _every_group_has(grid["net_migration"])
    migrants = grid["net_migration"].values if by_age else _total(grid["net_migration"]) if is_given else None
    if migrants is None:
        migrants = _residual(grid, step, table.attrs.get("reference_date") == "12-31", notes)
    if not by_age:
        people, ages = _complete(people).sum(axis=(1, 2), keepdims=True), np.array([0])
    people, migrants = _complete(people), _complete(migrants + 0 * people)

    known = np.flatnonzero(~np.isnan(migrants[:, 0, 0]))
    if not known.size:
        raise InputError("No year has both a whole population and its net migration. Give both for the same years.")
    _check_size(migrants.sum(axis=(1, 2)), people.sum(axis=(1, 2)), years, step)
    jumps = (
        np.zeros(len(years), dtype=bool) if is_given else find_jumps(people, migrants, ages, years + step, step, notes)
    )
    observed = migration_arrays(people, migrants, years, ages, step, jumps)
    return observed.isel(time=slice(known[0], known[-1] + 1)).assign_attrs(unit=table.attrs.get("unit", ""))


def _balancing_columns(table: pd.DataFrame) -> list[str]:
    choices = (("births", "fertility_rate"), ("deaths", "death_rate", "mx"))
    found = [[name for name in names if name in table][:1] for names in choices]
    if not all(found):
        raise InputError(
            "The migration model needs a column net_migration, or else births and deaths (or their rates by age), "
            "from which net migration is the rest of the population's change. Add those columns."
        )
    return ["population", *found[0], *found[1]]


def _every_group_has(flow: xr.DataArray) -> bool:
    """Unless the same figure stands in all of them, as a total that is repeated does."""
    return bool(flow.notnull().any("time").all() and (flow.max(["sex", "age"]) > flow.min(["sex", "age"])).any())


def _total(flow: xr.DataArray) -> np.ndarray:
    repeated = not (flow.max(["sex", "age"]) > flow.min(["sex", "age"])).any()
    return (flow.max(["sex", "age"]) if repeated else flow.sum(["sex", "age"], min_count=1)).values[:, None, None]


def _complete(counts: np.ndarray) -> np.ndarray:
    """A step that lacks any group is unknown as a whole."""
    return np.where(np.isnan(counts).any(axis=(1, 2), keepdims=True), np.nan, counts)


def _residual(grid: xr.Dataset, step: int, at_year_end: bool, notes: Notes) -> np.ndarray:
    notes.add("Net migration is the population's change less its births and deaths, and includes errors of counting.")
    start, other = grid["population"], grid["population"].shift(time=1 if at_year_end else -1)
    exposure = step * (start + other) / 2
    born, died = (grid[name] for name in grid.data_vars if name != "population")
    if born.name != "births":
        if "female" not in grid["sex"] or grid.sizes["age"] == 1:
            raise InputError("fertility_rate needs the women by age beside it. Add them, or give births in its place.")
        born = born * exposure.where(grid["sex"] == "female")
    change = (start - other if at_year_end else other - start).sum(["sex", "age"], skipna=False).values[:, None, None]
    return change - _total(born) + _total(died if died.name == "deaths" else died * exposure)


def _check_size(migrants: np.ndarray, people: np.ndarray, years: np.ndarray, step: int) -> None:
    impossible = (migrants <= -people) | (migrants > _LARGEST_GAIN * step * people)
    if impossible.any():
        first = impossible.argmax()
        raise InputError(
            f"Net migration in {years[first]} is {migrants[first]:,.0f}, against a population of {people[first]:,.0f}. "
            "Give the population and its flows in the same unit."
        )
