"""From a tidy table to one checked series: what kind it is, and which of its last figures are not yet all in."""

import re
from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo import io
from bayesdemo.core import crises, phrases, timeline
from bayesdemo.demography import periods
from bayesdemo.demography.periods import Period
from bayesdemo.errors import InputError, Notes

type Kind = Literal["stock", "count", "rate"]
type Scale = Literal["log", "sqrt", "logit", "linear"]

COMPONENTS = ("trend", "season", "cycle", "noise")
#: Series of one family share their priors. A flow is a count or a rate.
FAMILIES = ("seasonal flow", "seasonal stock", "annual flow", "annual stock")
MEDIAN_OF_ABSOLUTE_NORMAL = 0.6745
SD_OF_POISSON_ROOT = 0.5

# Three values give a level, a slope and one surprise; under ten, the priors decide the intervals.
_FEWEST = 3
FEW = 10
# Under this size, the logarithm of a count is too skewed to pass for normal.
_SMALL_COUNT = 10
# A stock keeps its direction from one period to the next, here 85% of the time; a count's noise makes it zigzag.
_PERSISTENT_SIGNS = 0.7
# Hardly any population changes by 1% in an ordinary month, and hardly any count of events by less.
_STOCK_CHANGE = 0.01
# Counts that are not all in lie this many standard deviations below earlier years', and under this share of them, for
# at most a quarter of a year. Less will do where the publisher calls them provisional.
_SHORTFALL, _SHORT_SHARE, _PROVISIONAL_SHORTFALL = 4.0, 0.8, 2.0
_NEVER_NEGATIVE = ("population", "births", "deaths", "immigration", "emigration")
_PERCENT, _SHARE = r"\b(per ?cent\w*|pct)\b|%", r"\b(share|proportion|fraction|probability|prevalence|qx)\b"
_RATE_OF_A_WHOLE = r"\b(participation|activity|(un)?employment|literacy|poverty|urbani[sz]ation|survival) rate\b"
_NAMES: dict[Kind, str] = {
    "rate": rf"\b(rates?|ratio|index|expectancy|tfr|per|mx)\b|{_PERCENT}|{_SHARE}",
    "count": r"\b(births|deaths|marriages|divorces|\w*migration|arrivals|departures|events|change|increase)\b",
    "stock": r"\b(population|pop|residents|inhabitants|stock|households)\b",
}
_MEANINGS = {
    "stock": "a stock, which carries over from one period to the next",
    "count": "a count of events in each period",
    "rate": "a rate or average for each period",
}


def read_series(table: pd.DataFrame, suppressed_below: float | None, notes: Notes) -> xr.Dataset:
    """The variables `value`, `suppressed` and `provisional` on a regular time axis. `variable` names the results."""
    io.require(table, "time", purpose="a decomposition")
    names = io.value_columns(table)
    if len(names) != 1:
        found = f"{len(names)} columns of numbers: {', '.join(names)}" if names else "no column of numbers"
        raise InputError(f"A decomposition takes one series, but the data have {found}. Use --column value=NAME.")
    (name,) = names
    io.refuse_rows(table, np.isinf(table[name]), name, "a value is infinite", "Correct it, or leave the cell empty.")
    if name in _NEVER_NEGATIVE:
        io.refuse_rows(table, table[name] < 0, name, "a value is negative", "Correct it, or leave the cell empty.")
    grid = io.to_grid(table, [name], ["time"], notes).rename({name: "value"})
    times, rows = grid["time"].values, timeline.row_ordinals(table)[0]
    ordinals = periods.ordinals(times)
    kinds: tuple[Literal["suppressed", "provisional", "partial"], ...] = ("suppressed", "provisional", "partial")
    suppressed, provisional, partial = (
        np.isin(ordinals, rows[io.marked(table, kind, name).to_numpy()]) for kind in kinds
    )
    limit = io.suppression_limit(table, name, suppressed_below, notes)
    suppressed &= grid["value"].isnull().values & bool(limit)
    if missing := int((grid["value"].isnull() & ~suppressed).sum()):
        notes.add(f"{name} is missing in {missing} of {len(times)} periods, which the fit passes over.")
    if partial.any():
        notes.add(f"{name} is marked as partial in {phrases.listed(times[partial])}, which the fit passes over.")
    grid["value"].values[partial] = np.nan
    grid = grid.assign(suppressed=("time", suppressed), provisional=("time", provisional))
    _require_length(int(grid["value"].count()), name)

    variable = f"{name}_value" if name in (*COMPONENTS, "draw", "time", "excluded") else name
    if variable != name:
        notes.add(f"The results use the name {name} themselves, so the series is called {variable} in them.")
    first = np.argmax(grid["value"].notnull().values | suppressed)
    unit = table.attrs.get("unit") or ""
    return grid.isel(time=slice(first, None)).assign_attrs(variable=variable, units=unit, limit=limit or 0.0)


def usable(observed: xr.Dataset) -> np.ndarray:
    """The values, with NaN where a period is excluded."""
    return np.where(observed["excluded"].values, np.nan, observed["value"].values)


