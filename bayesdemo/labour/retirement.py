"""The scenario of a later retirement age: the falling end of the participation profile slides to older ages."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesdemo.demography.ages import AgeGroups, interpolation
from bayesdemo.errors import InputError

DELAY, COMPLETE_BY = "retirement_delay", "retirement_by"
SETTINGS = (DELAY, f"{DELAY}_female", f"{DELAY}_male", COMPLETE_BY)
# Reforms are usually phased in over about this many years.
_PHASE_IN_YEARS = 10
# People up to the first age are unaffected; from the second they behave as if younger by the whole delay.
_AFFECTED_AGES = (50, 60)
# With more, people of 60 would behave as those younger than 50.
_LONGEST_DELAY = _AFFECTED_AGES[1] - _AFFECTED_AGES[0]


@dataclass(frozen=True)
class LaterRetirement:
    """`delays` are in years, for each sex. They grow evenly from none in `origin` to the whole in `complete_by`."""

    delays: dict[str, float]
    origin: int
    complete_by: float

    @classmethod
    def of(cls, scenario: Mapping[str, Any], observed: xr.Dataset) -> Self:
        sexes, origin = observed["sex"].values.tolist(), int(observed["time"][-1])
        for sex in ("female", "male"):
            if f"{DELAY}_{sex}" in scenario and sex not in sexes:
                raise InputError(f"The data have no {sex} rates for {DELAY}_{sex} to act on. Use {DELAY}.")
        complete_by = scenario.get(COMPLETE_BY, origin + _PHASE_IN_YEARS)
        if complete_by <= origin:
            raise InputError(f"{COMPLETE_BY} is {complete_by}, but must be a year after the data's last, {origin}.")
        return cls({sex: scenario.get(f"{DELAY}_{sex}", scenario.get(DELAY, 0)) for sex in sexes}, origin, complete_by)

    def as_if_younger(self, years: np.ndarray, ages: AgeGroups) -> np.ndarray:
        """Weights of (time, sex, age, age) that give each group the level of those younger by the delay so far."""
        affected = np.interp(ages.middles, _AFFECTED_AGES, [0, 1])
        if not affected.any():
            raise InputError(f"A later retirement needs rates above age {_AFFECTED_AGES[0]}, and the data have none.")
        delays = np.outer(np.interp(years, [self.origin, self.complete_by], [0, 1]), list(self.delays.values()))
        return np.moveaxis(interpolation(ages.middles, ages.middles - delays[..., None] * affected), 0, -2)

    def describe(self) -> str:
        years = {sex: f"{delay:g} year{'s' * (delay != 1)}" for sex, delay in self.delays.items()}
        later = " and ".join(set(years.values()))
        if len(set(years.values())) > 1:
            later = " and ".join(f"{delay} ({sex})" for sex, delay in years.items())
        return f"This assumes that by {self.complete_by:g} people stop work {later} later than they otherwise would."


def check_settings(scenario: Mapping[str, Any]) -> None:
    for name, value in scenario.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
            raise InputError(f"The scenario's {name} must be a number, not {value!r}.")
        if name != COMPLETE_BY and not 0 <= float(value) <= _LONGEST_DELAY:
            raise InputError(
                f"The scenario's {name} is how many years later people retire, from 0 to {_LONGEST_DELAY}, not {value}."
            )
    if set(scenario) == {COMPLETE_BY}:
        raise InputError(f"{COMPLETE_BY} says when a delay is complete. Give the delay too, such as {DELAY}=2.")
