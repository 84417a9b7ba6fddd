"""Learns from a panel how migration moves, for the whole population and for its ages, in each length of step.

The dynamics are the mode of a hierarchical model in which every population has a noise of its own, integrated out.
The scale of future shocks is the one under which forecasts from the panel's earlier years would have scored best.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit, logsumexp

from bayesdemo.core.learned import shipped
from bayesdemo.core.panel import FEWEST_POPULATIONS
from bayesdemo.core.progress import announce
from bayesdemo.demography.ages import ratio
from bayesdemo.errors import InputError, Notes
from bayesdemo.migration import ages, level
from bayesdemo.migration.level import Level
from bayesdemo.migration.past import FIVE_YEARLY, YEARLY, Past

FEWEST_STEPS = 3
# Weak priors, each normal on the scale where its value is unbounded: the way back from there, a mean and a deviation.
_PRIORS: dict[str, tuple[Any, float, float]] = {
    "persistence": (expit, 0.5, 1),
    "momentum": (np.tanh, 0.4, 0.5),
    "memory": (expit, 1, 1),
    "carry_limit": (np.exp, np.log(0.05), 0.7),
    "freedom": (lambda value: 1 + np.exp(value), np.log(2), 0.5),
    "noise": (np.exp, np.log(0.005), 2),
    "noise_spread": (np.exp, 0, 0.5),
}
# A population's noise is integrated over these many deviations from the pooled one.
_NOISES = np.linspace(-3, 3, 13)
# Past forecasts start every ten years, run for up to twenty, and are scored at these quantiles of this many draws.
_EVERY, _YEARS_AHEAD, _DRAWS = 10, 20, 100
_QUANTILES = np.array([0.025, 0.1, 0.5, 0.9, 0.975])
# From this age the residual is mostly misreported age, so younger bands alone set the scales and the correlations.
_RELIABLE = ages.BANDS < 80


def learn_from(places: Iterable[xr.Dataset], until: int, notes: Notes) -> dict[str, Any]:
    """What the panel cannot inform stays as it comes with the package."""
    usable = [past for past in map(Past, places) if (~np.isnan(past.gains)).sum() >= FEWEST_STEPS]
    learned, lacking = {}, {}
    for done, (steps, data) in enumerate({FIVE_YEARLY: "five-yearly data", YEARLY: "yearly data"}.items()):
        announce("Learning migration", done / 2)
        group = [past for past in usable if past.steps == steps]
        if len(group) >= FEWEST_POPULATIONS:
            learned[f"{steps}level"] = _dynamics(Level(_aligned([past.gains for past in group]), {}), group[0].step)
        else:
            lacking[f"{steps}level"] = data
        if len(group := [past for past in group if past.has_ages]) >= FEWEST_POPULATIONS:
            learned[f"{steps}cohort_level"] = _of_ages(group)
        else:
            lacking[f"{steps}cohort_level"] = f"{data} by age"
    if not learned:
        raise InputError(
            f"The panel is too small to learn migration from: that takes {FEWEST_POPULATIONS} populations, each with "
            f"{FEWEST_STEPS} or more steps of one length. Add populations or years."
        )
    if lacking:
        notes.add(
            f"The panel has too few {', or '.join(lacking.values())}: those values of migration are the package's."
        )
    return learned | {name: shipped("migration", until).values[name] for name in lacking}


def _aligned(series: list[np.ndarray]) -> np.ndarray:
    """Of (step, population, ...), with the last steps together."""
    panel = np.full((max(map(len, series)), len(series), *series[0].shape[1:]), np.nan)
    for place, values in enumerate(series):
        panel[-len(values) :, place] = values
    return panel


def _of_ages(group: list[Past]) -> dict[str, Any]:
    """The size and the correlation of the bands' changes, each step counting alike however turbulent."""
    departures = _aligned([past.departures.by_band for past in group])
    changes = np.diff(departures, axis=0).reshape(-1, 2, len(ages.BANDS))
    changes = ratio(changes, np.sqrt(_mean(changes[..., _RELIABLE] ** 2, (1, 2)))[:, None, None])
    sizes = np.ma.median(np.ma.masked_invalid(np.abs(changes)), axis=0).filled(np.nan)
    spread = np.array([np.interp(ages.BANDS, ages.BANDS[row > 0], row[row > 0]) for row in sizes])
    spread /= np.sqrt(np.mean(spread[:, _RELIABLE] ** 2))
    steady = (changes / spread)[..., _RELIABLE]

    def alike(first: np.ndarray, second: np.ndarray) -> float:
        return float(_mean(first * second) / _mean((first**2 + second**2) / 2 + 0 * first * second))

    shape = {
        "spread": spread.round(4).tolist(),
        "between_bands": alike(steady[..., 1:], steady[..., :-1]),
        "between_sexes": alike(steady[:, 0], steady[:, 1]),
    }
    bands = Level(departures / spread.ravel(), {}, contrast=group[0].departures.contrast(shape))
    return shape | _dynamics(bands, group[0].step)


