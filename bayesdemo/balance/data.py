"""From a tidy table to checked annual totals."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo import io
from bayesdemo.core.phrases import listed
from bayesdemo.errors import InputError, Notes

FLOWS = ("births", "deaths")
PURPOSE = "the balance model"

# Fewer years than the first show no trend; with fewer than the second, the ages rest mostly on the starting guess.
_FEWEST_YEARS, _SHORT_RECORD = 5, 15
# Wider than any population's usual crude rates, and narrower than a slip of a thousand in the unit.
_CREDIBLE_PER_THOUSAND = {"births": (2.0, 100.0), "deaths": (0.5, 100.0)}
# A first cumulative value within this factor of the next year's events is one year's events.
_ONE_YEAR_FACTOR = 2.0
# Cumulative and annual columns may disagree by this share, as rounded tables do.
_AGREEMENT = 0.05
# Last years are incomplete if a crude rate is under the first share of its lowest in the years before, or both are
# under the second, and the shortfall is this many times what chance would give.
_INCOMPLETE, _BOTH_INCOMPLETE, _YEARS_BEFORE, _BEYOND_CHANCE = 2 / 3, 0.85, 6, 4.0


def read_totals(table: pd.DataFrame, suppressed_below: float | None, detect: bool, notes: Notes) -> xr.Dataset:
    """`population`, both flows and their cumulative sums, and `stated_migration`, on consecutive years.

    Missing values are NaN, but the sums run through gaps. `attrs["opening"]` holds the sums before the first year.
    """
    table = _with_net_migration(table, notes)
    columns = _checked_columns(table)
    table = _with_marks(table, suppressed_below, notes)
    grid = io.to_grid(table, columns, ["time"], notes)
    if grid.attrs["step"] != 1:
        raise InputError(
            f"The years are {grid.attrs['step']} apart, and {PURPOSE} needs births and deaths for single years. "
            "Give annual totals (the population may have gaps), or use the cohort model."
        )
    flows = {name: _annual(grid, name) for name in FLOWS}
    if detect and grid["population"].count():
        grid, flows = _without_unreported_end(grid, flows, notes)
    complete = np.flatnonzero(np.isfinite(flows["births"] + flows["deaths"]))
    if not complete.size:
        raise InputError(f"No year has both births and deaths, which {PURPOSE} needs.")
    first = int(complete[0])
    if first:
        notes.add(f"The accounts start in {grid['time'].values[first]}, the first year with both births and deaths.")

    totals = grid[["population"]].isel(time=slice(first, None))
    migration = grid.get("net_migration", grid["population"] * np.nan)
    totals["stated_migration"] = migration.isel(time=slice(first, None))
    opening = []
    for name, values in flows.items():
        sums = _cumulative(grid, name, values, first, notes)
        totals[name], totals[f"cumulative_{name}"] = ("time", values[first:]), ("time", sums)
        opening.append(float(sums[0] - values[first]))
    _check_units(totals)
    return totals.assign_attrs(opening=opening)


def check_length(observed: xr.Dataset, notes: Notes) -> None:
    years = int((observed["births"] + observed["deaths"]).where(~observed["excluded"]).count())
    if years < _FEWEST_YEARS:
        raise InputError(
            f"Only {years} years have both births and deaths and are not excluded; {PURPOSE} needs {_FEWEST_YEARS}."
        )
    if years < _SHORT_RECORD:
        notes.warn(
            f"With only {years} years of births and deaths, the forecast rests mostly on other populations' past."
        )


def _with_net_migration(table: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    if "net_migration" in table or not {"immigration", "emigration"} <= set(table):
        return table
    notes.add("Net migration is immigration less emigration.")
    return table.assign(net_migration=table["immigration"] - table["emigration"])


def _with_marks(table: pd.DataFrame, suppressed_below: float | None, notes: Notes) -> pd.DataFrame:
    """Left out, the years with few events would be missing, and the rates too high."""
    counts = {}
    for name in table.columns.intersection(FLOWS):
        if (partial := io.marked(table, "partial", name)).any():
            notes.warn(f"The {name} of {listed(table['year'][partial])} are marked as partial, and were left out.")
        counts[name] = table[name].mask(partial)
        if (limit := io.suppression_limit(table, name, suppressed_below, notes)) is not None:
            counts[name] = counts[name].mask(
                io.marked(table, "suppressed", name), _mean_below(limit, counts[name], table)
            )
            notes.add(f"Each suppressed count of {name} stands in at the mean that is expected below that limit.")
    return table.assign(**counts)


def _mean_below(limit: float, counts: pd.Series, table: pd.DataFrame) -> float:
    """Of Poisson counts that fall below the limit as often as these were suppressed."""
    from scipy import special

    hidden, smaller = io.marked(table, "suppressed", str(counts.name)).sum(), np.arange(np.ceil(limit))
    mean = special.pdtri(smaller[-1], hidden / (hidden + counts.count() + 1))
    return float(special.softmax(smaller * np.log(mean) - special.gammaln(smaller + 1)) @ smaller)


def _without_unreported_end(
    grid: xr.Dataset, flows: dict[str, np.ndarray], notes: Notes
) -> tuple[xr.Dataset, dict[str, np.ndarray]]:
    """Zeros at the end, or a last year with a fraction of the usual events, are missing and not a collapse."""
    population, years = interpolated(grid["population"].values, hold=True), grid["time"].values
    short = {}
    for name, values in flows.items():
        if (known := np.flatnonzero(values > 0)).size < 3:
            return grid, flows
        before = known[-_YEARS_BEFORE - 1 : -1]
        usual = (values / population)[before].min() * population
        # Counts that are not whole are in thousands or the like, where chance plays no part.
        persons = 1 if (values[known] % 1 == 0).all() else 1000
        beyond_chance = (usual - values) * persons > _BEYOND_CHANCE * np.sqrt(usual * persons)
        short[name] = np.where(beyond_chance & (years >= years[known[-1]]), values / usual, 1)
    both = np.maximum(*short.values()) < _BOTH_INCOMPLETE
    for name, shares in short.items():
        if (missing := both | (shares < _INCOMPLETE)).any():
            notes.warn(
                f"The {name} of {listed(years[missing])} are at most {shares[missing].max():.0%} of those in the years "
                "before, so they were taken to be incomplete, and are forecast instead. Check those rows. If the fall "
                "is real, set the option detect_crises=False."
            )
            flows = flows | {name: np.where(missing, np.nan, flows[name])}
            kept = xr.DataArray(~missing, dims="time")
            grid = grid.assign({key: grid[key].where(kept) for key in (name, f"cumulative_{name}") if key in grid})
    return grid, flows


def _checked_columns(table: pd.DataFrame) -> list[str]:
    if "time" in table and "year" not in table:
        raise InputError(
            f"The data are monthly or quarterly, and {PURPOSE} needs annual totals. "
            "Add up the births and deaths of each year, or use the decomposition model."
        )
    flows = [name if f"cumulative_{name}" not in table else f"cumulative_{name}" for name in FLOWS]
    io.require(table, "year", "population", *flows, purpose=PURPOSE)
    io.refuse_rows(
        table,
        table["population"] <= 0,
        "population",
        "the population is not above zero",
        "Correct it or leave it blank.",
    )
    counts = [column for name in FLOWS for column in (name, f"cumulative_{name}") if column in table]
    for column in counts:
        io.refuse_rows(table, table[column] < 0, column, "the count is negative", "Correct it or leave it blank.")
    return ["population", *counts, *(["net_migration"] if "net_migration" in table else [])]


def _annual(grid: xr.Dataset, name: str) -> np.ndarray:
    """Each year's births or deaths, from the annual column, the cumulative one, or both."""
    if f"cumulative_{name}" not in grid:
        return grid[name].values
    sums = grid[f"cumulative_{name}"]
    steps = sums.dropna("time").diff("time")
    if (steps < 0).any():
        raise InputError(
            f"cumulative_{name} falls in {_years(steps < 0)}, which a running total cannot. "
            f"Correct it, or if the column holds each year's {name}, use --column {name}=cumulative_{name}."
        )
    flows = np.diff(sums.values, prepend=np.nan)
    if steps.size and 1 / _ONE_YEAR_FACTOR <= sums.values[0] / (steps.values[0] or np.nan) <= _ONE_YEAR_FACTOR:
        flows[0] = sums.values[0]
    if name not in grid:
        return flows
    differs = abs(grid[name] - flows) > _AGREEMENT * grid[name] + 2 * resolution(sums.values)
    if differs.any():
        raise InputError(f"{name} and cumulative_{name} disagree in {_years(differs)}. Correct or remove one of them.")
    return grid[name].fillna(sums.copy(data=flows)).values


