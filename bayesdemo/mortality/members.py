"""The value of a scheme's pensions. In each draw, all its members meet the same future of mortality."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core import phrases
from bayesdemo.core.summary import REGION, TOTAL
from bayesdemo.demography.annuities import Interest, Payments
from bayesdemo.demography.life_table import LifeTable
from bayesdemo.demography.old_age import HIGHEST_AGE
from bayesdemo.errors import InputError, Notes, check_choice
from bayesdemo.io import Listing, read_listing
from bayesdemo.mortality.actuarial import ActuarialForecast

ONE_IN_200 = 0.995
POINTS = (0.005, 0.025, 0.1, 0.5, 0.9, 0.975, ONE_IN_200)
_AMOUNTS = ("yearly amount", "annual amount", "pension", "yearly pension", "annual pension", "annuity", "benefit")
# An open group from below the first age would give its oldest members the life expectancy of its youngest.
_OPEN_ENOUGH, _EXTENDED_TO = 100, 110
_EARLIEST_PENSION = 50
# A lifetime is drawn from so many equally likely ones, for so many members at a time.
_LIFETIMES, _MEMBERS_AT_ONCE = 4096, 1000
# With fewer draws than this, under five lie beyond the 99.5% point.
_ENOUGH_DRAWS = 1000
# A smaller ratio between two spreads is lost in the noise of their 99.5% points.
_NOTICEABLE = 1.03


@dataclass(frozen=True, eq=False, repr=False)
class Valuation:
    """`draws` holds the scheme's total twice: `value`, the sum of the members' annuities under that draw's mortality,
    and `cost`, which adds the chance in when each of them dies. `members` has each one's mean `annuity` and `value`.
    """

    draws: xr.Dataset
    members: pd.DataFrame
    year: int
    notes: Notes

    def summary(self) -> pd.DataFrame:
        """The distribution of each total."""
        draws = self.draws.to_dataframe()
        points = draws.quantile(POINTS).rename(lambda point: f"{100 * point:g}%")
        return pd.concat([draws.agg(["mean", "std"]), points]).rename_axis("measure")

    def headline(self) -> list[str]:
        mean, spread = self.draws["value"].mean().item(), self.draws.std()

        def point(total: str) -> str:
            high = self.draws[total].quantile(ONE_IN_200).item()
            return f"{phrases.number(high, 4)}, {high / mean - 1:.1%} above the mean"

        whose = f"{len(self.members):,} member{'s' * (len(self.members) > 1)}"
        matters = spread["cost"] > _NOTICEABLE * spread["value"]
        return [
            f"The pensions of {whose} are worth {phrases.number(mean, 4)} at the start of {self.year}, on average.",
            f"The 99.5% point is {point('value')}.",
            f"With the chance in when each member dies, it is {point('cost') if matters else 'about the same'}.",
        ]

    def __repr__(self) -> str:
        return "\n".join(self.headline())


def value_members(
    forecast: ActuarialForecast,
    members: pd.DataFrame | str | os.PathLike[str],
    *,
    interest: Interest,
    per_year: int = 1,
    arrears: bool = False,
    escalation: float = 0,
    guaranteed: float = 0,
    pension_age: float = 0,
    year: int | None = None,
    extend_to: int | None = None,
    reading: Mapping[str, Any] | None = None,
) -> Valuation:
    """Value a list of `age`, `sex` and yearly `amount` on cohort mortality, at the start of `year`.

    Those under `pension_age` are paid from that age. An age between birthdays takes the straight line between their
    annuities. `reading` may hold `columns`, `encoding`, `decimal` and `sheet`, as `bayesdemo.read` takes them.
    """
    if not isinstance(forecast, ActuarialForecast):
        raise InputError(f"Members are valued on a forecast of mortality, not on a {type(forecast).__name__}.")
    if not 0 <= pension_age < HIGHEST_AGE:
        raise InputError(f"The pension age is an age in years, such as 65, not {pension_age}.")
    payments = Payments(interest, None, 0, per_year, arrears, escalation, guaranteed)
    notes = Notes(warnings=list(forecast.notes.warnings))
    listing = read_listing(members, notes, **(reading or {}))
    age, population, amount = _checked(listing, forecast, notes)
    year = int(forecast.draws["time"][0]) if year is None else year
    if extend_to is None and (open_age := forecast.life_table().ages[-1]) < _OPEN_ENOUGH:
        extend_to = _EXTENDED_TO
        notes.add(f"Mortality from age {open_age} is extrapolated by Kannisto's law.")
    if (count := forecast.draws.sizes["draw"]) < _ENOUGH_DRAWS:
        notes.warn(f"The 99.5% point of {count:,} draws is rough. Fit with more (--draws) before you rely on it.")

    value, chance, annuity = np.zeros(count), np.zeros(count), np.zeros(len(age))
    rng = forecast.fit._stream("lifetimes")
    for birthday in np.union1d(np.floor(age), np.ceil(age)):
        table = forecast._table_from(birthday, year, True, extend_to)
        paid = replace(payments, deferred=max(pension_age - birthday, 0))
        factors = table._value(birthday, paid).reshape(count, -1)
        share = np.maximum(1 - np.abs(age - birthday), 0)
        value += factors @ np.bincount(population, share * amount, factors.shape[1])
        annuity += share * factors.mean(axis=0)[population]
        nearest = np.round(age) == birthday
        for which, outcomes in enumerate(_outcomes(table, birthday, paid)):
            chance += factors[:, which] * _luck(outcomes, amount[nearest & (population == which)], count, rng)
    if not value.all():
        raise InputError("No member is ever paid anything. Check the amounts and the pension age.")
    if not pension_age and (young := int((age < _EARLIEST_PENSION).sum())):
        notes.warn(
            f"Members under {_EARLIEST_PENSION} ({young:,} of them) are valued as if their pensions had started. "
            "If those are deferred, give the age at which they start with --pension-age."
        )
    totals = xr.Dataset({"value": ("draw", value), "cost": ("draw", np.maximum(value + chance, 0))})
    valued = pd.DataFrame({"annuity": annuity, "value": annuity * amount}, listing.cells.index)
    given = listing.cells.rename(columns=lambda name: f"{name} as given" if name in valued else name)
    return Valuation(totals, pd.concat([given, valued], axis=1), year, notes)


def _checked(listing: Listing, forecast: ActuarialForecast, notes: Notes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each member's age, position among the forecast's regions and sexes, and yearly amount."""
    for role in listing.columns:
        check_choice("role for --column", role, ("age", "sex", "amount", REGION))
    used = {"age": listing.required("age"), "amount": listing.required("amount", *_AMOUNTS)}
    age, amount, youngest = *map(listing.numbers, used.values()), forecast.draws["age"].values[0]
    listing.refuse((age < 0) | (age > HIGHEST_AGE), used["age"], "is not an age", "Give the age in years.")
    fix = "Fit the model to data that include this age."
    listing.refuse(age < youngest, used["age"], f"is below the forecast's youngest age, {youngest}", fix)
    listing.refuse(amount < 0, used["amount"], "is negative", "Give the pension that is paid in a year.")

    population = np.zeros(len(age), dtype=int)
    for dim, labels in forecast._labels.items():
        heading = None if labels.tolist() == [TOTAL] else listing.heading(dim)
        if heading is None and TOTAL in labels:
            given = np.full(len(age), TOTAL)
            notes.add(f"Every member has the mortality of the whole population, whatever their {dim}.")
        else:
            used[dim] = heading = heading or listing.required(dim)
            given = listing.sexes(heading) if dim == "sex" else listing.cells[heading].astype(str).to_numpy()
            listing.refuse(~np.isin(given, labels), heading, "is not in the forecast", f"It has {', '.join(labels)}.")
        population = population * len(labels) + pd.Index(labels).get_indexer(given)
    if unused := [name for name in listing.cells if name not in used.values()]:
        notes.add(f"These columns play no part in the value: {phrases.listed(unused)}.")
    return age, population, amount


def _outcomes(table: LifeTable, age: float, payments: Payments) -> np.ndarray:
    """For each population, what equally likely lifetimes cost as multiples of their mean, under the mean rates."""
    typical = replace(table, mx=table.mx.mean(axis=0), ax=table.ax.mean(axis=0))
    number = np.arange(payments.until(max(HIGHEST_AGE - age, 1)).item())
    alive = typical.survival(age, payments.earned(number)).reshape(-1, len(number))
    levels = (np.arange(_LIFETIMES) + 0.5) / _LIFETIMES
    costs = np.append(0, np.cumsum(payments.value(number)))[[np.searchsorted(-row, -levels) for row in alive]]
    means = costs.mean(axis=1, keepdims=True)
    return np.divide(costs, means, out=np.ones_like(costs), where=means > 0)


def _luck(outcomes: np.ndarray, amounts: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """In each draw, by how much these members' own lifetimes raise their cost, as a yearly amount."""
    luck, excess = np.zeros(draws), outcomes - 1
    for first in range(0, len(amounts), _MEMBERS_AT_ONCE):
        some = amounts[first : first + _MEMBERS_AT_ONCE]
        luck += excess[rng.integers(len(outcomes), size=(draws, len(some)), dtype=np.int16)] @ some
    return luck
