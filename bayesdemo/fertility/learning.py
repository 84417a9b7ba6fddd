"""Learns from a panel how the TFR and the ages of mothers move.

How each carries on is fitted to its changes over up to ten years, since yearly figures are often interpolated and
would overstate momentum. A hierarchical fit then says how populations differ. Last, future shocks get the sizes under
which forecasts from the panel's earlier years would have scored best.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import least_squares, minimize

from bayesdemo.core.learned import shipped
from bayesdemo.core.panel import FEWEST_POPULATIONS
from bayesdemo.core.pooling import pool
from bayesdemo.core.priors import Beta, LogNormal, Normal, Prior, bounded, centre_and_spread, like
from bayesdemo.core.process import Arrays
from bayesdemo.core.progress import announce
from bayesdemo.demography.ages import membership
from bayesdemo.errors import InputError, Notes
from bayesdemo.fertility import level, pattern
from bayesdemo.fertility.filter import ages, totals
from bayesdemo.fertility.filter.table import log_student

FEWEST_STEPS = 5
# The pattern is learned in these groups of ages.
_GROUPS, _WIDTH = np.arange(15, 45, 5), 5.0
_MOTHERS = pattern.Mothers(_GROUPS + _WIDTH / 2, np.full(len(_GROUPS), _WIDTH))
# The changes that are fitted run this far ahead. Some 55 of them overlap in a decade, and countries move in blocs of
# about nine, so each counts this little.
_YEARS_FITTED, _WEIGHT = 10, 1 / 500
# Past forecasts start every five years of the latest thirty, and run for up to twenty.
_EVERY, _LATEST_YEARS, _YEARS_AHEAD = 5, 30, 20
# Each takes this many draws, from among so many candidates for its population's own parameters.
_DRAWS, _CANDIDATES = 40, 100
_QUANTILES = np.array([0.025, 0.1, 0.5, 0.9, 0.975])


@dataclass(frozen=True)
class _Totals:
    """The TFR of a panel. Here and in `_Ages`, priors are weak ones from which a search starts."""

    record: totals.Record

    name = "level"
    own = {"level_noise": LogNormal(0.015, 1), "pace": LogNormal(0.02, 0.7), "long_run": LogNormal(1.8, 0.3)}
    carrying = {
        "pace": own["pace"],
        "long_run": own["long_run"],
        "pull": LogNormal(0.03, 0.7),
        "transition_width": LogNormal(0.4, 0.5),
        "onset": LogNormal(6.5, 0.2),
        "momentum": LogNormal(0.3, 0.7),
        "swing_persistence": Beta(3, 2),
        "drift_persistence": Beta(9, 1.5),
    }
    shared = {"drift_size": LogNormal(0.01, 0.7), "freedom": LogNormal(4, 0.5)}
    future = {"future_own": 1.0, "future_common": 0.01, "future_drift": 1.0}

    @classmethod
    def of(cls, places: list[xr.Dataset]) -> "_Totals":
        blanks = {"log_tfr": np.nan, "tfr_variance": np.nan, "jump": False}
        columns = [_aligned([place[name].values for place in places], constant_values=blanks[name]) for name in blanks]
        return cls(totals.Record(*columns, places[0].attrs["step"]))

    @property
    def outcomes(self) -> tuple[np.ndarray, np.ndarray]:
        """What is forecast, as (step, population, cell), and its variance from counting."""
        return self.record.seen[..., None], self.record.variance[..., None]

    def log_likelihoods(self, values: Arrays) -> np.ndarray:
        """Of (step, trial, population)."""
        predicted, scales, _ = totals.predictions(self.record, values)
        densities = log_student(self.record.seen[:, None] - predicted, scales, values["freedom"])
        return np.where(self.record.scored[:, None], densities, 0)

    def filtered(self, values: Arrays) -> list[tuple[np.ndarray, np.ndarray]]:
        """After each step, the states' mean and covariance, with the states last."""
        estimates = totals.estimates(self.record, values)
        return [(np.moveaxis(each.mean, 0, -1), np.moveaxis(each.covariance, (0, 1), (-2, -1))) for each in estimates]

    def paths(self, start: np.ndarray, values: Arrays, steps: int, rng: np.random.Generator | None) -> np.ndarray:
        """The outcomes that follow from states of (..., population, state). Without `rng` there are no shocks."""
        state, size = dict(zip(level.STATES, np.moveaxis(start, -1, 0), strict=False)), start.shape[:-1]
        levels = []
        for _ in range(steps * self.record.step):
            drawn = (rng.standard_t(values["freedom"], size), rng.standard_normal(size)) if rng else (0, 0)
            state = level.step(np, state, values, dict(zip(("surprise", "turn"), drawn, strict=True)))
            levels.append(state["level"])
        return np.reshape(levels, (steps, self.record.step, *size, 1)).mean(axis=1)