def _mean(values: np.ndarray, axis: Any = None) -> np.ndarray:
    return ratio(np.nansum(values, axis), np.sum(~np.isnan(values), axis))


def _noises(learned: Mapping[str, Any]) -> np.ndarray:
    return learned["noise"] * np.exp(learned["noise_spread"] * _NOISES)


def _log_weights(panel: Level) -> np.ndarray:
    """Of (step, population, noise): the joint density of a noise and of the population's steps so far."""
    learned, scales = panel.learned, _noises(panel.learned) + level.LEAST_NOISE
    errors = np.nan_to_num(panel.seen["rate"] - level.expected(np, panel.seen, learned))[..., None] / scales
    freedom, known = learned["freedom"], ~np.isnan(panel.seen["rate"])[..., None]
    densities = stats.t.logpdf(0, freedom) - np.log(scales) - (freedom + 1) / 2 * np.log1p(errors**2 / freedom)
    return np.cumsum(known * densities, axis=0) - _NOISES**2 / 2


def _dynamics(panel: Level, step: int) -> dict[str, float]:
    seen = panel if panel.contrast is None else _contrasted(panel)

    def values(point: np.ndarray) -> dict[str, float]:
        pairs = zip(_PRIORS.items(), point, strict=True)
        return {name: float(back(mean + deviation * at)) for (name, (back, mean, deviation)), at in pairs}

    def loss(point: np.ndarray) -> float:
        densities = logsumexp(_log_weights(replace(seen, learned=values(point)))[-1], axis=-1)
        return (point @ point / 2 - densities.sum()) / len(densities)

    learned = values(minimize(loss, np.zeros(len(_PRIORS)), method="L-BFGS-B", options={"ftol": 1e-6}).x)
    return learned | {"future_scale": _future_scale(replace(panel, learned=learned), step)}


def _contrasted(panel: Level) -> Level:
    """Without the cells that the likelihood does not see."""
    used = np.flatnonzero(panel.contrast)
    return replace(panel, rates=panel.rates[..., used], contrast=np.take(panel.contrast, used))


def _future_scale(panel: Level, step: int) -> float:
    """By the quantile score of summed rates, as a geometric mean over populations, so that each counts alike."""
    learned, rng = panel.learned, np.random.default_rng(0)
    rates = panel.rates[..., None] if panel.contrast is None else panel.rates[..., np.tile(_RELIABLE, 2)][..., 1::3]
    pasts, weights, trials = level.pasts(rates, learned), _log_weights(panel), []
    every, ahead = max(1, _EVERY // step), max(1, _YEARS_AHEAD // step)
    for origin in range(max(len(rates) - every, 2), 1, -every):
        outcome = np.cumsum(rates[origin : origin + ahead], axis=0)
        own = np.argmax(weights[origin - 1] + rng.gumbel(size=(_DRAWS, *weights.shape[1:])), axis=-1)
        parameters = {**learned, "noise": _noises(learned)[own][..., None]}
        shocks = rng.standard_t(learned["freedom"], (len(outcome), _DRAWS, rates.shape[1], 1))
        start = {name: values[origin] for name, values in pasts.items()}
        paths = [
            _summed(start, parameters, size * shocks.clip(-level.WIDEST_SHOCK, level.WIDEST_SHOCK)) for size in (0, 1)
        ]
        centre, quantiles = paths[0][:, 0], np.quantile(paths[1] - paths[0], _QUANTILES, axis=1)
        trials.append((np.where(start["weight"] > 1, outcome - centre, np.nan), quantiles))
    errors, quantiles = (np.concatenate(parts, axis=-3) for parts in zip(*trials, strict=True))

    def loss(log_scale: float) -> float:
        misses = errors - np.exp(log_scale) * quantiles
        scores = _mean(misses * (_QUANTILES[:, None, None, None] - (misses < 0)), (0, 1, 3))
        return np.nansum(np.log(scores + level.LEAST_NOISE)) + log_scale**2 / 2

    return float(np.exp(minimize_scalar(loss).x))


def _summed(state: Mapping[str, np.ndarray], parameters: Mapping[str, Any], shocks: np.ndarray) -> np.ndarray:
    rates = []
    for surprise in shocks:
        state = level.step(np, state, parameters, {"surprise": surprise})
        rates.append(state["rate"])
    return np.cumsum(rates, axis=0)