def censored(observed: xr.Dataset) -> np.ndarray:
    return observed["suppressed"].values & ~observed["excluded"].values


def filled(observed: xr.Dataset) -> np.ndarray:
    """The usable values, with a rough guess at each suppressed count: its mean, were all counts below the limit as
    likely as their size."""
    return np.where(censored(observed), (2 * observed.attrs["limit"] - 1) / 3, usable(observed))


def latest(observed: xr.Dataset, count: int) -> xr.Dataset:
    """The periods that hold the last `count` usable values, and any that follow them."""
    known = np.flatnonzero(np.isfinite(usable(observed)))
    return observed.isel(time=slice(known[-count], None)) if len(known) > count else observed


def seasons_of(observed: xr.Dataset) -> int:
    return periods.periods_per_year(observed["time"].values[0])


def family_of(table: pd.DataFrame, kind: Kind | None) -> str:
    """One of `FAMILIES`, from a table that is yet to be checked."""
    (ordinals, seasons), names = timeline.row_ordinals(table), io.value_columns(table)
    if kind is None and len(names) == 1:
        values = table[names[0]].to_numpy(dtype=float)[np.argsort(ordinals)]
        kind = _guess_kind(f"{names[0]} {table.attrs.get('unit') or ''}", values, seasons)[0]
    return FAMILIES[2 * (seasons == 1) + (kind == "stock")]


def mark_steps(observed: xr.Dataset, steps: Iterable[Period], notes: Notes) -> xr.Dataset:
    """Add the variable `step`, true of the first period at each new level."""
    times = observed["time"].values
    ordinals, step = periods.ordinals(times), np.zeros(len(times), dtype=bool)
    known = ordinals[np.isfinite(usable(observed))]
    _require_length(known.size, observed.attrs["variable"])
    for period in timeline.listed(steps):
        start = periods.span(period, seasons_of(observed)).start
        if known[0] < start <= known[-1]:
            place = np.searchsorted(ordinals, start)
            step[place] = True
            notes.add(f"The level was left free to step in {times[place]}, as marked.")
        else:
            notes.warn(f"The step marked in {period} was ignored: it needs values both before it and from it onward.")
    return observed.assign(step=("time", step))


def classify(
    observed: xr.Dataset, kind: Kind | None, scale: Scale | None, ceiling: float | None, notes: Notes
) -> xr.Dataset:
    """Settle the attributes `kind`, `scale`, `signed` and `ceiling`, and warn of a series that says too little."""
    name, stated = observed.attrs["variable"], bool(kind)
    heading = f"{name} {observed.attrs['units']}"
    if kind is None:
        kind, evidence = _guess_kind(heading, usable(observed), seasons_of(observed))
        notes.add(
            f"From its {evidence}, {name} was taken to be {_MEANINGS[kind]}. "
            "If it is not, set --option kind=stock, count or rate."
        )
    signed = bool(np.nanmin(usable(observed)) < 0 or _says(heading, r"\b(net|change|increase|growth|balance)\b"))
    observed = _without_unreported(observed, notes, partly=kind == "count" and not signed)
    values = usable(observed)
    _warn_if_thin(values, seasons_of(observed), notes)
    ceiling = ceiling or (0.0 if signed else _guess_ceiling(heading, observed, notes))
    observed = observed.assign_attrs(kind=kind, kind_stated=int(stated), signed=int(signed), ceiling=ceiling)
    scale = scale or _choose_scale(observed)
    above = values > (ceiling or np.inf)
    _refuse(observed, above, f"ceiling={ceiling:g}")
    if scale == "logit" and not ceiling:
        raise InputError("scale=logit needs the most that the series can be. Add --option ceiling=100, for example.")
    if scale != "linear":
        _refuse(observed, values <= 0 if scale == "log" else values < 0, f"scale={scale}")
    return observed.assign_attrs(scale=scale)


def _refuse(observed: xr.Dataset, bad: np.ndarray, option: str) -> None:
    if bad.any():
        raise InputError(
            f"{option} cannot take {observed['value'].values[bad][0]:g}, the value of {observed.attrs['variable']} in "
            f"{observed['time'].values[bad][0]}. Leave the option out, or exclude that period."
        )


def _require_length(count: int, name: str) -> None:
    if count < _FEWEST:
        raise InputError(
            f"A decomposition needs at least {_FEWEST} values of {name}, and {count} are left to fit. "
            "Supply a longer series, or leave out fewer periods."
        )


def _warn_if_thin(values: np.ndarray, seasons: int, notes: Notes) -> None:
    known = np.flatnonzero(np.isfinite(values))
    if seasons > 1 and np.bincount(known % seasons, minlength=seasons).min() < 2:
        notes.warn(
            f"The season is not identified: it takes every {periods.PERIOD_NAMES[seasons]} of the year at least twice "
            "to tell it from trend and noise. The forecast leans on the priors."
        )
    if known.size < FEW:
        notes.warn(f"With only {known.size} values, the intervals rest more on the priors than on the data.")
    if np.ptp(values[known]) == 0:
        notes.warn("Every value is the same, so the data say nothing of how far the series can move.")