@dataclass(frozen=True)
class _Ages:
    """The ages of mothers in a panel, with the same methods."""

    record: ages.Record

    name = "pattern"
    own = {"age_noise": LogNormal(0.02, 1)}
    carrying = {"postponement": Normal(0, 0.003), "trend_persistence": Beta(9, 1.5), "trend_ageing": Beta(2, 2)}
    shared = {
        "wander": LogNormal(0.5, 0.7),
        "reach": LogNormal(6, 0.5),
        "young": LogNormal(2, 0.5),
        "old": LogNormal(1.5, 0.5),
        "freedom": LogNormal(6, 0.5),
    }
    future = {"future_own": 1.0, "future_common": 0.01}

    @classmethod
    def of(cls, places: list[xr.Dataset]) -> "_Ages":
        seen, rates, births = zip(*(_in_groups(ages.Record.of(place)) for place in places), strict=True)
        arrays = _aligned(seen, constant_values=np.nan), _aligned(rates, mode="edge"), _aligned(births, mode="edge")
        return cls(ages.Record(*arrays, _MOTHERS, places[0].attrs["step"]))

    @property
    def outcomes(self) -> tuple[np.ndarray, np.ndarray]:
        return np.log(_MOTHERS.rates(np, self.record.seen)), 1 / self.record.births

    def log_likelihoods(self, values: Arrays) -> np.ndarray:
        """A Student-t of all the groups together, less the one direction that is the TFR's."""
        from scipy.special import gammaln

        freedom, sizes, results = values["freedom"], (~np.isnan(self.record.seen)).sum(axis=-1) - 1, []
        for size, estimate in zip(sizes.clip(0), ages.estimates(self.record, values), strict=True):
            error, covariance, power = estimate.error[..., None], estimate.error_covariance, (freedom + size) / 2
            distance = (error * np.linalg.solve(covariance, error)).sum(axis=(-2, -1))
            constant = gammaln(power) - gammaln(freedom / 2) - size / 2 * np.log(freedom)
            results.append(constant - np.linalg.slogdet(covariance)[1] / 2 - power * np.log1p(distance / freedom))
        return np.array(results) * self.record.scored[:, None]

    def filtered(self, values: Arrays) -> list[tuple[np.ndarray, np.ndarray]]:
        """The TFR is carried along as a last state, which a forecast of the pattern holds constant."""
        return [
            (
                np.concatenate([each.mean, tfr[:, None] + 0 * each.mean[..., :1]], axis=-1),
                np.pad(each.covariance, [*[(0, 0)] * (each.covariance.ndim - 2), (0, 1), (0, 1)]),
            )
            for each, tfr in zip(ages.estimates(self.record, values), self.record.tfr, strict=True)
        ]

    def paths(self, start: np.ndarray, values: Arrays, steps: int, rng: np.random.Generator | None) -> np.ndarray:
        state, patterns = dict(zip(pattern.STATES, np.split(start[..., :-1], 2, axis=-1), strict=True)), []
        alike, now = (
            np.linalg.cholesky(_MOTHERS.covariance(values)).T,
            {"tfr": start[..., -1], "years": self.record.step},
        )
        for _ in range(steps):
            turn, wander = rng.standard_normal((2, *state["trend"].shape)) @ alike if rng else (0, 0)
            state = _MOTHERS.step(np, state, values, {**now, "turn": turn, "wander": wander})
            patterns.append(state["pattern"])
        return np.log(_MOTHERS.rates(np, np.array(patterns)))


def learn_from(places: Sequence[xr.Dataset], until: int, notes: Notes) -> dict[str, Any]:
    places = [place for place in places if place["log_tfr"].count() >= FEWEST_STEPS]
    if not (alike := _of_one_step(places)):
        raise InputError(
            f"The panel is too small to learn fertility from: that takes {FEWEST_POPULATIONS} populations, each with "
            f"{FEWEST_STEPS} or more periods of one length. Add populations or years."
        )
    learned = _learned(_Totals.of(alike))
    if by_age := _of_one_step([place for place in places if _has_groups(place)]):
        return learned | _learned(_Ages.of(by_age))
    notes.add("The panel has too few populations with rates by age, so the values for ages are the package's.")
    return {**shipped("fertility", until).values, **learned}


