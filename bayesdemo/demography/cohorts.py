"""A cohort's death rates: the diagonal that it travels through a surface of period rates."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from bayesdemo.errors import InputError


def cohort_rates(
    rates: ArrayLike, years: ArrayLike, ages: ArrayLike, *, age: int, year: int, hold_last: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The rates met by people of this `age` in this `year`, and the ages from theirs up.

    The last two axes of `rates` are time and age; `years` are the periods' first years, evenly spaced. A wide group
    takes the mean over the years spent in it, and the open group the rate of the year in which it is entered.
    With `hold_last`, the last period's rates apply for as long as the cohort outlives the surface.
    """
    rates, years, ages = np.asarray(rates), np.asarray(years), np.asarray(ages)
    if age not in ages:
        raise InputError(f"No age group starts at {age}. The nearest starts at {ages[np.abs(ages - age).argmin()]}.")
    last_year, end = years[-1] + (years[-1] - years[-2] - 1 if len(years) > 1 else 0), year + ages[-1] - age
    if not years[0] <= year <= last_year:
        raise InputError(f"The rates cover {years[0]} to {last_year}, so no cohort can be followed from {year}.")
    if end > last_year and not hold_last:
        raise InputError(
            f"People aged {age} in {year} reach age {ages[-1]} in {end}, but the rates end in {last_year}. "
            f"Forecast them to {end}, or choose an older cohort."
        )
    return rates_met(lambda later: rates[..., np.searchsorted(years, year + later, side="right") - 1, :], ages, age)


def rates_met(schedule: Callable[[int], np.ndarray], ages: np.ndarray, age: float) -> tuple[np.ndarray, np.ndarray]:
    """Rates and ages from the group that holds `age`, where `schedule` gives the rates by age so many years later."""
    groups = np.searchsorted(ages, np.arange(min(int(age), ages[-1]), ages[-1] + 1), side="right") - 1
    # The latest first, so that a forecast is carried that far in one go.
    met = [schedule(later)[..., groups[later]] for later in reversed(range(len(groups)))][::-1]
    _, starts, lengths = np.unique(groups, return_index=True, return_counts=True)
    return np.add.reduceat(np.stack(met, axis=-1), starts, axis=-1, dtype=float) / lengths, ages[groups[0] :]
