"""The model schedule of mothers' ages, for data that do not say how old mothers are."""

import numpy as np
from numpy.typing import ArrayLike

_FERTILE_AGES = np.arange(15, 50)
# A gamma curve from this age, brought down to nothing over the ten years before 50.
_CURVE_STARTS, _FERTILITY_ENDS, _WANING_YEARS = 13.5, 50, 10
# Its power and scale at each TFR, fitted to the mean schedules of 1950-69 in the UN's World Population Prospects 2024.
# They give each five-year group's share of births within 0.012.
_TFR = (2.1, 2.7, 3.5, 4.5, 5.5, 6.8)
_POWER = (4.06, 3.95, 3.33, 2.62, 2.39, 1.94)
_SCALE = (2.78, 3.03, 3.62, 4.56, 5.24, 6.56)


def model_fertility(ages: ArrayLike, tfr: ArrayLike) -> np.ndarray:
    """Births a woman-year, of (..., age), with these totals and the age pattern that is usual at each.

    `ages` are the lower bounds of adjoining groups, of which the last is as wide as the one before it.
    """
    lower, tfr = np.asarray(ages), np.asarray(tfr, dtype=float)[..., None]
    upper = np.append(lower[1:], 2 * lower[-1] - lower[-2])
    middle = _FERTILE_AGES + 0.5
    years = middle - _CURVE_STARTS
    curve = years ** np.interp(tfr, _TFR, _POWER) * np.exp(-years / np.interp(tfr, _TFR, _SCALE))
    curve = curve * np.minimum((_FERTILITY_ENDS - middle) / _WANING_YEARS, 1)
    births = curve @ ((middle[:, None] > lower) & (middle[:, None] < upper))
    return tfr * births / births.sum(axis=-1, keepdims=True) / (upper - lower)
