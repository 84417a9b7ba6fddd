"""The life table, for any number of schedules at once: age is the last axis, and draws, years or sexes come before it.

`ages` are the groups' lower bounds, complete or abridged, from any first age. The last group is open,
unless the table is closed there with everyone dying in it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bayesdemo.demography.annuities import (
    Interest,
    Payments,
    PaymentsToStarters,
    paid_to_survivors,
    paid_while_both_live,
)
from bayesdemo.demography.life_columns import dying, years_lived
from bayesdemo.demography.separation import decay_of_deaths, within_group, years_lived_by_the_dying
from bayesdemo.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

RADIX = 100_000.0

# Schedules handled at a time by `life_expectancy`, so that its working arrays stay in the processor's cache.
BLOCK = 1024
# Deaths that are spread evenly are the limit of a decay that tends to 0.
_NEXT_TO_NOTHING = 1e-100


@dataclass(frozen=True, eq=False, repr=False)
class LifeTable:
    """The columns of a life table, and the functions of age that follow from them.

    Methods take one age or an array of them, whole or fractional. Within a group, deaths follow the exponential
    density whose mean is a(x): uniform where a(x) is half the width, a constant force in the open group.
    """

    ages: np.ndarray
    mx: np.ndarray
    ax: np.ndarray
    radix: float = RADIX
    last_width: float = np.inf
    #: What was assumed or changed in making the table from data.
    notes: tuple[str, ...] = ()

    @property
    def widths(self) -> np.ndarray:
        return np.append(np.diff(self.ages), self.last_width)

    @cached_property
    def qx(self) -> np.ndarray:
        """The probability of dying before the next age."""
        closed = dying(self.mx[..., :-1], self.ax[..., :-1], np.diff(self.ages))
        return np.concatenate([closed, np.ones_like(self.mx[..., -1:])], axis=-1)

    @property
    def px(self) -> np.ndarray:
        """The probability of reaching the next age."""
        return 1 - self.qx

    @cached_property
    def lx(self) -> np.ndarray:
        """Survivors to each age."""
        steps = np.concatenate([np.ones_like(self.mx[..., :1]), self.px[..., :-1]], axis=-1)
        return self.radix * np.cumprod(steps, axis=-1)

    @property
    def dx(self) -> np.ndarray:
        """Deaths in each group."""
        return self.lx * self.qx

    @property
    def Lx(self) -> np.ndarray:
        """Person-years lived in each group."""
        return self.lx * years_lived(self.qx, self.ax, self.ages)

    @property
    def Tx(self) -> np.ndarray:
        """Person-years lived above each age."""
        return self.lx * self.ex

    @cached_property
    def ex(self) -> np.ndarray:
        """The complete expectation of life."""
        return accumulate_from_oldest(years_lived(self.qx, self.ax, self.ages), self.px)

    @property
    def ending(self) -> tuple[float, np.ndarray]:
        """The age from which the force of mortality is constant, and that force."""
        if np.isinf(self.last_width):
            return self.ages[-1], self.mx[..., -1]
        return self.ages[-1] + self.last_width, np.full(self.mx.shape[:-1], np.inf)

    def survivors(self, age: ArrayLike) -> np.ndarray:
        """l(x) at any age."""
        group, elapsed = self._locate(age)
        survivors = self.lx[..., group]
        if elapsed.any():
            pace, scale = self._falls
            survivors *= 1 + scale[..., group] * np.expm1(-pace[..., group] * np.minimum(elapsed, self.widths[group]))
        return self._shaped(np.maximum(survivors, 0), age)

    def survival(self, age: ArrayLike, years: ArrayLike = 1) -> np.ndarray:
        """npx: the probability that someone of this age lives so many more years. It is S(t) of the lifetime left."""
        _check_span(years)
        age, years = np.broadcast_arrays(age, years)
        return self.survivors(age + years) / self._alive_at(age)

    def death_probability(self, age: ArrayLike, years: ArrayLike = 1, *, deferred: ArrayLike = 0) -> np.ndarray:
        """nqx, which is F(t) of the lifetime left; or m|nqx, of living `deferred` years and dying in the next ones."""
        _check_span(years)
        age, years, deferred = np.broadcast_arrays(age, years, deferred)
        return self.survival(age, deferred) - self.survival(age, deferred + years)

    def force_of_mortality(self, age: ArrayLike) -> np.ndarray:
        """mu(x) = -d ln l(x) / dx. At a group's lower bound it is the value just above."""
        self._alive_at(age)
        alive, density, _ = self._within(*self._locate(age))
        return self._shaped(density / alive, age)

    def central_rate(self, age: ArrayLike, years: ArrayLike = 1) -> np.ndarray:
        """Deaths over person-years between two ages."""
        if np.any(np.asarray(years) <= 0):
            raise InputError(f"A central rate needs a positive span of years, but got {years!s}.")
        age, years = np.broadcast_arrays(age, years)
        deaths = self._alive_at(age) - self.survivors(age + years)
        return deaths / (self._years_above(age) - self._years_above(age + years))

    def life_expectancy(self, age: ArrayLike) -> np.ndarray:
        """The complete expectation of life."""
        return self._years_above(age) / self._alive_at(age)

    def curtate_expectancy(self, age: ArrayLike) -> np.ndarray:
        """The expected number of whole years left."""
        return self.annuity(age, interest=0, deferred=1)

    def year_end_expectancy(self, age: ArrayLike) -> np.ndarray:
        """The expectation of life if every death came at the end of its year: the curtate one plus 1."""
        return self.annuity(age, interest=0)

    def annuity(
        self,
        age: ArrayLike,
        *,
        interest: Interest,
        term: float | None = None,
        deferred: float = 0,
        per_year: int = 1,
        arrears: bool = False,
        escalation: float = 0,
        guaranteed: float = 0,
    ) -> np.ndarray:
        """The present value of 1 a year while alive, paid in `per_year` parts, in advance unless in `arrears`.

        `interest` is one rate, or spot rates for 1, 2, ... years. Payments rise by `escalation` on each anniversary
        of their start. Once started, those of the first `guaranteed` years are made even after death.
        """
        return self._value(age, Payments(interest, term, deferred, per_year, arrears, escalation, guaranteed))

    def joint_annuity(
        self, age: ArrayLike, other_age: ArrayLike, *, other: "LifeTable | None" = None, **terms: Any
    ) -> np.ndarray:
        """1 a year while both of two independent lives survive. The second follows the `other` table, or this one.

        `terms` are those of `annuity`.
        """
        other, payments = other or self, Payments(**terms)
        age, other_age = np.broadcast_arrays(age, other_age)
        couples = self._alive_at(age) * other._alive_at(other_age)
        paid = [
            paid_while_both_live(self, x, other, y, payments) for x, y in zip(age.flat, other_age.flat, strict=True)
        ]
        return np.stack(paid, axis=-1).reshape(couples.shape) / couples

    def reversionary_annuity(
        self, age: ArrayLike, other_age: ArrayLike, *, other: "LifeTable | None" = None, **terms: Any
    ) -> np.ndarray:
        """1 a year to the second life, a spouse say, once the first has died and any guarantee has run out."""
        age, other_age = np.broadcast_arrays(age, other_age)
        joint = self.joint_annuity(age, other_age, other=other, **terms)
        return np.maximum((other or self).annuity(other_age, **terms) - joint, 0)

    def last_survivor_annuity(
        self, age: ArrayLike, other_age: ArrayLike, *, other: "LifeTable | None" = None, **terms: Any
    ) -> np.ndarray:
        """1 a year while either of two independent lives survives."""
        age, other_age = np.broadcast_arrays(age, other_age)
        return self.annuity(age, **terms) + self.reversionary_annuity(age, other_age, other=other, **terms)

    def insurance(
        self, age: ArrayLike, *, interest: Interest, term: int | None = None, deferred: float = 0
    ) -> np.ndarray:
        """The present value of 1 paid at the end of the year of death."""
        # Pay everyone who starts a year at its end, and take it back from those who finish it.
        to_starters = self._value(age, PaymentsToStarters(interest, term, deferred, arrears=True))
        return np.maximum(to_starters - self._value(age, Payments(interest, term, deferred, arrears=True)), 0)

    def pure_endowment(self, age: ArrayLike, *, interest: Interest, term: float) -> np.ndarray:
        """The present value of 1 paid after `term` years, if alive then."""
        return self.annuity(age, interest=interest, term=1, deferred=term)

    def columns(self, *, interest: Interest | None = None) -> dict[str, np.ndarray]:
        """Every column by name. An interest rate adds whole-life annuities in advance and insurances."""
        columns = {name: getattr(self, name) for name in ("mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex", "px")}
        with np.errstate(divide="ignore"):
            mean_force = -np.log1p(-self.qx[..., :-1]) / np.diff(self.ages)
        columns["mux"] = np.concatenate([mean_force, self.mx[..., -1:]], axis=-1)
        columns["ex_curtate"] = self.curtate_expectancy(self.ages)
        if interest is not None:
            columns["annuity"] = self.annuity(self.ages, interest=interest)
            columns["insurance"] = self.insurance(self.ages, interest=interest)
        return columns

    def to_frame(self, *, interest: Interest | None = None) -> "pd.DataFrame":
        """The table as it is printed."""
        import pandas as pd

        if self.mx.ndim > 1:
            raise InputError("This holds several life tables. Take their arrays from `columns()` instead.")
        return pd.DataFrame({"age": self.ages, **self.columns(interest=interest)})

    def __repr__(self) -> str:
        span = f"ages {self.ages[0]} to {self.ages[-1]}{'+' if np.isinf(self.last_width) else ''}"
        about = f"e({self.ages[0]}) = {self.ex[0]:.2f}" if self.mx.ndim == 1 else f"shape {self.mx.shape}"
        return "\n".join([f"<LifeTable: {span}, {about}>", *self.notes])

    def _value(self, age: ArrayLike, payments: Payments) -> np.ndarray:
        alive = self._alive_at(age)
        return self._shaped(paid_to_survivors(self, np.ravel(age), payments), age) / alive

    @cached_property
    def _falls(self) -> tuple[np.ndarray, np.ndarray]:
        """In each group, the share dead after t years is scale (1 - exp(-pace t)). This gives pace and scale."""
        is_open = np.isinf(self.widths)
        span = np.where(is_open, 1, self.widths)
        decay = np.zeros_like(self.ax)
        uneven = (self.ax != span / 2) & ~is_open
        decay[uneven] = decay_of_deaths((self.ax / span)[uneven])
        decay[decay == 0] = _NEXT_TO_NOTHING
        return np.where(is_open, self.mx, decay / span), np.where(is_open, 1, -self.qx / np.expm1(-decay))

    def _locate(self, age: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Each age's group, and the years since the group's lower bound."""
        exact = np.ravel(age).astype(float)
        if not np.all(exact >= self.ages[0]):
            raise InputError(f"This table starts at age {self.ages[0]}, so it says nothing of age {exact.min():g}.")
        group = np.searchsorted(self.ages, exact, side="right") - 1
        return group, exact - self.ages[group]

    def _within(self, group: np.ndarray, elapsed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return within_group(self.mx[..., group], self.ax[..., group], self.qx[..., group], self.widths[group], elapsed)

    def _years_above(self, age: ArrayLike) -> np.ndarray:
        group, elapsed = self._locate(age)
        left = self.ex[..., group] - self._within(group, elapsed)[2]
        return self._shaped(self.lx[..., group] * left, age)

    def _alive_at(self, age: ArrayLike) -> np.ndarray:
        """Survivors, as the divisor of a quantity conditional on being alive: NaN in a table that has none left."""
        end = self.ages[-1] + self.last_width
        if np.any(np.asarray(age) >= end):
            raise InputError(f"Nobody in this table reaches age {end:g}. Ask about a younger age.")
        alive = self.survivors(age)
        return np.where(alive > 0, alive, np.nan)

    def _shaped(self, values: np.ndarray, age: ArrayLike) -> np.ndarray:
        return values.reshape(self.mx.shape[:-1] + np.shape(age))[()]


def from_rates(
    rates: ArrayLike,
    ages: ArrayLike,
    *,
    sex: ArrayLike = "total",
    ax: ArrayLike | None = None,
    radix: float = RADIX,
) -> LifeTable:
    """The life table of central death rates.

    `sex` is female, male or total, or an array of those that broadcasts against the axes before age. `ax` overrides
    the usual rules wherever it is not NaN. The open group keeps its rate, so that e = 1/m there.
    """
    mx, ages = _checked(rates, ages)
    closed = years_lived_by_the_dying(mx, ages, sex)
    if ax is not None:
        given = np.broadcast_to(np.asarray(ax, dtype=float), mx.shape)[..., :-1]
        with np.errstate(divide="ignore"):
            closed = np.where(np.isnan(given), closed, np.minimum(given, 1 / np.abs(mx[..., :-1])))
    return LifeTable(ages, mx, np.concatenate([closed, 1 / mx[..., -1:]], axis=-1), radix)


def life_expectancy(rates: ArrayLike, ages: ArrayLike, *, sex: ArrayLike = "total") -> np.ndarray:
    """`from_rates(...).ex`, with no memory taken beyond the result's. Single precision stays single."""
    rates = np.atleast_1d(rates)
    schedules = rates.reshape(-1, rates.shape[-1])
    sexes = np.asarray(sex)
    names, codes = np.unique(sexes, return_inverse=True)
    codes = np.broadcast_to(codes.reshape(sexes.shape), rates.shape[:-1]).ravel()
    result = np.empty(schedules.shape, dtype=np.result_type(rates, np.float32))
    for code, name in enumerate(names):
        rows = np.flatnonzero(codes == code)
        for start in range(0, len(rows), BLOCK):
            block = rows[start : start + BLOCK]
            result[block] = from_rates(schedules[block], ages, sex=name).ex
    return result.reshape(rates.shape)


def accumulate_from_oldest(amounts: np.ndarray, carried: np.ndarray) -> np.ndarray:
    """Solve v(x) = amount(x) + carried(x) v(x + 1). Unlike T/l, it is defined where no survivors are left."""
    amounts, carried = np.broadcast_arrays(amounts, carried)
    total = np.moveaxis(amounts, -1, 0).astype(float, order="C")
    for age in range(len(total) - 2, -1, -1):
        total[age] += carried[..., age] * total[age + 1]
    return np.moveaxis(total, 0, -1)


def _checked(rates: ArrayLike, ages: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    mx, ages = np.asarray(rates, dtype=float), np.asarray(ages)
    if ages.ndim != 1 or not ages.size or mx.shape[-1:] != ages.shape:
        raise InputError(f"Rates of shape {mx.shape} do not match {ages.size} ages. Put age on the last axis.")
    if (np.diff(ages) <= 0).any():
        raise InputError("Ages must rise from one group to the next. Give each group's lower bound once, in order.")
    if (mx < 0).any() or np.isinf(mx).any():
        raise InputError("Death rates must be finite and not negative. Check the deaths and the exposure.")
    if (mx[..., -1] == 0).any():
        raise InputError(
            f"The open age group, {ages[-1]}+, has a death rate of 0, so nobody in it would ever die. "
            "Pool it with younger ages."
        )
    return mx, ages


def _check_span(years: ArrayLike) -> None:
    if np.any(np.asarray(years) < 0):
        raise InputError(f"A span of years cannot be negative, but got {years!s}.")
