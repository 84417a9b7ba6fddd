"""The two-sex cohort-component projection, for any number of populations at once.

The last two axes of an array are sex (female, male) and age; fertility has no sex axis. Age groups start at 0 and are
as wide as the step is long, and the last is open. Whatever belongs to a cohort is placed at the age that the cohort has
reached when the step ends, so the first group is those born during the step. Migrants are counted at the step's end.
A sex axis of length 1 holds both sexes together. Where a function takes `xp`, that is `numpy` or `pytensor.tensor`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesdemo.demography.life_table import LifeTable, from_rates
from bayesdemo.errors import InputError

SEXES = ("female", "male")
# Boys born for each girl, where nobody selects.
SEX_RATIO_AT_BIRTH = 1.05


@dataclass(frozen=True, eq=False)
class Accounts:
    """The population at the end of a step, and the flows that led to it. Births are by sex, the rest by cohort."""

    population: Any
    births: Any
    deaths: Any
    net_migration: Any


def step_length(ages: ArrayLike) -> int:
    """The years in a step, which is the width of the age groups."""
    ages = np.asarray(ages)
    if ages.size < 3 or ages[0] != 0 or np.unique(np.diff(ages)).size != 1:
        raise InputError(
            f"A projection needs three or more age groups of one width, starting at 0, not {ages[:6].tolist()}. "
            "Regroup the ages, for example into 0, 5, 10 and so on."
        )
    return int(ages[1])


def survival_ratios(death_rates: ArrayLike, ages: ArrayLike) -> np.ndarray:
    """The share of each cohort that lives to the step's end: L(0)/n l(0), then L(x)/L(x - n), last T(x)/T(x - n)."""
    return survival_ratios_of(from_rates(death_rates, ages, sex=SEXES))


def survival_ratios_of(table: LifeTable) -> np.ndarray:
    return survival_from(np, table.qx, table.ax, step_length(table.ages))


def survival_from(xp: Any, qx: Any, ax: Any, step: int) -> Any:
    """`survival_ratios` from two columns of a life table, whose open group has a `qx` of 1 and an `ax` of 1/m."""
    # Person-years for each one who enters a group, which stay defined where no survivors are left.
    lived = step + (ax - step) * qx
    onward = (1 - qx[..., :-1]) * lived[..., 1:] / lived[..., :-1]
    return xp.concatenate([lived[..., :1] / step, onward[..., :-1], onward[..., -1:] / (1 + onward[..., -1:])], axis=-1)


def aged(population: Any, entrants: Any = 0.0, xp: Any = np) -> Any:
    """Everyone moved up one group, which leaves the first to entrants of (..., sex) and joins two in the last."""
    first = xp.zeros_like(population[..., :1]) + (
        entrants if isinstance(entrants, float | int) else entrants[..., None]
    )
    return xp.concatenate([first, population[..., :-2], population[..., -2:-1] + population[..., -1:]], axis=-1)


def births_between(
    start: Any, end: Any, fertility: Any, step: int, sex_ratio: float = SEX_RATIO_AT_BIRTH, *, sexes: int = 2
) -> Any:
    """Girls and boys born in a step to the mean of the women at its start and its end."""
    births = ((start[..., 0, :] + end[..., 0, :]) * fertility).sum(axis=-1)[..., None] * step / 2
    # Where the sexes are together, women are taken to be the same share of the people as girls are of births.
    return births * (np.array([1, sex_ratio]) / (1 + sex_ratio))[:sexes]


def carry(xp: Any, start: Any, entrants: Any, survival: Any, *, gain: Any = 0.0, net_migration: Any = 0.0) -> Accounts:
    """Every cohort taken through a step, given those who enter the first group.

    Migrants are `gain` for each survivor, and `net_migration` besides. Emigration is capped at the cohort's survivors,
    and the result holds the migration that took place.
    """
    cohorts = aged(start, entrants, xp)
    survivors = cohorts * survival
    migrants = xp.maximum(survivors * gain + net_migration, -survivors)
    return Accounts(survivors + migrants, entrants, cohorts - survivors, migrants)


