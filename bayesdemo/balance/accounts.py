"""Closes the accounts of the observed years: the reference date, the residual, migration and the year-end stock."""

import numpy as np
import xarray as xr

from bayesdemo.balance import dating
from bayesdemo.balance.data import FLOWS, interpolated, resolution
from bayesdemo.core import phrases
from bayesdemo.errors import InputError, Notes
from bayesdemo.migration.jumps import find_jumps

# A residual under this share of the population is no sign of migration: averaging two counts to mid-year leaves one.
_NEGLIGIBLE = 5e-5
# Rounding excuses a residual only up to this share of the population, or coarse figures would hide real migration.
_MOST_ROUNDING = 2e-3
# A closed population's accounts close in this share of years, which leaves room for a misprint.
_MOSTLY = 0.9
# Stated migration that leaves more than this share of the population unexplained in a usual year deserves a warning.
_SUSPECT = 0.01
# No year's migration has come near the size of a population (Kuwait lost 70% in 1990), so more is a slip of unit.
_MOST_MIGRATION = 3.0
# The residual of a year that no count closes is taken to be the median of this many before it.
_RECENT_YEARS = 5


def close_accounts(totals: xr.Dataset, date: str | None, closed: bool | None, notes: Notes) -> xr.Dataset:
    """Add `residual`, `net_migration` (the residual included), `jump` and `year_end`, and their attributes.

    `year_end` is the population on 31 December. It has no gaps, and stops at the last year whose flows are all known.
    """
    population, stated = totals["population"].values, totals["stated_migration"].values
    _check_migration(totals)
    births, deaths = (filled_flows(totals, name) for name in FLOWS)
    recorded = interpolated(stated, hold=True) if np.isfinite(stated).any() else np.zeros_like(stated)
    change = births - deaths + recorded
    date = dating.settle_date(population, change, date, notes)
    between_counts = dating.residuals(population, change, date)
    residual = dating.by_calendar_year(between_counts, date)

    people, years = interpolated(population, hold=True)[:-1, None, None], totals["time"].values
    jumps = find_jumps(people, between_counts[:, None, None], np.zeros(1), years[1:], 1, notes)
    jump = dating.by_calendar_year(1.0 * jumps, date) > 0
    closes = _closes(totals, np.where(jumps, 0, between_counts))
    closed = _is_closed(totals, closes, closed, notes)
    if not closed:
        _note_residual(totals, between_counts, closes, notes)
    recent = np.median(residual[np.isfinite(residual) & ~jump][-_RECENT_YEARS:])
    migration = np.where(np.isnan(residual), stated + recent, recorded + residual)
    migration = np.where(jump, residual, 0) if closed else migration

    summed = (totals["cumulative_births"] + totals["cumulative_deaths"]).notnull().values
    settled = np.flatnonzero(summed & np.isfinite(migration))
    year_end = _year_ends(population, births - deaths + np.nan_to_num(migration), date)
    if not settled.size or (year_end <= 0).any():
        raise InputError(
            "Births, deaths and migration cannot be reconciled with the population: they leave no year with a known, "
            "positive count. Check that the columns cover the same years and share one unit."
        )
    year_end[settled[-1] + 1 :] = np.nan
    known = (totals["births"] + totals["deaths"]).notnull().values
    accounts = totals.assign(
        residual=("time", np.where(known, residual, np.nan)),
        net_migration=("time", np.where(known, migration, np.nan)),
        jump=("time", jump),
        year_end=("time", year_end),
    )
    return accounts.assign_attrs(reference_date=date, closed=closed)


def filled_flows(totals: xr.Dataset, name: str) -> np.ndarray:
    """Births or deaths in every year, as the running total has them, and held level after its end."""
    opening = totals.attrs["opening"][FLOWS.index(name)]
    return interpolated(np.diff(totals[f"cumulative_{name}"].values, prepend=opening), hold=True)


def settled_years(observed: xr.Dataset) -> int:
    """How many years have closed accounts. Any later ones are partly unknown, and are forecast in part."""
    return int(observed["year_end"].count())


def _year_ends(population: np.ndarray, change: np.ndarray, date: str) -> np.ndarray:
    running = np.cumsum(change)
    at_counts = population + dating.SHARE_AFTER[date] * change
    return running + interpolated(at_counts - running, hold=True)


def _check_migration(totals: xr.Dataset) -> None:
    times = np.abs(totals["stated_migration"]) / interpolated(totals["population"].values, hold=True)
    if (times > _MOST_MIGRATION).any():
        raise InputError(
            f"Net migration in {times.idxmax().item():.0f} is {times.max().item():,.0f} times the population. "
            "The units seem to differ: give every column in one unit."
        )


def _closes(totals: xr.Dataset, residual: np.ndarray) -> bool:
    """Whether the residual is no more than rounding, both year by year and over the whole record."""
    size = totals["population"].median().item()
    rounding = sum(resolution(totals[name].values) for name in ("population", *FLOWS))
    allowed = min(rounding, _MOST_ROUNDING * size) + _NEGLIGIBLE * size
    known = residual[np.isfinite(residual)]
    return bool(np.quantile(np.abs(known), _MOSTLY) <= allowed and abs(known.sum()) <= allowed * np.sqrt(known.size))


def _is_closed(totals: xr.Dataset, closes: bool, stated: bool | None, notes: Notes) -> bool:
    appears_closed = closes and not totals["stated_migration"].fillna(0).any()
    if stated is None and appears_closed:
        notes.add(
            "Births and deaths explain the population's change, up to rounding, so it is taken as closed: no migration "
            "is forecast. To allow some, use --option closed=false."
        )
    elif stated and not appears_closed:
        notes.warn("The data show migration or error, but the population was stated to be closed, so none is forecast.")
    return appears_closed if stated is None else stated


def _note_residual(totals: xr.Dataset, residual: np.ndarray, closes: bool, notes: Notes) -> None:
    if totals["stated_migration"].isnull().all():
        notes.add("No migration was given, so it is the residual of the balance, errors of counting included.")
    elif not closes:
        worst = np.nanargmax(np.abs(residual))
        share = np.nanmedian(np.abs(residual)) / totals["population"].median().item()
        text = (
            f"The balance does not close: the residual averages {phrases.number(np.nanmean(residual))} a year, and is "
            f"{phrases.number(residual[worst])} between the count of {totals['time'].values[worst]} and the next. "
            "It was added to net migration, as migration and error."
        )
        if share > _SUSPECT:
            notes.warn(f"{text} It is {share:.1%} of the population in a usual year: check the units.")
        else:
            notes.add(text)
