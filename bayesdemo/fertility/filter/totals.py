"""A Kalman filter for the TFR, a year at a time. A figure for several years is taken for their mean level.

Arrays end in any axes of a batch. What is not linear in the step is worked out at the filter's own estimate.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayesdemo.core.process import Arrays
from bayesdemo.fertility import level

#: The process's own states, and the mean level over the latest step.
STATES = (*level.STATES, "mean_level")
# The variance of a level of which nothing is known.
_VAGUE = 10.0


@dataclass(frozen=True)
class Record:
    """Each step's log TFR (NaN where unknown), its variance from counting, and whether a break comes before it."""

    seen: np.ndarray
    variance: np.ndarray
    broken: np.ndarray
    step: int

    @classmethod
    def of(cls, fitted: xr.Dataset) -> "Record":
        return cls(fitted["log_tfr"].values, fitted["tfr_variance"].values, fitted["jump"].values, fitted.attrs["step"])

    @property
    def scored(self) -> np.ndarray:
        """The steps that can be predicted: not the first, nor one after a break."""
        known = ~np.isnan(self.seen)
        return known & (known.cumsum(axis=0) > 1) & ~self.broken

    def with_each_raised(self, by: float) -> "Record":
        """A batch: the record itself, then with each step's figure raised in turn."""
        return replace(self, seen=self.seen[:, None] + by * np.eye(len(self.seen), len(self.seen) + 1, 1))


@dataclass(frozen=True)
class Estimate:
    """A step's prediction from those before it, and then the states, as (state, ...) and (state, state, ...)."""

    predicted: np.ndarray
    variance: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray


def estimates(record: Record, parameters: Arrays) -> Iterator[Estimate]:
    batch = np.broadcast_shapes(record.seen.shape[1:], *map(np.shape, parameters.values()))
    mean, covariance = np.zeros((len(STATES), *batch)), np.zeros((len(STATES), len(STATES), *batch))
    nothing = mean.copy()
    mean[0] = np.take_along_axis(record.seen, np.isnan(record.seen).argmin(axis=0)[None], axis=0)[0]
    covariance[0, 0], covariance[2, 2] = _VAGUE, parameters["drift_size"] ** 2
    covariance[1, 1] = (parameters["momentum"] * parameters["level_noise"]) ** 2 / (
        1 - parameters["swing_persistence"] ** 2
    )

    def moved(states: np.ndarray, usual: Arrays | float = 0, surprise: float = 0, turn: float = 0) -> np.ndarray:
        after = level.advance(dict(zip(STATES, states, strict=True)), parameters, in_transition, usual, surprise, turn)
        return np.stack([*after.values(), (year > 0) * states[-1] + after["level"] / record.step])

    for seen, counting, broken in zip(record.seen, record.variance, record.broken, strict=True):
        covariance[0, 0] += _VAGUE * broken
        for year in range(record.step):  # noqa: B007, as `moved` reads it
            in_transition = level.transition(np, mean[0], parameters)
            mean = moved(mean, level.usual_change(np, mean[0], in_transition, parameters))
            covariance = moved(moved(covariance).swapaxes(0, 1))
            for shock in moved(nothing, surprise=parameters["level_noise"]), moved(nothing, turn=1):
                covariance += shock[:, None] * shock
        predicted, variance = mean[-1], covariance[-1, -1] + np.nan_to_num(counting)
        gain = covariance[-1] / variance * ~np.isnan(seen)
        mean, covariance = mean + gain * np.nan_to_num(seen - predicted), covariance - gain[:, None] * covariance[-1]
        yield Estimate(predicted, variance, mean, covariance.copy())


def predictions(record: Record, parameters: Arrays) -> tuple[np.ndarray, np.ndarray, Estimate]:
    """Each step's prediction and its scale, as (step, ...), and the last estimate."""
    pairs = [((last := estimate).predicted, estimate.variance**0.5) for estimate in estimates(record, parameters)]
    predicted, scales = np.stack(pairs, axis=1)
    return predicted, scales, last