def _says(heading: str, pattern: str) -> bool:
    return bool(re.search(pattern, heading.lower().replace("_", " ")))


def _guess_kind(heading: str, values: np.ndarray, seasons: int) -> tuple[Kind, str]:
    for kind, pattern in _NAMES.items():
        if _says(heading, pattern):
            return kind, "name"
    known = values[np.isfinite(values)]
    if len(known) < _FEWEST:
        return "count", "values"
    changes = np.diff(known)
    slow = seasons > 1 and np.median(np.abs(changes)) < _STOCK_CHANGE * np.median(np.abs(known))
    # Signs, not sizes, so that one spike or step cannot decide.
    signs = np.sign(changes)
    persistent = np.mean(signs[1:] * signs[:-1]) > _PERSISTENT_SIGNS
    if known.min() >= 0 and (slow or persistent):
        return "stock", "values"
    return ("count" if np.all(known == np.round(known)) else "rate"), "values"


def _guess_ceiling(heading: str, observed: xr.Dataset, notes: Notes) -> float:
    """Zero for none. A percentage that has been over 100 is not of a whole."""
    most = np.nanmax(usable(observed))
    if most > 100 or not _says(heading, f"{_PERCENT}|{_SHARE}|{_RATE_OF_A_WHOLE}"):
        return 0.0
    ceiling = 1.0 if most <= 1 and not _says(heading, _PERCENT) else 100.0
    notes.add(
        f"From its name, {observed.attrs['variable']} was taken to lie between 0 and {ceiling:g}. "
        "If it can be more, give the most that it can be with --option ceiling=."
    )
    return ceiling


def _choose_scale(observed: xr.Dataset) -> Scale:
    known = usable(observed)[np.isfinite(usable(observed))]
    if observed.attrs["signed"] or observed.attrs["ceiling"]:
        return "linear" if observed.attrs["signed"] else "logit"
    small_counts = np.all(known == np.round(known)) and known.min() < _SMALL_COUNT
    return "sqrt" if known.min() == 0 or small_counts or censored(observed).any() else "log"


def _without_unreported(observed: xr.Dataset, notes: Notes, *, partly: bool) -> xr.Dataset:
    """Blank the last figures if they are zeros in a series far from zero or, where `partly`, far too low at once."""
    values, times, name = usable(observed), observed["time"].values, observed.attrs["variable"]
    known, seasons = np.flatnonzero(np.isfinite(values)), seasons_of(observed)
    zeros = len(known) - len(np.trim_zeros(values[known], "b"))
    provisional = int(np.argmin(observed["provisional"].values[known[::-1]]))
    trials = [(zeros, _SHORTFALL, 1.0)]
    if partly:
        late = range(zeros + max(seasons // 4, 1), zeros, -1)
        trials = [(count, _SHORTFALL, _SHORT_SHARE) for count in late] + trials
        trials = [(count, _PROVISIONAL_SHORTFALL, 1.0) for count in range(provisional, 0, -1)] + trials
    for count, shortfall, share in trials:
        if not 0 < count <= len(known) - _FEWEST or observed["step"].values[known[-count] :].any():
            continue
        if _falls_short(values, known[-count:], seasons, shortfall, share):
            first = times[known[-count]]
            notes.warn(
                f"{name} is {'0' if count == zeros else 'far below earlier years'} in "
                f"{phrases.span_of(times[known[-count:]])}, at the end of the data. That was taken for reporting that "
                f"is not yet complete, and left out. If the fall is real, add --option steps={first}."
            )
            return observed.assign(value=observed["value"].where(~observed["time"].isin(times[known[-count:]])))
    if provisional:
        notes.add(f"{name} is provisional in {phrases.span_of(times[known[-provisional:]])}, and was taken as it is.")
    return observed


def _falls_short(values: np.ndarray, last: np.ndarray, seasons: int, shortfall: float, share: float) -> bool:
    """Whether each of the `last` is far below its time of year in enough earlier years to reach past a crisis."""
    roots = np.sign(values) * np.sqrt(np.abs(values))
    before, lag = pd.Series(roots[: last[0]]), seasons if last[0] >= seasons + _FEWEST else 1
    changes = before.diff(lag).dropna()
    whole = np.all(values == np.round(values), where=np.isfinite(values))
    noise = max(changes.abs().median() / MEDIAN_OF_ABSOLUTE_NORMAL, whole * SD_OF_POISSON_ROOT * np.sqrt(2))
    # A fall that was already under way is no sign of late returns.
    falling = min(changes.tail(lag // 4 or 1).median(), 0) if before.min() >= 0 else 0
    earlier = [before.abs()[place % lag :: lag].dropna().tail(crises.LONGEST_YEARS).min() + falling for place in last]
    expected, found = np.array(earlier), np.abs(roots[last])
    return bool(np.all((found < expected - shortfall * noise) & (found**2 < share * expected**2)))
