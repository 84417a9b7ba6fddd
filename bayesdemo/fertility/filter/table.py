"""A filter's results at a ladder of values of its noise, from which those at any other value are interpolated.

That keeps the filter out of the sampler's loop. The results are linear in the other parameters that are sampled.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesdemo.core.points import Replication
from bayesdemo.core.priors import Prior
from bayesdemo.core.process import Array, Arrays
from bayesdemo.fertility.filter import ages, totals

# The least and the most noise that a ladder reaches, unless a prior reaches further, and its number of rungs.
_TOTALS_LADDER, _AGES_LADDER = (0.001, 0.3, 24), (0.003, 0.15, 10)


def log_student(errors: np.ndarray, scales: np.ndarray, freedom: Array) -> np.ndarray:
    from scipy.special import betaln

    constant = betaln(freedom / 2, 0.5) + np.log(freedom) / 2
    return -constant - np.log(scales) - (freedom + 1) / 2 * np.log1p((errors / scales) ** 2 / freedom)


@dataclass(frozen=True, eq=False)
class Table:
    """One quantity's value in the steps that are `scored`, each a Student-t about what the earlier steps predict.

    `predicted` and the states' `mean` are of (term, rung, ...): the first term stands alone, and each other is
    multiplied by one of the `terms` that the methods take.
    """

    seen: np.ndarray
    scored: np.ndarray
    freedom: float
    ladder: np.ndarray
    predicted: np.ndarray
    scales: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray

    def _weights(self, xp: Any, noise: Array) -> Array:
        rungs = np.arange(len(self.ladder))
        place = xp.clip(xp.log(noise / self.ladder[0]) / np.log(self.ladder[1] / self.ladder[0]), 0, rungs[-1])
        return xp.maximum(1 - xp.abs(place - rungs), 0)

    def observe(self, name: str, noise: Array, *terms: Array) -> None:
        """Add the likelihood to the PyMC model being built."""
        import pymc as pm
        import pytensor.tensor as pt

        weights, seen = self._weights(pt, noise), pm.Data(f"{name}_seen", self.seen[self.scored])
        predicted = [pm.Data(f"{name}_term_{at}", term[:, self.scored]) for at, term in enumerate(self.predicted)]
        centre = _combined(weights, predicted, terms)
        scale = pt.exp(weights @ pm.Data(f"{name}_log_scale", np.log(self.scales[:, self.scored])))
        pm.StudentT(name, nu=self.freedom, mu=centre, sigma=scale, observed=seen, shape=seen.shape)

    def replicate(self, like: xr.DataArray, rng: np.random.Generator, noise: Array, *terms: Array) -> Replication:
        """`like` has the name, times and attributes to give. Here and below, parameters are of (draw, 1)."""
        weights, seen = self._weights(np, noise), np.where(self.scored, self.seen, np.nan)
        centre, scale = _combined(weights, self.predicted, terms), np.exp(weights @ np.log(self.scales))
        again = centre + scale * rng.standard_t(self.freedom, centre.shape)
        drawn = again, log_student(seen - centre, scale, self.freedom)
        groups = (xr.Dataset({like.name: (("draw", "time"), values)}, like.coords) for values in drawn)
        return Replication(like.copy(data=seen).to_dataset(), *groups)

    def states(self, rng: np.random.Generator, noise: Array, *terms: Array) -> np.ndarray:
        """One draw of the states at the end of the data for each draw of the parameters, as (draw, state)."""
        weights = self._weights(np, noise)
        states, rungs = _combined(weights, self.mean, terms), weights.argmax(axis=1)
        for rung in np.unique(rungs):
            values, vectors = np.linalg.eigh(self.covariance[rung])
            shocks = rng.standard_normal(((rungs == rung).sum(), len(values)))
            states[rungs == rung] += shocks * np.sqrt(values.clip(0)) @ vectors.T
        return states


def _combined(weights: Array, tables: Sequence[Array] | np.ndarray, terms: Sequence[Array]) -> Array:
    return sum(term * (weights @ table) for term, table in zip((1, *terms), tables, strict=True))


def ladder(prior: Prior, span: tuple[float, float, int] = _TOTALS_LADDER) -> np.ndarray:
    (low, high), (least, most, rungs) = prior.interval(), span
    return np.geomspace(min(low, least), max(high, most), rungs)


def of_totals(record: totals.Record, typical: Arrays, noise: Prior) -> Table:
    """Its terms are the pace and the log of the long run, whose effects are measured about their `typical` values."""
    rungs, nudge = ladder(noise), 1e-3
    nudged = {"pace": typical["pace"] + nudge * np.eye(3)[:, [1]], "level_noise": rungs}
    nudged["long_run"] = typical["long_run"] * np.exp(nudge * np.eye(3)[:, [2]])
    predicted, scales, last = totals.predictions(record, {**typical, **nudged})

    def as_terms(values: np.ndarray) -> np.ndarray:
        here, *moved = np.moveaxis(values, 0, -1)
        pace, long_run = (np.array(moved) - here) / nudge
        return np.array([here - pace * typical["pace"] - long_run * np.log(typical["long_run"]), pace, long_run])

    results = as_terms(predicted), scales[:, 0].T, as_terms(last.mean), last.covariance[:, :, 0].T
    return Table(record.seen, record.scored, typical["freedom"], rungs, *results)


def of_ages(record: ages.Record, learned: Arrays, noise: Prior) -> Table:
    """The quantity is the mean age at birth: it sums up the pattern, and is the least upset by small counts."""
    rungs, (seen, slopes) = ladder(noise, _AGES_LADDER), record.mean_age()
    errors, variances = [], []
    for slope, last in zip(slopes, ages.estimates(record, {**learned, "age_noise": rungs}), strict=True):
        errors.append(np.broadcast_to(last.error @ slope, rungs.shape))
        variances.append(np.maximum(last.error_covariance @ slope @ slope, 1e-12))
    results = (seen - np.transpose(errors))[None], np.sqrt(variances).T, last.mean[None], last.covariance
    return Table(seen, record.scored, learned["freedom"], rungs, *results)
