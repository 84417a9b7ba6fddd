"""Zakharov's indicators: percentage growth, the balance lag and accuracy. Time is the last axis."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesdemo.core.process import Array


def percentage_growth(flows: Array, cumulative: Array, xp: Any = np) -> Array:
    """A year's events as a percentage of all those before it; undefined until there are some."""
    before = cumulative - flows
    return 100 * flows / xp.where(before > 0, before, np.nan)


def balance_lag(
    cumulative_births: Array,
    cumulative_deaths: Array,
    opening: tuple[float, float] = (0.0, 0.0),
    xp: Any = np,
    first: int = 0,
) -> Array:
    """theta(t) = t - tau(t), where tau(t) is the first year whose cumulative births reach the cumulative deaths of t.

    Theorem 1 assumes that births are ahead. Where deaths are, the two change places and the lag is negative.
    `opening` holds both sums before the first year; a lag that reaches back into them is undefined.
    The result starts at position `first`.
    """
    born, dead = cumulative_births[..., first:], cumulative_deaths[..., first:]
    behind, ahead = xp.minimum(born, dead), born >= dead
    # The years in which the leading sum was still short of where the other is now.
    short = [(past[..., None, :] < behind[..., None]).sum(axis=-1) for past in (cumulative_births, cumulative_deaths)]
    years = xp.arange(first, cumulative_births.shape[-1])
    lag, leader_opening = xp.where(ahead, years - short[0], short[1] - years), xp.where(ahead, *opening)
    return xp.where(xp.isnan(behind) | ((leader_opening > 0) & (behind <= leader_opening)), np.nan, 1.0 * lag)


def accuracy(forecast: ArrayLike, actual: ArrayLike) -> np.ndarray:
    """100 less the absolute percentage error."""
    return 100 * (1 - np.abs(np.subtract(forecast, actual)) / actual)