def _learned(panel: _Totals | _Ages) -> dict[str, Any]:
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


def _carrying(panel: _Totals | _Ages) -> dict[str, float]:
    """The mode of a Student-t likelihood of every forecast from every year, each population having its own noise."""
    priors, noise = {**panel.own, **panel.carrying, **panel.shared}, next(iter(panel.own))
    start = _at(priors, np.zeros(len(priors))) | dict.fromkeys(panel.future, 0)
    noises = _at(panel.own, [np.linspace(-2, 2, 15)])[noise]
    start[noise] = noises[panel.log_likelihoods(start | {noise: noises[:, None]}).sum(axis=0).argmax(axis=0)]
    outcomes = _ahead(panel.outcomes[0], max(1, _YEARS_FITTED // panel.record.step))
    outcomes[:, ~panel.record.scored] = np.nan

    def errors(point: np.ndarray) -> np.ndarray:
        values = start | _at(panel.carrying, point)
        return outcomes - panel.paths(
            np.array([mean for mean, _ in panel.filtered(values)]), values, len(outcomes), None
        )

    first, known = np.zeros(len(panel.carrying)), ~np.isnan(outcomes)
    scales = np.ma.median(np.ma.masked_invalid(np.abs(errors(first))), axis=(1, 2), keepdims=True).filled(1) + 1e-4

    def residuals(point: np.ndarray) -> np.ndarray:
        # Their squares add up to a t's deviance with 4 degrees of freedom, whose median error is 0.74 of its scale.
        standard = (0.74 * errors(point) / scales)[known]
        return np.append(np.sign(standard) * np.sqrt(5 * _WEIGHT * np.log1p(standard**2 / 4)), point)

    return _at(panel.carrying, least_squares(residuals, first, ftol=1e-5, xtol=1e-3).x)


def _future(panel: _Totals | _Ages, values: Arrays, priors: Mapping[str, Prior]) -> dict[str, float]:
    """By the quantile score of forecasts that knew only their own population's past, each taken to be normal."""
    rng, step, populations = np.random.default_rng(0), panel.record.step, np.arange(panel.record.seen.shape[1])
    candidates = _at(priors, rng.standard_normal((len(priors), _CANDIDATES, 1)))
    weights, filtered = (
        panel.log_likelihoods({**values, **candidates}).cumsum(axis=0),
        panel.filtered({**values, **candidates}),
    )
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

    known = ~np.isnan(np.concatenate(errors))
    error, (fixed, *parts) = np.concatenate(errors)[known], np.concatenate(variances, axis=1)[:, known]
    normal, unit = np.array([[NormalDist().inv_cdf(share)] for share in _QUANTILES]), np.sqrt(fixed + sum(parts))
    whose = np.nonzero(known)[1]

    def loss(logs: np.ndarray) -> float:
        misses = error - normal * np.sqrt(fixed + np.exp(2 * logs) @ parts)
        scores = np.bincount(whose, (misses * (_QUANTILES[:, None] - (misses < 0))).sum(axis=0) / unit)
        return np.log(scores[scores > 0]).sum() + logs @ logs / 8

    best = minimize(loss, np.zeros(len(parts)), method="L-BFGS-B", options={"eps": 1e-4}).x
    return {name: size * np.exp(at) for (name, size), at in zip(panel.future.items(), best, strict=True)}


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


def _in_groups(record: ages.Record) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    within = membership(record.mothers.middles, np.append(_GROUPS, _GROUPS[-1] + _WIDTH))[:, :-1]
    children = record.rates * record.mothers.widths
    rates, births = children @ within / _WIDTH, np.nan_to_num(record.births) @ within
    excess = np.nan_to_num(children * (record.seen - np.log(record.rates))) @ within / (rates * _WIDTH)
    unknown = np.isnan(record.seen) @ within > 0
    return np.where(unknown, np.nan, np.log(rates) + excess), rates, np.where(births > 0, births, np.nan)


def _aligned(series: Sequence[np.ndarray], **padding: Any) -> np.ndarray:
    """Of (step, population, ...), with the last steps together."""
    longest = max(map(len, series))
    before = [[(longest - len(item), 0), *[(0, 0)] * (item.ndim - 1)] for item in series]
    return np.stack([np.pad(item, widths, **padding) for item, widths in zip(series, before, strict=True)], axis=1)
