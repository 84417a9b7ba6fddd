"""The smooth curve: log mortality is a typical schedule plus a cubic spline, whose coefficients vary smoothly with age.

Where deaths are many the spline follows them. Where they are few or absent, the curve keeps a human shape.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from bayesdemo.core.priors import LogNormal
from bayesdemo.demography.old_age import HIGHEST_AGE, MEETING_AGE, MEETING_RATE
from bayesdemo.mortality.curves.laws import LAWS, PIVOT_AGE

TITLE = "A smooth spline"
PRIORS = {"roughness": LogNormal(0.3, 0.5, about="how far log mortality bends away from a typical schedule")}

# Close together through the young-adult hump. Above the last, the departure from the typical schedule stays as it is.
KNOTS = (1, 5, 10, 14, 17, 20, 24, 29, 35, 42, 49, 56, 63, 70, 77, 84, 91, 98, 110)
# Coefficients this many knots apart have a correlation of about a half.
CORRELATION_KNOTS = 4
# The overall level differs between populations this many times as much as the shape does.
LEVEL_TO_SHAPE = 3
# Populations differ less and less in old age: departures shrink to this share of their size between these ages.
CONVERGENCE = ((50, 105), (1, 0.3))
# Infant mortality also goes its own way, by this share of the roughness.
INFANT_FREEDOM = 1.0

_YEARS = np.arange(HIGHEST_AGE + 1)


@cache
def typical_log_hazard() -> np.ndarray:
    """At each year of age: Heligman and Pollard's law at its priors' medians, levelling off as Kannisto's does."""
    law = LAWS["heligman-pollard"]
    typical = {name: prior.median for name, prior in law.priors.items()}
    typical["slope"] = np.log(MEETING_RATE / (1 - MEETING_RATE) / typical["level"]) / (MEETING_AGE - PIVOT_AGE)
    odds = np.expm1(law.hazard(typical, _YEARS, np))
    return np.log(odds / (1 + odds))


@cache
def basis() -> np.ndarray:
    """(year of age, coefficient): cubic B-splines from age 1, after one column for infancy."""
    padded = np.pad(np.array(KNOTS, dtype=float), 3, mode="edge")
    splines = BSpline.design_matrix(np.clip(_YEARS, KNOTS[0], KNOTS[-1]), padded, 3).toarray()
    return np.column_stack([_YEARS == 0, splines])


@cache
def prior_factor() -> np.ndarray:
    """Turns independent normals with the roughness as their sd into coefficients."""
    splines = basis()[:, 1:]
    position = np.arange(splines.shape[1])
    distance = np.sqrt(3) * np.abs(position[:, None] - position) / CORRELATION_KNOTS
    shape = (1 + distance) * np.exp(-distance)  # Matern 3/2
    size = np.interp(splines.argmax(axis=0), *CONVERGENCE)
    factor = np.zeros((len(position) + 1,) * 2)
    factor[0, 0] = INFANT_FREEDOM
    factor[1:, 1:] = np.linalg.cholesky(np.outer(size, size) * shape + LEVEL_TO_SHAPE**2 * np.outer(size, size) ** 2)
    return factor


def hazard(coefficients: Any, ages: np.ndarray, xp: Any = np) -> Any:
    """The hazard of each of these years of age. Coefficients are on the last axis."""
    return xp.exp(typical_log_hazard()[ages] + coefficients @ basis()[ages].T)
