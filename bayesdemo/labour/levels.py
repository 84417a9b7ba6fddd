"""Rates as levels: probits, scaled so that one point is one percentage point at a rate of 50%."""

from typing import Any

import numpy as np
from scipy import special

from bayesdemo.core.process import Array

#: Rates of 0 and 1 have no probit, so rates are held this far from them.
MARGIN = 0.001
_POINTS = 100 / np.sqrt(np.pi)


def to_level(rates: Array, xp: Any = np) -> Array:
    return _POINTS * (special if xp is np else xp).erfinv(2 * xp.clip(rates, MARGIN, 1 - MARGIN) - 1)


def to_rate(levels: Array, xp: Any = np) -> Array:
    return (special if xp is np else xp).erfc(-levels / _POINTS) / 2


def log_stretch(levels: np.ndarray) -> np.ndarray:
    """What to add to the log density of a level, for that of its rate."""
    return (levels / _POINTS) ** 2 + np.log(100)
