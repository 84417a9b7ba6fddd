"""Learns from a panel how the TFR and the ages of mothers move.

Each is one hierarchical fit. The sizes of future shocks are those under which forecasts from the panel's earlier years
would have scored best.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import minimize
from scipy.special import gammaln

from bayesdemo.core.learned import shipped
from bayesdemo.core.panel import FEWEST_POPULATIONS
from bayesdemo.core.pooling import Pooled, pool
from bayesdemo.core.priors import Beta, LogNormal, Prior, bounded, centre_and_spread
from bayesdemo.core.process import Arrays
from bayesdemo.demography.ages import membership, ratio
from bayesdemo.errors import InputError, Notes
from bayesdemo.fertility import level, pattern
from bayesdemo.fertility.filter import ages, totals
from bayesdemo.fertility.filter.table import log_student

FEWEST_STEPS = 5
# Weak priors, from which the search starts.
_OWN_LEVEL = {"level_noise": LogNormal(0.015, 1), "pace": LogNormal(0.02, 0.7), "long_run": LogNormal(1.8, 0.3)}
_SHARED_LEVEL = {
    "pull": LogNormal(0.03, 0.7),
    "transition_width": LogNormal(0.4, 0.5),
    "onset": LogNormal(6.5, 0.2),
    "momentum": LogNormal(0.3, 0.7),
    "swing_persistence": Beta(3, 2),
    "drift_size": LogNormal(0.01, 0.7),
    "drift_persistence": Beta(9, 1.5),
    "freedom": LogNormal(4, 0.5),
}
_OWN_PATTERN = {"age_noise": LogNormal(0.02, 1)}
_SHARED_PATTERN = {
    "trend_persistence": Beta(9, 1.5),
    "wander": LogNormal(0.5, 0.7),
    "reach": LogNormal(6, 0.5),
    "young": LogNormal(2, 0.5),
    "old": LogNormal(1.5, 0.5),
    "irregular": LogNormal(0.002, 1),
    "freedom": LogNormal(6, 0.5),
}
# The pattern is learned in these groups of ages.
_GROUPS, _WIDTH = np.arange(15, 45, 5), 5.0
# Past forecasts start every five years and run for up to twenty.
_EVERY, _YEARS_AHEAD = 5, 20
# Each takes this many draws, from among so many candidates for its population's own parameters.
_DRAWS, _CANDIDATES = 40, 100
_QUANTILES = np.array([0.025, 0.1, 0.5, 0.9, 0.975])


def learn_from(places: Sequence[xr.Dataset], until: int, notes: Notes) -> dict[str, Any]:
    places = [place for place in places if place["log_tfr"].count() >= FEWEST_STEPS]
    if not (alike := _of_one_step(places)):
        raise InputError(
            f"The panel is too small to learn fertility from: that takes {FEWEST_POPULATIONS} populations, each with "
            f"{FEWEST_STEPS} or more periods of one length. Add populations or years."
        )
    learned = _of_level(alike)
    if by_age := _of_one_step([place for place in places if _has_groups(place)]):
        return learned | _of_pattern(by_age)
    notes.add("The panel has too few populations with rates by age, so the values for ages are the package's.")
    return {**shipped("fertility", until).values, **learned}


def _of_one_step(places: list[xr.Dataset]) -> list[xr.Dataset]:
    """Those with the shortest step that enough of them share."""
    steps = [place.attrs["step"] for place in places]
    shortest = min((step for step in steps if steps.count(step) >= FEWEST_POPULATIONS), default=None)
    return [place for place in places if place.attrs["step"] == shortest]


def _has_groups(place: xr.Dataset) -> bool:
    if "age" not in place.dims:
        return False
    edges = np.append(place["age"], place["age"][-1] + place["age_width"][-1])
    return bool(np.isin([*_GROUPS, _GROUPS[-1] + _WIDTH], edges).all())


def _aligned(series: Sequence[np.ndarray], **padding: Any) -> np.ndarray:
    """Of (step, population, ...), with the last steps together."""
    longest = max(map(len, series))
    return np.stack(
        [np.pad(item, [(longest - len(item), 0), *[(0, 0)] * (item.ndim - 1)], **padding) for item in series], 1
    )


def _of_level(places: list[xr.Dataset]) -> dict[str, Any]:
    blanks = {"log_tfr": np.nan, "tfr_variance": np.nan, "jump": False}
    columns = (_aligned([place[name].values for place in places], constant_values=blanks[name]) for name in blanks)
    record = totals.Record(*columns, places[0].attrs["step"])

    def log_likelihoods(values: Arrays) -> np.ndarray:
        """Of (step, trial, population)."""
        predicted, scales, _ = totals.predictions(record, values)
        return np.where(
            record.scored[:, None], log_student(record.seen[:, None] - predicted, scales, values["freedom"]), 0
        )

    pooled = pool(lambda values: log_likelihoods(values).sum(axis=0), len(places), shared=_SHARED_LEVEL, own=_OWN_LEVEL)
    rng = np.random.default_rng(0)
    candidates = _candidates(pooled, rng)
    weights = log_likelihoods(pooled.shared | candidates).cumsum(axis=0)
    errors, variances = [], []
    for origin, estimate in enumerate(totals.estimates(record, pooled.shared | candidates)):
        if not _is_origin(origin, record):
            continue
        chosen = _chosen(weights[origin], rng)
        own = {name: values[chosen[0], 0] for name, values in candidates.items()}
        mean, covariance = estimate.mean[:, *chosen], estimate.covariance[:, :, *chosen]
        start = dict(
            zip(level.STATES, _drawn(np.moveaxis(mean, 0, -1), covariance.transpose(2, 3, 0, 1), rng), strict=False)
        )
        outcome = record.seen[origin + 1 : origin + 1 + max(1, _YEARS_AHEAD // record.step)]
        size = (len(outcome) * record.step, _DRAWS, len(places))
        shocks = {"surprise": rng.standard_t(pooled.shared["freedom"], size), "turn": rng.standard_normal(size)}
        scales = {"future_own": 1.0, "future_common": 0.01, "future_drift": 1.0}

        def paths(sizes: Arrays, start: Arrays = start, own: Arrays = own, shocks: Arrays = shocks) -> np.ndarray:
            levels = _paths(level.step, start, {**pooled.shared, **own, **sizes}, shocks, "level")
            return levels.reshape(-1, record.step, *levels.shape[1:]).mean(axis=1)

        centre, parts = _moments(paths, scales)
        parts[0] += np.nan_to_num(record.variance[origin + 1 : origin + 1 + len(outcome)])
        errors.append(np.where(record.scored[origin], outcome - centre, np.nan))
        variances.append(parts)
    priors = {name: repr(prior) for name, prior in pooled.priors.items()}
    return priors | {"level": pooled.shared | _best_scales(errors, variances, scales)}


def _of_pattern(places: list[xr.Dataset]) -> dict[str, Any]:
    seen, rates, births = zip(*(_in_groups(ages.Record.of(place)) for place in places), strict=True)
    arrays = _aligned(seen, constant_values=np.nan), _aligned(rates, mode="edge"), _aligned(births, mode="edge")
    record = ages.Record(*arrays, _GROUPS + _WIDTH / 2, np.full(len(_GROUPS), _WIDTH), places[0].attrs["step"])

    def log_likelihoods(values: Arrays) -> np.ndarray:
        """Of (step, trial, population): a Student-t of all the groups, less the one direction that is the TFR's."""
        freedom, sizes, results = values["freedom"], (~np.isnan(record.seen)).sum(axis=-1) - 1, []
        for size, scored, estimate in zip(sizes.clip(0), record.scored, ages.estimates(record, values), strict=True):
            error, covariance = estimate.error[..., None], estimate.error_covariance
            distance = (error * np.linalg.solve(covariance, error)).sum(axis=(-2, -1))
            constant = gammaln((freedom + size) / 2) - gammaln(freedom / 2) - size / 2 * np.log(freedom)
            density = (
                constant - np.linalg.slogdet(covariance)[1] / 2 - (freedom + size) / 2 * np.log1p(distance / freedom)
            )
            results.append(scored * density)
        return np.array(results)

    pooled = pool(
        lambda values: log_likelihoods(values).sum(axis=0), len(places), shared=_SHARED_PATTERN, own=_OWN_PATTERN
    )
    rng = np.random.default_rng(0)
    candidates = _candidates(pooled, rng)
    weights = log_likelihoods(pooled.shared | candidates).cumsum(axis=0)
    alike = np.linalg.cholesky(pattern.covariance(record.middles, record.widths, pooled.shared)).T
    shares = record.seen - np.log(np.exp(record.seen) @ record.widths)[..., None]
    errors, variances = [], []
    for origin, estimate in enumerate(ages.estimates(record, pooled.shared | candidates)):
        if not _is_origin(origin, record):
            continue
        chosen = _chosen(weights[origin], rng)
        own = {"age_noise": candidates["age_noise"][chosen[0]]}
        states = np.moveaxis(_drawn(estimate.mean[chosen], estimate.covariance[chosen], rng), 0, -1)
        start = dict(zip(pattern.STATES, np.split(states, 2, axis=-1), strict=True))
        outcome = shares[origin + 1 : origin + 1 + max(1, _YEARS_AHEAD // record.step)]
        size = (len(outcome), _DRAWS, *outcome.shape[1:])
        shocks = {name: rng.standard_normal(size) @ alike for name in ("turn", "wander")}
        shocks["years"] = np.full(len(outcome), record.step)
        scales = {"future_own": 1.0, "future_common": 0.01}

        def paths(sizes: Arrays, start: Arrays = start, own: Arrays = own, shocks: Arrays = shocks) -> np.ndarray:
            path = _paths(pattern.step, start, {**pooled.shared, **own, **sizes}, shocks, "pattern")
            return np.log(pattern.rates_of(np, path, record.widths))

        centre, parts = _moments(paths, scales)
        parts[0] += np.nan_to_num(1 / record.births[origin + 1 : origin + 1 + len(outcome)])
        errors.append(np.where(record.scored[origin][:, None], outcome - centre, np.nan))
        variances.append(parts)
    return {
        "age_noise": repr(pooled.priors["age_noise"]),
        "pattern": pooled.shared | _best_scales(errors, variances, scales),
    }


def _in_groups(record: ages.Record) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    within = membership(record.middles, np.append(_GROUPS, _GROUPS[-1] + _WIDTH))[:, :-1]
    children = record.rates * record.widths
    rates, births = children @ within / _WIDTH, np.nan_to_num(record.births) @ within
    unknown = np.isnan(record.seen) @ within > 0
    excess = np.nan_to_num(children * (record.seen - np.log(record.rates))) @ within / (rates * _WIDTH)
    return np.where(unknown, np.nan, np.log(rates) + excess), rates, np.where(births > 0, births, np.nan)


def _is_origin(at: int, record: totals.Record | ages.Record) -> bool:
    left = len(record.seen) - 1 - at
    return at > 0 and left > 0 and (left % max(1, _EVERY // record.step) == 0 or len(record.seen) < 2 * _EVERY)


def _candidates(pooled: Pooled, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Draws from the pooled priors, of (candidate, 1)."""
    return {
        name: bounded(prior, rng.normal(*centre_and_spread(prior), (_CANDIDATES, 1)))
        for name, prior in pooled.priors.items()
    }


def _chosen(log_weights: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Indices of (draw, population) that make the candidates each population's posterior, given its data so far."""
    return np.argmax(log_weights + rng.gumbel(size=(_DRAWS, *log_weights.shape)), axis=1), np.arange(
        log_weights.shape[1]
    )


def _drawn(mean: np.ndarray, covariance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """States of (state, ...), from means of (..., state)."""
    root = np.linalg.cholesky(covariance + 1e-10 * np.eye(mean.shape[-1]))
    return np.moveaxis(mean + (root @ rng.standard_normal((*mean.shape, 1)))[..., 0], -1, 0)


def _paths(step: Any, state: Arrays, parameters: Arrays, shocks: Arrays, keep: str) -> np.ndarray:
    states = [
        state := step(np, state, parameters, dict(zip(shocks, now, strict=True)))
        for now in zip(*shocks.values(), strict=True)
    ]
    return np.array([state[keep] for state in states])


def _moments(paths: Callable[[Arrays], np.ndarray], scales: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """The mean of paths of (step, draw, ...) with no shocks; their variance; and the variance that each scale adds."""
    none = dict.fromkeys(scales, 0.0)
    calm = paths(none)
    added = [((paths(none | {name: size}) - calm) ** 2).mean(axis=1) for name, size in scales.items()]
    return calm.mean(axis=1), np.array([calm.var(axis=1), *added])


def _best_scales(
    errors: list[np.ndarray], variances: list[np.ndarray], scales: Mapping[str, float]
) -> dict[str, float]:
    """By the quantile score of the forecasts, each taken to be normal."""
    known = ~np.isnan(np.concatenate(errors))
    error, (fixed, *parts) = np.concatenate(errors)[known], np.concatenate(variances, axis=1)[:, known]
    normal = np.array([NormalDist().inv_cdf(share) for share in _QUANTILES])[:, None]
    unit = np.sqrt(fixed + sum(parts))

    def loss(logs: np.ndarray) -> float:
        misses = error - normal * np.sqrt(fixed + np.exp(2 * logs) @ parts)
        score = (misses * (_QUANTILES[:, None] - (misses < 0)) / unit).mean()
        return known.any(axis=0).sum() * np.log(score) + logs @ logs / 8

    best = minimize(loss, np.zeros(len(scales)), method="L-BFGS-B", options={"eps": 1e-4}).x
    return {name: float(size * np.exp(at)) for (name, size), at in zip(scales.items(), best, strict=True)}
