"""What the mortality, fertility and migration models are given of the accounts. A step goes by its first year."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.cohort.data import included_steps, mean_population, nearest_known, usable_steps
from bayesdemo.demography.projection import SEXES
from bayesdemo.migration.data import migration_arrays


def mortality_table(observed: xr.Dataset) -> pd.DataFrame:
    """Rates that were only inferred give the level to start from, and say nothing of how mortality changes."""
    steps, ages = np.flatnonzero(usable_steps(observed, "mortality")), observed["group"].values
    steps = steps if observed["mortality_given"].any() else steps[-1:]
    rates, exposure = observed["death_rate"].values[1:][steps], _person_years(observed, "deaths")[steps]
    columns = {"deaths": rates * exposure, "exposure": exposure} if exposure.any() else {"death_rate": rates}
    table = _table(columns, year=observed["year"].values[steps], sex=SEXES, age=ages)
    return table.assign(age_width=np.where(table["age"] == ages[-1], np.inf, ages[1]))


def fertility_table(observed: xr.Dataset) -> pd.DataFrame:
    """By age in the steps whose mothers' ages were given, and the TFR alone in the others."""
    steps, ages = usable_steps(observed, "fertility"), observed["group"].values
    years, rates = observed["year"].values[:-1][steps], observed["fertility_rate"].values[1:][steps]
    women, by_age = _person_years(observed, "births")[steps, 0], observed["mothers_given"].values[1:][steps]
    tfr = ages[1] * rates.sum(axis=1)
    if not by_age.any():
        return _table({"tfr": tfr} | ({"births": (rates * women).sum(axis=1)} if women.any() else {}), year=years)
    with_births = np.flatnonzero(rates[by_age].any(axis=0))
    fertile = slice(min(with_births[0], 15 // ages[1]), max(with_births[-1] + 1, 50 // ages[1]))
    columns = {"fertility_rate": np.where(by_age[:, None], rates, np.nan), "tfr": tfr[:, None] + 0 * rates}
    columns |= {"exposure": women} if women.any() else {}
    columns = {name: values[:, fertile] for name, values in columns.items()}
    return _table(columns, year=years, age=ages[fertile]).assign(age_width=float(ages[1]))


def migration_record(observed: xr.Dataset) -> xr.Dataset:
    """Each cohort's net migrants, beside those of it who survived the step."""
    ages, migrants = observed["group"].values, observed["net_migration"].values[1:]
    survivors = np.maximum(nearest_known(observed["stock"].values)[1:] - np.nan_to_num(migrants), 0)
    migrants = np.where(observed["migration_given"].values[1:, None, None], migrants, np.nan)
    years, jumps = observed["year"].values[:-1], observed["jump"].values[1:]
    record = migration_arrays(survivors, migrants, years, ages, int(ages[1]), jumps)
    return record.assign_coords(excluded=("time", ~included_steps(observed)))


def _person_years(observed: xr.Dataset, events: str) -> np.ndarray:
    """In single persons; none where the events were not counted one by one, and so have no chance of counting."""
    people = mean_population(observed["stock"].values)
    return observed["group"].values[1] * people * observed.attrs["counted_in"].get(events, 0)


def _table(columns: dict[str, np.ndarray], **axes: object) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()