def _cumulative(grid: xr.Dataset, name: str, flows: np.ndarray, first: int, notes: Notes) -> np.ndarray:
    """The running total from the year `first`, through gaps but not past the last value."""
    given = grid.get(f"cumulative_{name}", grid["population"] * np.nan).values[first:]
    flows = flows[first:]
    if np.isnan(flows).any():
        gaps = xr.DataArray(np.isnan(flows), {"time": grid["time"].values[first:]})
        notes.add(
            f"The {name} of {_years(gaps)} are missing. They count as unobserved: interpolated for the running totals "
            "and the ages, or forecast if they come last."
        )
    if name not in grid:
        return interpolated(given)
    return np.nan_to_num(given[0] - flows[0]) + np.cumsum(interpolated(flows))


def _check_units(totals: xr.Dataset) -> None:
    if totals["population"].count() < 2:
        raise InputError(f"Fewer than two years with births and deaths have a population; {PURPOSE} needs two.")
    population = interpolated(totals["population"].values, hold=True)
    for name, (lowest, highest) in _CREDIBLE_PER_THOUSAND.items():
        # The upper quartile, since a village can have no births in most years.
        rate = 1000 * np.nanquantile(totals[name].values / population, 0.75)
        if not lowest <= rate <= highest:
            smaller, larger = ("the population", f"the {name}") if rate > highest else (f"the {name}", "the population")
            raise InputError(
                f"The {name} come to {rate:.3g} per thousand people, where {lowest:g} to {highest:g} is credible. "
                f"The units seem to differ: {smaller} may be in thousands or millions and {larger} not. "
                "Give every column as a count, not a rate, and in one unit."
            )


def _years(chosen: xr.DataArray, shown: int = 6) -> str:
    years = chosen["time"].values[chosen.values]
    return ", ".join(map(str, years[:shown])) + (f" and {years.size - shown} more" if years.size > shown else "")


def interpolated(values: np.ndarray, *, hold: bool = False) -> np.ndarray:
    """Straight lines across gaps. Beyond the ends the values stay missing, or `hold` the nearest one."""
    known = np.flatnonzero(np.isfinite(values))
    beyond = None if hold else np.nan
    return np.interp(np.arange(values.size), known, values[known], left=beyond, right=beyond)


def resolution(values: np.ndarray) -> float:
    """The power of ten to which the values are rounded, or zero if they are not."""
    known = np.abs(values[np.isfinite(values) & (values != 0)])
    if not known.size:
        return 0.0
    largest = int(np.log10(known.min()) // 1)
    units = (10.0**power for power in range(largest, largest - 9, -1))
    return next((unit for unit in units if np.allclose(known / unit, np.round(known / unit), rtol=0, atol=1e-6)), 0.0)
