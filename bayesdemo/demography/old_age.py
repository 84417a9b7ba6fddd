"""Mortality beyond the last age observed, by Kannisto's law: the logit of the death rate is a straight line in age."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesdemo.errors import InputError

# Nobody is known to have lived far beyond this; a higher age is taken for a mistake.
HIGHEST_AGE = 130
# The line is fitted to this many years of age below the open group, and from age 80 at the latest, as in the
# Human Mortality Database: above 100 there are too few deaths to fit it to.
FITTED_SPAN = 20
LATEST_FIRST_AGE = 80
# Below this age deaths are not mainly from ageing, so they say little about its pace.
AGEING_STARTS = 30
# Human mortality rises about 10% a year of age. As a prior this only matters where deaths are few.
USUAL_SLOPE, SLOPE_SD = 0.105, 0.03
SLOPE_LIMITS = (0.03, 0.25)
# Rates that come without exposures are weighed as if they rested on this many deaths.
ASSUMED_DEATHS = 10_000
# Populations that differ tenfold at 60 all come near this rate at this age, the observation behind Coale and Kisker's
# method. A line fitted to younger ages is turned most of the way toward that point; one that reaches 95 is left alone.
MEETING_AGE, MEETING_RATE = 105, 0.6
TURN_BY_LAST_AGE = ((85, 95), (0.8, 0.0))
# The law never reaches a rate of 1, so a higher one than this is fitted as this.
HIGHEST_RATE = 0.95
MOST_ROUNDS, TOLERANCE = 50, 1e-6


def extend(
    rates: ArrayLike, ages: ArrayLike, *, to: int = 120, last_width: float = np.inf, exposure: ArrayLike | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Rates and ages carried on to a new open group at age `to`. Age is the last axis.

    The old open group is replaced; a last group of finite `last_width` is kept. `exposure` weighs the fit.
    """
    rates, ages = np.asarray(rates, dtype=float), np.asarray(ages)
    bounds = ages if np.isinf(last_width) else np.append(ages, ages[-1] + int(last_width))
    if not bounds[-1] <= to <= HIGHEST_AGE or to % 1:
        raise InputError(f"The table can be extended to a whole age from {bounds[-1]} to {HIGHEST_AGE}, not {to}.")
    known = rates[..., : len(bounds) - 1]
    level, slope = _turned(np, *_fit(known, bounds, exposure), bounds[-1])
    added = np.append(np.arange(bounds[-1], to, bounds[-1] - bounds[-2]), to).astype(int)
    closed = _logistic(level + slope * (added[:-1] + added[1:]) / 2)
    open_rate = 1 / _expectancy(np, level, slope, to)
    return np.concatenate([known, closed, open_rate], axis=-1), np.concatenate([bounds[:-1], added])


def with_open_group(xp: Any, rates: Any, ages: np.ndarray, last_width: float) -> tuple[Any, np.ndarray]:
    """Rates and ages that end in an open group, for a process: `xp` is `numpy` or `pytensor.tensor`.

    The rates must be underlying ones, with no zeros, so that least squares on their logits fits the line in one go.
    """
    if np.isinf(last_width):
        return rates, ages
    bounds = np.append(ages, ages[-1] + int(last_width))
    first = _first_fitted(bounds)
    old, middles = xp.minimum(rates[..., first:], HIGHEST_RATE), (bounds[first:-1] + bounds[first + 1 :]) / 2
    weights, logits = old * (1 - old) ** 2 * _usual_exposure(old, np.diff(bounds)[first:], xp), xp.log(old / (1 - old))
    centre, level = (_total(weights * part) / _total(weights) for part in (middles, logits))
    slope = xp.clip(
        _total(weights * (middles - centre) * logits) / _total(weights * (middles - centre) ** 2), *SLOPE_LIMITS
    )
    left = _expectancy(xp, *_turned(xp, level - slope * centre, slope, bounds[-1]), bounds[-1])
    return xp.concatenate([rates, 1 / left], axis=-1), bounds


