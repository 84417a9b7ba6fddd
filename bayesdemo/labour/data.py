"""From a tidy table to checked participation rates, and the population where there is one.

The dataset has two age axes. `age` holds the rates, from the youngest working age. `group` holds the population, and
starts earlier if the table counts children too.
"""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesdemo import io
from bayesdemo.errors import InputError, Notes
from bayesdemo.labour.ageing import Ageing
from bayesdemo.labour.ages import STEP, WorkingAges
from bayesdemo.labour.changes import MEMORY_YEARS, Record, usable
from bayesdemo.labour.levels import MARGIN

_PURPOSE = "the labour model"
_RATE = "participation_rate"
_FIRST_WORKING_AGE = 15
# A table of proportions may hold a slip such as 1.2; in a table of percentages most rates are well above this.
_SURELY_PERCENT = 1.5
# Counts rounded to thousands put this much between a stated rate and the rate that they give.
_RATE_TOLERANCE = 0.02
# Statistical offices open their last group at this age or later. An open group outnumbers the one before it.
_USUAL_OPEN_AGE = 65
_LAST_AGE = 120
# No country's rates have fallen to this share of the last year's in one year: the year is not fully reported.
_INCOMPLETE = 0.7


def prepare_rates(table: pd.DataFrame, suppressed_below: float | None, notes: Notes) -> xr.Dataset:
    if "time" in table and "year" not in table:
        raise InputError("The labour model takes one figure a year, not months or quarters. Give annual averages.")
    io.require(table, "year", "age", purpose=_PURPOSE)
    flows = flow_columns(table.columns)
    counts = [name for name in ("population", "active", *flows) if name in table]
    for name in counts:
        io.refuse_rows(table, table[name] < 0, name, "the count is negative", "Correct it, or leave it empty.")
    io.refuse_rows(table, table["age"] > _LAST_AGE, "age", "nobody is so old", "Give ages in years.")
    if {"population", "active"} <= set(table):
        table = _with_suppressed(table, suppressed_below, notes)
    table = table.assign(**{_RATE: _rates(table, notes)})
    counts = [name for name in counts if name != "active" and table[name].notna().any()]
    grid = io.to_grid(table, [_RATE, *counts], ["time", "sex", "age"], notes)
    _check_adjoining(grid)

    ages = _working_ages(grid[_RATE], notes)
    rates = grid[[_RATE, *(name for name in flows if name in counts)]].sel(age=ages)
    rates = rates.assign_coords(age_width=("age", _widths(grid, ages[-1], notes)[np.isin(grid["age"], ages)]))
    if "population" in counts:
        population = grid["population"].assign_coords(age_width=("age", _widths(grid, ages[-1], notes)))
        rates["population"] = population.rename(age="group", age_width="group_width")
    known = rates["time"].where(rates[_RATE].notnull().any(["sex", "age"]), drop=True).values
    if known[-1] < rates["time"][-1]:
        notes.add(f"There are no rates after {known[-1]:.0f}, so the forecast starts there; later rows were not used.")
    step = grid.attrs["step"] if grid.sizes["time"] > 1 else 1
    return rates.sel(time=slice(None, known[-1])).assign_attrs(step=step, unit=table.attrs.get("unit", ""))


def flow_columns(names: pd.Index | xr.Dataset) -> list[str]:
    """Gross flows into the labour force, and out of it by cause."""
    return [str(name) for name in names if name in ("entries", "exits") or str(name).startswith("exits_")]


def review(observed: xr.Dataset, notes: Notes) -> xr.Dataset:
    """Say what the fit will have to do without, now that the excluded years are known."""
    observed = _without_unreported_end(observed, notes)
    rates = usable(observed[_RATE])
    never = rates.isnull().all("time")
    if never.any():
        raise InputError(
            f"There is no participation rate in any year used for {_cells(never, observed)}. "
            "Give every age group between the youngest and the oldest, for each sex, or exclude fewer years."
        )
    origin = int(rates["time"][-1])
    if (stale := rates.isel(time=-1).isnull()).any():
        notes.warn(f"{origin} has no rate for {_cells(stale, observed)}; the latest one known stands in, less surely.")
    if ((rates < MARGIN) | (rates > 1 - MARGIN)).any():
        notes.add(
            f"Rates within {MARGIN:.1%} of 0 or 1 were not learned from, and forecasts start no nearer than that."
        )
    record = Record.of(observed)
    if (filled := record.years[record.interpolated]).size:
        notes.add(
            f"{filled.size} of the years from {filled[0]} to {filled[-1]} lie on straight lines, as if interpolated, "
            "and were not used to judge how much the rates vary from year to year."
        )
    changes = record.changes().years
    if not changes.size:
        notes.warn(f"The data hold no change over about {STEP} years, so the trend is that of other countries.")
    elif changes.size < len(record.anchors) - 1 and origin - int(rates["time"][0]) > MEMORY_YEARS:
        notes.add(f"The model learns from the changes of the last {MEMORY_YEARS} years.")
    _name_breaks(record, observed, notes)
    return _checked_population(observed, notes)


