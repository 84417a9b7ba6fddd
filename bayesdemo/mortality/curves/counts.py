"""The checked deaths and exposure of one period, by sex and age."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo import io
from bayesdemo.demography.heaping import note_heaping
from bayesdemo.demography.old_age import HIGHEST_AGE
from bayesdemo.demography.open_group import last_group_width
from bayesdemo.errors import InputError, Notes
from bayesdemo.io.text import listing
from bayesdemo.mortality.curves.likelihood import NO_EXPOSURE
from bayesdemo.mortality.data import check_units
from bayesdemo.mortality.schedule_rows import check_no_gap, checked_rows, schedule_of, with_suppressed_deaths
from bayesdemo.mortality.schedules import LONG_EXTRAPOLATION_BELOW, THIN_FROM, build

# Rates without counts are given the noise of a stationary population with this many entrants a year.
ASSUMED_ENTRANTS = 100_000
FEWEST_GROUPS = 3


def one_period(
    table: pd.DataFrame, notes: Notes, *, from_age: int, pool_years: bool, suppressed_below: float | None = None
) -> xr.Dataset:
    """Deaths and exposure by (time, sex, age), NaN where unused. The last age group is open."""
    period = next((name for name in ("year", "time") if name in table), None)
    label = _label(table, period, pool_years)
    if "sex" not in table:
        table = table.assign(sex="total")
    elif {"female", "male", "total"} <= set(table["sex"]):
        notes.add("Each sex has its own curve; the rows for both together were left out.")
        table = table[table["sex"] != "total"]
    if "deaths" not in table and {"mx", "exposure"} <= set(table):
        table = table.assign(deaths=table["mx"] * table["exposure"]).drop(columns="mx")
        notes.add("Deaths were taken as the death rate times the exposure.")
    keys = ["sex", period] if period else ["sex"]
    table, columns = checked_rows(table, notes, keys)
    if "deaths" in columns:
        table = with_suppressed_deaths(table, keys, suppressed_below, notes)
    ages = _ages(table, columns, from_age, notes)
    if "deaths" in columns:
        table = _usable(table, notes)
    elif period and table[period].nunique() > 1:
        raise InputError("Only deaths and exposure can be pooled over years. Choose one year with --where year=YEAR.")
    else:
        table = _assumed_counts(table, columns, notes)
    sums = table.groupby(["sex", "age"])[["deaths", "exposure"]].sum(min_count=1)
    counts = sums.to_xarray().reindex(age=ages).assign_coords(sex=sorted(set(table["sex"])))
    _check_enough(counts)
    check_units(counts)
    return counts.expand_dims(time=[label])


def closed_groups(observed: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Deaths and exposure by (sex, age) as the likelihood takes them: without the open group, and without NaN."""
    deaths, exposure = (observed[name].values[0, :, :-1] for name in ("deaths", "exposure"))
    return np.nan_to_num(deaths), np.nan_to_num(exposure, nan=NO_EXPOSURE)


def _label(table: pd.DataFrame, period: str | None, pool_years: bool) -> int | str:
    periods = sorted(table[period].unique().tolist()) if period else [""]
    if len(periods) == 1:
        return periods[0]
    if not pool_years:
        raise InputError(
            f"The data cover {periods[0]} to {periods[-1]}. To forecast them, give --horizon or --to. For the curve of "
            f"one period, choose it with --where {period}={periods[-1]}, or add them up with --option pool_years=true."
        )
    return f"{periods[0]}-{periods[-1]}"


def _ages(table: pd.DataFrame, columns: list[str], from_age: int, notes: Notes) -> np.ndarray:
    """The groups' lower bounds. An open group is added after a last one that is closed."""
    too_old = table["age"] > HIGHEST_AGE
    io.refuse_rows(table, too_old, "age", f"the age is above {HIGHEST_AGE}", "Remove codes for an unknown age.")
    ages = np.unique(table["age"]).astype(int)
    widths = np.full(len(ages), np.nan)
    if "age_width" in table:
        widths = table.groupby("age")["age_width"].max().to_numpy(dtype=float)
    check_no_gap(ages, widths)
    if any(not np.array_equal(np.unique(rows), ages[ages <= rows.max()]) for _, rows in table.groupby("sex")["age"]):
        raise InputError("The sexes have different age groups. Give both the same, or fit them apart with --by sex.")
    width, by_age = widths[-1], table.groupby("age")[columns].mean()
    if "deaths" in columns:
        note_heaping(ages, table.groupby("age")["deaths"].sum(), "deaths", notes)
        exposure = by_age["exposure"].where(by_age["exposure"] > 0)
        width = last_group_width(ages, width, by_age["deaths"] / exposure, exposure, notes)
    elif "mx" in columns:
        width = last_group_width(ages, width, by_age["mx"], None, notes)
    if np.isfinite(width):
        ages = np.append(ages, min(ages[-1] + int(width), HIGHEST_AGE))
    if ages[-1] < LONG_EXTRAPOLATION_BELOW:
        notes.warn(f"The curve is fitted only below age {ages[-1]}: mortality above it is a long extrapolation.")
    if ages[0] < from_age <= ages[-1]:
        notes.add(f"The curve and its life table start at age {ages[ages >= from_age][0]}; from_age changes that.")
    return ages[ages >= from_age]


def _usable(table: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    unexposed = (table["exposure"] == 0) & (table["deaths"] > 0)
    problem, fix = "there are deaths but no exposure", "Correct the exposure, or use wider age groups."
    io.refuse_rows(table, unexposed & (table["age"] < THIN_FROM), "exposure", problem, fix)
    usable = (table["exposure"] > 0) & table["deaths"].notna()
    if not usable.all():
        ages = listing(sorted(set(table.loc[~usable, "age"].tolist())))
        notes.add(f"Cells with no exposure or a missing count were left out, at age {ages}.")
    return table.assign(deaths=table["deaths"].where(usable), exposure=table["exposure"].where(usable))


def _assumed_counts(table: pd.DataFrame, columns: list[str], notes: Notes) -> pd.DataFrame:
    notes.add(
        f"Without counts, the rates were given the noise of a stationary population of {ASSUMED_ENTRANTS:,} entrants "
        "a year, plus overdispersion learned from their scatter. Deaths and exposure would give truer intervals."
    )
    frames = []
    for sex, rows in table.groupby("sex"):
        life, _ = build(schedule_of(rows, columns), Notes(), extend_to=None, radix=ASSUMED_ENTRANTS, a0=None)
        frame = pd.DataFrame({"sex": sex, "age": life.ages, "deaths": life.dx, "exposure": life.Lx})
        # The last group's rate is data only where it was given as the rate of the same open group.
        is_given = "mx" in columns and life.ages[-1] == rows["age"].max()
        frames.append(frame if is_given else frame.iloc[:-1])
    counts = pd.concat(frames)
    return counts[counts["exposure"] > 0]


def _check_enough(counts: xr.Dataset) -> None:
    closed = counts["deaths"].isel(age=slice(None, -1))
    for sex in counts["sex"].values:
        deaths = closed.sel(sex=sex)
        if deaths.count() < FEWEST_GROUPS:
            raise InputError(
                f"A curve needs at least {FEWEST_GROUPS} closed age groups, but {sex} has {int(deaths.count())} at the "
                "ages fitted. Add ages, or start younger with --option from_age=AGE."
            )
        if deaths.sum() == 0:
            raise InputError(f"There are no deaths for {sex} at the ages fitted. Pool several years or places.")
