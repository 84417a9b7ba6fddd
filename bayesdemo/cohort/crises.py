"""Years of passing high mortality, such as a pandemic's, which a yearly forecast should not start from."""

import numpy as np
import xarray as xr

from bayesdemo.cohort.components import included_steps, mean_population
from bayesdemo.demography.ages import ratio
from bayesdemo.errors import Notes

# A crisis raises the age-standardised death rate over the last ordinary year's by more than both of these:
# a share that a hard winter does not reach, and a multiple of the median change from year to year.
LEAST_RISE = 0.07
TYPICAL_CHANGES = 4
# A rise that lasts longer is a new level.
LONGEST_CRISIS = 3


def mark_crises(observed: xr.Dataset, notes: Notes) -> xr.Dataset:
    """Add `crisis`, true of the steps whose mortality is set aside. Five-year steps have the pooled rebound."""
    crisis = np.zeros(observed.sizes["year"], dtype=bool)
    steps = np.flatnonzero(observed["mortality_given"].values[1:] & included_steps(observed))
    if observed["group"][1] == 1 and len(steps) > LONGEST_CRISIS:
        rates, exposure = observed["death_rate"].values[1:][steps], mean_population(observed)[steps][1:]
        changes = ratio((rates[1:] * exposure).sum(axis=(1, 2)), (rates[:-1] * exposure).sum(axis=(1, 2)), otherwise=1)
        crisis[steps[1:] + 1] = _passing(np.log(np.where(changes > 0, changes, 1)))
    if crisis.any():
        years = ", ".join(map(str, observed["year"].values[crisis]))
        notes.add(
            f"Mortality leapt in the twelve months to {years}. That was taken to pass, and is not carried forward."
        )
    return observed.assign(crisis=("year", crisis))


def _passing(changes: np.ndarray) -> np.ndarray:
    threshold = max(LEAST_RISE, TYPICAL_CHANGES * float(np.median(np.abs(changes))))
    passing, rise, length = np.zeros(len(changes), dtype=bool), 0.0, 0
    for index, change in enumerate(changes):
        rise, length = (rise + change, length + 1) if rise + change > threshold else (0.0, 0)
        passing[index] = length > 0
        if length > LONGEST_CRISIS:
            passing[index - LONGEST_CRISIS : index + 1], rise, length = False, 0.0, 0
    return passing