def _with_suppressed(table: pd.DataFrame, given: float | None, notes: Notes) -> pd.DataFrame:
    """Left out, the years in which few were active would be missing, and the rate too high."""
    limit = io.suppression_limit(table, "active", given, notes)
    if limit is None:
        return table
    notes.add("Each suppressed count of the active stands in at half that limit.")
    middle = np.minimum(limit, table["population"]) / 2
    return table.assign(active=table["active"].mask(io.marked(table, "suppressed", "active"), middle))


def _without_unreported_end(observed: xr.Dataset, notes: Notes) -> xr.Dataset:
    """Last years whose rates are zero, or a fraction of those before, are excluded."""
    rates = usable(observed[_RATE])
    for last in range(max(rates.sizes["time"] - STEP - 1, 0), rates.sizes["time"] - 1):
        before, after = xr.broadcast(rates[last], rates[last + 1 :])
        shares = after.where(before.notnull()).sum(["sex", "age"]) / before.where(after.notnull()).sum(["sex", "age"])
        if (shares < _INCOMPLETE).all() and (shares[0] == 0 or shares["time"][0] - rates["time"][last] <= STEP):
            years = shares["time"].values
            notes.warn(
                f"The rates of {', '.join(map(str, years))} are only {float(shares.max()):.0%} of those of "
                f"{int(rates['time'][last])}, so they were taken to be incomplete, and left out. Check those rows. If "
                f"the fall is real, give the data from {years[0]} on."
            )
            unreported = observed["time"].isin(years)
            masked = observed.assign({_RATE: observed[_RATE].where(~unreported)})
            return masked.assign_coords(excluded=observed["excluded"] | unreported)
    return observed


def _name_breaks(record: Record, observed: xr.Dataset, notes: Notes) -> None:
    for at in np.flatnonzero(record.breaks.any(axis=(1, 2)) & (record.years > record.years[-1] - MEMORY_YEARS)):
        year, moves = record.years[at], np.nan_to_num(record.rates[at] - record.rates[at - 1])
        most = np.abs(moves) == np.abs(moves).max()
        advice = f"If {year} or the year before it is in error, leave it out with --exclude."
        if year == record.years[-1]:
            advice = f"The forecast starts from {year}: if that year is in error or will pass, use --exclude {year}."
        notes.warn(
            f"The series breaks in {year}: the rates jump far more than in other years, by {100 * moves[most][0]:+.0f} "
            f"points for {_cells(most, observed, 1)}. That was taken for a change of survey or of law, not for a "
            f"trend. {advice}"
        )


def _rates(table: pd.DataFrame, notes: Notes) -> pd.Series:
    """As proportions. Counts come first, and a stated rate fills in where they are missing."""
    if not {"population", "active"} <= set(table):
        if _RATE not in table:
            needed = "population" if "active" in table else "active" if "population" in table else _RATE
            io.require(table, needed, purpose=f"{_PURPOSE} (population and active, or {_RATE})")
        return _proportions(table, notes)
    io.refuse_rows(
        table,
        table["active"] > table["population"],
        "active",
        "there are more active people than people",
        "Check that both columns are in the same unit, and not swapped.",
    )
    counted = table["active"] / table["population"].where(table["population"] > 0)
    if _RATE not in table:
        if counted.max() < 10 * MARGIN:
            raise InputError(
                f"Under {10 * MARGIN:.0%} of every age group is active. Give active and population in the same unit; "
                f"if the column of the active holds rates, name it with --column {_RATE}=NAME."
            )
        return counted
    stated = _proportions(table, notes)
    if ((counted - stated).abs() > _RATE_TOLERANCE).any():
        notes.warn(
            f"{_RATE} differs from active / population, by up to {(counted - stated).abs().max():.1%}. "
            "The counts were used."
        )
    return counted.fillna(stated)


