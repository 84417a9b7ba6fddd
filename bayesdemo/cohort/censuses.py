"""The counted populations: checked, and placed on the years and ages that a projection needs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdemo import io
from bayesdemo.cohort.mortality_levels import levels_from_survival, rates_at
from bayesdemo.demography.ages import ratio, regroup
from bayesdemo.demography.heaping import note_heaping
from bayesdemo.demography.projection import SEXES, survival_ratios
from bayesdemo.errors import InputError, Notes

# Old-age dependency and the survival of the old both need the population aged 65 and over.
LOWEST_OPEN_AGE = 65
_SPARSE_AGE = 95


@dataclass(frozen=True, eq=False)
class Censuses:
    """`counts` is of (year, sex, age), in the user's own years and age groups."""

    years: np.ndarray
    ages: np.ndarray
    counts: np.ndarray

    def regrouped(self, ages: np.ndarray) -> np.ndarray:
        return regroup(self.counts, self.ages, ages)


def read_censuses(table: pd.DataFrame, notes: Notes) -> Censuses:
    rows = table[table["population"].notna()]
    io.refuse_rows(rows, rows["population"] < 0, "population", "the population is negative", "Correct it.")
    if not set(SEXES) <= set(rows["sex"]):
        found = ", ".join(sorted(set(rows["sex"]))) or "none"
        raise InputError(
            f"The cohort model needs the population of both sexes, and found: {found}. "
            "Give rows for female and male; for totals alone, use the balance model."
        )
    grid = io.to_grid(rows, "population", ["time", "sex", "age"], notes).sel(sex=list(SEXES))
    grid = grid.dropna("time", how="all")
    years, ages, counts = grid["time"].values, grid["age"].values, grid["population"].values
    if ages[0] != 0 or ages[-1] < LOWEST_OPEN_AGE:
        raise InputError(
            f"The population's age groups run from {ages[0]} to {ages[-1]}+. The cohort model needs everyone, from "
            f"age 0 to an open group that starts at {LOWEST_OPEN_AGE} or later. Add the missing ages."
        )
    last_width, (before, last) = grid["age_width"].values[-1], np.nansum(counts[-1, :, -2:], axis=0)
    # Among single ages, an open group that starts this early holds more people than the age before it.
    seems_cut = np.isnan(last_width) and ages[-1] - ages[-2] == 1 and ages[-1] < _SPARSE_AGE and last < before
    if np.isfinite(last_width) or seems_cut:
        notes.warn(
            f"The oldest age group, from {ages[-1]}, is not marked as open. It was taken to hold all who are older. "
            "If older people are missing, add them: their absence is taken for emigration."
        )
    censuses = _with_common_ages(_complete_years(Censuses(years, ages, counts), notes), notes)
    note_heaping(censuses.ages, censuses.counts, "populations", notes)
    return censuses


def _complete_years(censuses: Censuses, notes: Notes) -> Censuses:
    """A year may lack its oldest groups, as when it has a lower open age, but no others."""
    years, ages, absent = censuses.years, censuses.ages, np.isnan(censuses.counts)
    none_older = np.logical_and.accumulate(absent[..., ::-1], axis=-1)[..., ::-1]
    holes = absent & ~(none_older & (ages > ages[ages >= LOWEST_OPEN_AGE][0]))
    if holes[-1].any():
        sex, age = np.argwhere(holes[-1])[0]
        raise InputError(
            f"The forecast starts from {years[-1]}, whose population is missing for {holes[-1].sum()} groups, the "
            f"first being {SEXES[sex]}, age {ages[age]}. Fill them in, or start from an earlier year with --until."
        )
    complete = ~holes.any(axis=(1, 2))
    if not complete.all():
        notes.warn(f"The population of {_listed(years[~complete])} lacks some age groups, and was left out.")
    empty = complete & (np.nansum(censuses.counts, axis=-1) == 0).any(axis=-1)
    if empty.any():
        raise InputError(
            f"The population of {_listed(years[empty])} is 0 for a whole sex. Correct or remove those rows."
        )
    return Censuses(years[complete], ages, censuses.counts[complete])


def _with_common_ages(censuses: Censuses, notes: Notes) -> Censuses:
    common = censuses.ages[~np.isnan(censuses.counts).any(axis=(0, 1))]
    if len(common) == len(censuses.ages):
        return censuses
    notes.add(f"Ages from {common[-1]} were pooled, because not every year divides them.")
    return Censuses(censuses.years, common, regroup(np.nan_to_num(censuses.counts), censuses.ages, common))


def on_lattice(censuses: Censuses, years: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The population in each of `years`: counted, interpolated along cohorts between two counts, or else NaN."""
    stock = np.full((len(years), len(SEXES), len(ages)), np.nan)
    stock[np.isin(years, censuses.years)] = censuses.regrouped(ages)[np.isin(censuses.years, years)]
    single_ages = np.arange(censuses.ages[-1] + 1)
    for index, (first, second) in enumerate(zip(censuses.years[:-1], censuses.years[1:], strict=True)):
        inside = (years > first) & (years < second)
        if inside.any():
            early, late = regroup(censuses.counts[index : index + 2], censuses.ages, single_ages)
            stock[inside] = regroup(_between(early, late, second - first, years[inside] - first), single_ages, ages)
    return stock


def _between(early: np.ndarray, late: np.ndarray, gap: int, offsets: np.ndarray) -> np.ndarray:
    """Populations by single age, `offsets` years after the first of two censuses that are `gap` years apart.

    A cohort is survived forward from the first and back from the second, and the nearer census counts for more.
    """
    ages = np.arange(early.shape[-1])
    rates = rates_at(levels_from_survival(early, late, ages, steps=gap), ages)
    alive = np.cumprod(survival_ratios(rates, ages), axis=-1)
    share = offsets[:, None, None] / gap

    def carried(census: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        then = ages + shifts[:, None]
        born_and_distinct = (then >= 0) & (then < ages[-1]) & (ages < ages[-1])
        sizes = ratio(census, alive)[:, np.clip(then, 0, ages[-1])].swapaxes(0, 1)
        return np.where(born_and_distinct[:, None], sizes * alive, np.nan)

    forward, backward = carried(early, -offsets), carried(late, gap - offsets)
    estimate = (1 - share) * forward + share * backward
    for fallback in (backward, forward, (1 - share) * early + share * late):
        estimate = np.where(np.isnan(estimate), fallback, estimate)
    return estimate


def _listed(years: np.ndarray) -> str:
    return ", ".join(map(str, years))
