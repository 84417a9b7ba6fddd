"""A Kalman filter for the pattern and its trend at every age. A step's rates are taken to be of its middle.

Arrays begin with any axes of a batch, after that of the steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesdemo.core.process import Arrays
from bayesdemo.fertility import pattern

# The variance of a cell of which nothing is known; of what all ages share, which is the TFR's affair; and of one age's
# first rate about the smoothed one.
_UNKNOWN, _SHARED, _FIRST = 1e6, 1.0, 0.05
# Even modelled rates are rounded and a little irregular, as if they rested on no more person-years than this.
_MOST_PERSON_YEARS = 1e6


@dataclass(frozen=True)
class Record:
    """Of (step, ..., age): log rates (NaN where unknown), and the rates and the births that were to be expected."""

    seen: np.ndarray
    rates: np.ndarray
    births: np.ndarray
    mothers: pattern.Mothers
    step: int

    @classmethod
    def of(cls, fitted: xr.Dataset) -> "Record":
        rates, exposure = fitted["smoothed_rate"].values, fitted["exposure"].values
        return cls(fitted["log_rate"].values, rates, rates * exposure, pattern.Mothers.of(fitted), fitted.attrs["step"])

    @property
    def tfr(self) -> np.ndarray:
        return self.rates @ self.mothers.widths

    @property
    def scored(self) -> np.ndarray:
        known = ~np.isnan(self.seen).all(axis=-1)
        return known & (known.cumsum(axis=0) > 1)

    def mean_age(self) -> tuple[np.ndarray, np.ndarray]:
        """Each step's mean age at birth, and what it gains with each age's log rate."""
        shares = self.rates * self.mothers.widths * ~np.isnan(self.seen)
        shares /= np.maximum(shares.sum(axis=-1, keepdims=True), 1e-300)
        smoothed = shares @ self.mothers.middles
        slopes = shares * (self.mothers.middles - smoothed[..., None])
        return smoothed + np.nansum(slopes * (self.seen - np.log(self.rates)), axis=-1), slopes


@dataclass(frozen=True)
class Estimate:
    """A step's error of prediction and its covariance, and then the states: the pattern at each age, then the trend."""

    error: np.ndarray
    error_covariance: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray


def estimates(record: Record, parameters: Arrays) -> Iterator[Estimate]:
    mothers, count = record.mothers, record.seen.shape[-1]
    values, unit = {name: np.asarray(value)[..., None, None] for name, value in parameters.items()}, np.eye(count)
    shape = mothers.covariance(parameters)
    shocks = values["age_noise"] ** 2 * shape

    def moved(rows: np.ndarray, **now: np.ndarray) -> np.ndarray:
        states = {"pattern": rows[..., :count], "trend": rows[..., count:]}
        after = mothers.advance(np, states, values, {"years": record.step, "usual": 0, "turn": 0, "wander": 0, **now})
        return np.concatenate([*after.values()], axis=-1)

    root, nothing = np.linalg.cholesky(shocks).mT, np.zeros((*shocks.shape[:-1], 2 * count))
    added = sum(rows.mT @ rows for rows in (moved(nothing, turn=root), moved(nothing, wander=root)))
    covariance = np.block([[_FIRST * unit + shape + 0 * shocks, 0 * shocks], [0 * shocks, shocks]])
    totals = record.tfr[..., None]
    explained = np.log(totals) + mothers.broadening(np, record.tfr)
    mean = np.concatenate([np.log(record.rates[0]) - explained[0], 0 * record.rates[0]], axis=-1)[..., None, :]
    mean = mean + nothing[..., :1, :]

    for seen, rates, births, tfr in zip(record.seen - explained, record.rates, record.births, totals, strict=True):
        mean = moved(mean, usual=mothers.postponement(np, mean[..., :count], tfr, values))
        covariance = moved(moved(covariance).mT) + added
        error = np.nan_to_num(seen - mean[..., 0, :count])
        counting = 1 / np.fmax(births, 1 / _UNKNOWN) + 1 / (_MOST_PERSON_YEARS * rates)
        counting = np.where(np.isnan(seen), _UNKNOWN, counting)
        error_covariance = covariance[..., :count, :count] + counting[..., None] * unit + _SHARED
        gain = np.linalg.solve(error_covariance, covariance[..., :count, :])
        mean, covariance = mean + error[..., None, :] @ gain, covariance - covariance[..., :count] @ gain
        yield Estimate(error, error_covariance, mean[..., 0, :], covariance)
