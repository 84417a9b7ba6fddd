"""Zakharov's deterministic method: piecewise-linear paths for the two percentage growths."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.balance import forward
from bayesdemo.core import fast_path
from bayesdemo.core.process import Array, Arrays
from bayesdemo.core.reference import Reference
from bayesdemo.errors import InputError, Notes

#: The paper's forecast of the world from 2021, as options of `Balance`. It prints no paths after 2063.
WORLD_SCENARIO: Mapping[str, Any] = {
    "birth_growth": {2021: 1.49, 2063: 0.23},
    "death_growth": {2022: 1.92, 2023: 1.91, 2040: 1.06, 2044: 0.94, 2063: 0.56},
    "reference_until": 2063,
}
GROWTHS = {"birth_growth": "birth_growth_pct", "death_growth": "death_growth_pct"}
# The lag is a whole number of years, so it can miss its trend by one through rounding alone.
_LAG_TOLERANCE = 1

type Path = Mapping[int, float]


def checked_path(name: str, path: Mapping[Any, Any]) -> dict[int, float]:
    """Years as integers and in order, however a specification or a command line spelled them."""
    valid = all(
        str(year).isdecimal() and isinstance(percent, Real) and 0 <= float(percent) <= 100
        for year, percent in path.items()
    )
    if not (path and valid):
        raise InputError(
            f"The option {name} maps years to percentages from 0 to 100, such as {{2030 = 1.2, 2050 = 0.6}}, "
            f"not {dict(path)!r}."
        )
    return dict(sorted((int(year), float(percent)) for year, percent in path.items()))


def usable(observed: xr.Dataset, variable: str) -> xr.DataArray:
    """An observed variable, missing in the excluded years."""
    return forward.past(observed)[variable].where(~observed["excluded"])


def recent_changes(series: xr.DataArray, years: int) -> xr.DataArray:
    """The last year-on-year changes, whose mean is the slope as the paper takes it."""
    changes = series.diff("time").dropna("time").isel(time=slice(-years, None))
    if not changes.size:
        raise InputError(
            f"{series.name} has no trend to extend: it needs three consecutive years that are not excluded."
        )
    return changes


def latest(series: xr.DataArray) -> tuple[int, float]:
    last = series.dropna("time").isel(time=-1)
    return int(last["time"]), float(last)


def fitted_path(growth: xr.DataArray, trend_years: int, end: int) -> Path:
    """The last growth continued at its recent slope, and level from the year in which it reaches zero."""
    (origin, start), slope = latest(growth), float(recent_changes(growth, trend_years).mean())
    if start + slope * (end - origin) >= 0:
        return {origin: start, end: start + slope * (end - origin)}
    last_above = origin + int(start / -slope)
    return {origin: start, last_above: max(start + slope * (last_above - origin), 0), last_above + 1: 0.0, end: 0.0}


def _joined(name: str, path: Path, growth: xr.DataArray, end: int, notes: Notes) -> Path:
    """The user's path, starting from the last observed growth unless it starts earlier itself."""
    origin, start = latest(growth)
    if max(path) < end:
        notes.add(f"The path {name} ends in {max(path)}, and was held at {path[max(path)]:g}% from then on.")
    return path if min(path) <= origin else {origin: start, **path}


def by_growth(xp: Any, opening: Arrays, now: Arrays) -> tuple[Array, Array, Array]:
    """The paper's flows: each is a percentage of all such events so far."""
    births, deaths = (opening[f"cumulative_{flow}s"] * now[f"{flow}_growth"] / 100 for flow in ("birth", "death"))
    return births, deaths, xp.maximum(opening["year_end"] + births - deaths, 0) * now["gain"]


def project(
    observed: xr.Dataset, future: np.ndarray, given: Mapping[str, Path | None], trend_years: int, notes: Notes
) -> Reference:
    """Population by the balance equation, on the paths `given` for each of `GROWTHS` or else fitted ones."""
    years, end, paths = forward.open_years(observed, future), int(future[-1]), {}
    for name, variable in GROWTHS.items():
        growth, path = usable(observed, variable), given[name]
        paths[name] = _joined(name, path, growth, end, notes) if path else fitted_path(growth, trend_years, end)
        if not path and paths[name][end] == 0:
            notes.add(
                f"In the reference method the fitted line for {name} reaches zero before {end}, and stays there. "
                f"For a horizon this long, set a path with the option {name}."
            )
    rates = {name: np.interp(years, list(path), list(path.values())) for name, path in paths.items()}
    if not observed.attrs["closed"]:
        notes.add("The reference method has no migration: its population changes by births and deaths alone.")

    totals = observed.drop_vars(["implied_tfr", "implied_life_expectancy"], errors="ignore")
    process = forward.accounts(totals, future, lambda _: rates | {"gain": 0.0 * years}, by_growth, notes)
    projection = fast_path.run(process, xr.Dataset(coords={"draw": [0]}), np.random.default_rng(0)).isel(draw=0)
    source = "growth paths as given" if any(given.values()) else f"growth paths fitted to the last {trend_years} years"
    tables = {
        "Growth paths": _path_table(paths),
        "Projection and its consistency": _consistency(observed, projection, trend_years, notes),
    }
    return Reference(f"Zakharov's dynamic balance, {source}", projection, tables=tables)


def _path_table(paths: Mapping[str, Path]) -> pd.DataFrame:
    rows = [(name, year, percent) for name, path in paths.items() for year, percent in path.items()]
    return pd.DataFrame(rows, columns=["path", "year", "percent"])


def _consistency(observed: xr.Dataset, projection: xr.Dataset, trend_years: int, notes: Notes) -> pd.DataFrame:
    """The paper's check: the lag that the two paths imply should follow the lag's own trend."""
    table = projection.drop_vars("net_migration").to_dataframe().rename_axis("year").reset_index()
    table["tau"] = (table["year"] - table["balance_lag"]).where(table["balance_lag"] >= 0)
    lag = usable(observed, "balance_lag")
    if not lag.diff("time").count():
        return table
    (origin, start), slope = latest(lag), float(recent_changes(lag, trend_years).mean())
    table["lag_trend"] = start + np.ceil(np.round(slope * (table["year"] - origin), 9))
    table["consistent"] = (table["balance_lag"] - table["lag_trend"]).abs() <= _LAG_TOLERANCE
    if not table["consistent"].all():
        notes.add(
            f"The reference method's balance lag first leaves its own trend ({slope:.2g} a year) in "
            f"{table['year'][~table['consistent']].iloc[0]}: by the paper's check, its paths are not consistent there."
        )
    return table
