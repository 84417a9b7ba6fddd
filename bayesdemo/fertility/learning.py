"""Learns from a panel how the TFR and the ages of mothers move.

How each carries on is fitted to its changes over up to ten years, since yearly figures are often interpolated and
would overstate momentum. A hierarchical fit then says how populations differ. Last, future shocks get the sizes under
which forecasts from the panel's earlier years would have scored best.
"""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import least_squares, minimize

from bayesdemo.core.learned import shipped
from bayesdemo.core.panel import FEWEST_POPULATIONS
from bayesdemo.core.pooling import pool
from bayesdemo.core.priors import Prior, bounded, centre_and_spread, like
from bayesdemo.core.process import Arrays
from bayesdemo.core.progress import announce
from bayesdemo.errors import InputError, Notes
from bayesdemo.fertility.panels import Ages, Totals, has_groups

FEWEST_STEPS = 5
# The changes that are fitted run this far ahead. Any two populations' are taken to have this correlation.
_YEARS_FITTED, _MOVING_TOGETHER = 10, 0.05
# Past forecasts start every five years of the latest thirty, and run for up to twenty.
_EVERY, _LATEST_YEARS, _YEARS_AHEAD = 5, 30, 20
# Each takes this many draws, from among so many candidates for its population's own parameters.
_DRAWS, _CANDIDATES = 40, 100
# Before the data, each size of future shocks is known to within this much of its logarithm.
_FUTURE_SPREAD = 0.5
_QUANTILES = np.array([0.025, 0.1, 0.5, 0.9, 0.975])


def learn_from(places: Sequence[xr.Dataset], until: int, notes: Notes) -> dict[str, Any]:
    places = [place for place in places if place["log_tfr"].count() >= FEWEST_STEPS]
    if not (alike := _of_one_step(places)):
        raise InputError(
            f"The panel is too small to learn fertility from: that takes {FEWEST_POPULATIONS} populations, each with "
            f"{FEWEST_STEPS} or more periods of one length. Add populations or years."
        )
    learned = _learned(Totals.of(alike))
    if by_age := _of_one_step([place for place in places if has_groups(place)]):
        return learned | _learned(Ages.of(by_age))
    notes.add("The panel has too few populations with rates by age, so the values for ages are the package's.")
    return {**shipped("fertility", until).values, **learned}


def _learned(panel: Totals | Ages) -> dict[str, Any]:
    announce("Learning how fertility carries on")
    carrying = _carrying(panel)
    pooled = pool(
        lambda values: panel.log_likelihoods({**carrying, **values}).sum(axis=0),
        panel.record.seen.shape[1],
        shared=panel.shared,
        own=panel.own,
    )
    priors = dict(pooled.priors)
    for name in priors.keys() & carrying.keys():
        priors[name] = like(priors[name], np.log(carrying.pop(name)), centre_and_spread(priors[name])[1])
    announce("Scoring past forecasts")
    values = carrying | pooled.shared
    return {name: repr(prior) for name, prior in priors.items()} | {panel.name: values | _future(panel, values, priors)}


def _at(priors: Mapping[str, Prior], deviations: Any) -> dict[str, Any]:
    """Each parameter's value so many standard deviations from the middle of its prior."""
    normals = zip(priors.items(), map(centre_and_spread, priors.values()), deviations, strict=False)
    return {name: bounded(prior, centre + spread * far) for (name, prior), (centre, spread), far in normals}


def _ahead(values: np.ndarray, steps: int) -> np.ndarray:
    """What follows each step of (step, ...), as (steps ahead, step, ...)."""
    padded = np.concatenate([values, np.full((steps, *values.shape[1:]), np.nan)])
    return np.array([padded[ahead : ahead + len(values)] for ahead in range(1, steps + 1)])


