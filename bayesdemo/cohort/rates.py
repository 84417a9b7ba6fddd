"""Death rates and fertility rates for each step and age group of the projection, from whatever was given."""

import numpy as np

from bayesdemo.cohort.flows import Flow
from bayesdemo.cohort.mortality_levels import SETTLED_AGE, levels_from_survival, rates_at, rates_from_deaths
from bayesdemo.demography.ages import membership, ratio
from bayesdemo.demography.life_table import from_rates
from bayesdemo.demography.mothers import model_fertility
from bayesdemo.demography.projection import SEXES, aged, survival_ratios
from bayesdemo.errors import InputError, Notes

# No death rate is taken to be higher, which leaves a life expectancy of eight months.
HIGHEST_DEATH_RATE = 1.5
REPLACEMENT_TFR = 2.1
# Life expectancy has commonly risen by this much a year.
USUAL_GAIN = 0.2
# From this age a small population may have deaths in a group that is empty at both ends of the step.
SPARSE_AGE = 80
# The age pattern of fertility depends on its level, and the level on the pattern; two rounds settle both.
_PATTERN_ROUNDS = 2
# Beyond this factor on a model life table's rate, what becomes of a cohort is migration or miscounting.
_MOST_BEND, _BENDING_ROUNDS = 2.0, 4


def death_rates(flow: Flow, years: np.ndarray, ages: np.ndarray, exposure: np.ndarray, notes: Notes) -> np.ndarray:
    """Rates of (step, sex, age), NaN in steps without data. A model life table gives the detail that is missing."""
    groups = np.intersect1d(flow.ages, ages)
    inside = membership(ages, groups)
    exposed = exposure @ inside
    values = flow.yearly(years)
    if flow.is_count:
        deaths = values @ membership(flow.ages, groups) if len(groups) < len(flow.ages) else values
        exposed = exposed.sum(axis=1, keepdims=True) if deaths.shape[1] == 1 else exposed
        _check_exposed(deaths, exposed, years, groups, notes)
        rates = ratio(deaths, exposed)
    else:
        rates = _pooled_rates(values, flow.ages, groups)

    # A step needs most of its people's rates; the very old often have none.
    known = np.where(np.isnan(rates), 0, exposed).sum(axis=(1, 2)) > exposed.sum(axis=(1, 2)) / 2
    model = rates_from_deaths(np.nansum(rates * exposed, axis=(1, 2)), exposure, ages)
    expected = (model * exposure) @ inside
    expected = expected.sum(axis=1, keepdims=True) if rates.shape[1] == 1 else expected
    spread = model * ratio(rates * exposed, expected)[..., inside.argmax(axis=1)]
    if len(groups) == len(ages):
        spread = rates
    else:
        notes.add(f"{flow.column} was spread over the projection's age groups by a model life table.")
    unusable = np.isnan(spread) | ((ages == ages[-1]) & (spread == 0))
    if unusable[known].any():
        notes.add(
            "Where a group had no death rate, or the open group had no deaths, a model life table's rate was used."
        )
    if (spread > HIGHEST_DEATH_RATE).any():
        notes.add(
            f"Death rates above {HIGHEST_DEATH_RATE}, which only a handful of people can show, were lowered to it."
        )
    return np.where(known[:, None, None], np.minimum(np.where(unusable, model, spread), HIGHEST_DEATH_RATE), np.nan)


def _check_exposed(deaths: np.ndarray, exposed: np.ndarray, years: np.ndarray, ages: np.ndarray, notes: Notes) -> None:
    impossible = (deaths > 0) & (exposed == 0)
    if (cells := np.argwhere(impossible & (ages < SPARSE_AGE))).size:
        step, sex, age = cells[0]
        raise InputError(
            f"There are deaths but no population in {len(cells)} groups, the first being {SEXES[sex]}, "
            f"age {ages[age]}, in {years[step]}. Correct the population, or use wider age groups."
        )
    if impossible.any():
        notes.add(f"Deaths in {impossible.sum()} groups of the very old that had no population were left out.")


def _pooled_rates(rates: np.ndarray, ages: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The rates of wider groups, as their life table has them."""
    if len(groups) == len(ages):
        return rates
    unusable = np.isnan(rates) | ((ages == ages[-1]) & (rates == 0))
    # A blank among the very old closes the table there; an earlier one leaves its group without a rate.
    table = from_rates(np.where(unusable, np.where(ages < SPARSE_AGE, 0, HIGHEST_DEATH_RATE), rates), ages, sex=SEXES)
    inside = membership(ages, groups)
    blank = (unusable & (ages < SPARSE_AGE)) @ inside
    return np.where(blank, np.nan, ratio(table.dx @ inside, table.Lx @ inside))


def death_rates_from_censuses(stock: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """For each step between populations, a model life table, bent so that each old cohort survives as it did.

    Every figure is the median of its neighbouring steps', so that a miscount in one census is not taken for mortality.
    """
    known = ~np.isnan(stock[:-1, 0, 0] + stock[1:, 0, 0])
    early, late, around = stock[:-1][known], stock[1:][known], min(known.sum(), 3 if ages[1] > 1 else 5)

    def steady(values: np.ndarray) -> np.ndarray:
        medians = np.median(np.lib.stride_tricks.sliding_window_view(values, around, axis=0), axis=-1)
        return medians[np.clip(np.arange(len(values)) - around // 2, 0, len(medians) - 1)]

    trend = USUAL_GAIN * ages[1] * np.flatnonzero(known)[:, None]
    model = rates_at(steady(levels_from_survival(early, late, ages) - trend) + trend, ages)
    force = -np.log(ratio(late, aged(early), otherwise=1).clip(0.01, 0.999))
    old, bend = ages >= min(SETTLED_AGE, ages[-1]), np.ones_like(model)
    for _ in range(_BENDING_ROUNDS):
        wanted = np.where(aged(early) > 0, force / -np.log(survival_ratios(model * bend, ages)), 1)
        # A group's rate acts on the cohort that enters it, and on the one that leaves it.
        wanted[..., :-1] = np.sqrt(wanted[..., :-1] * wanted[..., 1:])
        bend = np.where(old, bend * wanted, 1).clip(1 / _MOST_BEND, _MOST_BEND)
    rates = np.full(stock[1:].shape, np.nan)
    rates[known] = np.minimum(model * steady(bend), HIGHEST_DEATH_RATE)
    return rates


def fertility_rates(flow: Flow, years: np.ndarray, ages: np.ndarray, women: np.ndarray) -> np.ndarray:
    """Rates of (step, age), NaN in steps without data."""
    values = flow.yearly(years)[:, 0]
    if flow.is_total:
        return fertility_for_births(values[:, 0], women, ages)
    single_ages = np.arange(max(ages[-1], flow.ages[-1]) + 1)
    own, ours = membership(single_ages, flow.ages), membership(single_ages, ages)
    if flow.is_count:
        # Each birth is placed among the women of its age group, so the total is kept whatever the two groupings.
        values = ratio(values, (women / ours.sum(axis=0)) @ ours.T @ own, otherwise=0) + 0 * values
    return values @ own.T @ ours / ours.sum(axis=0)


def fertility_for_births(births: np.ndarray, women: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Rates in the model age pattern that give these births a year."""
    tfr = np.full(births.shape, REPLACEMENT_TFR)
    for _ in range(_PATTERN_ROUNDS):
        rates = model_fertility(ages, np.where(tfr > 0, tfr, REPLACEMENT_TFR))
        rates *= ratio(births, (rates * women).sum(axis=-1))[:, None]
        tfr = ages[1] * rates.sum(axis=-1)
    return rates
