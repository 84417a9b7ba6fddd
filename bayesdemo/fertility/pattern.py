"""How the ages of mothers change. `pattern` is the log of each age's rate, less anything that all ages share.

Each age has a `trend`, which fades and takes new turns, and the pattern also wanders. Neighbouring ages move together,
and the youngest and the oldest move most.
"""

from typing import Any

import numpy as np

from bayesdemo.core.process import Array, Arrays

STATES = ("pattern", "trend")
# The ages of the learned sizes `young` and `old`, and between them the age whose size is `age_noise` itself.
_AGES_OF_SIZES = (17.5, 30, 42.5)
# The share of the variance that belongs to one year of age alone, such as a cohort's own.
_ALONE = 0.03


def covariance(middles: np.ndarray, widths: np.ndarray, learned: Arrays) -> np.ndarray:
    """Of the shocks at these ages, for an `age_noise` of 1, as (..., age, age)."""
    young, old, reach = (np.asarray(learned[name])[..., None] for name in ("young", "old", "reach"))
    sizes = young ** np.interp(middles, _AGES_OF_SIZES, (1, 0, 0)) * old ** np.interp(
        middles, _AGES_OF_SIZES, (0, 0, 1)
    )
    alike = np.exp(-(((middles[:, None] - middles) / reach[..., None]) ** 2) / 2)
    return sizes[..., None] * (alike + np.diag(_ALONE / widths)) * sizes[..., None, :]


def advance(state: Arrays, parameters: Arrays, years: Array, turn: Array, wander: Array) -> dict:
    """So many years on. The shocks have `covariance`, times the square of the noise."""
    kept = parameters["trend_persistence"] ** years
    trend = kept * state["trend"] + (1 - kept**2) ** 0.5 * turn
    moved = years * (state["trend"] + trend) / 2 + parameters["wander"] * years**0.5 * wander
    return {"pattern": state["pattern"] + moved, "trend": trend}


def step(xp: Any, state: Arrays, parameters: Arrays, shocks: Arrays) -> Arrays:
    """A future step. Its shocks have the size that past forecasts of other populations turned out to need."""
    noise = xp.sqrt((parameters["future_own"] * parameters["age_noise"]) ** 2 + parameters["future_common"] ** 2)
    return advance(state, parameters, shocks["years"], noise * shocks["turn"], noise * shocks["wander"])


def rates_of(xp: Any, pattern: Array, widths: np.ndarray) -> Array:
    """The rates by age that add up to one child."""
    rates = xp.exp(pattern)
    return rates / (rates * widths).sum(axis=-1, keepdims=True)