def _carrying(panel: Totals | Ages) -> dict[str, float]:
    """The mode of a Student-t likelihood of every forecast from every year, each population having its own noise."""
    priors, noise = {**panel.own, **panel.carrying, **panel.shared}, next(iter(panel.own))
    start = _at(priors, np.zeros(len(priors))) | dict.fromkeys(panel.future, 0)
    noises = _at(panel.own, [np.linspace(-2, 2, 15)])[noise]
    start[noise] = noises[panel.log_likelihoods(start | {noise: noises[:, None]}).sum(axis=0).argmax(axis=0)]
    outcomes = _ahead(panel.outcomes[0], max(1, _YEARS_FITTED // panel.record.step))
    outcomes[:, ~panel.record.scored] = np.nan

    def errors(point: np.ndarray) -> np.ndarray:
        values = start | _at(panel.carrying, point)
        means = np.array([mean for mean, _ in panel.filtered(values)])
        return outcomes - panel.paths(means, values, len(outcomes), None)

    first, known = np.zeros(len(panel.carrying)), ~np.isnan(outcomes)
    scales = np.ma.median(np.ma.masked_invalid(np.abs(errors(first))), axis=(1, 2), keepdims=True).filled(1) + 1e-4
    # The changes overlap, and populations move together, so each counts for little.
    weight = 2 / (len(outcomes) * (len(outcomes) + 1)) / (1 + _MOVING_TOGETHER * (outcomes[0, 0].size - 1))

    def residuals(point: np.ndarray) -> np.ndarray:
        # Their squares add up to a t's deviance with 4 degrees of freedom, whose median error is 0.74 of its scale.
        standard = (0.74 * errors(point) / scales)[known]
        return np.append(np.sign(standard) * np.sqrt(5 * weight * np.log1p(standard**2 / 4)), point)

    return _at(panel.carrying, least_squares(residuals, first, ftol=1e-5, xtol=1e-3).x)


def _future(panel: Totals | Ages, values: Arrays, priors: Mapping[str, Prior]) -> dict[str, float]:
    """By the quantile score of forecasts that knew only their own population's past, each taken to be normal."""
    rng, step, populations = np.random.default_rng(0), panel.record.step, np.arange(panel.record.seen.shape[1])
    candidates = _at(priors, rng.standard_normal((len(priors), _CANDIDATES, 1)))
    values = {**values, **candidates}
    weights, filtered = panel.log_likelihoods(values).cumsum(axis=0), panel.filtered(values)
    (seen, counting), none, errors, variances = panel.outcomes, dict.fromkeys(panel.future, 0), [], []
    every = max(1, min(_EVERY // step, len(seen) // 3))
    for origin in range(len(seen) - 1 - every, max(0, len(seen) - 1 - _LATEST_YEARS // step), -every):
        chosen = np.argmax(weights[origin] + rng.gumbel(size=(_DRAWS, *weights.shape[1:])), axis=1)
        own = {**values, **none, **{name: drawn[chosen, 0] for name, drawn in candidates.items()}}
        mean, covariance = (moment[chosen, populations] for moment in filtered[origin])
        root = np.linalg.cholesky(covariance + 1e-10 * np.eye(mean.shape[-1]))
        start = mean + (root @ rng.standard_normal((*mean.shape, 1)))[..., 0]
        later = slice(origin + 1, origin + 1 + max(1, _YEARS_AHEAD // step))
        calm = panel.paths(start, own, len(seen[later]), None)
        shocked = [panel.paths(start, own | {name: size}, len(calm), rng) for name, size in panel.future.items()]
        errors.append(np.where(panel.record.scored[origin][:, None], seen[later] - calm.mean(axis=1), np.nan))
        variances.append([calm.var(axis=1) + counting[later], *(((each - calm) ** 2).mean(axis=1) for each in shocked)])
    factors = _best_factors(np.concatenate(errors), np.concatenate(variances, axis=1))
    return {name: size * factor for (name, size), factor in zip(panel.future.items(), factors, strict=True)}


def _best_factors(errors: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Errors are of (forecast, population, cell). The first of their variances is fixed; each other has a factor.

    Each horizon and each population counts alike.
    """
    known = ~np.isnan(errors)
    error, (fixed, *parts) = errors[known], variances[:, known]
    normal, unit = np.array([[NormalDist().inv_cdf(share)] for share in _QUANTILES]), np.sqrt(fixed + sum(parts))
    whose = np.nonzero(known)[1]

    def loss(logs: np.ndarray) -> float:
        misses = error - normal * np.sqrt(fixed + np.exp(2 * logs) @ parts)
        scores = np.bincount(whose, (misses * (_QUANTILES[:, None] - (misses < 0))).sum(axis=0) / unit)
        return np.log(scores[scores > 0]).sum() + logs @ logs / (2 * _FUTURE_SPREAD**2)

    return np.exp(minimize(loss, np.zeros(len(parts)), method="L-BFGS-B", options={"eps": 1e-4}).x)


def _of_one_step(places: list[xr.Dataset]) -> list[xr.Dataset]:
    """Those with the shortest step that enough of them share."""
    steps = [place.attrs["step"] for place in places]
    shortest = min((step for step in steps if steps.count(step) >= FEWEST_POPULATIONS), default=None)
    return [place for place in places if place.attrs["step"] == shortest]