def next_accounts(
    xp: Any,
    start: Any,
    survival: Any,
    fertility: Any,
    step: int,
    *,
    gain: Any = 0.0,
    net_migration: Any = 0.0,
    sex_ratio: float = SEX_RATIO_AT_BIRTH,
    sexes: int = 2,
) -> Accounts:
    """The one step of every projection: `carry`, with the children of the mothers who stayed or came as entrants."""
    mothers = xp.maximum(
        aged(start[..., :1, :], xp=xp) * (survival * (1 + gain))[..., :1, :] + _women(net_migration), 0
    )
    births = births_between(start, mothers, fertility, step, sex_ratio, sexes=sexes)
    return carry(xp, start, births, survival, gain=gain, net_migration=net_migration)


def _women(values: Any) -> Any:
    return values[..., :1, :] if getattr(values, "ndim", 0) > 1 else values


def advance(
    population: ArrayLike,
    survival: ArrayLike,
    fertility: ArrayLike,
    ages: ArrayLike,
    *,
    net_migration: ArrayLike = 0.0,
    sex_ratio: float = SEX_RATIO_AT_BIRTH,
) -> Accounts:
    """One step. Emigration is capped at the cohort's survivors, and the result holds the migration that took place."""
    rates = np.asarray(fertility)
    start, ratios, migrants, _ = np.broadcast_arrays(
        np.asarray(population, dtype=float), survival, net_migration, np.atleast_1d(rates)[..., None, :]
    )
    return next_accounts(np, start, ratios, rates, step_length(ages), net_migration=migrants, sex_ratio=sex_ratio)


def reconcile(
    start: np.ndarray,
    end: np.ndarray,
    survival: np.ndarray,
    fertility: np.ndarray,
    ages: ArrayLike,
    *,
    sex_ratio: float = SEX_RATIO_AT_BIRTH,
) -> Accounts:
    """The inverse of `advance`: the flows between two known populations, with net migration as the residual."""
    births = births_between(start, end, np.asarray(fertility), step_length(ages), sex_ratio)
    cohorts = aged(start, births)
    survivors = cohorts * survival
    return Accounts(end, births, cohorts - survivors, end - survivors)


def project(
    population: ArrayLike,
    death_rates: ArrayLike,
    fertility: ArrayLike,
    ages: ArrayLike,
    *,
    net_migration: ArrayLike = 0.0,
    sex_ratio: float = SEX_RATIO_AT_BIRTH,
) -> Accounts:
    """Many steps, along the first axis of the rates, of the migration and of the result."""
    survival = survival_ratios(death_rates, ages)
    steps: list[Accounts] = []
    for ratios, rates, migrants in zip(
        survival, np.asarray(fertility), np.broadcast_to(net_migration, survival.shape), strict=True
    ):
        start = steps[-1].population if steps else population
        steps.append(advance(start, ratios, rates, ages, net_migration=migrants, sex_ratio=sex_ratio))
    return Accounts(*map(np.stack, zip(*(vars(step).values() for step in steps), strict=True)))


def projection_matrix(
    death_rates: ArrayLike, fertility: ArrayLike, ages: ArrayLike, *, sex_ratio: float = SEX_RATIO_AT_BIRTH
) -> np.ndarray:
    """The two-sex Leslie matrix of one set of rates. It acts on a vector of the women by age, then the men."""
    size = len(SEXES) * np.size(ages)
    # A closed population's step is linear, so each column is what becomes of one person.
    persons = np.eye(size).reshape(size, len(SEXES), -1)
    result = advance(persons, survival_ratios(death_rates, ages), fertility, ages, sex_ratio=sex_ratio)
    return result.population.reshape(size, size).T