def _proportions(table: pd.DataFrame, notes: Notes) -> pd.Series:
    rates, fix = table[_RATE], "Give every rate from 0 to 1, or every rate from 0 to 100."
    percent = (rates[rates > 0] > _SURELY_PERCENT).mean() > 0.5
    io.refuse_rows(table, (rates < 0) | (rates > (100 if percent else 1)), _RATE, "the rate is out of range", fix)
    if not percent:
        return rates
    highest = rates.groupby([table[key] for key in ("year", "sex") if key in table], dropna=False).transform("max")
    mixed = highest.between(0, 1, inclusive="right") & (rates.groupby(table["age"]).transform("median") > 20)
    io.refuse_rows(table, mixed, _RATE, "these rates look like proportions, and the rest like percentages", fix)
    notes.add("Participation rates were read as percentages, and are given back from 0 to 1.")
    return rates / 100


def _check_adjoining(grid: xr.Dataset) -> None:
    ages, widths = grid["age"].values, grid["age_width"].values
    if ages.size < 2:
        raise InputError(
            "The labour model follows cohorts, and needs two age groups or more. For one series, use decomposition."
        )
    for age, width, following in zip(ages, widths, ages[1:], strict=False):
        if age + width != following:
            raise InputError(
                f"The age group from {age} is {width:g} years wide, but the next starts at {following}. "
                "Give groups that adjoin, with no gap and no overlap."
            )


def _working_ages(rates: xr.DataArray, notes: Notes) -> np.ndarray:
    """From the first group to the last that has rates. Children who never work are left to the population."""
    ages = rates["age"].values
    working = np.where(
        ages < _FIRST_WORKING_AGE, (rates > 0).any(["time", "sex"]), rates.notnull().any(["time", "sex"])
    )
    if working.sum() < 2:
        raise InputError(
            "Fewer than two age groups have a participation rate. Check the columns with `bayesdemo inspect`."
        )
    kept = ages[(ages >= ages[working][0]) & (ages <= ages[working][-1])]
    if kept.size < ages.size:
        notes.add(f"Age groups before that from {kept[0]} or after that from {kept[-1]} were taken to be inactive.")
    return kept


def _widths(grid: xr.Dataset, last_working: int, notes: Notes) -> np.ndarray:
    """With the last group's filled in, where its label did not say whether it is open."""
    widths, age = grid["age_width"].values.astype(float), int(grid["age"][-1])
    if np.isnan(widths[-1]):
        outnumbers = "population" in grid and np.greater(*grid["population"].sum(["time", "sex"]).values[[-1, -2]])
        is_open = age >= _USUAL_OPEN_AGE or (outnumbers and age + widths[-2] >= _USUAL_OPEN_AGE)
        widths[-1] = np.inf if is_open else widths[-2]
        if age == last_working:
            taken, other = (f"{age}+", f"{age}-{age + widths[-2] - 1:.0f}")[:: 1 if is_open else -1]
            notes.add(f"The last age group was taken to be {taken}. If it is {other}, write that in the age column.")
    return widths


def _checked_population(observed: xr.Dataset, notes: Notes) -> xr.Dataset:
    if "population" not in observed:
        return observed
    population = observed["population"].isel(time=~observed["excluded"].values)
    if population.notnull().all(["sex", "group"]).any():
        for year, share in Ageing.of(observed).jumps.items():
            notes.warn(
                f"The population jumps by {share:+.0%} in {year}, as at a new census or boundary. The labour force "
                f"goes on from the new level, and the jump is not repeated. If it is an error, use --exclude {year}."
            )
        return observed
    notes.warn("No year has a population for every sex and age, so there is no forecast of the labour force.")
    return observed.drop_dims("group")


def _cells(marked: ArrayLike, observed: xr.Dataset, most: int = 4) -> str:
    labels = WorkingAges.of(observed).labels
    names = [f"{observed['sex'].values[sex]} {labels[age]}" for sex, age in np.argwhere(np.asarray(marked))]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
