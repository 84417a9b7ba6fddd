"""From a tidy table to deaths and exposures by time, sex and age, with NaN in both where a cell is empty."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo import io
from bayesdemo.core import phrases
from bayesdemo.demography.heaping import note_heaping
from bayesdemo.demography.old_age import AGEING_STARTS
from bayesdemo.demography.open_group import last_group_width
from bayesdemo.demography.survivors import rates_from_probabilities
from bayesdemo.errors import InputError, Notes
from bayesdemo.mortality.outcomes import DIMS
from bayesdemo.mortality.schedules import LONG_EXTRAPOLATION_BELOW, THIN_FROM

_PURPOSE = "a mortality forecast"
# Two steps are the fewest that show both a drift and the scatter about it.
FEWEST_PERIODS = 3
_FEWEST_AGES = 3
# With a shorter history than this, the drift is mostly the prior's.
_SHORT_HISTORY_YEARS = 10
# No population has had a death rate above this over all ages below 80; one that seems to is in the wrong unit.
_HIGHEST_CRUDE_RATE = 0.5
# Nor one below this, at the ages of 60 and over.
_LOWEST_OLD_AGE_RATE, _OLD_FROM = 0.001, 60
# Rates with no visible noise, such as modelled ones, count as resting on this many person-years at each single age.
_MOST_PERSON_YEARS = 1e7
# Roughness is averaged over this many years of age on either side.
_SMOOTHED_AGES = 4


def counts_from(table: pd.DataFrame, notes: Notes, *, window: int, suppressed_below: int | None = None) -> xr.Dataset:
    """A suppressed count is NaN, but keeps its exposure and has its limit in `deaths_below`."""
    if "time" in table and "year" not in table:
        raise InputError("A mortality forecast needs yearly data, but these are by month or quarter. Sum them by year.")
    io.require(table, "year", "age", purpose=_PURPOSE)
    columns = _measures(table)
    for column in columns:
        wrong = (table[column] < 0) | np.isinf(table[column])
        io.refuse_rows(table, wrong, column, "the value is negative or infinite", "Correct it, or leave it empty.")
    if columns[0] == "deaths":
        impossible = (table["deaths"] > 0) & (table[columns[1]] == 0) & (table["age"] < THIN_FROM)
        io.refuse_rows(
            table, impossible, columns[1], "there are deaths but nobody at risk", "Correct or empty the cell."
        )
    if columns == ["qx"]:
        io.refuse_rows(table, table["qx"] > 1, "qx", "the probability is above 1", "Give it per person, not per 1000.")

    limit = io.suppression_limit(table, "deaths", suppressed_below, notes) if columns[0] == "deaths" else None
    if limit:
        table = table.assign(deaths_below=limit * io.marked(table, "suppressed", "deaths"))
    grid = io.to_grid(table, columns + ["deaths_below"] * bool(limit), DIMS, notes)
    if grid.sizes["sex"] > 1 and "total" in grid["sex"]:
        raise InputError("The data hold one sex and the total of both. Choose one, as with --where sex=total.")
    counts = _without_empty_cells(_as_counts(grid, columns, notes), notes)
    check_units(counts)
    counts = _with_last_width(counts, notes, counted=len(columns) > 1)
    for name, what in {"deaths": "deaths", "exposure": "exposures"}.items() if len(columns) > 1 else ():
        note_heaping(counts["age"].values, counts[name].values[-window:], what, notes)

    times = counts["time"].values
    first = int(times[-window:][0])
    if first > times[0]:
        notes.add(f"The fit uses the latest {window} periods, from {first}. The option window sets how many.")
    marks = {
        kind: sorted(set(table["year"][io.marked(table, kind, columns[0])].tolist()))
        for kind in ("partial", "provisional")
    }
    return counts.assign_attrs(first_fitted=first, **marks)


def in_window(observed: xr.Dataset) -> xr.Dataset:
    """The periods that are fitted."""
    return observed.isel(time=slice(np.searchsorted(observed["time"].values, observed.attrs["first_fitted"]), None))


def check_deaths(observed: xr.Dataset) -> None:
    recent = in_window(observed)
    used = ~recent["excluded"].values
    if (none := np.nansum(recent["deaths"].values[used], axis=(0, 2)) == 0).any():
        sex = recent["sex"].values[none][0]
        raise InputError(f"There are no deaths in any period (sex: {sex}). Check the column, or pool several places.")
    if not _complete_times(recent).size:
        raise InputError("No period has deaths for both sexes. Fit them apart with --by sex.")


def _complete_times(recent: xr.Dataset) -> np.ndarray:
    complete = ~np.isnan(recent["exposure"].values).all(axis=2).any(axis=1)
    return recent["time"].values[complete & ~recent["excluded"].values]


def check_enough_alone(observed: xr.Dataset, notes: Notes) -> None:
    """What a forecast of mortality alone needs. As a part of a projection, one schedule of any ages will do."""
    times, ages, width = _complete_times(in_window(observed)), observed["age"].values, float(observed["age_width"][-1])
    if len(times) < FEWEST_PERIODS:
        raise InputError(
            f"A mortality forecast needs at least {FEWEST_PERIODS} periods with data for each sex, but only "
            f"{len(times)} can be used. Add years, exclude fewer, choose one sex with --where, or fit one period's "
            "curve with the mortality-curve model."
        )
    if len(ages) < _FEWEST_AGES:
        raise InputError(
            f"A mortality forecast needs at least {_FEWEST_AGES} age groups, but the data have {len(ages)}. "
            "Add ages, or forecast a single series with the decomposition model."
        )
    if times[-1] - times[0] < _SHORT_HISTORY_YEARS - 1:
        notes.warn(
            f"The data span only {times[0]} to {times[-1]}, so the pace of improvement comes mostly from the prior."
        )
    if np.isfinite(width):
        if (ages >= AGEING_STARTS).sum() < 2:
            raise InputError(f"The ages end at {ages[-1] + width:g}, too young for a life table. Add the older ages.")
        say = notes.warn if ages[-1] + width < LONG_EXTRAPOLATION_BELOW else notes.add
        say(f"For life expectancy, mortality from age {ages[-1] + width:g} is extrapolated by Kannisto's law.")
    elif ages[-1] < LONG_EXTRAPOLATION_BELOW:
        notes.warn(
            f"The last age group is taken as open, {ages[-1]}+, with e = 1/m. That overstates life expectancy if "
            "the group is really closed or its population young; death rates are not affected."
        )
    elif np.isnan(width):
        notes.add(f"For life expectancy the last age group is taken as open, {ages[-1]}+, with e = 1/m.")


def _measures(table: pd.DataFrame) -> list[str]:
    """The most informative columns on offer."""
    rate = "mx" if "mx" in table and table["mx"].notna().any() else "death_rate"
    choices = (["deaths", "exposure"], [rate, "exposure"], ["deaths", "population"], [rate], ["qx"], ["lx"])
    for columns in choices:
        if all(column in table and table[column].notna().any() for column in columns):
            return columns
    raise InputError(
        "A mortality forecast needs deaths and exposure, or one of mx, qx and lx, but the columns with values are "
        f"{', '.join(map(str, table.dropna(axis=1, how='all')))}. Add the file that has the rest, "
        "or name a column with --column exposure=NAME."
    )


def _as_counts(grid: xr.Dataset, columns: list[str], notes: Notes) -> xr.Dataset:
    if columns[-1] == "population":
        notes.add("There is no exposure, so each year's population stands for its person-years.")
        return grid.rename(population="exposure")
    if columns[0] == "deaths":
        return grid
    rates = _from_life_tables(grid, columns[0], notes) if columns[0] in ("qx", "lx") else grid[columns[0]]
    exposure = grid["exposure"] if "exposure" in grid else _implied_exposure(rates, notes)
    return xr.Dataset({"deaths": rates * exposure, "exposure": exposure}, attrs=grid.attrs)


def _from_life_tables(grid: xr.Dataset, column: str, notes: Notes) -> xr.DataArray:
    """The rates of the closed groups. Neither qx nor lx gives one for the last."""
    ages, values = grid["age"].values, grid[column].values
    with np.errstate(invalid="ignore", divide="ignore"):
        qx = values[..., :-1] if column == "qx" else 1 - values[..., 1:] / values[..., :-1]
    if (qx < 0).any():
        time, sex, age = (grid[dim].values[index] for dim, index in zip(DIMS, np.argwhere(qx < 0)[0], strict=True))
        raise InputError(f"lx rises after age {age} ({sex}, {time}), but survivors can only fall. Correct it.")
    known = qx < 1
    rates = rates_from_probabilities(np.where(known, qx, 0), ages, sex=grid["sex"].values)[0]
    notes.add(f"Death rates were worked out from {column}, which gives none for the last age, {ages[-1]}.")
    closed = grid[column].isel(age=slice(-1)).assign_coords(age_width=("age", np.diff(ages).astype(float)))
    return closed.copy(data=np.where(known, rates, np.nan))


def _implied_exposure(rates: xr.DataArray, notes: Notes) -> xr.DataArray:
    """Person-years by sex and age, the same in every period, at which Poisson noise would make the rates as rough."""
    ages, known = rates["age"].values, rates.values[~np.isnan(rates.values).all(axis=(1, 2))]
    widths = np.append(np.diff(ages), np.diff(ages)[-1] if len(ages) > 1 else 1)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        mean = np.nanmean(known, axis=0)
        # A rate over its mean has variance 1 / deaths. Differences remove trends and shocks: the second in time
        # multiplies that variance by 6, and the first in age adds two neighbours'.
        roughness = np.nanmean(np.diff(np.diff(known / mean, 2, axis=0), axis=2, prepend=np.nan) ** 2, axis=0)
        at_unit_exposure = 6 / (mean * widths)
        per_person_year = roughness / (at_unit_exposure + np.roll(at_unit_exposure, 1, axis=1))
    groups = 2 * max(1, _SMOOTHED_AGES // int(np.median(widths))) + 1
    smoothed = pd.DataFrame(per_person_year.T).rolling(groups, center=True, min_periods=1).mean().ffill().bfill()
    person_years = widths / np.fmax(smoothed.to_numpy().T, 1 / _MOST_PERSON_YEARS)
    if np.isfinite(roughness).any():
        notes.add(
            "The death rates have no exposures. Their noise is taken to be that of Poisson counts, on exposures "
            f"estimated from their roughness: about {phrases.number(float(f'{person_years.sum():.2g}'), 2)} "
            "person-years a period."
        )
    return rates.copy(data=np.broadcast_to(person_years, rates.shape).copy())


def _without_empty_cells(counts: xr.Dataset, notes: Notes) -> xr.Dataset:
    deaths, exposure = counts["deaths"].values, counts["exposure"].values
    below = np.nan_to_num(counts["deaths_below"].values) * np.isnan(deaths) if "deaths_below" in counts else 0
    seen = (~np.isnan(deaths) | (below > 0)) & (exposure > 0)
    if not (periods := seen.any(axis=(1, 2))).all():
        notes.add(f"{(~periods).sum()} of the {periods.size} periods have no deaths given, and are treated as missing.")
    if (empty := ~seen & periods[:, None, None]).any():
        lost = np.nansum(deaths[empty])
        notes.add(
            f"{empty.sum():,} cells, from age {counts['age'].values[empty.any(axis=(0, 1))][0]} up, have no "
            "exposure or a missing value and were left out"
            + (f", with the {lost:,.0f} deaths in them." if lost >= 1 else ".")
        )
    arrays = {"deaths": np.where(seen, deaths, np.nan), "exposure": np.where(seen, exposure, np.nan)}
    arrays["deaths_below"] = 1.0 * below * seen
    return xr.Dataset({name: (DIMS, array) for name, array in arrays.items()}, counts.coords, counts.attrs)


def _with_last_width(counts: xr.Dataset, notes: Notes, *, counted: bool) -> xr.Dataset:
    """Single ages that were cut off end in a closed group."""
    widths, deaths, exposure = (counts[name].values.copy() for name in ("age_width", "deaths", "exposure"))
    width = last_group_width(counts["age"].values, widths[-1], deaths / exposure, exposure if counted else None, notes)
    return counts.assign_coords(age_width=("age", [*widths[:-1], width])) if np.isfinite(width) else counts


def check_units(counts: xr.Dataset) -> None:
    def crude_rate(ages: slice) -> float:
        deaths, exposure = (counts[name].sel(age=ages).values for name in ("deaths", "exposure"))
        years = np.nansum(exposure[~np.isnan(deaths)])
        return np.nansum(deaths) / years if years else np.nan

    young, old = crude_rate(slice(LONG_EXTRAPOLATION_BELOW - 1)), crude_rate(slice(_OLD_FROM, None))
    if young > _HIGHEST_CRUDE_RATE or 0 < old < _LOWEST_OLD_AGE_RATE:
        where, rate = ("below 80", young) if young > _HIGHEST_CRUDE_RATE else (f"from {_OLD_FROM} up", old)
        raise InputError(
            f"The death rate at ages {where} is {rate:.3g} per person-year, which no population has. Give deaths and "
            "exposure in the same unit, and rates per person, not per thousand."
        )
