"""Checks that the flows belong to the populations beside them: the same unit, and the same length of period."""

import numpy as np

from bayesdemo.cohort.flows import Flow
from bayesdemo.cohort.lattice import Lattice
from bayesdemo.cohort.mortality_levels import SETTLED_AGE
from bayesdemo.core.phrases import number
from bayesdemo.demography.ages import ratio
from bayesdemo.demography.life_table import life_expectancy
from bayesdemo.demography.projection import SEXES, Accounts
from bayesdemo.errors import InputError, Notes

# Migration does not make a typical step's flow this many times too large or too small; a wrong unit or period does.
WORST_MISMATCH = 3.0
LIFE_EXPECTANCY_RANGE = (10, 110)
TFR_RANGE = (0.1, 12)
# One of the last steps is incomplete under this share of the usual, unless earlier ones scatter as much.
INCOMPLETE, _SCATTERS, _MOST_INCOMPLETE, _USUAL_STEPS = 0.8, 4, 2, 5
# A gap in the accounts is worth a warning from this share of the population a year.
NOTABLE_GAP = 0.005

_ADVICE = (
    "Counts must be in the population's unit and cover the whole step that starts in their year; "
    "rates must be for one person and one year."
)


def check_mortality(flow: Flow | None, rates: np.ndarray, accounts: Accounts, lattice: Lattice, notes: Notes) -> None:
    if flow is None:
        return
    typical = np.median(life_expectancy(rates, lattice.ages, sex=SEXES)[..., 0])
    _check_level(flow, "a life expectancy", typical, LIFE_EXPECTANCY_RANGE)
    old = lattice.ages >= min(SETTLED_AGE, lattice.ages[-1])
    deaths, migration = (part[..., old].sum(axis=(1, 2)) for part in (accounts.deaths, accounts.net_migration))
    _check_agreement(flow, "deaths among the old", deaths, deaths - migration, notes)


def check_fertility(flow: Flow | None, rates: np.ndarray, accounts: Accounts, lattice: Lattice, notes: Notes) -> None:
    if flow is None:
        return
    _check_level(flow, "a total fertility rate", np.median(lattice.step * rates.sum(axis=-1)), TFR_RANGE)
    children, migration = (part[..., 0].sum(axis=1) for part in (accounts.population, accounts.net_migration))
    _check_agreement(flow, "young children", children - migration, children, notes)


def without_incomplete(
    flow: Flow, rates: np.ndarray, events: np.ndarray, shown: np.ndarray, lattice: Lattice, notes: Notes
) -> np.ndarray:
    """Blank the last steps' rates if their `events` fall abruptly, and those that the populations show do not."""
    steps = np.flatnonzero(~np.isnan(events + shown))
    earlier, last = np.split(steps, [max(len(steps) - _MOST_INCOMPLETE, 2)])
    usual, rates = earlier[-_USUAL_STEPS:], rates.copy()
    for step in last[::-1]:
        shares = ratio(events[usual], shown[usual])
        least = min(INCOMPLETE, 1 - _SCATTERS * np.std(shares) / max(np.mean(shares), 1e-9))
        if not events[step] < least * min(np.median(events[usual]), np.median(shares) * shown[step]):
            break
        rates[step] = np.nan
        notes.warn(
            f"{flow.column} of {lattice.years[step]} is far below the earlier figures, and below what the populations "
            "show. It was taken to be incomplete, and left out. Complete it, or check the population after it."
        )
    return rates


def _check_level(flow: Flow, what: str, typical: float, possible: tuple[float, float]) -> None:
    if not possible[0] <= typical <= possible[1]:
        raise InputError(f"{flow.column} gives {what} of {number(typical)}, which no population has. {_ADVICE}")


def _check_agreement(flow: Flow, what: str, implied: np.ndarray, counted: np.ndarray, notes: Notes) -> None:
    factors = ratio(implied, counted)
    factors = factors[~np.isnan(factors)]
    if factors.size and not 1 / WORST_MISMATCH < (factor := np.median(factors)) < WORST_MISMATCH:
        message = f"{flow.column} gives {factor:.2g} times as many {what} as the populations show. {_ADVICE}"
        if flow.is_count:
            raise InputError(message)
        notes.warn(message)


def compare_migration(flow: Flow | None, accounts: Accounts, lattice: Lattice, notes: Notes) -> None:
    """The forecast carries on the residual, so say how far the user's own figures are from it."""
    residual = accounts.net_migration.sum(axis=(1, 2)) / lattice.step
    if np.isnan(residual).all():
        return
    if flow is None:
        notes.add("Net migration is each cohort's change less its births and deaths, and includes errors of counting.")
        return
    given = flow.yearly(lattice.years)
    both = ~np.isnan(given).all(axis=(1, 2)) & ~np.isnan(residual)
    if not both.any():
        notes.add("net_migration covers no step between two populations, and was not used.")
        return
    gap = np.abs(residual - np.nansum(given, axis=(1, 2)))[both].mean()
    say = notes.warn if gap > NOTABLE_GAP * accounts.population[both].sum(axis=(1, 2)).mean() else notes.add
    say(
        f"net_migration differs from the residual of the accounts by {number(gap)} a year on average. "
        "The forecast carries on the residual, as migration and error together."
    )
