"""Present values of payments made while one life, or each of several independent lives, survives."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from bayesdemo.errors import InputError

#: One yearly rate; spot rates for 1, 2, ... years; or spot rates by their terms in years.
type Interest = ArrayLike | Mapping[float, float]

# Payment ages that differ by rounding alone share one look-up in the table.
AGE_DECIMALS = 9
# A guarantee or a yield curve longer than this is a mistake.
LONGEST_YEARS = 1000
# The matrix of payments to so many ages stays small, however unlike they are.
_AGES_AT_ONCE = 128


class Table(Protocol):
    """What is needed of a life table."""

    def survivors(self, age: ArrayLike) -> np.ndarray: ...

    @property
    def ending(self) -> tuple[float, np.ndarray]: ...


@dataclass(frozen=True, eq=False)
class Payments:
    """1 a year in `per_year` parts, starting after `deferred` years and lasting `term` years or for life.

    They rise by `escalation` on each anniversary of the start. Once started, those of the first `guaranteed` years are
    made whoever lives. Payments are numbered from 0.
    """

    interest: Interest
    term: float | None = None
    deferred: float = 0
    per_year: int = 1
    arrears: bool = False
    escalation: float = 0
    guaranteed: float = 0

    def __post_init__(self) -> None:
        if not -1 < self.escalation < 1:
            raise InputError(f"The escalation is a fraction a year, but got {self.escalation}. Write 2% as 0.02.")
        if self.per_year < 1 or self.per_year % 1:
            raise InputError(f"per_year counts the payments in a year, as 1 or 12, but got {self.per_year}.")
        if not 0 <= self.deferred < np.inf:
            raise InputError(f"A deferment is 0 or more years, but got {self.deferred}.")
        for name, years in (("term", self.term or 0), ("guarantee", self.guaranteed)):
            if not (years >= 0 and np.isclose(np.round(years * self.per_year), years * self.per_year)):
                raise InputError(f"The {name} must hold a whole number of payments, but got {years} years.")
        if self.guaranteed > (longest := LONGEST_YEARS if self.term is None else min(self.term, LONGEST_YEARS)):
            raise InputError(f"A guarantee of {self.guaranteed} years is longer than the annuity's {longest} at most.")
        _ = self.curve

    @cached_property
    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Terms in years, and the spot rate for each as a force of interest."""
        by_term = _by_term(self.interest)
        terms, rates = np.array(sorted(by_term.items()), dtype=float).T
        if len(wrong := rates[~(np.abs(rates) < 1)]):
            raise InputError(f"The interest rate is a fraction, but got {wrong[0]:g}. Write 3% as 0.03.")
        if len(wrong := terms[~((terms > 0) & (terms <= LONGEST_YEARS))]):
            raise InputError(f"A spot rate's term is a number of years above 0, such as 1 or 10, not {wrong[0]:g}.")
        return terms, np.log1p(rates)

    @property
    def count(self) -> float:
        return np.inf if self.term is None else float(np.round(self.term * self.per_year))

    def time(self, number: np.ndarray) -> np.ndarray:
        """Years until a payment is due."""
        return self.deferred + (number + self.arrears) / self.per_year

    def earned(self, number: np.ndarray) -> np.ndarray:
        """The years that one must live for a payment to be made."""
        return np.where(number < np.round(self.guaranteed * self.per_year), self.deferred, self.time(number))

    def value(self, number: np.ndarray) -> np.ndarray:
        """The forward rate is constant between two terms, and the last spot rate holds for all longer ones."""
        (terms, forces), time = self.curve, self.time(number)
        within = np.interp(time, np.append(0, terms), np.append(0, terms * forces))
        accrued = np.where(time < terms[-1], within, time * forces[-1])
        return np.exp(number // self.per_year * np.log1p(self.escalation) - accrued) / self.per_year

    def until(self, years: np.ndarray | float) -> np.ndarray:
        """How many periods of payment start before these years, the guarantee and the yield curve have all run out."""
        terms = self.curve[0]
        last = np.maximum(years, terms[-1] if len(terms) > 1 else 0)
        before = np.ceil((last - self.deferred) * self.per_year)
        return np.clip(before, np.round(self.guaranteed * self.per_year), self.count).astype(int)

    def yearly_from(self, number: np.ndarray, force: np.ndarray) -> np.ndarray:
        """The value of a payment and of its like in each later year, under a constant force: a geometric series."""
        left = np.maximum(np.ceil((self.count - number) / self.per_year), 0)
        shrink = force + self.curve[1][-1] - np.log1p(self.escalation)
        if np.isinf(self.count) and (shrink <= 0).any():
            raise InputError(
                "At this interest and escalation, payments in the open age group gain value faster than people die. "
                "Use a higher rate of interest, or extend the table to older ages."
            )
        with np.errstate(invalid="ignore"):
            series = np.where((shrink == 0) | (left == 0), left, np.expm1(-shrink * left) / np.expm1(-shrink))
        return self.value(number) * series


class PaymentsToStarters(Payments):
    """Each is made at the end of its period, to all who were alive at its start."""

    def earned(self, number: np.ndarray) -> np.ndarray:
        return self.time(number - 1)


def _by_term(interest: Any) -> Mapping[float, float]:
    """A pandas Series counts as a list unless its index skips, as the terms 1, 2, 5, 10 do."""
    try:
        if hasattr(interest, "items"):
            terms, rates = np.array(list(interest.items()), dtype=float).T
            if isinstance(interest, Mapping) or (np.diff(terms) != 1).any():
                return dict(zip(terms, rates, strict=True))
        rates = np.atleast_1d(np.asarray(interest, dtype=float))
        if rates.ndim == 1 and rates.size:
            return dict(enumerate(rates, start=1))
    except (TypeError, ValueError):
        pass
    raise InputError("`interest` is one rate, such as 0.03, or a list of spot rates for 1, 2, ... years.")


def paid_to_survivors(table: Table, ages: np.ndarray, payments: Payments) -> np.ndarray:
    """The present value, at each of `ages`, of the payments to all the table's survivors."""
    distinct, position = np.unique(ages, return_inverse=True)
    blocks = np.array_split(distinct, len(distinct) // _AGES_AT_ONCE + 1)
    return np.concatenate([_to_block(table, block, payments) for block in blocks], axis=-1)[..., position]


def _to_block(table: Table, ages: np.ndarray, payments: Payments) -> np.ndarray:
    """The payments before the table's end are one matrix product with the survivors."""
    end, force = table.ending
    counts = payments.until(end - ages)
    life, number = np.nonzero(np.arange(counts.max(initial=0)) < counts[:, None])
    paid_at, position = np.unique(np.round(ages[life] + payments.earned(number), AGE_DECIMALS), return_inverse=True)
    values = np.zeros((len(paid_at), len(ages)))
    np.add.at(values, (position, life), payments.value(number))
    later = counts[:, None] + np.arange(payments.per_year)
    rest = table.survivors(ages[:, None] + payments.earned(later)) * payments.yearly_from(later, force[..., None, None])
    return table.survivors(paid_at) @ values + rest.sum(axis=-1)


def paid_while_both_live(first: Table, age: float, second: Table, other_age: float, payments: Payments) -> np.ndarray:
    """The present value of the payments to all the couples that the two tables' survivors can form."""
    (end, force), (other_end, other_force) = first.ending, second.ending
    count = payments.until(max(end - age, other_end - other_age)).item()
    number = np.arange(count + payments.per_year)
    both = first.survivors(age + payments.earned(number)) * second.survivors(other_age + payments.earned(number))
    rest = both[..., count:] * payments.yearly_from(number[count:], (force + other_force)[..., None])
    return both[..., :count] @ payments.value(number[:count]) + rest.sum(axis=-1)