def _logistic(logit: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-logit))


def _turned(xp: Any, level: Any, slope: Any, age: int) -> tuple[Any, Any]:
    """The line turned about its value at `age`, because mortality rises faster after 70 than before."""
    turn = np.interp(age, *TURN_BY_LAST_AGE)
    if not turn:
        return level, slope
    pivot = level + slope * age
    to_meeting = (np.log(MEETING_RATE / (1 - MEETING_RATE)) - pivot) / (MEETING_AGE - age)
    slope = xp.clip(slope + turn * (to_meeting - slope), *SLOPE_LIMITS)
    return pivot - slope * age, slope


def _expectancy(xp: Any, level: Any, slope: Any, age: int) -> Any:
    """Life expectancy under the law: the mean over survival levels of the time taken to fall to each."""
    hazards, weights = np.polynomial.laguerre.laggauss(32)
    logit = level + slope * age
    reached = xp.log(xp.expm1(xp.log1p(xp.exp(logit)) + slope * hazards))
    return _total(weights * (reached - logit)) / slope


def _first_fitted(bounds: np.ndarray) -> int:
    """The youngest of the closed groups to which the line is fitted."""
    old = bounds[:-1] >= max(min(bounds[-1] - FITTED_SPAN, LATEST_FIRST_AGE), AGEING_STARTS)
    if old.sum() < 2:
        raise InputError(
            f"Old-age mortality is extrapolated from at least two closed age groups above {AGEING_STARTS}, "
            f"but the table has {old.sum()}. Add older ages, or one open group for all of them."
        )
    return int(old.argmax())


def _fit(rates: np.ndarray, bounds: np.ndarray, exposure: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    """The line's value at age 0 and its slope, by Fisher scoring on the Poisson likelihood, which accepts zeros."""
    used = np.arange(_first_fitted(bounds), len(bounds) - 1)
    rates = rates[..., used]
    if (rates.sum(axis=-1) == 0).any():
        raise InputError(f"There are no deaths above age {bounds[used[0]]} to extrapolate from. Pool several years.")
    middles = (bounds[used] + bounds[used + 1]) / 2
    years = _usual_exposure(rates, np.diff(bounds)[used]) if exposure is None else np.asarray(exposure)[..., used]
    centre = _total(years * middles) / _total(years)
    offset = middles - centre
    level = np.log(_total(years * rates) / _total(years))
    slope = np.full_like(level, USUAL_SLOPE)
    for _ in range(MOST_ROUNDS):
        fitted = _logistic(level + slope * offset)
        score, weight = years * (rates - fitted) * (1 - fitted), years * fitted * (1 - fitted) ** 2
        mean_offset = _total(weight * offset) / _total(weight)
        centred = offset - mean_offset
        pull = _total(score * centred) + (USUAL_SLOPE - slope) / SLOPE_SD**2
        turn = np.clip(slope + pull / (_total(weight * centred**2) + SLOPE_SD**-2), *SLOPE_LIMITS) - slope
        rise = np.clip(_total(score) / _total(weight) - turn * mean_offset, -1, 1)
        # Rates above 1 are beyond the law, and would push the level up without end.
        level, slope = np.minimum(level + rise, 5), slope + turn
        if not (np.abs(rise) + np.abs(turn) > TOLERANCE).any():
            break
    return level - slope * centre, slope


def _usual_exposure(rates: Any, widths: np.ndarray, xp: Any = np) -> Any:
    """Person-years in proportion to the survivors, so that the erratic oldest ages count for little."""
    hazard = rates * widths
    years = widths * xp.exp(hazard / 2 - xp.cumsum(hazard, axis=-1))
    return years * ASSUMED_DEATHS / _total(years * rates)


def _total(values: Any) -> Any:
    return values.sum(axis=-1, keepdims=True)
