"""Whether the last age of a table stands for all older ages, or for itself alone."""

import numpy as np
from numpy.typing import ArrayLike

from bayesdemo.demography.old_age import AGEING_STARTS, USUAL_SLOPE
from bayesdemo.errors import Notes

# From this age so few are left that the answer changes nothing, and the last age is taken as open.
_ALWAYS_OPEN_FROM = 100
# The last age is compared with so many before it.
_NEIGHBOURS = 4
# The evidence, in Poisson standard deviations, that it takes to overrule what the last age's number suggests.
_CLEAR = 3.0


def last_group_width(
    ages: ArrayLike, stated: float, rates: ArrayLike, exposure: ArrayLike | None, notes: Notes
) -> float:
    """The width of the last group: inf if it is open. `stated` is what its label said, or NaN; age is the last axis.

    Offices start an open group at a multiple of five, so single ages that stop elsewhere were cut off there, unless
    the last plainly holds everyone older. At a multiple of five the custom stands, with a warning if the data disagree.
    """
    ages = np.asarray(ages)
    if not np.isnan(stated):
        return float(stated)
    last, single = int(ages[-1]), len(ages) > _NEIGHBOURS and (np.diff(ages[-_NEIGHBOURS - 1 :]) == 1).all()
    if not single or not AGEING_STARTS + _NEIGHBOURS <= last < _ALWAYS_OPEN_FROM:
        return np.inf
    holds_the_older = _holds_the_older(np.asarray(rates, dtype=float), exposure)
    if last % 5 and not holds_the_older:
        notes.add(
            f"The ages stop at {last}, which is taken as a single year of age and not as {last} and over. "
            f"If it is an open group, label it {last}+."
        )
        return 1.0
    if holds_the_older is False:
        notes.warn(
            f"The last age is taken as {last} and over, but its figures look like those of age {last} alone, and then "
            f"life expectancy is too high. If the older ages are missing, add them, or leave age {last} out."
        )
    return np.inf


def _holds_the_older(rates: np.ndarray, exposure: ArrayLike | None) -> bool | None:
    """An open group has more person-years than the age before it, and a higher rate than its age. None if unclear."""
    rates = rates[..., -_NEIGHBOURS - 1 :].reshape(-1, _NEIGHBOURS + 1)
    years = np.ones_like(rates) if exposure is None else np.asarray(exposure, dtype=float)[..., -_NEIGHBOURS - 1 :]
    known = np.isfinite(rates + years.reshape(rates.shape)).all(axis=1)
    rates, years = rates[known], years.reshape(rates.shape)[known]
    deaths, years = (rates * years).sum(axis=0), years.sum(axis=0)
    if not (deaths[:-1].sum() > 0 and years[:-1].all()):
        return None
    alone = deaths[:-1].sum() / (years[:-1] @ np.exp(-USUAL_SLOPE * np.arange(_NEIGHBOURS, 0, -1)))
    left = _years_left(alone)
    if exposure is None:
        # The halfway point, on a log scale, between the age's own rate and an open group's.
        return bool(deaths[-1] / years[-1] > np.sqrt(alone / left))
    halfway = years[-2] * np.exp(-alone) * np.sqrt(left)
    return bool(years[-1] > halfway) if abs(years[-1] - halfway) > _CLEAR * np.sqrt(min(halfway, years[-1])) else None


def _years_left(rate: float) -> float:
    """Life expectancy where mortality has this rate, and rises at the usual pace."""
    ahead = np.arange(0.05, 80, 0.1)
    return float(np.exp(-rate * np.expm1(USUAL_SLOPE * ahead) / USUAL_SLOPE).sum() * 0.1)
