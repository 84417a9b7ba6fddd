"""Which periods a fit sees, and which it forecasts."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.demography import periods
from bayesdemo.demography.periods import Period
from bayesdemo.errors import InputError, Notes

# A century of months is 1,200; anything far past that is a year typed as a horizon.
MAX_HORIZON = 1500
MAX_YEARS_AHEAD = 500
HOW_FAR = "Say how far to forecast, with either a horizon (--horizon 10) or a last period (--to 2050)."


def row_ordinals(table: pd.DataFrame) -> tuple[np.ndarray, int]:
    """Each row's period as an ordinal, and the number of periods in a year."""
    column = next((name for name in ("time", "year") if name in table), None)
    if column is None:
        raise InputError("The data have no column of years or dates. If there is one, name it with --column year=NAME.")
    codes, distinct = pd.factorize(table[column])
    return periods.ordinals(distinct)[codes], periods.periods_per_year(distinct[0])


def last_whole_year(table: pd.DataFrame) -> int:
    ordinals, per_year = row_ordinals(table)
    figures = table.columns.difference(["year", "time", "sex", "age", "age_width"])
    filled = table[figures].select_dtypes("number").notna().any(axis=1).to_numpy()
    return int((ordinals[filled] if filled.any() else ordinals).max() + 1) // per_year - 1


def rows_until(table: pd.DataFrame, until: Period, notes: Notes) -> pd.DataFrame:
    ordinals, per_year = row_ordinals(table)
    kept = ordinals < periods.span(until, per_year).stop
    if not kept.any():
        first = periods.label(ordinals.min(), per_year)
        raise InputError(f"--until {until} leaves no data, which start in {first}. Choose a later period.")
    if not kept.all():
        notes.add(f"Data after {until} were left out.")
    return table[kept]


def listed(exclude: Period | Iterable[Period]) -> list[str]:
    """One period or range an item, from any of 2020, "2020,2021" or [2020, "2022:2023"]."""
    items = exclude if isinstance(exclude, Iterable) and not isinstance(exclude, str) else [exclude]
    return [part.strip() for item in items for part in str(item).split(",") if part.strip()]


def mark_excluded(observed: xr.Dataset, exclude: list[str], notes: Notes) -> xr.Dataset:
    """Add the coordinate `excluded`: true of each step that overlaps an excluded period."""
    times = observed["time"].values
    excluded = np.zeros(times.size, dtype=bool)
    for item in exclude:
        span = periods.span(item, periods.periods_per_year(times[0]))
        starts = periods.ordinals(times)
        overlap = (starts < span.stop) & (starts + step_of(observed) > span.start)
        if overlap.any():
            notes.add(f"{item} was excluded from the fit.")
        else:
            notes.warn(f"{item} was to be excluded, but lies outside the data ({times[0]} to {times[-1]}).")
        excluded |= overlap
    if excluded.all():
        raise InputError(f"Excluding {', '.join(exclude)} leaves no data. Exclude fewer periods.")
    return observed.assign_coords(excluded=("time", excluded))


def step_of(observed: xr.Dataset) -> int:
    """Calendar periods between one time and the next: 5 for five-yearly data."""
    times = observed["time"].values
    return (
        periods.ordinal(times[1]) - periods.ordinal(times[0]) if times.size > 1 else int(observed.attrs.get("step", 1))
    )


def future_periods(observed: xr.Dataset, horizon: int | None, to: Period | None) -> np.ndarray:
    """The labels of the steps after the data: `horizon` of them, or as many as reach `to`."""
    if (horizon is None) == (to is None):
        raise InputError(HOW_FAR)
    last = observed["time"].values[-1]
    per_year, origin, step = periods.periods_per_year(last), periods.ordinal(last), step_of(observed)
    if to is not None:
        horizon = -((origin - periods.span(to, per_year)[-1]) // step)
        if horizon < 1:
            raise InputError(f"Cannot forecast to {to}: the data run to {last}. Choose a later period, or use --until.")
    if isinstance(horizon, bool) or not isinstance(horizon, int | np.integer) or horizon < 1:
        raise InputError(f"The horizon must be a whole number of steps, 1 or more, not {horizon!r}.")
    if horizon > MAX_HORIZON or horizon * step > MAX_YEARS_AHEAD * per_year:
        raise InputError(
            f"A horizon of {horizon:,} steps is past the limit of {MAX_HORIZON:,} steps or {MAX_YEARS_AHEAD} years. "
            "--horizon counts the data's own steps; to name the last year, use --to."
        )
    return periods.labels(origin + step * np.arange(1, horizon + 1), per_year)
